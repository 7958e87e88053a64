"""The distances and wavenumbers at which results are given, the same for all methods."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxladder.support import checks

DEFAULT_R_MAX = 50
MAX_BINS = 1_000_000


@dataclass(frozen=True)
class Bins:
    r_max: float
    width: float
    on_sites: bool
    """Whether r is 1, 2, ..., and not the centres of bins from 0 on."""

    @property
    def count(self) -> int:
        return math.floor(self.r_max / self.width + 1e-9)

    @property
    def r(self) -> np.ndarray:
        if self.on_sites:
            return np.arange(1, self.count + 1)
        # Rounded, so that they can be selected by their decimal values.
        return np.round((np.arange(self.count) + 0.5) * self.width, 12)

    @property
    def upper_edges(self) -> np.ndarray:
        """The distances at which the bins end."""
        return np.arange(1, self.count + 1) * self.width

    def on_ring(self, length: float | None) -> "Bins":
        """Those within half of that ring, which is as far apart as two particles can be."""
        if length is None or length == math.inf:
            return self
        return replace(self, r_max=min(self.r_max, int(length // 2) if self.on_sites else length / 2))


def checked_reach(r_max: Any, half: float, length: float) -> float:
    reach = min(DEFAULT_R_MAX, half) if r_max is None else checks.real("r_max", r_max, zero_allowed=True)
    if reach > half:
        raise checks.refusal(
            "r_max", r_max, f"that is past half the ring (length={length:g}); use at most {half:g}"
        )
    return reach


def wavenumbers(modes: int, length: float) -> np.ndarray:
    # The fraction first, so that rings of different lengths agree to the last bit on a q they share.
    return 2 * np.pi * (np.arange(1, modes + 1) / length)

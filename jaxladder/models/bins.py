"""The distances and wavenumbers at which results are given. All methods use the same ones."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxladder.support import checks

DEFAULT_R_MAX = 50
MAX_BINS = 1_000_000


@dataclass(frozen=True)
class Bins:
    """Intervals of equal width that cover the distances r from 0 to `r_max`, for functions such as g(r)."""

    r_max: float
    width: float
    on_sites: bool
    """True on a lattice, where r is 1, 2, 3 and so on. Otherwise r is the centre of each bin."""

    @property
    def count(self) -> int:
        """The number of whole bins up to `r_max`."""
        # Without the margin, 0.3 / 0.1 would give two bins.
        return math.floor(self.r_max / self.width + 1e-9)

    @property
    def r(self) -> np.ndarray:
        """The distances that label the bins in a result."""
        if self.on_sites:
            return np.arange(1, self.count + 1)
        centres = (np.arange(self.count) + 0.5) * self.width
        # Rounding lets users select a bin by its decimal value.
        return np.round(centres, 12)

    @property
    def upper_edges(self) -> np.ndarray:
        """The distances at which the bins end."""
        return np.arange(1, self.count + 1) * self.width

    def on_ring(self, length: float | None) -> "Bins":
        """Return the bins that lie within half of a ring, which is as far apart as two particles can be."""
        if length is None or length == math.inf:
            return self
        half_ring = int(length // 2) if self.on_sites else length / 2
        return replace(self, r_max=min(self.r_max, half_ring))


def checked_r_max(r_max: Any, half: float, length: float) -> float:
    """Return the user's `r_max`, or its default. `half` is the greatest distance on a ring of this length."""
    if r_max is None:
        return min(DEFAULT_R_MAX, half)
    reach = checks.real("r_max", r_max, zero_allowed=True)
    if reach > half:
        advice = f"that is past half of length={length:g}; use at most {half:g}"
        raise checks.refusal("r_max", r_max, advice)
    return reach


def wavenumbers(modes: int, length: float) -> np.ndarray:
    """Return q = 2 pi k / L, for k from 1 to `modes`."""
    # k / L comes first, so that rings of different lengths agree to the last bit on a q that they share.
    return 2 * np.pi * (np.arange(1, modes + 1) / length)

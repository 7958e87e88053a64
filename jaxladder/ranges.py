"""The distances, wavenumbers and lags at which results are given, the same for all methods."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxladder import checks
from jaxladder.checks import refusal
from jaxladder.models import Point

DEFAULT_R_MAX = 50
DEFAULT_BIN_WIDTH = 0.25
MIN_BIN_WIDTH = 0.001
MAX_BINS = 1_000_000
MAX_LAGS = 10_000
SHORTEST_LAG = 1e-3
"""Times the greatest rate. The parallel schedule's clocks still resolve it to 1e-4."""


@dataclass(frozen=True)
class Bins:
    r_max: float
    width: float

    @property
    def count(self) -> int:
        return math.floor(self.r_max / self.width + 1e-9)

    @property
    def centres(self) -> np.ndarray:
        """In the continuum. Rounded, so that they can be selected by their decimal values."""
        return np.round((np.arange(self.count) + 0.5) * self.width, 12)


def wavenumbers(modes: int, length: float) -> np.ndarray:
    # The fraction first, so that rings of different lengths agree to the last bit on a q they share.
    return 2 * np.pi * (np.arange(1, modes + 1) / length)


def checked_lags(points: Sequence[Point], lags: Any) -> tuple[float, ...]:
    """Rising from 0, without repeats."""
    times = {checks.real("lags", each, zero_allowed=True) for each in checks.listed("lags", lags, MAX_LAGS)}
    least = SHORTEST_LAG / min(max(point.rates.values()) for point in points)
    if min(times - {0}, default=0) < least * (1 - 1e-9):
        raise refusal("lags", lags, f"use times of {least:.3g} or more, such as [1, 10, 100]")
    return (0.0, *sorted(times - {0}))


def checked_bins(points: Sequence[Point], r_max: Any, bin_width: Any) -> Bins:
    continuous, shortest = points[0].continuous, min(point.length or math.inf for point in points)
    half = shortest / 2 if continuous or shortest == math.inf else shortest // 2
    reach = min(DEFAULT_R_MAX, half) if r_max is None else checks.real("r_max", r_max, zero_allowed=True)
    if not continuous:
        reach = checks.nearly_whole(r_max) if r_max else reach
    if reach > half:
        raise refusal(
            "r_max", r_max, f"that is past half the ring (length={shortest:g}); use at most {half:g}"
        )
    if not continuous:
        if bin_width is not None:
            raise refusal("bin_width", bin_width, "the lattice has one bin per site; leave it out")
        return Bins(checks.whole("r_max", reach, 0, int(min(half, MAX_BINS))), 1)
    width = checks.real("bin_width", DEFAULT_BIN_WIDTH if bin_width is None else bin_width)
    narrowest = max(MIN_BIN_WIDTH, reach / MAX_BINS)
    if reach and not narrowest <= width <= reach:
        raise refusal("bin_width", width, f"use a width from {narrowest:g} to r_max, which is {reach:g}")
    return Bins(reach, width)

"""From pair probabilities to the named results that `simulate` gives too."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxladder.models import PAIR_LANES, PAIRS, Point
from jaxladder.models.bins import Bins, wavenumbers
from jaxladder.results.dataset import PointResult


def bins_by_length(points: Sequence[Point], r_max: Any, bin_width: Any) -> dict[float | None, Bins]:
    """The longest ring comes first, and `r_max` must suit it. Each other has as many bins as it has room for."""
    lengths = sorted({point.length or math.inf for point in points}, reverse=True)
    longest = points[0].checked_bins(lengths[0], r_max, bin_width)
    if lengths[0] == math.inf:
        return {None: longest}
    return {each: points[0].checked_bins(each, longest.on_ring(each).r_max, bin_width) for each in lengths}


def add_lanes(result: PointResult, lanes: np.ndarray, currents: np.ndarray) -> None:
    """Both arrays are by lane."""
    result.add(
        R=lanes[0] / lanes.sum(), j_d=currents[1], j_u=currents[0], density_u=lanes[0], density_d=lanes[1]
    )


def add_pairs(result: PointResult, g: np.ndarray, r: np.ndarray) -> None:
    """`g` is by (first lane, second lane, r). With no r, nothing is added."""
    if r.size:
        result.axes |= {"pair": np.array(PAIRS), "r": r}
        result.values |= {"g": g[PAIR_LANES], "h": g.mean(axis=(0, 1)) - 1}


def add_ring(result: PointResult, pairs: np.ndarray, length: int, r_max: int) -> None:
    """g, h and S from P(m at 0, n at r), for r from 0 to L/2."""
    if not r_max:
        return
    lanes = pairs[[0, 1], [0, 1], 0]
    with np.errstate(divide="ignore", invalid="ignore"):  # An empty lane has no g.
        add_pairs(
            result, pairs[..., 1 : r_max + 1] / np.outer(lanes, lanes)[..., None], np.arange(1, r_max + 1)
        )
    r = np.arange(length)
    both_lanes = pairs.sum(axis=(0, 1))[np.minimum(r, length - r)]
    result.axes["q"] = wavenumbers(length // 2, length)
    result.values["S"] = np.fft.rfft(both_lanes).real[1:] / lanes.sum()

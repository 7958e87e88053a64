"""From pair probabilities to the named results that `simulate` gives too."""

import numpy as np

from jaxladder.models import Point
from jaxladder.models.bins import wavenumbers
from jaxladder.results.dataset import PointResult
from jaxladder.results.lanes import pairs_of


def add_pairs(result: PointResult, point: Point, g: np.ndarray, r: np.ndarray) -> None:
    """`g` is by (first lane, second lane, r). With no r, nothing is added."""
    if r.size:
        labels, firsts, seconds = pairs_of(point.lanes)
        result.axes |= {"pair": labels, "r": r}
        result.values |= {"g": g[firsts, seconds], "h": g.mean(axis=(0, 1)) - 1}


def add_ring(result: PointResult, point: Point, pairs: np.ndarray, r_max: int, empty: float = 0) -> None:
    """Add g, h and S, from P(m at 0, n at r) for r from 0 to L/2. A lane with a density up to `empty` has no g."""
    if not r_max:
        return
    length, lanes = int(point.size[0]), pairs[..., 0].diagonal()
    occupied = np.where(lanes > empty, lanes, np.nan)
    g = pairs[..., 1 : r_max + 1] / np.outer(occupied, occupied)[..., None]
    add_pairs(result, point, g, np.arange(1, r_max + 1))
    r = np.arange(length)
    both_lanes = pairs.sum(axis=(0, 1))[np.minimum(r, length - r)]
    result.axes["q"] = wavenumbers(length // 2, length)
    result.values["S"] = np.fft.rfft(both_lanes).real[1:] / (lanes.sum() if lanes.sum() > empty else np.nan)

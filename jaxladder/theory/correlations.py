"""Turn the probabilities of pairs into `g`, `h` and `S`, as `simulate` names them."""

import numpy as np

from jaxladder.models import Point
from jaxladder.models.bins import wavenumbers
from jaxladder.results.dataset import PointResult
from jaxladder.results.lanes import pairs_of


def add_pair_function(result: PointResult, point: Point, g: np.ndarray, r: np.ndarray) -> None:
    """Add `g` and `h` to a result, from g by (first lane, second lane, r). With no r, nothing is added."""
    if not r.size:
        return
    labels, first_lanes, second_lanes = pairs_of(point.lanes)
    result.axes |= {"pair": labels, "r": r}
    result.add(g=g[first_lanes, second_lanes], h=g.mean(axis=(0, 1)) - 1)


def add_lattice_pairs(
    result: PointResult, point: Point, pairs: np.ndarray, r_max: int, least_density: float = 0
) -> None:
    """Add `g` and `h` up to `r_max`, and on a finite ring `S`. With an `r_max` of 0, nothing is added.

    `pairs[m, n, r]` is the probability that lane m is occupied at some site, and lane n at r sites further on. On a
    finite ring, r runs from 0 to L / 2. A lane whose density is at most `least_density` counts as empty, and has no g.
    """
    if not r_max:
        return
    densities = pairs[..., 0].diagonal()
    divisors = np.where(densities > least_density, densities, np.nan)
    g = pairs[..., 1 : r_max + 1] / np.outer(divisors, divisors)[..., None]
    add_pair_function(result, point, g, np.arange(1, r_max + 1))
    if point.length is None:
        return

    # Summed over the lanes, the pairs at r and at L - r are the same ones.
    length = int(point.length)
    r = np.arange(length)
    round_the_ring = pairs.sum(axis=(0, 1))[np.minimum(r, length - r)]
    per_column = densities.sum() if densities.sum() > least_density else np.nan
    result.axes["q"] = wavenumbers(length // 2, length)
    result.add(S=np.fft.rfft(round_the_ring).real[1:] / per_column)

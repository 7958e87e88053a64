"""The pair functions of two-lane hard rods in equilibrium, averaged over bins.

The k-th neighbour lies (k + j) / 2 ahead plus the slack of k gaps, where j of those gaps join particles of one
lane. It is in the same lane if k - j is even.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, special, stats

from jaxladder.models import LadderPoint

_NEGLIGIBLE = 1e-15
MAX_NEIGHBOURS = 2000
"""The most particles that r_max may hold on average. The work grows as their square."""

# k; the weight of each j from 0; the slack's distribution function; the range in which that rises.
_Neighbour = tuple[int, np.ndarray, Callable[[np.ndarray], np.ndarray], np.ndarray]


def pair_function(point: LadderPoint, edges: np.ndarray) -> np.ndarray:
    """g by (first lane, second lane, bin)."""
    neighbours = (
        _on_line(point.density, edges[-1]) if point.length is None else _on_ring(*point.size, edges[-1])
    )
    counts = np.zeros((2, edges.size - 1))
    for k, weights, distribution, (least, most) in neighbours:
        j = np.flatnonzero(weights > _NEGLIGIBLE)
        if not j.size:
            continue
        first = max(0, int(np.searchsorted(edges, (k + j[0]) / 2 + least)) - 1)
        last = int(np.searchsorted(edges, (k + j[-1]) / 2 + most)) + 1
        shares = np.diff(distribution(np.maximum(edges[first:last] - (k + j[:, None]) / 2, 0)), axis=1)
        for parity in (0, 1):
            counts[parity, first : first + shares.shape[1]] += (weights[j] * ((k - j) % 2 == parity)) @ shares
    return (counts / np.diff(edges) / point.density)[[[0, 1], [1, 0]]]


def _on_line(density: float, reach: float) -> Iterator[_Neighbour]:
    """At fixed pressure the gaps are independent, with exponential slack."""
    spare = (1 - density) / (2 * density)

    def same_lane(pressure: float) -> float:
        return special.expit(-pressure / 2)

    pressure = math.exp(
        optimize.brentq(
            lambda x: (math.exp(-x) + same_lane(math.exp(x)) / 2) / spare - 1, -100, 100, xtol=1e-14
        )
    )
    for k in range(1, math.ceil(2 * reach) + 1):
        span = (
            np.array([special.gammaincinv(k, _NEGLIGIBLE), special.gammainccinv(k, _NEGLIGIBLE)]) / pressure
        )
        if k / 2 + span[0] > reach:
            return
        weights = stats.binom.pmf(np.arange(k + 1), k, same_lane(pressure))
        yield k, weights, lambda slack, k=k: special.gammainc(k, pressure * slack), span  # type: ignore[misc]


def _on_ring(length: float, particles: int, reach: float) -> Iterator[_Neighbour]:
    """Given the number of same-lane gaps, j is hypergeometric, and k gaps hold a beta share of the slack."""
    for same, chance in zip(*_same_lane_gaps(length, particles), strict=True):
        total = length - (particles + same) / 2
        for k in range(1, particles):
            shape = k, particles - k
            span = total * np.array(
                [special.betaincinv(*shape, _NEGLIGIBLE), special.betainccinv(*shape, _NEGLIGIBLE)]
            )
            if k / 2 + span[0] > reach:
                break

            def distribution(
                slack: np.ndarray, shape: tuple[int, int] = shape, total: float = total
            ) -> np.ndarray:
                return special.betainc(*shape, np.minimum(slack / total, 1))

            yield (
                k,
                chance * np.exp(stats.hypergeom.logpmf(np.arange(k + 1), particles, same, k)),
                distribution,
                span,
            )


def _same_lane_gaps(length: float, particles: int) -> tuple[np.ndarray, np.ndarray]:
    """Their possible numbers, and the chance of each."""
    same = np.arange(particles % 2, particles + 1, 2)
    same = same[particles + same < 2 * length]
    log_ways = stats.binom.logpmf(same, particles, 0.5) + (particles - 1) * np.log(
        length - (particles + same) / 2
    )
    chances = special.softmax(log_ways)
    # A wide bell curve is summed to rounding accuracy from 1.5 points per standard deviation.
    spread = math.sqrt(chances @ (same - chances @ same) ** 2) / 2
    kept = np.flatnonzero(chances > _NEGLIGIBLE)[:: max(1, int(spread / 1.5))]
    return same[kept], chances[kept] / chances[kept].sum()

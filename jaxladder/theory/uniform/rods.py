"""The pair functions of the continuum ladder in equilibrium, averaged over bins.

Its particles are hard rods in two lanes. The gap from one particle to the next is at least 1 if they share a lane,
and at least the contact c if not. What a gap has beyond that is its **slack**.

So a particle's k-th neighbour lies k c + j (1 - c) ahead, plus the slack of k gaps, where j of those gaps join
particles of one lane. Each of the other k - j gaps changes the lane, so the neighbour is in the same lane if k - j is
even. The pair function sums the distribution of that distance over all k and j.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from jaxladder.models import LadderPoint

MAX_NEIGHBOURS = 2000
"""The most particles that r_max may hold on average. The work grows as their square."""
_NEGLIGIBLE = 1e-15
_POINTS_PER_DEVIATION = 1.5
"""A wide bell curve is summed to rounding accuracy from this many points per standard deviation."""


class _Neighbour(NamedTuple):
    """The distribution of the distance to the k-th neighbour, or one term of it."""

    k: int
    weights: np.ndarray
    """The probability of each j, from 0 to k."""
    slack_below: Callable[[np.ndarray], np.ndarray]
    """Gives the probability that the slack of the k gaps is below some value."""
    least_slack: float
    most_slack: float
    """Outside these two, the slack has a negligible probability."""


def pair_function(point: LadderPoint, edges: np.ndarray) -> np.ndarray:
    """Return g by (first lane, second lane, bin), for the bins between these edges."""
    if point.length is None:
        neighbours = _neighbours_on_line(point.density, point.contact, reach=edges[-1])
    else:
        neighbours = _neighbours_on_ring(*point.size, point.contact, reach=edges[-1])
    counts = np.zeros((2, edges.size - 1))
    for neighbour in neighbours:
        _count(neighbour, point.contact, edges, counts)
    same_lane, other_lane = counts / np.diff(edges) / point.density
    return np.array([[same_lane, other_lane], [other_lane, same_lane]])


def _packed_length(gaps: int, same_lane_gaps: Any, contact: float) -> Any:
    """Return the length of so many gaps without slack."""
    return gaps * contact + same_lane_gaps * (1 - contact)


def _count(neighbour: _Neighbour, contact: float, edges: np.ndarray, counts: np.ndarray) -> None:
    """Add the neighbour's probability in each bin to `counts`, whose rows are for the same and the other lane."""
    k = neighbour.k
    j = np.flatnonzero(neighbour.weights > _NEGLIGIBLE)
    if not j.size:
        return
    without_slack = _packed_length(k, j, contact)
    first_edge = max(0, int(np.searchsorted(edges, without_slack[0] + neighbour.least_slack)) - 1)
    last_edge = int(np.searchsorted(edges, without_slack[-1] + neighbour.most_slack))
    slack_at_edges = np.maximum(edges[first_edge : last_edge + 1] - without_slack[:, None], 0)
    chance_by_bin = np.diff(neighbour.slack_below(slack_at_edges), axis=1)
    bins = slice(first_edge, first_edge + chance_by_bin.shape[1])
    for parity in (0, 1):
        weights = np.where((k - j) % 2 == parity, neighbour.weights[j], 0)
        counts[parity, bins] += weights @ chance_by_bin


def _neighbours_on_line(density: float, contact: float, reach: float) -> Iterator[_Neighbour]:
    """Yield the neighbours within reach on the infinite ring.

    At a fixed pressure P the gaps are independent, and each slack is exponential with the mean 1 / P. So j has a
    binomial distribution, and the slack of k gaps a gamma distribution.
    """
    pressure = _pressure(density, contact)
    for k in range(1, math.ceil(2 * reach) + 1):
        least_slack = special.gammaincinv(k, _NEGLIGIBLE) / pressure
        most_slack = special.gammainccinv(k, _NEGLIGIBLE) / pressure
        if k * contact + least_slack > reach:
            return
        weights = stats.binom.pmf(np.arange(k + 1), k, _chance_of_same_lane(pressure, contact))
        yield _Neighbour(k, weights, partial(_gamma_below, k, pressure), least_slack, most_slack)


def _pressure(density: float, contact: float) -> float:
    """Return the pressure at which the mean gap is 1 / (2 density)."""
    wanted_beyond_contact = (1 - 2 * contact * density) / (2 * density)

    def relative_excess(log_pressure: float) -> float:
        mean_slack = math.exp(-log_pressure)
        beyond_contact = mean_slack + _chance_of_same_lane(math.exp(log_pressure), contact) * (1 - contact)
        return beyond_contact / wanted_beyond_contact - 1

    return math.exp(optimize.brentq(relative_excess, -100, 100, xtol=1e-14))


def _chance_of_same_lane(pressure: float, contact: float) -> float:
    """Return the probability that a gap joins particles of one lane. Its extra length weighs exp(-P (1 - c))."""
    return special.expit(-pressure * (1 - contact))


def _gamma_below(k: int, pressure: float, slack: np.ndarray) -> np.ndarray:
    return special.gammainc(k, pressure * slack)


def _neighbours_on_ring(length: float, particles: int, contact: float, reach: float) -> Iterator[_Neighbour]:
    """Yield the neighbours within reach on a finite ring, with a term for each number of same-lane gaps on it.

    Given that number, j has a hypergeometric distribution. The total slack is then fixed too, and the share of it that
    k gaps hold has a beta distribution.
    """
    numbers, chances = _same_lane_gaps(length, particles, contact)
    for same_lane_gaps, chance in zip(numbers, chances, strict=True):
        total_slack = length - _packed_length(particles, same_lane_gaps, contact)
        for k in range(1, particles):
            other_gaps = particles - k
            least_slack = total_slack * special.betaincinv(k, other_gaps, _NEGLIGIBLE)
            most_slack = total_slack * special.betainccinv(k, other_gaps, _NEGLIGIBLE)
            if k * contact + least_slack > reach:
                break
            weights = chance * np.exp(stats.hypergeom.logpmf(np.arange(k + 1), particles, same_lane_gaps, k))
            slack_below = partial(_beta_below, k, other_gaps, total_slack)
            yield _Neighbour(k, weights, slack_below, least_slack, most_slack)


def _beta_below(k: int, other_gaps: int, total_slack: float, slack: np.ndarray) -> np.ndarray:
    return special.betainc(k, other_gaps, np.minimum(slack / total_slack, 1))


def _same_lane_gaps(length: float, particles: int, contact: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of same-lane gaps that represent a ring's distribution of them, and the chance of each."""
    # Round a ring, the lane changes an even number of times.
    numbers = np.arange(particles % 2, particles + 1, 2)
    numbers = numbers[_packed_length(particles, numbers, contact) < length]
    total_slack = length - _packed_length(particles, numbers, contact)
    log_ways = stats.binom.logpmf(numbers, particles, 0.5) + (particles - 1) * np.log(total_slack)
    chances = special.softmax(log_ways)

    variance = chances @ (numbers - chances @ numbers) ** 2
    deviation_in_entries = math.sqrt(variance) / 2
    stride = max(1, int(deviation_in_entries / _POINTS_PER_DEVIATION))
    kept = np.flatnonzero(chances > _NEGLIGIBLE)[::stride]
    return numbers[kept], chances[kept] / chances[kept].sum()

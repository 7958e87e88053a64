"""The lanes and the pair functions of the continuum ladder in equilibrium, the latter averaged over bins.

Its particles are hard rods in two lanes. The gap from one particle to the next is at least 1 if they share a lane,
and at least the contact c if not. What a gap has beyond that is its **slack**.

So a particle's k-th neighbour lies k c + j (1 - c) ahead, plus the slack of k gaps, where j of those gaps **stay** in
one lane. lane_orders.py gives the distribution of j. The pair function sums that of the distance over all k and j.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator
from functools import partial
from itertools import accumulate, repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from jaxladder.models import LadderPoint
from jaxladder.theory.uniform.lane_orders import LaneChain, Stretch

MAX_NEIGHBOURS = 2000
"""The most particles that r_max may hold on average. The work grows as their square."""
_NEGLIGIBLE = 1e-15
_POINTS_PER_DEVIATION = 1.5
"""A wide bell curve is summed to rounding accuracy from this many points per standard deviation."""


class _Neighbour(NamedTuple):
    """The distribution of the distance to the k-th neighbour, or one term of it."""

    between: Stretch
    """The k gaps up to it. Its chances are those of the first lane and j together, and not given that lane."""
    slack_below: Callable[[np.ndarray], np.ndarray]
    """Gives the probability that the slack of the k gaps is below some value."""
    least_slack: float
    most_slack: float
    """Outside these two, the slack has a negligible probability."""


def shares_and_pairs(point: LadderPoint, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each lane's share of the particles, and g by (first lane, second lane, bin) between these edges."""
    rods = _Line(point) if point.length is None else _Ring(point)
    counts = np.zeros((2, 2, edges.size - 1))
    for neighbour in rods.neighbours(reach=edges[-1]):
        _count(neighbour, point.contact, rods.shares, edges, counts)
    return rods.shares, counts / np.diff(edges) / (2 * point.density)


def _packed_length(gaps: int, stays: Any, contact: float) -> Any:
    """Return the length of so many gaps without slack."""
    return gaps * contact + stays * (1 - contact)


def _count(
    neighbour: _Neighbour, contact: float, shares: np.ndarray, edges: np.ndarray, counts: np.ndarray
) -> None:
    """Add the neighbour's probability, over the two lanes' shares, to `counts` by (first lane, second lane, bin)."""
    between = neighbour.between
    last_lanes = between.last_lanes
    weights = between.chances / (shares[:, None] * shares[last_lanes])
    matters = weights.max(axis=0) > _NEGLIGIBLE
    if not matters.any():
        return
    without_slack = _packed_length(between.gaps, between.stays[matters], contact)
    first_edge = max(0, int(np.searchsorted(edges, without_slack[0] + neighbour.least_slack)) - 1)
    last_edge = int(np.searchsorted(edges, without_slack[-1] + neighbour.most_slack))
    slack_at_edges = np.maximum(edges[first_edge : last_edge + 1] - without_slack[:, None], 0)
    chance_by_bin = np.diff(neighbour.slack_below(slack_at_edges), axis=1)
    bins = slice(first_edge, first_edge + chance_by_bin.shape[1])
    for last_lane in (0, 1):
        ending_there = np.where(last_lanes == last_lane, weights, 0)
        counts[:, last_lane, bins] += ending_there[:, matters] @ chance_by_bin


def _pressure(point: LadderPoint) -> float:
    """Return the pressure at which the infinite ring's mean gap is 1 / (2 density)."""
    extra = 1 - point.contact
    wanted_beyond_contact = (1 - 2 * point.contact * point.density) / (2 * point.density)

    def relative_excess(log_pressure: float) -> float:
        mean_slack = math.exp(-log_pressure)
        chain = LaneChain.of(math.exp(log_pressure) * extra, point.lane_potential)
        return (mean_slack + chain.chance_of_staying * extra) / wanted_beyond_contact - 1

    return math.exp(optimize.brentq(relative_excess, -100, 100, xtol=1e-14))


class _Line:
    """The infinite ring. Each slack is exponential with the mean 1 / P, so that of k gaps has a gamma distribution."""

    def __init__(self, point: LadderPoint) -> None:
        self._contact = point.contact
        self._pressure = _pressure(point)
        self.shares, self._one_gap = LaneChain.of(self._pressure * (1 - point.contact), point.lane_potential)

    def neighbours(self, reach: float) -> Iterator[_Neighbour]:
        """Yield the neighbours within reach."""
        for between in accumulate(repeat(self._one_gap), Stretch.followed_by):
            k = between.gaps
            least_slack = special.gammaincinv(k, _NEGLIGIBLE) / self._pressure
            most_slack = special.gammainccinv(k, _NEGLIGIBLE) / self._pressure
            if k * self._contact + least_slack > reach:
                return
            with_first_lane = between._replace(chances=self.shares[:, None] * between.chances)
            slack_below = partial(_gamma_below, k, self._pressure)
            yield _Neighbour(with_first_lane, slack_below, least_slack, most_slack)


def _gamma_below(k: int, pressure: float, slack: np.ndarray) -> np.ndarray:
    return special.gammainc(k, pressure * slack)


class _Ring:
    """A finite ring, as a sum with a term for each number J of staying gaps on it.

    J fixes the total slack s, and the share of it that k gaps hold has a beta distribution. An order of lanes weighs
    s^(N - 1) here, and exp(P s) in a chain, besides its particles' weights. So at a given J, a chain at any pressure P
    has the right proportions. Near the true one, none of the chances that matter is too small for a float.
    """

    def __init__(self, point: LadderPoint) -> None:
        length, particles = point.size
        self._particles = particles
        self._contact = point.contact
        # An odd N needs a staying gap however tight the ring is, so the chain must not make those rarer than 1 / N.
        greatest_cost = math.log(particles) + abs(point.lane_potential) / 2
        cost = min(_pressure(point) * (1 - point.contact), greatest_cost)
        self._one_gap = LaneChain.of(cost, point.lane_potential).one_gap

        whole_ring = self._one_gap.repeated(particles)
        slacks = length - _packed_length(particles, whole_ring.stays, point.contact)
        closes = whole_ring.last_lanes[0] == 0
        in_chain = whole_ring.chances.sum(axis=0)
        occurs = np.flatnonzero(closes & (slacks > 0) & (in_chain > 0))
        stays, slacks, in_chain = whole_ring.stays[occurs], slacks[occurs], in_chain[occurs]
        log_volumes = (particles - 1) * np.log(slacks / slacks[0])
        chances = special.softmax(np.log(in_chain) + cost * (stays - stays[0]) + log_volumes)
        self.shares = (whole_ring.chances[:, occurs] / in_chain) @ chances

        kept = _representatives(stays, chances, least_chance=_NEGLIGIBLE * self.shares.min() ** 2)
        self._stays = stays[kept]
        self._slacks = slacks[kept]
        self._factors = chances[kept] / chances[kept].sum() / in_chain[kept]
        """For each J, what turns a chance in the chain into one on the ring."""

    def neighbours(self, reach: float) -> Iterator[_Neighbour]:
        """Yield the neighbours within reach, from the farthest to the nearest."""
        least_distance = partial(self._least_distance, self._slacks.min())
        farthest = bisect_right(range(1, self._particles), reach, key=least_distance)
        stretches = list(accumulate(repeat(self._one_gap, farthest), Stretch.followed_by))
        rest = self._one_gap.repeated(self._particles - farthest)
        for between in reversed(stretches):
            k = between.gaps
            least_share = special.betaincinv(k, rest.gaps, _NEGLIGIBLE)
            most_share = special.betainccinv(k, rest.gaps, _NEGLIGIBLE)
            for stays, slack, factor in zip(self._stays, self._slacks, self._factors, strict=True):
                completions = rest.chances_at(between.last_lanes, stays - between.stays)
                on_ring = between._replace(chances=factor * completions * between.chances)
                slack_below = partial(_beta_below, k, rest.gaps, slack)
                yield _Neighbour(on_ring, slack_below, slack * least_share, slack * most_share)
            rest = rest.followed_by(self._one_gap)

    def _least_distance(self, total_slack: float, k: int) -> float:
        """Return the distance below which the k-th neighbour has a negligible probability."""
        return k * self._contact + total_slack * special.betaincinv(k, self._particles - k, _NEGLIGIBLE)


def _beta_below(k: int, other_gaps: int, total_slack: float, slack: np.ndarray) -> np.ndarray:
    return special.betainc(k, other_gaps, np.minimum(slack / total_slack, 1))


def _representatives(stays: np.ndarray, chances: np.ndarray, least_chance: float) -> np.ndarray:
    """Return the places of some values of J that stand for its whole distribution. Its values lie 2 apart."""
    variance = chances @ (stays - chances @ stays) ** 2
    deviation_in_entries = math.sqrt(variance) / 2
    stride = max(1, int(deviation_in_entries / _POINTS_PER_DEVIATION))
    return np.flatnonzero(chances > least_chance)[::stride]

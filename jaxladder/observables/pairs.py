"""The pair functions g(r), one for each ordered pair of lanes, and h(r), which is their mean less 1.

g of the lanes m and n is the density of pairs with lane m at x and lane n at x + r, over the two lanes' mean densities.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import LadderPoint, Point, timescales
from jaxladder.models.bins import Bins
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.tools import bits, rods
from jaxladder.observables.tools.columns import columns_from
from jaxladder.observables.tools.site_pairs import SitePairs
from jaxladder.results.lanes import pairs_of, with_all_lanes
from jaxladder.support import costs, xla

NEIGHBOURS_PER_WAIT = 16
"""In a loop whose length is data, a GPU waits for the host once in each pass. So a pass takes this many neighbours."""


def pair_function(
    means: np.ndarray, overall: np.ndarray, point: Point, widths: np.ndarray | float
) -> np.ndarray:
    """Return g by (..., pair, r). The vectors have pairs by (first lane, second lane, bin), then each lane's count."""
    length, _ = point.size
    lanes = len(point.lanes)
    _, first_lanes, second_lanes = pairs_of(point.lanes)

    def split(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        pairs = vector[..., :-lanes].reshape(*vector.shape[:-1], lanes, lanes, -1)
        in_lane = vector[..., -lanes:, None]
        return (
            pairs[..., first_lanes, second_lanes, :],
            in_lane[..., first_lanes, :],
            in_lane[..., second_lanes, :],
        )

    pairs, first, second = split(means)
    overall_pairs, overall_first, overall_second = split(overall)
    # g is a ratio of means. To first order, a block's excess in a lane lowers it in proportion.
    # A lane that was always empty has no g, and gives NaN.
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = first / overall_first + second / overall_second - 2
        return (pairs - overall_pairs * excess) * length / (widths * overall_first * overall_second)


@dataclass(frozen=True)
class Pairs(Observable):
    """g and h. The vector has the pairs by (first lane, second lane, bin), and then the particles in each free lane."""

    bins: Bins

    time_share = 0.5

    @property
    def pair_entries(self) -> int:
        """The number of entries that count pairs."""
        return len(self.rule.lane_names) ** 2 * self.bins.count

    @property
    def size(self) -> int:
        return self.pair_entries + self.rule.free_lanes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        labels, _, _ = pairs_of(self.rule.lane_names)
        return {"pair": labels, "r": self.bins.r}

    def correlation_time(self, point: Point) -> float:
        return timescales.pair_correlation_time(point, float(self.bin_widths[0]))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        def with_last_lane(vector: np.ndarray) -> np.ndarray:
            pairs, free_lanes = np.split(vector, [self.pair_entries], axis=-1)
            return np.append(pairs, with_all_lanes(free_lanes, point), axis=-1)

        g = pair_function(with_last_lane(means), with_last_lane(overall), point, self.bin_widths)
        return {"g": g, "h": g.mean(axis=-2) - 1}

    def event_sizes(self, point: Point) -> np.ndarray:
        can_occur = ~self.excluded(point) & (point.particles != 1)
        # The lanes' counts only normalise the pairs, whose size covers them too.
        return np.append(np.where(can_occur, point.rows, 0), np.zeros(self.rule.free_lanes))

    @property
    @abstractmethod
    def bin_widths(self) -> np.ndarray:
        """The true width of each bin."""

    @abstractmethod
    def excluded(self, point: Point) -> np.ndarray:
        """Return whether exclusion forbids each pair, by (first lane, second lane, bin)."""


@dataclass(frozen=True)
class LatticePairs(Pairs):
    rule: LatticeRule

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        never_adjacent = all(
            rule.table.excludes_any_species((0, lane), (1, lane)) for lane in range(rule.lanes)
        )
        pairs = SitePairs(rule, self.bins.count, never_adjacent).counts(state)
        return jnp.append(pairs, bits.count_by_lane(state[:, : rule.free_lanes]))

    @property
    def bin_widths(self) -> np.ndarray:
        return np.ones(self.bins.count)

    def excluded(self, point: Point) -> np.ndarray:
        return excluded_pairs(self.rule, self.bins.count)


def excluded_pairs(rule: LatticeRule, distances: int) -> np.ndarray:
    """Return whether exclusion forbids each pair on a lattice, by (first lane, second lane, r - 1)."""
    excluded = np.zeros((rule.lanes, rule.lanes, distances), bool)
    within_range = min(rule.table.exclusion_range, distances)
    for first, second, place in np.ndindex(rule.lanes, rule.lanes, within_range):
        excluded[first, second, place] = rule.table.excludes_any_species((0, first), (place + 1, second))
    return excluded


@dataclass(frozen=True)
class ContinuumPairs(Pairs):
    rule: ContinuumRule

    @property
    def bin_widths(self) -> np.ndarray:
        return rods.bin_widths(self.rule, self.bins)

    def excluded(self, point: Point) -> np.ndarray:
        assert isinstance(point, LadderPoint)
        contact = point.contact
        least_distances = np.array([[1, contact], [contact, 1]])
        return self.bins.upper_edges <= least_distances[..., None]

    def neighbours(self, point: Point) -> tuple[float, float]:
        """Return how many particles lie within range ahead of one: on average, and roughly in the densest stretch."""
        r_max = self.bins.count * self.bins.width
        mean = 2 * (point.density or 0) * r_max
        close_packed = 2 * r_max + 1
        return mean, min(point.rows, close_packed, mean + 8 * mean**0.5 + 1)

    def cost(self, point: Point) -> float:
        _, most_neighbours = self.neighbours(point)
        size = self.pack_size._replace(neighbours=most_neighbours)
        return costs.snapshot(self.name, self.rule.space, size).nanoseconds

    def measure(self, state: Array, rows: Array) -> Array:
        on_cpu = partial(self._counts, 1)
        on_gpu = partial(self._counts, NEIGHBOURS_PER_WAIT)
        pairs = xla.by_device(on_cpu, on_gpu, state, rows)
        in_u = jnp.sum(rods.in_use(self.rule, rows) & (state & 1 == 0), dtype=jnp.int64)
        return jnp.append(pairs, in_u).astype(jnp.float64)

    def _counts(self, neighbours_per_pass: int, state: Array, rows: Array) -> Array:
        """Count the pairs of each particle with its first neighbour ahead, its second, and so on, while any is near."""
        rule = self.rule
        beyond_vector = self.pair_entries
        twice_round = rods.rotated(rule, state, rows, 0, 2 * rule.capacity)

        def entries_for(neighbour: Array) -> Array:
            """Return the entry in which each such pair counts. One that is out of range costs a GPU no update."""
            ahead = columns_from(twice_round, neighbour, rule.capacity)
            bins = rods.bins_between(rule, state, ahead, self.bins)
            in_range = rods.in_use(rule, rows) & (bins < self.bins.count) & (neighbour < rows)
            pair_of_lanes = (2 * (state & 1) + (ahead & 1)).astype(jnp.int32)
            return jnp.where(in_range, pair_of_lanes * self.bins.count + bins, beyond_vector)

        # The last neighbour that is in range anywhere is found by bisection, one binary digit at a time.
        close_packed = math.ceil(2 * self.bins.count * self.bins.width)
        digits = min(rule.capacity, close_packed).bit_length()

        def try_digit(place: Array, last: Array) -> Array:
            further = last + (jnp.uint32(2**digits) >> place)
            return jnp.where((entries_for(further) < beyond_vector).any(), further, last)

        last = lax.fori_loop(jnp.uint32(1), jnp.uint32(digits + 1), try_digit, jnp.uint32(0))
        passes = (xla.greatest_in_batch(last) + neighbours_per_pass - 1) // neighbours_per_pass

        def add_pass(number: Array, counts: Array) -> Array:
            entries = [entries_for(number * neighbours_per_pass + k + 1) for k in range(neighbours_per_pass)]
            return counts.at[jnp.stack(entries).ravel()].add(1, mode="drop", wrap_negative_indices=False)

        with xla.scope("neighbours"):
            return lax.fori_loop(jnp.uint32(0), passes, add_pass, jnp.zeros(self.pair_entries, jnp.int64))


BY_SPACE = {"lattice": LatticePairs, "continuum": ContinuumPairs}

"""The four pair functions g(r), and h(r)."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point, timescales
from jaxladder.models.bins import Bins
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.columns import columns_from, set_bits, sum_of_blocks, widened
from jaxladder.results.lanes import pairs_of, with_all_lanes
from jaxladder.support import costs, xla
from jaxladder.support.xla import as_one_kernel, greatest_in_batch

_CPU_BLOCK = 14
"""Columns that are counted at once. Their seven words take three popcounts."""
_LONGEST_GPU_BLOCK = 32
"""XLA splits the count of a much longer block into several kernels, which pass large arrays to each other."""
NEIGHBOURS_PER_WAIT = 16
"""In a loop whose length is data, a GPU waits for the host once in each iteration."""


def pair_function(
    means: np.ndarray, overall: np.ndarray, point: Point, widths: np.ndarray | float
) -> np.ndarray:
    """By (..., pair, r), from vectors of pair counts by (first lane, second lane, bin) and then each lane's count."""
    length, lanes, (_, firsts, seconds) = point.size[0], len(point.lanes), pairs_of(point.lanes)

    def split(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts = vector[..., :-lanes].reshape(*vector.shape[:-1], lanes, lanes, -1)
        held = vector[..., -lanes:, None]
        return counts[..., firsts, seconds, :], held[..., firsts, :], held[..., seconds, :]

    counts, first, second = split(means)
    mean_counts, mean_first, mean_second = split(overall)
    # g is a ratio of means. To first order, a block's excess in a lane lowers it in proportion.
    # A lane that was always empty has no g, and gives NaN.
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = first / mean_first + second / mean_second - 2
        return (counts - mean_counts * excess) * length / (widths * mean_first * mean_second)


@dataclass(frozen=True)
class Pairs(Observable):
    """The vector: pair counts by (first lane, second lane, bin), then the particles in each free lane."""

    bins: Bins

    time_share = 0.5

    @property
    def size(self) -> int:
        return len(self.rule.lane_names) ** 2 * self.bins.count + self.rule.free_lanes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"pair": pairs_of(self.rule.lane_names)[0], "r": self.bins.r}

    def correlation_time(self, point: Point) -> float:
        return timescales.pair_correlation_time(point, float(self.rule.bin_widths(self.bins)[0]))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        pairs = self.size - self.rule.free_lanes
        means, overall = (
            np.append(each[..., :pairs], with_all_lanes(each[..., pairs:], point), axis=-1)
            for each in (means, overall)
        )
        g = pair_function(means, overall, point, self.rule.bin_widths(self.bins))
        return {"g": g, "h": g.mean(axis=-2) - 1}

    def event_sizes(self, point: Point) -> np.ndarray:
        can_occur = ~self.excluded(point) & (point.particles != 1)
        # The lanes' counts only normalise the pairs, whose size covers them too.
        return np.append(point.rows * can_occur, np.zeros(self.rule.free_lanes))

    @abstractmethod
    def excluded(self, point: Point) -> np.ndarray:
        """Return whether exclusion forbids each pair, by (first lane, second lane, bin)."""


@dataclass(frozen=True)
class LatticePairs(Pairs):
    rule: LatticeRule

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        held = lax.population_count(state[:, : rule.free_lanes]).sum(axis=(0, 2), dtype=jnp.uint32)
        apart = all(rule.table.excludes((0, lane), (1, lane)) for lane in range(rule.lanes))
        return jnp.append(self.counts(state, apart), held.astype(jnp.float64))

    def excluded(self, point: Point) -> np.ndarray:
        table, lanes = self.rule.table, self.rule.lanes
        excluded = np.zeros((lanes, lanes, self.bins.count), bool)
        reach = max((pattern.columns[-1] for pattern in table.forbidden), default=0)
        for first, second, place in np.ndindex(lanes, lanes, min(reach, self.bins.count)):
            excluded[first, second, place] = table.excludes((0, first), (place + 1, second))
        return excluded

    def counts(self, state: Array, apart: bool) -> Array:
        """`apart` says that neighbouring sites of a lane are never both set."""
        if costs.pairs_by_fft(self.pack_size) < costs.pairs_by_popcount(self.pack_size):
            return self._by_fft(state)
        on_cpu = partial(as_one_kernel, partial(self._in_short_blocks, apart))
        return xla.by_device(on_cpu, partial(self._in_long_blocks, apart), state).astype(jnp.float64)

    def _in_short_blocks(self, apart: bool, state: Array) -> Array:
        """Count as suits a CPU, which keeps a sum for each word in its cache."""
        counts = self._block_counter(apart, widened(state), _CPU_BLOCK)
        return sum_of_blocks(counts, self.rule.length, _CPU_BLOCK).sum(axis=-1, dtype=jnp.int64)

    def _in_long_blocks(self, apart: bool, state: Array) -> Array:
        """Count as suits a GPU, for which moving those sums through memory would take longer than counting."""
        length = self.rule.length
        blocks = math.ceil(length / _LONGEST_GPU_BLOCK)
        block = 2 * math.ceil(length / blocks / 2)
        counts = self._block_counter(apart, state, block)

        def over_words(first: Array) -> Array:
            return counts(first).sum(axis=-1, dtype=jnp.uint32).astype(jnp.int64)

        return sum_of_blocks(over_words, length, block)

    def _block_counter(self, apart: bool, state: Array, block: int) -> Callable[[Array], Array]:
        """Return a function that counts the pairs which begin in a block of columns, given the first of them.

        Its result is by (first lane, second lane, distance, word). The length of a block must be even.
        """
        rule = self.rule
        planes = rule.continued(state, 0, self.bins.count).swapaxes(0, 1)
        spare = ((0, 0), (0, -rule.length % block), (0, 0))
        behind, ahead = jnp.pad(planes[:, : rule.length], spare), jnp.pad(planes[:, 1:], spare)

        def counts(first: Array) -> Array:
            own = columns_from(behind, first, block, axis=1)[:, None, :, None]
            others = columns_from(ahead, first, block + self.bins.count - 1, axis=1)[None]
            both = [own[:, :, k] & others[:, :, k : k + self.bins.count] for k in range(block)]
            if apart:
                # The pairs of two neighbouring sites can then share a word.
                both = [even | odd for even, odd in zip(both[::2], both[1::2], strict=True)]
            return set_bits(both)

        return counts

    def _by_fft(self, state: Array) -> Array:
        """In float64 the rounding errors stay far below 1/2, so these counts are exact too."""

        def cross_spectra(lanes: Array) -> Array:
            amplitude = jnp.fft.rfft(lanes)
            return (amplitude.conj()[:, None] * amplitude[None]).sum(axis=2)

        zero = jnp.zeros((self.rule.lanes, self.rule.lanes, self.rule.length // 2 + 1), jnp.complex128)
        spectra = self.rule.sum_over_words(state, cross_spectra, zero)
        return jnp.round(jnp.fft.irfft(spectra, self.rule.length)[..., 1 : self.bins.count + 1])


@dataclass(frozen=True)
class ContinuumPairs(Pairs):
    rule: ContinuumRule

    def neighbours(self, point: Point) -> tuple[float, float]:
        """How many a particle has in range: on average, and roughly in the densest stretch of any ladder."""
        reach = self.bins.count * self.bins.width
        mean = 2 * (point.density or 0) * reach
        return mean, min(point.rows, 2 * reach + 1, mean + 8 * mean**0.5 + 1)

    def excluded(self, point: Point) -> np.ndarray:
        least_distances = np.array([[1, 0.5], [0.5, 1]])
        return self.bins.upper_edges <= least_distances[..., None]

    def cost(self, point: Point) -> float:
        size = self.pack_size._replace(neighbours=self.neighbours(point)[1])
        return costs.snapshot(self.name, self.rule.kind, size)[0]

    def measure(self, state: Array, rows: Array) -> Array:
        counts = xla.by_device(
            partial(self._counts, 1), partial(self._counts, NEIGHBOURS_PER_WAIT), state, rows
        )
        in_u = jnp.sum(self.rule.in_use(rows) & (state & 1 == 0), dtype=jnp.int64)
        return jnp.append(counts, in_u).astype(jnp.float64)

    def _counts(self, at_once: int, state: Array, rows: Array) -> Array:
        """A loop over the first, second, ... neighbours ahead, as far as any pair is in range."""
        rule, size = self.rule, 4 * self.bins.count
        twice_round = rule.rotated(state, rows, jnp.uint32(0), 2 * rule.capacity)

        def slots(offset: Array) -> Array:
            """Where each pair counts. Those out of range get `size`, and cost a GPU no atomic update."""
            ahead = columns_from(twice_round, offset, rule.capacity)
            bins = rule.bins_between(state, ahead, self.bins)
            near = rule.in_use(rows) & (bins < self.bins.count) & (offset < rows)
            lanes = (2 * (state & 1) + (ahead & 1)).astype(jnp.int32)
            return jnp.where(near, lanes * self.bins.count + bins, size)

        def add_digit(place: Array, reach: Array) -> Array:
            further = reach + (jnp.uint32(2**digits) >> place)
            return jnp.where((slots(further) < size).any(), further, reach)

        def add_neighbours(number: Array, counts: Array) -> Array:
            found = jnp.stack([slots(number * at_once + k + 1) for k in range(at_once)])
            return counts.at[found.ravel()].add(1, mode="drop", wrap_negative_indices=False)

        digits = min(rule.capacity, math.ceil(2 * self.bins.count * self.bins.width)).bit_length()
        reach = greatest_in_batch(
            lax.fori_loop(jnp.uint32(1), jnp.uint32(digits + 1), add_digit, jnp.uint32(0))
        )
        trips = (reach + at_once - 1) // at_once
        with xla.scope("neighbours"):
            return lax.fori_loop(jnp.uint32(0), trips, add_neighbours, jnp.zeros(size, jnp.int64))


BY_MODEL = {"lattice": LatticePairs, "gas": LatticePairs, "continuum": ContinuumPairs}

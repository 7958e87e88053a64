"""The four pair functions g(r), and h(r)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder import timescales
from jaxladder.engine.continuum import ContinuumRule, grid_distance
from jaxladder.engine.lattice import WORD_BITS, LatticeRule
from jaxladder.models import PAIR_LANES, PAIRS, Point
from jaxladder.observables.base import Estimates
from jaxladder.observables.columns import columns_from, set_bits, sum_of_blocks
from jaxladder.ranges import Bins
from jaxladder.xla import as_one_kernel

_FIRST_LANE, _SECOND_LANE = PAIR_LANES
_BLOCK = 14
"""Columns. Their seven words take three popcounts."""


def pair_function(
    means: np.ndarray, overall: np.ndarray, length: float, widths: np.ndarray | float
) -> np.ndarray:
    """By (..., pair, r), from vectors of pair counts by (first lane, second lane, bin) and then each lane's count."""

    def split(vector: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        counts, lanes = vector[..., :-2].reshape(*vector.shape[:-1], 2, 2, -1), vector[..., -2:, None]
        return (
            counts[..., _FIRST_LANE, _SECOND_LANE, :],
            lanes[..., _FIRST_LANE, :],
            lanes[..., _SECOND_LANE, :],
        )

    counts, first, second = split(means)
    mean_counts, mean_first, mean_second = split(overall)
    # g is a ratio of means. To first order, a block's excess in a lane lowers it in proportion.
    # A lane that was always empty has no g, and gives NaN.
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = first / mean_first + second / mean_second - 2
        return (counts - mean_counts * excess) * length / (widths * mean_first * mean_second)


class _Pairs:
    """The vector: pair counts by (first lane, second lane, bin), then the particles in lane u."""

    name: ClassVar[str] = "pairs"
    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.5
    bins: int

    @property
    def size(self) -> int:
        return 4 * self.bins + 1

    @property
    def widths(self) -> np.ndarray:
        return np.ones(self.bins)

    def memory(self, point: Point) -> float:
        return timescales.pair_memory(point, float(self.widths[0]))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        length, particles = point.size
        means, overall = (np.append(each, particles - each[..., -1:], axis=-1) for each in (means, overall))
        g = pair_function(means, overall, length, self.widths)
        return {"g": (("pair", "r"), g), "h": (("r",), g.mean(axis=-2) - 1)}


@dataclass(frozen=True)
class LatticePairs(_Pairs):
    rule: LatticeRule
    bins: int

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"pair": np.array(PAIRS), "r": np.arange(1, self.bins + 1)}

    @property
    def workspace(self) -> float:
        return 64 * self.rule.length * (self.rule.shape[-1] + min(self.rule.pack, WORD_BITS) + 2)

    def cost(self, point: Point) -> float:
        return min(self._popcount_cost, self._fft_cost)

    @property
    def _popcount_cost(self) -> float:
        return 2000 + (self.bins + 10) * (self.rule.length + 50) * (0.1 + 0.1 * self.rule.shape[-1])

    @property
    def _fft_cost(self) -> float:
        return 10_000 + self.rule.length * (25 + 8 * self.rule.pack)

    def measure(self, state: Array, rows: Array) -> Array:
        in_u = lax.population_count(state[:, 0]).sum(dtype=jnp.uint32)
        return jnp.append(self.counts(state), in_u.astype(jnp.float64))

    def counts(self, state: Array) -> Array:
        if self._fft_cost < self._popcount_cost:
            return self._by_fft(state)
        return as_one_kernel(self._by_popcount, state).astype(jnp.float64)

    def _by_popcount(self, state: Array) -> Array:
        rule = self.rule
        planes = rule.continued(state, 0, self.bins).swapaxes(0, 1)
        spare = ((0, 0), (0, -rule.length % _BLOCK), (0, 0))
        behind, ahead = jnp.pad(planes[:, : rule.length], spare), jnp.pad(planes[:, 1:], spare)

        def counts(first: Array) -> Array:
            own = columns_from(behind, first, _BLOCK, axis=1)[:, None, :, None]
            others = columns_from(ahead, first, _BLOCK + self.bins - 1, axis=1)[None]
            both = [own[:, :, k] & others[:, :, k : k + self.bins] for k in range(_BLOCK)]
            if rule.exclusion != "on_site":
                # Neighbouring sites of a lane are never both occupied, so their pairs can share a word.
                both = [even | odd for even, odd in zip(both[::2], both[1::2], strict=True)]
            return set_bits(both)

        return sum_of_blocks(counts, rule.length, _BLOCK).sum(axis=-1, dtype=jnp.int64)

    def _by_fft(self, state: Array) -> Array:
        """In float64 the rounding errors stay far below 1/2, so these counts are exact too."""

        def cross_spectra(lanes: Array) -> Array:
            amplitude = jnp.fft.rfft(lanes)
            return (amplitude.conj()[:, None] * amplitude[None]).sum(axis=2)

        zero = jnp.zeros((2, 2, self.rule.length // 2 + 1), jnp.complex128)
        spectra = self.rule.sum_over_words(state, cross_spectra, zero)
        return jnp.round(jnp.fft.irfft(spectra, self.rule.length)[..., 1 : self.bins + 1])


@dataclass(frozen=True)
class ContinuumPairs(_Pairs):
    rule: ContinuumRule
    bins: int
    bin_width: float

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"pair": np.array(PAIRS), "r": Bins(self.bins * self.bin_width, self.bin_width).centres}

    @property
    def widths(self) -> np.ndarray:
        """By the grid distances that each bin holds, which may differ by one from bin to bin."""
        edges = np.ceil(np.arange(self.bins + 1) * self.bin_width * self.rule.unit - 0.5)
        return np.diff(edges) / self.rule.unit

    @property
    def workspace(self) -> float:
        return 48 * self.rule.capacity * self.rule.pack

    def cost(self, point: Point) -> float:
        # The loop runs to the densest stretch of any ladder, which holds far more than the mean.
        reach = self.bins * self.bin_width
        mean = 2 * point.density * reach
        neighbours = min(point.size[1], 2 * reach + 1, mean + 8 * mean**0.5 + 1)
        return 20 * self.bins + neighbours * (1000 + 2 * self.rule.capacity * self.rule.pack)

    def measure(self, state: Array, rows: Array) -> Array:
        counts = lax.platform_dependent(
            state, rows, cpu=self._while_any_near, default=self._as_far_as_can_be_near
        )
        in_u = jnp.sum(self.rule.in_use(rows) & (state & 1 == 0), dtype=jnp.int64)
        return jnp.append(counts, in_u).astype(jnp.float64)

    def bins_between(self, behind: Array, ahead: Array) -> Array:
        bins_per_step = 1 / (self.bin_width * self.rule.unit)
        return ((grid_distance(behind, ahead).astype(jnp.float64) + 0.5) * bins_per_step).astype(jnp.int32)

    def _while_any_near(self, state: Array, rows: Array) -> Array:
        def add_next(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            offset, counts, _ = carry
            return offset + 1, *self._add_neighbours(state, rows, offset, counts)

        start = (jnp.uint32(1), jnp.zeros(4 * self.bins, jnp.int64), jnp.bool_(True))
        return lax.while_loop(lambda carry: carry[2], add_next, start)[1]

    def _as_far_as_can_be_near(self, state: Array, rows: Array) -> Array:
        """A fixed trip count, which a GPU runs without the host. Pairs out of range cost it no atomic update."""
        close_packed = math.ceil(2 * self.bins * self.bin_width)

        def add_next(offset: Array, counts: Array) -> Array:
            return self._add_neighbours(state, rows, jnp.uint32(offset), counts)[0]

        zero = jnp.zeros(4 * self.bins, jnp.int64)
        return lax.fori_loop(1, min(self.rule.capacity, close_packed + 1), add_next, zero)

    def _add_neighbours(self, state: Array, rows: Array, offset: Array, counts: Array) -> tuple[Array, Array]:
        """Count the pairs that are `offset` particles apart, and say whether any was in range."""
        rule = self.rule
        ahead = rule.rotated(state, rows, offset)
        bins = self.bins_between(state, ahead)
        near = rule.in_use(rows) & (bins < self.bins) & (offset < rows)
        lanes = (2 * (state & 1) + (ahead & 1)).astype(jnp.int32)
        slots = jnp.where(near, lanes * self.bins + bins, counts.size)
        return counts.at[slots.ravel()].add(1, mode="drop", wrap_negative_indices=False), near.any()

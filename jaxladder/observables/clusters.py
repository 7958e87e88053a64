"""The distribution of cluster sizes.

Neighbours belong to one cluster if they are less than the longest step, 1, from touching. On the lattice, they touch.
"""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder import timescales
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import WORD_BITS, LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates


@dataclass(frozen=True)
class Clusters:
    """The vector: clusters of 1, 2, ... particles."""

    rule: LatticeRule | ContinuumRule
    size: int

    name: ClassVar[str] = "clusters"
    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.25

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"cluster_size": np.arange(1, self.size + 1)}

    @property
    def workspace(self) -> float:
        if isinstance(self.rule, LatticeRule):
            return self.rule.length * (60 * min(self.rule.pack, WORD_BITS) + 48 * self.rule.shape[-1])
        return 60 * self.rule.capacity * self.rule.pack

    def cost(self, point: Point) -> float:
        return 5000 + 10 * self.rule.shape[0] * self.rule.pack

    def memory(self, point: Point) -> float:
        return timescales.lane_memory(point)

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        if isinstance(rule, ContinuumRule):
            room = rule.room(state, rule.rotated(state, rows, jnp.uint32(1)))
            in_use = jnp.broadcast_to(rule.in_use(rows), state.shape)
            return self._counts(in_use.T, (in_use & (room >= 2 * rule.unit)).T)
        u, d = rule.windows(state)
        marked = rule.join((u[1] | d[1], rule.can_advance(u, d) | rule.can_advance(d, u)))
        zero = jnp.zeros(self.size, jnp.float64)
        return rule.sum_over_words(marked, lambda marks: self._counts(*(marks > 0)), zero)

    def _counts(self, present: Array, leading: Array) -> Array:
        """Both are by (ladder, place round the ring). A cluster's leading particle has room ahead."""
        rank = present.cumsum(axis=1, dtype=jnp.int32)
        led = lax.cummax(jnp.where(leading, rank, 0), axis=1)
        particles, last = rank[:, -1:], led[:, -1:]
        previous = jnp.pad(led[:, :-1], ((0, 0), (1, 0)))
        sizes = rank - jnp.where(previous > 0, previous, last - particles)
        unbroken = (last == 0) & (particles > 0)
        slots = jnp.hstack(
            [jnp.where(leading, sizes - 1, self.size), jnp.where(unbroken, particles - 1, self.size)]
        )
        return jnp.zeros(self.size, jnp.int64).at[slots.ravel()].add(1, mode="drop").astype(jnp.float64)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        # It is a ratio of means. To first order, a block's excess of clusters lowers it in proportion.
        with np.errstate(divide="ignore", invalid="ignore"):
            excess = means.sum(axis=-1, keepdims=True) / overall.sum() - 1
            return {"p_cluster": (("cluster_size",), (means - overall * excess) / overall.sum())}

"""The distribution of cluster sizes.

Neighbours belong to one cluster if they are less than the longest step, 1, from touching. On the lattice, they touch.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.moves import any_of
from jaxladder.observables.base import Estimates, Observable


@dataclass(frozen=True)
class Clusters(Observable):
    """The vector: clusters of 1, 2, ... particles."""

    particles: int

    needs_order = True

    @property
    def size(self) -> int:
        return self.particles

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"cluster_size": np.arange(1, self.size + 1)}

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
            return {"p_cluster": (means - overall * excess) / overall.sum()}

    def event_sizes(self, point: Point) -> np.ndarray:
        # Unusual clusters arise one at a time. In a sweep, the sizes go up to the greatest N of all.
        particles = point.size[1]
        can_occur = (np.arange(self.size) < particles) & (particles > 1)
        return can_occur.astype(float)


@dataclass(frozen=True)
class LatticeClusters(Clusters):
    rule: LatticeRule

    def measure(self, state: Array, rows: Array) -> Array:
        read = self.rule.reader(state)
        forward = [each for each in self.rule.table.transitions if each.displacement > 0]
        marked = self.rule.join((read(0, 0) | read(0, 1), any_of(each.allowed(read) for each in forward)))
        zero = jnp.zeros(self.size, jnp.float64)
        return self.rule.sum_over_words(marked, lambda marks: self._counts(*(marks > 0)), zero)


@dataclass(frozen=True)
class ContinuumClusters(Clusters):
    rule: ContinuumRule

    def measure(self, state: Array, rows: Array) -> Array:
        room = self.rule.room(state, self.rule.rotated(state, rows, jnp.uint32(1)))
        in_use = jnp.broadcast_to(self.rule.in_use(rows), state.shape)
        return self._counts(in_use.T, (in_use & (room >= 2 * self.rule.unit)).T)


BY_MODEL = {"lattice": LatticeClusters, "continuum": ContinuumClusters}

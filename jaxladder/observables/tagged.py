"""The mean and the variance of a tagged particle's displacement. Each particle serves as the tagged one in turn."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import WORD_BITS, LatticeRule
from jaxladder.engine.sums import order_free
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Lagged, Passage, variance
from jaxladder.observables.passages import sum_over_columns, unwrapped


@dataclass(frozen=True)
class Tagged(Lagged):
    """The vector: the sums over particles of the displacement and of its square."""

    rule: LatticeRule | ContinuumRule

    name: ClassVar[str] = "tagged"

    @property
    def entries(self) -> int:
        return 2

    @property
    def workspace(self) -> float:
        if isinstance(self.rule, LatticeRule):
            return self.rule.length * (100 * min(self.rule.pack, WORD_BITS) + 32 * self.rule.shape[-1])
        return 40 * self.rule.capacity * self.rule.pack

    def comparison_cost(self) -> float:
        per_entry = 25 if isinstance(self.rule, LatticeRule) else 3
        return 10_000 + self.rule.shape[0] * self.rule.pack * per_entry

    def compare(self, passage: Passage, rows: Array) -> Array:
        if isinstance(self.rule, LatticeRule):
            return sum_over_columns(self.rule, passage, _on_lattice, self.entries)
        then, now = unwrapped(self.rule, passage)
        return _moments(jnp.where(self.rule.in_use(rows), now - then, 0).astype(jnp.float64) / self.rule.unit)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        (first, second), (mean, _) = (self.by_entry(each) / point.size[1] for each in (means, overall))
        return {
            "displacement": (("lag",), first),
            "displacement_variance": (("lag",), variance(first, second, mean)),
        }


def _on_lattice(then: Array, now: Array, turns: Array) -> Array:
    """Particles keep their order, so each that passes the seam raises every rank by one."""
    ladder, column = (lax.broadcasted_iota(jnp.int32, then.shape, axis) for axis in (0, 1))
    ranks_then, ranks_now = (
        each.astype(jnp.int32).cumsum(axis=1, dtype=jnp.int32) - 1 for each in (then, now)
    )
    length, particles = then.shape[1], jnp.maximum(ranks_now[:, -1:] + 1, 1)
    by_rank = (
        jnp.zeros_like(column).at[ladder, jnp.where(now > 0, ranks_now, length)].set(column, mode="drop")
    )

    laps, shift = jnp.divmod(turns[:, None], particles.astype(jnp.int64))
    ranks = ranks_then + shift.astype(jnp.int32)
    lapped = (ranks >= particles).astype(jnp.int32)
    arrival = jnp.take_along_axis(by_rank, ranks - lapped * particles, 1, mode="clip") + lapped * length
    return _moments(then * ((arrival - column).astype(jnp.int64) + laps * length).astype(jnp.float64))


def _moments(displacements: Array) -> Array:
    return jnp.stack([displacements.sum(), order_free(displacements**2).sum()])

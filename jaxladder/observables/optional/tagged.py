"""The mean and the variance of a tagged particle's displacement. Each particle serves as the tagged one in turn."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.properties import FIXED_N, ORDER
from jaxladder.observables.base import Estimates, Lagged, TwoTimes
from jaxladder.observables.sums import order_free
from jaxladder.observables.tools import moments, rods
from jaxladder.observables.tools.two_times import sum_over_columns, unwrapped


@dataclass(frozen=True)
class Tagged(Lagged):
    """A particle's displacement. At one lag, the vector has its sum over the particles, and that of its square."""

    needs = (FIXED_N, ORDER)
    entries = 2

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        particles = point.particles or np.nan
        first, second = self.by_entry(means) / particles
        overall_first, _ = self.by_entry(overall) / particles
        return {
            "displacement": first,
            "displacement_variance": moments.variance(first, second, overall_first),
        }


@dataclass(frozen=True)
class LatticeTagged(Tagged):
    rule: LatticeRule

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        def of_ladders(then: Array, now: Array, passages: Array) -> Array:
            return _sums(_displacements(then, now, passages))

        return sum_over_columns(self.rule, times, of_ladders, self.entries)


@dataclass(frozen=True)
class ContinuumTagged(Tagged):
    rule: ContinuumRule

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        then, now = unwrapped(self.rule, times)
        steps = jnp.where(rods.in_use(self.rule, rows), now - then, 0)
        return _sums(steps.astype(jnp.float64) / self.rule.unit)


def _displacements(then: Array, now: Array, passages: Array) -> Array:
    """Return how far the particle that was in each row has moved, by (ladder, row). An empty row gets 0.

    A lattice's particles have no labels, but they keep their order. Give them the **ranks** 0 to N - 1 from row 0 on.
    Each particle that passes from the last row to the first raises all the others' ranks by one. So after w such
    passages, the particle that had the rank k has the rank (k + w) mod N, and has gone (k + w) div N times round.
    """
    length = then.shape[1]
    ladder = lax.broadcasted_iota(jnp.int32, then.shape, 0)
    row = lax.broadcasted_iota(jnp.int32, then.shape, 1)
    rank_then = then.astype(jnp.int32).cumsum(axis=1, dtype=jnp.int32) - 1
    rank_now = now.astype(jnp.int32).cumsum(axis=1, dtype=jnp.int32) - 1
    particles = jnp.maximum(rank_now[:, -1:] + 1, 1)
    row_of_rank = jnp.zeros_like(row).at[ladder, jnp.where(now > 0, rank_now, length)].set(row, mode="drop")

    # The division is done once for each ladder. What is left of w then adds at most one more lap.
    laps_of_all, rest = jnp.divmod(passages[:, None], particles.astype(jnp.int64))
    new_rank = rank_then + rest.astype(jnp.int32)
    extra_lap = (new_rank >= particles).astype(jnp.int32)
    new_row = jnp.take_along_axis(row_of_rank, new_rank - extra_lap * particles, 1, mode="clip")
    way = (new_row + extra_lap * length - row).astype(jnp.int64) + laps_of_all * length
    return then * way.astype(jnp.float64)


def _sums(displacements: Array) -> Array:
    return jnp.stack([displacements.sum(), order_free(displacements**2).sum()])


BY_SPACE = {"lattice": LatticeTagged, "continuum": ContinuumTagged}

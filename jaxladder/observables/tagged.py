"""The mean and the variance of a tagged particle's displacement. Each particle serves as the tagged one in turn."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Lagged, TwoTimes, variance
from jaxladder.observables.sums import order_free
from jaxladder.observables.two_times import sum_over_columns, unwrapped


@dataclass(frozen=True)
class Tagged(Lagged):
    """The vector: the sums over particles of the displacement and of its square."""

    needs_order = True
    entries = 2

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        (first, second), (mean, _) = (self.by_entry(each) / point.size[1] for each in (means, overall))
        return {"displacement": first, "displacement_variance": variance(first, second, mean)}


@dataclass(frozen=True)
class LatticeTagged(Tagged):
    rule: LatticeRule

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        return sum_over_columns(self.rule, times, _on_lattice, self.entries)


@dataclass(frozen=True)
class ContinuumTagged(Tagged):
    rule: ContinuumRule

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        then, now = unwrapped(self.rule, times)
        return _moments(jnp.where(self.rule.in_use(rows), now - then, 0).astype(jnp.float64) / self.rule.unit)


BY_MODEL = {"lattice": LatticeTagged, "continuum": ContinuumTagged}


def _on_lattice(then: Array, now: Array, passages: Array) -> Array:
    """Particles keep their order, so each that passes the seam raises every rank by one."""
    ladder, column = (lax.broadcasted_iota(jnp.int32, then.shape, axis) for axis in (0, 1))
    ranks_then, ranks_now = (
        each.astype(jnp.int32).cumsum(axis=1, dtype=jnp.int32) - 1 for each in (then, now)
    )
    length, particles = then.shape[1], jnp.maximum(ranks_now[:, -1:] + 1, 1)
    by_rank = (
        jnp.zeros_like(column).at[ladder, jnp.where(now > 0, ranks_now, length)].set(column, mode="drop")
    )

    laps, shift = jnp.divmod(passages[:, None], particles.astype(jnp.int64))
    ranks = ranks_then + shift.astype(jnp.int32)
    lapped = (ranks >= particles).astype(jnp.int32)
    arrival = jnp.take_along_axis(by_rank, ranks - lapped * particles, 1, mode="clip") + lapped * length
    return _moments(then * ((arrival - column).astype(jnp.int64) + laps * length).astype(jnp.float64))


def _moments(displacements: Array) -> Array:
    return jnp.stack([displacements.sum(), order_free(displacements**2).sum()])

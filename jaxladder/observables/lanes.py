"""R, the lane densities and the currents. A current is the rate times the displacement that is allowed."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.analysis import control
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.models import Point
from jaxladder.models.moves import Reader
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.currents import Currents, count
from jaxladder.results.lanes import by_lane, with_all_lanes


class _Balanced:
    """The vector begins with the particles in lane u, and ends with the **balance** of lane changes.

    That is the number of particles that are free to leave lane d, less those free to leave lane u. Its stationary mean
    is 0, and where most particles are free, it has nearly the same noise as the first entry.
    """

    def sharpened(self, sums: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
        # A control or a lone particle has R = 1/2 by symmetry, and is run to see that come out.
        if point.is_control or point.particles == 1 or not point.named_rates["beta"]:
            return sums
        means, sums = sums / np.maximum(snapshots, 1)[..., None], sums.copy()
        sums[..., 0] -= control.multiples(means[..., 0], means[..., -1], snapshots) * sums[..., -1]
        return sums

    def watched(self, means: np.ndarray) -> np.ndarray:
        return means[..., :-1]


@dataclass(frozen=True)
class LatticeLanes(_Balanced, Currents):
    @property
    def size(self) -> int:
        return super().size + 1

    def _counts(self, read: Reader) -> list[Array]:
        changes = (each for each in self.rule.table.transitions if each.gain(0))
        entering, leaving = (
            count(each.allowed(read)) for each in sorted(changes, key=lambda each: -each.gain(0))
        )
        return [*super()._counts(read), entering - leaving]


@dataclass(frozen=True)
class ContinuumLanes(_Balanced, Observable):
    """The vector: particles in lane u, the net allowed displacement in lanes u and d, and the balance."""

    rule: ContinuumRule

    monitored = True
    time_share = 0.1
    size = 4

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        currents = np.array(point.move_rates[1:]) * means[..., 1:3] / point.size[0]
        return by_lane(point, with_all_lanes(means[..., :1], point), currents)

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        ahead = rule.rotated(state, rows, jnp.uint32(1))
        room = rule.room(state, ahead) >> 1
        in_use = rule.in_use(rows)

        def total(values: Array, particles: Array, lane: int) -> Array:
            return jnp.where(in_use & (particles & 1 == lane), values, 0).sum()

        def net_shift(lane: int) -> Array:
            # The sum of all steps that fit in the room; the longest step has half weight.
            reach = rule.unit if rule.driven[lane] else rule.unit // 2
            usable = jnp.minimum(room, reach).astype(jnp.int64)
            steps = jnp.minimum(usable * (usable + 1), reach**2)
            net = total(steps, state, lane) - (0 if rule.driven[lane] else total(steps, ahead, lane))
            return net.astype(jnp.float64) / (2.0 * rule.unit**2)

        free = in_use & rule.can_change_lane(state, ahead, rule.rotated(state, rows, jnp.uint32(2)))
        balance = jnp.where(free, 2 * (ahead & 1).astype(jnp.int32) - 1, 0).sum(dtype=jnp.int32)
        in_u = total(jnp.int64(1), state, 0)
        return jnp.stack([in_u.astype(jnp.float64), net_shift(0), net_shift(1), balance.astype(jnp.float64)])


BY_MODEL = {"lattice": LatticeLanes, "continuum": ContinuumLanes}

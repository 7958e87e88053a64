"""R, the lane densities and the currents. A current is the rate times the displacement that is allowed."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.currents import Currents
from jaxladder.results.lanes import by_lane, with_all_lanes


@dataclass(frozen=True)
class LatticeLanes(Currents):
    """Checkpoints have the ladder's sums under this file's name."""


@dataclass(frozen=True)
class ContinuumLanes(Observable):
    """The vector: particles in lane u, and the net allowed displacement in lanes u and d."""

    rule: ContinuumRule

    monitored = True
    time_share = 0.1
    size = 3

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        currents = np.array(point.move_rates[1:]) * means[..., 1:] / point.size[0]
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

        return jnp.stack([total(jnp.int64(1), state, 0).astype(jnp.float64), net_shift(0), net_shift(1)])


BY_MODEL = {"lattice": LatticeLanes, "continuum": ContinuumLanes}

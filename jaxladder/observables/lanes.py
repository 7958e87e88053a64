"""R, the lane densities and the currents. A current is the rate times the displacement that is allowed."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.analysis import control
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.models import LadderPoint, Point
from jaxladder.models.moves import Reader
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.columns import sum_of_rows
from jaxladder.observables.currents import Currents, count
from jaxladder.results.lanes import with_all_lanes


class _Balanced(Observable):
    """The vector begins with the particles in lane u, and ends with the **balance** of lane changes.

    That is the number of particles that are free to leave lane d, less those free to leave lane u. Its stationary mean
    is 0, and where most particles are free, it has nearly the same noise as the first entry.
    """

    def sharpened(self, sums: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
        # A control has R = 1/2 by symmetry, and is run to see that come out.
        if point.uniform_measure_is_stationary or not point.named_rates["beta"]:
            return sums
        # The noise that would remain is that of the blocked particles in lane u, less those in lane d. If that was
        # seldom seen, its scatter is no error. With one or two particles it is always 0.
        blocked_excess = 2 * sums[..., 0] + sums[..., -1] - point.size[1] * snapshots
        if np.count_nonzero(blocked_excess) < control.LEAST_BLOCKS:
            return sums
        means, sums = sums / np.maximum(snapshots, 1)[..., None], sums.copy()
        sums[..., 0] -= control.multiples(means[..., 0], means[..., -1], snapshots) * sums[..., -1]
        return sums

    def watched(self, means: np.ndarray) -> np.ndarray:
        return means[..., :-1]

    def event_sizes(self, point: Point) -> np.ndarray:
        assert isinstance(point, LadderPoint)
        sizes = np.full(self.size, float(point.size[1]))
        too_crowded = point.exclusion == "full" and not point.can_change_lane
        if too_crowded or not point.beta:
            sizes[0] = 0
        return sizes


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
        return point.by_lane(with_all_lanes(means[..., :1], point), currents)

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule

        def terms(read: Reader) -> list[Array]:
            here, ahead, next_ahead = (read(x, 0) for x in range(3))
            room = (rule.room(here, ahead) >> 1).astype(jnp.int32)
            in_d, ahead_in_d = ((each & 1).astype(jnp.int32) for each in (here, ahead))

            def net_shift(lane: int) -> Array:
                # The sum of all steps that fit in the room; the longest step has half weight.
                reach = rule.unit if rule.driven[lane] else rule.unit // 2
                forward, back = (each if lane else 1 - each for each in (in_d, ahead_in_d))
                usable = jnp.minimum(room, reach) * (forward if rule.driven[lane] else forward - back)
                return usable.astype(jnp.int64) * jnp.minimum(room + 1, reach).astype(jnp.int64)

            balance = rule.can_change_lane(here, ahead, next_ahead).astype(jnp.int32) * (2 * ahead_in_d - 1)
            return [1 - in_d, net_shift(0), net_shift(1), balance]

        ring = rule.rotated(state, rows, jnp.uint32(0), rule.capacity + 2)
        totals = [each.sum(dtype=jnp.int64) for each in sum_of_rows(terms, rows, ring, ahead=2)]
        return jnp.stack(totals).astype(jnp.float64) * np.array(
            [1, 0.5 / rule.unit**2, 0.5 / rule.unit**2, 1]
        )


BY_MODEL = {"lattice": LatticeLanes, "continuum": ContinuumLanes}

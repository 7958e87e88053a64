"""R, the lane densities and the currents of the paper's two models.

On the lattice this is `Currents`, under the name that the ladder's checkpoints have for it.
"""

from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.general_continuum import GeneralContinuumRule, Limits
from jaxladder.engine.rule import Parameters, Rule
from jaxladder.models import LadderPoint, Point
from jaxladder.models.moves import Reader
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.currents import Currents
from jaxladder.observables.tools import balance, rods
from jaxladder.observables.tools.columns import sum_of_rows
from jaxladder.results.lanes import with_all_lanes


@dataclass(frozen=True)
class LatticeLanes(Currents):
    """The lattice ladder's lanes, of which it is known when they cannot exchange particles."""

    def event_sizes(self, point: Point) -> np.ndarray:
        return _event_sizes(self.size, point)


@dataclass(frozen=True)
class ContinuumLanes(Observable):
    """The continuum's lanes. A current is the rate of hops times the mean step that would be accepted.

    The vector has the particles in lane u, that mean step summed over lane u and over lane d, and the balance of lane
    u (tools/balance.py): the particles that are free to enter it, less those that are free to leave it.
    """

    rule: ContinuumRule

    monitored = True
    time_share = 0.1
    size = 4

    @classmethod
    def suited_to(cls, rule: Rule) -> type[Observable]:
        return GeneralContinuumLanes if isinstance(rule, GeneralContinuumRule) else cls

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        ring = rods.rotated(rule, state, rows, 0, rule.capacity + 2)
        by_ladder = sum_of_rows(self._terms, rows, ring, ahead=2)
        totals = jnp.stack([term.sum(dtype=jnp.int64) for term in by_ladder]).astype(jnp.float64)
        to_mean_step = 0.5 / rule.unit**2
        return totals * np.array([1, to_mean_step, to_mean_step, 1])

    def _terms(self, read: Reader) -> list[Array]:
        """Return what one particle, the gap ahead of it and the particle beyond that gap add to the vector."""
        rule = self.rule
        here = read(0, 0)
        ahead = read(1, 0)
        next_ahead = read(2, 0)
        room = (rods.doubled_room(rule, here, ahead) >> 1).astype(jnp.int32)
        in_d = (here & 1).astype(jnp.int32)
        ahead_in_d = (ahead & 1).astype(jnp.int32)

        def steps_into_gap(lane: int) -> Array:
            """Return twice the sum of all steps that fit the room, in which the longest step has half weight.

            The particle behind the gap steps forward into it. In an undriven lane, the one ahead steps back as well.
            """
            longest = rule.unit if rule.driven[lane] else rule.unit // 2
            forward = in_d if lane else 1 - in_d
            back = ahead_in_d if lane else 1 - ahead_in_d
            signed_reach = jnp.minimum(room, longest) * (forward if rule.driven[lane] else forward - back)
            return signed_reach.astype(jnp.int64) * jnp.minimum(room + 1, longest).astype(jnp.int64)

        is_free = rule.can_change_lane(here, ahead, next_ahead).astype(jnp.int32)
        into_u = is_free * (2 * ahead_in_d - 1)
        return [1 - in_d, steps_into_gap(0), steps_into_gap(1), into_u]

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        assert isinstance(point, LadderPoint)
        length, _ = point.size
        currents = np.array(point.hop_rates) * means[..., 1:3] / length
        return point.by_lane(with_all_lanes(means[..., :1], point), currents)

    def sharpened(self, sums: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
        sums = sums.copy()
        if point.lane_change_rate:
            sums[..., 0] = balance.sharpened(sums[..., 0], sums[..., -1], snapshots, point)
        return sums

    def watched(self, means: np.ndarray) -> np.ndarray:
        return means[..., :3]

    def event_sizes(self, point: Point) -> np.ndarray:
        return _event_sizes(self.size, point)


@dataclass(frozen=True)
class GeneralContinuumLanes(ContinuumLanes):
    """The lanes of a continuum with further parameters, whose steps are in the rule's limits.

    Its two lane changes can have different rates. So in place of the balance, the vector has both of its parts.
    """

    size = 5

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        rule = self.rule
        limits = Limits(*parameters.limits)
        ring = rods.rotated(rule, state, parameters.rows, 0, rule.capacity + 2)
        by_ladder = sum_of_rows(partial(self._terms_within, limits), parameters.rows, ring, ahead=2)
        totals = jnp.stack([term.sum(dtype=jnp.int64) for term in by_ladder]).astype(jnp.float64)
        to_mean_step = 0.5 / (rule.unit * jnp.maximum(limits.width, 1).astype(jnp.float64))
        return totals * jnp.array([1, to_mean_step, to_mean_step, 1, 1])

    def _terms_within(self, limits: Limits, read: Reader) -> list[Array]:
        """Return what one particle, the gap ahead of it and the particle beyond that gap add to the vector."""
        here = read(0, 0)
        ahead = read(1, 0)
        next_ahead = read(2, 0)
        room = (rods.doubled_room(self.rule, here, ahead, limits) >> 1).astype(jnp.int64)
        in_d = (here & 1).astype(jnp.int32)
        ahead_in_d = (ahead & 1).astype(jnp.int32)

        def steps_up_to(longest: Array) -> Array:
            """Return twice the sum of all steps that fit the room, in which the longest step has half weight."""
            longest = longest.astype(jnp.int64)
            return jnp.minimum(room, longest) * jnp.minimum(room + 1, longest)

        def steps_into_gap(back: Array, is_here: Array, is_ahead: Array) -> Array:
            """Return the steps of one lane: forward by the particle behind the gap, less back by the one ahead."""
            forward = is_here.astype(jnp.int64) * steps_up_to(limits.width - back)
            backward = is_ahead.astype(jnp.int64) * steps_up_to(back)
            return forward - backward

        steps_in_u = steps_into_gap(limits.back_in_u, 1 - in_d, 1 - ahead_in_d)
        steps_in_d = steps_into_gap(limits.back_in_d, in_d, ahead_in_d)
        is_free = self.rule.can_change_lane(here, ahead, next_ahead).astype(jnp.int32)
        return [1 - in_d, steps_in_u, steps_in_d, is_free * (1 - ahead_in_d), is_free * ahead_in_d]

    def sharpened(self, sums: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
        assert isinstance(point, LadderPoint)
        sums = sums.copy()
        if point.lane_change_rate:
            leave_u, leave_d = np.array(point.lane_change_rates) / point.lane_change_rate
            into_u = leave_d * sums[..., 4] - leave_u * sums[..., 3]
            sums[..., 0] = balance.sharpened(sums[..., 0], into_u, snapshots, point)
        return sums


def _event_sizes(size: int, point: Point) -> np.ndarray:
    """Return N for each entry of a vector, but 0 for its first, the particles in lane u, if those cannot change."""
    assert isinstance(point, LadderPoint)
    _, particles = point.size
    sizes = np.full(size, float(particles))
    too_crowded = point.is_single_file and not point.can_change_lane
    if too_crowded or not point.lane_change_rate:
        sizes[0] = 0
    return sizes


BY_SPACE = {"lattice": LatticeLanes, "continuum": ContinuumLanes}

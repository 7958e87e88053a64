"""The continuum's rule for a model with further parameters: unequal lane changes, `bias`, `step` or `contact`.

continuum.py describes the state and the two words of an attempt. Here the limits also hold the distances, so that one
program serves all values of `bias`, `step` and `contact`. A step is uniform on an interval of some **width**, which
begins a distance **back** behind the particle. All are in grid steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import WITHOUT_LANE, ContinuumRule
from jaxladder.engine.grid import doubled_distance
from jaxladder.engine.rule import Parameters, Planes, word_ranges
from jaxladder.engine.step_values import RESIDUE
from jaxladder.engine.stream import below
from jaxladder.models import Point
from jaxladder.models.continuum import ContinuumPoint
from jaxladder.models.further import SHAPE_RANGES
from jaxladder.support.checks import refusal

_LEAST_WIDTH = 200
"""In grid steps. Rounding a width to an even number of them then changes it by at most 0.5%."""
_LEAST_SHAPES, _GREATEST_SHAPES = zip(*SHAPE_RANGES.values(), strict=True)


class Limits(NamedTuple):
    """The limits by name. The first four are ranges of a word, and the others are in grid steps."""

    leave_u: Any
    leave_d: Any
    hop_in_u: Any
    hop_in_d: Any
    width: Any
    back_in_u: Any
    back_in_d: Any
    contact: Any


@dataclass(frozen=True)
class GeneralContinuumRule(ContinuumRule):
    """The dynamics of the continuum ladder, for any values of its further parameters."""

    limits = len(Limits._fields)

    @classmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool, staggered: bool) -> Self:
        rule = super().of(points, pack, anchored, staggered)
        least_step = _LEAST_WIDTH / rule.unit
        for point in points:
            assert isinstance(point, ContinuumPoint)
            if point.step < least_step:
                advice = f"positions on length={rule.length:g} cannot resolve it; use at least {1.01 * least_step:.3g}"
                raise refusal("step", point.step, advice)
        return rule

    # The rates, in the order of `ContinuumPoint.rule_rates`.

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        leave_u, leave_d, hop_in_u, hop_in_d = rates[:4]
        return rows * (xp.maximum(leave_u, leave_d) + xp.maximum(hop_in_u, hop_in_d))

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        attempts_per_particle = self.attempt_rate(rows, rates, xp) / rows
        ranges = word_ranges(rates[:4], attempts_per_particle, xp)
        return Parameters(xp.uint32(rows), xp.concatenate([ranges, self._distances(rates, xp)]))

    def limits_at_rest(self, rates: Any) -> np.ndarray:
        return np.append(np.zeros(4, np.uint32), self._distances(rates, np))

    def _distances(self, rates: Any, xp: Any) -> Any:
        """Return those of the limits that are in grid steps."""
        # Traced values may lie a little outside their ranges by rounding.
        bias, step, contact = map(xp.clip, rates[4:7], _LEAST_SHAPES, _GREATEST_SHAPES)
        # An even width leaves an undriven lane without any drift.
        half_width = xp.round(step * self.unit / 2)
        back_if_driven = xp.round(half_width * (1 - bias))
        backs = [back_if_driven if is_driven else half_width for is_driven in self.driven]
        contact_steps = xp.floor(contact * self.unit)  # As in `Grid.steps_within`.
        return xp.stack([2 * half_width, *backs, contact_steps]).astype(np.uint32)

    def contact_steps(self, limits: Any) -> Any:
        return Limits(*limits).contact

    def permits(self, state: Array, rates: Array) -> Array:
        shapes = rates[4:]
        is_above_least = shapes >= jnp.array(_LEAST_SHAPES) - RESIDUE
        is_below_greatest = shapes <= jnp.array(_GREATEST_SHAPES) + RESIDUE
        next_ahead = jnp.concatenate([state[1:], state[:1] + np.uint32(2 * self.ring)])
        # Rounding to float32 can raise the same contact by one grid step.
        contact = self._distances(rates, jnp)[-1] - 1
        return (is_above_least & is_below_greatest).all() & self._are_apart(state, next_ahead, contact).all()

    # An attempt.

    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        (behind,), (here,), (ahead,) = window
        kind, size = words
        limit = Limits(*limits)
        in_d = here & 1 == 1

        # Both ends of the interval have half weight, as in `ContinuumRule._forward_step`.
        from_start_of_interval = (below(size, 2 * limit.width) + 1) & WITHOUT_LANE
        step = from_start_of_interval - 2 * jnp.where(in_d, limit.back_in_d, limit.back_in_u)

        hops = kind < jnp.where(in_d, limit.hop_in_d, limit.hop_in_u)
        changes_lane = kind > ~jnp.where(in_d, limit.leave_d, limit.leave_u)
        after_hop = jnp.where(hops, here + step, here)
        moved = jnp.where(changes_lane, here ^ 1, after_hop)

        fits = self._are_apart(behind, moved, limit.contact) & self._are_apart(moved, ahead, limit.contact)
        return [(jnp.where(fits, moved, here),)]

    def _are_apart(self, behind: Array, ahead: Array, contact: Array) -> Array:
        """Return whether two neighbours keep their least distance."""
        least_distance = jnp.where((behind ^ ahead) & 1 == 1, contact, np.uint32(self.unit))
        # A step can end past either neighbour, so both sides are raised to stay positive.
        return doubled_distance(behind, ahead) + self.unit >= 2 * least_distance + self.unit

    @property
    def shortcuts(self) -> Sequence[Callable[..., list[Planes]]]:
        return ()

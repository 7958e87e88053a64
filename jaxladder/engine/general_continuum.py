"""The continuum's rule for a model with further parameters: unequal lane changes, `bias`, `step` or `contact`.

continuum.py describes the state and the two words of an attempt. Here the limits also say where the steps lie, so that
one program serves all values of `bias` and `step`. A step is uniform on an interval of some **width**, which begins a
distance **back** behind the particle. Both are in grid steps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import WITHOUT_LANE, ContinuumRule
from jaxladder.engine.rule import Parameters, Planes, word_ranges
from jaxladder.engine.stream import below
from jaxladder.models import Point
from jaxladder.models.continuum import ContinuumPoint
from jaxladder.support.checks import refusal

_LEAST_WIDTH = 200
"""In grid steps. Rounding a width to an even number of them then changes it by at most 0.5%."""


class Limits(NamedTuple):
    """The limits by name. The first four are ranges of a word, and the others are in grid steps."""

    leave_u: Any
    leave_d: Any
    hop_in_u: Any
    hop_in_d: Any
    width: Any
    back_in_u: Any
    back_in_d: Any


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

    # The rates, in the order of `ContinuumPoint.rate_keys`.

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        leave_u, leave_d, hop_in_u, hop_in_d = rates[:4]
        return rows * (xp.maximum(leave_u, leave_d) + xp.maximum(hop_in_u, hop_in_d))

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        attempts_per_particle = self.attempt_rate(rows, rates, xp) / rows
        ranges = word_ranges(rates[:4], attempts_per_particle, xp)

        # Traced values may lie a little outside their ranges by rounding.
        step, backward_share = xp.clip(xp.asarray(rates[4:6]), 0, 1)
        # An even width leaves an undriven lane without any drift.
        half_width = xp.round(step * self.unit / 2)
        width = 2 * half_width
        back_if_driven = xp.round(width * backward_share)
        backs = [back_if_driven if is_driven else half_width for is_driven in self.driven]
        intervals = xp.stack([width, *backs]).astype(np.uint32)
        return Parameters(xp.uint32(rows), xp.concatenate([ranges, intervals]))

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

        # A step can end past either neighbour, so both distances are raised to stay positive.
        fits_ahead = self._spacing(moved, ahead) + self.unit >= 3 * self.unit
        fits_behind = self._spacing(behind, moved) + self.unit >= 3 * self.unit
        return [(jnp.where(fits_behind & fits_ahead, moved, here),)]

    @property
    def shortcuts(self) -> Sequence[Callable[..., list[Planes]]]:
        return ()

"""The path of a single ladder whose rates follow a protocol. `engine/paths.py` explains a path at constant rates.

Each stretch of the protocol has ticks of its own, the last of which is cut short by the switch. The ladder goes on
from what a frame at that moment would show. So here too, the path does not depend on when it is looked at.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine import paths, sequence
from jaxladder.engine.core import Packs
from jaxladder.engine.poisson import poisson
from jaxladder.engine.rule import Parameters, Rule
from jaxladder.models import Point
from jaxladder.models.protocol import Protocol
from jaxladder.run.planning import timeline
from jaxladder.support.xla import as_one_kernel


class Leg(NamedTuple):
    """A part of the way to a frame, within one stretch. The program takes many at once, with arrays as fields."""

    frame: Any
    piece: Any
    ticks: Any
    """The number of whole ticks to make."""
    fraction: Any
    """How far to look into the next tick."""
    ends_stretch: Any
    """Whether the ladder goes on from what is seen there."""


EMPTY_LEG = Leg(frame=0, piece=0, ticks=0, fraction=0.0, ends_stretch=False)


class Route:
    """One point's way through a burn-in at its own rates, and then through a protocol that begins at t = 0.

    The burn-in counts as one more piece, after those of the protocol.
    """

    def __init__(self, rule: Rule, point: Point, protocol: Protocol, burn_in: float) -> None:
        self._protocol = protocol
        self._burn_in = burn_in
        own_limits = rule.parameters(point.rows, point.rule_rates).limits
        own_rate = rule.attempt_rate(point.rows, point.rule_rates)
        rates = np.append(timeline.attempt_rates(rule, point, protocol), own_rate)
        self._ticks_per_time = (rates / paths.attempts_per_tick(rule)).tolist()
        self.limits = np.vstack([timeline.limits_by_piece(rule, point, protocol), own_limits])
        """The rule's limits, by piece."""

    def legs(self, times: Sequence[float], most_ticks: int) -> Iterator[Leg]:
        """Cut the way to each frame into legs of at most `most_ticks`. A frame keeps the state of its last leg."""
        protocol = self._protocol
        ticks_done = 0  # Of the current stretch.

        def onward(frame: int, piece: int, elapsed: float, ends_stretch: bool) -> Iterator[Leg]:
            """Yield the legs up to the moment at which the current stretch has lasted so long."""
            nonlocal ticks_done
            in_ticks = elapsed * self._ticks_per_time[piece]
            whole_ticks = math.floor(in_ticks)
            while whole_ticks - ticks_done > most_ticks:
                yield Leg(frame, piece, most_ticks, 0.0, False)
                ticks_done += most_ticks
            yield Leg(frame, piece, whole_ticks - ticks_done, in_ticks - whole_ticks, ends_stretch)
            ticks_done = 0 if ends_stretch else whole_ticks

        yield from onward(0, protocol.pieces, self._burn_in, ends_stretch=True)
        durations = protocol.durations.tolist()
        stretches_done = 0
        for frame, time in enumerate(times):
            switches = protocol.switches_until(time)
            for stretch in range(stretches_done, switches):
                piece = stretch % protocol.pieces
                yield from onward(frame, piece, durations[piece], ends_stretch=True)
            stretches_done = switches
            _, piece, elapsed = protocol.moment(time)
            yield from onward(frame, piece, elapsed, ends_stretch=False)


def follow(rule: Rule, ladder: Packs, rows: Array, limits: Array, legs: Leg) -> tuple[Packs, Array]:
    """Take one ladder through some legs, each with its own `limits`. Return it, and the state seen after each leg."""
    mean = jnp.float64(paths.attempts_per_tick(rule))

    def at_end_of_leg(ladder: Packs, seen: Array, is_cut_short: Array) -> Packs:
        # A tick that is cut short has used some of its random numbers, so the next stretch begins after them all.
        attempts, stream = poisson(ladder.stream, jnp.where(is_cut_short, mean, 0.0))
        state = jnp.where(is_cut_short, seen, ladder.state)
        return Packs(state, sequence.after_attempts(rule, stream, attempts))

    def through_leg(ladder: Packs, limits_and_leg: tuple[Array, Leg]) -> tuple[Packs, Array]:
        limits, leg = limits_and_leg
        parameters = Parameters(rows, limits)
        ladder, (seen,) = paths.follow(rule, ladder, parameters, leg.ticks[None], leg.fraction[None])
        is_cut_short = leg.ends_stretch & (leg.fraction > 0)
        return as_one_kernel(at_end_of_leg, ladder, seen, is_cut_short), seen

    return lax.scan(through_leg, ladder, (limits, legs))


def as_arrays(legs: Sequence[Leg]) -> Leg:
    """Return the legs as `follow` takes them."""
    return Leg(*map(np.array, zip(*legs, strict=True)))

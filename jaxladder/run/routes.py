"""A single ladder's way to its frames, cut into legs. `engine/paths.py` explains its path at constant rates.

Each stretch of a protocol has ticks of its own, the last of which is cut short by the switch. The ladder goes on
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

    The point's own rates count as one more piece, after those of the protocol. Without a protocol they are the only
    piece, and the whole way is one stretch.
    """

    def __init__(self, rule: Rule, point: Point, protocol: Protocol | None, burn_in: float) -> None:
        self._protocol = protocol
        self._burn_in = burn_in
        rates = np.array([rule.attempt_rate(point.rows, point.rule_rates)])
        self._limits = rule.parameters(point.rows, point.rule_rates).limits[None]
        if protocol:
            rates = np.append(timeline.attempt_rates(rule, point, protocol), rates)
            self._limits = np.vstack([timeline.limits_by_piece(rule, point, protocol), self._limits])
        self._ticks_per_time = (rates / paths.attempts_per_tick(rule)).tolist()

    def limits_of(self, legs: Leg) -> np.ndarray:
        """Return the rule's limits for each of some legs, or just once if all legs have the same."""
        return self._limits[legs.piece] if self._protocol else self._limits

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

        if protocol is None:
            for frame, time in enumerate(times):
                yield from onward(frame, 0, self._burn_in + time, ends_stretch=False)
            return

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
    """Take one ladder through some legs, with their `Route.limits_of`. Return it, and the state seen after each leg."""
    mean = jnp.float64(paths.attempts_per_tick(rule))

    def after_switch(ladder: Packs, seen: Array) -> Packs:
        # A tick that is cut short has used some of its random numbers, so the next stretch begins after them all.
        attempts, stream = poisson(ladder.stream, mean)
        return Packs(seen, sequence.after_attempts(rule, stream, attempts))

    def through_leg(
        ladder: Packs, row_of_limits: Array, ticks: Array, fraction: Array, is_cut_short: Array
    ) -> tuple[Packs, Array]:
        ladder, seen = paths.follow(rule, ladder, Parameters(rows, limits[row_of_limits]), ticks, fraction)
        return lax.cond(is_cut_short, after_switch, lambda ladder, _: ladder, ladder, seen), seen

    rows_of_limits = jnp.arange(len(legs.piece)) % len(limits)
    are_cut_short = legs.ends_stretch & (legs.fraction > 0)
    by_leg = rows_of_limits, legs.ticks, legs.fraction, are_cut_short
    return lax.scan(lambda ladder, leg: as_one_kernel(through_leg, ladder, *leg), ladder, by_leg)


def as_arrays(legs: Sequence[Leg]) -> Leg:
    """Return the legs as `follow` takes them."""
    return Leg(*map(np.array, zip(*legs, strict=True)))

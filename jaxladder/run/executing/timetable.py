"""Where a pack stops within one call of the compiled program, and what is due at each stop.

A call takes a pack through a `TickRange`, which is some consecutive ticks of a phase. A **stop** is a moment at which
the attempts halt, so that the program can look at the ladders, which are the pack's copies of the system. The program
in `program.py` is in essence this loop:

    stop = timetable.first_stop()
    while stop.ticks_done < tick_range.ticks:
        make timetable.attempts_after(stop) attempts
        stop = timetable.stop_after(stop)
        if stop.at_lag, in a run with lags:
            note how the ladders compare with those at the time origin
        for each observable k with stop.due[k]:
            add a snapshot to the time block timetable.block(stop, k)

A timetable only counts, and never sees a ladder. There are four, each explained at its class:

    PlainTimetable        `simulate` without lags    stops at the end of each tick
    LaggedTimetable       `simulate` with lags       stops there, and at each lag after a time origin
    RelaxationTimetable   `relax`                    stops there, and at each of the user's times
    ProtocolTimetable     `relax` with a protocol    stops at each switch too; it is in `protocol_timetable.py`

Two things shape the code. It is traced by JAX, so all numbers are arrays, and `jnp.where` stands for `if`. And the
packs of a batch go round the loop together until the last is done. So a pack that is past its last tick must get no
attempts and no snapshots, however often it is asked.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.run.planning.phases import TickRange
from jaxladder.run.planning.spec import ProgramSpec


class Stop(NamedTuple):
    """How far a pack has got in its range of ticks, and what is due there. A plain run has only the first three."""

    ticks_done: Array
    """The number of whole ticks since the start of the range."""
    due: Array
    """For each observable, whether it takes a snapshot here."""
    remainders: Array
    """For each observable, the counter that says when its next snapshot is due. See `Timetable._end_of_tick`."""
    lags_done: Any = None
    """The number of lags reached since the time origin, this stop included. In a relaxation, the number of times."""
    fraction: Any = None
    """The fraction of the current tick that is done. It is 0 if this stop is the end of a tick."""
    at_lag: Any = None
    """Whether this stop is for a lag, or a relaxation's time. If not, it is the end of a tick, or a switch."""
    mileage: Any = None
    """With a protocol, how far the pack has got since the start. It takes the place of `fraction`."""
    limits: Any = None
    """With a protocol, the rule's limits at the latest of the times, for the snapshots there."""


@dataclass(frozen=True)
class Timetable(ABC):
    """The stops of one pack in one call."""

    spec: ProgramSpec
    tick_range: TickRange

    def first_stop(self) -> Stop:
        """Return where the pack stands as the call begins. Nothing is due, since the previous call has seen to that."""
        remainders = self.tick_range.remainders
        return Stop(ticks_done=jnp.int64(0), due=jnp.zeros(remainders.shape, bool), remainders=remainders)

    @abstractmethod
    def attempts_after(self, stop: Stop) -> Array:
        """Return the number of attempts from this stop to the next. With lags or times, it is their mean number."""

    @abstractmethod
    def stop_after(self, stop: Stop) -> Stop:
        """Return the next stop."""

    def block(self, stop: Stop, observable: int) -> Array:
        """Return the time block for a snapshot at this stop, which is the block of the tick that has just ended.

        A phase of T ticks has B blocks, and its tick k, counted from 0, belongs to block floor(k B / T).
        """
        tick_in_phase = self.tick_range.first + stop.ticks_done - 1
        return tick_in_phase * self.spec.blocks[observable] // self.tick_range.phase_ticks

    def has_ticks_left(self, stop: Stop) -> Array:
        return stop.ticks_done < self.tick_range.ticks

    def _end_of_tick(self, stop: Stop) -> tuple[Array, Array]:
        """Return `due` and `remainders` for the end of the tick that is under way after this stop.

        A phase of T ticks spreads an observable's S <= T snapshots evenly: one is due after tick k of the phase if
        floor(k S / T) has just risen. The product k S can pass 64 bits, so only the remainder of that division is
        kept. Each tick adds S to it. If it then reaches T, the quotient has risen, and T is taken off again.

        With S = 3 snapshots in T = 8 ticks:

            k                0   1   2   3   4   5   6   7   8
            floor(k S / T)   0   0   0   1   1   1   2   2   3
            remainder        0   3   6   1   4   7   2   5   0
            due                          x           x       x
        """
        phase_ticks = self.tick_range.phase_ticks
        remainders = stop.remainders + self.tick_range.phase_samples
        due = (remainders >= phase_ticks) & self.has_ticks_left(stop)
        return due, remainders - due.astype(remainders.dtype) * phase_ticks


class PlainTimetable(Timetable):
    """The stops of a run without lags. They are the ends of its ticks, which all have the same number of attempts."""

    def attempts_after(self, stop: Stop) -> Array:
        return jnp.where(self.has_ticks_left(stop), self.tick_range.attempts, 0)

    def stop_after(self, stop: Stop) -> Stop:
        ticks_done = stop.ticks_done + 1
        due, remainders = self._end_of_tick(stop)
        return Stop(ticks_done, due, remainders)


class _TimedTimetable(Timetable):
    """A timetable that also stops within ticks, at given times. Its numbers of attempts are means of Poisson numbers.

    A time that falls just on the end of a tick gets a stop of its own, with `fraction` = 1. The stop for the end of the
    tick then follows after no attempts.
    """

    def attempts_after(self, stop: Stop) -> Array:
        next_fraction, _ = self._look_ahead(stop)
        part_of_tick = next_fraction - stop.fraction
        return jnp.where(self.has_ticks_left(stop), part_of_tick * self.tick_range.attempts, 0.0)

    @abstractmethod
    def _look_ahead(self, stop: Stop) -> tuple[Array, Array]:
        """Return how far into the current tick the next stop lies, as a fraction, and whether that is `at_lag`."""


class LaggedTimetable(_TimedTimetable):
    """The stops of a run with lags.

    A lagged observable compares the ladders at a **time origin** with the same ladders at each lag after it. Origins
    lie at the ends of ticks, equally many ticks apart, and at least the longest lag. The pack stops at each lag, where
    the program notes the comparison. At the next origin, the notes of all lags are added to the sums as one snapshot.
    So a lag can have any length, and the other observables keep their even ticks.

    With the lags 0, 4 and 25, ticks that last 10, and an origin every 3 ticks, the stops are:

        time         0     4     10    20    25    30    30    34   ...
        stop for     lag   lag   tick  tick  lag   tick  lag   lag
        ticks_done   0     0     1     2     2     3     3     3
        fraction     0     0.4   0     0     0.5   0     0     0.4
        lags_done    1     2     2     2     3     0     1     2
        due                                        x

    The stop for lag 0 is where the program keeps a copy of the ladders, to compare the later lags with.
    """

    def first_stop(self) -> Stop:
        stop = super().first_stop()
        # A call may begin between two origins, when earlier calls have dealt with the lags up to here. Just at an
        # origin none is done yet, not even lag 0.
        all_lags = jnp.arange(len(self.spec.lags))
        lags_up_to_here = (self._ticks_until(all_lags, stop) <= 0).sum()
        lags_done = jnp.where(self._ticks_since_origin(stop) > 0, lags_up_to_here, 0)
        fraction = jnp.zeros(lags_done.shape, np.float64)
        at_lag = jnp.zeros(lags_done.shape, bool)
        return stop._replace(lags_done=lags_done, fraction=fraction, at_lag=at_lag)

    def stop_after(self, stop: Stop) -> Stop:
        next_fraction, at_lag = self._look_ahead(stop)
        due_at_end, remainders_at_end = self._end_of_tick(stop)
        ends_tick = ~at_lag & self.has_ticks_left(stop)

        due = due_at_end & ends_tick
        ticks_done = stop.ticks_done + ends_tick.astype(np.int64)
        remainders = jnp.where(ends_tick, remainders_at_end, stop.remainders)
        is_new_origin = due[self._first_lagged]
        lags_done = jnp.where(is_new_origin, 0, stop.lags_done + at_lag.astype(np.int64))
        fraction = jnp.where(at_lag, next_fraction, 0.0)
        return Stop(ticks_done, due, remainders, lags_done, fraction, at_lag)

    def _look_ahead(self, stop: Stop) -> tuple[Array, Array]:
        lag_count = len(self.spec.lags)
        # The lags are in rising order. The index must be valid even if none is left.
        next_lag = jnp.minimum(stop.lags_done, lag_count - 1)
        ticks_until_lag = self._ticks_until(next_lag, stop)
        # A burn-in has no snapshots of lagged observables, and does not stop for them.
        phase_has_origins = self.tick_range.phase_samples[self._first_lagged] > 0
        has_lags_left = phase_has_origins & self.has_ticks_left(stop) & (stop.lags_done < lag_count)
        at_lag = has_lags_left & (ticks_until_lag <= 1)
        return jnp.where(at_lag, ticks_until_lag, 1.0), at_lag

    def _ticks_until(self, lag_index: Array, stop: Stop) -> Array:
        """Return how far that lag lies after the start of the current tick, in ticks."""
        lag_in_ticks = jnp.asarray(self.spec.lags)[lag_index] / self.tick_range.tick_time
        # Rounding must not push the longest lag past the next origin.
        ticks_per_origin = self.tick_range.phase_ticks // self._origin_count()
        lag_in_ticks = jnp.minimum(lag_in_ticks, ticks_per_origin.astype(np.float64))
        return lag_in_ticks - self._ticks_since_origin(stop).astype(np.float64)

    def _ticks_since_origin(self, stop: Stop) -> Array:
        """Return the whole ticks since the last origin.

        A lagged observable has one snapshot per origin, and their number S divides the phase's ticks. So its remainder
        is 0 at each origin, and has grown by S with each tick since.
        """
        return stop.remainders[self._first_lagged] // self._origin_count()

    def _origin_count(self) -> Array:
        """Return the number of time origins in the phase, but at least 1, so that one can divide by it."""
        return jnp.maximum(self.tick_range.phase_samples[self._first_lagged], 1)

    @property
    def _first_lagged(self) -> int:
        """The place of the first lagged observable. They all share their time origins, so it speaks for the rest."""
        return min(self.spec.lagged)


class RelaxationTimetable(_TimedTimetable):
    """The stops of a relaxation, whose times are like lags after a single origin, the start.

    At each time, every observable takes a snapshot, into the time block of that time. The ends of ticks have no
    snapshots, and serve only to let the run pause. With the times 0, 4 and 20, and two ticks that last 10:

        time         0     4     10    20    20
        stop for     time  time  tick  time  tick
        lags_done    1     2     2     3     3
        block        0     1           2
    """

    def first_stop(self) -> Stop:
        stop = super().first_stop()
        # Earlier calls have dealt with the times up to here. Before the first tick none is done, not even time 0.
        ticks_before = self.tick_range.first
        all_times = jnp.arange(len(self.spec.times))
        times_up_to_here = (self._ticks_from_start(all_times) <= ticks_before.astype(np.float64)).sum()
        fraction = jnp.zeros(times_up_to_here.shape, np.float64)
        at_time = jnp.zeros(times_up_to_here.shape, bool)
        times_done = jnp.where(ticks_before > 0, times_up_to_here, 0)
        return stop._replace(lags_done=times_done, fraction=fraction, at_lag=at_time)

    def stop_after(self, stop: Stop) -> Stop:
        next_fraction, at_time = self._look_ahead(stop)
        ends_tick = ~at_time & self.has_ticks_left(stop)

        ticks_done = stop.ticks_done + ends_tick.astype(np.int64)
        times_done = stop.lags_done + at_time.astype(np.int64)
        due = jnp.broadcast_to(at_time, stop.due.shape)
        fraction = jnp.where(at_time, next_fraction, 0.0)
        return Stop(ticks_done, due, stop.remainders, times_done, fraction, at_time)

    def block(self, stop: Stop, observable: int) -> Array:
        return jnp.maximum(stop.lags_done - 1, 0)

    def _look_ahead(self, stop: Stop) -> tuple[Array, Array]:
        time_count = len(self.spec.times)
        start_of_tick = (self.tick_range.first + stop.ticks_done).astype(np.float64)
        next_time = self._ticks_from_start(jnp.minimum(stop.lags_done, time_count - 1))
        has_times_left = self.has_ticks_left(stop) & (stop.lags_done < time_count)
        at_time = has_times_left & (next_time <= start_of_tick + 1)
        return jnp.where(at_time, jnp.clip(next_time - start_of_tick, 0.0, 1.0), 1.0), at_time

    def _ticks_from_start(self, time_index: Array) -> Array:
        """Return that time in ticks. The spec has it as a fraction of the phase."""
        fraction_of_phase = jnp.asarray(np.array(self.spec.times))[time_index]
        return fraction_of_phase * self.tick_range.phase_ticks.astype(np.float64)


def timetable_for(spec: ProgramSpec, row: Array) -> Timetable:
    """Return the timetable of one pack, whose range of ticks is given as a row of `TickRange.as_row`."""
    tick_range = TickRange.of_row(row, spec.timed)
    if spec.lags:
        return LaggedTimetable(spec, tick_range)
    if spec.times:
        return RelaxationTimetable(spec, tick_range)
    return PlainTimetable(spec, tick_range)

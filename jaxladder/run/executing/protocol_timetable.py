"""The stops of a relaxation whose rates follow a protocol. `planning/timeline.py` explains the mileage."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.rule import Parameters
from jaxladder.run.executing.timetable import Stop, Timetable
from jaxladder.run.planning.timeline import Timeline, tick_length


class _Ahead(NamedTuple):
    """The next stop. One that is neither for a time nor the end of a tick is a switch."""

    mileage: Array
    at_time: Array
    ends_tick: Array


@dataclass(frozen=True)
class ProtocolTimetable(Timetable):
    """The stops of a relaxation, with one more at each switch.

    No run of attempts crosses a switch, and `program.py` draws a Poisson number for each. So time is exactly
    continuous. The piece follows from the mileage alone, and so a call can begin at any tick.

    As in any relaxation, a stop's `lags_done` and `at_lag` are about the user's times. A piece's **limits** are its
    rates in the form that the rule takes: the ranges of random words that pick each move.
    """

    timeline: Timeline

    def first_stop(self) -> Stop:
        ticks_before = self.tick_range.first
        mileage = self._mileage_after(ticks_before)
        # Earlier calls have dealt with the times up to here. Before the first tick none is done, not even time 0.
        times_up_to_here = (self.timeline.mileages.times <= mileage).sum()
        times_done = jnp.where(ticks_before > 0, times_up_to_here, 0)
        at_time = jnp.zeros(times_done.shape, bool)
        limits = self._limits_at_time(times_done)
        return (
            super()
            .first_stop()
            ._replace(lags_done=times_done, at_lag=at_time, mileage=mileage, limits=limits)
        )

    def attempts_after(self, stop: Stop) -> Array:
        way = self._look_ahead(stop).mileage - stop.mileage
        return way.astype(np.float64) * self.timeline.mileages.attempts_per_unit

    def stop_after(self, stop: Stop) -> Stop:
        ahead = self._look_ahead(stop)
        times_done = stop.lags_done + ahead.at_time.astype(np.int64)
        return stop._replace(
            ticks_done=stop.ticks_done + ahead.ends_tick.astype(np.int64),
            due=jnp.broadcast_to(ahead.at_time, stop.due.shape),
            lags_done=times_done,
            at_lag=ahead.at_time,
            mileage=ahead.mileage,
            limits=self._limits_at_time(times_done),
        )

    def block(self, stop: Stop, observable: int) -> Array:
        return jnp.maximum(stop.lags_done - 1, 0)

    def parameters_after(self, stop: Stop) -> Parameters:
        """Return the parameters for the attempts from this stop to the next."""
        piece, _ = self._stretch_after(stop)
        return Parameters(self.timeline.rows, _entry(self.timeline.limits, piece))

    def parameters_at(self, stop: Stop) -> Parameters:
        """Return the parameters for a snapshot at this stop."""
        return Parameters(self.timeline.rows, stop.limits)

    def _limits_at_time(self, times_done: Array) -> Array:
        """Return the limits at the latest of so many times. Its piece may be one that has no mileage.

        A CPU runs this within `as_one_kernel` (support/xla.py), where XLA aborts if an input affects no output.
        Putting the limits into the stop makes them an output, even if no snapshot uses them. With a single piece,
        `piece_at_time` could affect nothing, and so it is not read.
        """
        if self.spec.pieces == 1:
            return self.timeline.limits[0]
        piece = _entry(self.timeline.mileages.piece_at_time, jnp.maximum(times_done - 1, 0))
        return _entry(self.timeline.limits, piece)

    def _look_ahead(self, stop: Stop) -> _Ahead:
        """Return the next stop. Of several at one mileage, the times come first."""
        times = self.timeline.mileages.times
        next_time = _entry(times, stop.lags_done)
        _, next_switch = self._stretch_after(stop)
        end_of_tick = self._mileage_after(self.tick_range.first + stop.ticks_done + 1)
        next_other = jnp.minimum(next_switch, end_of_tick)

        is_running = self.has_ticks_left(stop)
        at_time = is_running & (stop.lags_done < len(times)) & (next_time <= next_other)
        ends_tick = is_running & ~at_time & (end_of_tick <= next_switch)
        mileage = jnp.where(at_time, next_time, next_other)
        return _Ahead(jnp.where(is_running, mileage, stop.mileage), at_time, ends_tick)

    def _stretch_after(self, stop: Stop) -> tuple[Array, Array]:
        """Return the piece in which the way goes on from this stop, and the mileage at which that stretch ends."""
        ends = self.timeline.mileages.piece_ends
        # If nothing ever moves, all mileages are 0, and the piece found is past the last. No attempt then uses it, and
        # the run still ends, since times and the ends of ticks come before a switch at the same mileage.
        cycle_length = jnp.maximum(ends[-1], 1)
        within_cycle = lax.rem(stop.mileage, cycle_length)
        piece = _count_up_to(ends, within_cycle)
        return piece, stop.mileage - within_cycle + _entry(ends, piece)

    def _mileage_after(self, ticks: Array) -> Array:
        """Return the mileage after so many ticks of the phase."""
        whole_mileage = self.timeline.mileages.times[-1]
        return jnp.minimum(ticks * tick_length(whole_mileage, self.tick_range.phase_ticks), whole_mileage)


def _entry(array: Array, index: Array) -> Array:
    """Return an entry along the first axis. An index past the end gives the last."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False)


def _count_up_to(rising: Array, value: Array) -> Array:
    """Return how many of the rising numbers are at most this value.

    The bisection is unrolled, since a GPU waits for the host in each pass of a loop.
    """
    count = jnp.zeros_like(value)
    for power in reversed(range(len(rising).bit_length())):
        candidate = count + 2**power
        fits = (candidate <= len(rising)) & (_entry(rising, candidate - 1) <= value)
        count = jnp.where(fits, candidate, count)
    return count

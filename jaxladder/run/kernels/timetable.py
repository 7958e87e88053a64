"""Where the ladders stop on their way through a segment: at each tick's end, and at each lag or time that is asked for.

Lags count from a time origin, which lies at the end of a tick. A later tick's snapshot adds what was found at all
lags to the sums, and is the next origin. So a lag can have any length, and other observables keep their even ticks.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxladder.run.kernels.spec import KernelSpec
from jaxladder.run.phases import Phase


class Segment(NamedTuple):
    """Some ticks of a phase. It travels as one int64 row, since each array adds to the cost of a call."""

    first: Any
    ticks: Any
    attempts: Any
    phase_ticks: Any
    phase_samples: Any
    """Per observable. Each tick adds this to `credit`, and a snapshot costs `phase_ticks` of it."""
    credit: Any
    tick_time: Any = None
    """A tick's span of time, in a timed run. `attempts` is then a mean."""

    @staticmethod
    def row(phase: Phase, first: int, ticks: int) -> list[int]:
        """In Python's integers, since the products can pass 64 bits."""
        credit = [first * samples % phase.ticks for samples in phase.samples]
        pace = [] if phase.true_time is None else [phase.attempts, phase.true_time / phase.ticks]
        floats = np.array(pace, np.float64).view(np.int64).tolist()
        return [first, ticks, int(phase.attempts), phase.ticks, *phase.samples, *credit, *floats]

    @classmethod
    def of_row(cls, row: Any) -> "Segment":
        observables = (len(row) - 4) // 2
        return cls(row[0], row[1], row[2], row[3], row[4:][:observables], row[4:][observables:])

    @classmethod
    def of_timed_row(cls, row: Any) -> "Segment":
        attempts, tick_time = row[-2:].view(np.float64)
        return cls.of_row(row[:-2])._replace(attempts=attempts, tick_time=tick_time)

    def due(self, tick: Any, credit: Any) -> tuple[Any, Any]:
        """Which observables take a snapshot after this tick, and the credit that is left."""
        credit = credit + self.phase_samples
        due = (credit >= self.phase_ticks) & (tick < self.ticks)
        return due, credit - due.astype(credit.dtype) * self.phase_ticks


class Stop(NamedTuple):
    ticks: Any
    """The number done of the segment."""
    due: Any
    """Which observables take a snapshot now."""
    credit: Any
    lags: Any = None
    """The number done since the time origin."""
    share: Any = None
    """The fraction done of the current tick."""
    at_lag: Any = None


@dataclass(frozen=True)
class Timetable:
    """The stops of a run without lags, which are the ends of its ticks."""

    spec: KernelSpec
    segment: Segment

    def first(self) -> Stop:
        credit = self.segment.credit
        return Stop(jnp.int64(0), jnp.zeros(credit.shape, bool), credit)

    def attempts(self, stop: Stop) -> Any:
        """The number of attempts from here to the next stop."""
        return jnp.where(stop.ticks < self.segment.ticks, self.segment.attempts, 0)

    def after(self, stop: Stop) -> Stop:
        return Stop(stop.ticks + 1, *self.segment.due(stop.ticks, stop.credit))

    def block(self, stop: Stop, observable: int) -> Any:
        """The time block for a snapshot at this stop."""
        ticks = self.segment.first + stop.ticks - 1
        return ticks * self.spec.blocks[observable] // self.segment.phase_ticks


class LaggedTimetable(Timetable):
    """The stops of a run with lags. Its `attempts` are a mean."""

    def first(self) -> Stop:
        stop = super().first()
        numbers = jnp.arange(len(self.spec.lags))
        # A lag at the very end of a tick belongs to that tick, and lag 0 to the first after its origin.
        passed = (self._ticks_until(numbers, stop) <= 0).sum()
        lags = jnp.where(self._ticks_since_origin(stop) > 0, passed, 0)
        return stop._replace(
            lags=lags, share=jnp.zeros(lags.shape, np.float64), at_lag=jnp.zeros(lags.shape, bool)
        )

    def attempts(self, stop: Stop) -> Any:
        share = self._next(stop)[0] - stop.share
        return jnp.where(stop.ticks < self.segment.ticks, share * self.segment.attempts, 0.0)

    def after(self, stop: Stop) -> Stop:
        (share, at_lag), (due, credit) = self._next(stop), self.segment.due(stop.ticks, stop.credit)
        ends_tick, where = ~at_lag & (stop.ticks < self.segment.ticks), jnp.where
        due = due & ends_tick
        return Stop(
            stop.ticks + ends_tick.astype(np.int64),
            due,
            where(ends_tick, credit, stop.credit),
            where(due[self._lagged], 0, stop.lags + at_lag.astype(np.int64)),
            where(at_lag, share, 0.0),
            at_lag,
        )

    def _next(self, stop: Stop) -> tuple[Any, Any]:
        """How far into this tick the next stop lies, and whether it is a lag."""
        count = len(self.spec.lags)
        share = self._ticks_until(jnp.minimum(stop.lags, count - 1), stop)
        cycling = (self.segment.phase_samples[self._lagged] > 0) & (stop.ticks < self.segment.ticks)
        at_lag = cycling & (stop.lags < count) & (share <= 1)
        return jnp.where(at_lag, share, 1.0), at_lag

    def _ticks_until(self, lag: Any, stop: Stop) -> Any:
        """How far that lag lies from the start of this tick."""
        ticks = jnp.asarray(self.spec.lags)[lag] / self.segment.tick_time
        # Rounding must not push the longest lag past the next origin.
        within = jnp.minimum(ticks, (self.segment.phase_ticks // self._origins).astype(np.float64))
        return within - self._ticks_since_origin(stop).astype(np.float64)

    def _ticks_since_origin(self, stop: Stop) -> Any:
        return stop.credit[self._lagged] // self._origins

    @property
    def _origins(self) -> Any:
        return jnp.maximum(self.segment.phase_samples[self._lagged], 1)

    @property
    def _lagged(self) -> int:
        """All lagged observables share their time origins, so the first speaks for them."""
        return min(self.spec.lagged)


class TransientTimetable(LaggedTimetable):
    """The stops of a relaxation. Its times count as lags after a single origin, which is the start."""

    def first(self) -> Stop:
        stop, done = Timetable.first(self), self.segment.first
        numbers = jnp.arange(len(self.spec.times))
        # A time at the very end of a tick belongs to that tick, and time 0 to the first.
        passed = (self._place(numbers) <= done.astype(np.float64)).sum()
        share, at_lag = jnp.zeros(passed.shape, np.float64), jnp.zeros(passed.shape, bool)
        return stop._replace(lags=jnp.where(done > 0, passed, 0), share=share, at_lag=at_lag)

    def after(self, stop: Stop) -> Stop:
        share, at_time = self._next(stop)
        ends_tick = ~at_time & (stop.ticks < self.segment.ticks)
        ticks, times = stop.ticks + ends_tick.astype(np.int64), stop.lags + at_time.astype(np.int64)
        due = jnp.broadcast_to(at_time, stop.due.shape)
        return Stop(ticks, due, stop.credit, times, jnp.where(at_time, share, 0.0), at_time)

    def block(self, stop: Stop, observable: int) -> Any:
        return jnp.maximum(stop.lags - 1, 0)

    def _next(self, stop: Stop) -> tuple[Any, Any]:
        """How far into this tick the next stop lies, and whether it is one of the times."""
        count, begun = len(self.spec.times), (self.segment.first + stop.ticks).astype(np.float64)
        place = self._place(jnp.minimum(stop.lags, count - 1))
        at_time = (stop.ticks < self.segment.ticks) & (stop.lags < count) & (place <= begun + 1)
        return jnp.where(at_time, jnp.clip(place - begun, 0.0, 1.0), 1.0), at_time

    def _place(self, number: Any) -> Any:
        """Of that time, in ticks from the start."""
        return jnp.asarray(np.array(self.spec.times))[number] * self.segment.phase_ticks.astype(np.float64)


def timetable(spec: KernelSpec, row: Any) -> Timetable:
    """Return the timetable of one pack, whose segment is given as by `Segment.row`."""
    if spec.timed:
        return (LaggedTimetable if spec.lags else TransientTimetable)(spec, Segment.of_timed_row(row))
    return Timetable(spec, Segment.of_row(row))

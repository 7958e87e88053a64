"""Where the ladders stop on their way through a stretch: at each tick's end and, if there are lags, at each lag.

Lags are measured in cycles. A cycle begins at the end of a tick, with lag 0, and a later tick's snapshot adds what
it found to the sums. So a lag can have any length, and other observables keep their even ticks.
`xp` is jax.numpy for one pack on a device, or NumPy for a batch on the host.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxladder.engine.batch import Blueprint, Stretch


class Stop(NamedTuple):
    ticks: Any
    """Of the stretch, that are done."""
    due: Any
    """Which observables take a snapshot now."""
    credit: Any
    lags: Any = None
    """Of the cycle, that are done."""
    share: Any = None
    """Of the current tick, that is done."""
    at_lag: Any = None


@dataclass(frozen=True)
class Timetable:
    """For runs without lags."""

    xp: Any
    blueprint: Blueprint
    stretch: Stretch

    def first(self) -> Stop:
        credit = self.stretch.credit
        return Stop(self.xp.zeros(credit.shape[1:], np.int64), self.xp.zeros(credit.shape, bool), credit)

    def attempts(self, stop: Stop) -> Any:
        """From here to the next stop."""
        return self.xp.where(stop.ticks < self.stretch.ticks, self.stretch.attempts, 0)

    def after(self, stop: Stop) -> Stop:
        return Stop(stop.ticks + 1, *self.stretch.due(stop.ticks, stop.credit))


class LaggedTimetable(Timetable):
    """Its `attempts` are a mean."""

    def first(self) -> Stop:
        stop = super().first()
        numbers = self.xp.arange(len(self.blueprint.lags)).reshape(-1, *[1] * stop.ticks.ndim)
        # A lag at the very end of a tick belongs to that tick, and lag 0 to the cycle's first.
        passed = (self._ticks_until(numbers, stop) <= 0).sum(axis=0)
        lags = self.xp.where(self._ticks_into_cycle(stop) > 0, passed, 0)
        return stop._replace(
            lags=lags, share=self.xp.zeros(lags.shape, np.float64), at_lag=self.xp.zeros(lags.shape, bool)
        )

    def attempts(self, stop: Stop) -> Any:
        share = self._next(stop)[0] - stop.share
        return self.xp.where(stop.ticks < self.stretch.ticks, share * self.stretch.attempts, 0.0)

    def after(self, stop: Stop) -> Stop:
        (share, at_lag), (due, credit) = self._next(stop), self.stretch.due(stop.ticks, stop.credit)
        ends_tick, where = ~at_lag & (stop.ticks < self.stretch.ticks), self.xp.where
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
        count = len(self.blueprint.lags)
        share = self._ticks_until(self.xp.minimum(stop.lags, count - 1), stop)
        cycling = (self.stretch.phase_samples[self._lagged] > 0) & (stop.ticks < self.stretch.ticks)
        at_lag = cycling & (stop.lags < count) & (share <= 1)
        return self.xp.where(at_lag, share, 1.0), at_lag

    def _ticks_until(self, lag: Any, stop: Stop) -> Any:
        """From the start of this tick."""
        ticks = self.xp.asarray(self.blueprint.lags)[lag] / self.stretch.tick_time
        # Rounding must not push the longest lag out of its cycle.
        within = self.xp.minimum(ticks, (self.stretch.phase_ticks // self._cycles).astype(np.float64))
        return within - self._ticks_into_cycle(stop).astype(np.float64)

    def _ticks_into_cycle(self, stop: Stop) -> Any:
        return stop.credit[self._lagged] // self._cycles

    @property
    def _cycles(self) -> Any:
        return self.xp.maximum(self.stretch.phase_samples[self._lagged], 1)

    @property
    def _lagged(self) -> int:
        """All lagged observables share their cycles, so the first speaks for them."""
        return min(self.blueprint.lagged)


def timetable(xp: Any, blueprint: Blueprint, rows: Any) -> Timetable:
    """The entries of `Stretch.row` are on the first axis of `rows`."""
    if blueprint.lags:
        return LaggedTimetable(xp, blueprint, Stretch.of_timed_rows(rows))
    return Timetable(xp, blueprint, Stretch.of_rows(rows))

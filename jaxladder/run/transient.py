"""One point of a relaxation: a single phase, with a snapshot of every ladder at each of the times."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxladder.analysis.errors import standard_error, weighted_mean
from jaxladder.observables.base import Estimates, Observable
from jaxladder.results.dataset import PointResult
from jaxladder.run.measurement import Measurement, Tally
from jaxladder.run.phases import Phase, Planner
from jaxladder.run.unseen import Unseen

_SNAPSHOT_COST_PER_TICK = 1e7
"""Nanoseconds. A run can pause only between ticks."""


@dataclass(frozen=True)
class _Course(Phase):
    times: tuple[float, ...] = ()
    """As `KernelSpec` has them."""

    def samples_by_block(self, observable: int, blocks: int, ticks_done: int) -> list[int]:
        return [int(ticks_done > 0 and each * self.ticks <= ticks_done) for each in self.times]


class Transient:
    """It stands in for `PointRun`."""

    burning_in = False

    def __init__(self, planner: Planner) -> None:
        self.planner, self._options = planner, planner.options
        self.measured: Measurement | None = None
        self.ahead: list[Phase] = []
        snapshots = len(self._options.times) * sum(
            each.cost(planner.point) for each in planner.spec.observables
        )
        ticks = planner.unobserved(self._options.time).ticks
        self._begin(max(ticks, math.ceil(snapshots / _SNAPSHOT_COST_PER_TICK)))

    @property
    def time_done(self) -> float:
        return self.measured.span if self.measured else 0

    @property
    def cost_ahead(self) -> float:
        return self._options.layout.packs * sum(phase.cost for phase in self.ahead)

    def absorb(self, measurement: Measurement) -> None:
        self.measured, self.ahead = measurement, []

    def result(self) -> PointResult:
        assert self.measured
        return self._estimates(self.measured)

    def interim_result(self, sums: list[np.ndarray] | None, ticks: np.ndarray | None) -> PointResult:
        spec, layout = self.planner.spec, self._options.layout
        if sums is None or ticks is None:
            sums = [np.zeros((layout.error_bins, *each.shape[1:])) for each in spec.arguments[1]]
            ticks = np.zeros(layout.packs)
        return self._estimates(Measurement.of_phase(self.planner, self._course, sums, ticks))

    def record(self) -> dict[str, Any]:
        return {
            "first_time": self._options.time,
            "planned_time": self._options.time,
            "ticks": self._course.ticks,
        }

    def restore(self, record: dict[str, Any], measured: Measurement | None) -> None:
        self._begin(record["ticks"])
        if measured:
            self.absorb(measured)

    def _begin(self, ticks: int) -> None:
        spec = self.planner.spec
        even = self.planner.phase(self._options.time, ticks, [len(spec.times)] * len(spec.observables))
        self._course = _Course(**vars(even), times=spec.times)
        self.ahead = [self._course]

    def _estimates(self, measurement: Measurement) -> PointResult:
        """NaN at the times that some ladders have not reached."""
        layout, times, point = self._options.layout, np.array(self._options.times), self.planner.point
        weights = np.bincount(np.arange(layout.packs) % layout.error_bins)[:, None] / layout.packs
        reached = measurement.tallies[0].snapshots.sum(axis=0) == self._options.ladders
        result = PointResult(axes={"t": times})
        for observable, tally in zip(self.planner.spec.observables, measurement.tallies, strict=True):
            result.axes |= observable.axes
            by_time = [
                observable.estimates(means, weighted_mean(means, weights), point)
                for means in np.split(tally.means, len(times), axis=1)
            ]
            unseen_by_time = self._unseen_errors(observable, tally)
            for name in by_time[0]:
                values = np.stack([each[name] for each in by_time], axis=2, dtype=float)
                values[:, :, ~reached] = np.nan
                # Counted from one block, a value that all ladders share has no rounding error.
                first, others = values[0, 0], values - values[0, 0]
                result.values[name] = first + weighted_mean(others, weights)
                errors = standard_error(others, weights, 0)
                for place, unseen in enumerate(unseen_by_time):
                    errors[place] = np.hypot(errors[place], unseen.get(name, 0))
                result.values[f"{name}_err"] = errors
                result.values[f"{name}_blocks"] = values[:, 0]
        result.add(block_weight=weights[:, 0], measured_time=times[reached].max(initial=0.0))
        return result

    def _unseen_errors(self, observable: Observable, tally: Tally) -> list[Estimates]:
        """Return, for each time, the part of the errors that is for events too rare to be seen."""
        unseen, means = Unseen(self.planner, observable), tally.means
        start_is_known = self._options.starts is not None or self.planner.point.particles is None
        errors: list[Estimates] = []
        for place, time in enumerate(self._options.times):
            if time == 0 and start_is_known:
                errors.append({})
            else:
                errors.append(
                    unseen.errors_of_estimates(means[:, [place]], tally.snapshots[:, [place]], span=0)
                )
        return errors

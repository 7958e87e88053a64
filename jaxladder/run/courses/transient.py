"""The course of a point of `relax`: a single phase, with a snapshot of every ladder at each of the times."""

import math
from typing import Any

from jaxladder.results.dataset import PointResult
from jaxladder.run.courses.course import Course
from jaxladder.run.estimating import time_series
from jaxladder.run.estimating.measurement import Measurement, PhaseSums
from jaxladder.run.planning.phases import RelaxationPhase
from jaxladder.run.planning.planner import Planner

_SNAPSHOT_COST_PER_TICK = 1e7
"""Nanoseconds. A run can pause only between ticks, so many snapshots call for more ticks."""


class TransientCourse(Course):
    """A course that follows the ladders from their start to the last of the times, without any burn-in."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        cost_at_one_time = sum(observable.cost(planner.point) for observable in planner.spec.observables)
        snapshot_cost = len(self.options.times) * cost_at_one_time
        ticks_for_snapshots = math.ceil(snapshot_cost / _SNAPSHOT_COST_PER_TICK)
        ticks_for_attempts = planner.unobserved(self.options.time).ticks
        self._plan_phase(max(ticks_for_attempts, ticks_for_snapshots))

    def _plan_phase(self, ticks: int) -> None:
        spec = self.planner.spec
        samples = [len(spec.times)] * len(spec.observables)
        plain_phase = self.planner.phase(self.options.time, ticks, samples)
        self._phase = RelaxationPhase(**vars(plain_phase), times=spec.times)
        self.phases_ahead = [self._phase]

    @property
    def is_burning_in(self) -> bool:
        return False

    @property
    def time_done(self) -> float:
        return self.measured.span if self.measured else 0

    @property
    def cost_ahead(self) -> float:
        return self.options.layout.packs * sum(phase.cost for phase in self.phases_ahead)

    def complete_phase(self, measurement: Measurement) -> None:
        self.measured = measurement
        self.phases_ahead = []

    def result(self) -> PointResult:
        assert self.measured
        return time_series.estimates(self.planner, self.measured)

    def interim_result(self, gathered: PhaseSums) -> PointResult:
        return time_series.estimates(self.planner, Measurement.of_phase(self.planner, self._phase, gathered))

    def record(self) -> dict[str, Any]:
        time = self.options.time
        return {"first_time": time, "planned_time": time, "ticks": self._phase.ticks}

    def restore(self, record: dict[str, Any], measured: Measurement | None) -> None:
        # The ticks decide the random numbers, and another release may choose other ticks.
        self._plan_phase(record["ticks"])
        if measured:
            self.complete_phase(measured)

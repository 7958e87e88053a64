"""The course of a point of `relax`: a single phase, with a snapshot of every ladder at each of the times."""

import math
from dataclasses import replace
from typing import Any

from jaxladder.results.dataset import PointResult
from jaxladder.run.courses.course import Course
from jaxladder.run.estimating import time_series
from jaxladder.run.estimating.measurement import Measurement, PhaseSums
from jaxladder.run.planning.phases import Phase, ProtocolPhase, RelaxationPhase
from jaxladder.run.planning.planner import Planner
from jaxladder.run.planning.timeline import tick_length
from jaxladder.support.costs import TICK_OVERHEAD

_SNAPSHOT_COST_PER_TICK = 1e7
"""Nanoseconds. A run can pause only between ticks, so many snapshots call for more ticks."""
_SWITCHES_PER_TICK = 1000
"""So do many switches of a protocol."""


class TransientCourse(Course):
    """A course that follows the ladders from their start to the last of the times, without any burn-in."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        cost_at_one_time = sum(observable.cost(planner.point) for observable in planner.spec.observables)
        snapshot_cost = len(self.options.times) * cost_at_one_time
        ticks_for_snapshots = math.ceil(snapshot_cost / _SNAPSHOT_COST_PER_TICK)
        ticks_for_attempts = planner.unobserved(self.options.time).ticks
        ticks_for_switches = math.ceil(self._switches / _SWITCHES_PER_TICK)
        self._plan_phase(max(ticks_for_attempts, ticks_for_snapshots, ticks_for_switches))

    @property
    def _switches(self) -> int:
        protocol = self.options.protocol
        return protocol.switches_until(self.options.time) if protocol else 0

    def _plan_phase(self, ticks: int) -> None:
        spec = self.planner.spec
        samples = [len(spec.times)] * len(spec.observables)
        plain_phase = self.planner.phase(self.options.time, ticks, samples)
        if self.options.protocol:
            self._phase = self._with_switches(plain_phase)
        else:
            self._phase = RelaxationPhase(**vars(plain_phase), times=spec.times)
        self.phases_ahead = [self._phase]

    def _with_switches(self, phase: Phase) -> Phase:
        """Return the phase as a protocol makes it. The stop at a switch costs about as much as the end of a tick."""
        mileages = self.planner.mileages.times.tolist()
        length = tick_length(mileages[-1], phase.ticks)
        # Even the snapshot at time 0 is taken only in the course of the first tick.
        ticks_needed = tuple(max(1, (mileage + length - 1) // length) for mileage in mileages)
        costlier = replace(phase, cost=phase.cost + self._switches * TICK_OVERHEAD)
        return ProtocolPhase(**vars(costlier), ticks_needed=ticks_needed)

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

"""The course of a point of `simulate`: a burn-in until the ladders have forgotten their start, then a measurement.

A **ladder** is one copy of the system. `run/__init__.py` defines the other words, such as phase and pack.

The list of phases ahead always has the form [burn-in phases, if any, then one measuring phase]. Whenever a phase is
complete, `complete_phase` changes that list:

    completed phase                      what becomes of it                what is put ahead
    burn-in, unobserved                  it counts as burn-in              nothing
    burn-in, monitored                   it counts as burn-in              more burn-in, if it shows the need
    measuring, and looks stationary      it is kept for the result         more measuring, if the goal needs it
    measuring, but does not              it counts as burn-in, and so      more burn-in if needed, and then the
                                         does all that was kept before     same measuring phase again

`burn_in.py` says how much more burn-in. A measurement that does not look stationary is kept all the same if the burn-in
may not grow, because the user has fixed it or because it has reached the longest that `BurnIn` allows. The result
then says so.

Usually one measuring phase covers the user's whole `time`. There are several, which are joined, in three cases:

- With target errors, a short pilot phase comes first. The errors so far then say how much to add, again and again.
- A very long measurement begins with a pilot too, and then doubles, so that a run which is stopped early has errors
  and a verdict.
- A later call may extend a finished run.

In the first and the last case, the added phases are kept whatever they look like, so that no data are thrown away.

Here is a run with a target error, whose first pilot still drifts:

    0      50     100        200                 400     500                    900
    |unobs.|monit.|   pilot  |     monitored     | pilot |      measuring       |
                    rejected   needs no more       kept    kept; the target is met
    |------------------ burn-in -----------------|----------- result -----------|
"""

from dataclasses import asdict
from typing import Any

import numpy as np

from jaxladder.analysis.stationarity import RESOLVED, Diagnostics, Stationarity
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.models import timescales
from jaxladder.results.dataset import PointResult
from jaxladder.run.courses.burn_in import BurnIn, Goal
from jaxladder.run.courses.course import Course
from jaxladder.run.estimating import averages
from jaxladder.run.estimating.measurement import Measurement, PhaseSums
from jaxladder.run.estimating.targets import excess, next_total_time
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.planner import Planner

_LONG_MEASUREMENT_COST = 120e9
"""A measurement is very long if it is expected to take more nanoseconds than this, which is two minutes of one core."""
_PILOT_IN_BURN_INS = 1 / 8
"""A pilot lasts at least this fraction of the first burn-in."""
_STOPPING_MARGIN = 5
"""To stop at a target, a run with errors from time blocks must be this much longer than reliable errors need.

An error that is only just reliable is so noisy that a target would pick out the low ones.
"""
_STORED_DIAGNOSTICS = {
    "span": "span",
    "error_bins": "replicas",
    "blocks": "blocks",
    "relaxation_time": "relaxation_time",
    "drift": "drift",
}
"""Each field of `Diagnostics`, with its name in a checkpoint."""


class StationaryCourse(Course):
    """A course that waits for the stationary state, and then measures until the user's time or targets are reached."""

    def __init__(self, planner: Planner) -> None:
        super().__init__(planner)
        options = planner.options
        self._burn_in = BurnIn(planner, first_goal=Goal(options.time, dict(options.targets)))
        self._planned_time = options.time
        """The measured time that the point will have once the phases ahead are done and kept."""
        if options.targets or self._is_very_long(options.time):
            self._planned_time = min(options.time, self._pilot_time())
        burn_in_phases = self._burn_in.first_phases(self._planned_time)
        self.phases_ahead = [*burn_in_phases, planner.measuring(self._planned_time)]

    def _pilot_time(self) -> float:
        """Return the length of a first measuring phase that is short, but long enough to give errors."""
        one_snapshot_per_block = self.options.layout.blocks * (self.options.sample_every or 0)
        return max(
            timescales.local_settling_time(self.planner.point),
            one_snapshot_per_block,
            self.planner.least_time,
            _PILOT_IN_BURN_INS * self._burn_in.first_length(measured_time=0),
        )

    def _is_very_long(self, time: float) -> bool:
        return time * self.planner.cost_per_time * self.options.layout.packs > _LONG_MEASUREMENT_COST

    # How far the point is.

    @property
    def is_burning_in(self) -> bool:
        # Only the last of the phases ahead is a measuring one.
        return len(self.phases_ahead) > 1

    @property
    def time_done(self) -> float:
        measured_time = self.measured.span if self.measured else 0
        return self._burn_in.time + measured_time

    @property
    def cost_ahead(self) -> float:
        if not self.phases_ahead:
            return 0.0
        cost_per_pack = sum(phase.cost for phase in self.phases_ahead)
        if not self.options.targets:
            # The rest of a very long measurement is sure to follow, though it has no phases yet.
            measuring = self.phases_ahead[-1]
            unplanned_time = self.options.time - self._planned_time
            cost_per_pack += unplanned_time * (measuring.cost / self.planner.duration(measuring))
        return self.options.layout.packs * cost_per_pack

    # What comes next.

    def complete_phase(self, measurement: Measurement) -> None:
        was_burn_in = self.is_burning_in
        phase = self.phases_ahead.pop(0)
        was_monitored = any(phase.samples)
        if not was_burn_in:
            self._complete_measuring(phase, measurement)
        elif was_monitored:
            more_burn_in = self._burn_in.add_monitored(self._diagnose(measurement))
            self.phases_ahead = more_burn_in + self.phases_ahead
        else:
            self._burn_in.add_unobserved(measurement.span)

    def _complete_measuring(self, phase: Phase, measurement: Measurement) -> None:
        """Join a measuring phase to what was kept before, and keep or reject the whole."""
        whole = self.measured.followed_by(measurement) if self.measured else measurement
        if self.measured and self._keeps_all_data():
            self._keep(whole)
            return
        diagnostics = self._diagnose(whole)
        looks_stationary = self._burn_in.verdict(diagnostics).stationary
        # After a rejection, the burn-in would include this measurement, and might then have to double.
        may_reject = self._burn_in.may_reach(2 * (self._burn_in.time + diagnostics.span))
        if looks_stationary or not may_reject:
            self._keep(whole)
        else:
            self._reject(phase, diagnostics)

    def _keeps_all_data(self) -> bool:
        """Return whether added phases are kept untested: they serve a target, or more time than the run began with."""
        first_goal = self._burn_in.first_goal
        has_had_targets = bool(first_goal.targets or self.options.targets)
        return has_had_targets or self._planned_time > first_goal.time

    def _reject(self, phase: Phase, diagnostics: Diagnostics) -> None:
        """Count all that was measured as burn-in, and begin the measurement anew with this phase."""
        if self.measured:
            self.measured = None
            self._planned_time = self.planner.duration(phase)
        more_burn_in = self._burn_in.add_rejected_measurement(diagnostics)
        self.phases_ahead = [*more_burn_in, phase]

    def _keep(self, measured: Measurement) -> None:
        """Take this as the measurement so far, and plan another measuring phase if the goal needs one."""
        self.measured = measured
        total_time = self.options.time
        if self.options.targets:
            total_time = min(total_time, self._time_for_targets(measured))
        if total_time <= self._planned_time:
            return
        # Go to a distant total by doubling. A total within a factor of 3 is reached at once, so no short phase is left.
        is_distant = total_time > 3 * self._planned_time
        if is_distant and self._is_very_long(total_time - self._planned_time):
            total_time = 2 * self._planned_time
        self.phases_ahead = [self.planner.measuring(total_time - self._planned_time)]
        self._planned_time = total_time

    def _time_for_targets(self, measured: Measurement) -> float:
        """Return the total measured time that the targets seem to need. If they are met, that is the time so far."""
        diagnostics = self._diagnose(measured)
        verdict = self._burn_in.verdict(diagnostics)
        values = averages.estimates(self.planner, measured, diagnostics.window).values
        unseen_errors = averages.unseen_errors(self.planner, measured)
        # Each ladder gives one independent sample at the start, and one more in every two relaxation times.
        independent_samples = self.options.ladders * (1 + diagnostics.span / (2 * verdict.relaxation_time))
        worst_excess = max(
            excess(
                values[name], values[f"{name}_err"], unseen_errors.get(name, 0), target, independent_samples
            )
            for name, target in self.options.targets.items()
        )
        if worst_excess <= 1 and self._errors_are_reliable(diagnostics, verdict, _STOPPING_MARGIN):
            return self._planned_time
        return next_total_time(self._planned_time, worst_excess)

    def _diagnose(self, measurement: Measurement) -> Diagnostics:
        return averages.diagnostics(self.planner, measurement)

    def _errors_are_reliable(
        self, diagnostics: Diagnostics, verdict: Stationarity, margin: float = 1
    ) -> bool:
        """Return whether the errors come from independent packs, or else from enough relaxation times."""
        layout = self.options.layout
        if not layout.needs_time_blocks:
            return True
        return layout.packs * diagnostics.span >= margin * RESOLVED * verdict.relaxation_time

    # Results.

    def result(self) -> PointResult:
        assert self.measured
        return self._judged_result(self.measured, self._diagnose(self.measured))

    def interim_result(self, gathered: PhaseSums) -> PointResult:
        if self.is_burning_in:
            # What a burn-in gathers must not enter any estimate.
            gathered = PhaseSums.at_start(self.planner)
        unfinished = Measurement.of_phase(self.planner, self.phases_ahead[-1], gathered)
        if self.measured:
            # The estimates use all data, but only the completed phases can be diagnosed.
            return self._judged_result(self.measured.followed_by(unfinished), self._diagnose(self.measured))
        return self._result_within_first_phase(unfinished)

    def _judged_result(self, measurement: Measurement, diagnostics: Diagnostics) -> PointResult:
        verdict = self._burn_in.verdict(diagnostics)
        result = averages.estimates(self.planner, measurement, diagnostics.window)
        self._add_verdict(result, verdict, self._errors_are_reliable(diagnostics, verdict), diagnostics.drift)
        return result

    def _result_within_first_phase(self, unfinished: Measurement) -> PointResult:
        """Return the estimates before any measuring phase is complete. They are NaN until enough blocks have data."""
        # No correlation time has been measured, so a quarter of the blocks so far are taken to be correlated.
        blocks_begun = int(unfinished.tallies[0].snapshots.any(axis=0).sum())
        result = averages.estimates(self.planner, unfinished, blocks_begun // 4, least_blocks=ENOUGH_PACKS)

        # Only the end of the burn-in can speak for these data.
        has_begun = unfinished.span > 0
        end_of_burn_in = self._burn_in.last_diagnostics
        if has_begun and end_of_burn_in:
            verdict = self._burn_in.verdict(end_of_burn_in)
            drift = end_of_burn_in.drift
        else:
            is_stationary = has_begun and self._burn_in.starts_stationary
            verdict = Stationarity(is_stationary, relaxation_time=np.nan, advised_burn_in=np.nan)
            drift = np.nan
        errors_are_reliable = not self.options.layout.needs_time_blocks
        self._add_verdict(result, verdict, errors_are_reliable, drift)
        return result

    def _add_verdict(
        self, result: PointResult, verdict: Stationarity, errors_are_reliable: bool, drift: float
    ) -> None:
        """Add the variables that say how far to trust the estimates."""
        has_estimates = bool(np.isfinite(result.values["block_weight"]).any())
        result.add(
            stationary=verdict.stationary and has_estimates,
            errors_reliable=errors_are_reliable and has_estimates,
            relaxation_time=verdict.relaxation_time,
            drift=drift,
            burn_in=self._burn_in.time,
            advised_burn_in=verdict.advised_burn_in,
        )

    # Checkpoints.

    def record(self) -> dict[str, Any]:
        burn_in = self._burn_in
        stored_diagnostics = None
        if burn_in.last_diagnostics:
            fields = asdict(burn_in.last_diagnostics)
            stored_diagnostics = {stored: fields[field] for field, stored in _STORED_DIAGNOSTICS.items()}
        return {
            "first_time": burn_in.first_goal.time,
            "first_targets": burn_in.first_goal.targets,
            "planned_time": self._planned_time,
            "burn_in": burn_in.time,
            "last_watch": stored_diagnostics,
            "ahead": [
                [self.planner.duration(phase), phase.ticks, phase.samples] for phase in self.phases_ahead
            ],
        }

    def restore(self, record: dict[str, Any], measured: Measurement | None) -> None:
        self._burn_in = BurnIn(self.planner, first_goal_of(record))
        self._burn_in.time = record["burn_in"]
        stored_diagnostics = record["last_watch"]
        if stored_diagnostics:
            fields = {field: stored_diagnostics[stored] for field, stored in _STORED_DIAGNOSTICS.items()}
            self._burn_in.last_diagnostics = Diagnostics(**fields)
        self._planned_time = record["planned_time"]
        self.measured = measured
        self.phases_ahead = [
            self.planner.phase(time, ticks, samples) for time, ticks, samples in record["ahead"]
        ]
        if measured and not self.phases_ahead:
            # The point was finished, but this call may ask for more time or finer targets.
            self._keep(measured)


def first_goal_of(record: dict[str, Any]) -> Goal:
    """Return the goal of the call that began a course, from its record in a checkpoint."""
    first_targets = record.get("first_targets", {})  # Older checkpoints lack it.
    return Goal(record["first_time"], first_targets)

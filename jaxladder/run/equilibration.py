"""The phases that one point goes through: burn-in, for a set time or until it has settled, then measurement."""

import math
from dataclasses import astuple
from typing import Any

import numpy as np

from jaxladder.analysis.stationarity import RESOLVED, Criteria, Diagnostics, Monitored, Stationarity, diagnose
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.models import timescales
from jaxladder.results.dataset import PointResult
from jaxladder.run.measurement import Measurement
from jaxladder.run.phases import Phase, Planner
from jaxladder.run.precision import excess, next_total_time
from jaxladder.run.unseen import Unseen
from jaxladder.support import costs
from jaxladder.theory.master.ergodicity import start_dependence

# "auto" gives up at the longer of a multiple of the measured time and about two minutes of one core.
_LIMIT_IN_MEASURED_TIMES = 10
_LIMIT_COST = 120e9
_STAGED_COST = 120e9
"""A measurement that costs more is made in stages, so that a run which stops early has errors and a verdict."""
_FIRST_SHARE = 0.9
"""The part that is run first, of the burn-in that the guessed relaxation time asks for."""
_MARGIN = 1.3
"""The safety factor on a measured relaxation time that no later diagnostics check."""
_PILOT_IN_BURN_INS = 1 / 8
_STOPPING_MARGIN = 5
"""An error from time blocks that is only just reliable is so noisy that a target would pick out the low ones."""
_STORED_DIAGNOSTICS = ("span", "replicas", "blocks", "relaxation_time", "drift")


class PointRun:
    """Run `ahead[0]` and pass what it measured to `absorb`, until nothing is ahead.

    The second half of the burn-in is monitored. Under "auto" the burn-in starts from a guess, and doubles until that
    half shows how much is still needed. A measurement that then looks unsettled becomes part of the burn-in.
    A longer `time` than the run began with is measured afterwards, and discards nothing. With target errors,
    a short measurement comes first, and each one's errors say how much to add. A very long measurement begins
    as short, and then doubles.
    """

    def __init__(self, planner: Planner) -> None:
        self.planner, self._options, point = planner, planner.options, planner.point
        options = planner.options
        self._first_time, self._first_targets = options.time, dict(options.targets)
        self.burn_in = 0.0
        self.measured: Measurement | None = None
        self._last_seen: Diagnostics | None = None
        self._starts_stationary = point.uniform_measure_is_stationary and options.starts is None
        # With a zero rate, some trace of the start stays for ever.
        self._criteria = Criteria(
            options.ladders, must_forget=not (self._starts_stationary or start_dependence(point))
        )
        self._planned_time = options.time
        if options.targets or self._is_long(options.time):
            pilot = max(
                timescales.local_settling_time(point),
                options.layout.blocks * (options.sample_every or 0),
                planner.least_time,
                _PILOT_IN_BURN_INS * self._first_burn_in(0),
            )
            self._planned_time = min(options.time, pilot)
        half = self._first_burn_in(self._planned_time) / 2
        self.ahead = [planner.unobserved(half), planner.monitoring(half)] * (half > 0)
        self.ahead.append(planner.measuring(self._planned_time))

    @property
    def burning_in(self) -> bool:
        return len(self.ahead) > 1

    @property
    def time_done(self) -> float:
        """In the phases that are over."""
        return self.burn_in + (self.measured.span if self.measured else 0)

    @property
    def cost_ahead(self) -> float:
        """With the stages that are sure to follow."""
        later = 0 if self._options.targets else self._options.time - self._planned_time
        pace = sum(phase.cost / self.planner.duration(phase) for phase in self.ahead[-1:])
        return self._options.layout.packs * (sum(phase.cost for phase in self.ahead) + later * pace)

    def absorb(self, measurement: Measurement) -> None:
        phase, earlier = self.ahead.pop(0), self.measured
        whole = earlier.followed_by(measurement) if earlier else measurement
        if not any(phase.samples):
            self.burn_in += whole.span
        elif self.ahead:
            self._burn_in_more(self._diagnose(whole), [])
        elif (earlier and self._is_extension) or self._will_do(seen := self._diagnose(whole)):
            self._keep(whole)
        else:
            if earlier:
                self.measured, self._planned_time = None, self.planner.duration(phase)
            self._burn_in_more(seen, [phase])

    def result(self) -> PointResult:
        """Once nothing is ahead: the estimates, and how far to trust them."""
        assert self.measured
        return self._judged(self.measured, self._diagnose(self.measured))

    def interim_result(self, sums: list[np.ndarray] | None, ticks: np.ndarray | None) -> PointResult:
        """Given the sums and ticks of the current phase, if it has begun. It needs enough blocks for errors."""
        spec, layout = self.planner.spec, self._options.layout
        if sums is None or ticks is None or self.burning_in:
            sums = [np.zeros((layout.error_bins, *each.shape[1:])) for each in spec.arguments[1]]
            ticks = np.zeros(layout.packs)
        current = Measurement.of_phase(self.planner, self.ahead[-1], sums, ticks)
        if self.measured:
            return self._judged(self.measured.followed_by(current), self._diagnose(self.measured))
        blocks_done = int(current.tallies[0].snapshots.any(axis=0).sum())
        result = current.estimates(self.planner, blocks_done // 4, ENOUGH_PACKS)
        # Until a measurement is complete, only the end of the burn-in can speak for it.
        seen = self._last_seen if current.span else None
        known = self._starts_stationary and current.span > 0
        judged = self._judge(seen) if seen else Stationarity(known, np.nan, np.nan)
        return self._with_checks(result, judged, not layout.needs_time_blocks, seen.drift if seen else np.nan)

    def record(self) -> dict[str, Any]:
        """All but `measured`, as a checkpoint has it in JSON."""
        seen = self._last_seen
        return {
            "first_time": self._first_time,
            "first_targets": self._first_targets,
            "planned_time": self._planned_time,
            "burn_in": self.burn_in,
            "last_watch": seen and dict(zip(_STORED_DIAGNOSTICS, astuple(seen), strict=True)),
            "ahead": [[self.planner.duration(phase), phase.ticks, phase.samples] for phase in self.ahead],
        }

    def restore(self, record: dict[str, Any], measured: Measurement | None) -> None:
        self.measured, self.burn_in, seen = measured, record["burn_in"], record["last_watch"]
        self._first_time, self._planned_time = record["first_time"], record["planned_time"]
        self._first_targets = record.get("first_targets", {})
        self._last_seen = seen and Diagnostics(*(seen[name] for name in _STORED_DIAGNOSTICS))
        self.ahead = [self.planner.phase(*each) for each in record["ahead"]]
        if measured and not self.ahead:
            self._keep(measured)

    def _judged(self, measurement: Measurement, seen: Diagnostics) -> PointResult:
        judged, result = self._judge(seen), measurement.estimates(self.planner, seen.window)
        return self._with_checks(result, judged, self._errors_reliable(seen, judged), seen.drift)

    def _with_checks(
        self, result: PointResult, judged: Stationarity, reliable: bool, drift: float
    ) -> PointResult:
        has_estimates = bool(np.isfinite(result.values["block_weight"]).any())
        result.add(
            stationary=judged.stationary and has_estimates,
            errors_reliable=reliable and has_estimates,
            relaxation_time=judged.relaxation_time,
        )
        result.add(drift=drift, burn_in=self.burn_in, advised_burn_in=judged.advised_burn_in)
        return result

    def _diagnose(self, measurement: Measurement) -> Diagnostics:
        series = []
        for tally, each in zip(measurement.tallies, self.planner.spec.observables, strict=True):
            if not each.monitored:
                continue
            weights = tally.snapshots
            if not each.time_share:
                # A short stage crowds its snapshots into a block or two, where they are too close to count as many.
                weights = np.broadcast_to(weights.min(axis=1, keepdims=True), weights.shape)
            unseen = Unseen(self.planner, each).errors_of_entries(tally.means, weights, measurement.span)
            series.append(Monitored(each.watched(tally.means), weights, each.watched(unseen)))
        return diagnose(series, measurement.span, self.planner.least_relaxation_time)

    def _judge(self, seen: Diagnostics) -> Stationarity:
        return self._criteria.judge(self.burn_in, self._last_seen, seen)

    def _errors_reliable(self, seen: Diagnostics, judged: Stationarity, margin: float = 1) -> bool:
        layout, least = self._options.layout, margin * RESOLVED * judged.relaxation_time
        return not layout.needs_time_blocks or layout.packs * seen.span >= least

    @property
    def _is_extension(self) -> bool:
        """Whether the current stage serves a target, or more time than the run began with."""
        return bool(self._first_targets or self._options.targets) or self._planned_time > self._first_time

    def _will_do(self, seen: Diagnostics) -> bool:
        """Whether a measurement looks stationary, or must do because the burn-in may grow no further."""
        return self._judge(seen).stationary or not self._may_reach(2 * (self.burn_in + seen.span))

    def _burn_in_more(self, seen: Diagnostics, again: list[Phase]) -> None:
        """Count that span as burn-in, and add what it shows to be needed. `again` repeats a failed measurement."""
        self.burn_in += seen.span
        self._last_seen = seen
        # A short failed measurement adds little burn-in. Repeating it alone would only wait for a lucky verdict.
        too_short = bool(again) and seen.span < self.burn_in / 2
        needed = math.inf if too_short else self._criteria.needed_burn_in(seen)
        self.ahead = self._further_burn_in(needed) + again + self.ahead

    def _keep(self, measured: Measurement) -> None:
        """Take it as the measurement so far, and plan its next stage if more is wanted."""
        self.measured = measured
        if (total := min(self._options.time, self._wanted_time())) > self._planned_time:
            if total > 3 * self._planned_time and self._is_long(total - self._planned_time):
                total = 2 * self._planned_time
            more, self._planned_time = total - self._planned_time, total
            self.ahead = [self.planner.measuring(more)]

    def _is_long(self, time: float) -> bool:
        return time * self.planner.cost_per_time * self._options.layout.packs > _STAGED_COST

    def _wanted_time(self) -> float:
        if not (self._options.targets and self.measured):
            return self._options.time
        seen = self._diagnose(self.measured)
        judged, values = self._judge(seen), self.measured.estimates(self.planner, seen.window).values
        samples = self._options.ladders * (1 + seen.span / (2 * judged.relaxation_time))
        unseen_errors = self.measured.unseen_errors(self.planner)
        over = max(
            excess(values[name], values[f"{name}_err"], unseen_errors.get(name, 0), target, samples)
            for name, target in self._options.targets.items()
        )
        if over <= 1 and self._errors_reliable(seen, judged, _STOPPING_MARGIN):
            return self._planned_time
        return next_total_time(self._planned_time, over)

    def _first_burn_in(self, measured_time: float) -> float:
        if self._options.burn_in is not None:
            return self._options.burn_in
        if self._starts_stationary:
            return 0.0
        point = self.planner.point
        relaxation_time = point.relaxation_time
        if self._criteria.must_forget:
            relaxation_time = max(relaxation_time, self.planner.least_relaxation_time)
        guess = _FIRST_SHARE * self._criteria.ample_burn_in(relaxation_time)
        return min(max(guess, timescales.local_settling_time(point), measured_time / 20), self._limit())

    def _further_burn_in(self, needed: float) -> list[Phase]:
        if needed <= self.burn_in:
            return []
        if _MARGIN * needed < 2 * self.burn_in and self._may_reach(_MARGIN * needed):
            return [self.planner.unobserved(_MARGIN * needed - self.burn_in)]
        return [self.planner.monitoring(self.burn_in)] if self._may_reach(2 * self.burn_in) else []

    def _may_reach(self, burn_in: float) -> bool:
        return self._options.burn_in is None and burn_in <= self._limit()

    def _limit(self) -> float:
        # A result must not depend on the device. So the size of the ensemble stands for the power that a user has.
        usual_ensembles = self._options.ladders / self.planner.point.default_ladders
        cost = _LIMIT_COST * min(max(usual_ensembles, 1), costs.CORES_PER_GPU)
        measured_times = 1 if self._first_targets else _LIMIT_IN_MEASURED_TIMES
        return max(
            measured_times * self._first_time,
            cost / (self.planner.cost_per_time * self._options.layout.packs),
        )

"""The phases that one point goes through: burn-in, for a set time or until settled, then measurement."""

import math
from dataclasses import asdict
from typing import Any, NamedTuple

from jaxladder import timescales
from jaxladder.analysis.stationarity import RESOLVED, Criteria, Verdict, Watch, watch
from jaxladder.engine.plan import Phase, Planner
from jaxladder.engine.tally import Measurement
from jaxladder.estimates import estimates
from jaxladder.precision import excess, next_total_time
from jaxladder.settings import Settings

# "auto" gives up at the longer of a multiple of the measured time and about two minutes of one core.
_LIMIT_IN_MEASURED_TIMES = 10
_LIMIT_COST = 120e9
_CORES_PER_GPU = 20
_FIRST_SHARE = 0.9
"""Of the burn-in that the guessed relaxation time asks for."""
_MARGIN = 1.3
"""On a measured relaxation time that no later watch checks."""
_PILOT_IN_BURN_INS = 1 / 8


class CourseState(NamedTuple):
    plain: dict[str, Any]
    """Numbers, lists and dicts only."""
    measured: Measurement | None


class Course:
    """Run `ahead[0]` and pass what it measured to `absorb`, until nothing is ahead.

    The second half of the burn-in is watched. Under "auto" the burn-in starts from a guess, and doubles until that
    half shows how much is still needed. A measurement that then looks unsettled becomes part of the burn-in.
    A longer `time` than the course began with is measured afterwards, and discards nothing. With target errors,
    a short measurement comes first, and each one's errors say how much to add.
    """

    def __init__(self, planner: Planner, settings: Settings, on_cpu: bool) -> None:
        self.planner = planner
        self._first_time, self._first_targets = settings.time, dict(settings.targets)
        self.burn_in = 0.0
        self.measured: Measurement | None = None
        self._settings = settings
        self._limit_cost = _LIMIT_COST * (1 if on_cpu else _CORES_PER_GPU)
        self._last_watch: Watch | None = None
        point = planner.point
        self._starts_stationary = point.is_control and planner.start is None
        # With a zero rate, some memory of the start stays for ever.
        self._criteria = Criteria(
            settings.ladders, must_forget=not (self._starts_stationary or point.start_dependence)
        )
        self._planned_time = settings.time
        if settings.targets:
            sampled = planner.layout.blocks * (settings.sample_every or 0)
            pilot = max(
                timescales.local_settling_time(point),
                sampled,
                planner.least_time,
                _PILOT_IN_BURN_INS * self._first_burn_in(0),
            )
            self._planned_time = min(settings.time, pilot)
        half = self._first_burn_in(self._planned_time) / 2
        self.ahead = [planner.unobserved(half), planner.watching(half)] * (half > 0)
        self.ahead.append(planner.measuring(self._planned_time, settings.sample_every))

    @property
    def burning_in(self) -> bool:
        return len(self.ahead) > 1

    def absorb(self, measurement: Measurement) -> float:
        """Returns the cost of the phases that this adds."""
        phase = self.ahead.pop(0)
        if self.measured:
            self.measured = self.measured.followed_by(measurement)
            return self._extend()
        if not any(phase.samples):
            self.burn_in += measurement.span
            return 0.0
        seen, added = self._watch(measurement), []
        if not self.ahead:
            verdict = self._criteria.judge(self.burn_in, self._last_watch, seen)
            if verdict.stationary or not self._may_reach(2 * (self.burn_in + seen.span)):
                self.measured = measurement
                return self._extend()
            added = [phase]
        self.burn_in += seen.span
        self._last_watch = seen
        # A short failed measurement adds little burn-in. Repeating it alone would only wait for a lucky verdict.
        too_short = bool(added) and seen.span < self.burn_in / 2
        added = self._more_burn_in(math.inf if too_short else self._criteria.needed_burn_in(seen)) + added
        self.ahead = added + self.ahead
        return self.cost(added)

    def _more_burn_in(self, needed: float) -> list[Phase]:
        if needed <= self.burn_in:
            return []
        if _MARGIN * needed < 2 * self.burn_in and self._may_reach(_MARGIN * needed):
            return [self.planner.unobserved(_MARGIN * needed - self.burn_in)]
        return [self.planner.watching(self.burn_in)] if self._may_reach(2 * self.burn_in) else []

    def judge(self, measurement: Measurement) -> tuple[Watch, Verdict]:
        seen = self._watch(measurement)
        return seen, self._criteria.judge(self.burn_in, self._last_watch, seen)

    def errors_reliable(self, seen: Watch, verdict: Verdict) -> bool:
        layout = self.planner.layout
        return not layout.needs_time_blocks or layout.packs * seen.span >= RESOLVED * verdict.relaxation_time

    def cost(self, phases: list[Phase]) -> float:
        return self.planner.layout.packs * sum(phase.cost for phase in phases)

    def state(self) -> CourseState:
        plain = {
            "first_time": self._first_time,
            "first_targets": self._first_targets,
            "planned_time": self._planned_time,
            "burn_in": self.burn_in,
            "last_watch": self._last_watch and asdict(self._last_watch),
            "ahead": [[self.planner.duration(phase), phase.ticks, phase.samples] for phase in self.ahead],
        }
        return CourseState(plain, self.measured)

    def restore(self, state: CourseState) -> None:
        plain, self.measured = state
        self._first_time, self._planned_time = plain["first_time"], plain["planned_time"]
        self._first_targets = plain.get("first_targets", {})
        self.burn_in = plain["burn_in"]
        self._last_watch = plain["last_watch"] and Watch(**plain["last_watch"])
        self.ahead = [self.planner.phase(*each) for each in plain["ahead"]]
        if not self.ahead:
            self._extend()

    def _extend(self) -> float:
        if (total := min(self._settings.time, self._wanted_time())) > self._planned_time:
            more, self._planned_time = total - self._planned_time, total
            self.ahead = [self.planner.measuring(more, self._settings.sample_every)]
        return self.cost(self.ahead)

    def _wanted_time(self) -> float:
        if not (self._settings.targets and self.measured):
            return self._settings.time
        seen, verdict = self.judge(self.measured)
        values = estimates(self.planner, self.measured, seen.window, least_blocks=1).values
        samples = self._settings.ladders * (1 + seen.span / (2 * verdict.relaxation_time))
        over = max(
            excess(values[name][1], values[f"{name}_err"][1], target, samples)
            for name, target in self._settings.targets.items()
        )
        if over <= 1 and self.errors_reliable(seen, verdict):
            return self._planned_time
        return next_total_time(self._planned_time, over)

    def _watch(self, measurement: Measurement) -> Watch:
        pairs = zip(measurement.tallies, self.planner.observables, strict=True)
        series = [(tally.means, tally.snapshots) for tally, each in pairs if each.watched]
        return watch(series, measurement.span, timescales.least_relaxation_time(self.planner.point))

    def _first_burn_in(self, measured_time: float) -> float:
        if self._settings.burn_in is not None:
            return self._settings.burn_in
        if self._starts_stationary:
            return 0.0
        point = self.planner.point
        guess = _FIRST_SHARE * self._criteria.ample_burn_in(timescales.relaxation_time(point))
        return min(max(guess, timescales.local_settling_time(point), measured_time / 20), self._limit())

    def _may_reach(self, burn_in: float) -> bool:
        return self._settings.burn_in is None and burn_in <= self._limit()

    def _limit(self) -> float:
        cost_per_time = self.planner.rate * self.planner.rule.attempt_cost * self.planner.layout.packs
        measured_times = 1 if self._first_targets else _LIMIT_IN_MEASURED_TIMES
        return max(measured_times * self._first_time, self._limit_cost / cost_per_time)

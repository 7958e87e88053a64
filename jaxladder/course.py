"""The phases that one point goes through: burn-in, for a set time or until settled, then measurement."""

from dataclasses import dataclass

from jaxladder.analysis.stationarity import Criteria, Verdict, Watch, watch
from jaxladder.engine.ensemble import Tally
from jaxladder.engine.plan import Phase, Planner
from jaxladder.settings import Settings

# "auto" gives up at the longer of a multiple of the measured time and about two minutes of one core.
_LIMIT_IN_MEASURED_TIMES = 10
_LIMIT_COST = 120e9


@dataclass(frozen=True)
class Outcome:
    burn_in: float
    phase: Phase
    tallies: list[Tally]
    measured: Watch
    verdict: Verdict


class Course:
    """Run `ahead[0]` and pass its tallies to `absorb`, until that gives an outcome.

    The second half of the burn-in is watched. Under "auto" the burn-in doubles until that half looks settled,
    and a measurement that then looks unsettled becomes part of the burn-in.
    """

    def __init__(self, planner: Planner, settings: Settings) -> None:
        self.planner = planner
        self._settings = settings
        self._measuring = planner.measuring(settings.time, settings.sample_every)
        self._elapsed = 0.0
        self._last_watch: Watch | None = None
        point = planner.point
        # Controls start stationary, and with a zero rate some memory of the start stays for ever.
        self._criteria = Criteria(
            settings.ladders, must_forget=not (point.is_control or point.start_dependence)
        )
        half = self._first_burn_in() / 2
        self.ahead = [planner.unobserved(half), planner.watching(half)] * (half > 0) + [self._measuring]

    @property
    def burning_in(self) -> bool:
        return len(self.ahead) > 1

    def absorb(self, tallies: list[Tally]) -> tuple[float, Outcome | None]:
        """Returns the cost of the phases that this adds, and the outcome once there is one."""
        phase = self.ahead.pop(0)
        span = self.planner.duration(phase)
        if not any(phase.samples):
            self._elapsed += span
            return 0.0, None
        watched = [
            tally for tally, each in zip(tallies, self.planner.observables, strict=True) if each.watched
        ]
        seen = watch([(tally.means, tally.snapshots) for tally in watched], span)
        added = []
        if not self.ahead:
            verdict = self._criteria.judge(self._elapsed, self._last_watch, seen)
            if verdict.stationary or not self._may_reach(2 * (self._elapsed + span)):
                return 0.0, Outcome(self._elapsed, phase, tallies, seen, verdict)
            added = [self._measuring]
        self._elapsed += span
        self._last_watch = seen
        # A short failed measurement adds little burn-in. Repeating it alone would only wait for a lucky verdict.
        too_short = bool(added) and span < self._elapsed / 2
        unsettled = too_short or not self._criteria.settled(self._elapsed, seen)
        if unsettled and self._may_reach(2 * self._elapsed):
            added.insert(0, self.planner.watching(self._elapsed))
        self.ahead = added + self.ahead
        return self.cost(added), None

    def cost(self, phases: list[Phase]) -> float:
        return self.planner.layout.packs * sum(phase.cost for phase in phases)

    def _first_burn_in(self) -> float:
        point = self.planner.point
        if self._settings.burn_in is not None:
            return self._settings.burn_in
        if point.is_control:
            return 0.0
        rates = [rate for rate in point.rates.values() if rate]
        guess = max(20 / min(rates), 0.1 * point.size[0] ** 1.5 / max(rates), self._settings.time / 20)
        return min(guess, self._limit())

    def _may_reach(self, burn_in: float) -> bool:
        return self._settings.burn_in is None and burn_in <= self._limit()

    def _limit(self) -> float:
        cost_per_time = self.planner.rate * self.planner.rule.attempt_cost * self.planner.layout.packs
        return max(_LIMIT_IN_MEASURED_TIMES * self._settings.time, _LIMIT_COST / cost_per_time)

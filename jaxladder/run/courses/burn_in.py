"""How long one point's burn-in lasts. The burn-in is the time in which the ladders forget their start.

A burn-in that the user has given is simply run. Under "auto" it begins with a guess from the model's relaxation time.
Either way its first half is unobserved, since that still remembers the start, and its second half is monitored.

A monitored phase gives `Diagnostics`: the slowest relaxation time that it showed, and its drift. From those,
`analysis/stationarity.py` says what burn-in is needed in all. With a time T done so far, "auto" then goes on so:

    needed                                  next phase
    at most T                               none, since the burn-in is over
    more, but 1.3 x needed < 2 T            unobserved, up to 1.3 x needed, and then the burn-in is over
    far more, or impossible to tell yet     monitored, for another T, and then the same question again

For example, with a guess of 100:

    0          50         100                   200      286
    |unobserved|monitored |      monitored      |unobs.  |  measuring ...
                          ^ still drifts        ^ needs 220, and 1.3 x 220 = 286

The burn-in grows only up to a limit. If it is still too short there, the result says that it is not stationary.
"""

import math
from typing import NamedTuple

from jaxladder.analysis.stationarity import Criteria, Diagnostics, Stationarity
from jaxladder.models import timescales
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.planner import Planner
from jaxladder.support import costs
from jaxladder.theory.master.ergodicity import start_dependence

_FIRST_SHARE = 0.9
"""The part that is run first, of the burn-in that the guessed relaxation time asks for."""
_MEASURED_TIME_PER_BURN_IN = 20
"""The guess is at least the measured time over this number, since so little more costs next to nothing."""
_MARGIN = 1.3
"""The safety factor on a needed burn-in whose last part is unobserved, so that no later diagnostics check it."""

# "auto" gives up at the longer of a multiple of the measured time and about two minutes of one core.
_LIMIT_IN_MEASURED_TIMES = 10
_LIMIT_COST = 120e9


class Goal(NamedTuple):
    """The `time` and the `precision` that a call asks for."""

    time: float
    targets: dict[str, float]


class BurnIn:
    """The burn-in that one point has had so far, and the rules for how much more it gets."""

    def __init__(self, planner: Planner, first_goal: Goal) -> None:
        self._planner = planner
        self._options = planner.options
        self.first_goal = first_goal
        """The goal of the call that began the run. It sets the limit, whatever later calls ask for."""
        self.time = 0.0
        """The time that counts as burn-in so far."""
        self.last_diagnostics: Diagnostics | None = None
        """What the latest observed part of the burn-in showed."""

        point = planner.point
        self.starts_stationary = point.uniform_measure_is_stationary and self._options.starts is None
        # Where the stationary state depends on the start, as with a zero rate, some trace of it stays for ever.
        must_forget = not (self.starts_stationary or start_dependence(point))
        self._criteria = Criteria(self._options.ladders, must_forget)

    def first_length(self, measured_time: float) -> float:
        """Return the burn-in to begin with, before a measurement of this length: the user's, or else a guess."""
        if self._options.burn_in is not None:
            return self._options.burn_in
        if self.starts_stationary:
            return 0.0
        point = self._planner.point
        relaxation_time = point.relaxation_time
        if self._criteria.must_forget:
            relaxation_time = max(relaxation_time, self._planner.least_relaxation_time)
        guess = max(
            _FIRST_SHARE * self._criteria.ample_burn_in(relaxation_time),
            timescales.local_settling_time(point),
            measured_time / _MEASURED_TIME_PER_BURN_IN,
        )
        return min(guess, self._limit())

    def first_phases(self, measured_time: float) -> list[Phase]:
        """Return the phases of that first burn-in."""
        half = self.first_length(measured_time) / 2
        if half > 0:
            return [self._planner.unobserved(half), self._planner.monitoring(half)]
        return []

    def add_unobserved(self, span: float) -> None:
        """Count a completed unobserved phase."""
        self.time += span

    def add_monitored(self, diagnostics: Diagnostics) -> list[Phase]:
        """Count a completed monitored phase, and return the further burn-in that it calls for."""
        self._add_observed(diagnostics)
        return self._phases_to_reach(self._criteria.needed_burn_in(diagnostics))

    def add_rejected_measurement(self, diagnostics: Diagnostics) -> list[Phase]:
        """Count a measurement that did not look stationary, and return the further burn-in that it calls for."""
        self._add_observed(diagnostics)
        if diagnostics.span < self.time / 2:
            # So short a measurement adds little burn-in. Merely repeating it would wait for a lucky verdict.
            return self._phases_to_reach(math.inf)
        return self._phases_to_reach(self._criteria.needed_burn_in(diagnostics))

    def verdict(self, diagnostics: Diagnostics) -> Stationarity:
        """Return whether a measurement with these diagnostics is stationary, after the burn-in so far."""
        return self._criteria.judge(self.time, self.last_diagnostics, diagnostics)

    def may_reach(self, total: float) -> bool:
        """Return whether the burn-in may grow to this total. One that the user has given never grows."""
        return self._options.burn_in is None and total <= self._limit()

    def _add_observed(self, diagnostics: Diagnostics) -> None:
        self.time += diagnostics.span
        self.last_diagnostics = diagnostics

    def _phases_to_reach(self, needed: float) -> list[Phase]:
        """Return the next phase, if any, by the table at the top of this file. `needed` is infinite if unknown."""
        if needed <= self.time:
            return []
        with_margin = _MARGIN * needed
        doubled = 2 * self.time
        if with_margin < doubled and self.may_reach(with_margin):
            return [self._planner.unobserved(with_margin - self.time)]
        if self.may_reach(doubled):
            return [self._planner.monitoring(self.time)]
        return []

    def _limit(self) -> float:
        """Return the longest burn-in that "auto" may have."""
        # With targets, the time is only a cap, and usually a far one.
        measured_times = 1 if self.first_goal.targets else _LIMIT_IN_MEASURED_TIMES
        limit_by_time = measured_times * self.first_goal.time

        # A result must not depend on the device. So the size of the ensemble stands for the power that a user has.
        usual_ensembles = self._options.ladders / self._planner.point.default_ladders
        cores = min(max(usual_ensembles, 1), costs.CORES_PER_GPU)
        limit_by_cost = _LIMIT_COST * cores / (self._planner.cost_per_time * self._options.layout.packs)
        return max(limit_by_time, limit_by_cost)

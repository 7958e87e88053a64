"""Turn a span of one point's time into a phase: choose its number of ticks, and of snapshots for each observable.

A snapshot can come only at the end of a tick, so there are at least as many ticks as any observable has snapshots.
A run can pause only there too, so a tick must not last long. Beyond that, fewer ticks are faster.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxladder.engine.core import LONGEST_TICK
from jaxladder.engine.rule import ATTEMPTS_PER_FOLD, Parameters
from jaxladder.models import Point
from jaxladder.run.planning import timeline
from jaxladder.run.planning.options import Options
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.spec import ProgramSpec
from jaxladder.support import costs
from jaxladder.support.costs import TICK_OVERHEAD
from jaxladder.theory.master import bottlenecks

_LONGEST_TICK_COST = 3e8 / 64
"""Nanoseconds, like all costs."""
_LEAST_SWEEPS_IN_LONGEST_TICK = 32
"""A sweep is one attempt for each row. Executors that work in rounds need some in a tick, however long the ring is."""
_LEAST_SAMPLES = 8
_LEAST_TICKS_PER_BLOCK = 4
"""With lags, the ticks may not divide evenly among the time blocks, whose spans then differ by a tick."""
_FOCUS_TIME_SHARE = 2
"""The snapshots of an observable in `Options.focus` may take this many times as long as the dynamics."""
_ROUNDING = 1e-9
"""Added before rounding down, so that a ratio which should be whole does not lose 1."""


@dataclass(frozen=True)
class Planner:
    """The maker of one point's phases. It also holds all that is fixed about that point's run."""

    spec: ProgramSpec
    options: Options
    point: Point
    index: int
    """The point's place in the sweep."""

    @cached_property
    def rate(self) -> float:
        """A pack's attempts per unit time. With a protocol, it is their mean over the run."""
        protocol = self.options.protocol
        time = self.options.time
        if protocol and time:
            return protocol.integral(self._rate_by_piece, time) / time
        return float(self.spec.rule.attempt_rate(self.point.rows, self.point.rule_rates))

    @cached_property
    def _rate_by_piece(self) -> np.ndarray:
        assert self.options.protocol
        return timeline.attempt_rates(self.spec.rule, self.point, self.options.protocol)

    @cached_property
    def mileages(self) -> timeline.Mileages:
        """The mileages of the switches and the snapshots, in a relaxation with a protocol."""
        assert self.options.protocol
        return timeline.mileages_of(self.options.protocol, self._rate_by_piece, self.options.times)

    def parameters(self) -> Parameters | timeline.Timeline:
        """Return the point as the compiled program takes it."""
        rule = self.spec.rule
        protocol = self.options.protocol
        if not protocol:
            return rule.parameters(self.point.rows, self.point.rule_rates)
        limits = timeline.limits_by_piece(rule, self.point, protocol)
        return timeline.Timeline(np.uint32(self.point.rows), limits, self.mileages)

    def point_at(self, time: float) -> Point:
        """Return the point with the rates that are in force at a time."""
        protocol = self.options.protocol
        return protocol.point_at(time, self.point) if protocol else self.point

    @cached_property
    def kinds_of_dynamics(self) -> list[Point]:
        """The point itself, or with a protocol, the point in one piece of each kind.

        Pieces are of one kind if the same rates are 0 in them, and if the others lie far apart in both or in neither.
        """
        protocol = self.options.protocol
        if not protocol:
            return [self.point]
        by_kind = {}
        for piece in protocol.distinct_pieces:
            point = protocol.point_in(piece, self.point)
            if point.fastest_rate:
                is_positive = tuple(rate > 0 for rate in point.move_rates)
                by_kind[is_positive, bottlenecks.rates_lie_far_apart(point)] = point
        return list(by_kind.values()) or [self.point]

    @property
    def cost_per_time(self) -> float:
        """The cost of one pack's attempts in a unit of time."""
        return self.rate * self.spec.rule.attempt_cost

    @property
    def least_time(self) -> float:
        """The shortest measuring phase. Each time block that its errors need must hold the longest lag."""
        layout = self.options.layout
        blocks = layout.blocks if layout.needs_time_blocks else 1
        return blocks * max(self.spec.lags, default=0)

    @property
    def least_relaxation_time(self) -> float:
        """The time that the point needs at least to forget its start, however quiet a run may look."""
        return bottlenecks.least_relaxation_time(self.point, start_is_given=self.options.starts is not None)

    def duration(self, phase: Phase) -> float:
        """Return the time that a phase really lasts. Whole numbers of attempts make it differ from what was asked."""
        return phase.true_time or phase.ticks * phase.attempts / self.rate

    # The three kinds of phase.

    def unobserved(self, time: float) -> Phase:
        """Return a phase without any snapshots."""
        ticks = max(1, math.ceil(self._least_ticks(time)))
        return self.phase(time, ticks, [0] * len(self.spec.observables))

    def monitoring(self, time: float) -> Phase:
        """Return a phase with only the snapshots that the check of stationarity needs."""
        samples = [
            self._best_samples(place, time, observable.time_share) if observable.monitored else 0
            for place, observable in enumerate(self.spec.observables)
        ]
        return self._in_equal_blocks(time, samples)

    def measuring(self, time: float) -> Phase:
        """Return a phase with snapshots of all observables."""
        time = max(time, self.least_time)
        if self.options.sample_every is None:
            phase = self._with_best_intervals(time)
        else:
            phase = self._with_fixed_interval(time, self.options.sample_every)
        return self._with_time_origins(phase) if self.spec.lags else phase

    def phase(self, time: float, ticks: int, samples: Sequence[int]) -> Phase:
        """Return the phase that has exactly these numbers of ticks and snapshots."""
        attempts = time * self.rate / ticks
        if not self.spec.timed:
            attempts = max(1, round(attempts))
        cost = ticks * (attempts * self.spec.rule.attempt_cost + TICK_OVERHEAD)
        cost += sum(count * price for count, price in zip(samples, self._snapshot_costs, strict=True))
        return Phase(ticks, attempts, tuple(samples), cost, true_time=time if self.spec.timed else None)

    # How many snapshots.

    def _with_best_intervals(self, time: float) -> Phase:
        focus = self.options.focus
        samples = []
        for place, observable in enumerate(self.spec.observables):
            time_share = _FOCUS_TIME_SHARE if observable.name in focus else observable.time_share
            samples.append(self._best_samples(place, time, time_share))
        return self._in_equal_blocks(time, samples)

    def _with_fixed_interval(self, time: float, interval: float) -> Phase:
        """Return a phase that lasts a whole number of these intervals, with a snapshot after each."""
        blocks = self.options.layout.blocks
        attempts_per_interval = max(1.0, interval * self.rate)
        intervals = max(1, math.floor(time * self.rate / attempts_per_interval + _ROUNDING))
        # No tick may be too long, and each time block needs one.
        ticks_per_interval = math.ceil(max(attempts_per_interval / self._longest_tick, blocks / intervals))
        samples = [intervals if observable.time_share else blocks for observable in self.spec.observables]
        duration = intervals * attempts_per_interval / self.rate
        return self.phase(duration, intervals * ticks_per_interval, samples)

    def _best_samples(self, observable: int, time: float, time_share: float) -> int:
        """Return the number of snapshots that gives most precision per second.

        They may take at most `time_share` times as long as the dynamics. A share of 0 gets the least number.

        Let a snapshot take as long to compute as the dynamics of a time c, and let its correlation time be tau. With
        one snapshot every t, the variance goes as t + tau, and the work as 1 + c / t. Their product is least at
        t = sqrt(c x tau).
        """
        if not time_share:
            return self._equally_many_per_block(observable, 0)
        snapshot_time = (self._snapshot_costs[observable] + TICK_OVERHEAD) / self.cost_per_time
        correlation_time = self.spec.observables[observable].correlation_time(self.point)
        best_interval = math.sqrt(snapshot_time * correlation_time)
        least_interval = max(
            snapshot_time / time_share,
            costs.LEAST_SWEEPS_PER_TICK * self.point.rows / self.rate,
            TICK_OVERHEAD / self.cost_per_time,
        )
        return self._equally_many_per_block(observable, time / max(best_interval, least_interval))

    def _equally_many_per_block(self, observable: int, wanted: float) -> int:
        """Return the number of snapshots nearest to `wanted` that gives every time block equally many."""
        blocks = self.spec.blocks[observable]
        return blocks * max(round(wanted / blocks), math.ceil(_LEAST_SAMPLES / blocks))

    @cached_property
    def _snapshot_costs(self) -> list[float]:
        return [observable.cost(self.point) for observable in self.spec.observables]

    # How many ticks.

    def _in_equal_blocks(self, time: float, samples: Sequence[int]) -> Phase:
        """Return a phase with equally many ticks in each time block, and with these snapshots if they fit."""
        blocks = self.options.layout.blocks
        wanted_ticks = max(*samples, self._least_ticks(time))
        # A tick has at least one attempt.
        attempts_per_block = max(1, round(time * self.rate / blocks))
        ticks = blocks * min(math.ceil(wanted_ticks / blocks), attempts_per_block)
        return self.phase(time, ticks, [min(count, ticks) for count in samples])

    def _with_time_origins(self, phase: Phase) -> Phase:
        """Return the phase, adjusted so that the lagged observables can be measured.

        A **time origin** is a moment from which lags are counted, and gives one snapshot of each lagged observable.
        Origins must lie a whole number of ticks apart, and at least the longest lag.
        """
        lagged = self.spec.lagged
        time = max(self.duration(phase), self.least_time)

        blocks = self.spec.blocks[min(lagged)]
        affordable_per_block = min(phase.samples[place] for place in lagged) // blocks
        fitting_per_block = math.floor(time / self.least_time + _ROUNDING)
        origins = blocks * max(1, min(affordable_per_block, fitting_per_block))

        ticks_for_blocks = _LEAST_TICKS_PER_BLOCK * self.options.layout.blocks
        wanted_ticks = max(phase.ticks, self._least_ticks(time), ticks_for_blocks)
        ticks = origins * math.ceil(wanted_ticks / origins)
        samples = [origins if place in lagged else count for place, count in enumerate(phase.samples)]
        return self.phase(time, ticks, samples)

    def _least_ticks(self, time: float) -> float:
        """Return how many of the longest ticks fill this time, without rounding."""
        return time * self.rate / self._longest_tick

    @property
    def _longest_tick(self) -> float:
        """The most attempts that one tick may hold."""
        rule = self.spec.rule
        rows = self.point.rows
        longest = max(_LONGEST_TICK_COST / rule.attempt_cost, _LEAST_SWEEPS_IN_LONGEST_TICK * rows)
        if rule.anchored:
            # Positions are folded back onto the ring after each tick, and must not stray too far before.
            longest = min(longest, ATTEMPTS_PER_FOLD * rows)
        return min(longest, LONGEST_TICK)

"""How a span of one point's time is cut into ticks, snapshots and blocks.

A tick is a run of attempts. Only at its end can a snapshot be taken, or the run pause.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from jaxladder.engine.core import LONGEST_TICK
from jaxladder.engine.rule import ATTEMPTS_PER_FOLD
from jaxladder.models import Point
from jaxladder.run.kernels.spec import KernelSpec
from jaxladder.run.options import Options
from jaxladder.support import costs
from jaxladder.support.costs import TICK_OVERHEAD
from jaxladder.theory.master import bottlenecks

_LONGEST_TICK_COST = 3e8 / 64
"""Nanoseconds, like all costs."""
_LEAST_SWEEPS_IN_LONGEST_TICK = 32
"""A sweep is one attempt for each row. Executors that work in rounds need some in a tick, however long the ring is."""
_LEAST_SAMPLES = 8
_LEAST_TICKS_PER_BLOCK = 4
"""Where time origins may not divide evenly among the blocks, whose spans then differ by a tick."""
_FOCUS_TIME_SHARE = 2


@dataclass(frozen=True)
class Phase:
    """`ticks` runs of `attempts` attempts, with each observable's `samples` spread evenly over their ends."""

    ticks: int
    attempts: float
    samples: tuple[int, ...]
    cost: float
    """Rough CPU nanoseconds for one pack."""
    true_time: float | None = None
    """Its span in a timed run. `attempts` is then a mean, and otherwise whole."""

    def edges(self, blocks: int) -> list[int]:
        """The ticks at which time blocks begin and end."""
        return [-(-block * self.ticks // blocks) for block in range(blocks + 1)]

    def samples_by_block(self, observable: int, blocks: int, ticks_done: int) -> list[int]:
        taken = [
            min(tick, ticks_done) * self.samples[observable] // self.ticks for tick in self.edges(blocks)
        ]
        return [after - before for before, after in pairwise(taken)]


@dataclass(frozen=True)
class Planner:
    """Makes the phases of one point."""

    spec: KernelSpec
    options: Options
    point: Point
    index: int
    """The point's place in the sweep."""

    @cached_property
    def rate(self) -> float:
        """Attempts per unit time."""
        return float(self.spec.rule.attempt_rate(self.point.rows, self.point.move_rates))

    @property
    def cost_per_time(self) -> float:
        return self.rate * self.spec.rule.attempt_cost

    @property
    def least_time(self) -> float:
        """Each time block that a measurement keeps must hold the longest lag."""
        layout = self.options.layout
        return (layout.blocks if layout.needs_time_blocks else 1) * max(self.spec.lags, default=0)

    @property
    def least_relaxation_time(self) -> float:
        """What the point needs at least to forget its start, however quiet a run may look."""
        return bottlenecks.least_relaxation_time(self.point, start_is_given=self.options.starts is not None)

    def duration(self, phase: Phase) -> float:
        return phase.true_time or phase.ticks * phase.attempts / self.rate

    def unobserved(self, time: float) -> Phase:
        ticks = max(1, math.ceil(time * self.rate / self._longest_tick))
        return self.phase(time, ticks, [0] * len(self.spec.observables))

    def monitoring(self, time: float) -> Phase:
        """With only the snapshots that the check of stationarity needs."""
        shares = [each.time_share if each.monitored else None for each in self.spec.observables]
        return self._in_equal_blocks(time, shares)

    def measuring(self, time: float) -> Phase:
        phase = self._sampling(max(time, self.least_time))
        return self._with_time_origins(phase) if self.spec.lags else phase

    def phase(self, time: float, ticks: int, samples: Sequence[int]) -> Phase:
        true_time, attempts = (time if self.spec.timed else None), time * self.rate / ticks
        attempts = attempts if self.spec.timed else max(1, round(attempts))
        cost = ticks * (attempts * self.spec.rule.attempt_cost + TICK_OVERHEAD)
        cost += sum(count * each for count, each in zip(samples, self._snapshot_costs, strict=True))
        return Phase(ticks, attempts, tuple(samples), cost, true_time)

    def _with_time_origins(self, phase: Phase) -> Phase:
        """Lagged observables get a sample per origin. Origins lie whole ticks apart, and at least the longest lag."""
        lagged, time = self.spec.lagged, max(self.duration(phase), self.least_time)
        kept, affordable = self.spec.blocks[min(lagged)], min(phase.samples[k] for k in lagged)
        origins = kept * max(1, min(affordable // kept, math.floor(time / self.least_time + 1e-9)))
        short_enough = time * self.rate / self._longest_tick
        wanted = max(phase.ticks, short_enough, _LEAST_TICKS_PER_BLOCK * self.options.layout.blocks)
        ticks = origins * math.ceil(wanted / origins)
        return self.phase(time, ticks, [origins if k in lagged else n for k, n in enumerate(phase.samples)])

    def _sampling(self, time: float) -> Phase:
        if self.options.sample_every is None:
            focus = self.options.focus
            shares = [
                _FOCUS_TIME_SHARE if each.name in focus else each.time_share for each in self.spec.observables
            ]
            return self._in_equal_blocks(time, shares)
        blocks, between = self.options.layout.blocks, max(1.0, self.options.sample_every * self.rate)
        count = max(1, math.floor(time * self.rate / between + 1e-9))
        ticks = count * math.ceil(max(between / self._longest_tick, blocks / count))
        samples = [count if each.time_share else blocks for each in self.spec.observables]
        return self.phase(count * between / self.rate, ticks, samples)

    def _in_equal_blocks(self, time: float, shares: Sequence[float | None]) -> Phase:
        """An observable whose share of the time is None gets no snapshot."""

        samples = [0 if share is None else self._samples(k, time, share) for k, share in enumerate(shares)]
        blocks = self.options.layout.blocks
        wanted = max(*samples, time * self.rate / self._longest_tick)
        ticks = blocks * min(math.ceil(wanted / blocks), max(1, round(time * self.rate / blocks)))
        return self.phase(time, ticks, [min(count, ticks) for count in samples])

    def _samples(self, observable: int, time: float, greatest_share: float) -> int:
        """The number that gives most precision per second, within a share of the time. Equally many in each block.

        With a snapshot every t, the variance goes as t + the correlation time, and the work as 1 + cost / t, where the
        cost is a simulated time. Their product is least where t is the geometric mean of those two times.
        """
        if not greatest_share:
            return self._in_each_block(observable, 0)
        cost = (self._snapshot_costs[observable] + TICK_OVERHEAD) / self.cost_per_time
        best = math.sqrt(cost * self.spec.observables[observable].correlation_time(self.point))
        shortest = costs.LEAST_SWEEPS_PER_TICK * self.point.rows / self.rate
        wanted = time / max(best, cost / greatest_share, shortest, TICK_OVERHEAD / self.cost_per_time)
        return self._in_each_block(observable, wanted)

    def _in_each_block(self, observable: int, wanted: float) -> int:
        """Return the number of snapshots nearest to `wanted` that gives every time block equally many."""
        kept = self.spec.blocks[observable]
        return kept * max(round(wanted / kept), math.ceil(_LEAST_SAMPLES / kept))

    @cached_property
    def _snapshot_costs(self) -> list[float]:
        return [each.cost(self.point) for each in self.spec.observables]

    @property
    def _longest_tick(self) -> float:
        """The most attempts that one tick may hold."""
        rule, rows = self.spec.rule, self.point.rows
        longest = max(_LONGEST_TICK_COST / rule.attempt_cost, _LEAST_SWEEPS_IN_LONGEST_TICK * rows)
        if rule.anchored:
            longest = min(longest, ATTEMPTS_PER_FOLD * rows)
        return min(longest, LONGEST_TICK)

"""How a span of time is cut into ticks, snapshots and blocks, and how ladders are cut into packs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from jaxladder.engine.rule import ATTEMPTS_PER_FOLD, Rule
from jaxladder.engine.starts import Configurations
from jaxladder.models import Point
from jaxladder.observables.base import Observable, lagged_among, lags_of

ENOUGH_REPLICAS = 16
"""With this many independent means, a standard error is good to 18%."""
MAX_REPLICAS = 64
MAX_PACK = 4096
MAX_ATTEMPTS = 2**62
FINE_PER_STORED_BLOCK = 8
LEAST_BLOCKS = 16

TICK_OVERHEAD = 500
"""Nanoseconds, like all costs."""
_LONGEST_TICK_COST = 3e8 / 64
"""A run can pause only between ticks."""
_PARALLEL_TICK_WAITS = (8, 64)
"""Attempts per row. In shorter ticks most rounds wait for the last clock; twice as long would overflow it."""
_LEAST_SAMPLES = 8
_LEAST_TICKS_PER_BLOCK = 4
"""Where cycles may not divide evenly among the blocks, whose spans then differ by a tick."""
_FOCUS_TIME_SHARE = 2
_CACHED_ENTRIES = 2**17


def fastest_pack(points: Sequence[Point]) -> int:
    """Past it, speed grows less than correlation, or a continuum pack no longer fits a core's cache."""
    if not points[0].continuous:
        return 512
    particles = max(point.size[1] for point in points)
    return next((pack for pack in (128, 64) if pack * particles <= _CACHED_ENTRIES), 32)


def auto_pack(points: Sequence[Point], ladders: int) -> int:
    """The largest power of two that leaves enough packs, up to the fastest."""
    return min(fastest_pack(points), 1 << max(0, (ladders // ENOUGH_REPLICAS).bit_length() - 1))


@dataclass(frozen=True)
class Layout:
    """The independent parts of one point's ensemble."""

    packs: int

    @property
    def replicas(self) -> int:
        """Groups of packs whose sums are kept apart."""
        return min(self.packs, MAX_REPLICAS)

    @property
    def needs_time_blocks(self) -> bool:
        return self.packs < ENOUGH_REPLICAS

    @property
    def blocks(self) -> int:
        """Time blocks per phase."""
        return LEAST_BLOCKS * math.ceil(8 / self.packs)

    def blocks_kept(self, observable: Observable) -> int:
        return self.blocks if observable.watched or self.needs_time_blocks else 1

    @property
    def stored_blocks(self) -> int:
        """Time blocks per replica in the result."""
        return self.blocks // FINE_PER_STORED_BLOCK if self.needs_time_blocks else 1


@dataclass(frozen=True)
class Phase:
    """`ticks` runs of `attempts` attempts, with each observable's `samples` spread evenly over their ends."""

    ticks: int
    attempts: float
    samples: tuple[int, ...]
    cost: float
    """Per pack."""
    true_time: float | None = None
    """Its span in a run with lags. `attempts` is then a mean, and otherwise whole."""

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

    rule: Rule
    observables: Sequence[Observable]
    layout: Layout
    point: Point
    schedule: str
    focus: frozenset[str]
    """Names of the observables whose precision counts most."""
    start: Configurations | None = field(default=None, compare=False)
    """A user's, which the ladders take in turn."""

    @property
    def rate(self) -> float:
        return self.rule.attempt_rate(self.point)

    def duration(self, phase: Phase) -> float:
        return phase.true_time or phase.ticks * phase.attempts / self.rate

    @property
    def least_time(self) -> float:
        """Of a measurement: each time block that it keeps needs a whole cycle of lags."""
        kept = self.layout.blocks if self.layout.needs_time_blocks else 1
        return kept * max(lags_of(self.observables), default=0)

    @property
    def blocks_kept(self) -> tuple[int, ...]:
        return tuple(self.layout.blocks_kept(each) for each in self.observables)

    def unobserved(self, time: float) -> Phase:
        ticks = max(1, math.ceil(time * self.rate / self._longest_tick))
        return self.phase(time, ticks, [0] * len(self.observables))

    def watching(self, time: float) -> Phase:
        """Only what the stationarity check needs."""
        samples = [self._samples(each, time, each.time_share) * each.watched for each in self.observables]
        return self._in_equal_blocks(time, samples)

    def measuring(self, time: float, sample_every: float | None) -> Phase:
        phase = self._sampling(max(time, self.least_time), sample_every)
        return self._in_cycles(phase) if lags_of(self.observables) else phase

    def _in_cycles(self, phase: Phase) -> Phase:
        """With cycles of whole ticks, each at least as long as the longest lag, as the lagged observables' samples."""
        lagged, time = lagged_among(self.observables), max(self.duration(phase), self.least_time)
        kept, affordable = self.blocks_kept[min(lagged)], min(phase.samples[k] for k in lagged)
        cycles = kept * max(1, min(affordable // kept, math.floor(time / self.least_time + 1e-9)))
        short_enough = time * self.rate / self._longest_tick
        wanted = max(phase.ticks, short_enough, _LEAST_TICKS_PER_BLOCK * self.layout.blocks)
        ticks = cycles * math.ceil(wanted / cycles)
        return self.phase(time, ticks, [cycles if k in lagged else n for k, n in enumerate(phase.samples)])

    def _sampling(self, time: float, sample_every: float | None) -> Phase:
        if sample_every is None:
            samples = [
                self._samples(each, time, _FOCUS_TIME_SHARE if each.name in self.focus else each.time_share)
                for each in self.observables
            ]
            return self._in_equal_blocks(time, samples)
        blocks = self.layout.blocks
        between = max(1.0, sample_every * self.rate)
        count = max(1, math.floor(time * self.rate / between + 1e-9))
        ticks = count * math.ceil(max(between / self._longest_tick, blocks / count))
        samples = [count if each.time_share else blocks for each in self.observables]
        return self.phase(count * between / self.rate, ticks, samples)

    def _in_equal_blocks(self, time: float, samples: Sequence[int]) -> Phase:
        blocks = self.layout.blocks
        wanted = max(*samples, time * self.rate / self._longest_tick)
        ticks = blocks * min(math.ceil(wanted / blocks), max(1, round(time * self.rate / blocks)))
        return self.phase(time, ticks, [min(count, ticks) for count in samples])

    def _samples(self, observable: Observable, time: float, greatest_share: float) -> int:
        """The number that gives most precision per second, within a share of the time. Equally many in each block."""
        cost_per_time = self.rate * self.rule.attempt_cost
        cost = (observable.cost(self.point) + TICK_OVERHEAD) / cost_per_time
        # The variance goes as interval + memory, and the work as 1 + cost / interval.
        best = math.sqrt(cost * observable.memory(self.point))
        wanted = min(1 / best, greatest_share / cost, cost_per_time / self._shortest_tick_cost) * time
        kept = self.layout.blocks_kept(observable)
        return kept * max(round(wanted / kept), math.ceil(_LEAST_SAMPLES / kept))

    @property
    def _longest_tick(self) -> float:
        """In attempts."""
        if self.schedule == "parallel":
            return _PARALLEL_TICK_WAITS[1] * self._rows
        longest = _LONGEST_TICK_COST / self.rule.attempt_cost
        return min(longest, ATTEMPTS_PER_FOLD * self._rows) if self.rule.anchored else longest

    @property
    def _shortest_tick_cost(self) -> float:
        if self.schedule == "parallel":
            return _PARALLEL_TICK_WAITS[0] * self._rows * self.rule.attempt_cost
        return TICK_OVERHEAD

    @property
    def _rows(self) -> int:
        return int(self.rule.setting(self.point).rows)

    def phase(self, time: float, ticks: int, samples: Sequence[int]) -> Phase:
        true_time, attempts = (time if lags_of(self.observables) else None), time * self.rate / ticks
        attempts = attempts if true_time else max(1, round(attempts))
        cost = ticks * (attempts * self.rule.attempt_cost + TICK_OVERHEAD) + sum(
            count * each.cost(self.point) for count, each in zip(samples, self.observables, strict=True)
        )
        return Phase(ticks, attempts, tuple(samples), cost, true_time)

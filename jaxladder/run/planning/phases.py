"""A phase, which is a span of one point's time, and a range of its ticks as the compiled program takes it.

A **tick** is a run of attempted moves, and a phase is a number of equal ticks. Each observable's snapshots are spread
as evenly as can be over the ends of those ticks: after k ticks it has had

    floor(k x samples / ticks)

of them. So a snapshot is due whenever that number rises, and the last one comes at the very end of the phase.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Phase:
    """A span of time that is cut into equal ticks, with a number of snapshots for each observable."""

    ticks: int
    attempts: float
    """A pack's attempts in each tick. That is a whole number, but in a timed run the mean of a Poisson number."""
    samples: tuple[int, ...]
    """For each observable, the number of its snapshots."""
    cost: float
    """Rough CPU nanoseconds for one pack."""
    true_time: float | None = None
    """The exact duration, in a timed run: one with lags, or a relaxation. Otherwise it follows from the attempts."""

    def block_edges(self, blocks: int) -> list[int]:
        """Return the ticks at which so many time blocks begin, and the end. Edge b is ceil(b x ticks / blocks)."""
        return [(block * self.ticks + blocks - 1) // blocks for block in range(blocks + 1)]

    def samples_by_block(self, observable: int, blocks: int, ticks_done: int) -> list[int]:
        """Return how many snapshots an observable has had in each time block, after so many ticks."""
        samples = self.samples[observable]
        taken_at_edges = [min(edge, ticks_done) * samples // self.ticks for edge in self.block_edges(blocks)]
        return [after - before for before, after in pairwise(taken_at_edges)]


@dataclass(frozen=True)
class RelaxationPhase(Phase):
    """The one phase of a relaxation. Its snapshots come at given times, and each has a time block to itself."""

    times: tuple[float, ...] = ()
    """The times, as fractions of the phase."""

    def samples_by_block(self, observable: int, blocks: int, ticks_done: int) -> list[int]:
        # Even the snapshot at time 0 is taken only in the course of the first tick.
        is_reached = [ticks_done > 0 and time * self.ticks <= ticks_done for time in self.times]
        return list(map(int, is_reached))


@dataclass(frozen=True)
class ProtocolPhase(Phase):
    """The one phase of a relaxation with a protocol. Its ticks are equal in their attempts, and not in time."""

    ticks_needed: tuple[int, ...] = ()
    """For each of the times, the number of ticks after which its snapshot has been taken."""

    def samples_by_block(self, observable: int, blocks: int, ticks_done: int) -> list[int]:
        return [int(needed <= ticks_done) for needed in self.ticks_needed]


class TickRange(NamedTuple):
    """The consecutive ticks of a phase that a pack is to make in one call of the compiled program.

    Each argument adds to the cost of a call, so the fields travel as one row of int64. The host writes it with
    `as_row`, and the program reads it with `of_row`, which gives JAX arrays. The row is

        first, ticks, attempts, phase_ticks, *phase_samples, *remainders

    In a timed run, two float64 follow with their bits unchanged: the mean number of attempts, and `tick_time`.
    """

    first: Any
    """The number of ticks that the pack has made of the phase before this call."""
    ticks: Any
    """The number of ticks to make in this call."""
    attempts: Any
    """As `Phase.attempts`."""
    phase_ticks: Any
    """As `Phase.ticks`."""
    phase_samples: Any
    """As `Phase.samples`."""
    remainders: Any
    """For each observable, (first x samples) modulo `phase_ticks`. `executing/timetable.py` explains their use."""
    tick_time: Any = None
    """The duration of a tick, in a timed run."""

    @staticmethod
    def row_length(observables: int, timed: bool) -> int:
        integers = _SCALARS + 2 * observables
        return integers + _FLOATS if timed else integers

    @staticmethod
    def as_row(phase: Phase, first: int, ticks: int) -> list[int]:
        """Return the row for so many `ticks` of a phase, of which `first` are done already."""
        # These products can pass 64 bits, which is why Python computes them and not the program.
        remainders = [first * samples % phase.ticks for samples in phase.samples]
        row = [first, ticks, int(phase.attempts), phase.ticks, *phase.samples, *remainders]
        if phase.true_time is not None:
            floats = np.array([phase.attempts, phase.true_time / phase.ticks], np.float64)
            row += floats.view(np.int64).tolist()
        return row

    @classmethod
    def of_row(cls, row: Any, timed: bool) -> "TickRange":
        """Return the range that `as_row` has written into this array."""
        if timed:
            mean_attempts, tick_time = row[-_FLOATS:].view(np.float64)
            untimed = cls.of_row(row[:-_FLOATS], timed=False)
            return untimed._replace(attempts=mean_attempts, tick_time=tick_time)
        observables = (len(row) - _SCALARS) // 2
        return cls(
            first=row[0],
            ticks=row[1],
            attempts=row[2],
            phase_ticks=row[3],
            phase_samples=row[_SCALARS:][:observables],
            remainders=row[_SCALARS:][observables:],
        )


_SCALARS = 4
"""The number of single integers at the start of a row."""
_FLOATS = 2
"""The number of floats at the end of a timed run's row."""

"""What one point has measured: each observable's sums of snapshots, by error bin and time block.

An **error bin** is a group of packs that is independent of all others. A **time block** is a stretch of the measured
time. An observable either keeps all the layout's time blocks, or has a single one for the whole time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.planner import Planner


@dataclass
class Tally:
    """One observable's sums at one point, and how many terms they hold."""

    sums: np.ndarray
    """By (error bin, time block, entry of the observable's vector)."""
    snapshots: np.ndarray
    """By (error bin, time block): the number of snapshots of single ladders."""

    @property
    def means(self) -> np.ndarray:
        """The vector's mean per ladder and snapshot. It is 0 in a block without snapshots."""
        return self.sums / np.maximum(self.snapshots, 1)[..., None]

    def regrouped(self, first_blocks: Sequence[int] | np.ndarray) -> "Tally":
        """Return the tally with coarser time blocks. Each joins the old ones from one of these up to the next."""
        sums = np.add.reduceat(self.sums, first_blocks, axis=1)
        snapshots = np.add.reduceat(self.snapshots, first_blocks, axis=1)
        return Tally(sums, snapshots)

    def in_one_block(self) -> "Tally":
        return self.regrouped([0])

    def followed_by(self, later: "Tally") -> "Tally":
        """Return a tally with the time blocks of both."""
        return Tally(np.hstack([self.sums, later.sums]), np.hstack([self.snapshots, later.snapshots]))


class PhaseSums(NamedTuple):
    """What one point's packs have gathered so far in a phase. A run can pause with some further than others."""

    sums: Sequence[np.ndarray]
    """For each observable, by (error bin, part of the sum, time block, entry).

    The two parts are a whole number and a fraction, which `observables/sums.py` keeps apart so that sums are exact.
    """
    ticks_done: np.ndarray
    """By pack."""

    @classmethod
    def at_start(cls, planner: Planner) -> "PhaseSums":
        """Return the sums of a phase that has not begun."""
        layout = planner.options.layout
        sums = [np.zeros((layout.error_bins, *by_pack.shape[1:])) for by_pack in planner.spec.arguments.sums]
        return cls(sums, np.zeros(layout.packs))


@dataclass(frozen=True)
class Measurement:
    """All observables' tallies at one point, over a span of time."""

    span: float
    """The time that a pack was measured for, on average."""
    block_spans: np.ndarray
    """The duration of each time block."""
    tallies: list[Tally]
    """In the order of the spec's observables."""

    @classmethod
    def of_phase(cls, planner: Planner, phase: Phase, gathered: PhaseSums) -> "Measurement":
        """Return the measurement of a phase, which need not be complete.

        The program does not count its snapshots, since their number follows from the ticks that a pack has done.
        """
        layout = planner.options.layout
        ticks_done = gathered.ticks_done

        # Most packs are equally far, so count the ladders by (error bin, distinct number of ticks).
        distinct_ticks, column_of_pack = np.unique(ticks_done, return_inverse=True)
        bin_of_pack = np.arange(layout.packs) % layout.error_bins
        ladders = np.zeros((layout.error_bins, len(distinct_ticks)))
        np.add.at(ladders, (bin_of_pack, column_of_pack), planner.spec.rule.pack)

        tallies = []
        for place, (parts, blocks) in enumerate(zip(gathered.sums, planner.spec.blocks, strict=True)):
            samples = [phase.samples_by_block(place, blocks, int(ticks)) for ticks in distinct_ticks]
            tallies.append(Tally(sums=parts.sum(axis=1), snapshots=ladders @ np.array(samples, float)))

        duration = planner.duration(phase)
        span = duration * float((ticks_done / phase.ticks).mean())
        reached_edges = np.minimum(phase.block_edges(layout.blocks), ticks_done.max())
        block_spans = np.diff(reached_edges) / phase.ticks * duration
        return cls(span, block_spans, tallies)

    def followed_by(self, later: "Measurement") -> "Measurement":
        """Return both measurements as one. Neighbouring time blocks are joined, so that their number stays."""
        spans = np.concatenate([self.block_spans, later.block_spans])
        first_blocks = _first_blocks_of_even_groups(spans, len(self.block_spans))
        tallies = []
        for tally, later_tally in zip(self.tallies, later.tallies, strict=True):
            both = tally.followed_by(later_tally)
            keeps_blocks = tally.sums.shape[1] > 1
            tallies.append(both.regrouped(first_blocks) if keeps_blocks else both.in_one_block())
        return Measurement(self.span + later.span, np.add.reduceat(spans, first_blocks), tallies)


def _first_blocks_of_even_groups(spans: np.ndarray, blocks: int) -> np.ndarray:
    """Return where to cut twice as many old `spans` into so many new `blocks`, of durations as equal as can be.

    Entry b is the first old block of new block b. The spans 1, 1, 1, 3, 3, 3 give 0, 3, 5, which last 3, 6 and 3.
    """
    new_blocks = np.arange(blocks)
    old_starts = spans.cumsum() - spans
    ideal_starts = spans.sum() * new_blocks / blocks
    nearest = abs(old_starts[:, None] - ideal_starts).argmin(axis=0)
    # Every new block needs one old block. Cut b therefore lies at b + (the extra old blocks used before it), where
    # the extras never fall from cut to cut, and there are only `blocks` of them in all.
    extras_wanted = nearest - new_blocks
    extras_used = np.minimum(np.maximum.accumulate(extras_wanted), blocks)
    return new_blocks + extras_used

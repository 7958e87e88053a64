"""One point's sums of snapshots, by independent error bin and time block, and the estimates that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxladder.analysis.errors import merge_blocks, standard_error, weighted_mean
from jaxladder.observables.base import Estimates
from jaxladder.results.dataset import PointResult
from jaxladder.run.phases import Phase, Planner
from jaxladder.run.unseen import Unseen


@dataclass
class Tally:
    """One observable's sums at one point."""

    sums: np.ndarray
    snapshots: np.ndarray
    """How many snapshots of single ladders each sum holds."""

    @property
    def means(self) -> np.ndarray:
        return self.sums / np.maximum(self.snapshots, 1)[..., None]

    def regrouped(self, firsts: Sequence[int] | np.ndarray) -> "Tally":
        """Join the blocks from each of `firsts` up to the next."""
        return Tally(*(np.add.reduceat(array, firsts, axis=1) for array in (self.sums, self.snapshots)))


@dataclass(frozen=True)
class Measurement:
    """All observables' tallies over a span of time."""

    span: float
    block_spans: np.ndarray
    tallies: list[Tally]

    @classmethod
    def of_phase(
        cls, planner: Planner, phase: Phase, sums: Sequence[np.ndarray], ticks_done: np.ndarray
    ) -> "Measurement":
        """From the two-part sums of each observable. `ticks_done` is by pack, since a run may pause within a phase."""
        layout = planner.options.layout
        stages, stage_of_pack = np.unique(ticks_done, return_inverse=True)
        ladders = np.zeros((layout.error_bins, len(stages)))
        np.add.at(
            ladders, (np.arange(layout.packs) % layout.error_bins, stage_of_pack), planner.spec.rule.pack
        )
        tallies = []
        for index, (its_sums, blocks) in enumerate(zip(sums, planner.spec.blocks, strict=True)):
            taken = [phase.samples_by_block(index, blocks, int(ticks)) for ticks in stages]
            tallies.append(Tally(its_sums.sum(axis=1), ladders @ np.array(taken, float)))
        duration = planner.duration(phase)
        edges = np.minimum(phase.edges(layout.blocks), ticks_done.max())
        block_spans = np.diff(edges) / phase.ticks * duration
        return cls(duration * float((ticks_done / phase.ticks).mean()), block_spans, tallies)

    def followed_by(self, later: "Measurement") -> "Measurement":
        """Both as one, in as many blocks as before and of spans as equal as can be."""
        blocks = len(self.block_spans)
        spans, place = np.concatenate([self.block_spans, later.block_spans]), np.arange(blocks)
        nearest = abs((spans.cumsum() - spans)[:, None] - spans.sum() * place / blocks).argmin(axis=0)
        # No block may be left empty.
        firsts = place + np.minimum(np.maximum.accumulate(nearest - place), blocks)
        tallies = []
        for ours, theirs in zip(self.tallies, later.tallies, strict=True):
            both = Tally(np.hstack([ours.sums, theirs.sums]), np.hstack([ours.snapshots, theirs.snapshots]))
            tallies.append(both.regrouped(firsts if ours.sums.shape[1] > 1 else [0]))
        return Measurement(self.span + later.span, np.add.reduceat(spans, firsts), tallies)

    def estimates(self, planner: Planner, window: int, least_blocks: int = 1) -> PointResult:
        """With errors and block means. Time blocks up to `window` apart count as correlated."""
        layout, result = planner.options.layout, PointResult()
        reported = {}
        for each, tally in zip(planner.spec.observables, self.tallies, strict=True):
            if each.time_share:
                tally = Tally(each.sharpened(tally.sums, tally.snapshots, planner.point), tally.snapshots)
                reported[each] = tally if layout.needs_time_blocks else tally.regrouped([0])
        # One set of weights for all observables, so that their block means can be resampled together.
        counts = [tally.snapshots for tally in reported.values()]
        weights = counts[0] * np.all(counts, axis=0)
        if np.count_nonzero(weights) < least_blocks:
            weights = np.full(weights.shape, np.nan)

        unseen_errors = self.unseen_errors(planner)
        for observable, tally in reported.items():
            result.axes |= observable.axes
            overall = weighted_mean(tally.means, weights)
            for name, values in observable.estimates(tally.means, overall, planner.point).items():
                blocks, merged = merge_blocks(values, weights, layout.stored_blocks)
                result.values[name] = weighted_mean(values, weights)
                scatter = standard_error(values, weights, window)
                result.values[f"{name}_err"] = np.hypot(scatter, unseen_errors.get(name, 0))
                result.values[f"{name}_blocks"] = blocks.reshape(-1, *blocks.shape[2:])
        result.values["block_weight"] = merged.ravel() / merged.sum()
        snapshots = counts[0].sum() / planner.options.ladders
        result.add(measured_time=self.span, sample_every=self.span / snapshots if snapshots else np.nan)
        return result

    def unseen_errors(self, planner: Planner) -> Estimates:
        """Return the part of the errors that is for events too rare to be seen, for the estimates that have one."""
        errors: Estimates = {}
        for observable, tally in zip(planner.spec.observables, self.tallies, strict=True):
            if not observable.time_share:
                continue  # It serves only the check of stationarity.
            if not planner.options.layout.needs_time_blocks:
                tally = tally.regrouped([0])
            errors |= Unseen(planner, observable).errors_of_estimates(tally.means, tally.snapshots, self.span)
        return errors

"""Turn one point's tallies into estimates, errors, block means and diagnostics."""

from jaxladder.analysis.errors import merge_blocks, standard_error, weighted_mean
from jaxladder.analysis.stationarity import RESOLVED
from jaxladder.course import Outcome
from jaxladder.engine.plan import Planner
from jaxladder.results import PointResult


def summarise(planner: Planner, outcome: Outcome) -> PointResult:
    layout, result = planner.layout, PointResult()
    measured, verdict = outcome.measured, outcome.verdict

    for observable, tally in zip(planner.observables, outcome.tallies, strict=True):
        if not observable.time_share:
            continue
        result.axes |= observable.axes
        overall = weighted_mean(tally.means, tally.snapshots)
        for name, (dims, values) in observable.estimates(tally.means, overall, planner.point).items():
            blocks, weights = merge_blocks(values, tally.snapshots, layout.stored_blocks)
            if layout.needs_time_blocks:
                error = standard_error(values, tally.snapshots, measured.window)
            else:
                error = standard_error(blocks, weights, 0)
            result.values[name] = dims, weighted_mean(blocks, weights)
            result.values[f"{name}_err"] = dims, error
            result.values[f"{name}_blocks"] = ("block", *dims), blocks.reshape(-1, *blocks.shape[2:])

    # The same for all observables: their snapshots are either equal in number, or equally many in each block.
    result.values["block_weight"] = ("block",), weights.ravel() / weights.sum()
    covered = layout.packs * measured.span >= RESOLVED * verdict.relaxation_time
    diagnostics = {
        "stationary": verdict.stationary,
        "errors_reliable": covered or not layout.needs_time_blocks,
        "relaxation_time": verdict.relaxation_time,
        "drift": measured.drift,
        "burn_in": outcome.burn_in,
        "advised_burn_in": verdict.advised_burn_in,
        "measured_time": measured.span,
        "sample_every": measured.span / outcome.phase.samples[0],
    }
    result.add(**diagnostics)
    return result

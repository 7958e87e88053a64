"""The time averages of `simulate`: a measurement's estimates with errors, and what it shows of its stationarity."""

import numpy as np

from jaxladder.analysis.errors import merge_blocks, standard_error, weighted_mean
from jaxladder.analysis.stationarity import Diagnostics, Monitored, diagnose
from jaxladder.observables.base import Estimates, Observable
from jaxladder.results.dataset import PointResult
from jaxladder.run.estimating.measurement import Measurement, Tally
from jaxladder.run.estimating.unseen import Unseen
from jaxladder.run.planning.planner import Planner


def estimates(planner: Planner, measurement: Measurement, window: int, least_blocks: int = 1) -> PointResult:
    """Return each variable's estimate `x`, its standard error `x_err`, and its block means `x_blocks`.

    Time blocks up to `window` apart count as correlated. Everything is NaN if fewer than `least_blocks` blocks, over
    all error bins, have snapshots.
    """
    layout = planner.options.layout
    tallies = {}
    for observable, tally in _reported(planner, measurement):
        sharpened_sums = observable.sharpened(tally.sums, tally.snapshots, planner.point)
        tallies[observable] = _in_blocks_for_errors(planner, Tally(sharpened_sums, tally.snapshots))

    # All observables get the weights of the first, so that their block means can be resampled together.
    # A block counts only if each of them has a snapshot in it.
    snapshots = [tally.snapshots for tally in tallies.values()]
    weights = snapshots[0] * np.all(snapshots, axis=0)
    if np.count_nonzero(weights) < least_blocks:
        weights = np.full(weights.shape, np.nan)

    result = PointResult()
    unseen = unseen_errors(planner, measurement)
    for observable, tally in tallies.items():
        result.axes |= observable.axes
        overall_mean = weighted_mean(tally.means, weights)
        for name, by_block in observable.estimates(tally.means, overall_mean, planner.point).items():
            stored_means, stored_weights = merge_blocks(by_block, weights, layout.stored_blocks)
            error_from_scatter = standard_error(by_block, weights, window)
            result.values[name] = weighted_mean(by_block, weights)
            result.values[f"{name}_err"] = np.hypot(error_from_scatter, unseen.get(name, 0))
            # A result has one axis for error bins and time blocks together.
            result.values[f"{name}_blocks"] = stored_means.reshape(-1, *stored_means.shape[2:])
    result.values["block_weight"] = stored_weights.ravel() / stored_weights.sum()

    snapshots_per_ladder = snapshots[0].sum() / planner.options.ladders
    interval = measurement.span / snapshots_per_ladder if snapshots_per_ladder else np.nan
    result.add(measured_time=measurement.span, sample_every=interval)
    return result


def unseen_errors(planner: Planner, measurement: Measurement) -> Estimates:
    """Return the part of the errors that is for events too rare to be seen, for the estimates that have one."""
    errors: Estimates = {}
    for observable, fine_tally in _reported(planner, measurement):
        tally = _in_blocks_for_errors(planner, fine_tally)
        unseen = Unseen(planner, observable)
        errors |= unseen.errors_of_estimates(tally.means, tally.snapshots, measurement.span)
    return errors


def diagnostics(planner: Planner, measurement: Measurement) -> Diagnostics:
    """Return the relaxation time and the drift that the monitored observables show over the time blocks."""
    series = []
    for observable, tally in zip(planner.spec.observables, measurement.tallies, strict=True):
        if not observable.monitored:
            continue
        weights = tally.snapshots
        if not observable.time_share:
            # It gets one snapshot per block of each phase. When a short phase is joined to a long one, its snapshots
            # end up in a block or two, where they are too close to count as many. So all blocks weigh the same.
            weights = np.broadcast_to(weights.min(axis=1, keepdims=True), weights.shape)
        least_errors = Unseen(planner, observable).errors_of_entries(tally.means, weights, measurement.span)
        series.append(Monitored(observable.watched(tally.means), weights, observable.watched(least_errors)))
    return diagnose(series, measurement.span, planner.least_relaxation_time)


def _reported(planner: Planner, measurement: Measurement) -> list[tuple[Observable, Tally]]:
    """Return the observables that the result shows. One without a share of the time serves only `diagnostics`."""
    pairs = zip(planner.spec.observables, measurement.tallies, strict=True)
    return [(observable, tally) for observable, tally in pairs if observable.time_share]


def _in_blocks_for_errors(planner: Planner, tally: Tally) -> Tally:
    """Return the tally with its time blocks joined, unless the errors need them."""
    return tally if planner.options.layout.needs_time_blocks else tally.in_one_block()

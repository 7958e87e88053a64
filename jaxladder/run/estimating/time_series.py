"""The estimates of `relax`: means over the ensemble at each time, with errors from the scatter between error bins.

Each of the times has a time block to itself, which holds one snapshot of every ladder.
"""

from collections.abc import Sequence

import numpy as np

from jaxladder.analysis.errors import standard_error, weighted_mean
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable
from jaxladder.results.dataset import PointResult
from jaxladder.run.estimating.measurement import Measurement, Tally
from jaxladder.run.estimating.unseen import Unseen
from jaxladder.run.planning.planner import Planner


def estimates(planner: Planner, measurement: Measurement) -> PointResult:
    """Return each variable's `x`, `x_err` and `x_blocks` along t, with NaN at times that some ladders lack."""
    layout = planner.options.layout
    times = np.array(planner.options.times)
    packs_per_bin = np.bincount(np.arange(layout.packs) % layout.error_bins)
    weights = packs_per_bin[:, None] / layout.packs
    is_reached = measurement.tallies[0].snapshots.sum(axis=0) == planner.options.ladders

    # Currents follow from the rates that are in force at each time.
    points = [planner.point_at(time) for time in planner.options.times]

    result = PointResult(axes={"t": times})
    for observable, tally in zip(planner.spec.observables, measurement.tallies, strict=True):
        result.axes |= observable.axes
        estimates_by_time = [
            observable.estimates(means, weighted_mean(means, weights), point)
            for means, point in zip(np.split(tally.means, len(times), axis=1), points, strict=True)
        ]
        unseen_by_time = _unseen_errors(planner, observable, tally, points)
        for name in estimates_by_time[0]:
            # By (error bin, a single time block, time, the variable's own dimensions).
            values = np.stack([at_time[name] for at_time in estimates_by_time], axis=2, dtype=float)
            values[:, :, ~is_reached] = np.nan
            mean, errors = _mean_and_error(values, weights)
            for place, unseen in enumerate(unseen_by_time):
                errors[place] = np.hypot(errors[place], unseen.get(name, 0))
            result.values[name] = mean
            result.values[f"{name}_err"] = errors
            result.values[f"{name}_blocks"] = values[:, 0]
    result.add(block_weight=weights[:, 0], measured_time=times[is_reached].max(initial=0.0))
    return result


def _mean_and_error(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean over the error bins, and its standard error.

    Both come from the differences to the first bin, so that a value which all ladders share has no rounding error.
    """
    first_bin = values[0, 0]
    differences = values - first_bin
    return first_bin + weighted_mean(differences, weights), standard_error(differences, weights, 0)


def _unseen_errors(
    planner: Planner, observable: Observable, tally: Tally, points: Sequence[Point]
) -> list[Estimates]:
    """Return, for each time, the part of the errors that is for events too rare to be seen. `points` are by time."""
    unseen = Unseen(planner, observable)
    means = tally.means
    # Where N changes, the default start is the empty lattice.
    start_is_known = planner.options.starts is not None or planner.point.particles is None
    errors: list[Estimates] = []
    for place, time in enumerate(planner.options.times):
        if time == 0 and start_is_known:
            errors.append({})
        else:
            snapshots = tally.snapshots[:, [place]]
            errors.append(
                unseen.errors_of_estimates(means[:, [place]], snapshots, span=0, point=points[place])
            )
    return errors

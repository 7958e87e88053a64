"""Run to a target error: check the targets, size the ensemble for them, and say how much longer to go on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.models import LadderPoint, Point, timescales
from jaxladder.support import checks, costs
from jaxladder.support.checks import refusal
from jaxladder.support.variables import variables_of

Targets = Mapping[str, float]

MAX_ERROR_BINS = 64

# Aiming just at the target would stop at the first error that is too small by chance.
_MARGIN = 1.2
_LEAST_GROWTH = 1.3
_GREATEST_UNSEEN_EXCESS = 3

_LEAST_MEASURED_BURN_INS = 50


def checked_targets(precision: Any, measured: Sequence[str]) -> Targets:
    if precision is None:
        return {}
    if not isinstance(precision, Mapping) or not precision:
        raise refusal("precision", precision, "name an observable and its target error, as in {'R': 1e-5}")
    for name in (name for name in precision if name not in measured):
        if name in variables_of("pairs", "structure"):
            setting = "modes" if name in variables_of("structure") else "r_max"
            raise refusal("precision", precision, f"{name} is not measured; use {setting} above 0")
        raise refusal("precision", precision, f"{name!r} is no observable; use {', '.join(measured)}")
    return {
        name: checks.real(f"precision[{name!r}]", precision[name]) for name in measured if name in precision
    }


def never_varied(value: Any, error: Any) -> Any:
    """Whether an error is 0 but for rounding."""
    return error <= 1e-13 * abs(value)


def excess(value: Any, error: Any, unseen_error: Any, target: float, samples: float) -> float:
    """Return the greatest ratio of an error to its target, whose square says how much longer to run.

    `unseen_error` is the part of the error that is for events too rare to be seen. An error of 0 lacks even that, if
    nothing is known of a function's range. Then an event that none of n independent `samples` showed can still have a
    probability of 1 / n, which must meet the target too. A NaN does not count, since more time cannot mend it.
    """
    ratios = error / target
    # That part falls as 1 / time, and is gone once the events are seen. So it calls for small steps.
    ratios = np.where(unseen_error > error / 2, np.minimum(np.sqrt(ratios), _GREATEST_UNSEEN_EXCESS), ratios)
    ratios = np.where(never_varied(value, error), (samples * target) ** -0.5, ratios)
    return float(np.max(ratios, initial=0, where=~np.isnan(ratios)))


def next_total_time(time: float, error_excess: float) -> float:
    return time * max(_LEAST_GROWTH, _MARGIN * error_excess * error_excess)


def auto_ladders(
    points: Sequence[Point], targets: Targets, bin_width: float, burn_in: float | None, pack: int | None
) -> int:
    """Burn-in is paid per ladder, so it calls for few ladders, whereas large packs are faster per ladder."""
    work = sum(
        max(_variance(name, point, bin_width) / error / error for name, error in targets.items())
        for point in points
    )
    waiting = sum(_expected_burn_in(point) if burn_in is None else burn_in for point in points)
    # The number of ladders at which measuring takes as long as the burn-in.
    balanced = min(work / max(waiting, 1e-300), 1e300)
    pack = pack or min(point.best_pack(balanced / ENOUGH_PACKS) for point in points)
    # More packs give sharper errors and fill more cores.
    return pack * int(np.clip(balanced / _LEAST_MEASURED_BURN_INS / pack, ENOUGH_PACKS, MAX_ERROR_BINS))


def _expected_burn_in(point: Point) -> float:
    return (
        0.0 if point.uniform_measure_is_stationary else costs.BURN_IN_RELAXATION_TIMES * point.relaxation_time
    )


def _variance(name: str, point: Point, bin_width: float) -> float:
    """A guess at the variance of one ladder's mean, times the time that it was measured."""
    # Where N changes, about half of all sites are taken to be filled.
    length, particles = point.size[0], point.particles or point.size[0] * len(point.lanes) / 2
    if name == "profile":
        return timescales.lane_correlation_time(point)
    if name == "S":
        return point.relaxation_time * costs.VARIANCE_OF_S[point.space]
    if name in variables_of("pairs"):
        pairs_per_bin = particles**2 * bin_width / length / (4 if name == "g" else 1)
        return 2 * timescales.pair_correlation_time(point, bin_width) / pairs_per_bin
    scale = 1 if name == "R" else particles / length * (point.hop_rate if name.startswith("j") else 1)
    balanced = isinstance(point, LadderPoint) and not (
        point.uniform_measure_is_stationary or name.startswith("j")
    )
    share = costs.UNBALANCED_VARIANCE[point.space](point.density or 0) if balanced else 1
    return 2 * timescales.lane_correlation_time(point) * scale**2 * share / (4 * particles)

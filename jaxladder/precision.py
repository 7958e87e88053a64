"""Run to a target error: check the targets, size the ensemble for them, and say how much longer to go on."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxladder import checks, timescales
from jaxladder.checks import refusal
from jaxladder.engine.plan import ENOUGH_REPLICAS, MAX_REPLICAS, fastest_pack
from jaxladder.models import Point

Targets = Mapping[str, float]

SOURCES = dict.fromkeys(("R", "j_d", "j_u", "density_u", "density_d"), "lanes") | {
    "g": "pairs",
    "h": "pairs",
    "S": "structure",
}
"""The observable that gives each estimate."""

# Aiming just at the target would stop at the first error that is too small by chance.
_MARGIN = 1.2
_LEAST_GROWTH = 1.3

_BURN_IN_RELAXATION_TIMES = 6
_LEAST_CONTINUUM_PACK = 4
_OVERHEAD_IN_LADDERS = 32
"""What a pack's attempt costs in the continuum beyond its ladders."""
_LEAST_MEASURED_BURN_INS = 50


def checked_targets(precision: Any, has_pairs: bool, has_modes: bool, extras: Sequence[str]) -> Targets:
    if precision is None:
        return {}
    if not isinstance(precision, Mapping) or not precision:
        raise refusal("precision", precision, "name an observable and its target error, as in {'R': 1e-5}")
    measured = {"lanes": True, "pairs": has_pairs, "structure": has_modes}
    known = [*SOURCES, *extras]
    for name in precision:
        if name not in known:
            raise refusal("precision", precision, f"{name!r} is no observable; use {', '.join(known)}")
        if name in SOURCES and not measured[SOURCES[name]]:
            setting = "modes" if name == "S" else "r_max"
            raise refusal("precision", precision, f"{name} is not measured; use {setting} above 0")
    return {name: checks.real(f"precision[{name!r}]", precision[name]) for name in known if name in precision}


def never_varied(value: Any, error: Any) -> Any:
    """Whether an error is 0 but for rounding."""
    return error <= 1e-13 * abs(value)


def excess(value: Any, error: Any, target: float, samples: float) -> float:
    """The greatest ratio of an error to its target, whose square says how much longer to run.

    An event that none of n independent `samples` showed can still have a probability of 1 / n, which must meet the
    target too. A NaN does not count, since more time cannot mend it.
    """
    ratios = np.where(never_varied(value, error), (samples * target) ** -0.5, error / target)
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
    if pack is None:
        pack = fastest_pack(points)
        if points[0].continuous:
            best = math.sqrt(_OVERHEAD_IN_LADDERS * balanced / ENOUGH_REPLICAS)
            pack = 1 << round(math.log2(np.clip(best, _LEAST_CONTINUUM_PACK, pack)))
    # More packs give sharper errors and fill more cores.
    return pack * int(np.clip(balanced / _LEAST_MEASURED_BURN_INS / pack, ENOUGH_REPLICAS, MAX_REPLICAS))


def _expected_burn_in(point: Point) -> float:
    return 0.0 if point.is_control else _BURN_IN_RELAXATION_TIMES * timescales.relaxation_time(point)


def _variance(name: str, point: Point, bin_width: float) -> float:
    """Roughly, of one ladder's mean, times its measured time."""
    length, particles = point.size
    if name == "S":
        return timescales.relaxation_time(point) * (50 if point.continuous else 1)
    if SOURCES.get(name) == "pairs":
        pairs_per_bin = particles**2 * bin_width / length / (4 if name == "g" else 1)
        return 2 * timescales.pair_memory(point, bin_width) / pairs_per_bin
    scale = 1 if name == "R" else particles / length * (max(point.hop_rates) if name.startswith("j") else 1)
    return 2 * timescales.lane_memory(point) * scale**2 / (4 * particles)

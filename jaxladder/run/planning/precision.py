"""Check the target errors of `precision=`, and choose the number of ladders that reaches them soonest.

`estimating/targets.py` says, during the run, whether they are met.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.models import GasPoint, Point, timescales
from jaxladder.models.named_moves import move_names
from jaxladder.run.planning.layout import MAX_ERROR_BINS
from jaxladder.support import checks, costs
from jaxladder.support.checks import refusal
from jaxladder.support.move_variables import flux_variables
from jaxladder.support.variables import variables_of

Targets = Mapping[str, float]
"""The standard error that is wanted, by the name of the variable."""

_LEAST_MEASURED_BURN_INS = 50
"""Packs beyond the least number are added only while the measurement still lasts this many times the burn-in."""


def checked_targets(precision: Any, measured: Sequence[str]) -> Targets:
    """Return the user's targets, in the order of the `measured` variables, or refuse them."""
    if precision is None:
        return {}
    if not isinstance(precision, Mapping) or not precision:
        raise refusal("precision", precision, "name an observable and its target error, as in {'R': 1e-5}")
    for name in precision:
        if name in measured:
            continue
        if name in variables_of("pairs", "structure"):
            setting = "modes" if name in variables_of("structure") else "r_max"
            raise refusal("precision", precision, f"{name} is not measured; use {setting} above 0")
        raise refusal("precision", precision, f"{name!r} is no measured variable; use {', '.join(measured)}")
    return {
        name: checks.real(f"precision[{name!r}]", precision[name]) for name in measured if name in precision
    }


def auto_ladders(
    points: Sequence[Point], targets: Targets, bin_width: float, burn_in: float | None, pack: int | None
) -> int:
    """Return the number of ladders for a run to these targets. `burn_in` and `pack` are None where automatic.

    A target fixes the product of ladders and measured time. Every ladder needs a burn-in of its own, which calls for
    few ladders. But large packs are faster per ladder, and more packs give sharper errors and fill more cores.
    """
    ladders_times_time = sum(_needed_ladders_times_time(point, targets, bin_width) for point in points)
    total_burn_in = sum(_expected_burn_in(point) if burn_in is None else burn_in for point in points)
    # With this many ladders, measuring takes as long as the burn-in. The limits keep it finite.
    break_even_ladders = min(ladders_times_time / max(total_burn_in, 1e-300), 1e300)
    if not pack:
        pack = min(point.best_pack(break_even_ladders / ENOUGH_PACKS) for point in points)
    affordable_packs = break_even_ladders / _LEAST_MEASURED_BURN_INS / pack
    return pack * int(np.clip(affordable_packs, ENOUGH_PACKS, MAX_ERROR_BINS))


def _expected_burn_in(point: Point) -> float:
    if point.uniform_measure_is_stationary:
        return 0.0
    return costs.BURN_IN_RELAXATION_TIMES * point.relaxation_time


def _needed_ladders_times_time(point: Point, targets: Targets, bin_width: float) -> float:
    """Return the ladders x time that the hardest target needs, given that error^2 = noise / (ladders x time)."""
    return max(_noise(name, point, bin_width) / error / error for name, error in targets.items())


def _noise(name: str, point: Point, bin_width: float) -> float:
    """Return a guess at the variance of one ladder's mean of a variable, times the time over which it was taken.

    That is the variance of one snapshot, times twice its correlation time.
    """
    if name == "profile":
        return timescales.lane_correlation_time(point)
    if name == "S":
        return point.relaxation_time * costs.VARIANCE_OF_S[point.space]

    if name in flux_variables(move_names(point)):
        return _noise_of_flux(name.removeprefix("flux_"), point)

    length = point.size[0]
    # Where N changes, about half of all sites are taken to be filled.
    particles = point.particles or length * len(point.lanes) / 2
    if name in variables_of("pairs"):
        pairs_of_lanes = 4 if name == "g" else 1
        pairs_per_bin = particles**2 * bin_width / length / pairs_of_lanes
        return 2 * timescales.pair_correlation_time(point, bin_width) / pairs_per_bin

    # The rest are multiples of the fraction of particles in one lane, whose variance is about 1 / (4 N).
    is_current = name.startswith("j")
    if name == "R":
        scale = 1.0
    elif is_current:
        scale = particles / length * point.hop_rate
    else:
        scale = particles / length
    remaining_share = 1 if is_current else _share_left_by_balance(point)
    return 2 * timescales.lane_correlation_time(point) * scale**2 * remaining_share / (4 * particles)


def _noise_of_flux(name: str, point: Point) -> float:
    """Return the `_noise` of a flux, if each site allows each of its moves half of the time, and independently."""
    assert isinstance(point, GasPoint)
    variance = 0.0
    for move in point.table.named(name):
        squared_factors = point.size[0] if move.factors is None else float(move.factors @ move.factors)
        variance += point.move_rates[move.rate] ** 2 * squared_factors / 4
    return 2 * timescales.lane_correlation_time(point) * variance


def _share_left_by_balance(point: Point) -> float:
    """Return the share of a lane density's variance that is left once the balance of lane changes has corrected it.

    It has been fitted only for the models whose main variable is R.
    """
    if point.main_variable != "R" or point.uniform_measure_is_stationary:
        return 1
    return costs.UNBALANCED_VARIANCE[point.space](point.density or 0)

"""`equilibrium` for the paper's two models, from their closed forms. Of their rates, only one ratio plays a part."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxladder.models import LadderPoint
from jaxladder.models.bins import Bins
from jaxladder.results.dataset import PointResult
from jaxladder.support.checks import refusal
from jaxladder.theory import correlations
from jaxladder.theory.uniform import ladder_columns, rods

_MAX_RATIO = 1e9
"""Of the two lane changes. Beyond it, rounding of the density can decide how full the thinner lane is."""


def has_measure(point: LadderPoint) -> bool:
    """Return whether the two lane changes give the lanes their weights. If just one is 0, the start decides."""
    return max(point.lane_change_rates) <= _MAX_RATIO * min(point.lane_change_rates)


def check(points: Sequence[LadderPoint], bins: Bins, given_r_max: float | None) -> None:
    """Refuse lane changes that lie too far apart, and a range that would take too long in the continuum."""
    for point in points:
        if not has_measure(point):
            rates = "beta_ud={:g}, beta_du={:g}".format(*point.lane_change_rates)
            raise ValueError(
                f"{rates}: equilibrium weighs the lanes by the ratio of these rates; "
                f"use positive ones within a factor of {_MAX_RATIO:g}"
            )
    if bins.on_sites:
        return
    neighbours = 2 * max(point.density * bins.on_ring(point.length).r_max for point in points)
    if neighbours > rods.MAX_NEIGHBOURS:
        raise refusal("r_max", given_r_max, f"use a range that holds at most {rods.MAX_NEIGHBOURS} particles")


def solve(points: Sequence[LadderPoint], bins: Bins) -> list[PointResult]:
    """Return the result of each point. Points that have the same measure share one."""
    solved: dict[tuple[object, ...], PointResult] = {}
    results = []
    for point in points:
        key = point.length, point.density, point.exclusion, point.contact, point.lane_potential
        if key not in solved:
            solved[key] = _result(point, bins.on_ring(point.length))
        results.append(solved[key])
    return results


def _result(point: LadderPoint, bins: Bins) -> PointResult:
    result = PointResult()
    potential = point.lane_potential
    if not bins.on_sites:
        edges = np.arange(bins.count + 1) * bins.width
        shares, g = rods.shares_and_pairs(point, edges)
        result.add(**_lanes(point, 2 * point.density * shares))
        correlations.add_pair_function(result, point, g, bins.r)
    elif point.length is None:
        columns = ladder_columns.chain(point.density, point.exclusion, potential)
        result.add(**_lanes(point, columns.densities))
        pairs = ladder_columns.infinite_pairs(columns, bins.count)
        g = pairs / np.outer(columns.densities, columns.densities)[..., None]
        correlations.add_pair_function(result, point, g, bins.r)
        result.add(entropy=columns.entropy)
    else:
        length = int(point.length)
        range_of_pairs = length // 2 if bins.count else 0  # S needs them all the way round.
        ring = ladder_columns.finite_ring(length, point.size[1], point.exclusion, potential, range_of_pairs)
        result.add(**_lanes(point, ring.pairs[..., 0].diagonal()))
        correlations.add_lattice_pairs(result, point, ring.pairs, bins.count)
        result.add(entropy=ring.entropy)
    return result


def _lanes(point: LadderPoint, densities: np.ndarray) -> dict[str, Any]:
    """Return the variables of two lanes that have these densities, and no current."""
    if not point.lane_potential:
        densities = np.full(2, point.density)  # Symmetry gives them without rounding errors.
    per_unit_length = point.with_values({"length": None, "particles": None})
    return per_unit_length.by_lane(densities, np.zeros(2))

"""`equilibrium` for the paper's two models, from their closed forms. Their drive and their rates play no part."""

from collections.abc import Sequence

import numpy as np

from jaxladder.models import LadderPoint
from jaxladder.models.bins import Bins
from jaxladder.results.dataset import PointResult
from jaxladder.support.checks import refusal
from jaxladder.theory import correlations
from jaxladder.theory.uniform import ladder_columns, rods


def check(points: Sequence[LadderPoint], bins: Bins, given_r_max: float | None) -> None:
    """Refuse unequal lane changes, and a range that would take too long in the continuum."""
    for point in points:
        if not point.has_equal_lane_changes:
            rates = "beta_ud={:g}, beta_du={:g}".format(*point.lane_change_rates)
            methods = "exact, cluster or simulate" if bins.on_sites else "simulate"
            raise ValueError(
                f"{rates}: equilibrium gives the uniform measure, which needs equal lane changes; "
                f"use {methods} with drive='none'"
            )
    if bins.on_sites:
        return
    neighbours = 2 * max(point.density * bins.on_ring(point.length).r_max for point in points)
    if neighbours > rods.MAX_NEIGHBOURS:
        raise refusal("r_max", given_r_max, f"use a range that holds at most {rods.MAX_NEIGHBOURS} particles")


def solve(points: Sequence[LadderPoint], bins: Bins) -> list[PointResult]:
    """Return the result of each point. Points that differ only in their drive or their rates share one."""
    solved: dict[tuple[object, ...], PointResult] = {}
    results = []
    for point in points:
        key = point.length, point.density, point.exclusion, point.contact
        if key not in solved:
            solved[key] = _result(point, bins.on_ring(point.length))
        results.append(solved[key])
    return results


def _result(point: LadderPoint, bins: Bins) -> PointResult:
    # Both lanes have the same density, and neither has a current.
    per_unit_length = point.with_values({"length": None, "particles": None})
    result = PointResult(per_unit_length.by_lane(np.full(2, point.density), np.zeros(2)))
    if not bins.on_sites:
        edges = np.arange(bins.count + 1) * bins.width
        correlations.add_pair_function(result, point, rods.pair_function(point, edges), bins.r)
    elif point.length is None:
        columns = ladder_columns.chain(point.density, point.exclusion)
        g = ladder_columns.infinite_pairs(columns, bins.count) / point.density**2
        correlations.add_pair_function(result, point, g, bins.r)
        result.add(entropy=columns.entropy)
    else:
        length = int(point.length)
        range_of_pairs = length // 2 if bins.count else 0  # S needs them all the way round.
        ring = ladder_columns.finite_ring(length, point.size[1], point.exclusion, range_of_pairs)
        correlations.add_lattice_pairs(result, point, ring.pairs, bins.count)
        result.add(entropy=ring.log_count / (2 * length))
    return result

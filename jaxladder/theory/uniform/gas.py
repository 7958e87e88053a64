"""`equilibrium` for any table of moves: from a point to its measure, and from the means to a result's variables."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from jaxladder.models import GasPoint, uniform_balance
from jaxladder.models.bins import Bins
from jaxladder.models.model import checked_bins
from jaxladder.models.named_moves import fluxes
from jaxladder.models.packing import is_empty_or_close_packed, most_particles
from jaxladder.models.table import Table
from jaxladder.results.dataset import PointResult
from jaxladder.theory import correlations
from jaxladder.theory.uniform import ensembles, fugacity, limits
from jaxladder.theory.uniform.averages import Averages, averages_over

_MOST_WORK_FOR_ADVICE = 1e10
"""The multiplications that a refusal may spend to find out whether it should advise `equilibrium`."""


def check(points: Sequence[GasPoint], bins: Bins) -> None:
    """Refuse points that are too large, or whose moves alone show that they have no measure."""
    if points[0].species:
        raise ValueError(
            "equilibrium needs one kind of particle, and this gas has species; use exact or cluster"
        )
    for table in dict.fromkeys(point.table for point in points):
        limits.require_fit(table, _range_of_pairs(table, bins))
        if not ensembles.has_configurations(table):
            raise ValueError(
                "forbid: no configuration of this lattice avoids all these patterns; forbid less"
            )
    for point in points:
        if not point.conserves_particles:
            fugacity.require_both_directions(point)


def solve(points: Sequence[GasPoint], bins: Bins) -> tuple[list[PointResult], list[bool]]:
    """Return the result of each point, and whether its measure is proven to be stationary."""
    # These come first, since a point may be refused for lack of one.
    potentials = [_potential(point) for point in points]

    @cache
    def averages_at(table: Table, particles: int | None, density: float | None, potential: float) -> Averages:
        r_max = _range_of_pairs(table, bins)
        if particles is not None:
            measure = ensembles.at_number(table, particles)
            limits.require_fit(table, r_max, len(measure.terms))
        elif density is not None:
            measure = ensembles.at_density(table, density)
        else:
            measure = ensembles.at_potential(table, potential)
        return averages_over(measure, r_max)

    results = []
    is_stationary = []
    for point, potential in zip(points, potentials, strict=True):
        averages = averages_at(point.table, point.particles, point.density, potential)
        results.append(_result(point, averages, bins.on_ring(point.length).count))
        is_stationary.append(_is_stationary(point, averages, potential))
    return results, is_stationary


def gives_stationary_state(points: Sequence[GasPoint]) -> bool:
    """Return whether `equilibrium` takes these points and their measures are stationary, if that is quick to prove."""
    try:
        check(points, checked_bins(points, None, None))
        needing_fugacity = [point for point in points if not point.conserves_particles]
        if sum(limits.work(point.table, r_max=0) for point in needing_fugacity) > _MOST_WORK_FOR_ADVICE:
            return False
        return all(
            uniform_balance.is_proven(point.table, point.move_rates, _potential(point)) for point in points
        )
    except ValueError:
        return False


def _potential(point: GasPoint) -> float:
    """Return ln z for a point whose N changes. Where N is fixed, z has no effect, and is taken as 1."""
    return 0.0 if point.conserves_particles else fugacity.balancing_potential(point)


def _range_of_pairs(table: Table, bins: Bins) -> int:
    """Return the greatest r at which pairs are needed. S needs them all the way round a finite ring."""
    if table.length and bins.count:
        return table.length // 2
    return bins.count


def _result(point: GasPoint, averages: Averages, r_max: int) -> PointResult:
    table = point.table
    lanes = range(len(table.lanes))
    flows = averages.frequencies * [point.move_rates[move.rate] for move in table.transitions]
    shifts = [[move.shift(lane) for lane in lanes] for move in table.transitions]
    bonds = table.bonds if table.length else 1
    particles = averages.profile.mean(axis=1) * (table.length or 1)

    result = PointResult(point.by_lane(particles, flows @ shifts / bonds) | fluxes(table, flows))
    if table.length:
        result.axes |= {"lane": np.array(table.lanes), "site": np.arange(table.length)}
        result.add(profile=np.broadcast_to(averages.profile, (len(lanes), table.length)))
    correlations.add_lattice_pairs(result, point, averages.pairs, r_max)
    result.add(entropy=averages.entropy)
    return result


def _is_stationary(point: GasPoint, averages: Averages, potential: float) -> bool:
    """Return whether the flows are proven to balance, or the lattice is empty or full and has no flows at all."""
    if point.length is None:
        is_empty_or_full = is_empty_or_close_packed(point.table, point.density)
    else:
        is_empty_or_full = point.particles in (0, most_particles(point.table))
    # Elsewhere, a frequency of 0 might only be too small to be told from rounding.
    if is_empty_or_full and not averages.frequencies.any():
        return True
    return uniform_balance.is_proven(point.table, point.move_rates, potential)

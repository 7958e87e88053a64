"""Starting distributions whose marginals are consistent, as the cluster equations need."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import linalg, optimize

from jaxladder.models import GasPoint
from jaxladder.models.automaton import automaton
from jaxladder.models.packing import close_packing, is_empty_or_close_packed
from jaxladder.support import checks
from jaxladder.theory.cluster import adsorption
from jaxladder.theory.cluster.space import Space, densities_of
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.uniform import ladder_columns

STARTS = ("equilibrium", "adsorption", "empty")
_PROBE_POTENTIAL = 4
"""At minus this chemical potential, about one site in fifty is occupied."""
_LANE_BIAS = 2
_LEAST_DENSITY = 1e-300


def checked_start(start: object, points: Sequence[GasPoint]) -> str:
    """Return the name of a start that all the points can have, or refuse it."""
    start = checks.choice("start", start, STARTS)
    if start == "empty" and points[0].conserved_densities:
        raise checks.refusal("start", start, "this model keeps its particles; use 'equilibrium'")
    if start == "empty" and not may_be_empty(points[0]):
        raise checks.refusal("start", start, "the empty lattice holds a forbidden pattern; use 'equilibrium'")
    if start == "adsorption":
        for point in points:
            adsorption.check(point)
    return start


def maker_of(start: str, space: Space, first: GasPoint) -> Callable[[GasPoint], np.ndarray]:
    """Return a function that gives the named start of any point with the table of `first`."""
    if start == "adsorption":
        return partial(adsorption.filled, adsorption.equations_of_filling(space, first))
    if start == "empty":
        return lambda _: empty(space)
    return partial(in_equilibrium, space)


def may_be_empty(point: GasPoint) -> bool:
    """Return whether the empty lattice is free of forbidden patterns."""
    return all(pattern.filled for pattern in point.table.forbidden)


def in_equilibrium(space: Space, point: GasPoint) -> np.ndarray:
    """Return the uniform measure at the point's density, or over all N if it has none.

    On a ladder with unequal lane changes, the particles of the two lanes have different weights.
    """
    if is_ladder(point) and not point.lane_potential:
        # Its closed form keeps all digits up to close packing.
        values = np.asarray(space.columns)
        chain = ladder_columns.chain(point.density, point.exclusion, potential=0)
        return chain.column[values[:, 0]] * chain.step[values[:, :-1], values[:, 1:]].prod(axis=1)
    if point.species and point.conserved_densities:
        return _with_species(space, point, np.zeros(space.planes))
    if point.density == 0 and empty(space).any():
        return empty(space)
    plane_potentials = np.zeros(space.planes)
    plane_potentials[0] = point.lane_potential
    measures = _GibbsMeasures(space, point, plane_potentials - plane_potentials.max())
    if point.density is None or is_empty_or_close_packed(point.table, point.density):
        return measures.at(0)
    potential = measures.potential_for(point.density)
    if potential is None:
        advice = "the forbidden patterns leave no uniform state at it; use one nearer to"
        raise checks.refusal("density", point.density, f"{advice} {measures.density(measures.at(0)):.3g}")
    return measures.at(potential)


def empty(space: Space) -> np.ndarray:
    """Return the distribution of the lattice without particles."""
    return (np.asarray(space.columns) == 0).all(axis=1).astype(float)


def probes(space: Space, point: GasPoint) -> list[np.ndarray]:
    """Return two starts that differ from the uniform measure and from each other, at the point's density if it has one.

    They favour opposite lanes or species. Where N changes, one is dilute and one dense. Otherwise each is a mixture of
    dilute and dense regions, so that particles have more neighbours than in equilibrium.
    """
    return [_probe(space, point, sign=-1), _probe(space, point, sign=1)]


def _probe(space: Space, point: GasPoint, sign: int) -> np.ndarray:
    from_middle = np.arange(space.planes) - (space.planes - 1) / 2
    plane_potentials = sign * _LANE_BIAS * from_middle / space.planes
    if point.species and point.conserved_densities:
        return _probe_with_species(space, point, plane_potentials, contrast=2 / 3 if sign > 0 else 1 / 3)
    measures = _GibbsMeasures(space, point, plane_potentials)
    if point.density is None:
        return measures.at(sign * _PROBE_POTENTIAL)
    potential = measures.potential_for(point.density)
    if potential is None:
        return in_equilibrium(space, point)
    spread = _PROBE_POTENTIAL if sign > 0 else 1
    dilute = measures.at(potential - spread)
    dense = measures.at(potential + spread)
    lower_density = measures.density(dilute)
    dense_share = (point.density - lower_density) / (measures.density(dense) - lower_density)
    return dilute + dense_share * (dense - dilute)


def _with_species(
    space: Space, point: GasPoint, pplane_potentials: np.ndarray, densities: np.ndarray | None = None
) -> np.ndarray:
    """Return the measure in which each conserved family has its density, or else its entry in `densities`.

    Each family gets a potential of its own, on top of those of the planes. One without particles is kept out.
    """
    wanted = densities_of(point) if densities is None else densities
    is_present = wanted > 0
    measures = _GibbsMeasures(space, point, pplane_potentials)
    in_column = point.table.numbers_in_column
    without_absent = np.where(in_column[:, ~is_present].any(axis=1), -np.inf, 0.0)

    def measure_at(potentials: np.ndarray) -> np.ndarray:
        return measures.with_column_potentials(in_column[:, is_present] @ potentials + without_absent)

    def misses(potentials: np.ndarray) -> np.ndarray:
        means = np.asarray(space.densities)[is_present] @ measure_at(potentials)
        return np.log(np.maximum(means, _LEAST_DENSITY) / wanted[is_present])

    if not is_present.any():
        return measure_at(np.zeros(0))
    # On a full lattice only the differences of the potentials matter, which least squares can cope with.
    first_guess = np.log(wanted[is_present])
    found = optimize.least_squares(misses, first_guess, bounds=(-60, 60), xtol=1e-15, ftol=None, gtol=None)
    if abs(found.fun).max() > 1e-11:
        asked = dict(zip(point.table.families, point.conserved_densities, strict=True))
        raise checks.refusal(
            "density", asked, "the forbidden patterns leave no uniform state there; use less"
        )
    return measure_at(found.x)


def _probe_with_species(
    space: Space, point: GasPoint, pplane_potentials: np.ndarray, contrast: float
) -> np.ndarray:
    """Return a mixture of two kinds of region, in which the first family is denser and thinner than on average.

    `contrast` is that difference, over the greatest that it can be.
    """
    densities = densities_of(point)
    room = close_packing(point.table.infinite) - densities.sum()
    change = np.zeros(len(densities))
    change[0] = contrast * min(room, densities[0])
    try:
        regions = [
            _with_species(space, point, pplane_potentials, densities + sign * change) for sign in (-1, 1)
        ]
    except ValueError:
        return in_equilibrium(space, point)
    return np.mean(regions, axis=0)


class _GibbsMeasures:
    """A family of measures on the infinite ring, in which a particle weighs exp(potential + its plane's potential)."""

    def __init__(self, space: Space, point: GasPoint, plane_potentials: np.ndarray | float = 0.0) -> None:
        self._columns = np.asarray(space.columns)
        self._densities = np.asarray(space.densities).sum(axis=0)
        walks = automaton(space.planes, point.table.forbidden, False)
        if point.density and is_empty_or_close_packed(point.table, point.density):
            walks = walks.close_packed()
        self._steps = walks.steps
        self._particles = walks.particles
        occupancy_by_value = (np.arange(2**space.planes)[:, None] >> np.arange(space.planes)) & 1
        self._column_potentials = (occupancy_by_value * plane_potentials).sum(axis=1)

        states = len(walks.steps)
        self._last_states = np.broadcast_to(np.arange(states), (len(self._columns), states))
        """By (configuration, the automaton's state before it), the state after it, or -1 if it cannot follow."""
        for values in self._columns.T:
            next_states = walks.steps[self._last_states, values[:, None]]
            self._last_states = np.where(self._last_states >= 0, next_states, -1)

    def at(self, potential: float) -> np.ndarray:
        """Return the probability of each configuration of the cluster, at this potential for all particles."""
        return self.with_column_potentials(potential * self._particles)

    def with_column_potentials(self, by_value: np.ndarray) -> np.ndarray:
        """Return the probability of each configuration, if a column weighs exp(its value's entry) times as much.

        It is the weight of the cluster's own columns, times those of all columns before and after it. These two are
        the leading left and right eigenvectors of the transfer matrix, at the first and the last state.
        """
        log_weights = by_value + self._column_potentials
        states, values = np.nonzero(self._steps >= 0)
        transfer_matrix = np.zeros((len(self._steps), len(self._steps)))
        np.add.at(transfer_matrix, (states, self._steps[states, values]), np.exp(log_weights[values]))
        eigenvalues, left_vectors, right_vectors = linalg.eig(transfer_matrix, left=True)
        leading = eigenvalues.real.argmax()
        before = abs(left_vectors[:, leading])
        after = np.append(abs(right_vectors[:, leading]), 0)  # The last entry is for the state -1.

        log_inside = log_weights[self._columns].sum(axis=1)
        weights = after[self._last_states] @ before * np.exp(log_inside - log_inside.max())
        return weights / weights.sum()

    def density(self, p: np.ndarray) -> float:
        """Return the density of a distribution over the cluster's configurations."""
        return float(self._densities @ p)

    def potential_for(self, density: float) -> float | None:
        """Return the potential that gives this density, or None if there is none."""

        def excess(potential: float) -> float:
            return self.density(self.at(potential)) - density

        for reach in (2, 4, 8, 16, 32):
            if excess(-reach) < 0 < excess(reach):
                return float(optimize.brentq(excess, -reach, reach, xtol=1e-14))
        return None

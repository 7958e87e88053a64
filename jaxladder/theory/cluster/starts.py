"""Starting distributions whose marginals are consistent, as the cluster equations need."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import linalg, optimize

from jaxladder.models import GasPoint, LadderPoint, Move
from jaxladder.models.automaton import automaton
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.models.table import Table
from jaxladder.support import checks
from jaxladder.theory import transfer
from jaxladder.theory.cluster.equations import Equations, Space, build_equations, rate_tensor, time_derivative
from jaxladder.theory.cluster.solver import rk4_step, stable_step

STARTS = ("equilibrium", "adsorption", "empty")
_ADSORPTION_REACH = 0.95
"""Of close packing. Beyond it, defects take so long to anneal that the density is never reached."""
_PROBE_POTENTIAL = 4
"""At minus this chemical potential, about one site in fifty is occupied."""
_LANE_BIAS = 2


def checked_start(start: object, points: Sequence[GasPoint]) -> str:
    start = checks.choice("start", start, STARTS)
    if start == "empty" and points[0].density is not None:
        raise checks.refusal("start", start, "this model keeps its particles; use 'equilibrium'")
    if start == "empty" and not may_be_empty(points[0]):
        raise checks.refusal("start", start, "the empty lattice holds a forbidden pattern; use 'equilibrium'")
    for point in points if start == "adsorption" else ():
        if not isinstance(point, LadderPoint):
            raise checks.refusal(
                "start", start, "that is the paper's start for its ladder; use 'equilibrium'"
            )
        most = _ADSORPTION_REACH * point.close_packing(point.exclusion)
        if point.density > most:
            advice = f"it is too slow for density={point.density:g}; use 'equilibrium', or a density up to {most:g}"
            raise checks.refusal("start", start, advice)
    return start


def may_be_empty(point: GasPoint) -> bool:
    """Return whether the empty lattice is free of forbidden patterns."""
    return all(pattern.filled for pattern in point.table.forbidden)


def in_equilibrium(space: Space, point: GasPoint) -> np.ndarray:
    """The uniform measure at the point's density, or over all N if it has none."""
    columns = np.asarray(space.columns)
    if isinstance(point, LadderPoint):  # Its closed form keeps all digits up to close packing.
        chain = transfer.chain(point.density, point.exclusion)
        return chain.column[columns[:, 0]] * chain.step[columns[:, :-1], columns[:, 1:]].prod(axis=1)
    if point.density == 0 and (np.asarray(space.densities) == 0).any():
        return empty(space, point)
    measure = _GibbsMeasures(space, point)
    if point.density is None or is_empty_or_close_packed(point.table, point.density):
        return measure.at(0)
    potential = measure.potential_for(point.density)
    if potential is None:
        advice = "the forbidden patterns leave no uniform state at it; use one nearer to"
        raise checks.refusal("density", point.density, f"{advice} {measure.density(measure.at(0)):.3g}")
    return measure.at(potential)


def empty(space: Space, point: GasPoint) -> np.ndarray:
    """The lattice without particles."""
    return (np.asarray(space.densities) == 0).astype(float)


def probes(space: Space, point: GasPoint) -> list[np.ndarray]:
    """Return two starts that differ from the uniform measure and from each other, at the point's density if it has one.

    They favour opposite lanes. Where N changes, one is dilute and one dense. Otherwise each is a mixture of dilute and
    dense regions, so that particles have more neighbours than in equilibrium.
    """
    found = []
    for sign in (-1, 1):
        lane_potentials = sign * _LANE_BIAS * (np.arange(space.lanes) - (space.lanes - 1) / 2) / space.lanes
        measure = _GibbsMeasures(space, point, lane_potentials)
        if point.density is None:
            found.append(measure.at(sign * _PROBE_POTENTIAL))
            continue
        potential = measure.potential_for(point.density)
        if potential is None:
            found.append(in_equilibrium(space, point))
            continue
        spread = _PROBE_POTENTIAL if sign > 0 else 1
        dilute, dense = measure.at(potential - spread), measure.at(potential + spread)
        low, high = measure.density(dilute), measure.density(dense)
        found.append(dilute + (point.density - low) / (high - low) * (dense - dilute))
    return found


class _GibbsMeasures:
    """The measures in which each particle weighs exp(potential + its lane's potential), seen in the cluster."""

    def __init__(self, space: Space, point: GasPoint, lane_potentials: np.ndarray | float = 0.0) -> None:
        self._columns, self._densities = np.asarray(space.columns), np.asarray(space.densities)
        walks = automaton(space.lanes, point.table.forbidden, False)
        if point.density and is_empty_or_close_packed(point.table, point.density):
            walks = walks.close_packed()
        self._steps, self._particles = walks.steps, walks.particles
        cells = np.arange(2**space.lanes)[:, None] >> np.arange(space.lanes) & 1
        self._column_potentials = (cells * lane_potentials).sum(axis=1)
        # By (configuration, state of the walk before it): the state after it, or -1 if it cannot follow.
        self._ends = np.broadcast_to(np.arange(len(walks.steps)), (len(self._columns), len(walks.steps)))
        for values in self._columns.T:
            self._ends = np.where(self._ends >= 0, walks.steps[self._ends, values[:, None]], -1)

    def at(self, potential: float) -> np.ndarray:
        log_weights = potential * self._particles + self._column_potentials
        states, values = np.nonzero(self._steps >= 0)
        transfer_matrix = np.zeros((len(self._steps),) * 2)
        np.add.at(transfer_matrix, (states, self._steps[states, values]), np.exp(log_weights[values]))
        eigenvalues, left, right = linalg.eig(transfer_matrix, left=True)
        before, after = (abs(vectors[:, eigenvalues.real.argmax()]) for vectors in (left, right))
        logs = log_weights[self._columns].sum(axis=1)
        weights = np.append(after, 0)[self._ends] @ before * np.exp(logs - logs.max())
        return weights / weights.sum()

    def density(self, p: np.ndarray) -> float:
        return float(self._densities @ p)

    def potential_for(self, density: float) -> float | None:
        """Return the potential that gives this density, or None if there is none."""

        def excess(potential: float) -> float:
            return self.density(self.at(potential)) - density

        for reach in (2, 4, 8, 16, 32):
            if excess(-reach) < 0 < excess(reach):
                return float(optimize.brentq(excess, -reach, reach, xtol=1e-14))
        return None


def adsorbing(space: Space, point: GasPoint) -> Equations:
    """Particles appear at the first rate, and vanish at the second."""
    moves = [
        Move(f"{lane}:{a}", f"{lane}:{b}", rate) for a, b, rate in ("01a", "10d") for lane in point.lanes
    ]
    return build_equations(space, Table.of(point.lanes, point.table.written[0], moves, None, open=False))


def by_adsorption(equations: Equations, point: GasPoint) -> np.ndarray:
    """The paper's start: fill an empty ladder by adsorption and desorption, and stop at the density."""
    assert isinstance(point, LadderPoint)
    # Well above the equilibrium fugacity, so that the density is passed and not only approached.
    fugacity = 4 * transfer.chain(point.density, point.exclusion).fugacity
    return np.asarray(_fill(equations, np.array([fugacity, 1]), point.density))


@jax.jit
def _fill(equations: Equations, rates: Array, density: Array) -> Array:
    densities, step = equations.space.densities, stable_step(equations, rates)
    derivative = partial(time_derivative, equations, rate_tensor(equations, rates))
    empty = jnp.where(densities == 0, 1.0, 0.0)
    before, after = lax.while_loop(
        lambda last_two: densities @ last_two[1] < density,
        lambda last_two: (last_two[1], rk4_step(derivative, last_two[1], step)),
        (empty, empty),
    )
    # Consistency is linear, so a mixture of the last two steps keeps it and hits the density exactly.
    share = (density - densities @ before) / (densities @ (after - before))
    return before + share * (after - before)

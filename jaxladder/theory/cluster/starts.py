"""Starting distributions whose marginals are consistent, as the cluster equations need."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import linalg, optimize

from jaxladder.models import LadderPoint, Move, SitePoint
from jaxladder.models.automaton import automaton
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.models.table import Table
from jaxladder.support import checks
from jaxladder.theory import transfer
from jaxladder.theory.cluster.equations import Equations, Space, build_equations, rate_tensor, time_derivative
from jaxladder.theory.cluster.solver import rk4_step, stable_step

STARTS = ("equilibrium", "adsorption")
_ADSORPTION_REACH = 0.95
"""Of close packing. Beyond it, defects take so long to anneal that the density is never reached."""


def checked_start(start: object, points: Sequence[SitePoint]) -> str:
    start = checks.choice("start", start, STARTS)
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


def in_equilibrium(space: Space, point: SitePoint) -> np.ndarray:
    """The uniform measure at the point's density, or over all N if it has none."""
    columns = np.asarray(space.columns)
    if isinstance(point, LadderPoint):  # Its closed form keeps all digits up to close packing.
        chain = transfer.chain(point.density, point.exclusion)
        return chain.column[columns[:, 0]] * chain.step[columns[:, :-1], columns[:, 1:]].prod(axis=1)
    walks, densities = automaton(space.lanes, point.table.forbidden, False), np.asarray(space.densities)
    if point.density == 0 and (densities == 0).any():
        return (densities == 0).astype(float)
    close_packed = bool(point.density) and is_empty_or_close_packed(point.table, point.density)
    if close_packed:
        walks = walks.close_packed()
    ends = np.broadcast_to(np.arange(len(walks.steps)), (len(columns), len(walks.steps)))
    for values in columns.T:
        ends = np.where(ends >= 0, walks.steps[ends, values[:, None]], -1)

    def at_potential(potential: float) -> np.ndarray:
        values, left, right = linalg.eig(walks.weighted(potential), left=True)
        before, after = (abs(vectors[:, values.real.argmax()]) for vectors in (left, right))
        logs = potential * densities * space.lanes * columns.shape[1]
        weights = np.append(after, 0)[ends] @ before * np.exp(logs - logs.max())
        return weights / weights.sum()

    def excess(potential: float) -> float:
        return densities @ at_potential(potential) - point.density

    if point.density is None or close_packed:
        return at_potential(0)
    for reach in (2, 4, 8, 16, 32):
        if excess(-reach) < 0 < excess(reach):
            return at_potential(optimize.brentq(excess, -reach, reach, xtol=1e-14))
    raise checks.refusal(
        "density", point.density, "the forbidden patterns leave no uniform state at it; use another"
    )


def adsorbing(space: Space, point: SitePoint) -> Equations:
    """Particles appear at the first rate, and vanish at the second."""
    moves = [
        Move(f"{lane}:{a}", f"{lane}:{b}", rate) for a, b, rate in ("01a", "10d") for lane in point.lanes
    ]
    return build_equations(space, Table.of(point.lanes, point.table.written[0], moves, None, open=False))


def by_adsorption(equations: Equations, point: SitePoint) -> np.ndarray:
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

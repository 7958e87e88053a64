"""The paper's start: fill an empty ladder by adsorption and desorption, and stop at the wanted density."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.models import GasPoint, Move
from jaxladder.models.table import Table
from jaxladder.support import checks
from jaxladder.theory.cluster.equations import Equations, build_equations, rate_tensor, time_derivative
from jaxladder.theory.cluster.integration import rk4_step, stable_step
from jaxladder.theory.cluster.space import Space
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.uniform import ladder_columns

_REACH = 0.95
"""Beyond this fraction of close packing, defects take so long to anneal that the density is never reached."""


def check(point: GasPoint) -> None:
    """Refuse a point that cannot start like this."""
    if not is_ladder(point):
        advice = "that is the paper's start for its ladder; use 'equilibrium'"
        raise checks.refusal("start", "adsorption", advice)
    most = _REACH * point.close_packing
    if point.density > most:
        advice = (
            f"it is too slow for density={point.density:g}; use 'equilibrium', or a density up to {most:g}"
        )
        raise checks.refusal("start", "adsorption", advice)


def equations_of_filling(space: Space, point: GasPoint) -> Equations:
    """Return the equations in which particles appear at the first rate, and vanish at the second."""
    adsorption = [Move(f"{lane}:0", f"{lane}:1", "adsorb") for lane in point.lanes]
    desorption = [Move(f"{lane}:1", f"{lane}:0", "desorb") for lane in point.lanes]
    forbid, _ = point.table.written
    return build_equations(space, Table.of(point.lanes, forbid, adsorption + desorption, None, open=False))


def filled(equations: Equations, point: GasPoint) -> np.ndarray:
    """Return the distribution at the moment when `equations_of_filling` reach the point's density."""
    assert is_ladder(point)
    # Well above the equilibrium fugacity, so that the density is passed and not only approached.
    fugacity = 4 * ladder_columns.chain(point.density, point.exclusion, potential=0).fugacity
    return np.asarray(_fill(equations, np.array([fugacity, 1]), point.density))


@jax.jit
def _fill(equations: Equations, rates: Array, density: Array) -> Array:
    (densities,) = equations.space.densities
    step = stable_step(equations, rates)
    derivative = partial(time_derivative, equations, rate_tensor(equations, rates))

    def is_too_thin(last_two: tuple[Array, Array]) -> Array:
        _, p = last_two
        return densities @ p < density

    def advance(last_two: tuple[Array, Array]) -> tuple[Array, Array]:
        _, p = last_two
        return p, rk4_step(derivative, p, step)

    empty = jnp.where(densities == 0, 1.0, 0.0)
    before, after = lax.while_loop(is_too_thin, advance, (empty, empty))
    # Consistency is linear, so a mixture of the last two steps keeps it and hits the density exactly.
    share = (density - densities @ before) / (densities @ (after - before))
    return before + share * (after - before)

"""Starting distributions whose marginals are consistent, as the cluster equations need."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.models import Point
from jaxladder.support import checks
from jaxladder.theory import transfer
from jaxladder.theory.cluster.equations import Equations, Space, rate_tensor, time_derivative
from jaxladder.theory.cluster.solver import rk4_step, stable_step

STARTS = ("equilibrium", "adsorption")
_ADSORPTION_REACH = 0.95
"""Of close packing. Beyond it, defects take so long to anneal that the density is never reached."""


def checked_start(start: object, points: Sequence[Point]) -> str:
    start = checks.choice("start", start, STARTS)
    for point in points if start == "adsorption" else ():
        most = _ADSORPTION_REACH * point.close_packing(point.exclusion)
        if point.density > most:
            advice = f"it is too slow for density={point.density:g}; use 'equilibrium', or a density up to {most:g}"
            raise checks.refusal("start", start, advice)
    return start


def in_equilibrium(space: Space, point: Point) -> np.ndarray:
    chain, columns = transfer.chain(point.density, point.exclusion), np.asarray(space.columns)
    return chain.column[columns[:, 0]] * chain.step[columns[:, :-1], columns[:, 1:]].prod(axis=1)


def by_adsorption(adsorbing: Equations, point: Point) -> np.ndarray:
    """The paper's start: fill an empty ladder by adsorption and desorption, and stop at the density."""
    # Well above the equilibrium fugacity, so that the density is passed and not only approached.
    fugacity = 4 * transfer.chain(point.density, point.exclusion).fugacity
    return np.asarray(_fill(adsorbing, np.array([fugacity, 1, 0]), point.density))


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

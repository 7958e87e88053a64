"""`differentiable`: the stationary cluster solution as a JAX function of the rates."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.models import Model
from jaxladder.support.checks import refusal
from jaxladder.theory.cluster import solver
from jaxladder.theory.cluster.equations import Equations
from jaxladder.theory.cluster.starts import in_equilibrium
from jaxladder.theory.cluster.system import System, build_system, checked_size, observables
from jaxladder.theory.moves import lattice_points
from jaxladder.theory.scope import eager_x64


def differentiable(
    model: Model, *, columns: int = 7, r_max: int | None = None
) -> Callable[..., dict[str, Array]]:
    """The function (alpha, beta, gamma) -> the stationary observables of `cluster`, as a dict of JAX arrays.

    It works under `jax.grad`, `jax.jacfwd`, `jax.jit` and `jax.vmap`, and gives first derivatives. A rate that is
    left out has the model's value. JAX's x64 mode must be on where it is called. For rates that are not positive,
    or where the equations do not converge, the values are NaN.

    Args:
        model: A `Lattice` that is not swept.
        columns: As for `cluster`.
        r_max: As for `cluster`.
    """
    point, *others = lattice_points(model, "differentiable")
    if others:
        raise refusal("model", model, "use a single point; jax.vmap can sweep the function's rates")
    columns, r_max = checked_size(columns, r_max, [point])
    with eager_x64():
        system = build_system(point, columns)
    start = in_equilibrium(system.equations.space, point)

    def stationary(
        alpha: Any = point.alpha, beta: Any = point.beta, gamma: Any = point.gamma
    ) -> dict[str, Array]:
        if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
            raise ValueError(
                "the cluster equations need float64; call jax.config.update('jax_enable_x64', True) first"
            )
        rates = [jnp.asarray(rate, jnp.float64) for rate in (alpha, beta, gamma)]
        if any(rate.ndim for rate in rates):
            raise ValueError("alpha, beta, gamma: use one number for each; jax.vmap can sweep them")
        return stationary_observables(r_max, system, jnp.stack(rates), point.density, start)[0]

    return stationary


@partial(jax.jit, static_argnums=0)
def stationary_observables(
    r_max: int, system: System, rates: Array, density: Array, start: Array
) -> tuple[dict[str, Array], Array]:
    """The observables, and the distribution behind them."""
    p = _fixed_point(system.equations, rates, density, start)
    return observables(system, rates, p, r_max), p


@jax.custom_jvp
def _fixed_point(equations: Equations, rates: Array, density: Array, start: Array) -> Array:
    acts = (equations.coefficients != 0).any(axis=(1, 2))
    valid = ((rates > 0) & jnp.isfinite(rates) | ~acts).all()
    solution = solver.relax(equations, jnp.where(valid & acts, rates, 1.0), density, start)
    return jnp.where(valid & solution.converged, solution.p, jnp.nan)


@_fixed_point.defjvp
def _fixed_point_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    equations, rates, density, _ = primals
    p = _fixed_point(*primals)
    return p, tangents[1] @ solver.sensitivities(equations, rates, density, p)

"""`differentiable`: the stationary cluster solution as a JAX function of the rates."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.models import GasPoint, Model, Point, expressions
from jaxladder.models.point import start_warnings
from jaxladder.support.checks import refusal, warn
from jaxladder.theory.cluster import solver
from jaxladder.theory.cluster.end_states import EndStates
from jaxladder.theory.cluster.equations import Equations
from jaxladder.theory.cluster.space import densities_of
from jaxladder.theory.cluster.starts import in_equilibrium
from jaxladder.theory.cluster.system import (
    System,
    build_system,
    checked_size,
    named,
    observables,
)
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.scope import eager_x64
from jaxladder.theory.suitability import other_methods, points_with_alike_sites


class MoveRates(NamedTuple):
    """A point's `move_rates`, and what it takes for them to have one stationary state."""

    values: Array
    needed: Array
    """For each, the rate that must be positive. That of a biased hop is alpha, since the other hop can do its work."""


def differentiable(
    model: Model, *, columns: int = 7, r_max: int | None = None
) -> Callable[..., dict[str, Array]]:
    """Return the function (alpha, beta, gamma) -> the stationary observables of `cluster`, as a dict of JAX arrays.

    It works under `jax.grad`, `jax.jacfwd`, `jax.jit` and `jax.vmap`, and gives first derivatives. A rate that is
    left out has the model's value. JAX's x64 mode must be on where it is called. For rates that are not positive,
    or where the equations do not converge, the values are NaN.

    Like `optimise`, it refuses a gas in which some lanes keep their particles, since that has many stationary states.

    Args:
        model: As for `cluster`, but not swept. If a `Lattice` was given `beta_ud`, `beta_du` or `bias`, the function
            takes those too, with a bias from -1 to 1. For a `LatticeGas`, its arguments are the names in
            `rates`, and it differentiates through expressions of them.
        columns: As for `cluster`.
        r_max: As for `cluster`.
    """
    point, *others = points_with_one_state(model, "differentiable")
    if others:
        raise refusal("model", model, "use a single point; jax.vmap can sweep the function's rates")
    columns, r_max = checked_size(columns, r_max, [point])
    with eager_x64():
        system = build_system(point, columns)
        doubts = doubts_about_start(system, point)
    for doubt in doubts:
        warn(doubt.replace("{where}", ""))
    start = in_equilibrium(system.equations.space, point)

    def stationary(*in_order: Any, **by_name: Any) -> dict[str, Array]:
        rates = _rates_of_call(point, in_order, by_name)
        means, _ = stationary_observables(r_max, system, rates, densities_of(point), start)
        return named(point, means)

    return stationary


def _rates_of_call(point: GasPoint, in_order: Sequence[Any], by_name: Mapping[str, Any]) -> MoveRates:
    """Return the `move_rates` for the arguments of one call of the function. Those that it omits are the point's."""
    point.require_changeable(by_name)
    names = list(point.named_rates)
    names_left = set(names[len(in_order) :])
    if len(in_order) > len(names) or not by_name.keys() <= names_left:
        raise TypeError(f"the function takes the rates {', '.join(names)}, each at most once")
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise ValueError(
            "the cluster equations need float64; call jax.config.update('jax_enable_x64', True) first"
        )
    given = {**point.named_rates, **dict(zip(names, in_order, strict=False)), **by_name}
    if any(map(jnp.ndim, given.values())):
        raise ValueError(f"{', '.join(names)}: use one number for each; jax.vmap can sweep them")
    return traced_move_rates(point, given)


def traced_move_rates(point: Point, named: Mapping[str, Any]) -> MoveRates:
    """Return the point's `move_rates` as a JAX function of these values for its named rates."""
    values = {name: jnp.asarray(value, jnp.float64) for name, value in named.items()}

    def values_of(keys: Sequence[str | float]) -> Array:
        return jnp.stack([jnp.asarray(expressions.value_of(key, values, jnp), jnp.float64) for key in keys])

    return MoveRates(values_of(point.rate_keys), values_of(needed_rate_keys(point)))


def needed_rate_keys(point: Point) -> list[str | float]:
    """Return, for each of the point's `rate_keys`, that of the rate which must be positive for one stationary state."""
    if not is_ladder(point):
        return list(point.rate_keys)
    return ["alpha" if "bias" in expressions.names_in(key) else key for key in point.rate_keys]


def points_with_one_state(model: Model, method: str) -> tuple[GasPoint, ...]:
    """Return the points of a model whose moves leave it one stationary state, if its named rates are positive."""
    points = points_with_alike_sites(model, method)
    reason = points[0].with_unit_rates().start_dependence
    if reason:
        raise ValueError(
            f"{method} needs one stationary state, and {reason}; use {other_methods(model, exact=False)}"
        )
    return points


def doubts_about_start(system: System, point: GasPoint) -> list[str]:
    """Return a warning if a gas has several stationary states at these rates. Call within `eager_x64()`."""
    if point.ergodicity_is_known or not all(point.move_rates):
        return []
    reason = EndStates(system.equations, batch_size=1).start_dependence(point)
    consequence = "This is any one of the stationary states{where}; cluster gives that of a given start."
    return list(start_warnings([reason], consequence))


@partial(jax.jit, static_argnums=0)
def stationary_observables(
    r_max: int, system: System, rates: MoveRates, density: Array, start: Array
) -> tuple[dict[str, Array], Array]:
    """Return the observables at the fixed point, and the distribution behind them."""
    p = _fixed_point(system.equations, rates, density, start)
    return observables(system, rates.values, p, r_max), p


@jax.custom_jvp
def _fixed_point(equations: Equations, rates: MoveRates, density: Array, start: Array) -> Array:
    """Return the stationary distribution. It is NaN if a needed rate is not positive, or if the solver fails."""
    is_used = (equations.coefficients != 0).any(axis=(1, 2))
    is_valid = (rates.needed > 0) & (rates.values >= 0) & jnp.isfinite(rates.values)
    are_valid = (is_valid | ~is_used).all()
    # With bad rates the solver gets harmless ones, so that it still ends soon.
    solution = solver.relax(equations, jnp.where(are_valid & is_used, rates.values, 1.0), density, start)
    return jnp.where(are_valid & solution.converged, solution.p, jnp.nan)


@_fixed_point.defjvp
def _fixed_point_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    """Return the fixed point and its change with the rates. The solver's own steps are not differentiated."""
    equations, rates, density, _ = primals
    _, rate_tangents, _, _ = tangents
    p = _fixed_point(*primals)
    return p, rate_tangents.values @ solver.sensitivities(equations, rates.values, density, p)

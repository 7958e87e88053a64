"""Follow the cluster equations in time, by fourth-order Runge-Kutta steps (RK4). It is JAX; call it in `x64()`."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from jaxladder.theory.cluster.equations import Equations, rate_tensor, time_derivative

_STAGES = [[0, 1 / 6], [0.5, 1 / 3], [0.5, 1 / 3], [1, 1 / 6]]
"""For each stage of RK4, the fraction of the step at which it looks, and its weight in the mean slope."""


def loss_rates(weights: Array) -> Array:
    """Return a bound on the rate at which each configuration is left. `weights` is the `rate_tensor`."""
    return jnp.maximum(-weights, 0).sum(axis=1)


def stable_step(equations: Equations, rates: Array) -> Array:
    """Return a time step that keeps all probabilities positive: one over the greatest of the `loss_rates`."""
    return 1 / loss_rates(rate_tensor(equations, rates)).max()


def rk4_step(derivative: Callable[[Array], Array], p: Array, step: Array) -> Array:
    """Return the distribution one step later."""

    # A loop over the stages compiles the equations once.
    def stage(slopes: tuple[Array, Array], row: Array) -> tuple[tuple[Array, Array], None]:
        last_slope, mean_slope = slopes
        fraction = row[0]
        slope = derivative(p + fraction * step * last_slope)
        weight = row[1]
        return (slope, mean_slope + weight * slope), None

    stages = jnp.array(_STAGES)
    (_, mean_slope), _ = lax.scan(stage, (jnp.zeros_like(p), jnp.zeros_like(p)), stages)
    return p + step * mean_slope


def integrate(equations: Equations, rates: Array, p: Array, step: Array, steps: Array | int) -> Array:
    """Return the distribution after so many steps."""
    derivative = partial(time_derivative, equations, rate_tensor(equations, rates))
    return lax.fori_loop(0, steps, lambda _, p: rk4_step(derivative, p, step), p)

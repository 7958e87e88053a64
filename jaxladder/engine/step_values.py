"""The time and the rates that users pass to `step`, as plain numbers or traced.

They often come from a formula, such as a rate sin(t)^2 that passes through 0. Such a rate may be far below the
others, or a little below 0 by rounding, and neither must stop the step.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.rule import MAX_RATE_RATIO
from jaxladder.models import Point
from jaxladder.models.further import SHAPE_RANGES
from jaxladder.models.point import RATE_RANGE, checked_parameter
from jaxladder.support import checks
from jaxladder.support.checks import refusal

RESIDUE = 1e-5
"""How far below 0, in the model's own units, rounding can leave a value. In float32, sin(20 pi) is 1e-6 from 0."""
NEGLIGIBLE_CHANCE = 1e-3
"""A rate need not be resolved if a site has at most this chance to be offered its move during the step."""


def checked_time(time: Any, point: Point) -> Any:
    """Return the time of a step, or refuse it."""
    return _checked_number("time", time, 1 / point.fastest_rate)


def checked_named_value(name: str, value: Any, point: Point) -> Any:
    """Return one entry of a step's `rates`, or refuse it. One that only expressions use may be negative."""
    if name in point.move_shapes:
        return _checked_shape(name, value)
    if not point.is_only_in_expressions(name):
        return checked_rate(name, value, point)
    if isinstance(value, jax.core.Tracer):
        return _checked_tracer(name, value)
    return checked_parameter(name, value)


def _checked_shape(name: str, value: Any) -> Any:
    if isinstance(value, jax.core.Tracer):
        return _checked_tracer(name, value)
    number = checked_parameter(name, value)
    least, greatest = SHAPE_RANGES[name]
    if not least - RESIDUE <= number <= greatest + RESIDUE:
        raise refusal(name, value, f"use a value from {least:g} to {greatest:g}")
    return number


def checked_rate(name: str, rate: Any, point: Point) -> Any:
    """Return a rate for one step, or refuse it."""
    rate = _checked_number(name, rate, point.fastest_rate)
    if not isinstance(rate, jax.core.Tracer) and rate > RATE_RANGE[1]:
        raise refusal(name, rate, f"use a rate of at most {RATE_RANGE[1]:g}")
    return rate


def _checked_number(name: str, value: Any, unit: float) -> Any:
    """Return the value, or 0 if it is negative only by rounding. Only the shape of a traced one can be checked."""
    lowest = -RESIDUE * unit
    if isinstance(value, jax.core.Tracer):
        number = _checked_tracer(name, value)
        return jnp.where((lowest <= number) & (number < 0), 0.0, number)
    try:
        return checks.real(name, value, zero_allowed=True)
    except ValueError as error:
        # The first refusal has the better advice, so it stands unless the value is only just below 0.
        try:
            checks.signed(name, value, -lowest)
        except ValueError:
            raise error from None
    return 0.0


def _checked_tracer(name: str, value: Any) -> Array:
    if jnp.ndim(value) or jnp.iscomplexobj(value):
        raise refusal(name, value, "use one real number; jax.vmap can sweep it")
    return value.astype(float)


def too_slow(time: Any, rates: Any, factor_ranges: Sequence[Sequence[float]], xp: Any) -> Any:
    """Return, for each rate, whether it is too slow to be resolved, and yet matters in a step of this time."""
    least_factors, greatest_factors = factor_ranges
    at_slowest_site = rates * np.array(least_factors)
    at_fastest_site = rates * np.array(greatest_factors)
    least_resolved = at_fastest_site.max() / MAX_RATE_RATIO
    unresolved = at_slowest_site * (1 + 1e-6) < least_resolved
    chance = xp.minimum(at_fastest_site, least_resolved) * time
    return unresolved & (chance > NEGLIGIBLE_CHANCE)


def in_parts(value: Any) -> Array:
    """Return three float32, on a last axis, that add up to the value. A float64 would not pass with x64 off."""
    xp: Any = jnp if isinstance(value, jax.Array) else np
    rest = xp.asarray(value).astype(float)
    if isinstance(rest, jax.core.Tracer):
        rest = _without_derivative(rest)
    parts = []
    for _ in range(3):
        parts.append(rest.astype(np.float32))
        rest = rest - parts[-1].astype(float)
    return xp.stack(parts, axis=-1)


@jax.custom_jvp
def _without_derivative(value: Array) -> Array:
    """Return the value, and refuse to be differentiated. JAX would take a state's integers to have the derivative 0."""
    return value


@_without_derivative.defjvp
def _refuse_derivative(values: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    raise ValueError(
        "the stepper has no derivative by a rate, a time or a start, since its ladders move in random jumps. Hold "
        "that argument fixed with jax.lax.stop_gradient. For a lattice ring whose sites are all alike, "
        "jaxladder.differentiable gives the gradient of the cluster theory"
    )

"""Trace a user's function on a configuration of a point, or say why that fails."""

from typing import Any

import jax
from jax import Array
from jax.extend.core import ClosedJaxpr

from jaxladder.models.observable import Observable
from jaxladder.models.outputs import as_one_array, values_by_name
from jaxladder.models.point import Point
from jaxladder.models.probes import first_probes


def subject_of(label: str) -> str:
    """Return the words with which a refusal of this function begins."""
    return f"observables[{label!r}]"


def traced(
    label: str, observable: Observable, point: Point
) -> tuple[ClosedJaxpr, dict[Any, jax.ShapeDtypeStruct]]:
    """Return a function's traced code, which gives one array, and the shape and dtype of each value that it returns."""
    shapes = {}

    # JAX keeps the trace of each function that it has seen. This wrapper is new every time, so a change in the globals
    # or arrays that the function reads is noticed.
    def one_array(*arrays: Array) -> Array:
        arguments = _before_and_after(arrays) if observable.lagged else arrays
        values = values_by_name(label, observable.function(*arguments))
        shapes.update(
            {name: jax.ShapeDtypeStruct(value.shape, value.dtype) for name, value in values.items()}
        )
        return as_one_array(values)

    one_probe = [array[0] for array in first_probes(point)]
    try:
        jaxpr = jax.make_jaxpr(one_array)(*one_probe * (2 if observable.lagged else 1))
    except Exception as error:
        first_line = str(error).partition("\n")[0]
        raise ValueError(
            f"{subject_of(label)}: it failed ({type(error).__name__}: {first_line}); use a function "
            f"{_signature(observable, point)} that jax.jit can trace, "
            "and that returns a number, an array or a dict of those"
        ) from error
    return jaxpr, shapes


def _before_and_after(arrays: tuple[Array, ...]) -> tuple[Any, ...]:
    """Return the two arguments of a lagged function. Each is a tuple if a configuration has several arrays."""
    half = len(arrays) // 2
    return arrays if half == 1 else (arrays[:half], arrays[half:])


def _signature(observable: Observable, point: Point) -> str:
    arrays = ", ".join(point.configuration)
    return f"f(before, after), each being ({arrays})," if observable.lagged else f"f({arrays})"

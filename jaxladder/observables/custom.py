"""A user's JAX function of one configuration, as an observable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.fingerprint import Computation, Fingerprint, equations, first_probes
from jaxladder.observables.sums import STEP, order_free
from jaxladder.support import costs, machine
from jaxladder.support.xla import x64

MAX_VALUES = 1_000_000
_BYTES_PER_ENTRY = 8


@dataclass(frozen=True)
class Function:
    """What tracing and trying a user's function on one size of ring showed."""

    label: str
    computation: Computation = field(repr=False)
    """Equal ones share compiled code."""
    shape: tuple[int, ...]
    entries: int
    """The number of values in all its intermediate arrays, which stands for its cost."""
    fingerprint: Fingerprint

    @property
    def record(self) -> dict[str, Any]:
        """What a file keeps, to tell it from other functions."""
        code, values = self.computation, self.fingerprint
        return {
            "outline": code.outline,
            "content": code.content,
            "total": values.total,
            "tolerance": values.tolerance,
        }

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(f"{self.label}_dim_{axis}" for axis in range(len(self.shape)))


def examined(label: str, call: Callable[..., Any], point: Point) -> Function:
    subject = f"observables[{label!r}]"
    signature = f"f({', '.join(point.configuration)})"

    def values(*configuration: Array) -> Array:
        return jnp.asarray(call(*configuration))

    with x64():
        try:
            traced, result = jax.make_jaxpr(values, return_shape=True)(
                *(each[0] for each in first_probes(point))
            )
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            advice = (
                f"use a function {signature} that jax.jit can trace, and that returns a number or an array"
            )
            raise ValueError(f"{subject}: it failed ({reason}); {advice}") from error
        if result.dtype.kind not in "biuf" or not 0 < result.size <= MAX_VALUES:
            raise ValueError(
                f"{subject}: it returns {result.dtype} of shape {result.shape}; "
                f"return 1 to {MAX_VALUES:,} real numbers"
            )
        entries = sum(
            getattr(out.aval, "size", 0) for equation in equations(traced) for out in equation.outvars
        )
        machine.require_memory(_BYTES_PER_ENTRY * entries, subject, "use smaller intermediate arrays")
        computation = Computation.of(traced)
        return Function(
            label, computation, result.shape, entries, Fingerprint.of(computation, point, entries)
        )


@dataclass(frozen=True)
class Custom(Observable):
    """The vector: the values as sums can hold them, then what that rounding left, magnified."""

    function: Function

    time_share = 0.5

    @property
    def name(self) -> str:
        return f"user_{self.function.label}"

    @property
    def size(self) -> int:
        return 2 * math.prod(self.function.shape)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return dict(zip(self.function.dims, map(np.arange, self.function.shape), strict=True))

    @property
    def pack_size(self) -> costs.PackSize:
        return self.rule.size._replace(values=self.function.entries + 4 * self.size + 8 * self.rule.shape[0])

    def measure(self, state: Array, rows: Array) -> Array:
        def parts(*configuration: Array) -> Array:
            values = (
                jaxpr_as_fun(self.function.computation.jaxpr)(*configuration)[0].astype(jnp.float64).ravel()
            )
            coarse = order_free(values)
            return jnp.concatenate([coarse, order_free((values - coarse) / STEP)])

        return self.rule.sum_over_ladders(state, parts, self.size)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        coarse, fine = np.split(means, 2, axis=-1)
        values = (coarse + fine * STEP).reshape((*means.shape[:-1], *self.function.shape))
        values = np.where(np.isfinite(values), values, np.nan)
        return {self.function.label: values}

"""A user's JAX function of one configuration, as an observable."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxladder import machine, timescales
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import WORD_BITS, LatticeRule
from jaxladder.engine.sums import STEP, order_free
from jaxladder.models import Point
from jaxladder.observables.base import Estimates
from jaxladder.observables.fingerprint import Computation, Fingerprint, equations, first_probes
from jaxladder.xla import x64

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
    """Of all its intermediate arrays."""
    fingerprint: Fingerprint

    @property
    def observable(self) -> str:
        return f"user_{self.label}"

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(f"{self.label}_dim_{axis}" for axis in range(len(self.shape)))


def examined(label: str, call: Callable[..., Any], point: Point) -> Function:
    subject = f"observables[{label!r}]"
    signature = "f(position, in_d)" if point.continuous else "f(occupancy)"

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
class Custom:
    """The vector: the values as sums can hold them, then what that rounding left, magnified."""

    rule: LatticeRule | ContinuumRule
    function: Function

    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.5

    @property
    def name(self) -> str:
        return self.function.observable

    @property
    def size(self) -> int:
        return 2 * math.prod(self.function.shape)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return dict(zip(self.function.dims, map(np.arange, self.function.shape), strict=True))

    @property
    def workspace(self) -> float:
        at_once = min(self.rule.pack, WORD_BITS) if isinstance(self.rule, LatticeRule) else self.rule.pack
        return _BYTES_PER_ENTRY * at_once * self._entries

    def cost(self, point: Point) -> float:
        return 5000 + 0.5 * self.rule.pack * self._entries

    def memory(self, point: Point) -> float:
        return timescales.lane_memory(point)

    def measure(self, state: Array, rows: Array) -> Array:
        if isinstance(self.rule, ContinuumRule):
            return self._parts(*self.rule.from_origin(state)).sum(axis=0)

        def of_word(lanes: Array) -> Array:
            occupancy = lanes.swapaxes(0, 1).astype(jnp.int64)
            # A word's spare bits are empty ladders, which must not count.
            return jnp.where(occupancy.any(axis=(1, 2))[:, None], self._parts(occupancy), 0.0).sum(axis=0)

        return self.rule.sum_over_words(state, of_word, jnp.zeros(self.size, jnp.float64))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        coarse, fine = np.split(means, 2, axis=-1)
        values = (coarse + fine * STEP).reshape((*means.shape[:-1], *self.function.shape))
        values = np.where(np.isfinite(values), values, np.nan)
        return {self.function.label: (self.function.dims, values)}

    def _parts(self, *configurations: Array) -> Array:
        def flat(*configuration: Array) -> Array:
            return (
                jaxpr_as_fun(self.function.computation.jaxpr)(*configuration)[0].astype(jnp.float64).ravel()
            )

        values = jax.vmap(flat)(*configurations)
        coarse = order_free(values)
        return jnp.concatenate([coarse, order_free((values - coarse) / STEP)], axis=1)

    @property
    def _entries(self) -> int:
        return self.function.entries + 4 * self.size + 8 * self.rule.shape[0]

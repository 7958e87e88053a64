"""Users' JAX functions of one configuration, named, checked and traced alike for `simulate` and `exact`."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxladder.models.fingerprint import Computation, Fingerprint, equations, first_probes
from jaxladder.models.point import Point
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.variables import lane_variables, names_used_by, usual_observables
from jaxladder.support.xla import x64

MAX_VALUES = 1_000_000
MAX_FUNCTIONS = 100
_BYTES_PER_ENTRY = 8
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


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
    def axes(self) -> dict[str, np.ndarray]:
        return {f"{self.label}_dim_{axis}": np.arange(size) for axis, size in enumerate(self.shape)}

    def __call__(self, *configuration: Array) -> Array:
        """Within `x64()`."""
        return jaxpr_as_fun(self.computation.jaxpr)(*configuration)[0].astype(jnp.float64)


class Functions(dict[str, dict[tuple[float, int], Function]]):
    """Those of one call: by name, and then by the length and rows of a configuration."""

    @classmethod
    def of(cls, calls: Mapping[str, Callable[..., Any]], points: Sequence[Point]) -> "Functions":
        return cls({label: _examined_by_size(label, calls[label], points) for label in sorted(calls)})

    def at(self, point: Point) -> list[Function]:
        return [by_size[_size(point)] for by_size in self.values()]

    @property
    def added_names(self) -> list[str]:
        """The variables and dimensions that they add to a result."""
        variables = [label + ending for label in self for ending in ("", "_err", "_blocks")]
        return variables + [dim for by_size in self.values() for dim in next(iter(by_size.values())).axes]

    @property
    def varying(self) -> list[str]:
        return [label for label in self if any(each.fingerprint.varies for each in self[label].values())]

    def attributes(self, built_in: Sequence[str] = ()) -> dict[str, str]:
        """How a result describes them, along with the names of the built-in observables that it has."""
        signed, records = [], {}
        for label, by_size in self.items():
            digits = "".join(each.fingerprint.digits for each in by_size.values())
            signed.append(f"{label}:{hashlib.sha256(digits.encode()).hexdigest()[:8]}")
            records[label] = [each.record for each in by_size.values()]
        return {
            "functions": json.dumps(records) if records else "",
            "observables": " ".join([*built_in, *signed]),
        }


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


def _size(point: Point) -> tuple[float, int]:
    return point.size[0], point.rows


def _examined_by_size(
    label: str, call: Callable[..., Any], points: Sequence[Point]
) -> dict[tuple[float, int], Function]:
    firsts = {_size(point): point for point in reversed(points)}
    by_size = {size: examined(label, call, firsts[size]) for size in sorted(firsts)}
    if len(found := {each.shape for each in by_size.values()}) > 1:
        raise ValueError(
            f"observables[{label!r}]: its result has the shapes {sorted(found)} along the sweep; "
            "return one shape, or run the sizes one by one"
        )
    return by_size


def sorted_out(observables: Any, point: Point) -> tuple[list[str], dict[str, Callable[..., Any]]]:
    """The built-in names, and the functions by name."""
    taken = {*point.parameters, "true_density", *names_used_by(*usual_observables(point.kind), "diagnostics")}
    taken |= {name + ending for name in lane_variables(point.lanes) for ending in ("", "_err", "_blocks")}
    listed = (
        [] if observables is None else observables if isinstance(observables, list | tuple) else [observables]
    )
    names = [each for each in listed if isinstance(each, str)]
    calls: dict[str, Callable[..., Any]] = {}
    for each in (each for each in listed if not isinstance(each, str)):
        named = each if isinstance(each, Mapping) else {getattr(each, "__name__", None): each}
        for label, call in named.items():
            if not callable(call):
                raise refusal("observables", call, "use names, functions, or a dict of functions by name")
            if not (isinstance(label, str) and _NAME.fullmatch(label)):
                advice = "name the function with up to 64 letters, digits and _, as in {'my_name': function}"
                raise refusal("observables", call if label is None else label, advice)
            if label in {*calls, *taken} or label.endswith(("_err", "_blocks")):
                raise refusal("observables", label, "the result uses that name; give the function another")
            calls[label] = call
    if len(calls) > MAX_FUNCTIONS:
        raise ValueError(f"observables: use at most {MAX_FUNCTIONS} functions; one may return many values")
    return names, calls

"""Users' own observables: JAX functions of one configuration.

`simulate` and `exact` both take such functions, and treat them alike. `split_observables` finds them in the argument
`observables` and checks their names. `Functions.of` then traces each one, and takes its fingerprint.
"""

import hashlib
import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from jaxladder.models.computation import Computation, intermediate_types
from jaxladder.models.fingerprint import Fingerprint
from jaxladder.models.point import Point
from jaxladder.models.probes import first_probes
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.variable_table import lane_variables
from jaxladder.support.variables import names_used_by, usual_observables
from jaxladder.support.xla import x64

MAX_VALUES = 1_000_000
MAX_FUNCTIONS = 100

_BYTES_PER_ENTRY = 8
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_ERROR_ENDINGS = ("_err", "_blocks")
"""A measured variable x comes with x_err and x_blocks."""


@dataclass(frozen=True)
class Function:
    """A user's function, traced and tried for configurations of one size."""

    label: str
    """The name of its variable in results."""
    computation: Computation = field(repr=False)
    """Its traced code. Functions in which this is equal share compiled code."""
    shape: tuple[int, ...]
    """The shape of what it returns."""
    entries: int
    """The number of values in all its intermediate arrays, which stands for its cost."""
    fingerprint: Fingerprint

    @property
    def record(self) -> dict[str, Any]:
        """What a file keeps, to tell this function from others."""
        return {
            "outline": self.computation.outline,
            "content": self.computation.content,
            "total": self.fingerprint.total,
            "tolerance": self.fingerprint.tolerance,
        }

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The dimensions that its variable has in results, with their labels."""
        return {f"{self.label}_dim_{axis}": np.arange(size) for axis, size in enumerate(self.shape)}

    def __call__(self, *configuration: Array) -> Array:
        """Return its value for one configuration, as float64. Call this within `x64()`."""
        (value,) = jaxpr_as_fun(self.computation.jaxpr)(*configuration)
        return value.astype(jnp.float64)


class _Size(NamedTuple):
    """The size of a configuration. A function is traced once for each size in a sweep."""

    length: float
    rows: int

    @classmethod
    def of(cls, point: Point) -> "_Size":
        length, _ = point.size
        return cls(length, point.rows)


class Functions(dict[str, dict[_Size, Function]]):
    """All the user's functions in one call: by name, and then by the size of a configuration."""

    @classmethod
    def of(cls, calls: Mapping[str, Callable[..., Any]], points: Sequence[Point]) -> "Functions":
        """Examine the Python functions in `calls`, in the order of their names, for all sizes among the points."""
        return cls({label: _examined_by_size(label, calls[label], points) for label in sorted(calls)})

    def at(self, point: Point) -> list[Function]:
        """Return each function as it was traced for this point's size."""
        return [by_size[_Size.of(point)] for by_size in self.values()]

    @property
    def added_names(self) -> list[str]:
        """The variables and dimensions that the functions add to a result."""
        variables = []
        dims: list[str] = []
        for label, by_size in self.items():
            variables += _with_error_names(label)
            any_size = next(iter(by_size.values()))  # The axes are the same for all sizes.
            dims.extend(any_size.axes)
        return variables + dims

    @property
    def varying(self) -> list[str]:
        """The names of the functions whose value is known to differ between allowed configurations."""
        return [
            label
            for label, by_size in self.items()
            if any(function.fingerprint.varies for function in by_size.values())
        ]

    def attributes(self, built_in: Sequence[str] = ()) -> dict[str, str]:
        """Return the two attributes by which a result says what it has measured.

        `observables` lists the `built_in` names, and then each function as "name:digest". `functions` has each
        function's `record` for each size, as JSON.
        """
        observables = list(built_in)
        records = {}
        for label, by_size in self.items():
            digits = "".join(function.fingerprint.digits for function in by_size.values())
            digest = hashlib.sha256(digits.encode()).hexdigest()[:8]
            observables.append(f"{label}:{digest}")
            records[label] = [function.record for function in by_size.values()]
        return {
            "functions": json.dumps(records) if records else "",
            "observables": " ".join(observables),
        }


def examine_function(label: str, call: Callable[..., Any], point: Point) -> Function:
    """Trace a Python function for a point's configurations, check what it returns, and take its fingerprint."""
    subject = f"observables[{label!r}]"
    with x64():
        jaxpr, result = _traced(subject, call, point)
        is_real = result.dtype.kind in "biuf"  # Booleans, integers or floats.
        if not is_real or not 0 < result.size <= MAX_VALUES:
            raise ValueError(
                f"{subject}: it returns {result.dtype} of shape {result.shape}; "
                f"return 1 to {MAX_VALUES:,} real numbers"
            )
        entries = sum(getattr(array_type, "size", 0) for array_type in intermediate_types(jaxpr))
        machine.require_memory(_BYTES_PER_ENTRY * entries, subject, "use smaller intermediate arrays")

        computation = Computation.of(jaxpr)
        fingerprint = Fingerprint.of(computation, point, entries)
    return Function(label, computation, result.shape, entries, fingerprint)


def _traced(subject: str, call: Callable[..., Any], point: Point) -> tuple[ClosedJaxpr, jax.ShapeDtypeStruct]:
    """Return a function's traced code, and the shape and dtype of its result. `subject` begins a refusal."""

    # JAX keeps the trace of each function that it has seen. This wrapper is new every time, so a change in the globals
    # or arrays that `call` reads is noticed.
    def values(*configuration: Array) -> Array:
        return jnp.asarray(call(*configuration))

    try:
        one_probe = [array[0] for array in first_probes(point)]
        return jax.make_jaxpr(values, return_shape=True)(*one_probe)
    except Exception as error:
        first_line = str(error).partition("\n")[0]
        signature = f"f({', '.join(point.configuration)})"
        advice = f"use a function {signature} that jax.jit can trace, and that returns a number or an array"
        raise ValueError(f"{subject}: it failed ({type(error).__name__}: {first_line}); {advice}") from error


def _examined_by_size(label: str, call: Callable[..., Any], points: Sequence[Point]) -> dict[_Size, Function]:
    """Examine a function at the first point of each size. It must return the same shape for all."""
    first_point_of: dict[_Size, Point] = {}
    for point in points:
        first_point_of.setdefault(_Size.of(point), point)
    by_size = {size: examine_function(label, call, first_point_of[size]) for size in sorted(first_point_of)}

    shapes = {function.shape for function in by_size.values()}
    if len(shapes) > 1:
        raise ValueError(
            f"observables[{label!r}]: its result has the shapes {sorted(shapes)} along the sweep; "
            "return one shape, or run the sizes one by one"
        )
    return by_size


def split_observables(observables: Any, point: Point) -> tuple[list[str], dict[str, Callable[..., Any]]]:
    """Split the argument `observables` into the names of built-in observables, and the user's functions by name.

    It is None, one item or a list of items. An item is a built-in name, a function, or a dict of functions by name.
    """
    taken = _names_in_every_result(point)
    built_in = []
    calls: dict[str, Callable[..., Any]] = {}
    for item in _items_of(observables):
        if isinstance(item, str):
            built_in.append(item)
            continue
        by_name = item if isinstance(item, Mapping) else {getattr(item, "__name__", None): item}
        for label, call in by_name.items():
            name = _checked_name(label, call)
            if name in calls or name in taken or name.endswith(_ERROR_ENDINGS):
                raise refusal("observables", name, "the result uses that name; give the function another")
            calls[name] = call
    if len(calls) > MAX_FUNCTIONS:
        raise ValueError(f"observables: use at most {MAX_FUNCTIONS} functions; one may return many values")
    return built_in, calls


def _items_of(observables: Any) -> Sequence[Any]:
    if observables is None:
        return []
    if isinstance(observables, list | tuple):
        return observables
    return [observables]


def _checked_name(label: Any, call: Any) -> str:
    """Return a function's name. Refuse what is no function, and a name that no variable can have."""
    if not callable(call):
        raise refusal("observables", call, "use names, functions, or a dict of functions by name")
    if not (isinstance(label, str) and _NAME.fullmatch(label)):
        advice = "name the function with up to 64 letters, digits and _, as in {'my_name': function}"
        raise refusal("observables", call if label is None else label, advice)
    return label


def _names_in_every_result(point: Point) -> set[str]:
    """Return the names that a run of this model uses, whatever else it measures."""
    names = {*point.parameters, "true_density"}
    names.update(names_used_by(*usual_observables(point.kind), "diagnostics"))
    for variable in lane_variables(point.lanes):
        names.update(_with_error_names(variable))
    return names


def _with_error_names(variable: str) -> list[str]:
    return [variable] + [variable + ending for ending in _ERROR_ENDINGS]

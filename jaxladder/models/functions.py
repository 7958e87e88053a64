"""Users' own observables: JAX functions of one configuration, or of two.

`simulate` and `exact` both take such functions, and treat them alike. `split_observables` finds them in the argument
`observables` and checks their names. `Functions.of` then traces each one, and takes its fingerprint.
outputs.py says which variables a function gives, and own_axes.py which axes those may have.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxladder.models.computation import Computation, intermediate_types
from jaxladder.models.fingerprint import Fingerprint
from jaxladder.models.named_moves import move_names
from jaxladder.models.observable import Observable, axes_of
from jaxladder.models.outputs import Output, by_output, checked_outputs
from jaxladder.models.own_axes import ERROR_ENDINGS, NAME, SHARED_AXES, Axis, Labels, agreeing_with
from jaxladder.models.point import Point
from jaxladder.models.tracing import subject_of, traced
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.move_variables import move_variables
from jaxladder.support.variable_table import Variable, lane_variables, species_variables
from jaxladder.support.variables import names_used_by, usual_observables
from jaxladder.support.xla import x64

MAX_FUNCTIONS = 100

_BYTES_PER_ENTRY = 8


@dataclass(frozen=True)
class Function:
    """A user's function, traced and tried for configurations of one size."""

    label: str
    """The name that the user gave it."""
    computation: Computation = field(repr=False)
    """Its traced code. Functions in which this is equal share compiled code."""
    outputs: tuple[Output, ...]
    """The variables that it gives."""
    lagged: bool
    """Whether it takes two configurations, the earlier one first."""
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
        """The dimensions that its variables have in results, but for `lag`, with their labels."""
        return {axis.name: axis.labels for output in self.outputs for axis in output.axes}

    @property
    def size(self) -> int:
        """The number of values in all its outputs."""
        return sum(output.size for output in self.outputs)

    @property
    def is_plain(self) -> bool:
        """Whether a result needs no description of it: it gives one variable of its own name, with numbered axes."""
        (first, *others) = self.outputs
        has_numbered_axes = all(
            axis == Axis.of(f"{self.label}_dim_{number}", np.arange(axis.size))
            for number, axis in enumerate(first.axes)
        )
        return first.name == self.label and has_numbered_axes and not others and not self.lagged

    def variables(self, means: np.ndarray) -> dict[str, np.ndarray]:
        """Return its variables, given means of its vector by (..., entry). What is not finite becomes NaN."""
        return by_output(self.outputs, np.where(np.isfinite(means), means, np.nan))

    def __call__(self, *configuration: Array) -> Array:
        """Return all its outputs as one float64 vector. Call this within `x64()`.

        A lagged function takes the arrays of the earlier configuration, and then those of the later.
        """
        (value,) = jaxpr_as_fun(self.computation.jaxpr)(*configuration)
        return value.astype(jnp.float64).ravel()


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
    def of(
        cls, observables: Mapping[str, Observable], points: Sequence[Point], shared: Sequence[Labels]
    ) -> "Functions":
        """Examine the user's observables, in the order of their names, for all sizes among the points.

        `shared` has, for each point, the labels of the axes that its result has anyway.
        """
        functions = cls()
        for label in sorted(observables):
            given = observables[label]
            axes = [agreeing_with(axis, shared, subject_of(label)) for axis in axes_of(given)]
            coords = {axis.name: axis.labels for axis in axes}
            agreed = Observable(given.function, coords, lagged=given.lagged)
            functions[label] = _examined_by_size(label, agreed, points)
        _require_free_names(functions.at(points[0]), points[0])
        return functions

    def at(self, point: Point) -> list[Function]:
        """Return each function as it was traced for this point's size."""
        return [by_size[_Size.of(point)] for by_size in self.values()]

    @property
    def _of_any_size(self) -> list[Function]:
        """Each function for one of the sizes. Its outputs are the same for all."""
        return [next(iter(by_size.values())) for by_size in self.values()]

    @property
    def labels_by_variable(self) -> dict[str, str]:
        """The name of the function that gives each variable."""
        return {output.name: function.label for function in self._of_any_size for output in function.outputs}

    @property
    def rows(self) -> dict[str, Variable]:
        """The rows of those variables that a result must describe."""
        described = [function for function in self._of_any_size if not function.is_plain]
        return {
            output.name: output.row(function.lagged) for function in described for output in function.outputs
        }

    @property
    def added_names(self) -> list[str]:
        """The variables and dimensions that the functions add to a result, but for `lag` and the shared axes."""
        variables = [name for variable in self.labels_by_variable for name in _with_error_names(variable)]
        dims = dict.fromkeys(dim for function in self._of_any_size for dim in function.axes)
        return variables + [dim for dim in dims if dim not in SHARED_AXES]

    @property
    def varying(self) -> list[str]:
        """The names of the variables whose value is known to differ between allowed configurations."""
        names = []
        for by_size in self.values():
            for function in by_size.values():
                ranges = by_output(function.outputs, function.fingerprint.ranges)
                names += [name for name in ranges if function.fingerprint.varies and ranges[name].any()]
        return list(dict.fromkeys(names))

    def attributes(self, built_in: Sequence[str] = ()) -> dict[str, str]:
        """Return the two attributes by which a result says what it has measured.

        `observables` lists the `built_in` names, and then each variable of a function as "name:digest". `functions`
        has each function's `record` for each size, as JSON.
        """
        observables = list(built_in)
        records = {}
        for function in self._of_any_size:
            of_all_sizes = self[function.label].values()
            digits = "".join(each.fingerprint.digits for each in of_all_sizes)
            for output in function.outputs:
                axes = (
                    ""
                    if function.is_plain
                    else repr([function.lagged, *(axis.rounded for axis in output.axes)])
                )
                digest = hashlib.sha256((digits + axes).encode()).hexdigest()[:8]
                observables.append(f"{output.name}:{digest}")
            records[function.label] = [each.record for each in of_all_sizes]
        return {
            "functions": json.dumps(records) if records else "",
            "observables": " ".join(observables),
        }


def examine_function(label: str, observable: Observable, point: Point) -> Function:
    """Trace a user's function for a point's configurations, check what it returns, and take its fingerprint."""
    subject = subject_of(label)
    with x64():
        jaxpr, values = traced(label, observable, point)
        outputs = checked_outputs(subject, values, axes_of(observable))
        entries = sum(getattr(array_type, "size", 0) for array_type in intermediate_types(jaxpr))
        machine.require_memory(_BYTES_PER_ENTRY * entries, subject, "use smaller intermediate arrays")

        computation = Computation.of(jaxpr)
        fingerprint = Fingerprint.of(computation, point, entries, observable.lagged)
    return Function(label, computation, outputs, observable.lagged, entries, fingerprint)


def _examined_by_size(label: str, observable: Observable, points: Sequence[Point]) -> dict[_Size, Function]:
    """Examine a function at the first point of each size. It must give the same variables for all."""
    first_point_of: dict[_Size, Point] = {}
    for point in points:
        first_point_of.setdefault(_Size.of(point), point)
    by_size = {
        size: examine_function(label, observable, first_point_of[size]) for size in sorted(first_point_of)
    }

    kinds = {function.outputs for function in by_size.values()}
    if len(kinds) > 1:
        shapes = {output.shape for outputs in kinds for output in outputs}
        raise ValueError(
            f"{subject_of(label)}: its result has the shapes {sorted(shapes)} along the sweep; "
            "return one shape, or run the sizes one by one"
        )
    return by_size


def _require_free_names(functions: Sequence[Function], point: Point) -> None:
    """Refuse a variable or an axis whose name every result uses, or that these functions use for two things."""
    taken = _names_in_every_result(point)
    uses = Counter(output.name for function in functions for output in function.outputs)
    axis_named: dict[str, Axis] = {}
    for function in functions:
        subject = subject_of(function.label)
        for output in function.outputs:
            if uses[output.name] > 1 or output.name in taken or output.name.endswith(ERROR_ENDINGS):
                raise ValueError(
                    f"{subject}: it gives the variable {output.name!r}, but the result uses that name; choose another"
                )
            for axis in output.axes:
                if axis.name in uses or (axis.name in taken and axis.name not in SHARED_AXES):
                    raise ValueError(
                        f"{subject}: it has the axis {axis.name!r}, but the result uses that name; choose another"
                    )
                if axis_named.setdefault(axis.name, axis) != axis:
                    raise ValueError(
                        f"{subject}: another function has other labels along {axis.name!r}; "
                        "use the same labels or another name"
                    )


def split_observables(observables: Any, point: Point) -> tuple[list[str], dict[str, Observable]]:
    """Split the argument `observables` into the names of built-in observables, and the user's functions by name.

    It is None, one item or a list of items. An item is a built-in name, a function, or a dict of functions by name.
    A function may be wrapped in an `Observable`, and comes back as one.
    """
    taken = _names_in_every_result(point)
    built_in = []
    calls: dict[str, Observable] = {}
    for item in _items_of(observables):
        if isinstance(item, str):
            built_in.append(item)
            continue
        by_name = item if isinstance(item, Mapping) else {_own_name(item): item}
        for label, call in by_name.items():
            name = _checked_name(label, call)
            if name in calls or name in taken or name.endswith(ERROR_ENDINGS):
                raise refusal("observables", name, "the result uses that name; give the function another")
            calls[name] = call if isinstance(call, Observable) else Observable(call)
    if len(calls) > MAX_FUNCTIONS:
        raise ValueError(f"observables: use at most {MAX_FUNCTIONS} functions; one may return many values")
    return built_in, calls


def _items_of(observables: Any) -> Sequence[Any]:
    if observables is None:
        return []
    if isinstance(observables, list | tuple):
        return observables
    return [observables]


def _own_name(item: Any) -> str | None:
    function = item.function if isinstance(item, Observable) else item
    return getattr(function, "__name__", None)


def _checked_name(label: Any, call: Any) -> str:
    """Return a function's name. Refuse what is no function, and a name that no variable can have."""
    if not (callable(call) or isinstance(call, Observable)):
        raise refusal("observables", call, "use names, functions, or a dict of functions by name")
    if not (isinstance(label, str) and NAME.fullmatch(label)):
        advice = "name the function with up to 64 letters, digits and _, as in {'my_name': function}"
        raise refusal("observables", call if label is None else label, advice)
    return label


def _names_in_every_result(point: Point) -> set[str]:
    """Return the names that a run of this model uses, whatever else it measures."""
    names = {*point.parameters, "true_density"}
    names.update(names_used_by(*usual_observables(point.kind), "diagnostics"))
    for variable in (
        lane_variables(point.lanes) | species_variables(point.species) | move_variables(move_names(point))
    ):
        names.update(_with_error_names(variable))
    return names


def _with_error_names(variable: str) -> list[str]:
    return [variable] + [variable + ending for ending in ERROR_ENDINGS]

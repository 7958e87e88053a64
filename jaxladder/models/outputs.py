"""How what a user's function returns becomes the variables of a result.

The function returns one **value**, which is a number or an array, or a dict of values. A real value gives one
**output**, and a complex one gives two. Each output is a variable.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.models.own_axes import NAME, Axis
from jaxladder.support.variable_table import Variable

MAX_VALUES = 1_000_000
MAX_KEYS = 100
MAX_AXES = 12


@dataclass(frozen=True)
class Output:
    """One real variable that a function gives."""

    name: str
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def row(self, lagged: bool) -> Variable:
        """Return its row for the table of variables."""
        dims = ["lag"] if lagged else []
        dims += [axis.name for axis in self.axes]
        return Variable(
            "a user's function", " ".join(dims), shown="value", merge="mean", source=f"user_{self.name}"
        )


def values_by_name(label: str, returned: Any) -> dict[Any, Array]:
    """Return the values in what the function of this name has returned, as arrays."""
    by_name = returned if isinstance(returned, Mapping) else {label: returned}
    return {name: jnp.asarray(by_name[name]) for name in sorted(by_name, key=str)}


def as_one_array(values: Mapping[str, Array]) -> Array:
    """Return all outputs of these values, one after another. A single output keeps its shape and type."""
    parts: list[Array] = []
    for value in values.values():
        parts += [value.real, value.imag] if jnp.iscomplexobj(value) else [value]
    if len(parts) == 1:
        return parts[0]
    return jnp.concatenate([jnp.zeros(0), *(part.ravel().astype(jnp.float64) for part in parts)])


def checked_outputs(subject: str, values: Mapping[Any, Any], axes: Sequence[Axis]) -> tuple[Output, ...]:
    """Return the outputs, in the order of `as_one_array`, of values that have these shapes and types.

    `axes` are those of the user's `coords`, if any. `subject` begins a refusal.
    """
    if not 0 < len(values) <= MAX_KEYS:
        raise ValueError(f"{subject}: it returns a dict of {len(values)} values; return 1 to {MAX_KEYS}")
    outputs = []
    for name, value in values.items():
        if not (isinstance(name, str) and NAME.fullmatch(name)):
            raise ValueError(f"{subject}: it returns the key {name!r}; use up to 64 letters, digits and _")
        if value.dtype.kind not in "biufc" or not 0 < value.size <= MAX_VALUES:
            raise ValueError(
                f"{subject}: it returns {value.dtype} of shape {value.shape}; return 1 to {MAX_VALUES:,} numbers"
            )
        own_axes = (
            _fitting_axes(subject, name, value.shape, axes) if axes else _numbered_axes(name, value.shape)
        )
        endings = ("_real", "_imag") if value.dtype.kind == "c" else ("",)
        outputs += [Output(name + ending, own_axes) for ending in endings]

    count = sum(value.size for value in values.values())
    if count > MAX_VALUES:
        raise ValueError(f"{subject}: it returns {count:,} numbers in all; return at most {MAX_VALUES:,}")
    if not set(axes) <= {axis for output in outputs for axis in output.axes}:
        shapes = " and ".join(dict.fromkeys(str(value.shape) for value in values.values()))
        raise _misfit(subject, f"it returns the shape {shapes}", axes)
    return tuple(outputs)


def _numbered_axes(name: str, shape: tuple[int, ...]) -> tuple[Axis, ...]:
    return tuple(Axis.of(f"{name}_dim_{number}", np.arange(size)) for number, size in enumerate(shape))


def _fitting_axes(subject: str, name: str, shape: tuple[int, ...], axes: Sequence[Axis]) -> tuple[Axis, ...]:
    """Return those of the axes, in their order, whose lengths make up this shape. Just one choice may fit."""
    if len(axes) > MAX_AXES:
        raise ValueError(f"{subject}: its coords have {len(axes)} axes; use at most {MAX_AXES}")
    choices = combinations(axes, len(shape))
    fitting = (choice for choice in choices if tuple(axis.size for axis in choice) == shape)
    first_two = list(islice(fitting, 2))
    if not first_two:
        raise _misfit(subject, f"it returns {name!r} with the shape {shape}", axes)
    if len(first_two) > 1:
        one, other = (", ".join(axis.name for axis in choice) for choice in first_two)
        raise ValueError(
            f"{subject}: it returns {name!r} with the shape {shape}, which fits both ({one}) and ({other}) of its "
            "coords; give that value an Observable with only its own axes"
        )
    return first_two[0]


def _misfit(subject: str, finding: str, axes: Sequence[Axis]) -> ValueError:
    lengths = ", ".join(f"{axis.name}: {axis.size}" for axis in axes)
    return ValueError(
        f"{subject}: {finding}, but its coords have the lengths ({lengths}); "
        "give one label for each entry along each axis, in the order of the axes"
    )


def by_output(outputs: Sequence[Output], vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Return each output's part of vectors by (..., entry), by (..., its own axes)."""
    ends = np.cumsum([output.size for output in outputs])
    parts = np.split(vectors, ends[:-1], axis=-1)
    leading = vectors.shape[:-1]
    return {
        output.name: part.reshape((*leading, *output.shape))
        for output, part in zip(outputs, parts, strict=True)
    }

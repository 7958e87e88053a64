"""Expand a model's arguments into a labelled grid of points.

An argument is one value, a list or a DataArray. A list becomes a dimension with the argument's name, and a DataArray
brings its own dimensions. The **sweep** is the grid over all these dimensions, and has one **point** for each place in
it. Arguments that share a dimension vary together.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.support.checks import as_array, list_length, refusal

MAX_POINTS = 100_000

PARAMETERS = ("length", "particles", "density", "alpha", "beta", "gamma", "drive", "exclusion")


@dataclass(frozen=True)
class Grid:
    """The shape of a sweep. Its points are always listed with the last dimension changing fastest."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    labels: Mapping[str, xr.Variable]
    """The coordinates that came with the user's DataArrays."""
    spans: Mapping[str, tuple[str, ...]]
    """The dimensions along which each argument varies, by the argument's name."""

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    def gather(self, values: list[Any], dims: tuple[str, ...]) -> xr.Variable:
        """Arrange one value per point as an array over `dims`. The values must not vary along the other dimensions."""
        over_all_dims = xr.Variable(self.dims, np.reshape(values, self.shape))
        return over_all_dims.isel({dim: 0 for dim in self.dims if dim not in dims})

    def require_unused(self, names: Iterable[str]) -> None:
        """Refuse a call that would add one of the sweep's own names to its result, or any name twice.

        A rate is never in the way, since a result that needs its name gives it another (results/names.py).
        """
        sweep_names = dict.fromkeys([*self.dims, *self.labels])
        chosen_by_user = [name for name in sweep_names if name not in self.spans]
        for name, count in Counter([*chosen_by_user, *names]).items():
            if count > 1:
                raise ValueError(
                    f"the result would use the name {name!r} twice; rename your dimension or function"
                )


class Sweep(NamedTuple):
    """A model's arguments, expanded but not yet checked."""

    arguments: dict[str, xr.DataArray]
    """Copies, which no later change to the user's arrays can reach."""
    grid: Grid
    point_arguments: list[dict[str, Any]]
    """The value of each argument, for each point."""


def expand(arguments: Mapping[str, Any], taken: set[str]) -> Sweep:
    """Return the sweep that these arguments span.

    `taken` has the names that all of the model's results use. A dimension with such a name is refused, and a label is
    dropped. Other names are free until a call needs them, which `Grid.require_unused` checks.
    """
    arrays = {name: _as_data_array(name, value).copy() for name, value in arguments.items()}
    spans = {name: tuple(map(str, array.dims)) for name, array in arrays.items()}
    sizes = _checked_sizes(arrays)

    parameters = {*PARAMETERS, *arguments}
    _require_free_dimensions(spans, parameters, taken)
    labels = {}
    for array in arrays.values():
        for name, coordinate in array.coords.items():
            if name not in parameters and not is_taken(str(name), taken):
                labels[str(name)] = coordinate.variable

    grid = Grid(dims=tuple(sizes), shape=tuple(sizes.values()), labels=labels, spans=spans)
    return Sweep(arrays, grid, _point_arguments(arrays, sizes))


def is_taken(name: str, taken: set[str]) -> bool:
    """Return whether results use a name: as one in `taken`, with an ending such as _err, or as a class_ variable."""
    stem = re.sub("_(err|blocks|t)$", "", name)
    return name.startswith("class_") or stem in taken


def _as_data_array(name: str, value: Any) -> xr.DataArray:
    array = value if isinstance(value, xr.DataArray) else _from_plain_values(name, value)
    if not all(isinstance(key, str) for key in (*array.dims, *array.coords)):
        raise refusal(name, array, "name its dimensions and coordinates with strings")
    if array.size == 0:
        raise refusal(name, [], "use at least one value")
    return array


def _from_plain_values(name: str, value: Any) -> xr.DataArray:
    """Return one value as an array without dimensions, and a list as one along the dimension `name`."""
    length = list_length(value, MAX_POINTS)
    if length is not None and length > MAX_POINTS:
        raise refusal(name, value, f"use at most {MAX_POINTS:,} values")
    values = as_array(name, value)
    if values.ndim > 1:
        raise refusal(name, value, "use one value, a flat list, or a DataArray with named dimensions")
    dims = [name] if values.ndim == 1 else []
    try:
        return xr.DataArray(values, dims=dims)
    except OverflowError:  # Some versions of pandas try whether the objects are dates.
        raise refusal(name, value, "use smaller numbers") from None


def _checked_sizes(arrays: Mapping[str, xr.DataArray]) -> dict[str, int]:
    """Return the size of each dimension. Refuse arrays that disagree on one, and a sweep that is too large."""
    swept_names = ", ".join(name for name, array in arrays.items() if array.dims)
    try:
        xr.align(*arrays.values(), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"{swept_names}: arrays that share a dimension need the same size and labels ({error})"
        ) from None

    sizes = {str(dim): size for array in arrays.values() for dim, size in array.sizes.items()}
    point_count = math.prod(sizes.values())
    if point_count > MAX_POINTS:
        raise ValueError(f"{swept_names}: the sweep has {point_count:,} points; use at most {MAX_POINTS:,}")
    return sizes


def _require_free_dimensions(
    spans: Mapping[str, tuple[str, ...]], parameters: set[str], taken: set[str]
) -> None:
    """Refuse a dimension whose name means something else in results."""
    for name, dims in spans.items():
        if dims == (name,):
            continue  # The model has accepted the argument's own name.
        for dim in dims:
            # A parameter's name is free only for the dimension along which that parameter is listed.
            clashes_with_parameter = dim in parameters and spans.get(dim) != (dim,)
            if is_taken(dim, taken) or clashes_with_parameter:
                raise ValueError(f"{name}: results use the name {dim!r}; give its dimension another")


def _point_arguments(arrays: Mapping[str, xr.DataArray], sizes: Mapping[str, int]) -> list[dict[str, Any]]:
    """Return the value of each argument, for each point of the grid."""
    if not arrays:
        return [{}]
    columns = [array.variable.set_dims(sizes).values.ravel() for array in arrays.values()]
    return [dict(zip(arrays, row, strict=True)) for row in zip(*columns, strict=True)]

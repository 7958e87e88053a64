"""Expand scalar, list and DataArray arguments into a labelled grid of points."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.support.checks import as_array, list_length, refusal

MAX_POINTS = 100_000

PARAMETERS = ("length", "particles", "density", "alpha", "beta", "gamma", "drive", "exclusion")


@dataclass(frozen=True)
class Grid:
    """The shape of a sweep. Its points are always listed in C order."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    labels: Mapping[str, xr.Variable]
    """Coordinates that came with the user's DataArrays."""
    spans: Mapping[str, tuple[str, ...]]
    """The dimensions along which each argument varies."""

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    def gather(self, values: list[Any], dims: tuple[str, ...]) -> xr.Variable:
        """One value per point, as an array over `dims`; it must not vary along the others."""
        full = xr.Variable(self.dims, np.reshape(values, self.shape))
        return full.isel({dim: 0 for dim in self.dims if dim not in dims})

    def require_unused(self, names: Iterable[str]) -> None:
        """Refuse a call that would add one of the sweep's own names to its result, or any name twice.

        A rate is never in the way, since a result that needs its name gives it another (results/names.py).
        """
        chosen = [name for name in dict.fromkeys([*self.dims, *self.labels]) if name not in self.spans]
        for name, count in Counter([*chosen, *names]).items():
            if count > 1:
                raise ValueError(
                    f"the result would use the name {name!r} twice; rename your dimension or function"
                )


def expand(
    arguments: Mapping[str, Any], taken: set[str]
) -> tuple[dict[str, Any], Grid, list[dict[str, Any]]]:
    """Copies of the arguments that no later change can reach, the grid, and their values at each of its points.

    A sweep's dimensions and labels cannot have the names that are `taken`. Others are free until a call needs them.
    """
    parameters = {*PARAMETERS, *arguments}
    arrays = {name: _as_array(name, value).copy() for name, value in arguments.items()}
    spans = {name: tuple(map(str, array.dims)) for name, array in arrays.items()}
    swept = ", ".join(name for name in arrays if spans[name])
    try:
        xr.align(*arrays.values(), join="exact", copy=False)
    except ValueError as error:
        raise ValueError(
            f"{swept}: arrays that share a dimension need the same size and labels ({error})"
        ) from None
    sizes = {str(dim): size for array in arrays.values() for dim, size in array.sizes.items()}
    if (count := math.prod(sizes.values())) > MAX_POINTS:
        raise ValueError(f"{swept}: the sweep has {count:,} points; use at most {MAX_POINTS:,}")
    for name, dims in spans.items():
        if dims == (name,):
            continue  # The model has accepted the argument's own name.
        for dim in dims:
            if is_taken(dim, taken) or (dim in parameters and spans.get(dim) != (dim,)):
                raise ValueError(f"{name}: results use the name {dim!r}; give its dimension another")
    labels = {
        str(name): coord.variable
        for array in arrays.values()
        for name, coord in array.coords.items()
        if name not in parameters and not is_taken(str(name), taken)
    }
    columns = [list(array.variable.set_dims(sizes).values.ravel()) for array in arrays.values()]
    points = [dict(zip(arrays, row, strict=True)) for row in zip(*columns, strict=True)] or [{}]
    return arrays, Grid(tuple(sizes), tuple(sizes.values()), labels, spans), points


def is_taken(name: str, taken: set[str]) -> bool:
    return name.startswith("class_") or re.sub("_(err|blocks|t)$", "", name) in taken


def _as_array(name: str, value: Any) -> xr.DataArray:
    if not isinstance(value, xr.DataArray):
        if (list_length(value, MAX_POINTS) or 0) > MAX_POINTS:
            raise refusal(name, value, f"use at most {MAX_POINTS:,} values")
        values = as_array(name, value)
        if values.ndim > 1:
            raise refusal(name, value, "use one value, a flat list, or a DataArray with named dimensions")
        try:
            value = xr.DataArray(values, dims=[name] * values.ndim)
        except OverflowError:  # Some versions of pandas try whether the objects are dates.
            raise refusal(name, value, "use smaller numbers") from None
    if not all(isinstance(each, str) for each in (*value.dims, *value.coords)):
        raise refusal(name, value, "name its dimensions and coordinates with strings")
    if value.size == 0:
        raise refusal(name, [], "use at least one value")
    return value

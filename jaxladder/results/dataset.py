"""Put the values of a sweep's points together as one labelled Dataset.

A *point* is one set of a model's parameters, and a *sweep* is a grid of points. Each variable of a result has the
sweep's dimensions first. Its own dimensions, such as `pair` and `r`, follow. They are called its *axes*.

docs/results.md lists a result's attributes. Some results have these too, which only the package reads:

    further_parameters   Which of beta_ud, beta_du, bias, step and contact the ladder was given. Each is a coordinate.
    fillings             The coordinates that hold the numbers or densities of a gas's species.
    functions            JSON that tells a user's functions apart, by name and size of ring (labels.py).
    variables            JSON with the descriptions, dimensions and symbols of variables that only some models have.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import Model, grid_of
from jaxladder.models.model import frame_of
from jaxladder.results.labels import rows_of
from jaxladder.results.names import new_names, rate_names, with_new_names
from jaxladder.support.variables import look_up
from jaxladder.version import __version__

FORMAT_VERSION = 2


@dataclass
class PointResult:
    """What a method has found for one point of a sweep."""

    values: dict[str, Any] = field(default_factory=dict)
    """Numbers or arrays, by their names in the table of variables, which gives their axes."""
    axes: dict[str, np.ndarray] = field(default_factory=dict)
    """The labels along each axis."""

    def add(self, **values: Any) -> None:
        self.values |= values


def assemble(model: Model, results: Sequence[PointResult], attrs: Mapping[str, Any]) -> xr.Dataset:
    """Return a method's result for a model, given the results of its points and the method's attributes."""
    frame = frame_of(model)
    result = stack(results, grid_of(model).sizes, frame.coords.variables, {**frame.attrs, **attrs})
    for name, row in rows_of(result).items():
        if row.long_name:
            result.variables[name].attrs["long_name"] = row.description
    return result


def stack(
    results: Sequence[PointResult],
    sizes: Mapping[str, int],
    coords: Mapping[Any, Any],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Return one Dataset with the values of all points of a sweep, which come in C order.

    `sizes` and `coords` are the sweep's dimensions and labels. Where points differ in an axis, as lengths do in q,
    the Dataset has the union of their labels, and is padded with NaN.
    """
    axes = {dim: _union([result.axes[dim] for result in results]) for dim in results[0].axes}

    # A rate or a swept dimension gives way if this result needs its name.
    frame = xr.Dataset({}, coords, attrs)
    needed_names = [*results[0].values, *axes]
    renamed = new_names(needed_names, taken={*coords, *sizes}, rates=rate_names(frame))
    if renamed:
        frame = with_new_names(frame, renamed)
        coords = frame.coords.variables
        attrs = frame.attrs
        sizes = {renamed.get(dim, dim): size for dim, size in sizes.items()}

    variables = {}
    for name in results[0].values:
        row = look_up(name, attrs, axes)
        assert row, f"{name} has no row in the table of variables"
        by_point = np.stack([_padded(result, name, row.dims, axes) for result in results])
        dims = (*sizes, *row.dims)
        shape = (*sizes.values(), *by_point.shape[1:])
        variables[name] = (dims, by_point.reshape(shape))
    return xr.Dataset(variables, {**coords, **axes}, provenance(attrs))


def provenance(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes with the versions of the file format, of this package and of its libraries."""
    # These are imported late, since reading a saved result should not wait for them.
    import jax
    import scipy

    return {
        "format_version": FORMAT_VERSION,
        **attrs,
        "jaxladder_version": __version__,
        "jax_version": jax.__version__,
        "numpy_version": np.__version__,
        "scipy_version": scipy.__version__,
        "xarray_version": xr.__version__,
    }


def _union(labels_by_point: list[np.ndarray]) -> np.ndarray:
    """Return the labels that any point has along an axis. They are sorted, unless all points have the same."""
    first = labels_by_point[0]
    if all(np.array_equal(labels, first) for labels in labels_by_point):
        return first
    return np.unique(np.concatenate(labels_by_point))


def _padded(
    result: PointResult, name: str, dims: tuple[str, ...], axes: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Return one point's value of a variable, with NaN at the labels in `axes` that only other points have.

    Only the last of the variable's `dims` can differ between points.
    """
    value = np.asarray(result.values[name])
    if not dims or dims[-1] not in axes:
        return value
    all_labels = axes[dims[-1]]
    if value.shape[-1] == len(all_labels):
        return value
    padded = np.full((*value.shape[:-1], len(all_labels)), np.nan)
    columns = np.searchsorted(all_labels, result.axes[dims[-1]])
    padded[..., columns] = value
    return padded

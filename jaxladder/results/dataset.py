"""Put the values of a sweep's points together as one labelled Dataset."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import Model, grid_of
from jaxladder.models.model import frame_of
from jaxladder.results.labels import row_of
from jaxladder.results.names import new_names, rate_names, with_new_names
from jaxladder.support.variables import look_up
from jaxladder.version import __version__

FORMAT_VERSION = 2


@dataclass
class PointResult:
    values: dict[str, Any] = field(default_factory=dict)
    """By the names in the table of variables, which gives their dimensions."""
    axes: dict[str, np.ndarray] = field(default_factory=dict)

    def add(self, **values: Any) -> None:
        self.values |= values


def assemble(model: Model, results: Sequence[PointResult], attrs: Mapping[str, Any]) -> xr.Dataset:
    """The result of a method for a model, from those of its points."""
    frame = frame_of(model)
    result = stack(results, grid_of(model).sizes, frame.coords.variables, {**frame.attrs, **attrs})
    for name, variable in result.variables.items():
        if name in result.data_vars and (row := row_of(result, name)) and row.long_name:
            variable.attrs["long_name"] = row.description
    return result


def stack(
    results: Sequence[PointResult],
    sizes: Mapping[str, int],
    coords: Mapping[Any, Any],
    attrs: Mapping[str, Any],
) -> xr.Dataset:
    """Return one Dataset with the values of all points of a sweep.

    Where points differ in an axis, as lengths do in q, the Dataset has the union, padded with NaN.
    """
    axes = {dim: _union([result.axes[dim] for result in results]) for dim in results[0].axes}
    frame = xr.Dataset({}, coords, attrs)
    renamed = new_names([*results[0].values, *axes], {*coords, *sizes}, rate_names(frame))
    if renamed:
        frame = with_new_names(frame, renamed)
        coords, attrs = frame.coords.variables, frame.attrs
        sizes = {renamed.get(dim, dim): size for dim, size in sizes.items()}
    variables = {}
    for name in results[0].values:
        row = look_up(name, attrs, axes)
        assert row, f"{name} has no row in the table of variables"
        stacked = np.stack([_padded(result, name, row.dims, axes) for result in results])
        variables[name] = (*sizes, *row.dims), stacked.reshape((*sizes.values(), *stacked.shape[1:]))
    return xr.Dataset(variables, {**coords, **axes}, provenance(attrs))


def provenance(attrs: Mapping[str, Any]) -> dict[str, Any]:
    import jax  # Not before, since reading a saved result should not wait for them.
    import scipy

    return {
        "format_version": FORMAT_VERSION,
        **attrs,
        "jaxladder_version": __version__,
        **{f"{module.__name__}_version": module.__version__ for module in (jax, np, scipy, xr)},
    }


def _union(axes: list[np.ndarray]) -> np.ndarray:
    return axes[0] if all(np.array_equal(axis, axes[0]) for axis in axes) else np.unique(np.concatenate(axes))


def _padded(
    result: PointResult, name: str, dims: tuple[str, ...], axes: Mapping[str, np.ndarray]
) -> np.ndarray:
    """Only the last dimension of a value can differ between points."""
    value = np.asarray(result.values[name])
    if not dims or dims[-1] not in axes or value.shape[-1] == len(axes[dims[-1]]):
        return value
    padded = np.full((*value.shape[:-1], len(axes[dims[-1]])), np.nan)
    padded[..., np.searchsorted(axes[dims[-1]], result.axes[dims[-1]])] = value
    return padded

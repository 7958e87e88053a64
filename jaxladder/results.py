"""Put the values of a sweep's points together as one labelled Dataset."""

from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
import scipy
import xarray as xr

from jaxladder.models import Model, points_of
from jaxladder.sweep import PARAMETERS
from jaxladder.version import __version__

FORMAT_VERSION = 2

_DESCRIPTIONS = {
    "R": "fraction of particles in the undriven lane",
    "j_d": "current in the driven lane",
    "j_u": "current in the undriven lane",
    "density_u": "particles per unit length in the undriven lane",
    "density_d": "particles per unit length in the driven lane",
    "g": "pair function",
    "h": "mean pair function minus 1",
    "S": "structure factor",
    "g_vacancy": "pair function of mobile vacancies",
    "g_hole": "pair function of empty sites",
    "p_gap": "distribution of the distance to the next particle",
    "p_cluster": "fraction of the clusters",
    "S_real": "real part of the dynamic structure factor",
    "S_imag": "imaginary part of the dynamic structure factor",
    "S_abs": "modulus of the dynamic structure factor",
    "displacement": "mean displacement of a particle",
    "displacement_variance": "variance of a particle's displacement",
    "Q": "mean integrated current",
    "Q_variance": "variance of the integrated current",
    "Q_point_variance": "variance of the net number of particles that pass a point",
    "decay_rate": "decay rate of the slowest mode",
    "frequency": "angular frequency of the slowest mode",
    "cgf": "scaled cumulant generating function of the integrated current",
    "entropy": "entropy per site",
    "entropy_drop": "entropy per site below that of the uniform measure",
}


@dataclass
class PointResult:
    values: dict[str, tuple[tuple[str, ...], Any]] = field(default_factory=dict)
    """By name: the value's own dimensions, and the value."""
    axes: dict[str, np.ndarray] = field(default_factory=dict)

    def add(self, **scalars: Any) -> None:
        self.values |= {name: ((), value) for name, value in scalars.items()}


def assemble(model: Model, results: Sequence[PointResult], attrs: Mapping[str, Any]) -> xr.Dataset:
    """Where points differ in an axis, as lengths do in q, the Dataset has the union, padded with NaN."""
    grid = model._grid
    axes = {dim: _union([result.axes[dim] for result in results]) for dim in results[0].axes}
    variables = {}
    for name, (dims, _) in results[0].values.items():
        stacked = np.stack([_padded(result, name, axes) for result in results])
        described = {"long_name": _DESCRIPTIONS[name]} if name in _DESCRIPTIONS else {}
        variables[name] = (grid.dims + dims, stacked.reshape(grid.shape + stacked.shape[1:]), described)
    frame = model_frame(model)
    return xr.Dataset(variables, {**frame.coords.variables, **axes}, provenance({**frame.attrs, **attrs}))


def provenance(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        **attrs,
        "jaxladder_version": __version__,
        **{f"{module.__name__}_version": module.__version__ for module in (jax, np, scipy, xr)},
    }


def model_frame(model: Model) -> xr.Dataset:
    """What a result says of its model."""
    grid, kind = model._grid, "continuum" if points_of(model)[0].continuous else "lattice"
    blank = {"R": (grid.dims, np.zeros(grid.shape))}
    return xr.Dataset(blank, {**grid.labels, **_parameters(model)}, {"model": kind})


def require_free_names(names: Iterable[str], labels: Container[Hashable], subject: str) -> None:
    """A derived result inherits its run's `labels`, which users may have chosen."""
    if taken := [name for name in names if name in labels]:
        raise ValueError(f"{subject} uses the name {taken[0]!r}; rename that coordinate, with run.rename")


def _parameters(model: Model) -> dict[str, xr.Variable]:
    coords = {name: model._parameter(name) for name in PARAMETERS if getattr(model, name) is not None}
    true = coords["true_density"] = coords["density"]
    spans = model._grid.spans
    # A swept argument labels its own dimension, so it cannot vary along length as well.
    if "density" in spans and spans["density"] and true.dims != spans["density"]:
        first = true.isel({dim: 0 for dim in true.dims if dim not in spans["density"]})
        asked = model._grid.gather(model._asked_densities, spans["density"])
        coords["density"] = first if bool((true == first).all()) else asked
    return coords


def _union(axes: list[np.ndarray]) -> np.ndarray:
    return axes[0] if all(np.array_equal(axis, axes[0]) for axis in axes) else np.unique(np.concatenate(axes))


def _padded(result: PointResult, name: str, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """Only the last dimension of a value can differ between points."""
    dims, value = result.values[name]
    value = np.asarray(value)
    if not dims or dims[-1] not in axes or value.shape[-1] == len(axes[dims[-1]]):
        return value
    padded = np.full((*value.shape[:-1], len(axes[dims[-1]])), np.nan)
    padded[..., np.searchsorted(axes[dims[-1]], result.axes[dims[-1]])] = value
    return padded

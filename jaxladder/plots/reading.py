"""Take from a result, and from a theory to go with it, what a picture needs."""

import json
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results.labels import at_single_values, in_standard_order, rows_of, sweep_dims
from jaxladder.results.names import counterpart
from jaxladder.support.variables import is_relaxation

Theory = xr.Dataset | Sequence[xr.Dataset] | None


def holding(result: Any, *names: str, argument: str = "result") -> xr.Dataset:
    if not isinstance(result, xr.Dataset):
        raise ValueError(
            f"{argument}: that is a {type(result).__name__}; use a whole result, which is a Dataset"
        )
    for name in names:
        if not isinstance(name, str) or name not in result.data_vars:
            shown = [str(each) for each in result.data_vars if not str(each).endswith(("_err", "_blocks"))]
            raise ValueError(f"{argument}: it has no {name!r}; it has {', '.join(shown)}")
    result = in_standard_order(result, argument)
    # The axes of a derived array have no labels, and a curve must know which component it shows.
    unlabelled = {dim for name in names for dim in result[name].dims} - {*result.coords, *sweep_dims(result)}
    return result.assign_coords({dim: np.arange(result.sizes[dim]) for dim in unlabelled})


def along_time(result: Any, argument: str = "result") -> xr.Dataset:
    """A relaxation as it is, and a theory's time course as if it were one."""
    result = holding(result, argument=argument)
    if is_relaxation(result.attrs):
        return result
    if not (
        names := [name for name in rows_of(result) if name.endswith("_t") and name not in users_names(result)]
    ):
        raise ValueError(
            f"{argument}: it has no means over time; use a result of relax, or give this theory `times`"
        )
    course = result[names].rename({name: name.removesuffix("_t") for name in names})
    return course.assign_attrs(method="relax", theory=result.attrs["method"])


def place_of(result: xr.Dataset, argument: str) -> str:
    """The dimension along which the profile runs."""
    place = "x" if result.attrs.get("model") == "continuum" else "site"
    if place not in result["profile"].dims:
        raise ValueError(f"{argument}: its profile does not run along `{place}`; keep all places")
    return place


def varying(result: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Without the sweep's dimensions of size 1, and the others."""
    dims = [dim for dim in sweep_dims(result) if result.sizes[dim] > 1]
    return at_single_values(result, sweep_dims(result)), dims


def curves_along(result: xr.Dataset, name: str, *axes: str) -> tuple[xr.Dataset, list[str]]:
    """Return the result and the dimensions that give a curve for each value: all of the variable's but `axes`.

    They include the sweep's, a relaxation's times and the axes of a derived array. Those of size 1 are taken out.
    """
    result, _ = varying(result)
    others = [str(dim) for dim in result[name].dims if dim not in axes]
    result = at_single_values(result, others)
    return result, [dim for dim in others if dim in result.dims]


def theories(theory: Any, *names: str) -> list[xr.Dataset]:
    listed = [] if theory is None else theory if isinstance(theory, list | tuple) else [theory]
    return [holding(each, *names, argument="theory") for each in listed]


def matching(theory: xr.Dataset, curve: xr.Dataset, name: str, free: Sequence[Hashable]) -> xr.Dataset:
    """Return the part of `theory` that belongs to a curve. Of the variable's dimensions, only the `free` remain."""
    theory, _ = varying(theory)
    for dim in (str(dim) for dim in theory[name].dims if dim not in free):
        same = _places_like(theory, curve, dim)
        if not same.any():
            raise ValueError(
                f"theory: it is swept over other values of {dim} than the result; select one with .sel"
            )
        theory = theory.isel({dim: same.argmax()})
    return theory


def _places_like(theory: xr.Dataset, curve: xr.Dataset, dim: str) -> np.ndarray:
    """Return where along `dim` the theory has the curve's label, or without labels the curve's parameters."""
    along = [str(name) for name, coord in theory.coords.items() if coord.dims == (dim,)]
    agreements = []
    for label in [dim] if dim in along else along:
        its_label = counterpart(label, theory, curve)
        if its_label in curve.coords and not curve[its_label].ndim:
            ours, theirs = curve[its_label].item(), theory[label].values
            if theirs.dtype.kind == "f":
                agreements.append(np.isclose(theirs, ours, rtol=1e-6, atol=0))
            else:
                agreements.append(theirs == ours)
    return np.all(agreements, axis=0) if agreements else np.zeros(1, bool)


def is_gas(result: xr.Dataset) -> bool:
    return result.attrs.get("model") == "gas"


def has_open_ends(result: xr.Dataset) -> bool:
    return json.loads(result.attrs.get("table", "{}")).get("boundary") == "open"


def users_names(result: xr.Dataset) -> list[str]:
    """Of the observables that the user wrote, or the values that they derived."""
    sources = {
        name: row.source for name, row in rows_of(result).items() if not name.endswith(("_err", "_blocks"))
    }
    return [name for name, source in sources.items() if source in ("derive", f"user_{name}")]

"""Take from a result, and from a theory to go with it, what a picture needs."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results.labels import in_standard_order, rows_of, sweep_dims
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
    return in_standard_order(result, argument)


def along_time(result: Any, argument: str = "result") -> xr.Dataset:
    """A relaxation as it is, and a theory's time course as if it were one."""
    result = holding(result, argument=argument)
    if is_relaxation(result.attrs):
        return result
    if not (
        names := [name for name in rows_of(result) if name.endswith("_t") and name not in users_names(result)]
    ):
        raise ValueError(f"{argument}: it has no means over time; use relax, or exact or cluster with times")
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
    return result.squeeze([dim for dim in sweep_dims(result) if dim not in dims]), dims


def theories(theory: Any, *names: str) -> list[xr.Dataset]:
    listed = [] if theory is None else theory if isinstance(theory, list | tuple) else [theory]
    return [holding(each, *names, argument="theory") for each in listed]


def matching(theory: xr.Dataset, curve: xr.Dataset, free: Sequence[str]) -> xr.Dataset:
    """The part of `theory` at the curve's parameters. Only the dimensions in `free` may remain."""
    theory, dims = varying(theory)
    # The curve may also be at one time or place, of several in the theory.
    dims += [
        dim
        for dim in ("t", "lane", "site")
        if dim in theory.dims and dim in curve.coords and not curve[dim].ndim
    ]
    for dim in (dim for dim in dims if dim not in free):
        same = np.zeros(1, bool)
        if dim in curve.coords and not curve[dim].ndim:
            values, ours = theory[dim].values, curve[dim].item()
            same = np.isclose(values, ours, rtol=1e-6, atol=0) if values.dtype.kind == "f" else values == ours
        if not same.any():
            raise ValueError(
                f"theory: it is swept over other values of {dim} than the result; select one with .sel"
            )
        theory = theory.isel({dim: same.argmax()})
    return theory


def is_gas(result: xr.Dataset) -> bool:
    return result.attrs.get("model") == "gas"


def has_open_ends(result: xr.Dataset) -> bool:
    return json.loads(result.attrs.get("table", "{}")).get("boundary") == "open"


def error_of(result: xr.Dataset, name: str) -> xr.DataArray:
    return result[f"{name}_err"] if f"{name}_err" in result else xr.zeros_like(result[name])


def users_names(result: xr.Dataset) -> list[str]:
    """Of the observables that the user wrote, or the values that they derived."""
    sources = {
        name: row.source for name, row in rows_of(result).items() if not name.endswith(("_err", "_blocks"))
    }
    return [name for name, source in sources.items() if source in ("derive", f"user_{name}")]

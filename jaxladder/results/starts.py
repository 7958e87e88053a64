"""The argument `start`: a name, a result or its file, or arrays. Each point of a model gets its own from it."""

import os
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import Model, points_of
from jaxladder.models.model import frame_of, grid_of
from jaxladder.models.starts import ARRANGED, NAMES, require_usual
from jaxladder.results import labels, storage
from jaxladder.results.names import rate_names, with_model_names
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.variables import VARIABLES, function_names

_CHECKING_BYTES_PER_ENTRY = 80
_FORMS = {
    "occupancy": "an array of 0 and 1 by (lane, site) or (ladder, lane, site)",
    "position": "(position, in_d), both by (particle) or (ladder, particle)",
}


def name_of(start: Any) -> str | None:
    """A file of that name comes first."""
    named = isinstance(start, str) and start.lower() in NAMES and not os.path.isfile(start)
    return start.lower() if named else None


def configurations(model: Model, start: Any) -> list[tuple[object, list[np.ndarray]]]:
    """Each point's arrays with a leading ladder axis, after a key that is equal where they are.

    They are not yet checked against the model. The usual start gives an empty list.
    """
    points, name = points_of(model), name_of(start)
    if name in ARRANGED:
        unlike = {(point.size, point.structure): point for point in points}
        made = {key: [each[None] for each in point.arranged(name == "even")] for key, point in unlike.items()}
        return [(key := (point.size, point.structure), made[key]) for point in points]
    if name:
        require_usual(points[0], name)
    if name or start is None:
        return []
    if isinstance(start, str) and not os.path.exists(start) and start.isalpha():
        raise refusal("start", start, f"there is no such file; use one, or {', '.join(map(repr, NAMES))}")
    if isinstance(start, str | os.PathLike):
        start = storage.load_quietly(start)
    return list(_arrays_by_point(model, start))


def _arrays_by_point(model: Model, start: Any) -> Iterator[tuple[object, list[np.ndarray]]]:
    grid, names = grid_of(model), points_of(model)[0].configuration
    own = _own_dims(names[0])
    given = labels.sorted_along(_labelled(start, names), ("t", *own), "start", points_of(model)[0].lanes)
    if "t" in given.dims:
        given = given.isel(t=-1)
    swept = [dim for dim in grid.dims if dim in given.dims]
    frame = frame_of(model)
    for dim in swept:
        if given.sizes[dim] != grid.sizes[dim]:
            raise ValueError(
                f"start: its {dim!r} has another size than the model's; select the points to use"
            )
        given = _matched(given, frame, dim)
    others = [str(dim) for dim in given.dims if dim not in (*swept, *own)]
    if len(others) > 1:
        raise ValueError(f"start: it has the dimensions {others}, which the model lacks; select all but one")
    checked = set()
    for index in np.ndindex(grid.shape):
        place = {dim: index[grid.dims.index(dim)] for dim in swept}
        arrays = [given[name].variable.isel(place).transpose(..., *own).values for name in names]
        # A sweep's smaller rings and particle numbers are padded with NaN.
        used = np.flatnonzero(~np.isnan(arrays[0]).reshape(-1, arrays[0].shape[-1]).all(axis=0))
        end = used.max(initial=-1) + 1
        arrays = [(each if others else each[None])[..., :end] for each in arrays]
        if (place_key := tuple(place.values())) not in checked and not np.isin(arrays[-1], (0, 1)).all():
            raise ValueError(f"start: {names[-1]} may hold only 0 and 1")
        checked.add(place_key)
        yield place_key, arrays


def _matched(given: xr.Dataset, frame: xr.Dataset, dim: str) -> xr.Dataset:
    """Where the start has the model's labels along `dim` in another order, they count and not their places."""
    shared = labels.shared_labels(given, frame, dim)
    same = [
        name
        for name in shared
        if Counter(frame[name].values.tolist()) == Counter(given[name].values.tolist())
    ]
    return given.isel({dim: labels.order_like(given, frame, same)}) if same else given


def _labelled(start: Any, names: tuple[str, ...]) -> xr.Dataset:
    own, advice = _own_dims(names[0]), f"use a result with configurations, or {_FORMS[names[0]]}"
    if isinstance(start, xr.Dataset):
        if not all(name in start.variables and name not in _users_names(start) for name in names):
            raise ValueError(
                f"start: the result has no {' and '.join(names)}; make it with final=True (--final)"
            )
        start = [with_model_names(start)[name] for name in names]
    elif len(names) == 1:
        start = [start]
    try:
        parts = [each if set(own) <= set(getattr(each, "dims", ())) else np.asarray(each) for each in start]
        arrays = [each if isinstance(each, xr.DataArray) else _with_dims(each, own) for each in parts]
        given = xr.Dataset(dict(zip(names, xr.broadcast(*arrays), strict=True)))
    except (ValueError, TypeError):
        raise refusal("start", start[0] if len(names) == 1 else start, advice) from None
    if any(given[name].dtype.kind not in "biuf" or not given[name].size for name in names):
        raise ValueError(f"start: it is empty, or holds something other than numbers; {advice}")
    needed = _CHECKING_BYTES_PER_ENTRY * given[names[0]].size
    machine.require_memory(needed, "start", "give fewer configurations, which the ladders then share")
    return given


def _users_names(result: xr.Dataset) -> list[str]:
    """Return the names of the rates and functions, which hold no configurations whatever they are called."""
    return rate_names(result) + function_names(result.attrs)


def _with_dims(array: np.ndarray, own: tuple[str, ...]) -> xr.DataArray:
    return xr.DataArray(array, dims=own if array.ndim == len(own) else ("ladder", *own))


def _own_dims(name: str) -> tuple[str, ...]:
    """The dimensions that this variable has in one configuration."""
    return tuple(dim for dim in VARIABLES[name].dims if dim not in ("ladder", "t"))

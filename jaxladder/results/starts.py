"""The argument `start`: a name, a result or its file, or arrays. Each point of a model gets its own from it.

A configuration consists of one array on a lattice, `occupancy`, and of two in the continuum, `position` and `in_d`.
Here `names` are the names of those arrays, and `axes` are the dimensions that they have in one configuration.
"""

import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import Model, Point, points_of
from jaxladder.models.model import frame_of, grid_of
from jaxladder.models.starts import ARRANGED, NAMES, require_usual
from jaxladder.results import labels, storage
from jaxladder.results.names import rate_names, with_model_names
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.variables import function_names, variables_of

PointStart = tuple[object, list[np.ndarray]]
"""One point's start: a key, and the arrays with a leading axis of ladders. Equal keys mean equal arrays."""

_CHECKING_BYTES_PER_ENTRY = 80
_FORMS = {
    "occupancy": "an array of 0 and 1 by (lane, site) or (ladder, lane, site)",
    "position": "(position, in_d), both by (particle) or (ladder, particle)",
}


def name_of(start: Any) -> str | None:
    """Return the name of a start such as "block", or None for any other start. A file of that name comes first."""
    if isinstance(start, str) and start.lower() in NAMES and not os.path.isfile(start):
        return start.lower()
    return None


def configurations(model: Model, start: Any) -> list[PointStart]:
    """Return the start of each point of a model, or an empty list for the usual start, which is drawn at random.

    The configurations are not yet checked against the model's rules.
    """
    points = points_of(model)
    if start is None:
        return []
    name = name_of(start)
    if name in ARRANGED:
        return _arranged_starts(points, evenly=name == "even")
    if name is not None:
        require_usual(points[0], name)
        return []

    # A bare word is more likely a misspelt name than a missing file.
    if isinstance(start, str) and not os.path.exists(start) and start.isalpha():
        raise refusal("start", start, f"there is no such file; use one, or {', '.join(map(repr, NAMES))}")
    if isinstance(start, str | os.PathLike):
        start = storage.load_quietly(start)
    return _given_starts(model, start)


def _arranged_starts(points: Sequence[Point], evenly: bool) -> list[PointStart]:
    """Return starts with the particles spread evenly or in a block. Points that differ only in rates share one."""
    keys = [(point.size, point.numbers, point.structure) for point in points]
    point_by_key = dict(zip(keys, points, strict=True))
    arrays_by_key = {}
    for key, point in point_by_key.items():
        arrays_by_key[key] = [array[np.newaxis] for array in point.arranged(evenly)]
    return [(key, arrays_by_key[key]) for key in keys]


def _given_starts(model: Model, start: Any) -> list[PointStart]:
    """Return each point's part of a result or of arrays. Points share it along dimensions that `start` lacks."""
    grid = grid_of(model)
    first_point = points_of(model)[0]
    names = first_point.configuration
    axes = _axes_of(names[0])

    given = _as_dataset(start, names)
    given = labels.sorted_along(given, ("t", *axes), "start", first_point.lanes)
    if "t" in given.dims:
        given = given.isel(t=-1)  # A trajectory is taken up at its end.
    swept = [dim for dim in grid.dims if dim in given.dims]
    given = _in_order_of_model(given, model, swept)

    # One dimension may be left over. It counts the ladders, whatever its name.
    left_over = [str(dim) for dim in given.dims if dim not in (*swept, *axes)]
    if len(left_over) > 1:
        raise ValueError(
            f"start: it has the dimensions {left_over}, which the model lacks; select all but one"
        )

    starts: list[PointStart] = []
    checked_keys = set()
    for index in np.ndindex(grid.shape):
        place = {dim: index[grid.dims.index(dim)] for dim in swept}
        arrays = [given[name].variable.isel(place).transpose(..., *axes).values for name in names]
        if not left_over:
            arrays = [array[np.newaxis] for array in arrays]
        arrays = _without_padding(arrays)

        key = tuple(place.values())
        # The last array is `occupancy` or `in_d`.
        if key not in checked_keys:
            _require_occupancies(arrays[-1], names[-1], first_point.species)
        checked_keys.add(key)
        starts.append((key, arrays))
    return starts


def _require_occupancies(array: np.ndarray, name: str, species: str) -> None:
    """Refuse an array unless it holds only 0 and 1, or with species 0 and their numbers."""
    if np.isin(array, range(max(1, len(species)) + 1)).all():
        return
    particles = ", ".join(f"{number} for {letter}" for number, letter in enumerate(species, start=1))
    raise ValueError(f"start: {name} may hold only 0 and {particles or 1}")


def _without_padding(arrays: list[np.ndarray]) -> list[np.ndarray]:
    """Cut off the NaN at the end of the last axis, which pad a sweep's smaller rings and particle numbers."""
    first = arrays[0]
    is_padding = np.isnan(first).reshape(-1, first.shape[-1]).all(axis=0)
    last_used = np.flatnonzero(~is_padding).max(initial=-1)
    return [array[..., : last_used + 1] for array in arrays]


def _in_order_of_model(given: xr.Dataset, model: Model, swept: Sequence[str]) -> xr.Dataset:
    """Return the start with its points in the model's order, along the dimensions of the sweep that it has.

    Points are matched by their labels if the start has the model's, and otherwise by their places.
    """
    sizes = grid_of(model).sizes
    frame = frame_of(model)
    for dim in swept:
        if given.sizes[dim] != sizes[dim]:
            raise ValueError(
                f"start: its {dim!r} has another size than the model's; select the points to use"
            )
        with_same_values = [
            name
            for name in labels.shared_labels(given, frame, dim)
            if Counter(frame[name].values.tolist()) == Counter(given[name].values.tolist())
        ]
        if with_same_values:
            given = given.isel({dim: labels.order_like(given, frame, with_same_values)})
    return given


def _as_dataset(start: Any, names: tuple[str, ...]) -> xr.Dataset:
    """Return the configurations in a result or in arrays, as a Dataset that has just the variables `names`."""
    axes = _axes_of(names[0])
    advice = f"use a result with configurations, or {_FORMS[names[0]]}"
    if isinstance(start, xr.Dataset):
        arrays = _arrays_in_result(start, names)
    elif len(names) == 1:
        arrays = [start]
    else:
        arrays = start

    try:
        labelled = [_with_dims(array, axes) for array in arrays]
        given = xr.Dataset(dict(zip(names, xr.broadcast(*labelled), strict=True)))
    except (ValueError, TypeError):
        shown = arrays[0] if len(names) == 1 else arrays
        raise refusal("start", shown, advice) from None

    for name in names:
        if given[name].dtype.kind not in "biuf" or given[name].size == 0:
            raise ValueError(f"start: it is empty, or holds something other than numbers; {advice}")
    needed_bytes = _CHECKING_BYTES_PER_ENTRY * given[names[0]].size
    machine.require_memory(needed_bytes, "start", "give fewer configurations, which the ladders then share")
    return given


def _arrays_in_result(result: xr.Dataset, names: tuple[str, ...]) -> list[xr.DataArray]:
    # A rate or a function holds no configurations, whatever it is called.
    users_names = rate_names(result) + function_names(result.attrs)
    if any(name not in result.variables or name in users_names for name in names):
        raise ValueError(f"start: the result has no {' and '.join(names)}; make it with final=True (--final)")
    result = with_model_names(result)
    return [result[name] for name in names]


def _with_dims(array: Any, axes: tuple[str, ...]) -> xr.DataArray:
    """Return an array with named dimensions. Unless it names all `axes` itself, they are taken to be its last."""
    if not set(axes) <= set(getattr(array, "dims", ())):
        array = np.asarray(array)
    if isinstance(array, xr.DataArray):
        return array
    dims = axes if array.ndim == len(axes) else ("ladder", *axes)
    return xr.DataArray(array, dims=dims)


def _axes_of(name: str) -> tuple[str, ...]:
    """Return the dimensions that an array such as `occupancy` has in one configuration."""
    row = variables_of("configurations")[name]
    return tuple(dim for dim in row.dims if dim not in ("ladder", "t"))

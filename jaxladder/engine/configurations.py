"""Configurations as users give and get them: `occupancy` on the lattice, `position` and `in_d` in the continuum."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.engine.core import Source, rule_for
from jaxladder.engine.rule import Arrays, Rule
from jaxladder.models import Model, Point, points_of
from jaxladder.models.model import frame_of, grid_of
from jaxladder.results import labels, storage
from jaxladder.results.dataset import PointResult
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.variables import VARIABLES

_CHECKING_BYTES_PER_ENTRY = 80
_FORMS = {
    "occupancy": "an array of 0 and 1 by (lane, site) or (ladder, lane, site)",
    "position": "(position, in_d), both by (particle) or (ladder, particle)",
}


@dataclass(frozen=True)
class Starts:
    """A user's `start`, checked against each point of a model."""

    by_point: list[Arrays] = field(compare=False, repr=False)
    digest: str


def checked_starts(model: Model, start: Any) -> Starts | None:
    if start is None:
        return None
    if isinstance(start, str | os.PathLike):
        start = storage.load_quietly(start)
    points, digest = points_of(model), hashlib.sha256()
    # Points that differ only in their rates share one copy.
    known: dict[tuple[object, ...], Arrays] = {}
    by_point = []
    for point, (place, arrays) in zip(points, _arrays_by_point(model, start), strict=True):
        key = place, point.size, point.structure
        if key not in known:
            if not np.isin(arrays[-1], (0, 1)).all():
                raise ValueError(f"start: {point.configuration[-1]} may hold only 0 and 1")
            known[key], numbers = rule_for([point], 1, anchored=True).checked(point, *arrays)
            for each in numbers:
                digest.update(each.astype("<i8").tobytes())
        by_point.append(known[key])
    return Starts(by_point, digest.hexdigest()[:16])


def source_of(point: Point, index: int, seed: int, starts: Starts | None) -> Source:
    """The seed and the start of the point at that place in its sweep.

    The start enters the seed, since a run that starts where another ended must not repeat that one's random numbers.
    """
    entropy = [seed, int(starts.digest, 16)] if starts else seed
    return Source(
        point, np.random.SeedSequence(entropy, spawn_key=(index,)), starts.by_point[index] if starts else None
    )


def add_configurations(
    result: PointResult, rule: Rule, point: Point, states: np.ndarray, leading: dict[str, np.ndarray]
) -> None:
    """`leading` has the axes into which the states' ladders are arranged."""
    result.axes |= leading | rule.axes(point.rows)
    for name, array in zip(point.configuration, rule.decode(states, point.rows), strict=True):
        result.values[name] = array.reshape(*map(len, leading.values()), *array.shape[1:])


def result_bytes(points: Sequence[Point], configurations: float) -> float:
    """With the copies made on the way. Sizes that differ are padded with NaN, and so held as floats."""
    sizes = {point.rows for point in points}
    lanes = rule_for(points[:1], 1, True).size.lanes
    per_row = 8 * lanes if len(sizes) > 1 else {"occupancy": lanes, "position": 9}[points[0].configuration[0]]
    return (3 * len(points) + 2) * configurations * max(sizes) * per_row


def _arrays_by_point(model: Model, start: Any) -> Iterator[tuple[object, list[np.ndarray]]]:
    """Each point's arrays with a leading ladder axis, and a key that is equal where they are."""
    grid, names = grid_of(model), points_of(model)[0].configuration
    given = labels.sorted_along(
        _labelled(start, names), ("t", "lane", "site", "particle"), "start", points_of(model)[0].lanes
    )
    if "t" in given.dims:
        given = given.isel(t=-1)
    swept = [dim for dim in grid.dims if dim in given.dims]
    for dim in swept:
        if given.sizes[dim] != grid.sizes[dim]:
            raise ValueError(
                f"start: its {dim!r} has another size than the model's; select the points to use"
            )
        given = _matched(given, frame_of(model), dim)
    own = _own_dims(names[0])
    others = [str(dim) for dim in given.dims if dim not in (*swept, *own)]
    if len(others) > 1:
        raise ValueError(f"start: it has the dimensions {others}, which the model lacks; select all but one")
    for index in np.ndindex(grid.shape):
        place = {dim: index[grid.dims.index(dim)] for dim in swept}
        arrays = [given[name].variable.isel(place).transpose(..., *own).values for name in names]
        # A sweep's smaller rings and particle numbers are padded with NaN.
        used = np.flatnonzero(~np.isnan(arrays[0]).reshape(-1, arrays[0].shape[-1]).all(axis=0))
        end = used.max(initial=-1) + 1
        yield tuple(place.values()), [(each if others else each[None])[..., :end] for each in arrays]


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
        if not all(name in start for name in names):
            raise ValueError(
                f"start: the result has no {' and '.join(names)}; make it with final=True (--final)"
            )
        start = [start[name] for name in names]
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


def _with_dims(array: np.ndarray, own: tuple[str, ...]) -> xr.DataArray:
    return xr.DataArray(array, dims=own if array.ndim == len(own) else ("ladder", *own))


def _own_dims(name: str) -> tuple[str, ...]:
    """The dimensions that this variable has in one configuration."""
    return tuple(dim for dim in VARIABLES[name].dims if dim not in ("ladder", "t"))

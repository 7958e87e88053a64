"""Configurations as users give and get them: `occupancy` on the lattice, `position` and `in_d` in the continuum."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxladder import labels, machine, storage
from jaxladder.checks import refusal
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.starts import Configurations, overlaps_and_jams
from jaxladder.models import Model, Point, points_of
from jaxladder.results import PointResult, model_frame

OWN_DIMS = {"occupancy": ("lane", "site"), "position": ("particle",), "in_d": ("particle",)}
NAMES = (*OWN_DIMS, "ladder", "lane", "site", "particle")
"""That they add to a result."""

_CHECKING_BYTES_PER_ENTRY = 80
_FORMS = {
    False: "an array of 0 and 1 by (lane, site) or (ladder, lane, site)",
    True: "(position, in_d), both by (particle) or (ladder, particle)",
}


@dataclass(frozen=True)
class Starts:
    by_point: list[Configurations] = field(compare=False, repr=False)
    digest: str


def checked_starts(model: Model, start: Any) -> Starts | None:
    if start is None:
        return None
    if isinstance(start, str | os.PathLike):
        start = storage.load_quietly(start)
    points, digest = points_of(model), hashlib.sha256()
    # Points that differ only in their rates share one copy.
    known: dict[tuple[object, ...], Configurations] = {}
    by_point = []
    for point, (place, arrays) in zip(points, _arrays_by_point(model, start), strict=True):
        key = place, point.size, point.exclusion, point.drive
        if key not in known:
            known[key] = _checked(point, arrays)
            for each in known[key]:
                digest.update(each.astype("<i8").tobytes())
        by_point.append(known[key])
    return Starts(by_point, digest.hexdigest()[:16])


def point_seed(seed: int, starts: Starts | None, index: int) -> np.random.SeedSequence:
    """A run that starts where another ended must not repeat that one's random numbers."""
    return np.random.SeedSequence([seed, int(starts.digest, 16)] if starts else seed, spawn_key=(index,))


def add_configurations(
    result: PointResult, rule: Any, point: Point, stored: np.ndarray, leading: dict[str, np.ndarray]
) -> None:
    """From states in their stored form. `leading` has the axes into which their ladders are arranged."""
    dims, shape = tuple(leading), tuple(map(len, leading.values()))
    if isinstance(rule, LatticeRule):
        arrays = {"occupancy": rule.decode(stored)}
        result.axes |= {**leading, "lane": np.array(["u", "d"]), "site": np.arange(rule.length)}
    else:
        arrays = dict(zip(("position", "in_d"), rule.decode(stored, point.size[1]), strict=True))
        result.axes |= {**leading, "particle": np.arange(point.size[1])}
    for name, array in arrays.items():
        result.values[name] = dims + OWN_DIMS[name], array.reshape(shape + array.shape[1:])


def result_bytes(points: Sequence[Point], configurations: float) -> float:
    """With the copies made on the way. Sizes that differ are padded with NaN, and so held as floats."""
    sizes = {point.size[1] if point.continuous else point.size[0] for point in points}
    per_entry = 16 if len(sizes) > 1 else 9 if points[0].continuous else 2
    return (3 * len(points) + 2) * configurations * max(sizes) * per_entry


def _arrays_by_point(model: Model, start: Any) -> Iterator[tuple[object, list[np.ndarray]]]:
    """Each point's arrays with a leading ladder axis, and a key that is equal where they are."""
    grid, continuous = model._grid, points_of(model)[0].continuous
    names = ("position", "in_d") if continuous else ("occupancy",)
    given = labels.sorted_along(_labelled(start, names), ("t", "lane", "site", "particle"), "start")
    if "t" in given.dims:
        given = given.isel(t=-1)
    swept = [dim for dim in grid.dims if dim in given.dims]
    for dim in swept:
        if given.sizes[dim] != grid.shape[grid.dims.index(dim)]:
            raise ValueError(
                f"start: its {dim!r} has another size than the model's; select the points to use"
            )
        given = _matched(given, model_frame(model), dim)
    own = OWN_DIMS[names[0]]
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
    shared = [
        name
        for name in frame.coords
        if name in given.coords and frame[name].dims == given[name].dims == (dim,)
    ]
    same = [
        name
        for name in shared
        if Counter(frame[name].values.tolist()) == Counter(given[name].values.tolist())
    ]
    return given.isel({dim: labels.order_like(given, frame, same)}) if same else given


def _labelled(start: Any, names: tuple[str, ...]) -> xr.Dataset:
    own, advice = OWN_DIMS[names[0]], f"use a result with configurations, or {_FORMS[len(names) > 1]}"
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


def _checked(point: Point, arrays: list[np.ndarray]) -> Configurations:
    if not np.isin(arrays[-1], (0, 1)).all():
        raise ValueError(f"start: {'in_d' if point.continuous else 'the occupancy'} may hold only 0 and 1")
    if point.continuous:
        rule = ContinuumRule(*point.size, 1, point.driven)
        starts, ring, contact = _on_grid(point, rule.unit, *arrays), rule.ring, rule.unit // 2
    else:
        starts, ring, contact = _from_occupancy(point, *arrays), int(point.size[0]), 1
    overlaps, jams = overlaps_and_jams(point, starts, ring, contact)
    if overlaps.any():
        ladder, particle = np.argwhere(overlaps)[0]
        x = starts.positions[ladder, particle] / (2 * contact if point.continuous else 1)
        least = ("1", "1/2") if point.continuous else ("2", "0" if point.exclusion == "in_lane" else "1")
        raise ValueError(
            f"start: in configuration {ladder}, the particle at {x:.5g} is too near the one behind it; "
            f"keep a distance of {least[0]} within a lane and {least[1]} between lanes, also round the ring"
        )
    if jams.any():
        raise ValueError(f"start: nothing can ever move in configuration {jams.argmax()}; use another")
    return starts


def _from_occupancy(point: Point, occupancy: np.ndarray) -> Configurations:
    length, particles = point.size
    if occupancy.shape[1:] != (2, length):
        raise ValueError(f"start: a configuration has the shape {occupancy.shape[1:]}; use (2, {length})")
    counts = np.count_nonzero(occupancy, axis=(1, 2))
    _require_particles(particles, counts)
    _, sites, lanes = np.nonzero(occupancy.swapaxes(1, 2))
    return Configurations(sites.reshape(-1, particles), lanes.reshape(-1, particles))


def _on_grid(point: Point, unit: int, position: np.ndarray, in_d: np.ndarray) -> Configurations:
    length, particles = point.size
    _require_particles(particles, np.array([position.shape[1]]))
    if not ((position >= 0) & (position < length)).all():
        raise ValueError(f"start: use positions from 0 to below the length, which is {length:g}")
    order = position.argsort(axis=1)
    # Rounding that treats all positions alike keeps distances of 1/2 and 1.
    steps = np.floor(np.take_along_axis(position, order, 1).astype(float) * unit + 0.25).astype(np.int64)
    return Configurations(steps, np.take_along_axis(in_d, order, 1).astype(np.int64))


def _require_particles(particles: int, counts: np.ndarray) -> None:
    if (wrong := np.flatnonzero(counts != particles)).size:
        raise ValueError(
            f"start: configuration {wrong[0]} has {counts[wrong[0]]} particles, and the model {particles}; "
            "make them agree"
        )

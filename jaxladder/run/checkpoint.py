"""The group `checkpoint` of a result file: all that a run needs to go on. docs/results.md describes it.

Its names belong to the file format, and stay as they are when the code's own change.
"""

import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np

from jaxladder.engine.core import Packs, TimeOrigin
from jaxladder.engine.stream import Stream
from jaxladder.results.names import checkpoint_group
from jaxladder.run.ensemble import EnsembleState
from jaxladder.run.measurement import Measurement, Tally


class GroupState(NamedTuple):
    """A compile group at a pause. Its lists have an entry per point, but for `observables`."""

    indices: list[int]
    observables: list[str]
    state_dims: tuple[str, ...]
    records: list[dict[str, Any]]
    """From `PointRun.record`."""
    measured: list[Measurement | None]
    ensemble: EnsembleState

    def widened(self, sizes: Sequence[int]) -> "GroupState":
        """With vectors of these lengths. Some files lack the balance of lane changes, and 0 is its true mean."""

        def padded(sums: np.ndarray, size: int) -> np.ndarray:
            lacking = size - sums.shape[-1]
            return np.pad(sums, [(0, 0)] * (sums.ndim - 1) + [(0, lacking)]) if lacking else sums

        def tallies(measured: Measurement) -> list[Tally]:
            pairs = zip(measured.tallies, sizes, strict=True)
            return [Tally(padded(each.sums, size), each.snapshots) for each, size in pairs]

        return self._replace(
            measured=[each and replace(each, tallies=tallies(each)) for each in self.measured],
            ensemble=self.ensemble._replace(sums=list(map(padded, self.ensemble.sums, sizes))),
        )


class Checkpoint(NamedTuple):
    stamp: str
    """New at every save, so that a run can tell its own file from another run's."""
    asked: dict[str, Any]
    """As `Options` has it."""
    groups: list[GroupState]

    @property
    def records(self) -> list[dict[str, Any]]:
        return [record for group in self.groups for record in group.records]


def append(buffer: io.BytesIO, checkpoint: Checkpoint) -> None:
    with h5netcdf.File(buffer, "a") as file:
        top = file.create_group(_group_name(file))
        top.attrs.update({"stamp": checkpoint.stamp, "asked": json.dumps(checkpoint.asked)})
        for number, state in enumerate(checkpoint.groups):
            group = top.create_group(f"job{number}")
            group.attrs["observables"] = " ".join(state.observables)
            for name, dims, values in _arrays(state):
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in group.dimensions:
                        group.dimensions[dim] = size
                group.create_variable(name, dims, data=values, fletcher32=True)


def read(content: bytes) -> Checkpoint | None:
    with h5netcdf.File(io.BytesIO(content), "r") as file:
        if _group_name(file) not in file.groups:
            return None
        top = file[_group_name(file)]
        groups = [_group_state(top[f"job{number}"]) for number in range(len(top.groups))]
        return Checkpoint(top.attrs["stamp"], json.loads(top.attrs["asked"]), groups)


def stamp_of(path: Path) -> str | None:
    try:
        with path.open("rb") as raw, h5netcdf.File(raw, "r") as file:
            return file[_group_name(file)].attrs["stamp"]
    except (OSError, KeyError, ValueError):
        return None


def _group_name(file: h5netcdf.File) -> str:
    return checkpoint_group({*file.variables, *file.dimensions})


def _arrays(group: GroupState) -> Iterator[tuple[str, tuple[str, ...], np.ndarray]]:
    (state, stream, origin), ticks, running = group.ensemble
    records = [
        {**record, "measured": its and {"span": its.span, "block_spans": its.block_spans.tolist()}}
        for record, its in zip(group.records, group.measured, strict=True)
    ]
    yield "index", ("point",), np.array(group.indices)
    yield "courses", ("json_byte",), np.frombuffer(json.dumps(records).encode(), np.uint8)
    yield "state", ("point", "pack", *group.state_dims), state
    yield "key", ("point", "pack", "word"), stream.key
    yield "drawn", ("point", "pack"), stream.drawn
    yield "ticks", ("point", "pack"), ticks
    if origin:
        yield "origin", ("point", "pack", *group.state_dims), origin.state
        yield "turns", ("point", "pack", "ladder"), origin.passages
        for number, found in enumerate(origin.found):
            yield f"found{number}", ("point", "pack", "lag", f"found{number}_entry"), found
    for k, (name, sums) in enumerate(zip(group.observables, running, strict=True)):
        block, entry = f"{name}_block", f"{name}_entry"
        if sums.any():
            yield f"{name}_running", ("point", "replica", "part", block, entry), sums
        empty = Tally(np.zeros_like(sums[0, :, 0]), np.zeros_like(sums[0, :, 0, :, 0]))
        tallies = [each.tallies[k] if each else empty for each in group.measured]
        yield f"{name}_sums", ("point", "replica", block, entry), np.stack([each.sums for each in tallies])
        yield f"{name}_snapshots", ("point", "replica", block), np.stack([each.snapshots for each in tallies])


def _group_state(group: Any) -> GroupState:
    arrays = {name: variable[...] for name, variable in group.variables.items()}
    names, records = group.attrs["observables"].split(), json.loads(arrays["courses"].tobytes())
    measured, running = [], []
    for place, times in enumerate(record.pop("measured") for record in records):
        tallies = [Tally(arrays[f"{name}_sums"][place], arrays[f"{name}_snapshots"][place]) for name in names]
        measured.append(times and Measurement(times["span"], np.array(times["block_spans"]), tallies))
    for name in names:
        points, bins, *rest = arrays[f"{name}_sums"].shape
        running.append(arrays.get(f"{name}_running", np.zeros((points, bins, 2, *rest))))
    found = tuple(arrays[key] for number in range(len(names)) if (key := f"found{number}") in arrays)
    origin = TimeOrigin(arrays["origin"], arrays["turns"], found) if found else None
    packs = Packs(arrays["state"], Stream(arrays["key"], arrays["drawn"]), origin)
    ensemble = EnsembleState(packs, arrays["ticks"], running)
    return GroupState(
        arrays["index"].tolist(), names, group["state"].dimensions[2:], records, measured, ensemble
    )

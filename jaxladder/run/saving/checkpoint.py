"""Write a `Checkpoint` into a result's NetCDF file, and read it back. docs/results.md describes the stored form.

The stored names belong to the file format, and stay as they are when the code's own change. In a file, a group of
points is a `job`, an error bin a `replica`, and the passages since a time origin are `turns`.

The sums of a user's function hold its values rounded to 2^-28, and then the remainders times 2^28.

A continuum's first particle lies between 0 and L if the run has `final`, `lags` or a user's function.

`turns` counts the net passages from x = L to 0: of all particles on the lattice, and of the first in the continuum.
Where N changes it is twice as long, with the passages over the middle bond and then over all bonds.
"""

import io
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np

from jaxladder.engine.core import Packs, TimeOrigin
from jaxladder.engine.stream import Stream
from jaxladder.results.names import checkpoint_group
from jaxladder.run.estimating.measurement import Measurement, Tally
from jaxladder.run.saving.state import Checkpoint, EnsembleState, GroupState


def append(buffer: io.BytesIO, checkpoint: Checkpoint) -> None:
    """Add a checkpoint to the NetCDF file in this buffer."""
    with h5netcdf.File(buffer, "a") as file:
        top = file.create_group(_top_name(file))
        top.attrs.update({"stamp": checkpoint.stamp, "asked": json.dumps(checkpoint.asked)})
        for number, state in enumerate(checkpoint.groups):
            _write_group(top.create_group(f"job{number}"), state)


def read(content: bytes) -> Checkpoint | None:
    """Return the checkpoint in a file with this content, if it has one."""
    with h5netcdf.File(io.BytesIO(content), "r") as file:
        if _top_name(file) not in file.groups:
            return None
        top = file[_top_name(file)]
        groups = [_read_group(top[f"job{number}"]) for number in range(len(top.groups))]
        return Checkpoint(top.attrs["stamp"], json.loads(top.attrs["asked"]), groups)


def stamp_of(path: Path) -> str | None:
    """Return the stamp of the checkpoint in a file, or None if it has none or cannot be read."""
    try:
        with path.open("rb") as raw, h5netcdf.File(raw, "r") as file:
            return file[_top_name(file)].attrs["stamp"]
    except (OSError, KeyError, ValueError):
        return None


def _top_name(file: h5netcdf.File) -> str:
    """Return the name of the NetCDF group for the checkpoint. It avoids the names that the result uses."""
    return checkpoint_group({*file.variables, *file.dimensions})


# Writing.


class _Variable(NamedTuple):
    name: str
    dims: tuple[str, ...]
    values: np.ndarray


def _write_group(job: Any, state: GroupState) -> None:
    job.attrs["observables"] = " ".join(state.observables)
    for variables in (_variables_of_courses(state), _variables_of_packs(state), _variables_of_sums(state)):
        for name, dims, values in variables:
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in job.dimensions:
                    job.dimensions[dim] = size
            job.create_variable(name, dims, data=values, fletcher32=True)


def _variables_of_courses(state: GroupState) -> Iterator[_Variable]:
    courses = []
    for record, measurement in zip(state.records, state.measured, strict=True):
        spans = None
        if measurement:
            spans = {"span": measurement.span, "block_spans": measurement.block_spans.tolist()}
        courses.append({**record, "measured": spans})
    yield _Variable("index", ("point",), np.array(state.indices))
    yield _Variable("courses", ("json_byte",), np.frombuffer(json.dumps(courses).encode(), np.uint8))


def _variables_of_packs(state: GroupState) -> Iterator[_Variable]:
    packs = state.ensemble.packs
    by_pack = ("point", "pack")
    yield _Variable("state", (*by_pack, *state.state_dims), packs.state)
    yield _Variable("key", (*by_pack, "word"), packs.stream.key)
    yield _Variable("drawn", by_pack, packs.stream.drawn)
    yield _Variable("ticks", by_pack, state.ensemble.ticks)
    if packs.origin:
        yield _Variable("origin", (*by_pack, *state.state_dims), packs.origin.state)
        yield _Variable("turns", (*by_pack, "ladder"), packs.origin.passages)
        for number, notes in enumerate(packs.origin.found):
            yield _Variable(f"found{number}", (*by_pack, "lag", f"found{number}_entry"), notes)


def _variables_of_sums(state: GroupState) -> Iterator[_Variable]:
    for place, (name, running) in enumerate(zip(state.observables, state.ensemble.sums, strict=True)):
        block = f"{name}_block"
        entry = f"{name}_entry"
        if running.any():
            yield _Variable(f"{name}_running", ("point", "replica", "part", block, entry), running)

        # A point that has no completed measurement gets zeros.
        _, bins, _, blocks, entries = running.shape
        empty = Tally(np.zeros((bins, blocks, entries)), np.zeros((bins, blocks)))
        tallies = [measurement.tallies[place] if measurement else empty for measurement in state.measured]
        sums = np.stack([tally.sums for tally in tallies])
        snapshots = np.stack([tally.snapshots for tally in tallies])
        yield _Variable(f"{name}_sums", ("point", "replica", block, entry), sums)
        yield _Variable(f"{name}_snapshots", ("point", "replica", block), snapshots)


# Reading.


def _read_group(job: Any) -> GroupState:
    arrays = {name: variable[...] for name, variable in job.variables.items()}
    names = job.attrs["observables"].split()
    records = json.loads(arrays["courses"].tobytes())
    measured = []
    for place, record in enumerate(records):
        spans = record.pop("measured")
        measured.append(_read_measurement(arrays, names, place, spans) if spans else None)
    running_sums = [_read_running_sums(arrays, name) for name in names]
    return GroupState(
        indices=arrays["index"].tolist(),
        observables=names,
        state_dims=job["state"].dimensions[2:],
        records=records,
        measured=measured,
        ensemble=EnsembleState(_read_packs(arrays), arrays["ticks"], running_sums),
    )


def _read_measurement(
    arrays: Mapping[str, np.ndarray], names: Sequence[str], place: int, spans: Mapping[str, Any]
) -> Measurement:
    tallies = [Tally(arrays[f"{name}_sums"][place], arrays[f"{name}_snapshots"][place]) for name in names]
    return Measurement(spans["span"], np.array(spans["block_spans"]), tallies)


def _read_running_sums(arrays: Mapping[str, np.ndarray], name: str) -> np.ndarray:
    """Return an observable's sums of the current phases. A file leaves them out if they are all 0."""
    points, bins, blocks, entries = arrays[f"{name}_sums"].shape
    return arrays.get(f"{name}_running", np.zeros((points, bins, 2, blocks, entries)))


def _read_packs(arrays: Mapping[str, np.ndarray]) -> Packs:
    notes: list[np.ndarray] = []
    while f"found{len(notes)}" in arrays:
        notes.append(arrays[f"found{len(notes)}"])
    origin = TimeOrigin(arrays["origin"], arrays["turns"], tuple(notes)) if notes else None
    return Packs(arrays["state"], Stream(arrays["key"], arrays["drawn"]), origin)

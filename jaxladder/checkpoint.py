"""The group `checkpoint` of a result file: all that a run needs to go on. docs/results.md describes it."""

import io
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np

from jaxladder.course import CourseState
from jaxladder.engine.cycle import Cycle
from jaxladder.engine.ensemble import EnsembleState
from jaxladder.engine.population import Population
from jaxladder.engine.tally import Measurement, Tally
from jaxladder.settings import Settings
from jaxladder.study import JobState

_GROUP = "checkpoint"


class Checkpoint(NamedTuple):
    stamp: str
    """New at every save, so that a run can tell its own file from another run's."""
    asked: dict[str, Any]
    """The arguments whose automatic values may depend on the machine or the release, as they were given."""
    jobs: list[JobState]

    @property
    def longest_time(self) -> float:
        """That any point has measured or begun to measure."""
        return max((plain["planned_time"] for plain in self._courses), default=0)

    def began_with(self, settings: Settings) -> bool:
        """Whether the first call had this time and these targets."""
        first = [(plain["first_time"], plain.get("first_targets", {})) for plain in self._courses]
        return bool(first) and all(each == (settings.time, settings.targets) for each in first)

    @property
    def _courses(self) -> list[dict[str, Any]]:
        return [course.plain for job in self.jobs for course in job.courses]


def append(buffer: io.BytesIO, checkpoint: Checkpoint) -> None:
    with h5netcdf.File(buffer, "a") as file:
        top = file.create_group(_GROUP)
        top.attrs.update({"stamp": checkpoint.stamp, "asked": json.dumps(checkpoint.asked)})
        for number, job in enumerate(checkpoint.jobs):
            group = top.create_group(f"job{number}")
            group.attrs["observables"] = " ".join(job.observables)
            for name, dims, values in _arrays(job):
                for dim, size in zip(dims, values.shape, strict=True):
                    if dim not in group.dimensions:
                        group.dimensions[dim] = size
                group.create_variable(name, dims, data=values, fletcher32=True)


def read(content: bytes) -> Checkpoint | None:
    with h5netcdf.File(io.BytesIO(content), "r") as file:
        if _GROUP not in file.groups:
            return None
        top = file[_GROUP]
        jobs = [_job(top[f"job{number}"]) for number in range(len(top.groups))]
        return Checkpoint(top.attrs["stamp"], json.loads(top.attrs["asked"]), jobs)


def stamp_of(path: Path) -> str | None:
    try:
        with path.open("rb") as raw, h5netcdf.File(raw, "r") as file:
            return file[_GROUP].attrs["stamp"]
    except (OSError, KeyError, ValueError):
        return None


def _arrays(job: JobState) -> Iterator[tuple[str, tuple[str, ...], np.ndarray]]:
    population, measured = job.ensemble.population, [course.measured for course in job.courses]
    courses = [
        {**plain, "measured": its and {"span": its.span, "block_spans": its.block_spans.tolist()}}
        for plain, its in job.courses
    ]
    yield "index", ("point",), np.array(job.indices)
    yield "courses", ("json_byte",), np.frombuffer(json.dumps(courses).encode(), np.uint8)
    state_dims: tuple[str, ...] = (
        ("site", "lane", "byte") if population.state.ndim == 5 else ("particle", "ladder")
    )
    for name, dims in (("state", state_dims), ("key", ("word",)), ("drawn", ()), ("ticks", ())):
        yield name, ("point", "pack", *dims), getattr(population, name)
    if cycle := population.cycle:
        yield "origin", ("point", "pack", *state_dims), cycle.origin
        yield "turns", ("point", "pack", "ladder"), cycle.turns
        for number, found in enumerate(cycle.found):
            yield f"found{number}", ("point", "pack", "lag", f"found{number}_entry"), found
    for k, (name, sums) in enumerate(zip(job.observables, job.ensemble.sums, strict=True)):
        block, entry = f"{name}_block", f"{name}_entry"
        if sums.any():
            yield f"{name}_running", ("point", "replica", "part", block, entry), sums
        empty = Tally(np.zeros_like(sums[0, :, 0]), np.zeros_like(sums[0, :, 0, :, 0]))
        tallies = [each.tallies[k] if each else empty for each in measured]
        yield f"{name}_sums", ("point", "replica", block, entry), np.stack([each.sums for each in tallies])
        yield f"{name}_snapshots", ("point", "replica", block), np.stack([each.snapshots for each in tallies])


def _job(group: Any) -> JobState:
    arrays = {name: variable[...] for name, variable in group.variables.items()}
    names, courses = group.attrs["observables"].split(), []
    for place, plain in enumerate(json.loads(arrays["courses"].tobytes())):
        measured = None
        if times := plain.pop("measured"):
            tallies = [
                Tally(arrays[f"{name}_sums"][place], arrays[f"{name}_snapshots"][place]) for name in names
            ]
            measured = Measurement(times["span"], np.array(times["block_spans"]), tallies)
        courses.append(CourseState(plain, measured))
    running = []
    for name in names:
        points, replicas, *rest = arrays[f"{name}_sums"].shape
        running.append(arrays.get(f"{name}_running", np.zeros((points, replicas, 2, *rest))))
    found = tuple(arrays[key] for number in range(len(names)) if (key := f"found{number}") in arrays)
    cycle = Cycle(arrays["origin"], arrays["turns"], found) if found else None
    population = Population(arrays["state"], arrays["key"], arrays["drawn"], arrays["ticks"], cycle)
    return JobState(arrays["index"].tolist(), names, courses, EnsembleState(population, running))

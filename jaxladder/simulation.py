"""`simulate`: from a model to estimates with errors."""

import os
from collections.abc import Iterator
from itertools import chain
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr

from jaxladder import checks, storage
from jaxladder.cautions import after_run, before_run
from jaxladder.course import Course
from jaxladder.engine.ensemble import Ensemble
from jaxladder.jobs import Job, plan_jobs
from jaxladder.models import Model, points_of
from jaxladder.progress import Progress
from jaxladder.results import PointResult, assemble
from jaxladder.settings import Settings, checked_settings
from jaxladder.summary import summarise


def simulate(
    model: Model,
    *,
    ladders: int | None = None,
    time: float = 10_000,
    seed: int = 0,
    r_max: float | None = None,
    bin_width: float | None = None,
    modes: int | None = None,
    burn_in: float | Literal["auto"] = "auto",
    sample_every: float | Literal["auto"] = "auto",
    pack: int | Literal["auto"] = "auto",
    schedule: Literal["auto", "serial"] = "auto",
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Stationary averages under random-sequential dynamics, for an ensemble at each point of `model`.

    Args:
        model: A `Lattice` or `Continuum` with a length.
        ladders: Per point, rounded up to whole packs; by default 4096 on the lattice, 1024 in the continuum.
        time: The measured time after burn-in, in the rates' units.
        seed: With the other settings it fixes the result, on any number of cores.
        r_max: The range of `g` and `h`; by default 50, or L/2 if that is less. 0 turns them and `S` off.
        bin_width: Of `g` and `h` in the continuum; by default 0.25.
        modes: How many q = 2 pi k / L to measure `S` at; by default L/2, and at most 64 in the continuum.
        burn_in: A time, or "auto" to run until the slowest modes have settled.
        sample_every: The time between snapshots. "auto" samples costly observables less often.
        pack: Ladders that share their sequence of sites. 1 makes all ladders independent, and is slower.
        schedule: The order of attempts. "serial" makes one at a time.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.
        progress: Whether to show a progress bar on stderr.

    Returns:
        `R`, `j_d`, `j_u`, `density_u`, `density_d`, `g`, `h` and `S`. Each `x` has its standard error in
        `x_err` and its block means in `x_blocks`. `stationary` says whether a point looks stationary.

    >>> from jaxladder import Lattice
    >>> run = simulate(Lattice(length=12, particles=3), time=2000, progress=False)
    >>> bool(abs(run.R - 0.502651) < 4 * run.R_err)
    True
    """
    points = points_of(model)
    settings = checked_settings(
        points,
        ladders=ladders,
        time=time,
        seed=seed,
        r_max=r_max,
        bin_width=bin_width,
        modes=modes,
        burn_in=burn_in,
        sample_every=sample_every,
        pack=pack,
        schedule=schedule,
    )
    path = storage.optional_destination(out, overwrite, model)
    (device,) = jax.device_put(np.uint8(0)).devices()
    jobs = plan_jobs(points, settings, device)
    for message in before_run(points, "It is an average over equilibrium starts."):
        checks.warn(message)

    courses = [[Course(planner, settings) for planner in job.planners] for job in jobs]
    results: dict[int, PointResult] = {}
    with Progress(sum(course.cost(course.ahead) for course in chain(*courses)), progress) as bar:
        for job, its_courses in zip(jobs, courses, strict=True):
            results.update(_run_job(job, its_courses, settings, device, bar))
    run = assemble(model, [results.pop(index) for index in range(len(points))], _attributes(settings, device))

    # Saved first, since warnings may be set to raise.
    storage.keep(run, path, overwrite)
    for message in after_run(run):
        checks.warn(message)
    return run


def _run_job(
    job: Job, courses: list[Course], settings: Settings, device: Any, progress: Progress
) -> Iterator[tuple[int, PointResult]]:
    seeds = [np.random.SeedSequence(settings.seed, spawn_key=(index,)) for index in job.indices]
    ensemble = Ensemble(job.planners, seeds, job.batch, device)
    burn_in = "burn-in (may grow)" if settings.burn_in is None else "burn-in"
    while running := {place: course for place, course in enumerate(courses) if course.ahead}:
        progress.describe(burn_in if any(course.burning_in for course in running.values()) else "measuring")
        tallies = ensemble.run(
            {place: course.ahead[0] for place, course in running.items()}, progress.advance
        )
        for place, course in running.items():
            added, outcome = course.absorb(tallies.pop(place))
            progress.extend(added)
            if outcome:
                yield job.indices[place], summarise(course.planner, outcome)


def _attributes(settings: Settings, device: Any) -> dict[str, Any]:
    def asked(value: float | None) -> float | str:
        return "auto" if value is None else value

    return {
        "method": "simulate",
        "ladders": settings.ladders,
        "pack": settings.pack,
        "packs": settings.layout.packs,
        "time": settings.time,
        "seed": settings.seed,
        "burn_in": asked(settings.burn_in),
        "sample_every": asked(settings.sample_every),
        "r_max": settings.bins.r_max,
        "bin_width": settings.bins.width,
        "modes": asked(settings.modes),
        "schedule": "serial",
        "errors_from": "time blocks" if settings.layout.needs_time_blocks else "packs",
        "device": device.device_kind,
    }

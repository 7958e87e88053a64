"""`trajectory`: the configurations of single ladders over time."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import islice, repeat
from threading import Event
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr
from jax import Array, lax

from jaxladder.engine import configurations, core
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.engine.rule import MAX_RATE_RATIO, Parameters, Rule
from jaxladder.models import Model, Point, grid_of, points_of, timescales
from jaxladder.results import storage
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.run.simulation import simulate
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.support.placement import cpu_backend
from jaxladder.support.variables import names_used_by
from jaxladder.support.xla import CPU_OPTIONS, require_own_jax, x64

MAX_ATTEMPTS = 1e14
"""The limit for a whole call, which would take about two weeks."""

_STEPS_PER_CALL = 64
_LONGEST_STEP = 200_000
"""Attempts between two stops. Ctrl-C acts only between calls."""


def trajectory(
    model: Model,
    *,
    time: float = 200,
    sample_every: float = 1,
    ladders: int = 1,
    seed: int = 0,
    start: Any = None,
    burn_in: float | Literal["auto"] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Follow independent ladders in continuous time, and keep their configurations.

    Args:
        model: A `Lattice` or `Continuum` with a length.
        time: How long to record.
        sample_every: The time between configurations.
        ladders: Per point.
        seed: With the other settings it fixes the result.
        start: As for `simulate`.
        burn_in: The time before `t` = 0, or "auto" to reach the stationary state as `simulate` does.
            By default it is 0 with a `start`, and "auto" without.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.
        progress: Whether an automatic burn-in shows a progress bar on stderr.

    Returns:
        By `ladder` and `t`: the lattice's `occupancy`, or the continuum's `position` and `in_d`.
    """
    require_own_jax()
    points, progress = points_of(model), checks.flag("progress", progress)
    time, interval = checks.real("time", time), checks.real("sample_every", sample_every)
    if interval > time:
        raise refusal("sample_every", sample_every, f"use at most the recorded time, {time:g}")
    ladders, seed = checks.whole("ladders", ladders, 1, 10**9), checks.seed(seed)
    if burn_in is None:
        burn_in = "auto" if start is None else 0
    settles = isinstance(burn_in, str) and bool(checks.choice("burn_in", burn_in, ["auto"]))
    wait = 0.0 if settles else checks.real("burn_in", burn_in, zero_allowed=True)
    _check_size(points, ladders, time / interval + 1, wait + time)
    grid_of(model).require_unused(names_used_by("configurations"))
    path, starts = (
        storage.optional_destination(out, overwrite, model),
        configurations.checked_starts(model, start),
    )
    attrs = {"method": "trajectory", "ladders": ladders, "time": time, "sample_every": interval, "seed": seed}
    attrs |= {"burn_in": "auto" if settles else wait} | ({"start": starts.digest} if starts else {})
    if settles:
        starts = configurations.checked_starts(
            model, _settled(model, ladders, seed=seed, start=start, progress=progress)
        )

    # Rounded, so that they can be selected by their decimal values.
    times = np.arange(math.floor(time / interval + 1e-9) + 1) * interval
    axes = {"ladder": np.arange(ladders), "t": times.round(min(300, 13 - math.ceil(math.log10(time))))}
    spans, results = np.diff(times, prepend=-wait), []
    for index, point in enumerate(points):
        rule, source = (
            core.rule_for([point], 1, anchored=True),
            configurations.source_of(point, index, seed, starts),
        )
        packs = core.new_packs(rule, [source], np.ones((1, ladders), bool))
        results.append(PointResult())
        configurations.add_configurations(
            results[-1], rule, point, _recorded(rule, point, packs, spans), axes
        )
    return storage.keep(assemble(model, results, attrs), path, overwrite)


def _check_size(points: tuple[Point, ...], ladders: int, frames: float, time: float) -> None:
    for point in points:
        point.require_rates_within(MAX_RATE_RATIO)
    machine.require_memory(
        4 * configurations.result_bytes(points, ladders * frames) + 64 * frames,
        f"ladders={ladders:,} with {frames:.3g} configurations each",
        "use fewer ladders, a shorter time or a longer sample_every",
    )
    rate = ladders * sum(
        core.rule_for([point], 1, True).attempt_rate(point.rows, point.move_rates) for point in points
    )
    if time * rate > MAX_ATTEMPTS:
        raise refusal(
            "time", time, f"with the burn-in, that would take weeks; use less than {MAX_ATTEMPTS / rate:.1e}"
        )


def _settled(model: Model, ladders: int, **options: Any) -> xr.Dataset:
    time = max(timescales.local_settling_time(point) for point in points_of(model))
    count = max(ladders, ENOUGH_PACKS)
    return simulate(model, ladders=count, pack=1, time=time, r_max=0, final=True, **options)


def _recorded(rule: Rule, point: Point, packs: core.Packs, spans: np.ndarray) -> np.ndarray:
    """The states after each of the spans of time, by (ladder and frame, ...)."""
    parameters = jax.tree.map(lambda each: each[None], rule.parameters(point.rows, point.move_rates))
    attempts, stop = spans * rule.attempt_rate(point.rows, point.move_rates), Event()
    frames, program = np.empty((len(packs.state), len(spans), *rule.shape), np.uint32), _program(rule)
    # A GPU is slow at one attempt after another.
    device = jax.local_devices(backend=cpu_backend())[0]

    def record(ladder: int) -> None:
        own, steps = jax.tree.map(lambda each: each[ladder : ladder + 1], packs), _steps(attempts)
        while not stop.is_set() and (some := list(islice(steps, _STEPS_PER_CALL))):
            places, means = zip(*some, strict=True)
            with x64(), jax.default_device(device):
                own, seen = program(own, parameters, np.pad(means, (0, _STEPS_PER_CALL - len(some))))
            for frame, state in zip(places, np.asarray(seen), strict=False):
                frames[ladder, frame] = state[0]

    with ThreadPoolExecutor(machine.cores()) as pool:
        try:
            list(pool.map(record, range(len(frames))))
        finally:
            stop.set()
    return frames.reshape(-1, *rule.shape)


def _steps(attempts: np.ndarray) -> Iterator[tuple[int, float]]:
    """Each frame's mean number of attempts, in equal pieces."""
    for frame, mean in enumerate(attempts.tolist()):
        pieces = max(1, math.ceil(mean / _LONGEST_STEP))
        yield from repeat((frame, mean / pieces), pieces)


@lru_cache(maxsize=64)
def _program(rule: Rule) -> Callable[..., Any]:
    def run(packs: core.Packs, parameters: Parameters, attempts: Array) -> tuple[core.Packs, Array]:
        def step(packs: core.Packs, mean: Array) -> tuple[core.Packs, Array]:
            packs = core.step(rule, "serial", True, packs, parameters, mean[None])
            return packs, packs.state

        return lax.scan(step, packs, attempts)

    return jax.jit(run, compiler_options=CPU_OPTIONS)

"""`trajectory`: the configurations of single ladders over time."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import islice, repeat
from threading import Event
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr

from jaxladder.engine import configurations, core, paths
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.engine.rule import MAX_RATE_RATIO, Rule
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

_LEGS_PER_CALL = 64
_ATTEMPTS_PER_LEG = 200_000
"""Ctrl-C acts only between calls of the compiled program, so they must be short."""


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

    The path does not depend on `time` or `sample_every`, so the same seed shows an event again in finer steps.

    Args:
        model: A `Lattice`, `Continuum` or `LatticeGas` with a length.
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
    results = []
    for index, point in enumerate(points):
        rule, source = (
            core.rule_for([point], 1, anchored=True),
            configurations.source_of(point, index, seed, starts),
        )
        packs = core.new_packs(rule, [source], np.ones((1, ladders), bool))
        results.append(PointResult())
        configurations.add_configurations(
            results[-1], rule, point, _recorded(rule, point, packs, wait + times), axes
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


def _recorded(rule: Rule, point: Point, packs: core.Packs, times: np.ndarray) -> np.ndarray:
    """Return the states at these times after the start, by (ladder and frame, ...)."""
    parameters = rule.parameters(point.rows, point.move_rates)
    ticks_per_time = rule.attempt_rate(point.rows, point.move_rates) / paths.attempts_per_tick(rule)
    most_ticks = max(1, _ATTEMPTS_PER_LEG // paths.attempts_per_tick(rule))
    frames = np.empty((len(packs.state), len(times), *rule.shape), np.uint32)
    program = _program(rule)
    interrupted = Event()
    # A GPU is slow at one attempt after another.
    device = jax.local_devices(backend=cpu_backend())[0]

    def record(number: int) -> None:
        ladder = jax.tree.map(lambda each: each[number], packs)
        legs = _legs(times * ticks_per_time, most_ticks)
        while not interrupted.is_set() and (batch := list(islice(legs, _LEGS_PER_CALL))):
            places, ticks, fractions = zip(*batch, strict=True)
            padding = (0,) * (_LEGS_PER_CALL - len(batch))
            with x64(), jax.default_device(device):
                ladder, seen = program(
                    ladder, parameters, np.array(ticks + padding, np.int64), np.array(fractions + padding)
                )
            for frame, state in zip(places, np.asarray(seen), strict=False):
                frames[number, frame] = state

    with ThreadPoolExecutor(machine.cores()) as pool:
        try:
            list(pool.map(record, range(len(frames))))
        finally:
            interrupted.set()
    return frames.reshape(-1, *rule.shape)


def _legs(times_in_ticks: np.ndarray, most_ticks: int) -> Iterator[tuple[int, int, float]]:
    """Cut the way to each frame into legs of at most `most_ticks`. A frame keeps the state of its last leg.

    A leg is the frame that it leads to, its whole ticks, and the fraction of a tick after them at which to look.
    """
    ticks_done = 0
    for frame, time in enumerate(times_in_ticks.tolist()):
        whole_ticks = math.floor(time)
        full_legs, rest = divmod(whole_ticks - ticks_done, most_ticks)
        yield from repeat((frame, most_ticks, 0.0), full_legs)
        yield frame, rest, time - whole_ticks
        ticks_done = whole_ticks


@lru_cache(maxsize=64)
def _program(rule: Rule) -> Callable[..., Any]:
    return jax.jit(partial(paths.follow, rule), compiler_options=CPU_OPTIONS)

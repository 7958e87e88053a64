"""`trajectory`: the configurations of single ladders over time."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import islice
from threading import Event
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr
from jax import Array, lax

from jaxladder import checks, configurations, machine, storage, timescales
from jaxladder.checks import refusal
from jaxladder.engine import serial
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.plan import ENOUGH_REPLICAS
from jaxladder.engine.rule import ATTEMPTS_PER_FOLD, Rule, Setting
from jaxladder.engine.starts import Configurations
from jaxladder.engine.stream import Stream
from jaxladder.jobs import MAX_RATE_RATIO
from jaxladder.models import Model, Point, points_of
from jaxladder.placement import cpu_backend
from jaxladder.results import PointResult, assemble
from jaxladder.simulation import simulate
from jaxladder.xla import CPU_OPTIONS, as_one_kernel, require_own_jax, x64

MAX_ATTEMPTS = 1e14
"""In all. They take about two weeks."""

_STEPS_PER_CALL = 64
_LONGEST_STEP = 200_000
"""In attempts. Ctrl-C acts between calls."""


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
    model._grid.require_unused(configurations.NAMES)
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
        rule, rng = _rule(point), np.random.default_rng(configurations.point_seed(seed, starts, index))
        first = (
            starts.by_point[index].in_turn(axes["ladder"])
            if starts
            else rule.draw_starts(point, ladders, rng)
        )
        results.append(PointResult())
        configurations.add_configurations(
            results[-1], rule, point, _recorded(rule, point, first, spans, rng), axes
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
    rate = ladders * sum(_rule(point).attempt_rate(point) for point in points)
    if time * rate > MAX_ATTEMPTS:
        raise refusal(
            "time", time, f"with the burn-in, that would take weeks; use less than {MAX_ATTEMPTS / rate:.1e}"
        )


def _settled(model: Model, ladders: int, **options: Any) -> xr.Dataset:
    time = max(timescales.local_settling_time(point) for point in points_of(model))
    count = max(ladders, ENOUGH_REPLICAS)
    return simulate(model, ladders=count, pack=1, time=time, r_max=0, final=True, **options)


def _rule(point: Point) -> LatticeRule | ContinuumRule:
    length, particles = point.size
    if point.continuous:
        return ContinuumRule(length, particles, 1, point.driven, anchored=True)
    return LatticeRule(int(length), 1, point.driven, point.exclusion)


def _recorded(
    rule: Rule, point: Point, first: Configurations, spans: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Stored states by (ladder and frame, ...). A Poisson number of attempts per span makes the time exact."""
    setting, states, stop = rule.setting(point), rule.encode(first), Event()
    attempts = rng.poisson(spans * rule.attempt_rate(point), (len(states), len(spans)))
    keys = rng.integers(2**32, size=(len(states), 2), dtype=np.uint32)
    frames, program = np.empty((*attempts.shape, *rule.shape), np.uint32), _program(rule)

    def record(ladder: int) -> None:
        carry = states[ladder].reshape(rule.shape[0], -1), Stream(keys[ladder], np.uint64(0))
        steps = _steps(attempts[ladder], min(_LONGEST_STEP, ATTEMPTS_PER_FOLD * int(setting.rows)))
        while not stop.is_set() and (some := list(islice(steps, _STEPS_PER_CALL))):
            counts = np.zeros(_STEPS_PER_CALL, np.uint32)
            counts[: len(some)] = [count for _, count in some]
            with x64(), jax.default_device(_device()):
                carry, seen = program(carry, setting, counts)
            for (frame, _), state in zip(some, np.asarray(seen), strict=False):
                frames[ladder, frame] = state.reshape(rule.shape)

    with ThreadPoolExecutor(machine.cores()) as pool:
        try:
            list(pool.map(record, range(len(states))))
        finally:
            stop.set()
    return rule.to_stored(frames.reshape(-1, *rule.shape))


def _steps(attempts: np.ndarray, longest: int) -> Iterator[tuple[int, int]]:
    """Each frame's attempts, in pieces."""
    for frame, count in enumerate(attempts.tolist()):
        yield from ((frame, min(longest, count - done)) for done in range(0, max(count, 1), longest))


@lru_cache(maxsize=64)
def _program(rule: Rule) -> Callable[..., Any]:
    def run(carry: tuple[Array, Stream], setting: Setting, counts: Array) -> Any:
        def step(carry: tuple[Array, Stream], attempts: Array) -> Any:
            advance = partial(serial.advance, rule, turns=None, batch_axis=None, whole_chunks=False)
            state, stream, _ = as_one_kernel(advance, *carry, setting, attempts)
            return (state, stream), state

        return lax.scan(step, carry, counts)

    return jax.jit(run, compiler_options=CPU_OPTIONS)


def _device() -> Any:
    """The CPU unless it is switched off, since a GPU is slow at one attempt after another."""
    return jax.local_devices(backend=cpu_backend())[0]

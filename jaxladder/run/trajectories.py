"""`trajectory`: the configurations of single ladders over time. Each recorded configuration is a **frame**."""

import math
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from itertools import islice
from threading import Event
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr

from jaxladder.engine import configurations, core, paths
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.engine.rule import MAX_RATE_RATIO, Rule
from jaxladder.models import Model, Point, grid_of, points_of, timescales
from jaxladder.models.protocol import Protocol, checked_protocol
from jaxladder.results import storage
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.run import routes
from jaxladder.run.planning import timeline
from jaxladder.run.simulation import simulate
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.support.placement import cpu_backend
from jaxladder.support.variables import names_used_by
from jaxladder.support.xla import CPU_OPTIONS, require_own_jax, x64

MAX_ATTEMPTS = 1e14
"""The limit for a whole call, which would take about two weeks."""

# Ctrl-C acts only between calls of the compiled program, so they must be short.
_LEGS_PER_CALL = 64
_ATTEMPTS_PER_LEG = 200_000


def trajectory(
    model: Model,
    *,
    time: float = 200,
    sample_every: float = 1,
    ladders: int = 1,
    seed: int = 0,
    start: Any = None,
    burn_in: float | Literal["auto"] | None = None,
    protocol: Mapping[str, Any] | None = None,
    period: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Follow independent ladders in continuous time, and keep their configurations.

    The path does not depend on `time` or `sample_every`, so the same seed shows an event again in finer steps.
    The ladders run on the CPU, one to a core. The result must fit in memory, and a call may make up to 1e14 attempts.

    Args:
        model: A `Lattice`, `Continuum` or `LatticeGas` with a length.
        time: How long to record.
        sample_every: The time between configurations.
        ladders: Per point.
        seed: With the other settings it fixes the result.
        start: As for `simulate`.
        burn_in: The time before `t` = 0, or "auto" to reach the stationary state as `simulate` does.
            By default it is 0 with a `start`, and "auto" without.
        protocol: Rates that change in time, as for `relax`. It begins at `t` = 0, and the burn-in has the model's
            own rates.
        period: The time after which the protocol repeats.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.
        progress: Whether an automatic burn-in shows a progress bar on stderr.

    Returns:
        By `ladder` and `t`: the lattice's `occupancy`, or the continuum's `position` and `in_d`.
    """
    require_own_jax()
    points = points_of(model)
    progress = checks.flag("progress", progress)
    time = checks.real("time", time)
    interval = checks.real("sample_every", sample_every)
    if interval > time:
        raise refusal("sample_every", sample_every, f"use at most the recorded time, {time:g}")
    ladders = checks.whole("ladders", ladders, 1, 10**9)
    seed = checks.seed(seed)
    fixed_burn_in = _checked_burn_in(burn_in, has_start=start is not None)
    # An automatic burn-in is a run of its own, whose last configurations are the starts of the paths.
    time_of_first_frame = 0.0 if fixed_burn_in is None else fixed_burn_in
    rates_in_time = checked_protocol(points, protocol, period, time)
    _require_feasible(points, ladders, frames=time / interval + 1)
    if rates_in_time:
        _require_feasible_protocol(points, rates_in_time, ladders, time_of_first_frame, time)
    else:
        _require_an_end(points, ladders, time_of_first_frame + time)
    grid_of(model).require_unused(names_used_by("configurations"))
    path = storage.optional_destination(out, overwrite, model)
    starts = configurations.checked_starts(model, start)

    attrs = {"method": "trajectory", "ladders": ladders, "time": time, "sample_every": interval, "seed": seed}
    attrs["burn_in"] = "auto" if fixed_burn_in is None else fixed_burn_in
    if starts:
        attrs["start"] = starts.digest
    if rates_in_time:
        attrs |= rates_in_time.attributes()
    if fixed_burn_in is None:
        starts = configurations.checked_starts(model, _settled(model, ladders, seed, start, progress))

    times = np.arange(math.floor(time / interval + 1e-9) + 1) * interval
    # The labels are rounded to 13 digits, so that they can be selected by their decimal values.
    decimals = min(300, 13 - math.ceil(math.log10(time)))
    axes = {"ladder": np.arange(ladders), "t": times.round(decimals)}
    results = []
    for index, point in enumerate(points):
        rule = _rule_for_single_ladders(point)
        source = configurations.source_of(point, index, seed, starts)
        packs = core.new_packs(rule, [source], np.ones((1, ladders), bool))
        walk = _walk_to_frames(rule, point, rates_in_time, time_of_first_frame, times)
        frames = _recorded(rule, packs, walk, len(times))
        result = PointResult()
        configurations.add_configurations(result, rule, point, frames, axes)
        results.append(result)
    return storage.save_if_asked(assemble(model, results, attrs), path, overwrite)


def _checked_burn_in(burn_in: float | str | None, has_start: bool) -> float | None:
    """Return the burn-in as a time, or None for "auto"."""
    if burn_in is None:
        burn_in = 0 if has_start else "auto"
    if isinstance(burn_in, str):
        checks.choice("burn_in", burn_in, ["auto"])
        return None
    return checks.real("burn_in", burn_in, zero_allowed=True)


def _rule_for_single_ladders(point: Point) -> Rule:
    return core.rule_for([point], 1, anchored=True)


def _require_feasible(points: tuple[Point, ...], ladders: int, frames: float) -> None:
    """Refuse a call whose rates lie too far apart, or whose frames would not fit in memory."""
    for point in points:
        point.require_rates_within(MAX_RATE_RATIO)
    machine.require_memory(
        4 * configurations.result_bytes(points, ladders * frames) + 64 * frames,
        f"ladders={ladders:,} with {frames:.3g} configurations each",
        "use fewer ladders, a shorter time or a longer sample_every",
    )


def _require_an_end(points: tuple[Point, ...], ladders: int, time: float) -> None:
    """Refuse a call at constant rates that would take weeks. `time` includes the burn-in."""
    rates = [_rule_for_single_ladders(point).attempt_rate(point.rows, point.rule_rates) for point in points]
    total_rate = ladders * sum(rates)
    if time * total_rate > MAX_ATTEMPTS:
        longest = MAX_ATTEMPTS / total_rate
        raise refusal("time", time, f"with the burn-in, that would take weeks; use less than {longest:.1e}")


def _require_feasible_protocol(
    points: tuple[Point, ...], protocol: Protocol, ladders: int, burn_in: float, time: float
) -> None:
    """Refuse a protocol whose rates lie too far apart, or would not fit in memory, or that would take weeks."""
    attempts = 0.0
    for point in points:
        timeline.require_feasible_pieces(point, protocol)
        rule = _rule_for_single_ladders(point)
        # The limits are words of 4 bytes, and stand twice in memory while they are put together.
        limits_bytes = 2 * 4 * rule.limits * protocol.pieces
        machine.require_memory(limits_bytes, f"a protocol of {protocol.pieces:,} pieces", "use fewer")
        attempts += burn_in * float(rule.attempt_rate(point.rows, point.rule_rates))
        attempts += protocol.integral(timeline.attempt_rates(rule, point, protocol), time)
        # A switch costs about as much as a tick.
        attempts += protocol.switches_until(time) * paths.attempts_per_tick(rule)
    if ladders * attempts > MAX_ATTEMPTS:
        advice = "with the burn-in and this protocol, that would take weeks; use a shorter time"
        raise refusal("time", time, advice)


def _settled(model: Model, ladders: int, seed: int, start: Any, progress: bool) -> xr.Dataset:
    """Return a short run with an automatic burn-in, which holds at least so many independent final configurations."""
    time = max(timescales.local_settling_time(point) for point in points_of(model))
    count = max(ladders, ENOUGH_PACKS)
    return simulate(
        model,
        ladders=count,
        pack=1,
        time=time,
        r_max=0,
        final=True,
        seed=seed,
        start=start,
        progress=progress,
    )


_Walk = Callable[[core.Packs], Iterator[tuple[int, np.ndarray]]]
"""It takes one ladder along its path, and yields a frame's number and the state after each leg."""


def _walk_to_frames(
    rule: Rule, point: Point, protocol: Protocol | None, burn_in: float, times: np.ndarray
) -> _Walk:
    """Return the walk to the frames at these times after the burn-in."""
    route = routes.Route(rule, point, protocol, burn_in)
    most_ticks = max(1, _ATTEMPTS_PER_LEG // paths.attempts_per_tick(rule))
    program = _program(rule)

    def walk(ladder: core.Packs) -> Iterator[tuple[int, np.ndarray]]:
        all_legs = route.legs(times.tolist(), most_ticks)
        while legs := list(islice(all_legs, _LEGS_PER_CALL)):
            # The program takes a fixed number of legs, so the last call is padded with empty ones.
            padded = routes.as_arrays(legs + [routes.EMPTY_LEG] * (_LEGS_PER_CALL - len(legs)))
            ladder, states = program(ladder, np.uint32(point.rows), route.limits_of(padded), padded)
            yield from zip((leg.frame for leg in legs), np.asarray(states), strict=False)

    return walk


def _recorded(rule: Rule, packs: core.Packs, walk: _Walk, frame_count: int) -> np.ndarray:
    """Return the states that the walk sees, by (ladder and frame, ...). Each pack is a single ladder."""
    frames = np.empty((len(packs.state), frame_count, *rule.shape), np.uint32)
    interrupted = Event()
    # A GPU is slow at one attempt after another.
    device = jax.local_devices(backend=cpu_backend())[0]

    def record(number: int) -> None:
        if interrupted.is_set():
            return
        ladder = jax.tree.map(lambda array: array[number], packs)
        with x64(), jax.default_device(device):
            for frame, state in walk(ladder):
                if interrupted.is_set():
                    return
                frames[number, frame] = state

    with ThreadPoolExecutor(machine.cores()) as pool:
        try:
            list(pool.map(record, range(len(frames))))
        finally:
            interrupted.set()
    return frames.reshape(-1, *rule.shape)


@lru_cache(maxsize=64)
def _program(rule: Rule) -> Callable[..., Any]:
    return jax.jit(partial(routes.follow, rule), compiler_options=CPU_OPTIONS)

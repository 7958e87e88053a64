"""`jaxladder check`: test each executor on this machine's devices, and time it.

It prints three things: a verdict on each executor, the speed of each, and a short study to paste into a report.
"""

import platform
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy import stats

from jaxladder.cli import forecast
from jaxladder.cli.streams import say
from jaxladder.engine.choices import SCHEDULES
from jaxladder.engine.core import rule_for
from jaxladder.engine.executors import selection
from jaxladder.models import Continuum, Lattice, Model, points_of
from jaxladder.run.courses.stationary import StationaryCourse
from jaxladder.run.planning.options import checked_options
from jaxladder.run.planning.plan import plan
from jaxladder.run.simulation import simulate
from jaxladder.support import checks
from jaxladder.support.cards import CARDS, name_like
from jaxladder.support.placement import Placement, cpu_backend, idle_gpu_warnings
from jaxladder.theory.equilibrium import equilibrium
from jaxladder.theory.master.solution import exact
from jaxladder.version import __version__

FALSE_ALARM = 1e-4
"""The chance that a correct executor fails one comparison with an exact result."""

_TIMED = {"lattice": Lattice(length=1000, density=0.125), "continuum": Continuum(length=5000, density=0.05)}
"""The models on which the executors are timed, and compared with each other."""
_GPU_LADDERS = {"lattice": (8192, 262_144), "continuum": (2048, 32_768)}
"""The ensembles that are timed. A CPU gets only the first of each model."""
_EXACT_RUN: dict[str, Any] = {"ladders": 2048, "pack": 32, "time": 1000, "burn_in": 200}
_COMPARED_RUN: dict[str, Any] = {"ladders": 1024, "time": 20, "burn_in": 0, "final": True}

_STUDY = Lattice(length=500, density=0.125)
"""The model of the third notebook's study of correlations."""
_STUDY_OPTIONS: dict[str, Any] = {"r_max": 100, "modes": 64}
_STUDY_LADDERS = {"cpu": 8192, "gpu": 262_144}
_SHORTEST_STUDY = 250

_COLUMN_WIDTHS = (11, 12, 23, 15, 0)


class _Way(NamedTuple):
    """An executor's name, and the settings that ask for it."""

    executor: str
    schedule: str
    kernels_on: bool

    def simulate(self, model: Model, **options: Any) -> xr.Dataset:
        with selection.switched(self.kernels_on):
            return _simulate(model, schedule=self.schedule, **options)


def check(seconds: float = 3) -> int:
    """Print the tests and the timings, and return the number of failures. Each timing lasts at least `seconds`."""
    seconds = checks.real("seconds", seconds)
    placement = Placement.local()
    for message in idle_gpu_warnings(placement):
        checks.warn(message)
    ways = list(_ways(placement))
    say(f"JAX {jax.__version__} on {placement.label(1)}\n")
    failures = _print_verdicts(ways)
    say()
    _print_speeds(ways, placement, seconds)
    say()
    for line in _report(placement, seconds):
        say(line)
    return failures


def _ways(placement: Placement) -> Iterator[_Way]:
    """Yield the executors that this machine should be able to use."""
    rule = rule_for(points_of(_TIMED["lattice"]), pack=1, anchored=False)
    for schedule in SCHEDULES:
        yield _Way(selection.in_pure_xla(rule, schedule, placement.on_cpu).name, schedule, kernels_on=False)
        if selection.kernels_are_on():
            generated = selection.generated_kind(schedule, placement)
            if generated:
                yield _Way(generated.name, schedule, kernels_on=True)


# Are the executors right?


def _print_verdicts(ways: list[_Way]) -> int:
    """Print a verdict for each model and executor, and return the number of failures.

    An executor must agree with the exact result for a small model, and repeat the reference run of a large one.
    """
    lattice = Lattice(length=12, particles=4)
    rods = Continuum(length=8, particles=5, gamma=1, drive="none")
    solved = {"lattice": (lattice, exact(lattice)), "continuum": (rods, equilibrium(rods))}

    _row("model", "executor", "from exact, in errors", "as reference", "verdict")
    failures = 0
    for name, (small_model, truth) in solved.items():
        reference = _reference_run(_TIMED[name])
        for way in ways:
            run = way.simulate(_TIMED[name], **_COMPARED_RUN)
            if run.executor != way.executor:
                # The warning has given the reason. Results are right all the same, since XLA takes over.
                _row(name, way.executor, "-", "-", "NOT USABLE")
                failures += 1
                continue
            deviation, limit = _deviation(small_model, truth, way)
            is_same = _is_same(run, reference, points_of(small_model)[0].configuration)
            passed = deviation < limit and is_same
            if not passed:
                failures += 1
            from_exact = f"{deviation:.1f} (limit {limit:.1f})"
            _row(name, way.executor, from_exact, "yes" if is_same else "NO", "ok" if passed else "FAILED")
    return failures


def _deviation(model: Model, truth: xr.Dataset, way: _Way) -> tuple[float, float]:
    """Return a run's largest deviation from the truth, in standard errors, and what a correct one seldom exceeds."""
    run = way.simulate(model, **_EXACT_RUN)
    by_variable = []
    for name in ("R", "j_d", "j_u", "g"):
        if name in truth:
            error = np.hypot(run[f"{name}_err"], 1e-9)  # A value that is exact has the error 0.
            by_variable.append((abs(run[name] - truth[name]) / error).values.ravel())
    deviations = np.concatenate(by_variable)
    limit = stats.t.isf(FALSE_ALARM / 2 / deviations.size, run.sizes["block"] - 1)
    return deviations.max(), limit


def _reference_run(model: Model) -> xr.Dataset:
    """Return a short run in which XLA makes one attempt at a time, on the CPU unless JAX may not use that."""
    with jax.default_device(jax.local_devices(backend=cpu_backend())[0]), selection.switched(False):
        return _simulate(model, schedule="serial", **_COMPARED_RUN)


def _is_same(run: xr.Dataset, reference: xr.Dataset, configuration: Sequence[str]) -> bool:
    """Return whether the ladders end in the very same configurations, and the estimates differ by rounding at most."""
    same_ladders = all(np.array_equal(run[name], reference[name]) for name in configuration)
    estimates = ("R", "j_d", "j_u", "g", "S")
    same_estimates = all(np.allclose(run[name], reference[name], rtol=1e-7, atol=1e-11) for name in estimates)
    return same_ladders and same_estimates


# How fast are they?


class _Timing(NamedTuple):
    """Two runs that differ only in their simulated time. The difference in seconds leaves out the set-up."""

    short_time: float
    long_time: float
    extra_seconds: float
    executors: str
    """The names of the executors that did the work."""

    @property
    def extra_time(self) -> float:
        return self.long_time - self.short_time


def _timing(run_for: Callable[[float], xr.Dataset], short_time: float, least_seconds: float) -> _Timing:
    """Time a short run, and ever longer ones, until the difference exceeds both `least_seconds` and the short run."""
    executors: set[str] = set()

    def seconds_for(simulated_time: float) -> float:
        began = time.perf_counter()
        executors.add(run_for(simulated_time).executor)
        return time.perf_counter() - began

    seconds_for(short_time)  # This one compiles.
    short_seconds = seconds_for(short_time)
    long_time = short_time
    while True:
        long_time *= 4
        extra_seconds = seconds_for(long_time) - short_seconds
        if extra_seconds > max(least_seconds, short_seconds):
            return _Timing(short_time, long_time, extra_seconds, " ".join(sorted(executors)))


def _print_speeds(ways: list[_Way], placement: Placement, seconds: float) -> None:
    _row("model", "executor", "ladders", "ladders x L x time per second")
    for name, sizes in _GPU_LADDERS.items():
        timed_sizes = sizes[:1] if placement.on_cpu else sizes
        for ladders in timed_sizes:
            for way in ways:
                executors, speed = _speed(_TIMED[name], ladders, way, seconds)
                if executors == way.executor:
                    _row(name, executors, ladders, f"{speed:.2e}")


def _speed(model: Model, ladders: int, way: _Way, seconds: float) -> tuple[str, float]:
    """Return the executors that did the work, and the ladders x L x time per second."""

    def run_for(simulated_time: float) -> xr.Dataset:
        return way.simulate(model, ladders=ladders, time=simulated_time, burn_in=0, r_max=0)

    timing = _timing(run_for, short_time=1, least_seconds=seconds)
    return timing.executors, ladders * model.length * timing.extra_time / timing.extra_seconds


# The study.


def _report(placement: Placement, seconds: float) -> list[str]:
    """Run a short version of the study, and return its measured and its estimated speed as lines of Markdown."""
    ladders = _STUDY_LADDERS["cpu" if placement.on_cpu else "gpu"]
    options: dict[str, Any] = _STUDY_OPTIONS | {"ladders": ladders}

    def run_for(simulated_time: float) -> xr.Dataset:
        return _simulate(_STUDY, time=simulated_time, burn_in=simulated_time, **options)

    timing = _timing(run_for, _SHORTEST_STUDY, seconds)
    short_parts = _estimated_seconds(placement, timing.short_time, options)
    long_parts = _estimated_seconds(placement, timing.long_time, options)
    parts = {part: long_parts[part] - short_parts[part] for part in long_parts}
    estimated_seconds = sum(parts.values())
    work = 2 * ladders * _STUDY.length * timing.extra_time  # The burn-in is as long as the measurement.

    settings = ", ".join(f"{name}={value}" for name, value in options.items())
    lines = [
        "To report this machine's speed, paste the rest.",
        "",
        f"jaxladder {__version__}, JAX {jax.__version__}, Python {platform.python_version()}, on {placement.label(1)}.",
        f"Study: lattice, L={_STUDY.length}, {settings}. Executor: {timing.executors}.",
        f"Burn-in and measurement last {timing.long_time:g} each, less a run with {timing.short_time:g}. "
        f"The estimate is for {_basis_of_estimate(placement)}.",
        "",
        "| | seconds | ladders x L x time per second |",
        "| --- | --- | --- |",
        f"| measured | {timing.extra_seconds:.3g} | {work / timing.extra_seconds:.2e} |",
        f"| estimated | {estimated_seconds:.3g} | {work / estimated_seconds:.2e} |",
    ]
    if len(parts) > 1:
        lines += [f"| of that, {part} | {part_seconds:.2g} | |" for part, part_seconds in parts.items()]
    return lines


def _estimated_seconds(
    placement: Placement, simulated_time: float, options: dict[str, Any]
) -> dict[str, float]:
    """Return the seconds that the study should take, by part of the work. A CPU's estimate has only one part."""
    checked = checked_options(
        _STUDY, placement.on_cpu, time=simulated_time, burn_in=simulated_time, **options
    )
    (group,) = plan(points_of(_STUDY), checked, placement)
    if placement.on_cpu:
        nanoseconds = StationaryCourse(group[0]).cost_ahead
        return {"all": nanoseconds / 1e9 / placement.workers}
    executor = selection.executor_for(group[0].spec.rule, checked.schedule, placement)
    return forecast.seconds(group, executor, CARDS[name_like(placement.kind)])


def _basis_of_estimate(placement: Placement) -> str:
    if placement.on_cpu:
        return "its own constants for a CPU"
    card = name_like(placement.kind)
    article = "a" if card == "T4" else "an"
    return f"{article} {card}"


def _simulate(model: Model, **options: Any) -> xr.Dataset:
    """Run without the doubts that such short runs raise. Why a kernel cannot be used is still said."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?!.*{selection.SWITCH})", checks.LadderWarning)
        return simulate(model, progress=False, **options)


def _row(*cells: object) -> None:
    padded = [f"{cell!s:<{width}}" for cell, width in zip(cells, _COLUMN_WIDTHS, strict=False)]
    say("".join(padded).rstrip())

"""`jaxladder check`: test each executor on this machine's devices, and time it."""

import platform
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from scipy import stats

from jaxladder.cli.streams import say
from jaxladder.engine.choices import SCHEDULES
from jaxladder.engine.core import rule_for
from jaxladder.engine.executors import selection
from jaxladder.models import Continuum, Lattice, Model, points_of
from jaxladder.run import forecast
from jaxladder.run.equilibration import PointRun
from jaxladder.run.options import checked_options
from jaxladder.run.plan import plan
from jaxladder.run.simulation import simulate
from jaxladder.support import checks
from jaxladder.support.cards import CARDS, name_like
from jaxladder.support.placement import Placement, cpu_backend, idle_gpu
from jaxladder.theory.equilibrium import equilibrium
from jaxladder.theory.master.solution import exact
from jaxladder.version import __version__

FALSE_ALARM = 1e-4
_TIMED = {"lattice": Lattice(length=1000, density=0.125), "continuum": Continuum(length=5000, density=0.05)}
_GPU_LADDERS = {"lattice": (8192, 262_144), "continuum": (2048, 32_768)}
_STUDY = Lattice(length=500, density=0.125)
"""That of the third notebook."""
_STUDY_OPTIONS: dict[str, Any] = {"r_max": 100, "modes": 64}
_STUDY_LADDERS = {False: 262_144, True: 8192}
"""By whether it runs on a CPU."""
_SHORTEST_STUDY = 250
_EXACT_RUN: dict[str, Any] = {"ladders": 2048, "pack": 32, "time": 1000, "burn_in": 200}
_COMPARED_RUN: dict[str, Any] = {"ladders": 1024, "time": 20, "burn_in": 0, "final": True}


class _Way(NamedTuple):
    """An executor, and the settings that ask for it."""

    executor: str
    schedule: str
    kernels_on: bool

    def simulate(self, model: Model, **options: Any) -> xr.Dataset:
        with selection.switched(self.kernels_on):
            return _simulate(model, schedule=self.schedule, **options)


def check(seconds: float = 3) -> int:
    """Print the tests and the timings, and return the number of failures."""
    seconds, placement = checks.real("seconds", seconds), Placement.local()
    for message in idle_gpu(placement):
        checks.warn(message)
    ways = list(_ways(placement))
    say(f"JAX {jax.__version__} on {placement.label(1)}\n")
    failures = _test(ways)

    say()
    _row("model", "executor", "ladders", "ladders x L x time per second")
    for name, sizes in _GPU_LADDERS.items():
        for ladders in sizes[:1] if placement.on_cpu else sizes:
            for way in ways:
                executor, speed = _speed(_TIMED[name], ladders, way, seconds)
                if executor == way.executor:
                    _row(name, executor, ladders, f"{speed:.2e}")
    say()
    for line in _report(placement, seconds):
        say(line)
    return failures


def _ways(placement: Placement) -> Iterator[_Way]:
    """Yield the executors that this machine should be able to use."""
    rule = rule_for(points_of(_TIMED["lattice"]), pack=1, anchored=False)
    for schedule in SCHEDULES:
        yield _Way(selection.in_pure_xla(rule, schedule, placement.on_cpu).name, schedule, kernels_on=False)
        if selection.kernels_are_on() and (generated := selection.generated_kind(schedule, placement)):
            yield _Way(generated.name, schedule, kernels_on=True)


def _test(ways: list[_Way]) -> int:
    """Print a verdict for each model and executor, and return the number of failures."""
    lattice = Lattice(length=12, particles=4)
    rods = Continuum(length=8, particles=5, gamma=1, drive="none")
    cases = {"lattice": (lattice, exact(lattice)), "continuum": (rods, equilibrium(rods))}

    _row("model", "executor", "from exact, in errors", "as reference", "verdict")
    failures = 0
    for name, (model, truth) in cases.items():
        reference = _reference_run(_TIMED[name])
        for way in ways:
            run = way.simulate(_TIMED[name], **_COMPARED_RUN)
            if run.executor != way.executor:
                # The warning has given the reason. Results are right all the same, since XLA takes over.
                _row(name, way.executor, "-", "-", "NOT USABLE")
                failures += 1
                continue
            deviation, limit = _deviation(model, truth, way)
            is_same = _is_same(run, reference, points_of(model)[0].configuration)
            passed = deviation < limit and is_same
            failures += not passed
            verdicts = "yes" if is_same else "NO", "ok" if passed else "FAILED"
            _row(name, way.executor, f"{deviation:.1f} (limit {limit:.1f})", *verdicts)
    return failures


def _report(placement: Placement, seconds: float) -> list[str]:
    """A short version of the correlation study, measured and estimated, as Markdown."""
    options: dict[str, Any] = _STUDY_OPTIONS | {"ladders": _STUDY_LADDERS[placement.on_cpu]}
    name = name_like(placement.kind)
    executors: set[str] = set()

    def timed(duration: float) -> float:
        began = time.perf_counter()
        executors.add(_simulate(_STUDY, time=duration, burn_in=duration, **options).executor)
        return time.perf_counter() - began

    def estimated(duration: float) -> dict[str, float]:
        checked = checked_options(_STUDY, placement.on_cpu, time=duration, burn_in=duration, **options)
        (group,) = plan(points_of(_STUDY), checked, placement)
        if placement.on_cpu:
            return {"all": PointRun(group[0]).cost_ahead / 1e9 / placement.workers}
        executor = selection.executor_for(group[0].spec.rule, checked.schedule, placement)
        return forecast.seconds(group, executor, CARDS[name])

    short, long, taken = _two_lengths(timed, seconds, _SHORTEST_STUDY)
    less, more = estimated(short), estimated(long)
    parts = {part: more[part] - less[part] for part in more}
    work, expected = 2 * options["ladders"] * _STUDY.length * (long - short), sum(parts.values())
    basis = "its own constants for a CPU" if placement.on_cpu else f"a{'n' * (name != 'T4')} {name}"
    settings = ", ".join(f"{key}={value}" for key, value in options.items())
    return [
        "To report this machine's speed, paste the rest.",
        "",
        f"jaxladder {__version__}, JAX {jax.__version__}, Python {platform.python_version()}, on {placement.label(1)}.",
        f"Study: lattice, L={_STUDY.length}, {settings}. Executor: {' '.join(sorted(executors))}.",
        f"Burn-in and measurement last {long:g} each, less a run with {short:g}. The estimate is for {basis}.",
        "",
        "| | seconds | ladders x L x time per second |",
        "| --- | --- | --- |",
        f"| measured | {taken:.3g} | {work / taken:.2e} |",
        f"| estimated | {expected:.3g} | {work / expected:.2e} |",
        *(f"| of that, {part} | {each:.2g} | |" for part, each in parts.items() if len(parts) > 1),
    ]


def _two_lengths(timed: Callable[[float], float], seconds: float, short: float) -> tuple[float, float, float]:
    """Two durations, and by how many seconds the longer run took longer. That leaves out the set-up."""
    timed(short)
    long, overhead = short, timed(short)
    while True:
        long *= 4
        if (taken := timed(long) - overhead) > max(seconds, overhead):
            return short, long, taken


def _deviation(model: Model, truth: xr.Dataset, way: _Way) -> tuple[float, float]:
    """The largest, in standard errors, and what a correct program seldom exceeds."""
    run = way.simulate(model, **_EXACT_RUN)
    names = [name for name in ("R", "j_d", "j_u", "g") if name in truth]
    deviations = np.concatenate(
        [(abs(run[name] - truth[name]) / np.hypot(run[f"{name}_err"], 1e-9)).values.ravel() for name in names]
    )
    return deviations.max(), stats.t.isf(FALSE_ALARM / 2 / deviations.size, run.sizes["block"] - 1)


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


def _speed(model: Model, ladders: int, way: _Way, seconds: float) -> tuple[str, float]:
    """Return the executors that did the work, and the ladders x L x time per second."""
    executors: set[str] = set()

    def timed(duration: float) -> float:
        began = time.perf_counter()
        executors.add(way.simulate(model, ladders=ladders, time=duration, burn_in=0, r_max=0).executor)
        return time.perf_counter() - began

    short, long, taken = _two_lengths(timed, seconds, 1)
    return " ".join(sorted(executors)), ladders * model.length * (long - short) / taken


def _simulate(model: Model, **options: Any) -> xr.Dataset:
    """Run without the doubts that such short runs raise. Why a kernel cannot be used is still said."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", f"(?!.*{selection.SWITCH})", checks.LadderWarning)
        return simulate(model, progress=False, **options)


def _row(*cells: object) -> None:
    padded = (f"{cell!s:<{width}}" for cell, width in zip(cells, (11, 12, 23, 15, 0), strict=False))
    say("".join(padded).rstrip())

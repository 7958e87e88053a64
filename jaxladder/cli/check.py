"""`jaxladder check`: test this machine's devices against the exact solution and the CPU, and time both schedules."""

import platform
import time
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import xarray as xr
from scipy import stats

from jaxladder.cli.streams import say
from jaxladder.engine.choices import SCHEDULES
from jaxladder.models import Continuum, Lattice, Model, points_of
from jaxladder.run import forecast
from jaxladder.run.equilibration import PointRun
from jaxladder.run.options import checked_options
from jaxladder.run.plan import plan
from jaxladder.run.simulation import simulate
from jaxladder.support import checks
from jaxladder.support.cards import CARDS, name_like
from jaxladder.support.placement import Placement, idle_gpu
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


def check(seconds: float = 3) -> int:
    """Print the tests and the timings, and return the number of failures."""
    seconds, placement = checks.real("seconds", seconds), Placement.local()
    for message in idle_gpu(placement):
        checks.warn(message)
    say(f"JAX {jax.__version__} on {placement.label(1)}\n")
    lattice = Lattice(length=12, particles=4)
    rods = Continuum(length=8, particles=5, gamma=1, drive="none")
    cases = {"lattice": (lattice, exact(lattice)), "continuum": (rods, equilibrium(rods))}

    _row("model", "schedule", "from exact, in errors", "as on the CPU", "verdict")
    failures = 0
    for name, (model, truth) in cases.items():
        for schedule in SCHEDULES:
            deviation, limit = _deviation(model, truth, schedule)
            same = None if placement.on_cpu else _same_as_on_cpu(name, schedule)
            passed = deviation < limit and same is not False
            failures += not passed
            sameness = {None: "-", True: "yes", False: "NO"}[same]
            _row(
                name, schedule, f"{deviation:.1f} (limit {limit:.1f})", sameness, "ok" if passed else "FAILED"
            )

    say()
    _row("model", "schedule", "ladders", "ladders x L x time per second")
    for name, sizes in _GPU_LADDERS.items():
        for ladders in sizes[:1] if placement.on_cpu else sizes:
            for schedule in SCHEDULES:
                _row(name, schedule, ladders, f"{_speed(_TIMED[name], ladders, schedule, seconds):.2e}")
    say()
    for line in _report(placement, seconds):
        say(line)
    return failures


def _report(placement: Placement, seconds: float) -> list[str]:
    """A short version of the correlation study, measured and estimated, as Markdown."""
    options: dict[str, Any] = _STUDY_OPTIONS | {
        "ladders": _STUDY_LADDERS[placement.on_cpu],
        "schedule": SCHEDULES[not placement.on_cpu],
    }
    name = name_like(placement.kind)

    def timed(duration: float) -> float:
        began = time.perf_counter()
        _simulate(_STUDY, time=duration, burn_in=duration, **options)
        return time.perf_counter() - began

    def estimated(duration: float) -> dict[str, float]:
        checked = checked_options(_STUDY, placement.on_cpu, time=duration, burn_in=duration, **options)
        groups = plan(points_of(_STUDY), checked, placement)
        if placement.on_cpu:
            return {"all": PointRun(groups[0][0]).cost_ahead / 1e9 / placement.workers}
        return forecast.seconds(groups, CARDS[name])

    short, long, taken = _two_lengths(timed, seconds, _SHORTEST_STUDY)
    less, more = estimated(short), estimated(long)
    parts = {part: more[part] - less[part] for part in more}
    work, expected = 2 * options["ladders"] * _STUDY.length * (long - short), sum(parts.values())
    basis = "its own constants for a CPU" if placement.on_cpu else f"a{'n' * (name != 'T4')} {name}"
    return [
        "To report this machine's speed, paste the rest.",
        "",
        f"jaxladder {__version__}, JAX {jax.__version__}, Python {platform.python_version()}, on {placement.label(1)}.",
        f"Study: lattice, L={_STUDY.length}, {', '.join(f'{key}={value}' for key, value in options.items())}.",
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


def _deviation(model: Model, truth: xr.Dataset, schedule: str) -> tuple[float, float]:
    """The largest, in standard errors, and what a correct program seldom exceeds."""
    run = _simulate(model, ladders=2048, pack=32, time=1000, burn_in=200, schedule=schedule)
    names = [name for name in ("R", "j_d", "j_u", "g") if name in truth]
    deviations = np.concatenate(
        [(abs(run[name] - truth[name]) / np.hypot(run[f"{name}_err"], 1e-9)).values.ravel() for name in names]
    )
    return deviations.max(), stats.t.isf(FALSE_ALARM / 2 / deviations.size, run.sizes["block"] - 1)


def _same_as_on_cpu(name: str, schedule: str) -> bool | None:
    """The dynamics use integers alone, so a device must repeat the CPU's counts exactly."""
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out.
        return None
    options = {"ladders": 1024, "time": 20, "burn_in": 0, "schedule": schedule}
    ours = _simulate(_TIMED[name], **options)
    with jax.default_device(cpu):
        theirs = _simulate(_TIMED[name], **options)
    return all(
        np.allclose(ours[each], theirs[each], rtol=1e-7, atol=1e-11) for each in ("R", "j_d", "j_u", "g", "S")
    )


def _speed(model: Model, ladders: int, schedule: str, seconds: float) -> float:
    """Ladders x L x time per second."""

    def timed(duration: float) -> float:
        began = time.perf_counter()
        _simulate(model, ladders=ladders, time=duration, burn_in=0, r_max=0, schedule=schedule)
        return time.perf_counter() - began

    short, long, taken = _two_lengths(timed, seconds, 1)
    return ladders * model.length * (long - short) / taken


def _simulate(model: Model, **options: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", checks.LadderWarning)
        return simulate(model, progress=False, **options)


def _row(*cells: object) -> None:
    padded = (f"{cell!s:<{width}}" for cell, width in zip(cells, (11, 10, 23, 15, 0), strict=False))
    say("".join(padded).rstrip())

"""The steps of a call of `simulate`, `relax` or `resume`. `run/__init__.py` defines the words."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from jaxladder.engine.executors import selection
from jaxladder.models import Model, grid_of, points_of
from jaxladder.models.observable import Observable
from jaxladder.models.point import start_warnings
from jaxladder.results import storage
from jaxladder.run.estimating.warnings import doubts, how_far
from jaxladder.run.executing.clock import Clock
from jaxladder.run.executing.driver import Driver, Pause
from jaxladder.run.hosts import Hosts
from jaxladder.run.planning.plan import plan
from jaxladder.run.saving.earlier import EarlierRun, Request, find_earlier
from jaxladder.run.saving.runfile import RunFile
from jaxladder.run.signals import DeferredSignals
from jaxladder.support import checks
from jaxladder.support.placement import Placement, idle_gpu_warnings, off_tpu
from jaxladder.support.progress import tell
from jaxladder.support.xla import require_own_jax
from jaxladder.theory.master.ergodicity import start_dependence

Observables = str | Callable[..., Any] | Observable | Mapping[str, Callable[..., Any] | Observable]


@dataclass(frozen=True)
class Handling:
    """The arguments that say how a run is handled, and not what is computed. `simulate` describes each.

    A finished result does not depend on them, so a later call may go on with other values.
    """

    out: str | os.PathLike[str] | None
    overwrite: bool
    wall_time: float | None
    checkpoint_every: float
    distributed: bool
    progress: bool


def carry_out(model: Model, settings: Mapping[str, Any], handling: Handling) -> xr.Dataset:
    """Return the result of a run. `settings` are the arguments that decide it, as planning/options.py has them."""
    # Ctrl-C or a scheduler's signal is held back until the run is saved, and then delivered as this block ends.
    # `DeferredSignals` is outermost, so that the file's lock is gone by then.
    with DeferredSignals() as signals, contextlib.ExitStack() as held:
        call = _open_call(model, settings, handling, signals, held)
        earlier = _find_earlier_run(call)
        driver = _plan(call, earlier)
        if earlier and driver.is_finished:
            result = _stored_result(earlier)
        else:
            del earlier  # The driver has its own copy of the ladders, and memory may be short.
            end = _run(call, driver)
            result = _save(call, end)
    if signals.caught and not result.attrs["finished"]:
        raise KeyboardInterrupt  # The signal was delivered, but the process has a handler that let it go on.
    _warn_of_doubts(call, result)
    return result


@dataclass
class _Call:
    """A checked call, and the means that this process has for it."""

    request: Request
    hosts: Hosts
    placement: Placement
    clock: Clock
    signals: DeferredSignals
    has_file: bool
    file: RunFile | None
    """Only the leading process holds the file."""
    overwrite: bool
    shows_progress: bool


def _open_call(
    model: Model,
    settings: Mapping[str, Any],
    handling: Handling,
    signals: DeferredSignals,
    held: contextlib.ExitStack,
) -> _Call:
    """Check all arguments, join any other processes, and lock the file for as long as `held` is open."""
    clock = Clock()
    require_own_jax()
    overwrite = checks.flag("overwrite", handling.overwrite)
    shows_progress = checks.flag("progress", handling.progress)
    hosts = Hosts.join(checks.flag("distributed", handling.distributed))
    held.enter_context(off_tpu())
    placement = Placement.local()

    has_file = handling.out is not None
    file = None
    with hosts.together():
        request = Request.checked(model, settings, placement.on_cpu)
        selection.kernels_are_on()  # A bad setting is refused before any file is touched.
        clock.set_limits(handling.wall_time, handling.checkpoint_every, has_file)
        if has_file and hosts.is_lead:
            file = RunFile(storage.named(handling.out), overwrite, request.options.asked)
            storage.check_format(file.path, model)
            held.enter_context(file.locked())
    _require_same_in_all(hosts, points_of(model), request.options, has_file, overwrite, clock.is_limited)
    return _Call(request, hosts, placement, clock, signals, has_file, file, overwrite, shows_progress)


def _require_same_in_all(hosts: Hosts, *arguments: object) -> None:
    if hosts.count == 1:
        return
    digest = hashlib.sha256(repr(arguments).encode()).hexdigest()
    if len(set(hosts.texts(digest))) > 1:
        raise ValueError(
            "distributed=True: the processes were given different models or settings; "
            "they share one run, so give them all the same arguments, the seed included"
        )


def _find_earlier_run(call: _Call) -> EarlierRun | None:
    """Return the run in the file, if the call goes on with it. The call then takes over its automatic choices."""
    earlier = find_earlier(call.request, call.file, call.hosts, call.overwrite)
    if earlier:
        call.request = earlier.request
    return earlier


def _plan(call: _Call, earlier: EarlierRun | None) -> Driver:
    """Return a driver that stands at the start of the run, or where the earlier run has paused."""
    model = call.request.model
    options = call.request.options
    # A run that can pause makes its result, and any checkpoint, from the states of all groups.
    keeps_ladders = call.has_file or call.clock.is_limited or options.final
    begun_groups = [group.indices for group in earlier.checkpoint.groups] if earlier else []
    with call.hosts.together():
        groups = plan(
            points_of(model), options, call.placement, call.hosts.count, keeps_ladders, begun_groups
        )
    driver = Driver(model, groups, call.hosts, call.clock, call.signals, keeps_ladders)
    if earlier:
        driver.restore(earlier)
    return driver


def _stored_result(earlier: EarlierRun) -> xr.Dataset:
    """Return a finished run's result, with the labels that this call's sweep has."""
    return earlier.result.assign_coords(grid_of(earlier.request.model).labels)


def _run(call: _Call, driver: Driver) -> Pause:
    """Work until the run is finished, a signal has come, or the wall time is up."""
    with call.hosts.together():
        if call.file:
            call.file.prepare()
    _warn_beforehand(call)
    if call.has_file:
        call.signals.listen()
    return driver.run(call.file, call.shows_progress)


def _warn_beforehand(call: _Call) -> None:
    """Warn of what a user may want to mend before waiting for the run."""
    options = call.request.options
    messages = list(idle_gpu_warnings(call.placement))
    # That a relaxation depends on its start is no news.
    if not options.is_relaxation:
        reasons = [start_dependence(point) for point in points_of(call.request.model)]
        whose = "your" if options.starts else "the usual"
        messages += start_warnings(reasons, f"It is an average over {whose} starts.")
    if call.hosts.is_lead:
        for message in messages:
            checks.warn(message)


def _save(call: _Call, end: Pause) -> xr.Dataset:
    """Save the run if it has a file, and return its result. If it is unfinished, tell the user how to go on."""
    result = end.result
    with call.hosts.together():
        if call.file and not end.is_saved:
            result = call.file.save(end.result, end.states, rescue=True)
    if call.hosts.is_lead and not result.attrs["finished"]:
        path = call.file.path if call.file else None
        tell(how_far(result, path, by_signal=bool(call.signals.caught)))
    return result


def _warn_of_doubts(call: _Call, result: xr.Dataset) -> None:
    """Warn of all that is doubtful about the result."""
    if call.hosts.is_lead:
        for message in doubts(result, points_of(call.request.model), call.request.options):
            checks.warn(message)

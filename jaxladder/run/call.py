"""A call of `simulate` or `relax`: check it, find any earlier run, plan, drive, and warn."""

import contextlib
import hashlib
import os
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import xarray as xr

from jaxladder.engine.executors import selection
from jaxladder.models import Model, grid_of, points_of
from jaxladder.models.point import start_warnings
from jaxladder.results import storage
from jaxladder.run.clock import Clock
from jaxladder.run.driver import Driver
from jaxladder.run.earlier import find_earlier
from jaxladder.run.hosts import Hosts
from jaxladder.run.options import Options, checked_options
from jaxladder.run.plan import plan
from jaxladder.run.runfile import RunFile
from jaxladder.run.signals import DeferredSignals
from jaxladder.run.warnings import after_relaxation, after_run, how_far
from jaxladder.support import checks
from jaxladder.support.placement import Placement, idle_gpu, off_tpu
from jaxladder.support.progress import tell
from jaxladder.support.xla import require_own_jax
from jaxladder.theory.master.ergodicity import start_dependence

Observables = str | Callable[..., Any] | Mapping[str, Callable[..., Any]]


def carry_out(
    model: Model,
    *,
    out: str | os.PathLike[str] | None,
    overwrite: bool,
    wall_time: float | None,
    checkpoint_every: float,
    distributed: bool,
    progress: bool,
    **settings: Any,
) -> xr.Dataset:
    """`settings` decide the result, and are those of `checked_options`."""
    clock = Clock()
    require_own_jax()
    overwrite, progress = checks.flag("overwrite", overwrite), checks.flag("progress", progress)
    hosts, saved = Hosts.join(checks.flag("distributed", distributed)), out is not None
    # The signals are outermost, so that the lock is gone before one ends the process.
    with DeferredSignals() as signals, off_tpu(), contextlib.ExitStack() as held:
        placement, file = Placement.local(), None
        check: partial[Options] = partial(checked_options, on_cpu=placement.on_cpu, **settings)
        with hosts.together():
            options = check(model)
            selection.kernels_are_on()  # A bad setting is refused before any file is touched.
            clock.set(wall_time, checkpoint_every, saved)
            if hosts.is_lead and saved:
                file = RunFile(storage.named(out), overwrite, options.asked)
                storage.check_format(file.path, model)
                held.enter_context(file.locked())
        _require_same_call(hosts, points_of(model), options, saved, overwrite, clock.limited)
        model, options, earlier = find_earlier(file, hosts, model, options, overwrite, check)

        kept = saved or clock.limited or options.final
        with hosts.together():
            begun = [each.indices for each in earlier.checkpoint.groups] if earlier else []
            groups = plan(points_of(model), options, placement, hosts.count, kept, begun)
        if earlier:
            executor_names = earlier.result.attrs.get("executor", "").split()
            driver = Driver(model, groups, hosts, earlier.checkpoint.groups, executor_names)
        else:
            driver = Driver(model, groups, hosts, [])
        if earlier and driver.finished:
            run = earlier.result.assign_coords(grid_of(model).labels)
        else:
            del earlier
            with hosts.together():
                if file:
                    file.prepare()
            averaged = f"It is an average over {'your' if options.starts else 'the usual'} starts."
            for message in [
                *idle_gpu(placement),
                *start_warnings(map(start_dependence, () if options.times else points_of(model)), averaged),
            ] * hosts.is_lead:
                checks.warn(message)
            if saved:
                signals.listen()
            run = driver.run(file, kept, clock, signals, progress)
            if hosts.is_lead and not run.attrs["finished"]:
                tell(how_far(run, file.path if file else None, by_signal=bool(signals.caught)))

    if signals.caught and not run.attrs["finished"]:
        raise KeyboardInterrupt  # The signal's own handler raised nothing.
    doubts = (
        after_relaxation(run)
        if options.times
        else after_run(run, points_of(model), options.targets, options.selection.varying)
    )
    for message in doubts if hosts.is_lead else ():
        checks.warn(message)
    return run


def _require_same_call(hosts: Hosts, *arguments: object) -> None:
    if hosts.count > 1 and len(set(hosts.texts(hashlib.sha256(repr(arguments).encode()).hexdigest()))) > 1:
        raise ValueError(
            "distributed=True: the processes were given different models or settings; "
            "they share one run, so give them all the same arguments, the seed included"
        )

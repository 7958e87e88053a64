"""The parallel schedule as a few compiled programs of fixed length, which the host strings together.

A tick needs a random number of rounds. The host therefore queues bursts until all clocks have passed the tick's
end, and only then a snapshot. It reads one flag per pack after the last few bursts; all else stays on the device.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxladder.engine import parallel
from jaxladder.engine.batch import Blueprint, Kernel, Packs, Program, add_snapshot
from jaxladder.engine.clocks import MEAN_WAIT, reach
from jaxladder.engine.cycle import recorded
from jaxladder.engine.rule import Setting
from jaxladder.engine.timetable import timetable


def kernel(blueprint: Blueprint) -> Kernel:
    compiled = {name: program.compile() for name, program in programs(blueprint).items()}
    # Even with fresh clocks, a row is the first among its conflicts only this seldom.
    least_rounds_per_wait = 2 * reach(blueprint.rule) + 1

    def run(packs: Packs, setting: Setting, rows: np.ndarray) -> Packs:
        stops, (state, stream, (*sums,), cycle) = timetable(np, blueprint, rows.T), packs
        in_use, stop = np.asarray(setting.rows), stops.first()
        rounds_per_wait = min(least_rounds_per_wait, in_use.min())
        while (stop.ticks < stops.stretch.ticks).any():
            ends = np.rint(stops.attempts(stop) / in_use * MEAN_WAIT).astype(np.uint32)
            unchecked = int(ends.max() / MEAN_WAIT * rounds_per_wait / parallel.ROUNDS_PER_BURST)
            horizon = jax.device_put(ends, blueprint.placement.sharding)
            stream, clocks = compiled["start"](stream, setting, horizon)
            turns = cycle and cycle.turns
            while True:
                state, stream, clocks, waiting, turns = compiled["burst"](
                    state, stream, clocks, setting, horizon, turns
                )
                unchecked -= 1
                if unchecked < 0 and not np.asarray(waiting).any():
                    break
            stop, cycle = stops.after(stop), cycle and cycle._replace(turns=turns)
            if cycle and stop.at_lag.any():
                cycle = compiled["lag"](cycle, state, setting.rows, stop.lags, stop.at_lag)
            for k in np.flatnonzero(stop.due.any(axis=1)).tolist():
                block = stops.stretch.block(stop.ticks - 1, blueprint.blocks[k])
                add, seen = compiled[blueprint.observables[k].name], blueprint.seen_by(k, state, cycle)
                sums[k] = add(sums[k], seen, setting.rows, block, stop.due[k])
        return Packs(state, stream, tuple(sums), cycle)

    return run


def unrolled(blueprint: Blueprint) -> int:
    """Rounds per loop iteration. More spread a GPU's kernels for the loop's own counters; fewer compile sooner."""
    return 2 if blueprint.placement.on_cpu else 8


def programs(blueprint: Blueprint) -> dict[str, Program]:
    rule, (state, stream, sums, cycle), setting = blueprint.rule, blueprint.packs, blueprint.setting
    clocks, horizon = blueprint.array(np.uint32, rule.shape[0]), blueprint.array(np.uint32)
    when = blueprint.array(np.int64), blueprint.array(np.bool_)

    def program(function: Callable[..., Any], *arguments: Any, donated: tuple[int, ...] = (0,)) -> Program:
        return Program(blueprint.placement.spread(function, donated), arguments)

    def snapshot(k: int) -> Program:
        add = jax.vmap(partial(add_snapshot, blueprint.observables[k]))
        return program(add, sums[k], blueprint.seen_by(k, state, cycle), setting.rows, *when)

    record = jax.vmap(partial(recorded, list(blueprint.lagged.values())))
    return {
        "start": program(partial(parallel.start, rule), stream, setting, horizon),
        "burst": program(
            partial(parallel.burst, rule, unrolled(blueprint)),
            state,
            stream,
            clocks,
            setting,
            horizon,
            cycle and cycle.turns,
            donated=(0, 1, 2),
        ),
        **({"lag": program(record, cycle, state, setting.rows, *when)} if cycle else {}),
        **{each.name: snapshot(k) for k, each in enumerate(blueprint.observables)},
    }

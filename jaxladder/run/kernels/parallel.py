"""The parallel schedule as a few compiled programs of fixed length, which the host strings together.

A tick needs a random number of rounds. The host therefore queues bursts until all clocks have passed the tick's
end, and only then a snapshot. It reads one flag per pack after the last few bursts; all else stays on the device.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxladder.engine import parallel
from jaxladder.engine.clocks import MEAN_WAIT, reach
from jaxladder.engine.core import Packs
from jaxladder.engine.rule import Parameters, Rule
from jaxladder.run.kernels.spec import Kernel, KernelSpec, Program, Sums
from jaxladder.run.kernels.timetable import timetable
from jaxladder.support import costs


def kernel(spec: KernelSpec) -> Kernel:
    compiled = {name: program.compile() for name, program in programs(spec).items()}

    def run(packs: Packs, earlier: Sums, parameters: Parameters, rows: np.ndarray) -> tuple[Packs, Sums]:
        stops, (state, stream, origin), sums = timetable(np, spec, rows.T), packs, list(earlier)
        in_use, stop = np.asarray(parameters.rows), stops.first()
        while (stop.ticks < stops.segment.ticks).any():
            ends = parallel.horizon(np, stops.attempts(stop), in_use)
            unchecked = sure_bursts(spec.rule, ends.max() / MEAN_WAIT, in_use.min())
            horizon = jax.device_put(ends, spec.placement.sharding)
            entries, stream, clocks = compiled["start"](state, stream, parameters, horizon)
            windings = origin and origin.windings
            while True:
                entries, stream, clocks, waiting, windings = compiled["burst"](
                    entries, stream, clocks, parameters, horizon, windings
                )
                unchecked -= 1
                if unchecked < 0 and not np.asarray(waiting).any():
                    break
            state = compiled["end"](entries)
            stop, origin = stops.after(stop), origin and origin._replace(windings=windings)
            if origin and stop.at_lag.any():
                origin = compiled["lag"](origin, state, parameters.rows, stop.lags, stop.at_lag)
            for k in np.flatnonzero(stop.due.any(axis=1)).tolist():
                add, seen = compiled[spec.observables[k].name], spec.seen_by(k, state, origin)
                sums[k] = add(sums[k], seen, parameters, stops.block(stop, k), stop.due[k])
        return Packs(state, stream, origin), tuple(sums)

    return run


def sure_bursts(rule: Rule, waits: float, rows: int) -> int:
    """Those that a tick of so many mean waits nearly always needs. Any more than it needs would change nothing."""
    distance = reach(rule)
    rounds_per_wait = min(1 / costs.firing_share(distance), rows)
    return int(waits * rounds_per_wait / parallel.ROUNDS_PER_BURST)


def programs(spec: KernelSpec) -> dict[str, Program]:
    rule, ((state, stream, origin), sums, parameters, _) = spec.rule, spec.arguments
    clocks, horizon = spec.array(np.uint32, rule.shape[0]), spec.array(np.uint32)
    when = spec.array(np.int64), spec.array(np.bool_)

    def program(function: Callable[..., Any], *arguments: Any, donated: tuple[int, ...] = (0,)) -> Program:
        return Program(spec.placement.spread(function, donated), arguments)

    def snapshot(k: int) -> Program:
        return program(
            jax.vmap(partial(spec.add_snapshot, k)),
            sums[k],
            spec.seen_by(k, state, origin),
            parameters,
            *when,
        )

    def start(state: Array, *others: Any) -> tuple[Any, ...]:
        return parallel.entries_of(rule, state), *parallel.start(rule, *others)

    # A buffer can be used again only by an array of its own type.
    entries, in_place = (
        jax.eval_shape(partial(parallel.entries_of, rule), state),
        (0,) * (len(rule.shape) == 2),
    )
    burst = partial(parallel.burst, rule, parallel.unrolled(spec.placement.on_cpu))
    return {
        "start": program(start, state, stream, parameters, horizon, donated=(*in_place, 1)),
        "end": program(partial(parallel.state_of, rule), entries, donated=in_place),
        "burst": program(
            burst, entries, stream, clocks, parameters, horizon, origin and origin.windings, donated=(0, 1, 2)
        ),
        **(
            {"lag": program(jax.vmap(spec.record_lag), origin, state, parameters.rows, *when)}
            if origin
            else {}
        ),
        **{each.name: snapshot(k) for k, each in enumerate(spec.observables)},
    }

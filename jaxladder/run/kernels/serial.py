"""The serial schedule as one compiled program: advance a batch of packs, and sum snapshots along the way."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine import serial
from jaxladder.engine.core import Packs, TimeOrigin
from jaxladder.engine.rule import Parameters
from jaxladder.engine.stream import Stream
from jaxladder.run.kernels.spec import Kernel, KernelSpec, Program, Sums
from jaxladder.run.kernels.timetable import Stop, timetable
from jaxladder.support import costs
from jaxladder.support.xla import as_one_kernel

_BATCH_AXIS = "packs"

# The state with flat rows, its random numbers, its windings, and where it is.
_Moving = tuple[Array, Stream, Array | None, Stop]


def kernel(spec: KernelSpec) -> Kernel:
    return programs(spec)["ticks"].compile()


def programs(spec: KernelSpec) -> dict[str, Program]:
    function: Callable[..., Any] = partial(_run_alone, spec)
    if not spec.placement.on_cpu or spec.per_device >= costs.LEAST_SINGLES_FOR_VMAP[spec.rule.kind]:
        function = jax.vmap(partial(_run, spec, _BATCH_AXIS), axis_name=_BATCH_AXIS)
    return {"ticks": Program(spec.placement.spread(function, donated=(0, 1)), spec.arguments)}


def _run_alone(spec: KernelSpec, *arguments: Any) -> tuple[Packs, Sums]:
    """Pack by pack, without vmap, whose scatters would keep the loop from being one kernel."""
    if spec.per_device > 1:
        return lax.map(lambda own: _run(spec, None, *own), arguments)
    found = _run(spec, None, *jax.tree.map(lambda array: array[0], arguments))
    return jax.tree.map(lambda array: array[None], found)


def _run(
    spec: KernelSpec, batch_axis: str | None, pack: Packs, sums: Sums, parameters: Parameters, row: Array
) -> tuple[Packs, Sums]:
    rule, stops = spec.rule, timetable(jnp, spec, row)

    def greatest(value: Array) -> Array:
        return value if batch_axis is None else lax.pmax(value, batch_axis)

    def in_any_pack(flag: Array) -> Array:
        return greatest(flag.astype(jnp.int32)) > 0

    def unfinished(stop: Stop) -> Array:
        if spec.timed:
            return in_any_pack(stop.ticks < stops.segment.ticks)
        return stop.ticks < greatest(stops.segment.ticks)

    def observe(k: int, sums: Array, state: Array, stop: Stop, origin: TimeOrigin | None = None) -> Array:
        def take(sums: Array) -> Array:
            seen = spec.seen_by(k, state.reshape(rule.shape), origin)
            return spec.add_snapshot(k, sums, seen, parameters, stops.block(stop, k), stop.due[k])

        return lax.cond(in_any_pack(stop.due[k]), take, lambda sums: sums, sums)

    def to_next_stop(carry: tuple[_Moving, Array]) -> tuple[_Moving, Array]:
        (state, stream, windings, stop), sums = carry
        # A fixed count of attempts is exact for stationary means, but would take noise out of a span of time.
        advance = serial.evolve if spec.timed else serial.advance
        attempts = stops.attempts(stop) if spec.timed else stops.attempts(stop).astype(jnp.uint32)
        moved = advance(
            rule, state, stream, parameters, attempts, windings, batch_axis, not spec.placement.on_cpu
        )
        stop = stops.after(stop)
        return (*moved, stop), observe(0, sums, moved[0], stop)

    def until_costly_stop(moving: _Moving, sums: Array) -> tuple[_Moving, Array]:
        """Ticks and the first observable's snapshots, which are frequent and cheap."""

        def goes_on(carry: tuple[_Moving, Array]) -> Array:
            stop = carry[0][-1]
            free = unfinished(stop) & (greatest(stop.due[1:].any().astype(jnp.int32)) == 0)
            return free & ~in_any_pack(stop.at_lag) if spec.timed else free

        due, at_lag = jax.tree.map(jnp.zeros_like, (moving[-1].due, moving[-1].at_lag))
        leaving = *moving[:-1], moving[-1]._replace(due=due, at_lag=at_lag)
        return lax.while_loop(goes_on, to_next_stop, (leaving, sums))

    def through_costly_stop(carry: tuple[Packs, Sums, Stop]) -> tuple[Packs, Sums, Stop]:
        (state, stream, origin), (frequent, *costly), stop = carry
        run = until_costly_stop if batch_axis else partial(as_one_kernel, until_costly_stop)
        (state, stream, windings, stop), frequent = run(
            (state, stream, origin and origin.windings, stop), frequent
        )
        if origin:
            now = state.reshape(rule.shape), parameters.rows, stop.lags, stop.at_lag
            origin = origin._replace(windings=windings)
            origin = lax.cond(
                in_any_pack(stop.at_lag), lambda then: spec.record_lag(then, *now), lambda same: same, origin
            )
        costly = [observe(k, each, state, stop, origin) for k, each in enumerate(costly, 1)]
        return Packs(state, stream, origin), (frequent, *costly), stop

    first = pack._replace(state=pack.state.reshape(rule.shape[0], -1)), sums, stops.first()
    pack, sums, _ = lax.while_loop(lambda carry: unfinished(carry[2]), through_costly_stop, first)
    return pack._replace(state=pack.state.reshape(rule.shape)), sums

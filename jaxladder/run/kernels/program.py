"""The compiled program of a run: take a batch of packs from stop to stop, and add up snapshots on the way.

The first observable is cheap, and most stops are for it alone. An inner loop serves those. It ends at a
**costly stop**, which is one for a lag or for any other observable.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine.core import Packs, TimeOrigin
from jaxladder.engine.executors.base import Executor, Moving
from jaxladder.engine.executors.serial import Serial
from jaxladder.engine.poisson import poisson
from jaxladder.engine.rule import Parameters
from jaxladder.engine.stream import Stream
from jaxladder.run.kernels.spec import KernelSpec, Sums
from jaxladder.run.kernels.timetable import Stop, timetable
from jaxladder.support import costs
from jaxladder.support.xla import as_one_kernel, scope

_BATCH_AXIS = "packs"


class _AtStop(NamedTuple):
    """What the inner loop carries."""

    pack: Moving
    stop: Stop
    sums: Array
    """Those of the first observable."""


def jitted_program(spec: KernelSpec, executor: Executor) -> Any:
    """Return the function that `Kernel` in spec.py describes. Compile it for `spec.arguments`, within `x64()`."""
    function: Callable[..., Any] = partial(_run_alone, spec, executor)
    if _runs_as_batch(spec, executor):
        function = jax.vmap(partial(_run, spec, executor, _BATCH_AXIS), axis_name=_BATCH_AXIS)
    return spec.placement.spread(function, donated=(0, 1))


def _runs_as_batch(spec: KernelSpec, executor: Executor) -> bool:
    """Return whether all packs of a device go from stop to stop together, and not one pack after another."""
    if not spec.placement.on_cpu:
        return True
    if isinstance(executor, Serial):
        return spec.per_device >= costs.LEAST_SINGLES_FOR_VMAP[spec.rule.kind]
    return spec.per_device > 1


def _run_alone(spec: KernelSpec, executor: Executor, *arguments: Any) -> tuple[Packs, Sums]:
    """Run pack by pack, without vmap, whose scatters would keep a loop from being one CPU kernel."""
    if spec.per_device > 1:
        return lax.map(lambda own: _run(spec, executor, None, *own), arguments)
    found = _run(spec, executor, None, *jax.tree.map(lambda array: array[0], arguments))
    return jax.tree.map(lambda array: array[None], found)


def _run(
    spec: KernelSpec,
    executor: Executor,
    batch_axis: str | None,
    pack: Packs,
    sums: Sums,
    parameters: Parameters,
    segment_row: Array,
) -> tuple[Packs, Sums]:
    """Take one pack through its segment. Under vmap, `batch_axis` names the mapped axis.

    All packs of a batch then take the same branches. One that is done makes no attempts, and adds no snapshots.
    """
    rule, stops = spec.rule, timetable(spec, segment_row)

    # On a CPU, much is gained by making many small operations one kernel. That can hold the whole inner loop if the
    # executor is XLA's serial one. Otherwise it holds the work between two calls of the executor.
    is_alone = batch_axis is None
    fused_loop = as_one_kernel if is_alone and isinstance(executor, Serial) else _called
    fused_part = as_one_kernel if is_alone and not isinstance(executor, Serial) else _called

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

        if k == 0 and not spec.placement.on_cpu:
            # A GPU would wait longer for the host to choose a branch than this cheap snapshot takes.
            return take(sums)
        with scope(f"snapshot_{k}"):
            return lax.cond(in_any_pack(stop.due[k]), take, lambda sums: sums, sums)

    def attempts_after(stop: Stop, stream: Stream) -> tuple[Array, Stream]:
        # A fixed count of attempts is exact for stationary means, but would take noise out of a span of time.
        if spec.timed:
            return fused_part(poisson, stream, stops.attempts(stop))
        return stops.attempts(stop).astype(jnp.uint32), stream

    def arrive(state: Array, stop: Stop, sums: Array) -> tuple[Stop, Array]:
        stop = stops.after(stop)
        return stop, observe(0, sums, state, stop)

    def to_next_stop(now: _AtStop) -> _AtStop:
        attempts, stream = attempts_after(now.stop, now.pack.stream)
        moved = executor.advance(now.pack._replace(stream=stream), parameters, attempts, batch_axis)
        return _AtStop(moved, *fused_part(arrive, moved.state, now.stop, now.sums))

    def is_cheap_and_not_last(now: _AtStop) -> Array:
        is_costly = now.stop.due[1:].any()
        if spec.timed:
            is_costly |= now.stop.at_lag
        return unfinished(now.stop) & ~in_any_pack(is_costly)

    def until_costly_stop(now: _AtStop) -> _AtStop:
        # With its flags still set, the loop would never leave the costly stop that it is at.
        nothing_due, no_lag = jax.tree.map(jnp.zeros_like, (now.stop.due, now.stop.at_lag))
        leaving = now._replace(stop=now.stop._replace(due=nothing_due, at_lag=no_lag))
        with scope("stops"):
            return lax.while_loop(is_cheap_and_not_last, to_next_stop, leaving)

    def after_lag(origin: TimeOrigin, state: Array, stop: Stop) -> TimeOrigin:
        def record(origin: TimeOrigin) -> TimeOrigin:
            return spec.record_lag(origin, state.reshape(rule.shape), parameters.rows, stop.lags, stop.at_lag)

        with scope("lag"):
            return lax.cond(in_any_pack(stop.at_lag), record, lambda origin: origin, origin)

    def through_costly_stop(carry: tuple[Packs, Sums, Stop]) -> tuple[Packs, Sums, Stop]:
        (state, stream, origin), (first_sums, *other_sums), stop = carry
        moving = Moving(state, stream, origin.passages if origin else None)
        moved, stop, first_sums = fused_loop(until_costly_stop, _AtStop(moving, stop, first_sums))
        if origin:
            origin = after_lag(origin._replace(passages=moved.passages), moved.state, stop)
        other_sums = [observe(k, each, moved.state, stop, origin) for k, each in enumerate(other_sums, 1)]
        return Packs(moved.state, moved.stream, origin), (first_sums, *other_sums), stop

    flat = pack._replace(state=pack.state.reshape(rule.shape[0], -1))
    with scope("costly_stops"):
        flat, sums, _ = lax.while_loop(
            lambda carry: unfinished(carry[2]), through_costly_stop, (flat, sums, stops.first())
        )
    return flat._replace(state=flat.state.reshape(rule.shape)), sums


def _called(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)

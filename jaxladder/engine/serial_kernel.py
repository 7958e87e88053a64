"""The serial schedule as one compiled program: advance a batch of packs, and sum snapshots along the way."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine import serial
from jaxladder.engine.batch import Blueprint, Kernel, Packs, Program, add_snapshot
from jaxladder.engine.cycle import Cycle, recorded
from jaxladder.engine.poisson import poisson
from jaxladder.engine.rule import Setting
from jaxladder.engine.stream import Stream
from jaxladder.engine.timetable import Stop, timetable
from jaxladder.xla import as_one_kernel

_BATCH_AXIS = "packs"


class _Position(NamedTuple):
    state: Array
    stream: Stream
    stop: Stop
    turns: Array | None


_Progress = tuple[_Position, tuple[Array, ...], Cycle | None]


def kernel(blueprint: Blueprint) -> Kernel:
    return programs(blueprint)["ticks"].compile()


def programs(blueprint: Blueprint) -> dict[str, Program]:
    function: Callable[..., Any] = partial(_run_alone, blueprint)
    if blueprint.per_device > 1 or not blueprint.placement.on_cpu:
        function = jax.vmap(partial(_run, blueprint, _BATCH_AXIS), axis_name=_BATCH_AXIS)
    arguments = blueprint.packs, blueprint.setting, blueprint.stretches
    return {"ticks": Program(blueprint.placement.spread(function, donated=(0,)), arguments)}


def _run_alone(blueprint: Blueprint, *arguments: Any) -> Packs:
    """A batch of one needs no vmap, whose scatters would keep the loop from being one kernel."""
    packs = _run(blueprint, None, *jax.tree.map(lambda array: array[0], arguments))
    return jax.tree.map(lambda array: array[None], packs)


def _run(blueprint: Blueprint, batch_axis: str | None, packs: Packs, setting: Setting, row: Array) -> Packs:
    rule, stops = blueprint.rule, timetable(jnp, blueprint, row)
    advance = partial(serial.advance, batch_axis=batch_axis, whole_chunks=not blueprint.placement.on_cpu)

    def greatest(value: Array) -> Array:
        return value if batch_axis is None else lax.pmax(value, batch_axis)

    def in_any_pack(flag: Array) -> Array:
        return greatest(flag.astype(jnp.int32)) > 0

    def observe(k: int, sums: Array, at: _Position, cycle: Cycle | None = None) -> Array:
        def take(sums: Array) -> Array:
            block = stops.stretch.block(at.stop.ticks - 1, blueprint.blocks[k])
            seen = blueprint.seen_by(k, at.state.reshape(rule.shape), cycle)
            return add_snapshot(blueprint.observables[k], sums, seen, setting.rows, block, at.stop.due[k])

        return lax.cond(in_any_pack(at.stop.due[k]), take, lambda sums: sums, sums)

    def until_costly_stop(at: _Position, sums: Array) -> tuple[_Position, Array]:
        """Ticks and the first observable's snapshots, which are frequent and cheap."""

        def to_next_stop(carry: tuple[_Position, Array]) -> tuple[_Position, Array]:
            at, sums = carry
            wanted = stops.attempts(at.stop)
            # A fixed count is exact for averages at one time, but would take noise out of the lags.
            attempts, stream = (
                poisson(at.stream, wanted) if blueprint.lags else (wanted.astype(jnp.uint32), at.stream)
            )
            state, stream, turns = advance(rule, at.state, stream, setting, attempts, at.turns)
            at = _Position(state, stream, stops.after(at.stop), turns)
            return at, observe(0, sums, at)

        def goes_on(carry: tuple[_Position, Array]) -> Array:
            at, _ = carry
            free = unfinished(at) & (greatest(at.stop.due[1:].any().astype(jnp.int32)) == 0)
            return free & ~in_any_pack(at.stop.at_lag) if blueprint.lags else free

        due, at_lag = jax.tree.map(jnp.zeros_like, (at.stop.due, at.stop.at_lag))
        leaving = at._replace(stop=at.stop._replace(due=due, at_lag=at_lag))
        return lax.while_loop(goes_on, to_next_stop, (leaving, sums))

    def unfinished(at: _Position) -> Array:
        if blueprint.lags:
            return in_any_pack(at.stop.ticks < stops.stretch.ticks)
        return at.stop.ticks < greatest(stops.stretch.ticks)

    def record(at: _Position, cycle: Cycle) -> Cycle:
        state, lagged = at.state.reshape(rule.shape), list(blueprint.lagged.values())
        return recorded(lagged, cycle, state, setting.rows, at.stop.lags, at.stop.at_lag)

    def leg(carry: _Progress) -> _Progress:
        at, (frequent, *costly), cycle = carry
        run = until_costly_stop if batch_axis else partial(as_one_kernel, until_costly_stop)
        at, frequent = run(at, frequent)
        if cycle:
            counted = cycle._replace(turns=at.turns)
            cycle = lax.cond(in_any_pack(at.stop.at_lag), partial(record, at), lambda same: same, counted)
            at = at._replace(turns=cycle and cycle.turns)
        return at, (frequent, *(observe(k, sums, at, cycle) for k, sums in enumerate(costly, 1))), cycle

    flat = packs.state.reshape(rule.shape[0], -1)
    start = _Position(flat, packs.stream, stops.first(), packs.cycle and packs.cycle.turns)
    at, sums, cycle = lax.while_loop(
        lambda carry: unfinished(carry[0]), leg, (start, packs.sums, packs.cycle)
    )
    return Packs(at.state.reshape(rule.shape), at.stream, sums, cycle)

"""The compiled program of a run: take a batch of packs from stop to stop, and add up snapshots on the way.

`timetable.py` says where the stops are. The first observable is cheap, and most stops are for it alone. A **costly
stop** is one for a lag or for any other observable. The program is two loops, so that the inner one stays small:

    while ticks are left:                                 through_costly_stop
        while ticks are left, and no costly stop is met:      until_costly_stop
            make the attempts up to the next stop                 to_next_stop
            take the first observable's snapshot, if due          arrive
        note the lag, if at one
        take the other observables' snapshots, if due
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
from jaxladder.run.executing import snapshots
from jaxladder.run.executing.protocol_timetable import ProtocolTimetable
from jaxladder.run.executing.timetable import Stop, Timetable, timetable_for
from jaxladder.run.planning.phases import TickRange
from jaxladder.run.planning.spec import ProgramSpec, Sums
from jaxladder.run.planning.timeline import Timeline
from jaxladder.support import costs
from jaxladder.support.xla import as_one_kernel, scope

_BATCH_AXIS = "packs"


def jitted_program(spec: ProgramSpec, executor: Executor) -> Any:
    """Return the program, which takes what `spec.arguments` describes and returns the new packs and sums.

    Compile it and call it within `x64()`. It reuses the memory of the packs and the sums that it is given.
    """
    function: Callable[..., Any]
    if _runs_as_batch(spec, executor):
        function = jax.vmap(partial(_run, spec, executor, _BATCH_AXIS), axis_name=_BATCH_AXIS)
    else:
        function = partial(_run_alone, spec, executor)
    return spec.placement.spread(function, donated=(0, 1))


def _runs_as_batch(spec: ProgramSpec, executor: Executor) -> bool:
    """Return whether all packs of a device go from stop to stop together, and not one pack after another."""
    if not spec.placement.on_cpu:
        return True
    if isinstance(executor, Serial):
        return spec.per_device >= costs.LEAST_SINGLES_FOR_VMAP[spec.rule.space]
    return spec.per_device > 1


def _run_alone(spec: ProgramSpec, executor: Executor, *arguments: Any) -> tuple[Packs, Sums]:
    """Run a device's packs one by one, without vmap, whose scatters would keep a loop from being one CPU kernel."""
    if spec.per_device > 1:
        return lax.map(lambda of_one_pack: _run(spec, executor, None, *of_one_pack), arguments)
    of_only_pack = jax.tree.map(lambda array: array[0], arguments)
    results = _run(spec, executor, None, *of_only_pack)
    return jax.tree.map(lambda array: array[None], results)


def _run(
    spec: ProgramSpec,
    executor: Executor,
    batch_axis: str | None,
    pack: Packs,
    sums: Sums,
    parameters: Parameters | Timeline,
    tick_range: Array,
) -> tuple[Packs, Sums]:
    """Take one pack through its range of ticks. Under vmap, `batch_axis` names the mapped axis."""
    if isinstance(parameters, Timeline):
        timetable = ProtocolTimetable(spec, TickRange.of_row(tick_range, timed=True), parameters)
        rates = _Rates(timetable.parameters_after, timetable.parameters_at)
        loops = _Loops(spec, executor, batch_axis, rates, timetable)
    else:
        rates = _Rates(after=lambda _: parameters, at=lambda _: parameters)
        loops = _Loops(spec, executor, batch_axis, rates, timetable_for(spec, tick_range))
    # Executors take the state as rows of words. Observables take it in the rule's own shape.
    pack = pack._replace(state=pack.state.reshape(spec.rule.shape[0], -1))
    with scope("costly_stops"):
        start = _OuterCarry(pack, sums, loops.timetable.first_stop())
        end = lax.while_loop(lambda now: loops.is_unfinished(now.stop), loops.through_costly_stop, start)
    return end.pack._replace(state=end.pack.state.reshape(spec.rule.shape)), end.sums


class _Rates(NamedTuple):
    """The parameters that are in force, as functions of a stop. They vary only with a protocol."""

    after: Callable[[Stop], Parameters]
    """For the attempts that follow the stop."""
    at: Callable[[Stop], Parameters]
    """For a snapshot at the stop."""


class _OuterCarry(NamedTuple):
    pack: Packs
    sums: Sums
    stop: Stop


class _InnerCarry(NamedTuple):
    pack: Moving
    stop: Stop
    first_sums: Array
    """The sums of the first observable."""


class _Loops:
    """The bodies and conditions of the two loops, for one pack.

    Under vmap, all packs of a batch take the same branches, since a condition that differed would make JAX run both.
    A pack that needs no attempts or no snapshot then goes through the motions, and is left as it was.
    """

    def __init__(
        self,
        spec: ProgramSpec,
        executor: Executor,
        batch_axis: str | None,
        rates: _Rates,
        timetable: Timetable,
    ) -> None:
        self.spec = spec
        self.executor = executor
        self.batch_axis = batch_axis
        self.rates = rates
        self.timetable = timetable

        # On a CPU, much is gained by making many small operations one kernel. That can hold the whole inner loop if
        # the executor is XLA's serial one. Otherwise it holds the work between two calls of the executor.
        is_alone = batch_axis is None
        is_serial = isinstance(executor, Serial)
        self.call_inner_loop = as_one_kernel if is_alone and is_serial else _call
        self.call_bookkeeping = as_one_kernel if is_alone and not is_serial else _call

    # The outer loop.

    def through_costly_stop(self, now: _OuterCarry) -> _OuterCarry:
        """Go to the next costly stop, or to the end of the range, and do all that is due there."""
        state, stream, origin = now.pack
        moving = Moving(state, stream, origin.passages if origin else None)
        start = _InnerCarry(moving, now.stop, now.sums[0])
        moved, stop, first_sums = self.call_inner_loop(self.until_costly_stop, start)
        if origin:
            origin = self.note_lag(origin._replace(passages=moved.passages), moved.state, stop)
        sums = [first_sums]
        for observable in range(1, len(now.sums)):
            sums.append(self.observe(observable, now.sums[observable], moved.state, stop, origin))
        return _OuterCarry(Packs(moved.state, moved.stream, origin), tuple(sums), stop)

    def is_unfinished(self, stop: Stop) -> Array:
        """Return whether any pack of the batch has ticks left."""
        if self.spec.timed:
            return self.in_any_pack(self.timetable.has_ticks_left(stop))
        # Here every stop is a tick, so all packs have done equally many.
        return stop.ticks_done < self.greatest_in_batch(self.timetable.tick_range.ticks)

    # The inner loop.

    def until_costly_stop(self, now: _InnerCarry) -> _InnerCarry:
        # With its flags still set, the loop would never leave the costly stop that it is at.
        nothing_due, no_lag = jax.tree.map(jnp.zeros_like, (now.stop.due, now.stop.at_lag))
        leaving = now._replace(stop=now.stop._replace(due=nothing_due, at_lag=no_lag))
        with scope("stops"):
            return lax.while_loop(self.is_cheap_and_not_last, self.to_next_stop, leaving)

    def is_cheap_and_not_last(self, now: _InnerCarry) -> Array:
        is_costly = now.stop.due[1:].any()
        if self.spec.timed:
            is_costly |= now.stop.at_lag
        return self.is_unfinished(now.stop) & ~self.in_any_pack(is_costly)

    def to_next_stop(self, now: _InnerCarry) -> _InnerCarry:
        attempts, stream = self.draw_attempts(now.stop, now.pack.stream)
        pack = now.pack._replace(stream=stream)
        moved = self.executor.advance(pack, self.rates.after(now.stop), attempts, self.batch_axis)
        stop, first_sums = self.call_bookkeeping(self.arrive, moved.state, now.stop, now.first_sums)
        return _InnerCarry(moved, stop, first_sums)

    def draw_attempts(self, stop: Stop, stream: Stream) -> tuple[Array, Stream]:
        """Return the number of attempts up to the next stop, and the stream of random numbers after any draw."""
        attempts = self.timetable.attempts_after(stop)
        # A fixed number is exact for stationary means, but would take noise out of a span of time.
        if self.spec.timed:
            return self.call_bookkeeping(poisson, stream, attempts)
        return attempts.astype(jnp.uint32), stream

    def arrive(self, state: Array, previous_stop: Stop, first_sums: Array) -> tuple[Stop, Array]:
        """Return the stop that the attempts have led to, and the first observable's sums after it."""
        stop = self.timetable.stop_after(previous_stop)
        return stop, self.observe(0, first_sums, state, stop)

    # The work at a stop.

    def observe(
        self, observable: int, sums: Array, state: Array, stop: Stop, origin: TimeOrigin | None = None
    ) -> Array:
        """Return an observable's sums, with its snapshot at this stop if one is due."""
        spec = self.spec

        def take(sums: Array) -> Array:
            seen = snapshots.input_of(spec, observable, state.reshape(spec.rule.shape), origin)
            block = self.timetable.block(stop, observable)
            due = stop.due[observable]
            parameters = self.rates.at(stop)
            return snapshots.with_snapshot(sums, spec.observables[observable], seen, parameters, block, due)

        if observable == 0 and not spec.placement.on_cpu:
            # A GPU would wait longer for the host to choose a branch than this cheap snapshot takes.
            return take(sums)
        with scope(f"snapshot_{observable}"):
            return lax.cond(self.in_any_pack(stop.due[observable]), take, lambda sums: sums, sums)

    def note_lag(self, origin: TimeOrigin, state: Array, stop: Stop) -> TimeOrigin:
        """Return the time origin, with the comparisons at this stop if it is a lag."""

        def note(origin: TimeOrigin) -> TimeOrigin:
            ladders = state.reshape(self.spec.rule.shape)
            rows = self.rates.at(stop).rows
            return snapshots.with_lag_noted(self.spec, origin, ladders, rows, stop.lags_done, stop.at_lag)

        with scope("lag"):
            return lax.cond(self.in_any_pack(stop.at_lag), note, lambda origin: origin, origin)

    # Agreement within a batch.

    def greatest_in_batch(self, value: Array) -> Array:
        return value if self.batch_axis is None else lax.pmax(value, self.batch_axis)

    def in_any_pack(self, flag: Array) -> Array:
        return self.greatest_in_batch(flag.astype(jnp.int32)) > 0


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function plainly, where `as_one_kernel` cannot be used."""
    return function(*arguments)

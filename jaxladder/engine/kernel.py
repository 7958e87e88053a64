"""The one compiled program of a run: advance a batch of packs, and sum snapshots along the way."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine import serial
from jaxladder.engine.plan import BLOCKS_PER_CALL, Phase
from jaxladder.engine.rule import Rule, Setting
from jaxladder.engine.stream import Stream
from jaxladder.observables.base import Observable

_BATCH_AXIS = "packs"


class Packs(NamedTuple):
    state: Any
    stream: Stream


class Stretch(NamedTuple):
    """Some ticks of a phase. It travels as one int64 row, since each array adds to the cost of a call."""

    ticks: Array
    attempts: Array
    phase_ticks: Array
    phase_samples: Array
    """Per observable. Each tick adds this to `credit`, and a snapshot costs `phase_ticks` of it."""
    credit: Array

    @staticmethod
    def width(observables: int) -> int:
        return 3 + 2 * observables

    @staticmethod
    def rows(phase: Phase, edges: Sequence[int]) -> list[list[int]]:
        """From each edge to the next. In Python's integers, since the products can pass 64 bits."""
        return [
            [last - first, phase.attempts, phase.ticks, *phase.samples]
            + [first * samples % phase.ticks for samples in phase.samples]
            for first, last in pairwise(edges)
        ]

    @classmethod
    def of_row(cls, row: Array) -> "Stretch":
        return cls(row[0], row[1], row[2], *jnp.split(row[3:], 2))


Kernel = Callable[[Packs, Setting, np.ndarray], tuple[Packs, Array]]
"""From packs, settings and stretch rows to the new packs and, for each row, all sums end to end."""


@lru_cache(maxsize=64)
def compiled(rule: Rule, observables: tuple[Observable, ...], batch: int, limits: int, device: Any) -> Kernel:
    """Compile for arguments with a leading axis of `batch` packs. Call this, and the result, within `x64()`."""
    function, arguments = program(rule, observables, batch, limits, device.platform)
    with jax.default_device(device):
        return function.lower(*arguments).compile()


def program(
    rule: Rule, observables: tuple[Observable, ...], batch: int, limits: int, platform: str
) -> tuple[Any, tuple[Any, ...]]:
    """The jitted function for a platform, and the shapes of its arguments."""

    def array(dtype: type, *shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((batch, *shape), dtype)

    arguments = (
        Packs(array(np.uint32, *rule.shape), Stream(array(np.uint32, 2), array(np.uint64))),
        Setting(array(np.uint32), array(np.uint32, limits)),
        array(np.int64, BLOCKS_PER_CALL, Stretch.width(len(observables))),
    )
    function: Callable[..., Any] = partial(_run_alone, rule, observables)
    if batch > 1 or platform != "cpu":
        function = jax.vmap(partial(_run, rule, observables, _BATCH_AXIS), axis_name=_BATCH_AXIS)
    return jax.jit(function, donate_argnums=0), arguments


def _run_alone(rule: Rule, observables: tuple[Observable, ...], *arguments: Any) -> Any:
    """A batch of one needs no vmap, whose scatters would keep the loop from being one kernel."""
    results = _run(rule, observables, None, *jax.tree.map(lambda array: array[0], arguments))
    return jax.tree.map(lambda array: array[None], results)


def _run(
    rule: Rule,
    observables: tuple[Observable, ...],
    batch_axis: str | None,
    packs: Packs,
    setting: Setting,
    rows: Array,
) -> tuple[Packs, Array]:
    return lax.scan(partial(_run_stretch, rule, observables, batch_axis, setting), packs, rows)


def _run_stretch(
    rule: Rule,
    observables: tuple[Observable, ...],
    batch_axis: str | None,
    setting: Setting,
    packs: Packs,
    row: Array,
) -> tuple[Packs, Array]:
    stretch = Stretch.of_row(row)

    def greatest(value: Array) -> Array:
        return value if batch_axis is None else lax.pmax(value, batch_axis)

    def add_snapshot(observable: Observable, state: Array, due: Array, total: Array) -> Array:
        return lax.cond(
            greatest(due.astype(jnp.int32)) > 0,
            lambda: total + jnp.where(due, observable.measure(state, setting.rows), 0.0),
            lambda: total,
        )

    def tick(index: Array, carry: Any) -> Any:
        packs, credit, sums = carry
        running = index < stretch.ticks
        attempts = jnp.where(running, stretch.attempts, 0).astype(jnp.uint32)
        packs = Packs(*serial.advance(rule, packs.state, packs.stream, setting, attempts, batch_axis))
        credit += stretch.phase_samples
        due = running & (credit >= stretch.phase_ticks)
        sums = tuple(add_snapshot(each, packs.state, due[k], sums[k]) for k, each in enumerate(observables))
        return packs, jnp.where(due, credit - stretch.phase_ticks, credit), sums

    zeros = tuple(jnp.zeros(each.size, jnp.float64) for each in observables)
    packs, _, sums = lax.fori_loop(
        jnp.int64(0), greatest(stretch.ticks), tick, (packs, stretch.credit, zeros)
    )
    return packs, jnp.concatenate(sums)

"""What the compiled programs of both schedules take and return. Arrays have one entry per pack on their first axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.cycle import Cycle
from jaxladder.engine.plan import Phase
from jaxladder.engine.rule import Rule, Setting
from jaxladder.engine.stream import Stream
from jaxladder.engine.sums import added
from jaxladder.observables.base import Lagged, Observable, lagged_among, lags_of
from jaxladder.placement import Placement
from jaxladder.xla import CPU_OPTIONS


class Packs(NamedTuple):
    state: Any
    stream: Stream
    sums: tuple[Any, ...]
    """For each observable, by (part of the sum, time block, entry)."""
    cycle: Cycle | None
    """None in a run without lags."""


class Stretch(NamedTuple):
    """Some ticks of a phase. It travels as one int64 row, since each array adds to the cost of a call."""

    first: Any
    ticks: Any
    attempts: Any
    phase_ticks: Any
    phase_samples: Any
    """Per observable. Each tick adds this to `credit`, and a snapshot costs `phase_ticks` of it."""
    credit: Any
    tick_time: Any = None
    """In a run with lags, where `attempts` is a mean."""

    @staticmethod
    def row(phase: Phase, first: int, ticks: int) -> list[int]:
        """In Python's integers, since the products can pass 64 bits."""
        credit = [first * samples % phase.ticks for samples in phase.samples]
        pace = [] if phase.true_time is None else [phase.attempts, phase.true_time / phase.ticks]
        floats = np.array(pace, np.float64).view(np.int64).tolist()
        return [first, ticks, int(phase.attempts), phase.ticks, *phase.samples, *credit, *floats]

    @classmethod
    def of_rows(cls, rows: Any) -> "Stretch":
        """The row's entries are on the first axis."""
        observables = (len(rows) - 4) // 2
        return cls(rows[0], rows[1], rows[2], rows[3], rows[4:][:observables], rows[4:][observables:])

    @classmethod
    def of_timed_rows(cls, rows: Any) -> "Stretch":
        attempts, tick_time = rows[-2:].view(np.float64)
        return cls.of_rows(rows[:-2])._replace(attempts=attempts, tick_time=tick_time)

    def block(self, tick: Any, blocks: int) -> Any:
        return (self.first + tick) * blocks // self.phase_ticks

    def due(self, tick: Any, credit: Any) -> tuple[Any, Any]:
        """Which observables take a snapshot after this tick, and the credit that is left."""
        credit = credit + self.phase_samples
        due = (credit >= self.phase_ticks) & (tick < self.ticks)
        return due, credit - due.astype(credit.dtype) * self.phase_ticks


Kernel = Callable[[Packs, Setting, np.ndarray], Packs]
"""Takes packs through their stretches. Call it within `x64()`."""


class Program(NamedTuple):
    function: Any
    """Jitted."""
    arguments: tuple[Any, ...]
    """Their shapes."""

    def compile(self) -> Any:
        return self.function.lower(*self.arguments).compile(CPU_OPTIONS)


@dataclass(frozen=True)
class Blueprint:
    """All that compiled code depends on."""

    rule: Rule
    observables: tuple[Observable, ...]
    blocks: tuple[int, ...]
    """Time blocks that each observable's sums keep apart."""
    per_device: int
    placement: Placement

    @property
    def batch(self) -> int:
        return self.per_device * len(self.placement.devices)

    @property
    def lagged(self) -> dict[int, Lagged]:
        return lagged_among(self.observables)

    @property
    def lags(self) -> tuple[float, ...]:
        return lags_of(self.observables)

    def seen_by(self, observable: int, state: Any, cycle: Cycle | None) -> Any:
        """What its `measure` takes."""
        return dict(zip(self.lagged, cycle.found if cycle else (), strict=False)).get(observable, state)

    def array(self, dtype: type, *shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.batch, *shape), dtype)

    @property
    def packs(self) -> Packs:
        stream = Stream(self.array(np.uint32, 2), self.array(np.uint64))
        sizes = zip(self.blocks, self.observables, strict=True)
        sums = tuple(self.array(np.float64, 2, blocks, each.size) for blocks, each in sizes)
        state, lags = self.array(np.uint32, *self.rule.shape), len(self.lags)
        found = tuple(self.array(np.float64, lags, each.entries) for each in self.lagged.values())
        cycle = Cycle(state, self.array(np.int64, self.rule.pack), found) if lags else None
        return Packs(state, stream, sums, cycle)

    @property
    def setting(self) -> Setting:
        return Setting(self.array(np.uint32), self.array(np.uint32, self.rule.limits))

    @property
    def stretches(self) -> jax.ShapeDtypeStruct:
        return self.array(np.int64, 4 + 2 * len(self.observables) + 2 * bool(self.lags))


def add_snapshot(
    observable: Observable, sums: Array, state: Array, rows: Array, block: Array, due: Array
) -> Array:
    """For one pack."""
    term = jnp.where(due, observable.measure(state, rows), 0.0)
    if sums.shape[1] == 1:
        return jnp.stack(added(sums[0], sums[1], term[None]))
    whole, fraction = lax.dynamic_index_in_dim(sums, block, 1, keepdims=False)
    return lax.dynamic_update_index_in_dim(sums, jnp.stack(added(whole, fraction, term)), block, 1)

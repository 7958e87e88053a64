"""What the compiled program depends on, what it takes, and its work at a stop. Arrays have a first axis over packs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.core import Packs, TimeOrigin
from jaxladder.engine.rule import Parameters, Rule
from jaxladder.engine.stream import Stream
from jaxladder.observables.base import Lagged, Observable, TwoTimes, lagged_among
from jaxladder.observables.sums import added
from jaxladder.support.placement import Placement

Sums = tuple[Any, ...]
"""For each observable, by (pack, part of the sum, time block, entry)."""

Kernel = Callable[[Packs, Sums, Parameters, np.ndarray], tuple[Packs, Sums]]
"""Takes packs through the segments of their phases, which are rows of `Segment.row`. Call it within `x64()`."""


@dataclass(frozen=True)
class KernelSpec:
    """Points with equal specs share compiled code."""

    rule: Rule
    observables: tuple[Observable, ...]
    blocks: tuple[int, ...]
    """Time blocks that each observable's sums keep apart."""
    schedule: str
    placement: Placement
    per_device: int = 1
    """Packs that each device takes in one call."""
    times: tuple[float, ...] = ()
    """Of a relaxation, as fractions of its one phase. Each has a snapshot of everything, and a block to itself."""

    @property
    def batch(self) -> int:
        return self.per_device * len(self.placement.devices)

    @property
    def lagged(self) -> dict[int, Lagged]:
        return lagged_among(self.observables)

    @property
    def lags(self) -> tuple[float, ...]:
        """All lagged observables have the same."""
        return next((each.lags for each in self.lagged.values()), ())

    @property
    def timed(self) -> bool:
        """Whether it stops at given times. Averages over a stationary state can do with given numbers of attempts."""
        return bool(self.lags or self.times)

    def array(self, dtype: type, *shape: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((self.batch, *shape), dtype)

    @property
    def arguments(self) -> tuple[Packs, Sums, Parameters, jax.ShapeDtypeStruct]:
        """The shapes that a kernel takes."""
        state, lags = self.array(np.uint32, *self.rule.shape), len(self.lags)
        found = tuple(self.array(np.float64, lags, each.entries) for each in self.lagged.values())
        origin = TimeOrigin(state, self.array(np.int64, self.rule.passage_counts), found) if lags else None
        sizes = zip(self.blocks, self.observables, strict=True)
        return (
            Packs(state, Stream(self.array(np.uint32, 2), self.array(np.uint64)), origin),
            tuple(self.array(np.float64, 2, blocks, each.size) for blocks, each in sizes),
            Parameters(self.array(np.uint32), self.array(np.uint32, self.rule.limits)),
            self.array(np.int64, 4 + 2 * len(self.observables) + 2 * self.timed),
        )

    def seen_by(self, observable: int, state: Any, origin: TimeOrigin | None) -> Any:
        """What its `measure` takes."""
        return dict(zip(self.lagged, origin.found if origin else (), strict=False)).get(observable, state)

    def add_snapshot(
        self, observable: int, sums: Array, seen: Array, parameters: Parameters, block: Array, due: Array
    ) -> Array:
        """One pack's sums of that observable, with a snapshot added to this time block if one is due."""
        term = jnp.where(due, self.observables[observable].snapshot(seen, parameters), 0.0)
        if sums.shape[1] == 1:
            return jnp.stack(added(sums[0], sums[1], term[None]))
        whole, fraction = lax.dynamic_index_in_dim(sums, block, 1, keepdims=False)
        return lax.dynamic_update_index_in_dim(sums, jnp.stack(added(whole, fraction, term)), block, 1)

    def record_lag(
        self, origin: TimeOrigin, state: Array, rows: Array, lags_done: Array, at_lag: Array
    ) -> TimeOrigin:
        """For one pack, which may just have reached a lag. At lag 0, its state becomes the new origin."""
        begins, lag = at_lag & (lags_done == 1), jnp.maximum(lags_done - 1, 0)
        times = TwoTimes(jnp.where(begins, state, origin.state), state, jnp.where(begins, 0, origin.passages))

        def updated(observable: Lagged, found: Array) -> Array:
            entries = jnp.where(at_lag, observable.compare(times, rows), found[lag])
            return lax.dynamic_update_index_in_dim(found, entries, lag, 0)

        return TimeOrigin(times.then, times.passages, tuple(map(updated, self.lagged.values(), origin.found)))

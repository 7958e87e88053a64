"""What a pack remembers while it measures lags."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxladder.observables.base import Lagged, Passage


class Cycle(NamedTuple):
    origin: Any
    """The state at lag 0."""
    turns: Any
    """Since then, by ladder, as the rule counts them."""
    found: tuple[Any, ...]
    """For each lagged observable, by (lag, entry)."""


def recorded(
    observables: Sequence[Lagged], cycle: Cycle, state: Array, rows: Array, lags_done: Array, at_lag: Array
) -> Cycle:
    """For one pack, which may just have reached a lag."""
    begins, lag = at_lag & (lags_done == 1), jnp.maximum(lags_done - 1, 0)
    passage = Passage(jnp.where(begins, state, cycle.origin), state, jnp.where(begins, 0, cycle.turns))

    def updated(observable: Lagged, found: Array) -> Array:
        entries = jnp.where(at_lag, observable.compare(passage, rows), found[lag])
        return lax.dynamic_update_index_in_dim(found, entries, lag, 0)

    return Cycle(passage.then, passage.turns, tuple(map(updated, observables, cycle.found)))

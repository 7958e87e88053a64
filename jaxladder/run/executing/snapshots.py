"""What the compiled program does with one pack at a stop: add a snapshot to the sums, or note a lag.

Under vmap, these run for all packs of a batch if any needs them. So each takes a flag, and without it changes nothing.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine.core import TimeOrigin
from jaxladder.engine.rule import Parameters
from jaxladder.observables.base import Observable, TwoTimes
from jaxladder.observables.sums import added
from jaxladder.run.planning.spec import ProgramSpec


def input_of(spec: ProgramSpec, observable: int, state: Array, origin: TimeOrigin | None) -> Array:
    """Return what an observable takes its snapshot of: the ladders, or for a lagged one its notes of all lags."""
    if origin is None or observable not in spec.lagged:
        return spec.observables[observable].view(state)
    return origin.found[list(spec.lagged).index(observable)]


def with_snapshot(
    sums: Array, observable: Observable, seen: Array, parameters: Parameters, block: Array, due: Array
) -> Array:
    """Return an observable's sums, with a snapshot of `seen` added to this time block if one is `due`.

    The sums are by (whole part or fraction, time block, entry).
    """
    term = jnp.where(due, observable.snapshot(seen, parameters), 0.0)
    has_one_block = sums.shape[1] == 1
    if has_one_block:
        return jnp.stack(added(sums[0], sums[1], term[None]))
    whole, fraction = lax.dynamic_index_in_dim(sums, block, 1, keepdims=False)
    return lax.dynamic_update_index_in_dim(sums, jnp.stack(added(whole, fraction, term)), block, 1)


def with_lag_noted(
    spec: ProgramSpec, origin: TimeOrigin, state: Array, rows: Array, lags_done: Array, at_lag: Array
) -> TimeOrigin:
    """Return the origin with each lagged observable's comparison noted, if the pack is `at_lag`.

    `lags_done` counts this lag too. At the first, which is lag 0, the present state becomes the new origin.
    """
    is_new_origin = at_lag & (lags_done == 1)
    lag_index = jnp.maximum(lags_done - 1, 0)
    state_at_origin = jnp.where(is_new_origin, state, origin.state)
    passages = jnp.where(is_new_origin, 0, origin.passages)

    all_notes = []
    for observable, notes in zip(spec.lagged.values(), origin.found, strict=True):
        two_times = TwoTimes(observable.view(state_at_origin), observable.view(state), passages)
        comparison = jnp.where(at_lag, observable.compare(two_times, rows), notes[lag_index])
        all_notes.append(lax.dynamic_update_index_in_dim(notes, comparison, lag_index, 0))
    return TimeOrigin(state_at_origin, passages, tuple(all_notes))

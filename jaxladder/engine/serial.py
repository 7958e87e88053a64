"""The serial schedule: one attempt at a time, at a uniformly random row that the whole pack shares."""

from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine.rule import Rule, Setting
from jaxladder.engine.stream import Stream, below, chunk_of_words
from jaxladder.xla import as_one_kernel

CHUNK = 256
"""Attempts whose random numbers are drawn together."""

# The state, the rows of the last attempt that are not written yet, and where they belong.
_Pending = tuple[Array, Array, Array]


def advance(
    rule: Rule, state: Array, stream: Stream, setting: Setting, attempts: Array, batch_axis: str | None
) -> tuple[Array, Stream]:
    """Make `attempts` attempts on one pack. Under vmap, `batch_axis` names the mapped axis."""
    if batch_axis is None:
        state = as_one_kernel(partial(_attempts, rule), state, stream, setting, attempts, None)
    else:
        # A trip count that differs within the batch would make vmap copy every state at every step.
        state = _attempts(rule, state, stream, setting, lax.pmax(attempts, batch_axis), attempts)
    return state, stream._replace(drawn=stream.drawn + _chunks(attempts).astype(jnp.uint64))


def _attempts(
    rule: Rule, state: Array, stream: Stream, setting: Setting, trips: Array, effective: Array | None
) -> Array:
    """Loop `trips` times. Attempts from number `effective` on change nothing."""
    width = rule.shape[-1]
    shared = (1 + rule.words) * CHUNK

    def write(state: Array, rows: Array, at: Array) -> Array:
        for row, offset in zip(rows, rule.writes, strict=True):
            index, _ = _neighbour(at, offset, setting.rows)
            state = lax.dynamic_update_index_in_dim(state, row, index, 0, allow_negative_indices=False)
        return state

    def read(state: Array, at: Array, offset: int) -> Array:
        index, crossed = _neighbour(at, offset, setting.rows)
        return rule.across_seam(_entry(state, index), crossed, offset) if offset else _entry(state, index)

    def run_chunk(chunk: Array, pending: _Pending) -> _Pending:
        words = chunk_of_words(
            stream.key, stream.drawn + chunk.astype(jnp.uint64), shared + rule.words * width + 1
        )
        # An odd multiplier is a bijection, so each ladder sees exactly uniform, independent words.
        multipliers = words[shared:-1].reshape(rule.words, width) | 1
        dither = below(words[-1], setting.rows)

        def attempt(step: Array, pending: _Pending) -> _Pending:
            # Writing the last attempt before reading for this one lets XLA update the state in place.
            state = write(*pending)
            at = below(_entry(words, step), setting.rows, dither)
            window = [read(state, at, offset) for offset in rule.reads]
            own = [_entry(words, step + (1 + k) * CHUNK) * multipliers[k] for k in range(rule.words)]
            rows = rule.attempt(window, own, setting.limits)
            if effective is not None:
                unchanged = jnp.stack([window[rule.reads.index(offset)] for offset in rule.writes])
                rows = jnp.where(chunk * CHUNK + step < effective, rows, unchanged)
            return state, rows, at

        return lax.fori_loop(jnp.uint32(0), jnp.minimum(trips - chunk * CHUNK, CHUNK), attempt, pending)

    nothing_new = (state, state[: len(rule.writes)], jnp.uint32(0))
    return write(*lax.fori_loop(jnp.uint32(0), _chunks(trips), run_chunk, nothing_new))


def _chunks(attempts: Array) -> Array:
    return (attempts + (CHUNK - 1)) // CHUNK


def _entry(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def _neighbour(at: Array, offset: int, rows: Array) -> tuple[Array, Array]:
    """The row `offset` places round the ring, and whether the way there crosses the seam."""
    if offset < 0:
        crossed = at < -offset
        return jnp.where(crossed, at + rows, at) - abs(offset), crossed
    crossed = at + offset >= rows
    return (jnp.where(crossed, at - rows, at) + offset if offset else at), crossed

"""The reference executor: XLA makes one attempt at a time.

The loop is written so that XLA updates the state in place, and a CPU runs each attempt as a few vector instructions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine import sequence
from jaxladder.engine.executors.base import Executor, Moving
from jaxladder.engine.rule import Parameters, Planes, Rule, neighbour
from jaxladder.engine.sequence import CHUNK
from jaxladder.engine.stream import below
from jaxladder.support.xla import for_vector_copy, stacked, stacks_fast

_MOST_SELECTED_PLANES = 6
"""Selects work out every plane for every entry. Only for a few is that cheaper than a loop for each plane."""


class _Pending(NamedTuple):
    """A pack whose last attempt is not written yet. Writing it just before the next one reads keeps XLA in place."""

    state: Array
    new_rows: Array
    at: Array
    """The row of that attempt."""
    passages: Array | None


@dataclass(frozen=True)
class Serial(Executor):
    """One attempt after another, in pure XLA."""

    whole_chunks: bool = False
    """Whether the inner loop has a fixed length, so that a GPU need not ask the host at every attempt."""

    name = "xla-serial"

    def make_attempts(
        self, pack: Moving, parameters: Parameters, attempts: Array, batch_axis: str | None
    ) -> Moving:
        rule, stream, rows = self.rule, pack.stream, parameters.rows
        width = rule.shape[-1]
        # A trip count that differs within the batch would make vmap copy every state at every step.
        trips = attempts if batch_axis is None else lax.pmax(attempts, batch_axis)
        multipliers = sequence.multipliers(rule, stream, jnp.arange(width, dtype=jnp.uint32))
        dither = sequence.dither(rule, stream, rows)
        # No run makes 2^63 draws. Unlike the ring's size, their count is never a constant that the compiler could fold.
        zero = (stream.drawn >> 63).astype(jnp.uint32)

        def written(pending: _Pending) -> Array:
            state = pending.state
            for row, offset in zip(pending.new_rows, rule.writes, strict=True):
                index, _ = neighbour(pending.at, offset, rows)
                flat = row.ravel() if batch_axis else for_vector_copy(row.ravel(), zero)
                state = lax.dynamic_update_index_in_dim(state, flat, index, 0, allow_negative_indices=False)
            return state

        def run_chunk(chunk: Array, pending: _Pending) -> _Pending:
            chunk_start = sequence.after_chunks(rule, stream, chunk)
            pairs = chunk_start.word_pairs(sequence.counters_per_chunk(rule))

            def attempt(step: Array, pending: _Pending) -> _Pending:
                state = written(pending)
                place, *shared = _words(pairs, step, rule.words)
                at = below(place, rows, dither)
                window = _window(rule, state, at, rows)
                limits = rule.limits_at(parameters.limits, at)

                def rows_by(way: Callable[..., list[Planes]], state: Array) -> Array:
                    planes = [rule.split(row) for row in _window(rule, state, at, rows)]
                    words = sequence.own_words(rule, shared, multipliers)
                    return _as_rows(rule, way(planes, words, limits))

                if rule.shortcuts and not batch_axis:
                    ways = [partial(rows_by, way) for way in rule.shortcuts]
                    new_rows = lax.switch(rule.shortcut_for(shared[0], limits), ways, state)
                else:
                    new_rows = rows_by(rule.attempt, state)
                if batch_axis:
                    unchanged = jnp.stack([window[rule.reads.index(offset)] for offset in rule.writes])
                    new_rows = jnp.where(chunk * CHUNK + step < attempts, new_rows, unchanged)
                passages = _counted(rule, pending.passages, at + 1 == rows, window, new_rows)
                return _Pending(state, new_rows, at, passages)

            steps = np.uint32(CHUNK) if self.whole_chunks else jnp.minimum(trips - chunk * CHUNK, CHUNK)
            return lax.fori_loop(np.uint32(0), steps, attempt, pending)

        first_rows = pack.state[: len(rule.writes)].reshape(-1, *rule.shape[1:])
        nothing_new = _Pending(pack.state, first_rows, jnp.uint32(0), pack.passages)
        last = lax.fori_loop(jnp.uint32(0), sequence.chunks(trips), run_chunk, nothing_new)
        return Moving(written(last), stream, last.passages)


def _window(rule: Rule, state: Array, at: Array, rows: Array) -> list[Array]:
    """Return the rows that an attempt reads, as it sees them."""
    window = []
    for offset in rule.reads:
        index, crossed = neighbour(at, offset, rows)
        row = _entry(state, index).reshape(rule.shape[1:])
        window.append(rule.across_seam(row, crossed, offset) if offset else row)
    return window


def _counted(
    rule: Rule, passages: Array | None, at_last_row: Array, window: list[Array], new_rows: Array
) -> Array | None:
    """Return the passages after an attempt. Only one at the last row can take a particle over the seam."""
    if passages is None:
        return None
    before = window[rule.reads.index(1)]
    after = new_rows[rule.writes.index(1)]
    return lax.cond(at_last_row, lambda: passages + rule.passages(before, after), lambda: passages)


def _as_rows(rule: Rule, new: list[Planes]) -> Array:
    """Return the planes of some rows as one array, made in the way that compiles best."""
    flat = [plane for planes in new for plane in planes]
    if len(flat) > _MOST_SELECTED_PLANES or (len(flat) > 1 and stacks_fast(rule.shape[-1])):
        return jnp.stack(flat).reshape(-1, *rule.shape[1:])
    return stacked([rule.join(planes) for planes in new])


def _words(pairs: Array, step: Array, count: int) -> list[Array]:
    """Return the word that picks a step's row, and then its `count` shared words, from all pairs of its chunk."""
    words = list(_entry(pairs, step))
    if count == 2:
        for_even_step, for_odd_step = _entry(pairs, CHUNK + (step >> 1))
        words.append(jnp.where(step & 1 == 0, for_even_step, for_odd_step))
    return words


def _entry(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)

"""The serial schedule: one attempt at a time, at a uniformly random row that the whole pack shares."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.poisson import poisson
from jaxladder.engine.rule import Parameters, Planes, Rule, neighbour
from jaxladder.engine.stream import Stream, below, counters_for
from jaxladder.support.xla import for_vector_copy, stacked, stacks_fast

CHUNK = 256
"""Attempts whose random numbers are drawn together."""
_MOST_SELECTED_PLANES = 6
"""Selects work out every plane for every entry. Only for a few is that cheaper than a loop for each plane."""

# The state, the rows of the last attempt that are not written yet, where they belong, and the windings.
_Pending = tuple[Array, Array, Array, Array | None]


def evolve(
    rule: Rule, state: Array, stream: Stream, parameters: Parameters, mean: Array, *others: Any
) -> tuple[Array, Stream, Array | None]:
    """As `advance`, through a span of continuous time, in which the number of attempts is Poisson with this mean."""
    attempts, stream = poisson(stream, mean)
    return advance(rule, state, stream, parameters, attempts, *others)


def advance(
    rule: Rule,
    state: Array,
    stream: Stream,
    parameters: Parameters,
    attempts: Array,
    windings: Array | None,
    batch_axis: str | None,
    whole_chunks: bool,
) -> tuple[Array, Stream, Array | None]:
    """Make `attempts` attempts on one pack, whose rows are flat. Under vmap, `batch_axis` names the mapped axis.

    Unless `windings` is None, the rule's are added to it.
    `whole_chunks` fixes the inner loop's trip count, so that a GPU need not ask the host at every attempt.
    """
    width, per_chunk = rule.shape[-1], counters_for((1 + rule.words) * CHUNK)
    # A trip count that differs within the batch would make vmap copy every state at every step.
    trips = attempts if batch_axis is None else lax.pmax(attempts, batch_axis)
    # An odd multiplier is a bijection, so each ladder sees exactly uniform, independent words.
    lasting = stream.word_pairs(width + 1).T
    multipliers = [half[:width] | 1 for half in lasting[: rule.words]]
    dither = below(lasting[0][width], parameters.rows)
    # No run makes 2^63 draws. Unlike the ring's size, their count is never a constant that the compiler could fold.
    zero = (stream.drawn >> 63).astype(jnp.uint32)

    def after(chunks_done: Array) -> Stream:
        return stream.skip(width + 1 + chunks_done.astype(jnp.uint64) * per_chunk)

    def write(state: Array, rows: Array, at: Array) -> Array:
        for row, offset in zip(rows, rule.writes, strict=True):
            index, _ = neighbour(at, offset, parameters.rows)
            flat = row.ravel() if batch_axis else for_vector_copy(row.ravel(), zero)
            state = lax.dynamic_update_index_in_dim(state, flat, index, 0, allow_negative_indices=False)
        return state

    def read(state: Array, at: Array, offset: int) -> Array:
        index, crossed = neighbour(at, offset, parameters.rows)
        row = _entry(state, index).reshape(rule.shape[1:])
        return rule.across_seam(row, crossed, offset) if offset else row

    def window_at(state: Array, at: Array) -> list[Array]:
        return [read(state, at, offset) for offset in rule.reads]

    def counted(windings: Array | None, at: Array, window: list[Array], rows: Array) -> Array | None:
        if windings is None or rule.anchored:
            return windings
        first_row = window[rule.reads.index(1)], rows[rule.writes.index(1)]
        return lax.cond(
            at + 1 == parameters.rows, lambda: windings + rule.windings(*first_row), lambda: windings
        )

    def run_chunk(chunk: Array, pending: _Pending) -> _Pending:
        pairs = after(chunk).word_pairs(per_chunk)

        def attempt(step: Array, pending: _Pending) -> _Pending:
            # Writing the last attempt before reading for this one lets XLA update the state in place.
            state = write(*pending[:3])
            place, *shared = _words(pairs, step, 1 + rule.words)
            at = below(place, parameters.rows, dither)
            window, limits = window_at(state, at), rule.limits_at(parameters.limits, at)

            def rows_by(way: Callable[..., list[Planes]], state: Array) -> Array:
                own = [word * multiplier for word, multiplier in zip(shared, multipliers, strict=True)]
                own[0] = jnp.broadcast_to(shared[0], width) if rule.shortcuts else own[0]
                return _as_rows(rule, way([rule.split(row) for row in window_at(state, at)], own, limits))

            if rule.shortcuts and not batch_axis:
                ways = [partial(rows_by, way) for way in rule.shortcuts]
                rows = lax.switch(rule.shortcut_for(shared[0], limits), ways, state)
            else:
                rows = rows_by(rule.attempt, state)
            if batch_axis:
                unchanged = jnp.stack([window[rule.reads.index(offset)] for offset in rule.writes])
                rows = jnp.where(chunk * CHUNK + step < attempts, rows, unchanged)
            return state, rows, at, counted(pending[3], at, window, rows)

        steps = np.uint32(CHUNK) if whole_chunks else jnp.minimum(trips - chunk * CHUNK, CHUNK)
        return lax.fori_loop(np.uint32(0), steps, attempt, pending)

    nothing_new = (state, state[: len(rule.writes)].reshape(-1, *rule.shape[1:]), jnp.uint32(0), windings)
    *unwritten, windings = lax.fori_loop(jnp.uint32(0), chunks(trips), run_chunk, nothing_new)
    moved = write(*unwritten)
    if windings is not None and rule.anchored:
        windings += rule.windings(state[0], moved[0])
    state = rule.folded(state[:1], moved)
    drawn = jnp.where(attempts > 0, after(chunks(attempts)).drawn, stream.drawn)
    return state, stream._replace(drawn=drawn), windings


def _as_rows(rule: Rule, new: list[Planes]) -> Array:
    flat = [plane for planes in new for plane in planes]
    if len(flat) > _MOST_SELECTED_PLANES or (len(flat) > 1 and stacks_fast(rule.shape[-1])):
        return jnp.stack(flat).reshape(-1, *rule.shape[1:])
    return stacked([rule.join(planes) for planes in new])


def _words(pairs: Array, step: Array, count: int) -> list[Array]:
    """The step's own words, of a chunk that has `count` for each step."""
    words = [word for k in range(count // 2) for word in _entry(pairs, step + k * CHUNK)]
    if count % 2:
        first, second = _entry(pairs, (step >> 1) + count // 2 * CHUNK)
        words.append(jnp.where(step & 1 == 0, first, second))
    return words


def chunks(attempts: Array) -> Array:
    """Return the number of chunks that hold so many attempts."""
    return (attempts + (CHUNK - 1)) // CHUNK


def _entry(array: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)

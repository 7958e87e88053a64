"""The reference executor: XLA makes one attempt after another.

It advances a **pack**: a set of **ladders**, or copies of the system, that all attempt at the same rows. rule.py
defines a row, its window and its planes. In outline it is two loops:

    for each chunk of 256 attempts:
        draw the chunk's random words, all at once
        for each attempt in the chunk:
            write the rows of the attempt before
            read this attempt's window, and work out its new rows

The writing comes one attempt late, for speed. If one step of the loop read the state and then wrote it, XLA would keep
the old state for the reading, and so copy the whole of it at every attempt. With the writing first, all reads come from
the finished array, and XLA updates it in place. A CPU then runs an attempt as a few vector instructions.

Under `jax.vmap`, all packs of a batch take as many steps as the busiest. A pack that is done writes its rows unchanged.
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

_MOST_PLANES_FOR_STACKED = 6
"""`stacked` works out every plane for every entry, and then selects. Only for a few planes does that pay."""


@dataclass(frozen=True)
class Serial(Executor):
    """One attempt after another, in pure XLA."""

    whole_chunks: bool = False
    """Whether the inner loop always takes 256 steps, of which those past the last attempt change nothing.

    A GPU then need not ask the host after each step whether to go on. Only packs in a batch have such idle steps.
    """

    name = "xla-serial"

    def make_attempts(
        self, pack: Moving, parameters: Parameters, attempts: Array, batch_axis: str | None
    ) -> Moving:
        assert batch_axis is not None or not self.whole_chunks
        rule, stream = self.rule, pack.stream
        # A number of steps that differs within the batch would make vmap copy every state at every step.
        steps = attempts if batch_axis is None else lax.pmax(attempts, batch_axis)
        entries = jnp.arange(rule.shape[-1], dtype=jnp.uint32)
        loop = _Loop(
            rule,
            parameters,
            attempts,
            in_batch=batch_axis is not None,
            multipliers=sequence.multipliers(rule, stream, entries),
            dither=sequence.dither(rule, stream, parameters.rows),
            hidden_zero=(stream.drawn >> 63).astype(jnp.uint32),  # No run makes 2^63 draws.
        )

        def through_chunk(chunk: Array, pending: _Pending) -> _Pending:
            chunk_start = sequence.after_chunks(rule, stream, chunk)
            word_pairs = chunk_start.word_pairs(sequence.counters_per_chunk(rule))
            steps_in_chunk = (
                np.uint32(CHUNK) if self.whole_chunks else jnp.minimum(steps - chunk * CHUNK, CHUNK)
            )
            return lax.fori_loop(np.uint32(0), steps_in_chunk, partial(loop.step, chunk, word_pairs), pending)

        # The first step has no attempt before it, so it writes the first rows back as they are.
        first_rows = pack.state[: len(rule.writes)].reshape(-1, *rule.shape[1:])
        start = _Pending(pack.state, first_rows, jnp.uint32(0), pack.passages)
        end = lax.fori_loop(jnp.uint32(0), sequence.chunks(steps), through_chunk, start)
        return Moving(loop.written(end), stream, end.passages)


class _Pending(NamedTuple):
    """A pack whose last attempt is worked out, but not yet written into its state."""

    state: Array
    new_rows: Array
    row: Array
    """Where that attempt was made."""
    passages: Array | None


@dataclass(frozen=True)
class _Loop:
    """The inner loop's step, with all that stays the same through one pack's attempts."""

    rule: Rule
    parameters: Parameters
    attempts: Array
    in_batch: bool
    multipliers: list[Array]
    dither: Array
    hidden_zero: Array
    """A 0 that the compiler cannot see to be one. `for_vector_copy` needs it."""

    def step(self, chunk: Array, word_pairs: Array, place: Array, pending: _Pending) -> _Pending:
        """Write the attempt before, and work out the one at this place in the chunk."""
        rule = self.rule
        state = self.written(pending)
        word_for_row, *shared_words = _words_of_step(word_pairs, place, rule.words)
        row = below(word_for_row, self.parameters.rows, self.dither)
        # The old rows serve only an idle step, and the count of passages.
        window = self._window(state, row)
        old_rows = [window[rule.reads.index(offset)] for offset in rule.writes]

        new_rows = self._new_rows(state, row, shared_words)
        passages = pending.passages
        events = [] if passages is None else self._events(window, row, shared_words)
        if self.in_batch:
            is_made = chunk * CHUNK + place < self.attempts
            new_rows = jnp.where(is_made, new_rows, jnp.stack(old_rows))
            events = [jnp.where(is_made, mask, np.uint32(0)) for mask in events]
        if passages is not None:
            passages = self._with_passages(passages, row, old_rows, new_rows, events)
        return _Pending(state, new_rows, row, passages)

    def written(self, pending: _Pending) -> Array:
        """Return the state with the pending rows in their places."""
        state = pending.state
        for new_row, offset in zip(pending.new_rows, self.rule.writes, strict=True):
            index, _ = neighbour(pending.row, offset, self.parameters.rows)
            flat = new_row.ravel()
            if not self.in_batch:
                # Without this, a CPU would copy the row one word at a time.
                flat = for_vector_copy(flat, self.hidden_zero)
            state = lax.dynamic_update_index_in_dim(state, flat, index, 0, allow_negative_indices=False)
        return state

    def _window(self, state: Array, row: Array) -> list[Array]:
        """Return the rows that an attempt reads, as it sees them."""
        window = []
        for offset in self.rule.reads:
            index, crossed = neighbour(row, offset, self.parameters.rows)
            seen = _entry(state, index).reshape(self.rule.shape[1:])
            window.append(self.rule.across_seam(seen, crossed, offset) if offset else seen)
        return window

    def _new_rows(self, state: Array, row: Array, shared_words: list[Array]) -> Array:
        """Return the rows that an attempt writes, by the rule's shortcut for its kind of move if there is one."""
        rule = self.rule
        limits = rule.limits_at(self.parameters.limits, row)

        def rows_by(way: Callable[..., list[Planes]], state: Array) -> Array:
            # Each way reads the window itself, so that XLA makes its reading and its arithmetic one loop.
            window = [rule.split(seen) for seen in self._window(state, row)]
            words = sequence.own_words(rule, shared_words, self.multipliers)
            return _as_array(rule, way(window, words, limits))

        # In a batch, the packs would want different shortcuts, and XLA would work out all of them.
        if self.in_batch or not rule.shortcuts:
            return rows_by(rule.attempt, state)
        ways = [partial(rows_by, shortcut) for shortcut in rule.shortcuts]
        return lax.switch(rule.shortcut_for(shared_words[0], limits), ways, state)

    def _events(self, window: list[Array], row: Array, shared_words: list[Array]) -> list[Array]:
        """Return the counter's `events` for one attempt."""
        rule = self.rule
        words = sequence.own_words(rule, shared_words, self.multipliers)
        limits = rule.limits_at(self.parameters.limits, row)
        return rule.counter.events([rule.split(seen) for seen in window], words, limits)

    def _with_passages(
        self, passages: Array, row: Array, old_rows: list[Array], new_rows: Array, events: list[Array]
    ) -> Array:
        """Return the passages with those of one attempt added. An attempt before `counter.first_row` makes none."""
        rule = self.rule

        def added() -> Array:
            before = [rule.split(old_row) for old_row in old_rows]
            after = [rule.split(new_row) for new_row in new_rows]
            return passages + rule.counter.found(before, after, events, row)

        if rule.counter.first_row == 0:
            return added()
        return lax.cond(row >= rule.counter.first_row, added, lambda: passages)


def _as_array(rule: Rule, rows: list[Planes]) -> Array:
    """Return the planes of some rows as one array.

    `jnp.stack` and `stacked` give the same array. The choice between them is only for speed, and was measured.
    """
    planes = [plane for row in rows for plane in row]
    has_fast_stack = len(planes) > 1 and stacks_fast(rule.shape[-1])
    if has_fast_stack or len(planes) > _MOST_PLANES_FOR_STACKED:
        return jnp.stack(planes).reshape(-1, *rule.shape[1:])
    return stacked([rule.join(row) for row in rows])


def _words_of_step(word_pairs: Array, step: Array, count: int) -> list[Array]:
    """Return the word that picks a step's row, and then its `count` shared words. sequence.py gives their places."""
    words = list(_entry(word_pairs, step))
    if count == 2:
        for_even_step, for_odd_step = _entry(word_pairs, CHUNK + (step >> 1))
        words.append(jnp.where(step & 1 == 0, for_even_step, for_odd_step))
    return words


def _entry(array: Array, index: Array) -> Array:
    """Return `array[index]`, without the arithmetic that JAX would add for a negative index."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)

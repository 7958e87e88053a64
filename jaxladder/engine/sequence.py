"""The one definition of the dynamics: the sequence of attempts that a pack makes.

rule.py says what the rows, planes and entries of a pack's state are.

An attempt is a row and some random words. The whole pack shares the row. Attempt number n depends only on n and on the
pack's stream of random numbers, and not on the state, so an executor may draw it at any time. Every executor must end
with the state that the attempts give when they are made one after another.

A run of attempts uses the stream's counters in this order, where the width is the number of entries in a plane:

    width counters    a multiplier for each entry, which turns a shared word into the entry's own
    1 counter         the dither, which makes all rows exactly equally likely
    whole chunks      the rows and shared words of `CHUNK` attempts each

A chunk begins with one counter for each attempt, which gives its row and its first word. If the rule needs a second
word, half as many counters follow, and each serves two attempts.
"""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxladder.engine.rule import Rule
from jaxladder.engine.stream import Stream, below, counters_for

CHUNK = 256
"""Attempts whose random numbers lie together in the stream."""


def multipliers(rule: Rule, stream: Stream, entry: Array) -> list[Array]:
    """Return an entry's multiplier for each of the rule's words.

    An odd multiplier is a bijection, so each ladder sees exactly uniform, independent words.
    """
    words = stream.pair_at(entry)
    return [word | 1 for word in words[: rule.words]]


def dither(rule: Rule, stream: Stream, rows: Array) -> Array:
    """Return a uniform number below `rows`, which `below` adds to remove its rounding bias."""
    word, _ = stream.pair_at(jnp.uint32(rule.shape[-1]))
    return below(word, rows)


def attempt_at(rule: Rule, stream: Stream, number: Array, rows: Array, dither: Array) -> list[Array]:
    """Return the row of the attempt with this number, and then its shared words."""
    chunk_start = after_chunks(rule, stream, number // CHUNK)
    step = number % CHUNK
    place, first_word = chunk_start.pair_at(step)
    attempt = [below(place, rows, dither), first_word]
    if rule.words == 2:
        for_even_step, for_odd_step = chunk_start.pair_at(CHUNK + step // 2)
        attempt.append(jnp.where(step & 1 == 0, for_even_step, for_odd_step))
    return attempt


def own_words(rule: Rule, shared: Sequence[Array], multipliers: Sequence[Array]) -> list[Array]:
    """Return each entry's own words. Where a rule has shortcuts, all entries have the same first word."""
    own = [word * multiplier for word, multiplier in zip(shared, multipliers, strict=True)]
    if rule.shortcuts:
        own[0] = jnp.broadcast_to(shared[0], own[0].shape)
    return own


def chunks(attempts: Array) -> Array:
    """Return the number of chunks that hold so many attempts."""
    return (attempts + (CHUNK - 1)) // CHUNK


def counters_per_chunk(rule: Rule) -> int:
    return counters_for((1 + rule.words) * CHUNK)


def after_chunks(rule: Rule, stream: Stream, chunks_done: Array) -> Stream:
    """Return the stream as it stands after the multipliers, the dither and so many chunks."""
    in_chunks = chunks_done.astype(jnp.uint64) * counters_per_chunk(rule)
    return stream.skip(rule.shape[-1] + 1 + in_chunks)


def after_attempts(rule: Rule, stream: Stream, attempts: Array) -> Stream:
    """Return the stream as it stands after a run of attempts. A run of none draws nothing."""
    later = after_chunks(rule, stream, chunks(attempts))
    return stream._replace(drawn=jnp.where(attempts > 0, later.drawn, stream.drawn))

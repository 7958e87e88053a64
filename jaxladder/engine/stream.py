"""Each pack's random numbers: Threefry in counter mode, so a key and a count fix all that follows."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.extend.random import threefry2x32_p


class Stream(NamedTuple):
    key: Any
    """Two uint32."""
    drawn: Any
    """Chunks used so far, as uint64."""


def chunk_of_words(key: Array, chunk: Array, count: int) -> Array:
    """The stream's chunk number `chunk`, as `count` uniform uint32.

    jax.random.bits would drop half of each Threefry output, and its bits depend on global flags.
    """
    pairs = -(-count // 2)
    counter = chunk * pairs + jnp.arange(pairs, dtype=jnp.uint64)
    halves = threefry2x32_p.bind(
        key[0], key[1], (counter >> 32).astype(jnp.uint32), counter.astype(jnp.uint32)
    )
    return jnp.concatenate(halves)[:count]


def below(word: Array, bound: Array, dither: Array | int = 0) -> Array:
    """Map a uniform word onto [0, bound). A `dither` that is uniform there removes the rounding bias."""
    wide = word.astype(jnp.uint64) * bound.astype(jnp.uint64) + jnp.asarray(dither).astype(jnp.uint64)
    return (wide >> 32).astype(jnp.uint32)

"""Each pack's random numbers: Threefry in counter mode, so a key and a count fix all that follows."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.support.xla import stacked

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_KEY_PARITY = np.uint32(0x1BD11BDA)


class Stream(NamedTuple):
    """A place in an endless list of random words. Each **counter**, 0, 1, 2, ..., stands for two of them."""

    key: Any
    """Two uint32."""
    drawn: Any
    """The number of counters used so far, as uint64."""

    def skip(self, counters: Array | np.uint64 | int) -> "Stream":
        """Return the stream as it stands so many counters later."""
        return self._replace(drawn=self.drawn + jnp.asarray(counters).astype(jnp.uint64))

    def word_pairs(self, counters: int) -> Array:
        """Return the words of the next counters, by (counter, word)."""
        # A CPU would compute two arrays one after the other, and uint64 in half-empty vectors.
        return stacked(self.pair_at(jnp.arange(counters, dtype=jnp.uint64)), axis=1)

    def pair_at(self, ahead: Array) -> tuple[Array, Array]:
        """Return the two words of the counter that lies so far ahead."""
        return threefry(self.key, self.drawn + ahead.astype(jnp.uint64))

    def uniforms(self, count: int) -> Array:
        """Return float64 from 0 to below 1, one for each counter."""
        bits = joined(*self.word_pairs(count).T)
        return (bits >> 11).astype(jnp.float64) * 2.0**-53


def threefry(key: Any, counters: Array) -> tuple[Array, Array]:
    """Return two uniform uint32 for each counter.

    They are the words of JAX's own Threefry. But jax.random.bits would drop one, its bits depend on global flags, and
    it is several times slower on a CPU. Use the result as a loop's input, or behind a barrier: XLA would otherwise
    fuse this into whatever reads the words, and compute it again for every ladder.
    """
    keys = key[0], key[1], key[0] ^ key[1] ^ _KEY_PARITY
    low, high = halves(counters)
    first = high + keys[0]
    second = low + keys[1]
    for group in range(5):
        for bits in _ROTATIONS[group % 2]:
            first += second
            second = (second << bits | second >> (32 - bits)) ^ first
        first += keys[(group + 1) % 3]
        second += keys[(group + 2) % 3] + (group + 1)
    return first, second


def joined(low: Array, high: Array) -> Array:
    """Return the uint64 that have these halves."""
    return low.astype(jnp.uint64) | high.astype(jnp.uint64) << 32


def halves(pairs: Array) -> tuple[Array, Array]:
    """Return the low and the high halves of uint64."""
    return pairs.astype(jnp.uint32), (pairs >> 32).astype(jnp.uint32)


def counters_for(words: int) -> int:
    """Return the number of counters that give so many words."""
    return -(-words // 2)


def below(word: Array, bound: Array, dither: Array | int = 0) -> Array:
    """Map a uniform word onto [0, bound). A `dither` that is uniform there removes the rounding bias."""
    wide = word.astype(jnp.uint64) * bound.astype(jnp.uint64) + jnp.asarray(dither).astype(jnp.uint64)
    return (wide >> 32).astype(jnp.uint32)

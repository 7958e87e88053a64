"""Where sites differ, in their rates or in a shared start, a pack's ladders hold their lattices at different offsets.

A pack tries its moves at shared rows. Were those the same sites for all its ladders, the noise of a profile would be
shared too, and 512 ladders would be worth about ten. So the ladder in bit b of word w keeps, in row k, the site

    k + w x `per_word` + b x `per_bit`,

counted round the ring. Whatever depends on the site then depends on the row, the word and the bit. A **mask** takes
care of the bit, and a **table** of the row and the word.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

WORD_BITS = 32
_BITS_WITH_DIGIT = (0xAAAAAAAA, 0xCCCCCCCC, 0xF0F0F0F0, 0xFF00FF00, 0xFFFF0000)
"""Entry k has those bits b of a word set whose number has the binary digit 2^k."""


@dataclass(frozen=True)
class Stagger:
    """The offsets of a pack's ladders. By default they are all 0."""

    rows: int
    words: int
    per_word: int = 0
    per_bit: int = 0

    @classmethod
    def over(cls, rows: int, words: int, bits: int) -> "Stagger":
        """Spread so many bits of each word evenly round the ring. With 1, a word's ladders share their offset."""
        between_bits = max(1, rows // bits)
        per_word = max(1, between_bits // words)
        return cls(rows, words, per_word, between_bits if bits > 1 else 0)

    # States, by (..., row, lane, word). The 32 offsets within a word take five shifts, one for each binary digit of b.

    def applied(self, states: np.ndarray) -> np.ndarray:
        """Return the states with each ladder at its offset."""
        for shift, bits in self._bit_shifts:
            states = _blend(states, np.roll(states, -shift, axis=-3), bits)
        return self._shift_words(states, self.per_word, np)

    def undone(self, states: Any, xp: Any = jnp) -> Any:
        """Return the states with row k holding site k in all ladders."""
        if self.per_bit:
            states = self._shift_bits_back(states, xp)
        return self._shift_words(states, -self.per_word % self.rows, xp)

    @property
    def _bit_shifts(self) -> list[tuple[int, np.uint32]]:
        """Each binary digit's part of the offset, with the bits b that have that digit."""
        if not self.per_bit:
            return []
        shifts = [self.per_bit * 2**digit % self.rows for digit in range(len(_BITS_WITH_DIGIT))]
        return list(zip(shifts, map(np.uint32, _BITS_WITH_DIGIT), strict=True))

    def _shift_bits_back(self, states: Any, xp: Any) -> Any:
        # XLA makes each shift one vector loop only if the words are flat, and a barrier keeps the shifts apart.
        finished = lax.optimization_barrier if xp is jnp else np.asarray
        words_per_row = states.shape[-2] * self.words

        # The ring is continued backward by all the shifts, and each shift then uses up its part of that.
        margins = [(0, 0)] * states.ndim
        margins[-3] = (sum(shift for shift, _ in self._bit_shifts), 0)
        flat = finished(xp.pad(states, margins, mode="wrap").reshape(*states.shape[:-3], -1))
        for shift, bits in reversed(self._bit_shifts):
            in_place = flat[..., shift * words_per_row :]
            from_behind = flat[..., : flat.shape[-1] - shift * words_per_row]
            flat = finished(_blend(in_place, from_behind, bits))
        return flat.reshape(states.shape)

    def _shift_words(self, states: Any, step: int, xp: Any) -> Any:
        """Give word w of each row what it had w x `step` rows further on."""
        if not step or self.words == 1:
            return states
        ahead = (np.arange(self.words) * step % self.rows).astype(np.uint32)
        sources = xp.arange(self.rows, dtype=np.uint32)[:, None, None] + ahead[None, None]
        # An unsigned number below zero is huge, so the lesser of these is the one on the ring.
        sources = xp.minimum(sources, sources - self.rows)
        sources = sources[(None,) * (states.ndim - 3)]
        options = {"mode": "promise_in_bounds"} if xp is jnp else {}
        return xp.take_along_axis(states, sources, -3, **options)

    # What depends on the site.

    def mask(self, by_site: np.ndarray) -> np.ndarray:
        """Turn booleans by site into words by site. Bit b of word x is the boolean of site x + b x `per_bit`."""
        bits = np.stack([np.roll(by_site, -bit * self.per_bit) for bit in range(WORD_BITS)], axis=-1)
        return np.packbits(bits, axis=-1, bitorder="little").view("<u4")[:, 0]

    def table(self, by_site: Any) -> Any:
        """Reorder values by site, along the last axis, so that those which the words of one row need are adjacent.

        The table has `per_word` lines, one after another. Line a has the sites a, a + `per_word`, a + 2 `per_word`, ...
        """
        line, place = np.indices((self.per_word, self._line_length))
        sites = (line + place * self.per_word).ravel() % self.rows
        return by_site[..., sites]

    @property
    def table_size(self) -> int:
        """The length of a table."""
        return self.per_word * self._line_length

    def at_row(self, table: Any, row: Array, first: int = 0) -> Array:
        """Return each word's value in one row, from the table that begins at the index `first`."""
        start = first + self._index_of(row)
        return lax.dynamic_slice_in_dim(table, start, self.words, allow_negative_indices=False)

    def by_row(self, tables: Any) -> Array:
        """Return `at_row` for all rows, by (..., row, word), from tables along the last axis."""
        row = lax.broadcasted_iota(jnp.uint32, (self.rows, self.words), 0)
        word = lax.broadcasted_iota(jnp.uint32, (self.rows, self.words), 1)
        return jnp.asarray(tables)[..., self._index_of(row) + word]

    @property
    def _line_length(self) -> int:
        return (self.rows - 1) // self.per_word + self.words

    def _index_of(self, site: Array) -> Array:
        return site % self.per_word * self._line_length + site // self.per_word


def _blend(words: Any, others: Any, bits: np.uint32) -> Any:
    """Return the words, with these bits taken from the others."""
    return words ^ (words ^ others) & bits

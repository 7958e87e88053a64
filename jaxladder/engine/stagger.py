"""Where sites differ, in their rates or in a shared start, a pack's ladders hold their lattices at different offsets.

A pack tries its moves at shared rows. Were those the same sites for all, the noise of a profile would be shared too,
and 512 ladders would be worth about ten. So row k of the ladder in bit b of word w holds the site
k + w x `per_word` + b x `per_bit`, round the ring. What depends on the site becomes a table by row and word.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

WORD_BITS = 32
_DIGITS = (0xAAAAAAAA, 0xCCCCCCCC, 0xF0F0F0F0, 0xFF00FF00, 0xFFFF0000)


@dataclass(frozen=True)
class Stagger:
    rows: int
    words: int
    per_word: int = 0
    per_bit: int = 0

    @classmethod
    def over(cls, rows: int, words: int, bits: int) -> "Stagger":
        """Evenly round the ring. With `bits` = 1, each word keeps its ladders together."""
        apart = max(1, rows // bits)
        return cls(rows, words, max(1, apart // words), apart * (bits > 1))

    def applied(self, states: np.ndarray) -> np.ndarray:
        """To states by (..., row, lane, word)."""
        for shift, ladders in self._bit_shifts:
            states = states ^ (states ^ np.roll(states, -shift, axis=-3)) & ladders
        return self._by_word(states, self.per_word, np)

    def undone(self, states: Any, xp: Any = jnp) -> Any:
        # On flat words that go on round the ring, and with barriers, XLA makes each step one vector loop.
        kept, per_row = lax.optimization_barrier if xp is jnp else np.asarray, states.shape[-2] * self.words
        if shifts := self._bit_shifts:
            earlier = [(0, 0)] * (states.ndim - 3) + [(sum(shift for shift, _ in shifts), 0), (0, 0), (0, 0)]
            words = kept(xp.pad(states, earlier, mode="wrap").reshape(*states.shape[:-3], -1))
            for shift, ladders in shifts[::-1]:
                own, behind = words[..., shift * per_row :], words[..., : words.shape[-1] - shift * per_row]
                words = kept(own ^ (own ^ behind) & ladders)
            states = words.reshape(states.shape)
        return self._by_word(states, -self.per_word % self.rows, xp)

    def mask(self, by_site: np.ndarray) -> np.ndarray:
        """From booleans to words, whose bits are for the sites that a word's ladders have in one row."""
        bits = np.stack([np.roll(by_site, -bit * self.per_bit) for bit in range(WORD_BITS)], axis=-1)
        return np.packbits(bits, axis=-1, bitorder="little").view("<u4")[:, 0]

    @property
    def table_size(self) -> int:
        return self.per_word * self._line

    def table(self, by_site: Any) -> Any:
        """Along the last axis. Entry (a, b) is for the site a + b x `per_word`, so a row's words lie side by side."""
        first, steps = np.indices((self.per_word, self._line))
        return by_site[..., (first + steps * self.per_word).ravel() % self.rows]

    def at_row(self, table: Any, row: Array, first: int = 0) -> Array:
        """By word, from the table that begins at `first`."""
        return lax.dynamic_slice_in_dim(
            table, first + self._place(row), self.words, allow_negative_indices=False
        )

    def by_row(self, tables: Any) -> Array:
        """From (..., entry) to (..., row, word)."""
        row, word = (lax.broadcasted_iota(jnp.uint32, (self.rows, self.words), axis) for axis in (0, 1))
        return jnp.asarray(tables)[..., self._place(row) + word]

    @property
    def _line(self) -> int:
        return (self.rows - 1) // self.per_word + self.words

    def _place(self, row: Array) -> Array:
        return row % self.per_word * self._line + row // self.per_word

    @property
    def _bit_shifts(self) -> list[tuple[int, np.uint32]]:
        """For each binary digit of b: its part of the offset, and the bits that have it set."""
        return [
            (self.per_bit * 2**k % self.rows, np.uint32(bits))
            for k, bits in enumerate(_DIGITS)
            if self.per_bit
        ]

    def _by_word(self, states: Any, step: int, xp: Any) -> Any:
        """Word w gets what was w x `step` rows further on."""
        if not step or self.words == 1:
            return states
        ahead = (np.arange(self.words) * step % self.rows).astype(np.uint32)
        rows = xp.arange(self.rows, dtype=np.uint32)[:, None, None] + ahead[None, None]
        rows = xp.minimum(rows, rows - self.rows)[(None,) * (states.ndim - 3)]
        return xp.take_along_axis(states, rows, -3, **{"mode": "promise_in_bounds"} if xp is jnp else {})

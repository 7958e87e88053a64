"""The lattice rule, on occupancies: one bit plane per lane, 32 ladders to a word."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.rule import Parameters, Planes, Rule, shares
from jaxladder.engine.starts import Configurations, require_particles
from jaxladder.models import LANES, Point
from jaxladder.models.bins import Bins
from jaxladder.support.xla import stacked

WORD_BITS = 32
_VECTOR_WORDS = 8
_TOP_BIT = np.uint32(2**31)
_MIXER = np.uint32(0x9E3779B1)
"""Odd, and near 2^32 over the golden ratio."""


@dataclass(frozen=True)
class LatticeRule(Rule):
    """An attempt at column x covers the lane change at x and all hops between x and x + 1.

    The state has shape (length, lane, word), with lane 0 = u and lane 1 = d. Spare bits hold empty ladders.
    """

    length: int
    pack: int
    driven: tuple[bool, bool]
    exclusion: str

    kind = "lattice"
    reads = (-1, 0, 1, 2)
    writes = (0, 1)
    words = 1
    fills_all_rows = True
    limits = 4
    stored_dims = ("site", "lane", "byte")
    anchored = False

    @classmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool) -> Self:
        return cls(points[0].rows, pack, points[0].driven, points[0].exclusion)

    @property
    def used_words(self) -> int:
        return -(-self.pack // WORD_BITS)

    @property
    def shape(self) -> tuple[int, ...]:
        # XLA does not vectorise 2 to 7 words, and is then slower than on 8.
        padded = -(-self.used_words // _VECTOR_WORDS) * _VECTOR_WORDS
        return self.length, 2, 1 if self.used_words == 1 else padded

    def split(self, rows: Array) -> Planes:
        return rows[..., 0, :], rows[..., 1, :]

    def join(self, planes: Planes) -> Array:
        return stacked(planes, axis=planes[0].ndim - 1)

    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        # On one shared draw, a word's ladders could merge. A coin per ladder therefore flips the draw's top bit or
        # not. The coins come from the other bits alone, so every ladder's draw stays uniform.
        (first,) = words
        second, picks_first = first ^ _TOP_BIT, (first + first) * _MIXER

        def ladders_where(drawn: Callable[[Array], Array]) -> Array:
            nobody = jnp.uint32(0)
            return jnp.where(drawn(first), picks_first, nobody) | jnp.where(
                drawn(second), ~picks_first, nobody
            )

        flip_end, u_width, d_start, d_width = limits
        u, d = zip(*window, strict=True)
        flips = ladders_where(lambda word: word < flip_end) & self.can_flip(u, d)
        u_hops = ladders_where(lambda word: word - flip_end < u_width) & self._can_hop(u, d, 0)
        d_hops = ladders_where(lambda word: word - d_start < d_width) & self._can_hop(d, u, 1)
        return [(u[1] ^ flips ^ u_hops, d[1] ^ flips ^ d_hops), (u[2] ^ u_hops, d[2] ^ d_hops)]

    def can_flip(self, u: Sequence[Array], d: Sequence[Array]) -> Array:
        def blocked(lane: Sequence[Array]) -> Array:
            if self.exclusion == "full":
                return lane[0] | lane[2]
            return lane[1] if self.exclusion == "on_site" else lane[0] | lane[1] | lane[2]

        return (u[1] & ~blocked(d)) | (d[1] & ~blocked(u))

    def can_advance(self, own: Sequence[Array], other: Sequence[Array]) -> Array:
        """Ladders whose particle at x may hop to x + 1. Reversed windows give the hop back."""
        if self.exclusion == "full":
            return own[1] & ~(other[2] | own[3])
        return own[1] & ~own[2 if self.exclusion == "on_site" else 3]

    def _can_hop(self, own: Sequence[Array], other: Sequence[Array], lane: int) -> Array:
        forward = self.can_advance(own, other)
        return forward if self.driven[lane] else forward | self.can_advance(own[::-1], other[::-1])

    def windings(self, before: Array, after: Array) -> Array:
        def by_ladder(row: Array) -> Array:
            u, d = self.split(row)
            bits = (u | d)[:, None] >> jnp.arange(WORD_BITS, dtype=jnp.uint32)[None] & 1
            return bits.ravel()[: self.pack].astype(jnp.int64)

        return by_ladder(after & ~before) - by_ladder(before & ~after)

    def continued(self, state: Array, before: int, after: int, empty: int = 0) -> Array:
        """With the ring continued by some columns at both ends, and then some empty ones."""
        filler = jnp.zeros((empty, *state.shape[1:]), state.dtype)
        return jnp.concatenate([state[self.length - before :], state, state[:after], filler])

    def windows(self, state: Array) -> list[list[Array]]:
        """For each lane, the window that an attempt reads, at all columns at once."""
        ring = self.continued(state, 1, 2)
        return [[ring[k : k + self.length, lane] for k in range(4)] for lane in (0, 1)]

    def sum_over_words(
        self, state: Array, measure: Callable[..., Array], zero: Array, *by_ladder: Array
    ) -> Array:
        """A word at a time, to bound the memory.

        `measure` takes float64 occupancies by (lane, ladder, site), and those ladders' part of each of `by_ladder`.
        """
        bit = jnp.arange(min(self.pack, WORD_BITS), dtype=jnp.uint32)[None, :, None]
        parts = [jnp.pad(each, (0, -self.pack % bit.size)).reshape(-1, bit.size) for each in by_ladder]

        def add_word(total: Array, word: list[Array]) -> tuple[Array, None]:
            lanes, *own = word
            return total + measure((lanes[:, None] >> bit & 1).astype(jnp.float64), *own), None

        return lax.scan(add_word, zero, [state[..., : self.used_words].T, *parts])[0]

    def sum_over_ladders(self, state: Array, function: Callable[..., Array], size: int) -> Array:
        def of_word(lanes: Array) -> Array:
            occupancy = lanes.swapaxes(0, 1).astype(jnp.int64)
            # A word's spare bits are empty ladders, which must not count.
            return jnp.where(occupancy.any(axis=(1, 2))[:, None], jax.vmap(function)(occupancy), 0.0).sum(
                axis=0
            )

        return self.sum_over_words(state, of_word, jnp.zeros(size, jnp.float64))

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        flip, u, d = rates
        return rows * (flip + (xp.maximum(u, d) if self._lanes_share_draws else u + d))

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        flip_end, u_width, d_width = shares(rates, self.attempt_rate(rows, rates, xp) / rows, xp)
        d_start = flip_end if self._lanes_share_draws else flip_end + u_width
        return Parameters(xp.uint32(rows), xp.stack([flip_end, u_width, d_start, d_width]))

    @property
    def _lanes_share_draws(self) -> bool:
        # Only full exclusion ensures that at most one lane can hop across a bond.
        return self.exclusion == "full"

    @property
    def grid(self) -> tuple[int, int]:
        return self.length, 1

    def bin_widths(self, bins: Bins) -> np.ndarray:
        return np.ones(bins.count)

    def on_grid(self, point: Point, *arrays: np.ndarray) -> Configurations:
        (occupancy,), particles = arrays, point.size[1]
        if occupancy.shape[1:] != (2, self.length):
            raise ValueError(
                f"start: a configuration has the shape {occupancy.shape[1:]}; use (2, {self.length})"
            )
        require_particles(particles, np.count_nonzero(occupancy, axis=(1, 2)))
        _, sites, lanes = np.nonzero(occupancy.swapaxes(1, 2))
        return Configurations(sites.reshape(-1, particles), lanes.reshape(-1, particles))

    def encode(self, starts: Configurations) -> np.ndarray:
        packs = len(starts.positions) // self.pack
        index, ladder = np.divmod(np.arange(packs * self.pack)[:, None], self.pack)
        bits = np.zeros((packs, self.length, 2, self.shape[-1] * WORD_BITS), bool)
        bits[index, starts.positions % self.length, starts.lanes, ladder] = True
        return np.packbits(bits, axis=-1, bitorder="little").view("<u4")

    def decode(self, states: Any, rows: int, xp: Any = np) -> tuple[Any, ...]:
        bits = xp.unpackbits(self.to_stored(states), axis=-1, count=self.pack, bitorder="little")
        return (bits.transpose(0, 3, 2, 1).reshape(-1, 2, self.length).view(np.int8),)

    def axes(self, rows: int) -> dict[str, np.ndarray]:
        return {"lane": np.array(LANES), "site": np.arange(rows)}

    @property
    def stored_bytes(self) -> int:
        return 2 * self.length * -(-self.pack // 8)

    def to_stored(self, states: np.ndarray) -> np.ndarray:
        return states.view(np.uint8)[..., : -(-self.pack // 8)]

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        states = np.zeros((len(stored), *self.shape), "<u4")
        self.to_stored(states)[...] = stored
        return states

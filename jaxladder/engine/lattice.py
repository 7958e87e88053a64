"""The lattice rule, derived from a table of moves: one bit plane per lane, 32 ladders to a word."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine import occupancies
from jaxladder.engine.rule import Arrays, Parameters, Planes, Rule, shares
from jaxladder.models import LadderPoint, Point, SitePoint, group_indices
from jaxladder.models.bins import Bins
from jaxladder.models.moves import Reader, any_of
from jaxladder.models.table import Table, Transition
from jaxladder.support import costs
from jaxladder.support.xla import stacked

WORD_BITS = 32
_VECTOR_WORDS = 8
_TOP_BIT = np.uint32(2**31)
_MIXER = np.uint32(0x9E3779B1)
"""Odd, and near 2^32 over the golden ratio."""


class _Draw(NamedTuple):
    """Transitions that one range of the uniform word calls for. The ranges of one share begin together."""

    share: int
    transitions: list[Transition]


@dataclass(frozen=True)
class LatticeRule(Rule):
    """An attempt at a column covers all moves that have their site there.

    The state has shape (row, lane, word). Spare bits hold empty ladders. Open ends are joined into a ring too, through
    as many empty rows as moves can see, so `length` counts those.

    Where sites differ, a pack's shared sites would correlate its profiles strongly. Each word then has its lattice
    **staggered**: row k of word w holds the site k + w x `stride`. The limits are then data by row and word.
    """

    table: Table
    length: int
    pack: int
    attempts_per_move: float
    """At least so many attempts stand for one of the fastest move. With 1, a pack's ladders may have no choice."""

    kind = "lattice"
    words = 1
    fills_all_rows = True
    stored_dims = ("site", "lane", "byte")
    anchored = False

    @classmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool) -> Self:
        point = points[0]
        assert isinstance(point, SitePoint)
        # The ladder's lane changes always leave a choice.
        has_choice = pack == 1 or isinstance(point, LadderPoint)
        return cls(point.table, point.rows, pack, 1 if has_choice else costs.ATTEMPTS_PER_MOVE)

    @cached_property
    def reads(self) -> tuple[int, ...]:
        return tuple(sorted({*self.table.columns, *self.writes}))

    @cached_property
    def writes(self) -> tuple[int, ...]:
        return tuple(range(1 + max(each.changes.columns[-1] for each in self.table.transitions)))

    @property
    def lane_names(self) -> tuple[str, ...]:
        return self.table.lanes

    @property
    def lanes(self) -> int:
        return len(self.table.lanes)

    @property
    def free_lanes(self) -> int:
        return self.lanes - self.table.conserves

    @property
    def sites(self) -> int:
        return self.length - self.table.padding

    @property
    def used_words(self) -> int:
        return -(-self.pack // WORD_BITS)

    @property
    def shape(self) -> tuple[int, ...]:
        # XLA does not vectorise 2 to 7 words, and is then slower than on 8.
        padded = -(-self.used_words // _VECTOR_WORDS) * _VECTOR_WORDS
        return self.length, self.lanes, 1 if self.used_words == 1 else padded

    @property
    def in_use(self) -> np.ndarray:
        """By word, the bits that hold ladders."""
        return np.packbits(np.arange(WORD_BITS * self.shape[-1]) < self.pack, bitorder="little").view("<u4")

    @cached_property
    def size(self) -> costs.PackSize:
        patterns = (pattern for each in self.table.transitions for pattern in (each.needs, *each.vetoes))
        cells = sum(len(pattern.values) for pattern in patterns)
        return super().size._replace(lanes=self.lanes, cells=cells + self.lanes * len(self.writes))

    def split(self, rows: Array) -> Planes:
        return tuple(rows[..., lane, :] for lane in range(self.lanes))

    def join(self, planes: Planes) -> Array:
        return stacked(planes, axis=planes[0].ndim - 1)

    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        # On one shared draw, a word's ladders could merge. A coin per ladder therefore flips the draw's top bit or
        # not. The coins come from the other bits alone, so every ladder's draw stays uniform.
        (first,) = words
        second, picks_first = first ^ _TOP_BIT, (first + first) * _MIXER
        starts, nobody = [jnp.uint32(0), *limits[len(self._draws) :]], jnp.uint32(0)

        def read(x: int, lane: int) -> Array:
            return window[self.reads.index(x)][lane]

        def allowed(each: Transition) -> Array:
            found = each.allowed(read)
            # A move that needs no particle would fill the spare bits too.
            return found if each.needs.filled else found & np.broadcast_to(self.in_use, found.shape)

        rows = [list(window[self.reads.index(x)]) for x in self.writes]
        for (share, transitions), width in zip(self._draws, limits, strict=False):
            drawn = jnp.where(first - starts[share] < width, picks_first, nobody)
            drawn |= jnp.where(second - starts[share] < width, ~picks_first, nobody)
            for alike in _grouped(transitions, lambda each: each.toggled):
                happens = drawn & any_of(map(allowed, alike))
                for x, lane in alike[0].toggled:
                    rows[x][lane] ^= happens
        return [tuple(row) for row in rows]

    # The limits: each draw's width, then where each share but the first begins.

    @cached_property
    def _draws(self) -> list[_Draw]:
        return [
            _Draw(share, alike)
            for share, transitions in enumerate(self.table.shares)
            for alike in _grouped(transitions, lambda each: (each.rate, each.packed_factors))
        ]

    @property
    def limits(self) -> int:
        return (len(self._draws) + len(self.table.shares) - 1) * math.prod(self._limits_shape)

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        by_draw = self._by_draw(rates, xp)
        total = reduce(xp.add, self._by_share(by_draw)[::-1])
        return rows * xp.maximum(total.max(), self.attempts_per_move * by_draw.max())

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        widths = shares(self._by_draw(rates, xp), self.attempt_rate(rows, rates, xp) / rows, xp)
        starts = xp.stack(self._by_share(widths)).cumsum(axis=0, dtype=np.uint32)[:-1]
        first, step = np.indices(self._limits_shape)
        by_site = xp.concatenate([widths, starts])
        return Parameters(xp.uint32(rows), by_site[:, (first + step * self.stride) % self.length].ravel())

    def limits_at(self, limits: Array, at: Array) -> list[Array]:
        if self.table.uniform:
            return super().limits_at(limits, at)
        size, place = math.prod(self._limits_shape), self._place_of_limits(at)
        return [
            lax.dynamic_slice_in_dim(limits, place + first, self.shape[-1], allow_negative_indices=False)
            for first in range(0, self.limits, size)
        ]

    def limits_by_row(self, limits: Array) -> list[Array]:
        if self.table.uniform:
            return super().limits_by_row(limits)
        row, word = (lax.broadcasted_iota(jnp.uint32, self.shape[::2], axis) for axis in (0, 1))
        tables = limits.reshape(len(limits), -1, math.prod(self._limits_shape))
        return list(tables[..., self._place_of_limits(row) + word].swapaxes(0, 1))

    def _by_draw(self, rates: Any, xp: Any) -> Any:
        """Rates by (draw, site). A uniform table needs one site."""
        factors = np.zeros((len(self._draws), 1 if self.table.uniform else self.length))
        for own, (_, (first, *_)) in zip(factors, self._draws, strict=True):
            own[: self.sites] = 1 if first.factors is None else first.factors
        return xp.asarray(rates)[np.array([[each.transitions[0].rate] for each in self._draws])] * factors

    def _by_share(self, by_draw: Any) -> list[Any]:
        groups = group_indices(self._draws, lambda each: each.share)
        return [by_draw[np.array(indices)].max(axis=0) for indices in groups]

    # Staggering.

    @property
    def stride(self) -> int:
        return 0 if self.table.uniform else max(1, self.length // self.shape[-1])

    @property
    def _limits_shape(self) -> tuple[int, int]:
        """Entry (a, b) is for the site a + b x stride, so those of a row's words lie side by side."""
        return (self.stride, (self.length - 1) // self.stride + self.shape[-1]) if self.stride else (1, 1)

    def _place_of_limits(self, row: Array) -> Array:
        return row % self.stride * self._limits_shape[1] + row // self.stride

    def unstaggered(self, states: Any, xp: Any = jnp) -> Any:
        """States with any leading axes, in which row k holds site k of all words."""
        return self._rotated(states, -self.stride, xp)

    def _rotated(self, states: Any, stride: int, xp: Any) -> Any:
        if not stride or self.shape[-1] == 1:
            return states
        words = [xp.roll(states[..., word], -word * stride, axis=-2) for word in range(self.shape[-1])]
        return xp.stack(words, axis=-1)

    def sum_by_site(self, counts: Array) -> Array:
        """From (row, ..., word) to (site, ...)."""
        while (words := counts.shape[-1]) > 1 and self.stride:
            # The later half of the words, shifted onto the earlier half.
            half = -(-words // 2)
            later = jnp.pad(counts[..., half:], [(0, 0)] * (counts.ndim - 1) + [(0, 2 * half - words)])
            counts = counts[..., :half] + jnp.roll(later, half * self.stride, axis=0)
        return counts.sum(axis=-1, dtype=counts.dtype)[: self.sites]

    # What observables build on.

    def windings(self, before: Array, after: Array) -> Array:
        def by_ladder(row: Array) -> Array:
            bits = any_of(self.split(row))[:, None] >> jnp.arange(WORD_BITS, dtype=jnp.uint32)[None] & 1
            return bits.ravel()[: self.pack].astype(jnp.int64)

        return by_ladder(after & ~before) - by_ladder(before & ~after)

    def continued(self, state: Array, before: int, after: int, empty: int = 0) -> Array:
        """With the ring continued by some columns at both ends, and then some empty ones."""
        filler = jnp.zeros((empty, *state.shape[1:]), state.dtype)
        return jnp.concatenate([state[self.length - before :], state, state[:after], filler])

    def reader(self, state: Array) -> Reader:
        """A cell as seen from all rows at once, by (row, word)."""
        before = -self.reads[0]
        ring = self.continued(state, before, self.reads[-1])
        return lambda x, lane: ring[before + x : before + x + self.length, lane]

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
        def of_word(lanes: Array, in_use: Array) -> Array:
            values = jax.vmap(function)(lanes.swapaxes(0, 1).astype(jnp.int64))
            return jnp.where(in_use[:, None], values, 0.0).sum(axis=0)

        zero, in_use = jnp.zeros(size, jnp.float64), jnp.ones(self.pack, bool)
        return self.sum_over_words(self.unstaggered(state)[: self.sites], of_word, zero, in_use)

    def bin_widths(self, bins: Bins) -> np.ndarray:
        return np.ones(bins.count)

    # Between states and configurations, which are booleans by (ladder, lane, site).

    def drawn(self, point: Point, count: int, rng: np.random.Generator) -> Arrays:
        return (occupancies.drawn(point, self.table, count, rng),)

    def checked(self, point: Point, *arrays: np.ndarray) -> tuple[Arrays, Arrays]:
        occupancy = occupancies.checked(point, self.table, *arrays)
        ladders, sites, lanes = np.nonzero(occupancy.swapaxes(1, 2))
        return (occupancy,), (sites, lanes) if point.particles else (
            sites,
            lanes,
            np.append(ladders, len(occupancy)),
        )

    def encode(self, starts: Arrays) -> np.ndarray:
        by_ladder = starts[0].reshape(-1, self.pack, self.lanes, self.sites).transpose(0, 3, 2, 1)
        return self.from_stored(np.packbits(np.ascontiguousarray(by_ladder), axis=-1, bitorder="little"))

    def decode(self, states: Any, rows: int, xp: Any = np) -> tuple[Any, ...]:
        bits = xp.unpackbits(self.to_stored(states, xp), axis=-1, count=self.pack, bitorder="little")
        return (bits.transpose(0, 3, 2, 1).reshape(-1, self.lanes, self.sites).view(np.int8),)

    def axes(self, rows: int) -> dict[str, np.ndarray]:
        return {"lane": np.array(self.table.lanes), "site": np.arange(self.sites)}

    @property
    def stored_bytes(self) -> int:
        return self.lanes * self.sites * -(-self.pack // 8)

    def to_stored(self, states: np.ndarray, xp: Any = np) -> np.ndarray:
        return self.unstaggered(states, xp).view(np.uint8)[..., : self.sites, :, : -(-self.pack // 8)]

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        states = np.zeros((len(stored), *self.shape), "<u4")
        states.view(np.uint8)[:, : self.sites, :, : stored.shape[-1]] = stored
        return self._rotated(states, self.stride, np)


def _grouped(transitions: Sequence[Transition], key: Callable[[Transition], Any]) -> list[list[Transition]]:
    return [[transitions[k] for k in indices] for indices in group_indices(transitions, key)]

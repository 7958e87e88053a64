"""The lattice rule, derived from a table of moves: one bit plane per lane, 32 ladders to a word."""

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
from jaxladder.engine.stagger import WORD_BITS, Stagger
from jaxladder.models import GasPoint, LadderPoint, Point, group_indices
from jaxladder.models.bins import Bins
from jaxladder.models.moves import Reader, any_of
from jaxladder.models.starts import checked_occupancy
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.support import costs
from jaxladder.support.xla import stacked

_VECTOR_WORDS = 8
_MOST_MASKED_FACTORS = 4
_IDLE_SHARE = 1 / 32
_TOP_BIT = np.uint32(2**31)
_MIXER = np.uint32(0x9E3779B1)
"""Odd, and near 2^32 over the golden ratio."""


class _Draw(NamedTuple):
    """Transitions that one range of the uniform word calls for. The ranges of one share begin together."""

    share: int
    transitions: list[Transition]
    factors: np.ndarray
    """By row, or one for all."""
    sites: np.ndarray | None
    """The stagger's table of masks for the only sites at which it counts, if there is one factor."""


@dataclass(frozen=True)
class LatticeRule(Rule):
    """An attempt at a column covers all moves that have their site there.

    The state has shape (row, lane, word). Spare bits hold empty ladders. Open ends are joined into a ring too, through
    as many empty rows as moves can see, so `length` counts those.
    """

    table: Table
    length: int
    pack: int
    spare_attempts: bool
    """Whether it tries more moves than the rates need. The paper's ladder can do without, and is then faster."""
    staggered: bool

    kind = "lattice"
    words = 1
    fills_all_rows = True
    stored_dims = ("site", "lane", "byte")
    anchored = False

    @classmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool, staggered: bool) -> Self:
        point = points[0]
        assert isinstance(point, GasPoint)
        spare_attempts = not isinstance(point, LadderPoint)
        table = point.table.numbered
        return cls(table, point.rows, pack, spare_attempts, staggered or not table.sites_are_alike)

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
        return self.lanes - self.table.conserves_particles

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
        return super().size._replace(
            lanes=self.lanes,
            cells=cells + self.lanes * len(self.writes),
            staggered=not self.table.sites_are_alike,
        )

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
        widths, starts = (
            limits[: len(self._draws)],
            [jnp.uint32(0), *limits[len(self._draws) : self._per_site]],
        )
        masks, nobody = iter(limits[self._per_site :]), jnp.uint32(0)

        def read(x: int, lane: int) -> Array:
            return window[self.reads.index(x)][lane]

        def allowed(each: Transition) -> Array:
            found = each.allowed(read)
            # A move that needs no particle would fill the spare bits too.
            return found if each.needs.filled else found & np.broadcast_to(self.in_use, found.shape)

        rows = [list(window[self.reads.index(x)]) for x in self.writes]
        for (share, transitions, _, sites), width in zip(self._draws, widths, strict=True):
            drawn = jnp.where(first - starts[share] < width, picks_first, nobody)
            drawn |= jnp.where(second - starts[share] < width, ~picks_first, nobody)
            drawn = drawn if sites is None else drawn & next(masks)
            for alike in _grouped(transitions, lambda each: each.toggled):
                happens = drawn & any_of(map(allowed, alike))
                for x, lane in alike[0].toggled:
                    rows[x][lane] ^= happens
        return [tuple(row) for row in rows]

    # The limits: each draw's width, then where each share but the first begins. `attempt` gets the masks after them.

    @cached_property
    def _shares(self) -> list[list[Transition]]:
        groups: list[list[Transition]] = []
        for new in self.table.transitions:
            fitting = [group for group in groups if all(self.table.never_both(new, old) for old in group)]
            alike = [group for group in fitting if any(old.rate == new.rate for old in group)]
            if (group := next(iter(alike or fitting), None)) is None:
                groups.append(group := [])
            group.append(new)
        return groups

    @cached_property
    def _masked(self) -> bool:
        """Whether the factors have so few values that each can have a draw, kept to its sites by a mask.

        Then each ladder can have its own offset. Otherwise the limits depend on the site, and a word must share one.
        """
        factors = (each.factors for each in self.table.transitions if each.factors is not None)
        return all(len(np.unique(each[each > 0])) <= _MOST_MASKED_FACTORS for each in factors)

    @cached_property
    def stagger(self) -> Stagger:
        if not self.staggered:
            return Stagger(self.length, self.shape[-1])
        return Stagger.over(self.length, self.shape[-1], min(self.pack, WORD_BITS) if self._masked else 1)

    @cached_property
    def _draws(self) -> list[_Draw]:
        draws = []
        for share, transitions in enumerate(self._shares):
            for alike in _grouped(transitions, lambda each: (each.rate, each.packed_factors)):
                by_site = alike[0].factors
                by_row = np.pad(np.ones(self.sites) if by_site is None else by_site, (0, self.table.padding))
                for factor in np.unique(by_row[by_row > 0]) if self._masked else ():
                    sites = (
                        None if by_site is None else self.stagger.table(self.stagger.mask(by_row == factor))
                    )
                    draws.append(_Draw(share, alike, factor[None], sites))
                draws += [] if self._masked else [_Draw(share, alike, by_row, None)]
        return draws

    @property
    def _per_site(self) -> int:
        return len(self._draws) + len(self._shares) - 1

    @property
    def limits(self) -> int:
        return self._per_site * (1 if self._masked else self.stagger.table_size)

    @property
    def limits_differ_by_row(self) -> bool:
        return not self._masked

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        by_draw = self._by_draw(rates, xp)
        total = reduce(xp.add, self._by_share(by_draw)[::-1]).max()
        if self.spare_attempts:
            # Where every attempt made a move, snapshots a fixed count apart could miss half of the configurations.
            # And with two attempts for each of the fastest moves, every ladder of a pack tosses a fair coin for it.
            total = xp.maximum(total * (1 + _IDLE_SHARE), by_draw.max() * (2 if self.pack > 1 else 1))
        return rows * total

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        widths = shares(self._by_draw(rates, xp), self.attempt_rate(rows, rates, xp) / rows, xp)
        starts = xp.stack(self._by_share(widths)).cumsum(axis=0, dtype=np.uint32)[:-1]
        limits = xp.concatenate([widths, starts])
        return Parameters(xp.uint32(rows), (limits if self._masked else self.stagger.table(limits)).ravel())

    def limits_at(self, limits: Array, at: Array) -> list[Array]:
        if self._masked:
            return [
                *limits,
                *(self.stagger.at_row(each.sites, at) for each in self._draws if each.sites is not None),
            ]
        return [
            self.stagger.at_row(limits, at, first) for first in range(0, self.limits, self.stagger.table_size)
        ]

    def limits_by_row(self, limits: Array) -> list[Array]:
        if self._masked:
            masks = (self.stagger.by_row(each.sites[None]) for each in self._draws if each.sites is not None)
            return [*super().limits_by_row(limits), *masks]
        return list(self.stagger.by_row(limits.reshape(len(limits), self._per_site, -1)).swapaxes(0, 1))

    def _by_draw(self, rates: Any, xp: Any) -> Any:
        """Rates by (draw, row), or with one for all rows."""
        own = np.array([[each.transitions[0].rate] for each in self._draws])
        return xp.asarray(rates)[own] * np.array([each.factors for each in self._draws])

    def _by_share(self, by_draw: Any) -> list[Any]:
        groups = group_indices(self._draws, lambda each: each.share)
        return [by_draw[np.array(indices)].max(axis=0) for indices in groups]

    # What observables build on.

    def positive_rates(self, limits: Array) -> dict[int, Array]:
        """Return, for the index of each of the table's rates, whether one pack's limits give it any chance."""
        has_width = limits.reshape(self._per_site, -1).any(axis=1)
        return {draw.transitions[0].rate: has_width[place] for place, draw in enumerate(self._draws)}

    def passages(self, before: Array, after: Array) -> Array:
        def by_ladder(mask: Array) -> Array:
            bits = mask[:, None] >> jnp.arange(WORD_BITS, dtype=jnp.uint32)[None] & 1
            return bits.ravel()[: self.pack].astype(jnp.int64)

        forward, back = self.crossings(self.split(before), self.split(after))
        return by_ladder(forward) - by_ladder(back)

    def crossings(self, before: Planes, after: Planes) -> list[Array]:
        entered = any_of(new & ~old for old, new in zip(before, after, strict=True))
        left = any_of(old & ~new for old, new in zip(before, after, strict=True))
        return [entered, left]

    def trial(self, rows: int, rng: np.random.Generator) -> tuple[np.ndarray, Parameters]:
        # Some moves need a crowd and others need room, so the words have densities of 1/2, 1/4 and 1/8.
        coins = rng.integers(2**32, size=(3, *self.shape), dtype=np.uint32)
        halvings = rng.integers(len(coins), size=(1, 1, 1, self.shape[-1]))
        state = np.take_along_axis(np.bitwise_and.accumulate(coins), halvings, axis=0)[0]
        rates = rng.uniform(0.5, 1, 1 + max(each.rate for each in self.table.transitions))
        return state & self.in_use, self.parameters(rows, rates)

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
        return self.sum_over_words(self.stagger.undone(state)[: self.sites], of_word, zero, in_use)

    def bin_widths(self, bins: Bins) -> np.ndarray:
        return np.ones(bins.count)

    # Between states and configurations, which are booleans by (ladder, lane, site).

    def drawn(self, point: Point, count: int, rng: np.random.Generator) -> Arrays:
        return (occupancies.drawn(point, self.table, count, rng),)

    def checked(self, point: Point, *arrays: np.ndarray) -> tuple[Arrays, Arrays]:
        occupancy = checked_occupancy(point, self.table, *arrays)
        ladders, sites, lanes = np.nonzero(occupancy.swapaxes(1, 2))
        if point.particles is None:
            return (occupancy,), (sites, lanes, np.append(ladders, len(occupancy)))
        return (occupancy,), (sites, lanes)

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
        return self.stagger.undone(states, xp).view(np.uint8)[..., : self.sites, :, : -(-self.pack // 8)]

    def from_stored(self, stored: np.ndarray) -> np.ndarray:
        states = np.zeros((len(stored), *self.shape), "<u4")
        states.view(np.uint8)[:, : self.sites, :, : stored.shape[-1]] = stored
        return self.stagger.applied(states)


def _grouped(transitions: Sequence[Transition], key: Callable[[Transition], Any]) -> list[list[Transition]]:
    return [[transitions[k] for k in indices] for indices in group_indices(transitions, key)]

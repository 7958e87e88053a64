"""The rule of any lattice gas, derived from its table of moves.

A **ladder** is one copy of the lattice, with any number of lanes. The state of a pack of them is an array by (row,
plane, word), where a plane is a lane of one species (models/planes.py). Row x of that array holds site x of every
plane, which a table of moves calls a column. Bit b of word w says whether ladder 32 w + b has a particle there, so one
operation on a word acts on 32 ladders.

An attempt at a row takes three steps, all on bit masks:

1. The random word picks the moves that each ladder tries (draws.py).
2. The cells around the row say in which ladders those moves can happen (`Transition.allowed`).
3. In the ladders where both hold, the cells that the move changes are flipped.

A lattice with open ends is held as a ring too. Its ends are joined through `Table.padding` extra rows, so that a
move at one end cannot see the other. Those rows stay empty, since no move has a rate there. Where sites differ, each
ladder holds its lattice at an offset of its own (stagger.py).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from jax import Array

from jaxladder.engine.draws import Draws, grouped, has_few_factors
from jaxladder.engine.encoding import LatticeEncoding
from jaxladder.engine.passages import PassageCounter
from jaxladder.engine.rule import Parameters, Planes, Rule
from jaxladder.engine.stagger import WORD_BITS, Stagger
from jaxladder.models import GasPoint, Point
from jaxladder.models.moves import Reader, any_of
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.support import costs
from jaxladder.support.xla import stacked

_WORDS_PER_VECTOR = 8


@dataclass(frozen=True)
class LatticeRule(Rule):
    """The dynamics of a table of moves. One attempt at a row covers all the moves that have their site there."""

    table: Table
    length: int
    """The number of rows, which with open ends includes the padding."""
    pack: int
    staggered: bool

    space = "lattice"
    words = 1  # The random words that each ladder needs for an attempt.
    fills_all_rows = True
    anchored = False

    @classmethod
    def of(cls, points: Sequence[Point], pack: int, anchored: bool, staggered: bool) -> Self:
        point = points[0]
        assert isinstance(point, GasPoint)
        # Without the names of its rates, a table shares compiled code with all that have the same moves.
        return cls(point.table.envelope.numbered, point.rows, pack, staggered or not point.sites_are_alike)

    # An attempt.

    def attempt(
        self, window: Sequence[Planes], words: Sequence[Array], limits: Sequence[Array]
    ) -> list[Planes]:
        (word,) = words
        row_at = dict(zip(self.reads, window, strict=True))

        def read(column: int, plane: int) -> Array:
            return row_at[column][plane]

        # Of the moves that one word picks, at most one can happen (draws.py). So all look at the window as it was.
        new_rows = [list(row_at[column]) for column in self.writes]
        for moves, trying in self.draws.picks(word, limits):
            # Moves that flip the same cells, such as a hop and its reverse, need only one flip between them.
            for alike in grouped(moves, lambda move: move.toggled):
                moving = trying & any_of(self._can_happen(move, read) for move in alike)
                for column, plane in alike[0].toggled:
                    new_rows[column][plane] ^= moving
        return [tuple(row) for row in new_rows]

    def _can_happen(self, move: Transition, read: Reader) -> Array:
        """Return a bit mask of the ladders whose cells allow a move."""
        allowed = move.allowed(read)
        if move.needs.filled:
            return allowed
        # Bits that hold no ladder look like empty lattices, which a move that needs no particle would fill.
        return allowed & np.broadcast_to(self.in_use, allowed.shape)

    @cached_property
    def reads(self) -> tuple[int, ...]:
        return tuple(sorted({*self.table.columns, *self.writes}))

    @cached_property
    def writes(self) -> tuple[int, ...]:
        last_changed = max(move.changes.columns[-1] for move in self.table.transitions)
        return tuple(range(last_changed + 1))

    # The rates.

    @cached_property
    def draws(self) -> Draws:
        """How the random word picks a move."""
        return Draws(self.table, self.pack, self.stagger)

    def attempt_rate(self, rows: int, rates: Any, xp: Any = np) -> Any:
        return rows * self.draws.attempts_per_row(rates, xp)

    def parameters(self, rows: int, rates: Any, xp: Any = np) -> Parameters:
        # Going through `attempt_rate` makes the ranges and the clock agree to the last bit.
        attempts_per_row = self.attempt_rate(rows, rates, xp) / rows
        return Parameters(xp.uint32(rows), self.draws.limits(rates, attempts_per_row, xp))

    @property
    def limits(self) -> int:
        return self.draws.size

    @property
    def limits_differ_by_row(self) -> bool:
        return not self.draws.by_masks

    def limits_at(self, limits: Array, row: Array) -> list[Array]:
        return self.draws.at_row(limits, row)

    def limits_by_row(self, limits: Array) -> list[Array]:
        return self.draws.by_row(limits)

    # The state.

    @property
    def shape(self) -> tuple[int, ...]:
        words = self.used_words
        if words > 1:
            # XLA makes no vector code for 2 to 7 words, and is then slower than on 8.
            words = _WORDS_PER_VECTOR * math.ceil(words / _WORDS_PER_VECTOR)
        return self.length, len(self.table.planes), words

    @property
    def sites(self) -> int:
        """The number of sites in a lane, which is L."""
        return self.length - self.table.padding

    @property
    def lanes(self) -> int:
        """The number of lanes."""
        return len(self.table.lanes)

    @property
    def lane_names(self) -> tuple[str, ...]:
        return self.table.lanes

    @property
    def free_lanes(self) -> int:
        return self.lanes - 1 if self.table.conserves_particles else self.lanes

    @property
    def used_words(self) -> int:
        """The number of words in a row's plane that hold any ladder."""
        return math.ceil(self.pack / WORD_BITS)

    @property
    def in_use(self) -> np.ndarray:
        """A mask of the bits that hold ladders, for each word. The other bits stay 0."""
        holds_ladder = np.arange(WORD_BITS * self.shape[-1]) < self.pack
        return np.packbits(holds_ladder, bitorder="little").view("<u4")

    def split(self, rows: Array) -> Planes:
        return tuple(rows[..., plane, :] for plane in range(rows.shape[-2]))

    def by_lane(self, state: Array) -> Array:
        return self.table.planes.by_lane(state, axis=-2) if self.table.species else state

    def join(self, planes: Planes) -> Array:
        return stacked(planes, axis=planes[0].ndim - 1)

    @cached_property
    def stagger(self) -> Stagger:
        """The offsets at which the ladders hold their lattices."""
        words = self.shape[-1]
        if not self.staggered:
            return Stagger(self.length, words)
        # With many different factors, a range of the random word depends on the site. A word's ladders have only one
        # range between them, so they must all be at the same site.
        offsets_in_word = min(self.pack, WORD_BITS) if has_few_factors(self.table) else 1
        return Stagger.over(self.length, words, offsets_in_word)

    @property
    def encoding(self) -> LatticeEncoding:
        return LatticeEncoding(self.table.planes, self.sites, self.pack, self.stagger)

    @cached_property
    def counter(self) -> PassageCounter:
        return PassageCounter(self.table, self.pack, self.stagger)

    @property
    def passage_counts(self) -> int:
        return self.counter.size

    @cached_property
    def size(self) -> costs.PackSize:
        conditions = [pattern for move in self.table.transitions for pattern in (move.needs, *move.vetoes)]
        cells_read = sum(len(pattern.values) for pattern in conditions)
        cells_written = self.planes * len(self.writes)
        # Only sites that differ count as staggered here, so that the automatic choices depend on the model alone.
        return super().size._replace(
            lanes=self.planes, cells=cells_read + cells_written, staggered=not self.table.sites_are_alike
        )

"""Count how far a lattice's particles get, from what each attempt changes.

A **passage** is one particle's step over a bond, and counts as -1 if it goes backward. A hop of three sites makes three
passages, and a move that changes N makes none. Each ladder has one or two **counts**:

    count 0     the passages over one bond, the **marked** one
    count 1     the passages over all bonds, which is the displacement of all particles; only where N changes

Where N is fixed, one bond is enough: what passed it and did not stay in the columns beyond has passed the next bonds
too. The marked bond is then the seam, and only attempts at the last few rows need be looked at. Where N changes, that
reasoning fails. Every attempt is then looked at, and the marked bond is the one in the middle of the lattice.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.stagger import WORD_BITS, Stagger
from jaxladder.models.moves import Pattern, any_of
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition

Rows = Sequence[Sequence[Array]]
"""The rows that an attempt reads or writes, each as a vector of words for each plane."""

MARKED_BOND, ALL_BONDS = 0, 1
_ALL_LADDERS = np.uint32(2**32 - 1)


class Increment(NamedTuple):
    """Something that an attempt can do to a ladder's counts: add `amount` to one of them."""

    count_index: int
    amount: int


class _Cause(NamedTuple):
    """One way in which an increment comes about."""

    change: Pattern
    """The cells that the attempt has filled or emptied, as they were before."""
    bond: int | None
    """The marked bond must follow this column of the change. None if it may lie anywhere."""


@dataclass(frozen=True)
class PassageCounter:
    """What finds the passages of one attempt, in a pack of lattices."""

    table: Table
    pack: int
    stagger: Stagger

    @property
    def size(self) -> int:
        """The length of a pack's array of passages, which is by (count, ladder) and flattened."""
        return self.pack * (1 if self.table.conserves_particles else 2)

    @property
    def first_row(self) -> int:
        """The first row at which an attempt can change a count."""
        if not self.table.conserves_particles:
            return 0
        longest_hop = max(len(move.passages) for move in self.table.transitions)
        return self.stagger.rows - max(longest_hop, 1)

    @property
    def increments(self) -> list[Increment]:
        """All that an attempt can do to the counts."""
        return list(self._causes)

    @cached_property
    def _causes(self) -> dict[Increment, list[_Cause]]:
        causes = defaultdict(list)
        # Moves that make the same change make the same passages.
        by_change: dict[Pattern, Transition] = {move.changes: move for move in self.table.transitions}
        for change, move in by_change.items():
            for bond, amount in enumerate(move.passages):
                if amount:
                    causes[Increment(MARKED_BOND, amount)].append(_Cause(change, bond))
            if move.displacement and not self.table.conserves_particles:
                causes[Increment(ALL_BONDS, move.displacement)].append(_Cause(change, None))
        # C has no empty arrays, so a table without hops gets an increment that never comes about.
        return causes or {Increment(MARKED_BOND, 1): []}

    def events(self, window: Rows, words: Sequence[Array], limits: Sequence[Array]) -> list[Array]:
        """Return the masks that follow from the arguments of `Rule.attempt`. Only the counter of events.py has any."""
        return []

    def masks(self, before: Rows, after: Rows, events: Sequence[Array], row: Array) -> list[Array]:
        """Return, for each of the `increments`, a bit mask of the ladders that get it from an attempt at this row."""
        masks = []
        for causes in self._causes.values():
            mask = jnp.zeros_like(before[0][0])
            for change, bond in causes:
                happened = _made_change(change, before, after)
                mask |= happened if bond is None else happened & self._has_marked_bond(row, bond)
            masks.append(mask)
        return [*masks, *events]

    def found(self, before: Rows, after: Rows, events: Sequence[Array], row: Array) -> Array:
        """Return what an attempt at this row adds to a pack's array of passages."""
        counts = [jnp.zeros(self.pack, jnp.int64)] * (self.size // self.pack)
        masks = self.masks(before, after, events, row)
        for (count_index, amount), mask in zip(self.increments, masks, strict=True):
            bits = mask[:, None] >> jnp.arange(WORD_BITS, dtype=jnp.uint32)[None] & 1
            by_ladder = bits.ravel()[: self.pack].astype(jnp.int64)
            counts[count_index] = counts[count_index] + amount * by_ladder
        return jnp.concatenate(counts)

    def _has_marked_bond(self, row: Array, column: int) -> Array:
        """Return a bit mask of the ladders whose marked bond follows the row that lies `column` rows after `row`."""
        rows = self.stagger.rows
        if self.table.conserves_particles:
            # Where the ladders have offsets, the seam is another bond in each. Any bond will do.
            return jnp.where(row == rows - 1 - column, _ALL_LADDERS, np.uint32(0))
        assert self.table.length
        before_middle = self.table.length // 2 - 1
        site = (before_middle - column) % rows
        if not self.stagger.per_word:
            return jnp.where(row == site, _ALL_LADDERS, np.uint32(0))
        masks = self.stagger.table(self.stagger.mask(np.arange(rows) == site))
        return self.stagger.at_row(masks, row)


def _made_change(change: Pattern, before: Rows, after: Rows) -> Array:
    """Return a bit mask of the ladders in which just these cells were filled or emptied, and no others."""
    mismatches = []
    for column, (old_planes, new_planes) in enumerate(zip(before, after, strict=True)):
        for plane, (old, new) in enumerate(zip(old_planes, new_planes, strict=True)):
            if (column, plane) in change.filled:
                mismatches.append(~old | new)
            elif (column, plane) in change.empty:
                mismatches.append(old | ~new)
            else:
                mismatches.append(old ^ new)
    return ~any_of(mismatches)

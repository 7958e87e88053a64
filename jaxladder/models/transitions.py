"""A move as the code needs it: which cells it changes, what must be around them, and at which sites it happens.

A user writes a `Move` without its exclusions, and lists the forbidden patterns apart. `Transition.of` joins the two,
so that whether a move can happen follows from a few cells near its site.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any, NamedTuple, Self

import numpy as np

from jaxladder.models.moves import Cell, Move, Pattern, Reader, any_of, parse_pattern
from jaxladder.models.planes import Planes

Values = dict[Cell, bool]
"""Whether each of some cells is occupied."""


class Geometry(NamedTuple):
    """The lattice on which moves happen."""

    planes: Planes
    length: int | None
    """None for the infinite ring."""
    open: bool
    """Whether it has two ends, beyond which all reads as empty."""

    @property
    def period(self) -> int | None:
        """The number of columns after which the lattice repeats, if it does."""
        return None if self.open else self.length


@dataclass(frozen=True)
class Transition:
    """A move with its exclusions worked in. Its columns count from its **site**, the leftmost one that it changes.

    It presumes a configuration without forbidden patterns, and leaves one.
    """

    rate: int
    """An index into `Table.rates`."""
    changes: Pattern
    """The cells that it fills or empties, as they are before."""
    needs: Pattern
    """What must be there. Cells that exclusion keeps empty anyway are left out."""
    vetoes: tuple[Pattern, ...]
    """What must not be there, since the move would complete a forbidden pattern with it."""
    packed_factors: bytes | None
    """The bytes of `factors`, which unlike an array can be hashed."""
    swept: int | None = None
    """If its factors differ between the points of a sweep, its place among the moves whose factors do."""
    packed_envelope: bytes | None = None
    """If so, the bytes of factors that are 1 at the sites where some point's are positive, and 0 elsewhere."""
    name: str | None = None
    """The name under which its events are counted."""

    @classmethod
    def of(cls, move: Move, rate: int, geometry: Geometry, forbidden: Sequence[Pattern]) -> Self:
        """Work a move out for one lattice. Raise a ValueError if it can never happen there."""
        before = parse_pattern(move.before, geometry.planes, geometry.period)
        after = parse_pattern(move.after, geometry.planes, geometry.period)
        site = min(column for column, _ in before.filled ^ after.filled)
        before = before.shifted(-site)
        after = after.shifted(-site)

        changes = Pattern(before.filled - after.filled, before.empty - after.empty)
        completions = _completions(after, changes, forbidden, geometry.period)
        needs, vetoes = _needs_and_vetoes(before, completions, forbidden)
        factors = _factors(move, geometry, inside=Pattern(needs.filled, changes.empty))
        packed_factors = None if factors is None else factors.tobytes()
        return cls(rate, changes, needs, vetoes, packed_factors, name=move.name)

    @property
    def factors(self) -> np.ndarray | None:
        """The factor on its rate at each site, or None if it acts alike on all sites of a ring."""
        return None if self.packed_factors is None else np.frombuffer(self.packed_factors)

    @property
    def rate_law(self) -> tuple[int, bytes | None, int | None]:
        """What decides its rate. Moves that share this have the same rate at every site, at all points of a sweep."""
        return self.rate, self.packed_factors, self.swept

    @property
    def toggled(self) -> tuple[Cell, ...]:
        """The cells that it fills or empties, in order."""
        return tuple(sorted(self.changes.filled | self.changes.empty))

    @property
    def columns(self) -> list[int]:
        """The columns that it reads or writes, in order."""
        patterns = (self.changes, self.needs, *self.vetoes)
        return sorted({column for pattern in patterns for column in pattern.columns})

    @property
    def _gains(self) -> dict[Cell, int]:
        """The change in each toggled cell's occupancy, which is 1 or -1."""
        return {cell: -1 if was_filled else 1 for cell, was_filled in self.changes.values.items()}

    def gain(self, *planes: int) -> int:
        """Return the change in the number of particles in these planes, or by default in all."""
        return sum(gain for (_, plane), gain in self._gains.items() if plane in planes or not planes)

    def shift(self, *planes: int) -> float:
        """Return the part of the `displacement` that lies in these planes.

        Positions count from the middle of the change, so a hop into another lane gives half to each.
        """
        if self.gain():
            return 0.0
        return self.moment(*planes)

    def moment(self, *planes: int) -> float:
        """Return the change in the summed positions of these planes' particles, counted from the change's middle."""
        middle = np.mean([column for column, _ in self.toggled])
        terms = [(column - middle) * gain for (column, plane), gain in self._gains.items() if plane in planes]
        return round(float(sum(terms)), 12)

    @property
    def passages(self) -> list[int]:
        """The net number of particles that it takes from column k to column k + 1, for k = 0, 1, ...

        It is what the columns up to k lose. A move that changes the number of particles has no passages.
        """
        if self.gain():
            return []
        losses = [0] * (self.changes.columns[-1] + 1)
        for (column, _), gain in self._gains.items():
            losses[column] -= gain
        return list(accumulate(losses[:-1]))

    @property
    def displacement(self) -> int:
        """The change in the sum of the particles' positions. It is 0 for a move that changes their number."""
        return sum(self.passages)

    def allowed(self, read: Reader) -> Any:
        """Return whether it can happen among the cells that `read` gives. Its factor at the site is not looked at."""
        matches = self.needs.matches(read)
        if not self.vetoes:
            return matches
        return matches & ~any_of(veto.matches(read) for veto in self.vetoes)


def holds_any(values: Values, patterns: Sequence[Pattern]) -> bool:
    """Return whether these cells hold one of the patterns in full, at any shift along the lattice."""
    return any(placed.values.items() <= values.items() for placed in _placements(patterns, list(values)))


def _placements(patterns: Sequence[Pattern], cells: Sequence[Cell]) -> Iterator[Pattern]:
    """Yield each pattern at each shift at which it covers one of the cells."""
    for pattern in patterns:
        shifts = set()
        for (column, plane), (pattern_column, pattern_plane) in product(cells, pattern.values):
            if plane == pattern_plane:
                shifts.add(column - pattern_column)
        for shift in sorted(shifts):
            yield pattern.shifted(shift)


def _completions(
    after: Pattern, changes: Pattern, forbidden: Sequence[Pattern], period: int | None
) -> list[Values]:
    """Return each way in which cells outside a move could complete a forbidden pattern with its result.

    The configuration was allowed before the move, so only a pattern that covers a changed cell can be there after it.
    """

    def on_ring(cell: Cell) -> Cell:
        # On a short ring, a forbidden pattern can reach round to the move's other end.
        column, plane = cell
        return (column % period, plane) if period else cell

    result = {on_ring(cell): value for cell, value in after.values.items()}
    completions = []
    for placed in _placements(forbidden, list(changes.values)):
        if any(result.get(on_ring(cell), value) != value for cell, value in placed.values.items()):
            continue
        outside = {}
        for cell, value in placed.values.items():
            if on_ring(cell) not in result:
                is_a_lap_away = period is not None and abs(cell[0]) >= period
                outside[on_ring(cell) if is_a_lap_away else cell] = value
        completions.append(outside)
    return completions


def _needs_and_vetoes(
    before: Pattern, completions: Sequence[Values], forbidden: Sequence[Pattern]
) -> tuple[Pattern, tuple[Pattern, ...]]:
    """Return the shortest conditions under which `before` is there, and none of the completions is."""
    if {} in completions:
        raise ValueError("it can never happen, since its result holds a forbidden pattern")

    # A completion of one cell just says that this cell must be the other way.
    needs = before.values
    for completion in completions:
        if len(completion) == 1:
            ((cell, value),) = completion.items()
            if needs.setdefault(cell, not value) == value:
                raise ValueError("it can never happen, since its result is forbidden whatever lies beside it")
    if holds_any(needs, forbidden):
        raise ValueError("it can never happen, since it needs a forbidden pattern")

    vetoes = []
    for completion in completions:
        agrees_with_needs = all(needs.get(cell, value) == value for cell, value in completion.items())
        if agrees_with_needs:
            vetoes.append(Pattern.of(completion))

    # A cell that the needed particles exclude is empty anyway. So the hop of a long rod reads only two cells.
    particles = {cell: True for cell, value in needs.items() if value}
    if particles:
        needs = {
            cell: value for cell, value in needs.items() if not holds_any(particles | {cell: True}, forbidden)
        }
    return Pattern.of(needs), tuple(dict.fromkeys(vetoes))


def _factors(move: Move, geometry: Geometry, inside: Pattern) -> np.ndarray | None:
    """Return the factor on a move's rate at each site, or None if all sites are alike.

    Between open ends, a move happens only where the cells of `inside` lie on the lattice.
    """
    if move.at is None and move.by_site is None and not geometry.open:
        return None
    length = geometry.length
    if length is None:
        raise ValueError("`at` and `by_site` need a finite lattice; give a length")
    sites = np.arange(length)

    factors = np.ones(length) if move.by_site is None else np.array(move.by_site)
    if len(factors) != length:
        raise ValueError(f"by_site has {len(factors)} factors; give one for each of the {length} sites")
    if move.at is not None:
        if not all(-length <= site < length for site in move.at):
            raise ValueError(f"use sites from {-length} to {length - 1}")
        factors *= np.isin(sites, np.mod(move.at, length))
    if geometry.open:
        factors *= (sites + inside.columns[0] >= 0) & (sites + inside.columns[-1] < length)

    if not factors.any():
        or_beyond = ", or it reaches past an open end" if geometry.open else ""
        raise ValueError(f"it can never happen: at all its sites, its factor is 0{or_beyond}")
    return factors

"""A table of moves, worked out for one lattice: what each move needs, exclusion included, and where it can happen.

The engine, the observables and the theory all read their dynamics from here.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from jaxladder.models.moves import Cell, Move, Pattern, Reader, any_of, parsed


@dataclass(frozen=True)
class Transition:
    """A move, with its cells counted from its site. It presumes an allowed configuration, and keeps it so."""

    rate: int
    """An index into `Table.rates`."""
    changes: Pattern
    """The cells that it turns over, as they are before."""
    needs: Pattern
    """What must be there, less the empty cells that exclusion ensures."""
    vetoes: tuple[Pattern, ...]
    """What must not be there."""
    packed_factors: bytes | None

    @property
    def factors(self) -> np.ndarray | None:
        """On its rate, by site. None if it acts alike on all sites of a ring."""
        return None if self.packed_factors is None else np.frombuffer(self.packed_factors)

    @property
    def toggled(self) -> tuple[Cell, ...]:
        return tuple(sorted(self.changes.filled | self.changes.empty))

    @property
    def columns(self) -> list[int]:
        """All that it reads or writes."""
        return sorted({x for pattern in (self.changes, self.needs, *self.vetoes) for x in pattern.columns})

    def gain(self, lane: int | None = None) -> int:
        """The change in the number of particles."""
        return sum(1 - 2 * was for (_, own), was in self.changes.values.items() if lane in (None, own))

    def shift(self, lane: int) -> float:
        """That lane's part of the shift of the particles' summed positions. 0 if the move changes their number.

        Positions count from the middle of the change, so a hop into another lane gives half to each.
        """
        middle = np.mean([x for x, _ in self.toggled])
        terms = [(x - middle) * (1 - 2 * was) for (x, own), was in self.changes.values.items() if own == lane]
        return 0.0 if self.gain() else round(float(sum(terms)), 12)

    @property
    def displacement(self) -> float:
        """The shift of the particles' summed positions."""
        return sum(map(self.shift, {lane for _, lane in self.toggled}))

    def allowed(self, read: Reader) -> Any:
        """Whether it can happen, but for its factor at that site."""
        found = self.needs.matches(read)
        return found & ~any_of(veto.matches(read) for veto in self.vetoes) if self.vetoes else found


@dataclass(frozen=True)
class Table:
    lanes: tuple[str, ...]
    length: int | None
    """None for the infinite ring."""
    open: bool
    forbidden: tuple[Pattern, ...]
    """Each begins in column 0."""
    transitions: tuple[Transition, ...]
    rates: tuple[str | float, ...]
    """The moves' rates, as names or numbers, in order of first use."""
    written: tuple[Sequence[str], Sequence[Move]] = field(compare=False, repr=False)
    """`forbid` and `moves`."""

    @classmethod
    def of(
        cls,
        lanes: Sequence[str],
        forbid: Sequence[str],
        moves: Sequence[Move],
        length: int | None,
        open: bool,
    ) -> Self:
        ring, forbidden, transitions = None if open else length, [], []
        rates, known = tuple(dict.fromkeys(move.rate for move in moves)), dict[bytes, bytes]()
        for text in forbid:
            try:
                forbidden.append(_exclusion(parsed(text, lanes, ring), open))
            except ValueError as error:
                raise ValueError(f"forbid {text!r}: {error}") from None
        for number, move in enumerate(moves):
            try:
                before, after = (parsed(each, lanes, ring) for each in (move.before, move.after))
                changes, needs, vetoes = _conditions(before, after, forbidden, ring)
                factors = _factors(move, length, Pattern(needs.filled, changes.empty) if open else None)
            except ValueError as error:
                raise ValueError(f"moves[{number}], {move!r}: {error}") from None
            packed = None if factors is None else known.setdefault(factors.tobytes(), factors.tobytes())
            transitions.append(Transition(rates.index(move.rate), changes, needs, vetoes, packed))
        return cls(tuple(lanes), length, open, tuple(forbidden), tuple(transitions), rates, (forbid, moves))

    def __hash__(self) -> int:
        return hash((self.lanes, self.length, self.rates, len(self.transitions)))

    @cached_property
    def infinite(self) -> "Table":
        """A uniform table's, on the infinite ring."""
        return Table.of(self.lanes, *self.written, None, open=False)

    @cached_property
    def by_site(self) -> "Table":
        """The same moves, each with a factor for every site. So it does not count as `uniform`."""
        ones = np.ones(self.length or 0).tobytes()
        moves = tuple(replace(each, packed_factors=each.packed_factors or ones) for each in self.transitions)
        return replace(self, transitions=moves)

    @cached_property
    def numbered(self) -> "Table":
        """The same moves, with each rate's number in place of its name or value. Compiled code needs no more."""
        return replace(self, rates=tuple(range(len(self.rates))))

    @cached_property
    def uniform(self) -> bool:
        """Whether it is a ring on which all sites are alike."""
        return all(each.packed_factors is None for each in self.transitions)

    @cached_property
    def conserves(self) -> bool:
        return not any(each.gain() for each in self.transitions)

    @property
    def bonds(self) -> int:
        assert self.length
        return self.length - self.open

    @cached_property
    def columns(self) -> list[int]:
        """All that a move may read or write, counted from its site."""
        return sorted({x for each in self.transitions for x in each.columns})

    @cached_property
    def padding(self) -> int:
        """The most columns beyond an open end that a move reads."""
        beyond = [0]
        for each in self.transitions:
            if self.open and each.factors is not None:
                first, last = np.flatnonzero(each.factors)[[0, -1]]
                beyond += [-first - each.columns[0], last + each.columns[-1] + 1 - len(each.factors)]
        return int(max(beyond))

    @cached_property
    def shares(self) -> tuple[tuple[Transition, ...], ...]:
        """The transitions in groups, of which at most one member can happen at a site. One draw serves a group."""
        groups: list[list[Transition]] = []
        for new in self.transitions:
            fitting = [group for group in groups if all(self._exclusive(new, old) for old in group)]
            # A group that has its rate already needs no more attempts for it.
            alike = [group for group in fitting if any(old.rate == new.rate for old in group)]
            if (group := next(iter(alike or fitting), None)) is None:
                groups.append(group := [])
            group.append(new)
        return tuple(map(tuple, groups))

    @cached_property
    def factor_ranges(self) -> np.ndarray:
        """By rate: the least and the greatest positive factor that it gets."""
        found = np.tile([[np.inf], [0.0]], len(self.rates))
        for each in self.transitions:
            used = np.ones(1) if each.factors is None else each.factors[each.factors > 0]
            found[:, each.rate] = min(found[0, each.rate], used.min()), max(found[1, each.rate], used.max())
        return found

    def excludes(self, *cells: Cell) -> bool:
        """Whether these cells are never all occupied."""
        return _holds_any(dict.fromkeys(cells, True), self.forbidden)

    def acting(self, rates: Sequence[float]) -> tuple[Transition, ...]:
        return tuple(each for each in self.transitions if rates[each.rate] > 0)

    def reader(self, occupancy: np.ndarray) -> Reader:
        """For booleans by (..., lane, site): a cell as seen from each site."""
        margin = 2 * max(abs(x) for x in [*self.columns, *(each.columns[-1] for each in self.forbidden)])
        spare = [(0, 0)] * (occupancy.ndim - 1) + [(margin, margin)]
        wide = np.pad(occupancy, spare) if self.open else np.pad(occupancy, spare, mode="wrap")
        return lambda x, lane: wide[..., lane, margin + x : margin + x + occupancy.shape[-1]]

    def can_move(self, occupancy: np.ndarray, transitions: Sequence[Transition]) -> np.ndarray:
        """For booleans by (..., lane, site): whether any of the transitions can happen."""
        read, found = self.reader(occupancy), np.zeros(occupancy.shape[:-2], bool)
        for each in transitions:
            allowed = each.allowed(read)
            found |= (allowed if each.factors is None else allowed & (each.factors > 0)).any(axis=-1)
            if found.all():
                break
        return found

    def violations(self, occupancy: np.ndarray) -> np.ndarray:
        """For booleans by (..., lane, site): the sites at which a forbidden pattern has its first particle."""
        read, none = self.reader(occupancy), np.zeros_like(occupancy[..., 0, :])
        anchored = (each.shifted(-min(each.filled, default=(0, 0))[0]) for each in self.forbidden)
        return any_of([none, *(each.matches(read) for each in anchored)])

    def _exclusive(self, one: Transition, other: Transition) -> bool:
        ours, theirs = (each.needs.values | each.changes.values for each in (one, other))
        if any(theirs.get(cell, value) != value for cell, value in ours.items()):
            return True
        both = ours | theirs
        if _holds_any(both, self.forbidden):
            return True
        if any(veto.values.items() <= both.items() for veto in (*one.vetoes, *other.vetoes)):
            return True
        sites = one.factors, other.factors
        return sites[0] is not None and sites[1] is not None and not (sites[0] * sites[1]).any()


def _exclusion(pattern: Pattern, open: bool) -> Pattern:
    if not (pattern.filled or (pattern.empty and not open)):
        raise ValueError("it needs a 1" + ", since all is empty beyond the open ends" * open)
    return pattern.shifted(-pattern.columns[0])


def _placements(patterns: Sequence[Pattern], cells: Sequence[Cell]) -> Iterator[Pattern]:
    """Each pattern, wherever it covers one of the cells."""
    for pattern in patterns:
        pairs = product(cells, pattern.values)
        for shift in sorted({x - own for (x, lane), (own, its_lane) in pairs if lane == its_lane}):
            yield pattern.shifted(shift)


def _holds_any(values: dict[Cell, bool], patterns: Sequence[Pattern]) -> bool:
    return any(each.values.items() <= values.items() for each in _placements(patterns, list(values)))


def _conditions(
    before: Pattern, after: Pattern, forbidden: Sequence[Pattern], ring: int | None
) -> tuple[Pattern, Pattern, tuple[Pattern, ...]]:
    """A move's changes, needs and vetoes. Only a pattern over a changed cell can be newly there."""
    site = min(before.filled ^ after.filled)[0]
    before, after = before.shifted(-site), after.shifted(-site)
    changes, needs = Pattern(before.filled - after.filled, before.empty - after.empty), before.values

    def folded(cell: Cell) -> Cell:
        """On a short ring, a pattern's margin can meet its other end."""
        x, lane = cell
        return (x % ring if ring else x), lane

    results, vetoes = {folded(cell): value for cell, value in after.values.items()}, []
    for placed in _placements(forbidden, list(changes.values)):
        if all(results.get(folded(cell), value) == value for cell, value in placed.values.items()):
            unknown = {cell: value for cell, value in placed.values.items() if folded(cell) not in results}
            vetoes.append({folded(c) if ring and abs(c[0]) >= ring else c: v for c, v in unknown.items()})
    if {} in vetoes:
        raise ValueError("it can never happen, since its result holds a forbidden pattern")
    for cell, value in (next(iter(veto.items())) for veto in vetoes if len(veto) == 1):
        if needs.setdefault(cell, not value) == value:
            raise ValueError("it can never happen, since its result is forbidden whatever lies beside it")
    if _holds_any(needs, forbidden):
        raise ValueError("it can never happen, since it needs a forbidden pattern")

    filled = {cell: True for cell, value in needs.items() if value}
    ensured = {cell for cell in needs if filled and _holds_any(filled | {cell: True}, forbidden)}
    possible = [veto for veto in vetoes if all(needs.get(cell, v) == v for cell, v in veto.items())]
    return (
        changes,
        Pattern.of({cell: value for cell, value in needs.items() if cell not in ensured}),
        tuple(dict.fromkeys(map(Pattern.of, possible))),
    )


def _factors(move: Move, length: int | None, inside: Pattern | None) -> np.ndarray | None:
    """With open ends, `inside` has the cells that must lie on the lattice."""
    if move.at is None and move.by_site is None and inside is None:
        return None
    if length is None:
        raise ValueError("`at` and `by_site` need a finite lattice; give a length")
    factors = np.ones(length) if move.by_site is None else np.array(move.by_site)
    if len(factors) != length:
        raise ValueError(f"by_site has {len(factors)} factors; give one for each of the {length} sites")
    if move.at is not None:
        if not all(-length <= site < length for site in move.at):
            raise ValueError(f"use sites from {-length} to {length - 1}")
        factors *= np.isin(np.arange(length), np.mod(move.at, length))
    if inside:
        sites = np.arange(length)
        factors *= (sites + inside.columns[0] >= 0) & (sites + inside.columns[-1] < length)
    if not factors.any():
        beyond = ", or it reaches past an open end" * bool(inside)
        raise ValueError(f"it can never happen: at all its sites, its factor is 0{beyond}")
    return factors

"""A table of moves, worked out for one lattice, and the properties that follow from it.

The engine, the observables and the theory all read their dynamics from here. They ask a table for the property that
they need, such as `conserves_particles`, and never for the model that it came from.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product
from typing import Self

import numpy as np

from jaxladder.models import exclusions
from jaxladder.models.automaton import Automaton, automaton
from jaxladder.models.moves import Cell, Move, Pattern, Reader
from jaxladder.models.planes import Planes
from jaxladder.models.species import conserved_families
from jaxladder.models.transitions import Geometry, Transition, holds_any


@dataclass(frozen=True)
class Table:
    """The lanes, exclusions and moves of a lattice gas. It names its rates, and a point gives their values."""

    planes: Planes
    """The lanes and the species."""
    length: int | None
    """None for the infinite ring."""
    open: bool
    """Whether the lattice has two ends, beyond which all reads as empty."""
    forbidden: tuple[Pattern, ...]
    """The patterns that never occur. Each begins in column 0. Some keep the species off each other's sites."""
    transitions: tuple[Transition, ...]
    """One for each move."""
    rates: tuple[str | float, ...]
    """The moves' rates, as numbers, names or expressions, in order of first use."""
    written: tuple[Sequence[str], Sequence[Move]] = field(compare=False, repr=False)
    """The arguments `forbid` and `moves`, as they were given."""

    @classmethod
    def of(
        cls,
        lanes: Sequence[str],
        forbid: Sequence[str],
        moves: Sequence[Move],
        length: int | None,
        open: bool,
        species: str = "",
    ) -> Self:
        """Work out the table for one lattice. An error names the pattern or the move that is at fault."""
        planes = Planes(tuple(lanes), species)
        geometry = Geometry(planes, length, open)
        forbidden = exclusions.forbidden_patterns(forbid, geometry)
        rates = tuple(dict.fromkeys(move.rate for move in moves))

        transitions = []
        copies: dict[bytes | None, bytes | None] = {}
        for number, move in enumerate(moves):
            try:
                transition = Transition.of(move, rates.index(move.rate), geometry, forbidden)
            except ValueError as error:
                raise ValueError(f"moves[{number}], {move!r}: {error}") from None
            # Equal factors share one copy, which on a long lattice is megabytes.
            factors = copies.setdefault(transition.packed_factors, transition.packed_factors)
            transitions.append(replace(transition, packed_factors=factors))
        return cls(planes, length, open, forbidden, tuple(transitions), rates, (forbid, moves))

    def __hash__(self) -> int:
        return hash(
            (self.planes, self.length, self.rates, *(move.packed_factors for move in self.transitions))
        )

    # Lanes and species.

    @property
    def lanes(self) -> tuple[str, ...]:
        """The names of the lanes."""
        return self.planes.lanes

    @property
    def species(self) -> str:
        """The letters of the species. A gas with one species has none."""
        return self.planes.species

    @cached_property
    def families(self) -> tuple[str, ...]:
        """The symbols of each conserved family (species.py). With one species that is "1", or none if N changes."""
        _, moves = self.written
        return conserved_families(self.planes.symbols, moves)

    @property
    def automaton(self) -> Automaton:
        """The graph whose walks are the allowed configurations. It raises `TooIntricate` if that is too large."""
        return automaton(len(self.planes), self.forbidden, self.open)

    @cached_property
    def numbers_in_column(self) -> np.ndarray:
        """The particles of each conserved family, by (value of a column, family). automaton.py defines the value."""
        values = np.arange(2 ** len(self.planes))
        masks = [sum(1 << plane for plane in self.planes.of_species(family)) for family in self.families]
        return np.bitwise_count(values[:, None] & np.array(masks, int)).astype(int)

    def shifts(self, move: Transition) -> list[float]:
        """Return what a move adds to each current: that of each lane, and then that of each species.

        It adds to a lane's only if it keeps N, and to that of a species only if it keeps the number of that.
        """
        shifts = [move.shift(*self.planes.of_lane(lane)) for lane in range(len(self.lanes))]
        for planes in map(self.planes.of_species, self.species):
            shifts.append(0.0 if move.gain(*planes) else move.moment(*planes))
        return shifts

    # Related tables.

    def with_moves(self, moves: Sequence[Move], length: int | None) -> "Table":
        """Return the table of these moves on this length, with the same lanes, species, exclusions and ends."""
        forbid, _ = self.written
        return Table.of(self.lanes, forbid, moves, length, self.open and length is not None, self.species)

    @cached_property
    def without_species(self) -> "Table":
        """This lattice and its exclusions for one species, without moves. It serves to draw the particles' places."""
        forbidden = exclusions.without_species(self.forbidden, self.planes)
        return Table(
            Planes(self.lanes), self.length, self.open, forbidden, transitions=(), rates=(), written=((), ())
        )

    @cached_property
    def infinite(self) -> "Table":
        """This table on the infinite ring. All sites must be alike."""
        _, moves = self.written
        return self.with_moves(moves, length=None)

    @cached_property
    def by_site(self) -> "Table":
        """This table with a factor for each move at every site, so that no method takes its sites to be alike."""
        ones = np.ones(self.length or 0).tobytes()
        moves = tuple(replace(move, packed_factors=move.packed_factors or ones) for move in self.transitions)
        return replace(self, transitions=moves)

    def with_swept(self, move_numbers: Sequence[int], envelope: "Table") -> "Table":
        """Return this table with a mark on the moves whose factors differ between the points of a sweep.

        In `envelope`, those moves have the factor 1 wherever some point gives them a positive one.
        """
        moves = list(self.transitions)
        for place, number in enumerate(move_numbers):
            moves[number] = replace(
                moves[number], swept=place, packed_envelope=envelope.transitions[number].packed_factors
            )
        return replace(self, transitions=tuple(moves))

    @cached_property
    def swept_moves(self) -> tuple[Transition, ...]:
        """The moves whose factors differ between the points of a sweep."""
        return tuple(move for move in self.transitions if move.swept is not None)

    @cached_property
    def outline(self) -> "Table":
        """This table with 1 for each swept factor that is not 0. Samples that share it allow the same moves."""
        if not self.swept_moves:
            return self
        moves = []
        for move in self.transitions:
            if move.swept is not None:
                assert move.factors is not None
                move = replace(move, packed_factors=np.sign(move.factors).tobytes())
            moves.append(move)
        return replace(self, transitions=tuple(moves))

    @cached_property
    def envelope(self) -> "Table":
        """This table with 1 for each swept factor that is not 0 in some sample. One program runs all its samples."""
        if not self.swept_moves:
            return self
        moves = [
            replace(move, packed_factors=move.packed_envelope or move.packed_factors)
            for move in self.transitions
        ]
        return replace(self, transitions=tuple(moves))

    @cached_property
    def numbered(self) -> "Table":
        """This table with each rate's index in place of its name or value. Compiled code needs no more."""
        return replace(self, rates=tuple(range(len(self.rates))))

    # Properties. They hold for all values of the rates, so a move counts even where its rate is 0.

    @cached_property
    def sites_are_alike(self) -> bool:
        """Whether it is a ring on which each move has the same rate at all sites."""
        return all(move.factors is None for move in self.transitions)

    @cached_property
    def conserves_particles(self) -> bool:
        """Whether no move changes N."""
        return not any(move.gain() for move in self.transitions)

    @cached_property
    def is_single_file(self) -> bool:
        """Whether a column holds at most one particle. Each particle then has a next one ahead."""
        pairs_of_lanes = combinations(range(len(self.lanes)), 2)
        return all(self.excludes_any_species((0, lane), (0, other)) for lane, other in pairs_of_lanes)

    @cached_property
    def forbids_all_species_alike(self) -> bool:
        """Whether each forbidden pattern stays forbidden if its particles are of other species."""
        return exclusions.treat_species_alike(self.forbidden, self.planes)

    @cached_property
    def keeps_order(self) -> bool:
        """Whether N is fixed and no particle passes another, so that its place in the file tells which one it is."""
        if not (self.conserves_particles and self.is_single_file):
            return False
        return not any(map(self.may_overtake, self.transitions))

    def may_overtake(self, move: Transition) -> bool:
        """Return whether a move of a single file can take one particle past another.

        A move says only which sites are occupied afterwards. If it spells out all that it spans, as "110" to "011"
        does, it is read as a push that keeps the order. If it leaves a site open, as "1.0" to "0.1" does, it is a jump
        over whatever is there. And if each plane keeps its particles, those must not change places along the file.
        """
        planes = range(len(self.planes))
        before = move.needs.filled | move.changes.filled
        after = (before - move.changes.filled) | move.changes.empty

        occupied_columns = {column for column, _ in before | after}
        for column in range(move.changes.columns[-1]):
            cells = [(column, plane) for plane in planes]
            is_empty = all(cell in move.needs.empty or self.excludes(cell, *before) for cell in cells)
            if column not in occupied_columns and not is_empty:
                return True

        if any(move.gain(plane) for plane in planes):
            return False
        return [plane for _, plane in sorted(before)] != [plane for _, plane in sorted(after)]

    @cached_property
    def is_ladder_like(self) -> bool:
        """Whether it is a ring of alike sites whose moves are lane changes and hops of one site, and both occur."""
        if self.species or not (self.sites_are_alike and self.conserves_particles):
            return False
        kinds = set()
        for move in self.transitions:
            if len(move.toggled) != 2:
                return False
            (_, lane), (distance, other_lane) = move.toggled
            kinds.add((distance, lane == other_lane))
        hop, lane_change = (1, True), (0, False)
        return kinds == {hop, lane_change}

    def excludes(self, *cells: Cell) -> bool:
        """Return whether these cells are never all occupied."""
        return holds_any(dict.fromkeys(cells, True), self.forbidden)

    def excludes_any_species(self, *places: tuple[int, int]) -> bool:
        """Return whether these places, each as (column, lane), are never all occupied, by whichever species."""
        choices = [[(column, plane) for plane in self.planes.of_lane(lane)] for column, lane in places]
        return all(self.excludes(*cells) for cells in product(*choices))

    # Sizes.

    @property
    def bonds(self) -> int:
        """The number of pairs of neighbouring sites in a lane."""
        assert self.length
        return self.length - 1 if self.open else self.length

    @cached_property
    def columns(self) -> list[int]:
        """The columns that any move reads or writes, counted from its site."""
        return sorted({column for move in self.transitions for column in move.columns})

    @cached_property
    def exclusion_range(self) -> int:
        """The greatest distance between two columns of a forbidden pattern."""
        return max((pattern.columns[-1] for pattern in self.forbidden), default=0)

    @cached_property
    def padding(self) -> int:
        """The most columns beyond an open end that a move reads."""
        if not self.open:
            return 0
        padding = 0
        for move in self.envelope.transitions:
            assert move.factors is not None
            first_site, last_site = np.flatnonzero(move.factors)[[0, -1]]
            before_first = -(first_site + move.columns[0])
            after_last = last_site + move.columns[-1] - (len(move.factors) - 1)
            padding = max(padding, before_first, after_last)
        return int(padding)

    @cached_property
    def factor_ranges(self) -> np.ndarray:
        """The least and the greatest positive factor that any site puts on each rate, as two rows."""
        least = np.full(len(self.rates), np.inf)
        greatest = np.zeros(len(self.rates))
        for move in self.transitions:
            factors = np.ones(1) if move.factors is None else move.factors[move.factors > 0]
            least[move.rate] = min(least[move.rate], factors.min())
            greatest[move.rate] = max(greatest[move.rate], factors.max())
        return np.stack([least, greatest])

    # Named moves.

    @cached_property
    def move_names(self) -> tuple[str, ...]:
        """The names of the moves, in order of first use."""
        return tuple(dict.fromkeys(move.name for move in self.transitions if move.name))

    def named(self, name: str) -> tuple[Transition, ...]:
        """Return the transitions that have this name."""
        return tuple(move for move in self.transitions if move.name == name)

    # Which moves can happen.

    def acting(self, rates: Sequence[float]) -> tuple[Transition, ...]:
        """Return the transitions whose rate is positive."""
        return tuple(move for move in self.transitions if rates[move.rate] > 0)

    def never_both(self, move: Transition, other: Transition) -> bool:
        """Return whether two transitions are sure never to be possible at one site at once."""
        cells = move.needs.values | move.changes.values
        other_cells = other.needs.values | other.changes.values
        if any(other_cells.get(cell, value) != value for cell, value in cells.items()):
            return True
        together = cells | other_cells
        if holds_any(together, self.forbidden):
            return True
        if any(veto.values.items() <= together.items() for veto in (*move.vetoes, *other.vetoes)):
            return True
        if move.factors is None or other.factors is None:
            return False
        return not (move.factors * other.factors).any()

    def reader(self, occupancy: np.ndarray) -> Reader:
        """Return a function that gives a cell as seen from each site, for booleans by (..., plane, site)."""
        length = occupancy.shape[-1]
        margin = 2 * max(self.exclusion_range, *map(abs, self.columns))
        margins = [(0, 0)] * (occupancy.ndim - 1) + [(margin, margin)]
        padded = np.pad(occupancy, margins) if self.open else np.pad(occupancy, margins, mode="wrap")

        def read(column: int, plane: int) -> np.ndarray:
            return padded[..., plane, margin + column : margin + column + length]

        return read

    def can_move(self, occupancy: np.ndarray, transitions: Sequence[Transition]) -> np.ndarray:
        """Return whether any of the transitions can happen, for booleans by (..., plane, site)."""
        read = self.reader(occupancy)
        can_move = np.zeros(occupancy.shape[:-2], bool)
        for move in transitions:
            by_site = move.allowed(read)
            if move.factors is not None:
                by_site = by_site & (move.factors > 0)
            can_move |= by_site.any(axis=-1)
            if can_move.all():
                break
        return can_move

    def violations(self, occupancy: np.ndarray) -> np.ndarray:
        """Return the sites at which a forbidden pattern has its first particle, for booleans by (..., plane, site)."""
        read = self.reader(occupancy)
        by_site = np.zeros_like(occupancy[..., 0, :])
        for pattern in self.forbidden:
            first_particle = min((column for column, _ in pattern.filled), default=0)
            by_site = by_site | pattern.shifted(-first_particle).matches(read)
        return by_site

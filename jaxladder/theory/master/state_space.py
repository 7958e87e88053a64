"""A finite lattice's configurations, and the transitions between them.

A configuration is an integer with a bit for each lane of each column. Past 64 bits, it is one of Python's. On a ring
whose sites are all alike, the rotations of a configuration form one **class**. Elsewhere each is a class of its own.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxladder.models.automaton import automaton, census
from jaxladder.models.moves import Cell, Pattern
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.support import machine

MACHINE_WORD = 64
BYTES_PER_TRANSITION = 25
_CHUNK = 2**15


class StateSpace:
    """`codes` holds the least member of each class, in order, and `rotations` how many it stands for.

    With `keeps_offsets`, each transition also knows by how many columns it ends ahead of its class's code.
    """

    def __init__(self, table: Table, particles: int | None, keeps_offsets: bool = False) -> None:
        assert table.length
        self.table, self.moves, self.length, self.lanes = (
            table,
            table.transitions,
            table.length,
            len(table.lanes),
        )
        self._every_column = self._mask(np.ones(self.length))
        self._sites = {
            move: self._every_column if move.factors is None else self._mask(move.factors)
            for move in self.moves
        }
        self.codes, self.rotations = _classes(table, particles)
        for pattern in () if table.open else table.forbidden:  # Those across the seam are left.
            kept = pattern.matches(lambda *cell: self.plane(self.codes, cell)) & self._every_column == 0
            self.codes, self.rotations = self.codes[kept], self.rotations[kept]
        self.move_counts = np.array(
            [count_bits(self._movable(self.codes, move)) for move in self.moves], np.int16
        )
        self._row_starts = np.append(0, np.cumsum(self.move_counts.sum(axis=0)))
        count = int(self._row_starts[-1])
        machine.require_memory(
            BYTES_PER_TRANSITION * count, f"{count:.2g} transitions", "use a shorter lattice"
        )
        self._targets: np.ndarray = np.empty(count, np.int32 if count < 2**31 else np.int64)
        self._move_indices = np.empty(count, np.uint8)
        self._offsets = np.empty(count, np.uint16) if keeps_offsets and table.sites_are_alike else None
        self._factors = None if table.sites_are_alike else np.ones(count)
        with ThreadPoolExecutor(machine.cores()) as pool:
            list(pool.map(self._find_targets, self.chunks()))
        self._row_starts = self._row_starts.astype(self._targets.dtype)

    def chunks(self) -> list[slice]:
        """Parts that stay in the cache through many passes."""
        return [slice(first, first + _CHUNK) for first in range(0, self.codes.size, _CHUNK)]

    def transitions(self, rates: np.ndarray) -> sparse.csr_array:
        """Rates from class (row) to class (column)."""
        return self.weighted(rates[[move.rate for move in self.moves]])

    def weighted(self, by_move: np.ndarray, by_offset: np.ndarray | None = None) -> sparse.csr_array:
        """Sums over the transitions from class (row) to class (column), of the product of their weights."""
        weights = by_move[self._move_indices]
        if self._factors is not None:
            weights = weights * self._factors
        elif by_offset is not None:
            weights = weights * by_offset[self._offsets]
        data = weights, self._targets.copy(), self._row_starts.copy()
        matrix = sparse.csr_array(data, (self.codes.size,) * 2)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def rotated_copies(self, by_move: np.ndarray, component: np.ndarray) -> int:
        """Return how many separate sets of configurations the classes of one component stand for.

        The sets are rotations of each other, as when a particle that hops by two sites keeps to its sublattice. Their
        number is the greatest common divisor of L and of the shifts that closed paths can give a configuration.
        `by_move` has the moves' rates, and `component` the indices of the classes. It needs `keeps_offsets`.
        """
        copies = int(np.gcd.reduce(self.rotations[component]))
        if copies == 1:
            return 1
        assert self._offsets is not None
        is_inside = np.zeros(self.codes.size, bool)
        is_inside[component] = True
        sources = np.repeat(np.arange(self.codes.size), np.diff(self._row_starts))
        acts = (by_move > 0)[self._move_indices] & is_inside[sources] & is_inside[self._targets]
        sources, targets, offsets = sources[acts], self._targets[acts], self._offsets[acts]

        # A tree of moves gives each class one shift, relative to the root.
        graph = sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), (self.codes.size,) * 2)
        root = component[0]
        _, ancestors = csgraph.breadth_first_order(graph, root)
        in_tree = ancestors[targets] == sources
        shifts = np.zeros(self.codes.size, np.int32)
        shifts[targets[in_tree]] = offsets[in_tree]
        ancestors[ancestors < 0] = root
        while (ancestors != root).any():
            shifts = (shifts + shifts[ancestors]) % self.length
            ancestors = ancestors[ancestors]
        # Each other move closes a path.
        return math.gcd(copies, int(np.gcd.reduce(shifts[sources] + offsets - shifts[targets])))

    def frequencies(self, p: np.ndarray) -> np.ndarray:
        """By move: how often it happens anywhere, at a rate of 1."""
        if self._factors is None:
            return np.array([counts @ p for counts in self.move_counts])
        weights = self._factors * np.repeat(p, np.diff(self._row_starts))
        return np.array([weights[self._move_indices == number].sum() for number in range(len(self.moves))])

    def plane(self, codes: np.ndarray, cell: Cell) -> np.ndarray:
        """The first bit of column x is set where the cell at this offset from x is occupied."""
        offset, lane = cell
        return self._shifted(codes, offset) >> lane & self._every_column

    def occupancy(self, codes: np.ndarray) -> np.ndarray:
        """0 or 1, by (class, lane, column)."""
        bits = [(codes >> bit & 1).astype(np.int8) for bit in range(self.lanes * self.length)]
        return np.array(bits).reshape(self.length, self.lanes, -1).T

    def places(self, occupancy: np.ndarray) -> np.ndarray:
        """Of the classes of configurations by (ladder, lane, column)."""
        bits = np.packbits(occupancy.swapaxes(1, 2).reshape(len(occupancy), -1), axis=1, bitorder="little")
        codes = np.array([int.from_bytes(each.tobytes(), "little") for each in bits], self.codes.dtype)
        return np.searchsorted(self.codes, self._least_rotation(codes))

    def moving(self, rates: Sequence[float]) -> np.ndarray:
        """By class: whether any move can happen."""
        return np.asarray(self.move_counts[[rates[move.rate] > 0 for move in self.moves]].any(axis=0))

    def _mask(self, by_site: np.ndarray) -> int:
        return sum(1 << self.lanes * site for site in np.flatnonzero(by_site).tolist())

    def _shifted(self, codes: np.ndarray, columns: int) -> np.ndarray:
        """Column x of the result is column x + `columns`, which is empty beyond an open end."""
        total, bits = self.lanes * self.length, self.lanes * (columns % self.length)
        if self.table.open and not 0 <= columns < self.length:
            return (codes & (1 << bits) - 1) << (total - bits) if -self.length < columns < 0 else codes & 0
        if self.table.open or not bits:
            return codes >> bits if bits else codes
        return codes >> bits | (codes & (1 << bits) - 1) << (total - bits)

    def _movable(self, codes: np.ndarray, move: Transition) -> np.ndarray:
        return move.allowed(lambda *cell: self.plane(codes, cell)) & self._sites[move]

    def _find_targets(self, chunk: slice) -> None:
        codes = self.codes[chunk]
        next_slot = self._row_starts[:-1][chunk].copy()
        for number, move in enumerate(self.moves):
            left, rows = self._movable(codes, move), np.arange(codes.size)
            while (found := left != 0).any():
                left, rows = left[found], rows[found]
                rest = left & (left - 1)
                after = codes[rows]
                for offset, lane in move.toggled:
                    after = after ^ self._shifted(left ^ rest, -offset) << lane
                least, slots = self._least_rotation(after), next_slot[rows]
                self._targets[slots], self._move_indices[slots] = np.searchsorted(self.codes, least), number
                if self._offsets is not None:
                    for columns in range(self.length):
                        self._offsets[slots[self._shifted(after, columns) == least]] = columns
                if self._factors is not None and move.factors is not None:
                    self._factors[slots] = move.factors[count_bits((left ^ rest) - 1) // self.lanes]
                next_slot[rows] += 1
                left = rest

    def _least_rotation(self, codes: np.ndarray) -> np.ndarray:
        least = codes.copy()
        for columns in range(1, self.length * self.table.sites_are_alike):
            np.minimum(least, self._shifted(codes, columns), out=least)
        return least


def count_bits(codes: np.ndarray) -> np.ndarray:
    return np.bitwise_count(codes).astype(np.int16)


def log_classes(table: Table, particles: int | None) -> float:
    """ln of their number, but for the few configurations that repeat round a ring."""
    assert table.length
    walks = automaton(len(table.lanes), table.forbidden, table.open)
    log_rotations = math.log(table.length) * table.sites_are_alike
    if particles is None:
        return walks.log_partition(table.length) - log_rotations
    return census(walks, table.length, particles).log_count - log_rotations


def _classes(table: Table, particles: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Grow all prefixes of least rotations by a column at a time, from the top bits down.

    Such a prefix repeats with some period. The next column must be at least the one a period back, and if it is
    greater, the period becomes the whole prefix. A full ring is a least rotation if the period divides its length.
    """
    assert table.length
    length, lanes = table.length, len(table.lanes)
    dtype: Any = np.uint64 if length * lanes <= MACHINE_WORD else object
    walks = automaton(lanes, tuple(map(_mirrored, table.forbidden)), table.open)
    values, held, steps = (
        np.arange(2**lanes, dtype=np.int16),
        walks.particles.astype(np.int16),
        walks.steps.astype(np.int16),
    )
    # By state: the most particles that 0, 1, ... further columns can hold. The last entry is for a forbidden column.
    room = [np.append(np.where(walks.closing.any(axis=0), 0, -np.inf), -np.inf)]
    for _ in range(length - 1):
        room.append(np.append((room[-1][steps] + held).max(axis=1), -np.inf))

    def grown(filled: int, *prefixes: np.ndarray) -> list[np.ndarray]:
        codes, states, periods, missing = prefixes
        then_missing, fitting = (
            missing[:, None] - held * (particles is not None),
            room[length - filled - 1][steps][states],
        )
        period_back = (codes >> (lanes * (periods - 1)).astype(dtype) & 2**lanes - 1).astype(
            np.int16
        ) * table.sites_are_alike
        parent, value = np.nonzero(
            (then_missing >= 0) & (then_missing <= fitting) & (values >= period_back[:, None])
        )
        return [
            codes[parent] << lanes | value.astype(dtype),
            steps[states[parent], value],
            np.where(value > period_back[parent], filled + 1, periods[parent]),
            then_missing[parent, value],
        ]

    prefixes = [np.zeros(1, dtype), *np.array([[0], [1], [particles or 0]], np.int16)]
    for filled in range(length):
        firsts = range(0, len(prefixes[0]), _CHUNK)
        parts = [grown(filled, *(each[first : first + _CHUNK] for each in prefixes)) for first in firsts]
        prefixes = list(map(np.concatenate, zip(*parts, strict=True)))
    codes, _, periods, _ = prefixes
    periods = periods.astype(np.int64) if table.sites_are_alike else np.ones(len(codes), np.int64)
    return codes[length % periods == 0], periods[length % periods == 0]


def _mirrored(pattern: Pattern) -> Pattern:
    return Pattern.of({(pattern.columns[-1] - x, lane): value for (x, lane), value in pattern.values.items()})

"""A finite lattice's classes of configurations, and the transitions between them. codes.py defines the classes."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxladder.models.point import Numbers
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.support import machine
from jaxladder.theory.master.codes import CHUNK, Layout, count_bits, list_classes

BYTES_PER_TRANSITION = 25


class Jumps(NamedTuple):
    """All transitions of a state space whose sites differ. Each array has an entry for each transition."""

    sources: np.ndarray
    targets: np.ndarray
    moves: np.ndarray
    """The index of its move."""
    sites: np.ndarray
    factors: np.ndarray
    """The factor on its move's rate at its site."""


class StateSpace:
    """A list of all classes, and of all transitions out of each. It holds no rates, and so serves all their values.

    A **transition** is one move at one site of a class's code. It leads to some rotation of another class's code.

    Attributes:
        codes: The code of each class, in rising order. A class is known by its index here.
        rotations: The number of configurations in each class.
        move_counts: By (move, class), the number of sites at which that move can happen.
    """

    def __init__(self, table: Table, numbers: Numbers, keeps_offsets: bool = False) -> None:
        """List them. With `keeps_offsets`, a transition also knows by how many columns it ends ahead of a code."""
        assert table.length
        self.table = table
        self.moves = table.transitions
        self.length = table.length
        self.planes = len(table.planes)
        self.layout = Layout(table)
        self.codes, self.rotations = list_classes(table, numbers)

        self._sites_of_move = {
            move: self.layout.all_sites if move.factors is None else self.layout.mask(move.factors)
            for move in self.moves
        }
        counts = [count_bits(self._possible_sites(self.codes, move)) for move in self.moves]
        self.move_counts = np.array(counts, np.int16)

        # The transitions are stored as in a CSR matrix: those out of class i begin at _row_starts[i].
        row_starts = np.append(0, np.cumsum(self.move_counts.sum(axis=0)))
        count = int(row_starts[-1])
        subject = f"{count:.2g} transitions"
        machine.require_memory(BYTES_PER_TRANSITION * count, subject, "use a shorter lattice")
        index_type = np.int32 if count < 2**31 else np.int64
        self._row_starts = row_starts.astype(index_type)
        self._targets: np.ndarray = np.empty(count, index_type)
        self._move_indices = np.empty(count, np.uint8)
        self._offsets = np.empty(count, np.uint16) if keeps_offsets and table.sites_are_alike else None
        self._factors = None if table.sites_are_alike else np.ones(count)
        self._sites = None if table.sites_are_alike else np.empty(count, np.uint16)
        with ThreadPoolExecutor(machine.cores()) as pool:
            list(pool.map(self._list_transitions, self.chunks()))

    def chunks(self) -> list[slice]:
        """Return slices of the classes that are small enough to stay in the cache through many passes."""
        return [slice(first, first + CHUNK) for first in range(0, self.codes.size, CHUNK)]

    def classes_of(self, cells: np.ndarray) -> np.ndarray:
        """Return the class of each configuration, for cells by (configuration, plane, column)."""
        codes = self.layout.codes_of(cells)
        return np.searchsorted(self.codes, self.layout.class_codes(codes))

    def can_move(self, rates: Sequence[float]) -> np.ndarray:
        """Return whether a move with a positive rate can happen, for each class."""
        acts = [rates[move.rate] > 0 for move in self.moves]
        return np.asarray(self.move_counts[acts].any(axis=0))

    def lane_weights(self, potential: float) -> np.ndarray:
        """Return exp(potential x the particles in the first lane) for each class, over the greatest such weight."""
        log_weights = potential * count_bits(self.layout.plane(self.codes, (0, 0))).astype(float)
        return np.exp(log_weights - log_weights.max())

    def transitions(self, rates: np.ndarray) -> sparse.csr_array:
        """Return the rates from class (row) to class (column), given the values of `Table.rates`."""
        return self.weighted(rates[[move.rate for move in self.moves]])

    def weighted(self, by_move: np.ndarray, by_offset: np.ndarray | None = None) -> sparse.csr_array:
        """Return the summed weights of the transitions from class (row) to class (column).

        A transition weighs its move's entry in `by_move`, times its site's factor where sites differ. Where they do
        not, it can be multiplied by its offset's entry in `by_offset`.
        """
        weights = by_move[self._move_indices]
        if self._factors is not None:
            weights = weights * self._factors
        elif by_offset is not None:
            weights = weights * by_offset[self._offsets]
        classes = self.codes.size
        # The indices are copied, since the next two steps change them in place.
        matrix = sparse.csr_array(
            (weights, self._targets.copy(), self._row_starts.copy()), (classes, classes)
        )
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def jumps(self) -> Jumps:
        """Return the transitions one by one. The table's sites must differ, so that each class is one configuration."""
        assert self._sites is not None
        assert self._factors is not None
        sources = np.repeat(np.arange(self.codes.size), np.diff(self._row_starts))
        return Jumps(sources, self._targets.astype(np.int64), self._move_indices, self._sites, self._factors)

    def frequencies(self, p: np.ndarray) -> np.ndarray:
        """Return how often each move happens on the whole lattice at a rate of 1, given each class's probability."""
        if self._factors is None:
            return np.array([counts @ p for counts in self.move_counts])
        weights = self._factors * np.repeat(p, np.diff(self._row_starts))
        return np.array([weights[self._move_indices == index].sum() for index in range(len(self.moves))])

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
        classes = self.codes.size
        is_inside = np.zeros(classes, bool)
        is_inside[component] = True
        sources = np.repeat(np.arange(classes), np.diff(self._row_starts))
        acts = (by_move > 0)[self._move_indices] & is_inside[sources] & is_inside[self._targets]
        sources = sources[acts]
        targets = self._targets[acts]
        offsets = self._offsets[acts]

        # A tree of moves gives each class one shift, relative to the root.
        graph = sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), (classes, classes))
        root = component[0]
        _, ancestors = csgraph.breadth_first_order(graph, root)
        in_tree = ancestors[targets] == sources
        shifts = np.zeros(classes, np.int32)
        shifts[targets[in_tree]] = offsets[in_tree]
        ancestors[ancestors < 0] = root
        # Each shift is relative to the class's ancestor, and each pass doubles the distance to that.
        while (ancestors != root).any():
            shifts = (shifts + shifts[ancestors]) % self.length
            ancestors = ancestors[ancestors]

        # Each other move closes a path.
        shifts_of_paths = shifts[sources] + offsets - shifts[targets]
        return math.gcd(copies, int(np.gcd.reduce(shifts_of_paths)))

    def _possible_sites(self, codes: np.ndarray, move: Transition) -> np.ndarray:
        """Return, for each code, the mask of the sites at which a move can happen."""
        return move.allowed(lambda *cell: self.layout.plane(codes, cell)) & self._sites_of_move[move]

    def _list_transitions(self, chunk: slice) -> None:
        """Fill in the transitions out of some classes. A pass takes one move, at each code's lowest site left."""
        codes = self.codes[chunk]
        next_slot = self._row_starts[:-1][chunk].copy()
        for move_index, move in enumerate(self.moves):
            sites_left = self._possible_sites(codes, move)
            rows = np.arange(codes.size)
            while True:
                has_site = sites_left != 0
                if not has_site.any():
                    break
                rows = rows[has_site]
                sites_left = sites_left[has_site]
                other_sites = sites_left & (sites_left - 1)  # This clears the lowest bit.
                self._store(next_slot[rows], codes[rows], move_index, site=sites_left ^ other_sites)
                next_slot[rows] += 1
                sites_left = other_sites

    def _store(self, slots: np.ndarray, codes: np.ndarray, move_index: int, site: np.ndarray) -> None:
        """Store the transitions that one move makes from these codes. `site` has a mask of one site for each."""
        move = self.moves[move_index]
        after = codes
        for offset, plane in move.toggled:
            after = after ^ (self.layout.shifted(site, -offset) << plane)
        target_codes = self.layout.class_codes(after)
        self._targets[slots] = np.searchsorted(self.codes, target_codes)
        self._move_indices[slots] = move_index
        if self._offsets is not None:
            for columns in range(self.length):
                has_this_offset = self.layout.shifted(after, columns) == target_codes
                self._offsets[slots[has_this_offset]] = columns
        if self._sites is not None and self._factors is not None:
            site_numbers = count_bits(site - 1) // self.planes
            self._sites[slots] = site_numbers
            if move.factors is not None:
                self._factors[slots] = move.factors[site_numbers]

"""A finite lattice's configurations up to rotation, and the transitions between them.

A configuration is an integer with two bits per column. Rings past 32 columns use Python's integers.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse

from jaxladder.support import machine
from jaxladder.theory.moves import Move, Site, neighbours_allowed
from jaxladder.theory.transfer import PARTICLES_IN

MACHINE_WORD_LENGTH = 32
_CHUNK = 2**15


class StateSpace:
    """`codes` holds the least rotation of each class, in order, and `rotations` how many it stands for.

    With `keeps_offsets`, each transition also knows by how many columns it ends ahead of its class's code.
    """

    def __init__(
        self, length: int, particles: int, exclusion: str, moves: Sequence[Move], keeps_offsets: bool = False
    ) -> None:
        self.length, self.moves = length, moves
        self._every_column = (4**length - 1) // 3
        self.codes, self.rotations = _necklaces(length, particles, exclusion)
        self.move_counts = np.array([count_bits(self._movable(self.codes, move)) for move in moves], np.int16)
        self._row_starts = np.append(0, np.cumsum(self.move_counts.sum(axis=0)))
        index_type = np.int32 if self._row_starts[-1] < 2**31 else np.int64
        self._targets = np.empty(self._row_starts[-1], index_type)
        self._move_indices = np.empty(self._row_starts[-1], np.uint8)
        self._offsets = np.empty(self._row_starts[-1], np.uint16) if keeps_offsets else None
        with ThreadPoolExecutor(machine.cores()) as pool:
            list(pool.map(self._find_targets, self.chunks()))
        self._row_starts = self._row_starts.astype(index_type)

    def chunks(self) -> list[slice]:
        """Parts that stay in the cache through many passes."""
        return [slice(first, first + _CHUNK) for first in range(0, self.codes.size, _CHUNK)]

    def transitions(self, rates: np.ndarray) -> sparse.csr_array:
        """Rates from class (row) to class (column)."""
        return self.weighted(rates[[move.rate for move in self.moves]])

    def weighted(self, by_move: np.ndarray, by_offset: np.ndarray | None = None) -> sparse.csr_array:
        """Sums over the transitions from class (row) to class (column), of the product of their weights."""
        weights = by_move[self._move_indices]
        if by_offset is not None:
            weights = weights * by_offset[self._offsets]
        data = weights, self._targets.copy(), self._row_starts.copy()
        matrix = sparse.csr_array(data, (self.codes.size,) * 2)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix

    def plane(self, codes: np.ndarray, site: Site) -> np.ndarray:
        """Bit 2x is set where the site at this offset from column x is occupied."""
        offset, lane = site
        return self._rotated(codes, offset) >> lane & self._every_column

    def occupancy(self, codes: np.ndarray) -> np.ndarray:
        """0 or 1, by (class, lane, column)."""
        bits = [
            [(codes >> (2 * x + lane) & 1).astype(np.int8) for x in range(self.length)] for lane in (0, 1)
        ]
        return np.moveaxis(np.array(bits), -1, 0)

    def _rotated(self, codes: np.ndarray, columns: int) -> np.ndarray:
        """Column x of the result is column x + `columns`."""
        bits = 2 * (columns % self.length)
        return codes >> bits | (codes & (1 << bits) - 1) << (2 * self.length - bits) if bits else codes

    def _movable(self, codes: np.ndarray, move: Move) -> np.ndarray:
        mask: Any = self._every_column
        for site in move.filled:
            mask = mask & self.plane(codes, site)
        for site in move.empty:
            mask = mask & ~self.plane(codes, site)
        return mask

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
                    after = after ^ self._rotated(left ^ rest, -offset) << lane
                least, slots = self._least_rotation(after), next_slot[rows]
                self._targets[slots], self._move_indices[slots] = np.searchsorted(self.codes, least), number
                if self._offsets is not None:
                    for columns in range(self.length):
                        self._offsets[slots[self._rotated(after, columns) == least]] = columns
                next_slot[rows] += 1
                left = rest

    def _least_rotation(self, codes: np.ndarray) -> np.ndarray:
        least = codes.copy()
        for columns in range(1, self.length):
            np.minimum(least, self._rotated(codes, columns), out=least)
        return least


def count_bits(codes: np.ndarray) -> np.ndarray:
    return np.bitwise_count(codes).astype(np.int16)


def _necklaces(length: int, particles: int, exclusion: str) -> tuple[np.ndarray, np.ndarray]:
    """Grow all prefixes of least rotations by a column at a time, from the top bits down.

    Such a prefix repeats with some period. The next column must be at least the one a period back, and if it is
    greater, the period becomes the whole prefix. A full ring is a least rotation if the period divides its length.
    """
    dtype: Any = np.uint64 if length <= MACHINE_WORD_LENGTH else object
    allowed, values = neighbours_allowed(exclusion), np.arange(4, dtype=np.int8)
    in_column = PARTICLES_IN.astype(np.int16)
    first = np.flatnonzero(allowed[0])
    codes, periods, missing = first.astype(dtype), np.ones(first.size, np.int16), particles - in_column[first]
    for filled in range(1, length):
        ahead = length - filled - 1
        room = {"full": ahead, "in_lane": ahead + ahead % 2, "on_site": 2 * ahead}[exclusion]
        period_back = (codes >> (2 * periods - 2).astype(dtype) & 3).astype(np.int8)
        then_missing = missing[:, None] - in_column
        fits = allowed[(codes & 3).astype(np.int8)] & (then_missing >= 0) & (then_missing <= room)
        parent, value = np.nonzero(fits & (values >= period_back[:, None]))
        codes = codes[parent] << 2 | value.astype(dtype)
        periods = np.where(value > period_back[parent], filled + 1, periods[parent])
        missing = then_missing[parent, value]
    closes = allowed[(codes & 3).astype(np.int8), (codes >> (2 * length - 2)).astype(np.int8)]
    whole = closes & (length % periods == 0)
    return codes[whole], periods[whole].astype(np.int64)

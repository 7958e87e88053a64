"""Configurations as integers, and the list of all that a lattice allows.

A configuration's **code** has a bit for each plane (models/planes.py) of each column: bit (planes x column + plane).
Past 64 bits, it is one of Python's integers. On a ring whose sites are all alike, the rotations of a configuration form
one **class**, and the least of their codes stands for it. Elsewhere each configuration is a class of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxladder.models.automaton import automaton
from jaxladder.models.counting import log_count
from jaxladder.models.moves import Cell, Pattern
from jaxladder.models.point import Numbers
from jaxladder.models.table import Table

MACHINE_WORD = 64
CHUNK = 2**15
"""So many codes stay in the cache through many passes."""


class Layout:
    """The arrangement of one lattice's cells in a code. Its methods work on arrays of codes, and on all sites at once.

    A **mask** has the first bit of each column set if something holds at that site, and no other bits.
    """

    def __init__(self, table: Table) -> None:
        assert table.length
        self._length = table.length
        self._planes = len(table.planes)
        self._as_occupancy = table.planes.occupancy
        self._is_open = table.open
        self._rotations_are_alike = table.sites_are_alike
        self.dtype: Any = np.uint64 if self._length * self._planes <= MACHINE_WORD else object
        self.all_sites = self.mask(np.ones(self._length))

    def mask(self, by_site: np.ndarray) -> int:
        """Return the mask of the sites at which an array is not 0."""
        return sum(1 << (self._planes * site) for site in np.flatnonzero(by_site).tolist())

    def plane(self, codes: np.ndarray, cell: Cell) -> np.ndarray:
        """Return the masks of the sites from which this cell, given by its offset and its plane, is occupied."""
        offset, plane = cell
        return (self.shifted(codes, offset) >> plane) & self.all_sites

    def shifted(self, codes: np.ndarray, columns: int) -> np.ndarray:
        """Return the codes whose column x is column x + `columns` of these. Beyond an open end, all is empty."""
        if columns == 0:
            return codes
        if self._is_open and abs(columns) >= self._length:
            return codes & 0
        # On a ring, the low bits drop out at the bottom and come back at the top. Open ends keep one of the two parts.
        low_bits = self._planes * (columns % self._length)
        high_bits = self._planes * self._length - low_bits
        if low_bits == 0:
            return codes
        if self._is_open and columns > 0:
            return codes >> low_bits
        come_back = (codes & ((1 << low_bits) - 1)) << high_bits
        if self._is_open:
            return come_back
        return (codes >> low_bits) | come_back

    def class_codes(self, codes: np.ndarray) -> np.ndarray:
        """Return the code that stands for the class of each of these."""
        least = codes.copy()
        if self._rotations_are_alike:
            for columns in range(1, self._length):
                np.minimum(least, self.shifted(codes, columns), out=least)
        return least

    def occupancy(self, codes: np.ndarray) -> np.ndarray:
        """Return the configurations as users see them, by (code, lane, column)."""
        return self._as_occupancy(self.cells(codes))

    def cells(self, codes: np.ndarray) -> np.ndarray:
        """Return the configurations as 0 and 1, by (code, plane, column)."""
        bits = [((codes >> bit) & 1).astype(np.int8) for bit in range(self._planes * self._length)]
        return np.array(bits).reshape(self._length, self._planes, -1).T

    def codes_of(self, cells: np.ndarray) -> np.ndarray:
        """Return the codes of configurations that are given by (configuration, plane, column)."""
        bits = cells.swapaxes(1, 2).reshape(len(cells), -1)
        rows_of_bytes = np.packbits(bits, axis=1, bitorder="little")
        return np.array([int.from_bytes(row.tobytes(), "little") for row in rows_of_bytes], self.dtype)


def count_bits(codes: np.ndarray) -> np.ndarray:
    """Return the number of bits that are set in each code or mask."""
    return np.bitwise_count(codes).astype(np.int16)


def log_classes(table: Table, numbers: Numbers) -> float:
    """Return ln of the number of classes. It comes out a little low, since a few configurations repeat round a ring."""
    assert table.length
    log_rotations = math.log(table.length) if table.sites_are_alike else 0.0
    return log_count(table, numbers) - log_rotations


def list_classes(table: Table, numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    """Return the codes of all classes in rising order, and the number of configurations in each.

    The codes grow by a column at a time, from the top bits down, and only those prefixes are kept that can still become
    a least rotation. That is the algorithm of Fredricksen, Kessler and Maiorana for necklaces. Such a prefix repeats
    with some period. The next column must be at least the one a period back, and if it is greater, the period becomes
    the whole prefix. A full ring is a least rotation if its period divides L, and the period is then its class's size.
    """
    assert table.length
    layout = Layout(table)
    grower = _Grower(table, layout.dtype)
    prefixes = _Prefixes(
        codes=np.zeros(1, layout.dtype),
        states=np.zeros(1, np.int16),
        periods=np.ones(1, np.int16),
        missing=np.array([numbers], np.int16),
    )
    for columns in range(table.length):
        parts = []
        for first in range(0, len(prefixes.codes), CHUNK):
            chunk = _Prefixes(*(field[first : first + CHUNK] for field in prefixes))
            parts.append(grower.grown(chunk, columns))
        prefixes = _Prefixes(*map(np.concatenate, zip(*parts, strict=True)))

    codes = prefixes.codes
    if table.sites_are_alike:
        closes = table.length % prefixes.periods == 0
        codes = codes[closes]
        sizes = prefixes.periods[closes].astype(np.int64)
    else:
        sizes = np.ones(len(codes), np.int64)
    if table.open:
        return codes, sizes

    # The growth has not looked across the ring's seam.
    for pattern in table.forbidden:
        is_allowed = _places_of(pattern, codes, layout) == 0
        codes = codes[is_allowed]
        sizes = sizes[is_allowed]
    return codes, sizes


class _Prefixes(NamedTuple):
    """The top columns of codes, with what decides how each may go on."""

    codes: np.ndarray
    states: np.ndarray
    """The state of the automaton of forbidden patterns, after it has read these columns."""
    periods: np.ndarray
    missing: np.ndarray
    """The particles that the other columns must hold, by (prefix, conserved family)."""


class _Grower:
    """The tables with which `list_classes` adds one column to its prefixes."""

    def __init__(self, table: Table, dtype: Any) -> None:
        assert table.length
        self._length = table.length
        self._planes = len(table.planes)
        self._rotations_are_alike = table.sites_are_alike
        self._dtype = dtype
        # The top bits hold the last column, so the lattice is read backwards.
        walks = automaton(self._planes, tuple(map(_mirrored, table.forbidden)), table.open)
        self._steps = walks.steps.astype(np.int16)
        self._values = np.arange(2**self._planes, dtype=np.int16)
        self._held = table.numbers_in_column.astype(np.int16)
        """The particles in a column, by (value, conserved family)."""

        # Each family must fit into the columns that are left, and so must all of them together.
        families = list(range(len(table.families)))
        groups = [[family] for family in families]
        if len(families) > 1:
            groups.append(families)
        can_end = np.asarray(walks.closing.any(axis=0))
        self._rooms = [(group, self._room(can_end, group)) for group in groups or [[]]]

    def _room(self, can_end: np.ndarray, families: list[int]) -> list[np.ndarray]:
        """Return the most particles of these families that further columns can hold, by their number and the state.

        A forbidden column leads to the state -1, so each array has a last entry for that.
        """
        held = self._held[:, families].sum(axis=1)
        room = [np.append(np.where(can_end, 0, -np.inf), -np.inf)]
        for _ in range(self._length - 1):
            most = (room[-1][self._steps] + held).max(axis=1)
            room.append(np.append(most, -np.inf))
        return room

    def grown(self, prefixes: _Prefixes, columns: int) -> _Prefixes:
        """Return all ways to add one column to prefixes that have `columns` of them."""
        least_value = self._value_a_period_back(prefixes)
        # The arrays up to `parent` are by (prefix, value of the new column).
        can_follow = self._values >= least_value[:, None]
        for families, room in self._rooms:
            missing = prefixes.missing[:, families].sum(axis=1, dtype=np.int16)
            then_missing = missing[:, None] - self._held[:, families].sum(axis=1, dtype=np.int16)
            then_room = room[self._length - columns - 1][self._steps][prefixes.states]
            can_follow &= (then_missing >= 0) & (then_missing <= then_room)

        parent, value = np.nonzero(can_follow)
        return _Prefixes(
            codes=(prefixes.codes[parent] << self._planes) | value.astype(self._dtype),
            states=self._steps[prefixes.states[parent], value],
            periods=np.where(value > least_value[parent], columns + 1, prefixes.periods[parent]),
            missing=prefixes.missing[parent] - self._held[value],
        )

    def _value_a_period_back(self, prefixes: _Prefixes) -> np.ndarray:
        """Return the least value that the next column may have. Where rotations form no classes, that is 0."""
        if not self._rotations_are_alike:
            return np.zeros(len(prefixes.codes), np.int16)
        bits_back = (self._planes * (prefixes.periods - 1)).astype(self._dtype)
        one_column = 2**self._planes - 1
        return ((prefixes.codes >> bits_back) & one_column).astype(np.int16)


def _places_of(pattern: Pattern, codes: np.ndarray, layout: Layout) -> np.ndarray:
    """Return the masks of the sites at which a pattern begins."""
    return pattern.matches(lambda *cell: layout.plane(codes, cell)) & layout.all_sites


def _mirrored(pattern: Pattern) -> Pattern:
    last = pattern.columns[-1]
    return Pattern.of({(last - column, plane): value for (column, plane), value in pattern.values.items()})

"""How the sites of a lattice are held as bits, with one species or several.

All methods work on **cells** that are either filled or empty. A **plane** is a line of such cells along the lattice.
With one species, a plane is just a lane. With several, each lane has a plane for each species:

    lane         A 0 B B 0
    plane of A   1 0 0 0 0
    plane of B   0 0 1 1 0

The table of moves forbids that two planes of a lane are filled at one site. So species need no dynamics of their own.
Users never see planes. They get an **occupancy** by (lane, site), with 0 for an empty site and k for the k-th species.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_PLANES = 8
"""The cells of a column then fit a byte."""


@dataclass(frozen=True)
class Planes:
    """The planes of a lattice. Those of the first species come first, in the order of the lanes."""

    lanes: tuple[str, ...]
    species: str = ""
    """A letter for each species. Without any, there is one species, which patterns write as 1."""

    def __len__(self) -> int:
        return len(self.lanes) * len(self.symbols)

    @property
    def symbols(self) -> str:
        """What stands for a particle of each species in a pattern."""
        return self.species or "1"

    def of_lane(self, lane: int) -> range:
        """Return the planes of the lane with this index."""
        return range(lane, len(self), len(self.lanes))

    def of_species(self, symbols: str) -> list[int]:
        """Return the planes of these species."""
        return [plane for plane in range(len(self)) if self.symbol_of(plane) in symbols]

    def lane_of(self, plane: int) -> int:
        """Return the index of a plane's lane."""
        return plane % len(self.lanes)

    def symbol_of(self, plane: int) -> str:
        """Return the symbol of a plane's species."""
        return self.symbols[plane // len(self.lanes)]

    def by_species(self, array: Any, axis: int) -> list[Any]:
        """Cut an array along its axis of planes into one part for each species. Each has the lanes on that axis."""
        before = (slice(None),) * (axis % array.ndim)
        lanes = len(self.lanes)
        return [array[(*before, slice(first, first + lanes))] for first in range(0, len(self), lanes)]

    def by_lane(self, array: Any, axis: int) -> Any:
        """Return the sum over the species, so that the axis of planes becomes one of lanes.

        It works on words of bits too, since no two species share a site.
        """
        first, *others = self.by_species(array, axis)
        return sum(others, first)

    def occupancy(self, cells: Any) -> Any:
        """Return the occupancy by (..., lane, site), from cells of 0 and 1 by (..., plane, site)."""
        occupancy, *others = self.by_species(cells, axis=-2)
        for number, of_species in enumerate(others, start=2):
            occupancy = occupancy + number * of_species
        return occupancy

    def cells(self, occupancy: np.ndarray) -> np.ndarray:
        """Undo `occupancy`. The cells are booleans."""
        numbers = range(1, len(self.symbols) + 1)
        return np.concatenate([occupancy == number for number in numbers], axis=-2)

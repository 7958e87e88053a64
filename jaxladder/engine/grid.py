"""The continuum's positions, as whole numbers of steps on a fine grid. Exclusion is then exact at any length.

A particle's **entry** is a uint32: twice its position in grid steps, plus 1 if it is in lane d. Entries overflow
freely as particles go round the ring, which leaves their differences exact.
"""

import math
from dataclasses import dataclass
from typing import Any

_FINEST_BITS = 20
"""Finer grids gain nothing measurable, and sums of squared gaps must fit 63 bits."""


@dataclass(frozen=True)
class Grid:
    """The grid of a ring of one length."""

    length: float

    @property
    def bits(self) -> int:
        """The binary digits of a position after the point. The ring and one step must fit 31 bits."""
        return min(_FINEST_BITS, 31 - math.ceil(self.length + 1).bit_length())

    @property
    def unit(self) -> int:
        """The number of grid steps in a unit of length."""
        return 1 << self.bits

    @property
    def ring(self) -> int:
        """The number of grid steps round the ring. It is rounded up, so that all that fits the true length fits."""
        return math.ceil(self.length * self.unit)

    def steps_within(self, least_distance: float) -> int:
        """Return a least distance in grid steps. It is rounded down, so that all that keeps the true one keeps this."""
        return math.floor(least_distance * self.unit)


def doubled_distance(behind: Any, ahead: Any) -> Any:
    """Return twice the grid steps from one entry to another, whatever their lanes."""
    return (ahead | 1) - (behind | 1)


def grid_distance(behind: Any, ahead: Any) -> Any:
    """Return the grid steps from one entry to another."""
    return doubled_distance(behind, ahead) >> 1

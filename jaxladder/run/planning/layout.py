"""Which sums a run keeps apart, so that their scatter can give errors.

One point's sums form a table. Its rows are **error bins**, which hold different packs and so are independent. Its
columns are **time blocks**, which are equal parts of the measured time. With enough packs, the errors come from the
rows alone. With few, they need the columns too, although neighbours among those may be correlated.
"""

import math
from dataclasses import dataclass

from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.observables.base import Observable

MAX_ERROR_BINS = 64
FINE_PER_STORED_BLOCK = 8
"""A result stores coarser time blocks than its errors come from. Each joins this many."""

_LEAST_BLOCKS = 16
_PACKS_FOR_LEAST_BLOCKS = 8
"""Fewer packs get more time blocks, so that the table has at least 16 x 8 cells."""


@dataclass(frozen=True)
class Layout:
    """The shape of one point's table of sums. All points of a call have the same."""

    packs: int
    times: int = 0
    """The number of a relaxation's times, each of which has a time block to itself. It is 0 for `simulate`."""

    @property
    def error_bins(self) -> int:
        """The number of error bins. Pack k belongs to bin k modulo this number."""
        return min(self.packs, MAX_ERROR_BINS)

    @property
    def needs_time_blocks(self) -> bool:
        """Whether the packs are too few to give errors by themselves."""
        return self.packs < ENOUGH_PACKS and not self.times

    @property
    def blocks(self) -> int:
        """The number of time blocks in a phase."""
        return _LEAST_BLOCKS * math.ceil(_PACKS_FOR_LEAST_BLOCKS / self.packs)

    def blocks_kept(self, observable: Observable) -> int:
        """Return how many time blocks this observable's sums keep apart. Where none are needed, one saves memory."""
        if self.times:
            return self.times
        if observable.monitored or self.needs_time_blocks:
            return self.blocks
        return 1

    @property
    def stored_blocks(self) -> int:
        """The number of time blocks that the result has for each error bin."""
        return self.blocks // FINE_PER_STORED_BLOCK if self.needs_time_blocks else 1

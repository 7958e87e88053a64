"""A point whose dynamics is a table of moves. All that a method asks of it follows from that table."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

from jaxladder.models import packing
from jaxladder.models.bins import MAX_BINS, Bins, checked_r_max
from jaxladder.models.point import Point
from jaxladder.models.starts import arranged_occupancy
from jaxladder.models.table import Table
from jaxladder.support import checks, costs
from jaxladder.support.checks import refusal


class GasPoint(Point):
    """A point on a lattice. Those of `LatticeGas` are such, and so are those of its preset, `Lattice`."""

    space = "lattice"
    configuration = ("occupancy",)
    default_ladders = 8192

    @property
    @abstractmethod
    def table(self) -> Table:
        """The table of moves, worked out for its length."""

    @property
    def lanes(self) -> tuple[str, ...]:
        return self.table.lanes

    @property
    def species(self) -> str:
        return self.table.species

    @property
    def conserved_densities(self) -> tuple[float, ...]:
        """The particles per site of each conserved family, in the order of `numbers`."""
        return () if self.density is None else (self.density,)

    @property
    def rate_keys(self) -> tuple[str | float, ...]:
        return self.table.rates

    @property
    def factor_ranges(self) -> Sequence[Sequence[float]]:
        return self.table.factor_ranges.tolist()

    @property
    def is_ring(self) -> bool:
        return not self.table.open

    @property
    def sites_are_alike(self) -> bool:
        return self.table.sites_are_alike

    @property
    def conserves_particles(self) -> bool:
        return self.table.conserves_particles

    @property
    def is_single_file(self) -> bool:
        return self.table.is_single_file

    @property
    def keeps_order(self) -> bool:
        return self.table.keeps_order

    @property
    def forbids_all_species_alike(self) -> bool:
        return self.table.forbids_all_species_alike

    def arranged(self, even: bool) -> tuple[Any, ...]:
        return (arranged_occupancy(self.table, self.numbers, even),)

    def checked_bins(self, length: float, r_max: Any, bin_width: Any) -> Bins:
        if self.is_ring:
            return checked_site_bins(length, r_max, bin_width)
        if r_max not in (None, 0):
            raise refusal(
                "r_max", r_max, "g and h are means round a ring, and these ends are open; leave it out"
            )
        return checked_site_bins(length, 0, bin_width)

    @property
    def rows(self) -> int:
        return int(self.size[0]) + self.table.padding

    @property
    def capacity(self) -> int:
        return packing.most_particles(self.table) if self.particles is None else self.particles

    @property
    def modes(self) -> tuple[int, int]:
        count = self.rows // 2 if self.is_ring else 0
        return count, count

    @property
    def fastest_pack(self) -> int:
        return costs.FASTEST_LATTICE_PACK

    def best_pack(self, ladders: float) -> int:
        return self.fastest_pack  # A full pack costs little more than one ladder.


def checked_site_bins(length: float, r_max: Any, bin_width: Any) -> Bins:
    """Return the whole distances from 1 to `r_max`, which may be up to half of the length."""
    half = length if length == math.inf else length // 2
    longest_r = checked_r_max(checks.nearly_whole(r_max), half, length)
    if bin_width is not None:
        raise refusal("bin_width", bin_width, "the lattice has one bin per site; leave it out")
    return Bins(checks.whole("r_max", longest_r, 0, int(min(half, MAX_BINS))), 1, on_sites=True)

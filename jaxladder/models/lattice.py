"""The lattice ladder."""

import math
from typing import Any

from jaxladder.models.bins import MAX_BINS, Bins, checked_reach
from jaxladder.models.model import Model
from jaxladder.models.point import Point
from jaxladder.support import checks, costs

MAX_LENGTH = 1_000_000


class LatticePoint(Point):
    kind = "lattice"
    configuration = ("occupancy",)
    contact = 1
    default_ladders = 4096

    @staticmethod
    def checked_length(value: Any) -> float:
        return checks.whole("length", value, 3, MAX_LENGTH)

    @staticmethod
    def close_packing(exclusion: str) -> float:
        return 1 if exclusion == "on_site" else 0.5

    @staticmethod
    def most_particles(exclusion: str, length: float) -> int:
        sites = int(length)
        if exclusion == "on_site":
            return 2 * sites - 1
        # On an even ring a single hole sits between two particles of one lane, and neither can enter it.
        return sites - 2 if exclusion == "full" and sites % 2 == 0 else sites - 1

    @staticmethod
    def checked_bins(shortest: float, r_max: Any, bin_width: Any) -> Bins:
        half = shortest if shortest == math.inf else shortest // 2
        reach = checked_reach(checks.nearly_whole(r_max), half, shortest)
        if bin_width is not None:
            raise checks.refusal("bin_width", bin_width, "the lattice has one bin per site; leave it out")
        return Bins(checks.whole("r_max", reach, 0, int(min(half, MAX_BINS))), 1, on_sites=True)

    @property
    def rows(self) -> int:
        return int(self.size[0])

    @property
    def modes(self) -> tuple[int, int]:
        return self.rows // 2, self.rows // 2

    @property
    def can_change_lane(self) -> bool:
        return self.size[1] <= (2 * self.rows if self.exclusion == "on_site" else self.rows) - 2

    @property
    def fastest_pack(self) -> int:
        return costs.FASTEST_LATTICE_PACK

    def best_pack(self, ladders: float) -> int:
        return self.fastest_pack  # A full pack costs little more than one ladder.

    def free_motion(self, lane: int) -> tuple[float, float]:
        rate = self.hop_rates[lane]
        return (rate, rate / 2) if self.driven[lane] else (0.0, rate)

    @property
    def crowding(self) -> float:
        return min(1, max(0.2, (0.5 - self.density) / costs.CROWDED_DENSITY))


class Lattice(Model):
    """Particles on 2 x `length` sites, each excluding its nearest neighbours.

    Lane d hops forward at rate `alpha`. Lane u hops forward and back, each at rate `gamma`.
    Particles change lane at rate `beta`. Give `density` = N / (2 L), below 1/2, or `particles`.

    `drive="none"` makes both lanes move as lane u, and `drive="both"` as lane d.
    `exclusion="in_lane"` drops the exclusion between lanes; `"on_site"` keeps only one particle per site.

    An argument given as a list becomes a dimension of the result. DataArrays that share a dimension
    go point by point.

    >>> Lattice(length=200, density=0.17).particles
    68
    """

    _point_type = LatticePoint

    def __init__(
        self,
        *,
        length: Any = None,
        density: Any = None,
        particles: Any = None,
        alpha: Any = 2 / 3,
        beta: Any = 1 / 3,
        gamma: Any = 1 / 3,
        drive: Any = "half",
        exclusion: Any = "full",
    ) -> None:
        size = {"length": length, "density": density, "particles": particles}
        super().__init__(**size, alpha=alpha, beta=beta, gamma=gamma, drive=drive, exclusion=exclusion)

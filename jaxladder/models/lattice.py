"""The lattice ladder."""

import math
from functools import lru_cache
from typing import Any

from jaxladder.models.gas import SitePoint
from jaxladder.models.ladder import LANES, Ladder, LadderPoint, driven_lanes
from jaxladder.models.moves import MAX_SITES, Move
from jaxladder.models.table import Table
from jaxladder.support import checks, costs

_FORBIDDEN = {"full": ("u:11", "d:11", "u:1 d:1"), "in_lane": ("u:11", "d:11"), "on_site": ()}


@lru_cache(maxsize=1024)
def ladder_table(drive: str, exclusion: str, length: int | None) -> Table:
    moves = [Move("u:1 d:0", "u:0 d:1", "beta"), Move("u:0 d:1", "u:1 d:0", "beta")]
    for lane, driven in zip(LANES, driven_lanes(drive), strict=True):
        moves.append(Move(f"{lane}:10", f"{lane}:01", "alpha" if driven else "gamma"))
        if not driven:
            moves.append(Move(f"{lane}:01", f"{lane}:10", "gamma"))
    return Table.of(LANES, _FORBIDDEN[exclusion], moves, length, open=False)


class LatticePoint(SitePoint, LadderPoint):
    kind = "lattice"
    contact = 1

    @property
    def table(self) -> Table:
        return ladder_table(self.drive, self.exclusion, None if self.length is None else int(self.length))

    @staticmethod
    def checked_length(value: Any) -> float:
        return checks.whole("length", value, 3, MAX_SITES)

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

    @property
    def can_change_lane(self) -> bool:
        return self.size[1] <= (2 * self.rows if self.exclusion == "on_site" else self.rows) - 2

    def free_motion(self, lane: int) -> tuple[float, float]:
        rate = self.hop_rates[lane]
        return (rate, rate / 2) if self.driven[lane] else (0.0, rate)

    @property
    def steepening(self) -> float:
        """In the uniform measure. At higher densities that is too far from the truth, and `crowding` takes over."""

        def free(n: float) -> float:
            """The probability that a hop is allowed. A gap of g has the weight free^g, and twice that if g > 1."""
            return (math.hypot(n, 1 - n) - n) / (1 - n)

        n = 2 * min(self.density, costs.CROWDED_DENSITY)
        curvature = sum(w * (n + k * 1e-3) * free(n + k * 1e-3) for k, w in ((-1, 1), (0, -2), (1, 1))) / 1e-6
        chi = n * (1 - n) * math.hypot(n, 1 - n)
        return math.sqrt(chi) * abs(curvature)

    @property
    def crowding(self) -> float:
        return min(1, max(0.2, (0.5 - self.density) / costs.CROWDED_DENSITY))


class Lattice(Ladder):
    """Particles on 2 x `length` sites, each excluding its nearest neighbours.

    Lane d hops forward at rate `alpha`. Lane u hops forward and back, each at rate `gamma`.
    Particles change lane at rate `beta`. Give `density` = N / (2 L), below 1/2, or `particles`.

    `drive="none"` makes both lanes move as lane u, and `drive="both"` as lane d.
    `exclusion="in_lane"` drops the exclusion between lanes; `"on_site"` keeps only one particle per site.

    Args:
        length: L. Without it the ring is infinite, for `cluster` and `equilibrium`.
        density: N / (2 L). N is rounded to a whole number.
        particles: N, in place of the density.
        alpha: The rate of a hop in a driven lane.
        beta: The rate of a lane change.
        gamma: The rate of a hop, each way, in an undriven lane.
        drive: "half", "none" or "both".
        exclusion: "full", "in_lane" or "on_site".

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

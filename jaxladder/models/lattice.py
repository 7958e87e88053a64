"""The lattice ladder, a preset of `LatticeGas`.

A preset is a table of moves, names for its parameters, and the variables that its results have, such as R.
"""

import math
from functools import lru_cache
from typing import Any

from jaxladder.models.gas import LatticeGas
from jaxladder.models.gas_point import GasPoint
from jaxladder.models.ladder import LANES, Ladder, LadderPoint, driven_lanes, hop_rate_name
from jaxladder.models.moves import MAX_SITES, Move
from jaxladder.models.table import Table
from jaxladder.models.written_point import SIZES
from jaxladder.support import checks, costs

_FORBIDDEN = {"full": ("u:11", "d:11", "u:1 d:1"), "in_lane": ("u:11", "d:11"), "on_site": ()}
_DENSITY_STEP = 1e-3
"""Of the second difference that gives j''."""


def ladder_moves(drive: str) -> list[Move]:
    """Return the two lane changes, and the hops of each lane."""
    moves = [Move("u:1 d:0", "u:0 d:1", "beta"), Move("u:0 d:1", "u:1 d:0", "beta")]
    for lane, is_driven in zip(LANES, driven_lanes(drive), strict=True):
        rate = hop_rate_name(is_driven)
        moves.append(Move(f"{lane}:10", f"{lane}:01", rate))
        if not is_driven:
            moves.append(Move(f"{lane}:01", f"{lane}:10", rate))
    return moves


@lru_cache(maxsize=1024)
def ladder_table(drive: str, exclusion: str, length: int | None) -> Table:
    """Return the ladder's moves, worked out for one length."""
    return Table.of(LANES, _FORBIDDEN[exclusion], ladder_moves(drive), length, open=False)


class LatticePoint(GasPoint, LadderPoint):
    """A point of a `Lattice`: a gas like any other, of which the paper tells us more."""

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
        length, particles = self.size
        close_packed = 2 * length if self.exclusion == "on_site" else length
        return particles <= close_packed - 2

    def free_motion(self, lane: int) -> tuple[float, float]:
        rate = self.hop_rates[lane]
        return (rate, rate / 2) if self.driven[lane] else (0.0, rate)

    @property
    def steepening(self) -> float:
        """sqrt(chi) abs(j'') in the uniform measure. At high densities that is too far off, and `crowding` acts."""

        def hop_is_allowed(n: float) -> float:
            """Return that probability p at N / L = n. A gap of g has the weight p^g, and twice that if g > 1."""
            return (math.hypot(n, 1 - n) - n) / (1 - n)

        n = 2 * min(self.density, costs.CROWDED_DENSITY)
        second_difference = 0.0
        for steps, weight in ((-1, 1), (0, -2), (1, 1)):
            nearby = n + steps * _DENSITY_STEP
            second_difference += weight * nearby * hop_is_allowed(nearby)
        curvature = second_difference / _DENSITY_STEP**2
        compressibility = n * (1 - n) * math.hypot(n, 1 - n)
        return math.sqrt(compressibility) * abs(curvature)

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

    def as_gas(self) -> LatticeGas:
        """Return the same model as a `LatticeGas`, to which you can add moves.

        It has the lanes "u" and "d", and those of the rates `alpha`, `beta` and `gamma` that its moves use. Sweeps of
        the size and of those rates carry over. Its results have a gas's variables, so R is `density_u` / (2 `density`).

        >>> gas = Lattice(length=200, density=0.17).as_gas()
        >>> back = Move("d:01", "d:10", rate=0.1)
        >>> len(gas.replace(moves=[*gas.moves, back]).moves)
        6
        """
        if len({point.structure for point in self._points}) > 1:
            raise ValueError(
                "as_gas: a gas has one table of moves, and this model sweeps drive or exclusion; "
                "choose one value of each with replace"
            )
        point = self._points[0]
        assert isinstance(point, LatticePoint)
        forbid, moves = point.table.written
        sizes = {name: value for name, value in self._arguments.items() if name in SIZES}
        rates = {name: self._arguments[name] for name in point.rates}
        return LatticeGas(lanes=LANES, forbid=forbid, moves=moves, rates=rates, **sizes)

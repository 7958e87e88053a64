"""The lattice ladder, a preset of `LatticeGas`.

A preset is a table of moves, names for its parameters, and the variables that its results have, such as R.
"""

import math
from functools import lru_cache
from typing import Any

from jaxladder.models.further import LANE_CHANGES
from jaxladder.models.gas import LatticeGas
from jaxladder.models.gas_point import GasPoint
from jaxladder.models.ladder import LANES, Ladder, LadderPoint, driven_lanes
from jaxladder.models.moves import MAX_SITES, Move
from jaxladder.models.table import Table
from jaxladder.models.written_point import SIZES
from jaxladder.support import checks, costs

_FORBIDDEN = {"full": ("u:11", "d:11", "u:1 d:1"), "in_lane": ("u:11", "d:11"), "on_site": ()}
_DENSITY_STEP = 1e-3
"""Of the second difference that gives j''."""


def ladder_moves(drive: str, further: tuple[str, ...]) -> list[Move]:
    """Return the two lane changes, and the hops of each lane. `further` names the model's further parameters."""
    leave_u, leave_d = (name if name in further else "beta" for name in LANE_CHANGES)
    moves = [Move("u:1 d:0", "u:0 d:1", leave_u), Move("u:0 d:1", "u:1 d:0", leave_d)]
    for lane, is_driven in zip(LANES, driven_lanes(drive), strict=True):
        forward, back = _hop_rates(is_driven, has_bias="bias" in further)
        moves.append(Move(f"{lane}:10", f"{lane}:01", forward))
        if back:
            moves.append(Move(f"{lane}:01", f"{lane}:10", back))
    return moves


def _hop_rates(is_driven: bool, has_bias: bool) -> tuple[str, str | None]:
    """Return a lane's rate of hopping forward, and that of hopping back if it has such a move."""
    if not is_driven:
        return "gamma", "gamma"
    if has_bias:
        return "alpha*(1+bias)/2", "alpha*(1-bias)/2"
    return "alpha", None


@lru_cache(maxsize=1024)
def ladder_table(drive: str, exclusion: str, length: int | None, further: tuple[str, ...] = ()) -> Table:
    """Return the ladder's moves, worked out for one length."""
    return Table.of(LANES, _FORBIDDEN[exclusion], ladder_moves(drive, further), length, open=False)


class LatticePoint(GasPoint, LadderPoint):
    """A point of a `Lattice`: a gas like any other, of which the paper tells us more."""

    kind = "lattice"
    contact = 1
    in_lane_distance = 2

    @property
    def table(self) -> Table:
        length = None if self.length is None else int(self.length)
        return ladder_table(self.drive, self.exclusion, length, tuple(self.given))

    @staticmethod
    def checked_length(value: Any) -> float:
        return checks.whole("length", value, 3, MAX_SITES)

    @property
    def close_packing(self) -> float:
        return 1 if self.exclusion == "on_site" else 0.5

    def most_particles(self, length: float) -> int:
        sites = int(length)
        if self.exclusion == "on_site":
            return 2 * sites - 1
        # On an even ring a single hole sits between two particles of one lane, and neither can enter it.
        return sites - 2 if self.exclusion == "full" and sites % 2 == 0 else sites - 1

    @property
    def can_change_lane(self) -> bool:
        length, particles = self.size
        close_packed = 2 * length if self.exclusion == "on_site" else length
        return particles <= close_packed - 2

    def free_motion(self, lane: int) -> tuple[float, float]:
        rate = self.hop_rates[lane]
        return (rate * self.bias, rate / 2) if self.driven[lane] else (0.0, rate)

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
        beta_ud: The rate of changing from lane u to lane d. By default it is `beta`.
        beta_du: The rate of changing from lane d to lane u. By default it is `beta`.
        bias: From -1 to 1. A driven lane then hops forward at `alpha (1 + bias) / 2`, and back at
            `alpha (1 - bias) / 2`. By default it hops only forward, as with a bias of 1.

    The length is from 3 to 1,000,000. N is at most L - 1 for odd L, and L - 2 for even L, where a single hole cannot
    move. The limit is L - 1 under `"in_lane"`, and 2 L - 1 under `"on_site"`. A rate is 0, or from 1e-30 to 1e30.

    With a rate of 0, a ladder may never forget its start, and a warning says so. Without lane changes, a lane keeps
    its particles. With `gamma=0`, a ladder can jam for good. With `alpha=0`, a tight group in the lanes d, u, d stays.

    `beta_ud`, `beta_du` and `bias` appear in results only if they were given. So a run with `bias=1` cannot be merged
    with one that had no `bias`, or go on from its file.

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
        beta_ud: Any = None,
        beta_du: Any = None,
        bias: Any = None,
    ) -> None:
        size = {"length": length, "density": density, "particles": particles}
        rates = {"alpha": alpha, "beta": beta, "gamma": gamma}
        further = {"beta_ud": beta_ud, "beta_du": beta_du, "bias": bias}
        super().__init__(**size, **rates, drive=drive, exclusion=exclusion, **further)

    def as_gas(self) -> LatticeGas:
        """Return the same model as a `LatticeGas`, to which you can add moves.

        It has the lanes "u" and "d", and as `rates` those of the parameters that its moves use. Sweeps of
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

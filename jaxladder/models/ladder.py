"""What the paper's two models share: two lanes, three rates, and the controls."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from jaxladder.models.model import Model, parameter
from jaxladder.models.point import Point, checked_filling, checked_rate
from jaxladder.models.sweep import PARAMETERS
from jaxladder.support import checks
from jaxladder.support.variables import RESERVED

DRIVES = ("half", "none", "both")
EXCLUSIONS = ("full", "in_lane", "on_site")
LANES = ("u", "d")
RATE_NAMES = ("alpha", "beta", "gamma")
PAIRS = ("uu", "dd", "ud", "du")
PAIR_LANES = ([0, 1, 0, 1], [0, 1, 1, 0])
"""The first and the second lane of each pair, with 0 for u."""

_TAKEN = {
    *RESERVED,
    *("R", "j_d", "j_u", "density_d", "density_u", "p1", "p1_infinite", "kappa"),
    *("configuration", "current_class", "n_d", "rotations", "probability", "mean_probability"),
}


@dataclass(frozen=True)
class LadderPoint(Point):
    density: float
    alpha: float
    beta: float
    gamma: float
    drive: str
    exclusion: str

    contact: ClassVar[float]
    """The least distance between particles in different lanes. Within a lane it is twice that."""

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        drive = checks.choice("drive", given["drive"], DRIVES)
        exclusion = checks.choice("exclusion", given.get("exclusion", "full"), EXCLUSIONS)
        alpha, beta, gamma = (checked_rate(name, given[name]) for name in RATE_NAMES)
        length = cls.checked_length(given["length"]) if "length" in given else None
        most = cls.most_particles(exclusion, length) if length else 0
        filling = checked_filling(given, length, len(LANES), cls.close_packing(exclusion), most)
        point = cls(length, *filling, alpha, beta, gamma, drive, exclusion)
        if not any(point.rates.values()):
            raise ValueError(
                f"{point.listed_rates}: nothing can move; make at least one of these rates positive"
            )
        return point

    @property
    def lanes(self) -> tuple[str, ...]:
        return LANES

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARAMETERS}

    def with_values(self, values: Mapping[str, Any]) -> Self:
        return replace(self, **values)

    @property
    def structure(self) -> tuple[str, str]:
        return self.drive, self.exclusion

    @property
    def named_rates(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in RATE_NAMES}

    @property
    def rate_keys(self) -> tuple[str | float, ...]:
        """The rate of a lane change, and those of a hop in lanes u and d."""
        return "beta", *("alpha" if driven else "gamma" for driven in self.driven)

    @property
    def driven(self) -> tuple[bool, bool]:
        """Whether lanes u and d hop forward only."""
        return driven_lanes(self.drive)

    @property
    def hop_rates(self) -> tuple[float, float]:
        """The rates of lanes u and d."""
        u, d = (self.alpha if driven else self.gamma for driven in self.driven)
        return u, d

    @property
    def is_control(self) -> bool:
        return self.drive != "half" or self.exclusion != "full"

    @property
    def start_dependence(self) -> str | None:
        effects = {
            "beta": "no particle changes lane",
            "gamma": "ladders can jam for good",
            "alpha": "tight groups of particles never dissolve",
        }
        for name, rate in self.rates.items():
            if rate == 0:
                return f"with {name}=0, {effects[name]}"
        return None

    @staticmethod
    @abstractmethod
    def checked_length(value: Any) -> float: ...

    @staticmethod
    @abstractmethod
    def close_packing(exclusion: str) -> float:
        """The greatest density."""

    @staticmethod
    @abstractmethod
    def most_particles(exclusion: str, length: float) -> int:
        """The largest N that has a configuration in which something can move."""

    @property
    @abstractmethod
    def can_change_lane(self) -> bool:
        """Whether some configurations are sure to have room for a lane change."""

    @abstractmethod
    def free_motion(self, lane: int) -> tuple[float, float]:
        """The speed and the diffusion constant of a lone particle that stays in that lane."""

    @property
    @abstractmethod
    def steepening(self) -> float:
        """sqrt(chi) abs(j'') over a lone particle's speed, for the compressibility chi and the current j(N / L)."""

    @property
    def crowding(self) -> float:
        """The factor by which a high density shortens the life of a driven wave."""
        return 1.0


class Ladder(Model):
    _point_type: ClassVar[type[LadderPoint]]

    alpha = parameter("alpha", "The rate of a hop in a driven lane.")
    beta = parameter("beta", "The rate of a lane change.")
    gamma = parameter("gamma", "The rate of a hop in an undriven lane.")
    drive = parameter("drive", "Which lanes are driven.")
    exclusion = parameter("exclusion", "Which neighbours a particle excludes.")

    def __init__(self, **arguments: Any) -> None:
        if (arguments["density"] is None) == (arguments["particles"] is None):
            raise ValueError("give either density or particles, such as density=0.17, and not both")
        super().__init__(arguments, self._point_type.checked, _TAKEN)


def driven_lanes(drive: str) -> tuple[bool, bool]:
    return drive == "both", drive != "none"

"""One point of a sweep: a model with one value for each parameter. Each kind of model fills in what is its own."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from jaxladder.models.bins import Bins
from jaxladder.support import checks
from jaxladder.support.checks import refusal

DRIVES = ("half", "none", "both")
EXCLUSIONS = ("full", "in_lane", "on_site")
LANES = ("u", "d")
RATE_NAMES = ("alpha", "beta", "gamma")
PAIRS = ("uu", "dd", "ud", "du")
PAIR_LANES = ([0, 1, 0, 1], [0, 1, 1, 0])
"""The first and the second lane of each pair, with 0 for u."""

MAX_PARTICLES = 2_000_000
MIN_DENSITY = 1e-9
RATE_RANGE = (1e-30, 1e30)


@dataclass(frozen=True)
class Point(ABC):
    """On the infinite ring, `length` and `particles` are None."""

    length: float | None
    particles: int | None
    density: float
    alpha: float
    beta: float
    gamma: float
    drive: str
    exclusion: str

    kind: ClassVar[str]
    """The attribute `model` of results."""
    configuration: ClassVar[tuple[str, ...]]
    """The variables that make up a configuration."""
    contact: ClassVar[float]
    """The least distance between particles in different lanes. Within a lane it is twice that."""
    default_ladders: ClassVar[int]
    """Enough for 16 packs that fill a CPU's vector registers."""

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        drive = checks.choice("drive", given["drive"], DRIVES)
        exclusion = checks.choice("exclusion", given.get("exclusion", "full"), EXCLUSIONS)
        alpha, beta, gamma = (checked_rate(name, given[name]) for name in RATE_NAMES)
        point = cls(*cls._checked_size(exclusion, given), alpha, beta, gamma, drive, exclusion)
        if not any(point.rates.values()):
            raise ValueError(
                f"{point.listed_rates}: nothing can move; make at least one of these rates positive"
            )
        return point

    @classmethod
    def _checked_size(
        cls, exclusion: str, given: Mapping[str, Any]
    ) -> tuple[float | None, int | None, float]:
        """Length, particles and true density."""
        if "density" in given:
            density = checks.real("density", given["density"])
            if density < MIN_DENSITY:
                raise refusal("density", density, f"use at least {MIN_DENSITY:g}")
            close_packing = cls.close_packing(exclusion)
            if density >= close_packing:
                raise refusal(
                    "density", density, f"use a density below close packing, which is {close_packing}"
                )
            if "length" not in given:
                return None, None, density
        elif "length" not in given:
            raise refusal(
                "particles", given["particles"], "give a length too, or a density for the infinite ring"
            )

        length = cls.checked_length(given["length"])
        most = cls.most_particles(exclusion, length)
        if "density" in given:
            particles = math.floor(2 * length * density + 0.5)
            if not 1 <= particles <= most:
                raise refusal(
                    "density",
                    density,
                    f"on length={length:g} this is {particles} particles, which leaves nothing that can move; "
                    f"use a density from {1 / (2 * length):.6g} to {most / (2 * length):.6g}",
                )
        else:
            particles = checks.whole("particles", given["particles"], 1, MAX_PARTICLES)
            if particles > most:
                advice = f"on length={length:g} they do not fit, or none can move; use at most {most}"
                raise refusal("particles", particles, advice)
        return length, particles, particles / (2 * length)

    @property
    def size(self) -> tuple[float, int]:
        """L and N, for the methods that need a finite ring."""
        if self.length is None or self.particles is None:
            raise refusal("length", None, "this method needs a finite ring; give a length, such as 200")
        return self.length, self.particles

    @property
    def driven(self) -> tuple[bool, bool]:
        """Whether lanes u and d hop forward only."""
        return self.drive == "both", self.drive != "none"

    @property
    def hop_rates(self) -> tuple[float, float]:
        """The rates of lanes u and d."""
        u, d = (self.alpha if driven else self.gamma for driven in self.driven)
        return u, d

    @property
    def move_rates(self) -> tuple[float, float, float]:
        """The rate of a lane change, and those of a hop in lanes u and d."""
        return self.beta, *self.hop_rates

    @property
    def rates(self) -> dict[str, float]:
        """The rates that act under this drive, by name."""
        idle = {"none": "alpha", "both": "gamma"}.get(self.drive)
        return {name: getattr(self, name) for name in RATE_NAMES if name != idle}

    @property
    def listed_rates(self) -> str:
        return ", ".join(f"{name}={rate:g}" for name, rate in self.rates.items())

    def require_rates_within(self, ratio: float) -> None:
        least = max(self.rates.values()) / ratio
        for name, rate in sorted(self.rates.items(), key=lambda item: item[1]):
            if 0 < rate < least * (1 - 1e-9):
                raise refusal(name, rate, f"beside the other rates, use 0 or at least {least:g}")

    @property
    def is_control(self) -> bool:
        """Whether the uniform measure is known to be stationary."""
        return self.drive != "half" or self.exclusion != "full"

    @property
    def start_dependence(self) -> str | None:
        """Why the stationary state depends on the start, if it does."""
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

    @staticmethod
    @abstractmethod
    def checked_bins(shortest: float, r_max: Any, bin_width: Any) -> Bins:
        """The distances at which to give g and h, on rings of length `shortest` or more."""

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of things at which moves are tried: columns of the lattice, or particles in the continuum."""

    @property
    @abstractmethod
    def modes(self) -> tuple[int, int]:
        """The default and the greatest number of wavenumbers for S."""

    @property
    @abstractmethod
    def can_change_lane(self) -> bool:
        """Whether some configurations are sure to have room for a lane change."""

    @property
    @abstractmethod
    def fastest_pack(self) -> int:
        """Past it, speed grows less than the correlation of a pack's ladders, or a pack leaves the cache."""

    @abstractmethod
    def best_pack(self, ladders: float) -> int:
        """The pack that reaches a precision soonest, given the size at which measuring lasts as long as burn-in."""

    @abstractmethod
    def free_motion(self, lane: int) -> tuple[float, float]:
        """The speed and the diffusion constant of a lone particle that stays in that lane."""

    @property
    def crowding(self) -> float:
        """The factor by which a high density shortens the life of a driven wave."""
        return 1.0


def checked_rate(name: str, value: Any) -> float:
    rate = checks.real(name, value, zero_allowed=True)
    if rate and not RATE_RANGE[0] <= rate <= RATE_RANGE[1]:
        raise refusal(name, value, f"use 0, or a rate from {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g}")
    return rate


def group_indices(points: Sequence[Point], key: Callable[[Point], Hashable]) -> list[list[int]]:
    """The places of the points that share a key, in order of first appearance."""
    groups = defaultdict(list)
    for index, point in enumerate(points):
        groups[key(point)].append(index)
    return list(groups.values())


def start_warnings(points: Sequence[Point], consequence: str) -> Iterator[str]:
    for reason in dict.fromkeys(point.start_dependence for point in points):
        if reason:
            yield f"{reason}, so the result depends on the start. {consequence}"

"""What the paper's two models share: two lanes, three rates, the controls, and what is known of their dynamics.

A **control** is a variant with `drive` or `exclusion` changed. In each control, the uniform measure is stationary.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from jaxladder.models.model import Model, parameter
from jaxladder.models.point import MAX_PARTICLES, MIN_DENSITY, NEEDS_A_LENGTH, Point, checked_rate
from jaxladder.models.sweep import PARAMETERS
from jaxladder.support import checks, costs
from jaxladder.support.checks import refusal
from jaxladder.support.variable_table import RESERVED

DRIVES = ("half", "none", "both")
EXCLUSIONS = ("full", "in_lane", "on_site")
LANES = ("u", "d")
RATE_NAMES = ("alpha", "beta", "gamma")
PAIRS = ("uu", "dd", "ud", "du")
PAIR_LANES = ([0, 1, 0, 1], [0, 1, 1, 0])
"""The first and the second lane of each pair, with 0 for u."""
KPZ_GAP = 6.509
"""By KPZ theory, the least decay rate on a ring, over sqrt(chi) abs(j'') L^-1.5."""

_TAKEN = {
    *RESERVED,
    *("R", "j_d", "j_u", "density_d", "density_u", "p1", "p1_infinite", "kappa"),
    *("configuration", "current_class", "n_d", "rotations", "probability", "mean_probability"),
}
"""The names that a ladder's results use, and that a swept dimension therefore cannot have."""
_WITHOUT_RATE = {
    "beta": "no particle changes lane",
    "gamma": "ladders can jam for good",
    "alpha": "tight groups of particles never dissolve",
}


@dataclass(frozen=True)
class LadderPoint(Point):
    """A point of one of the paper's models, on the lattice or in the continuum."""

    density: float
    alpha: float
    beta: float
    gamma: float
    drive: str
    exclusion: str

    contact: ClassVar[float]
    """The least distance between particles in different lanes. Within a lane it is twice that."""

    main_variable = "R"
    ergodicity_is_known = True
    leaves_out_jams = True

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """Check one value of each argument, and return the point that they make."""
        drive = checks.choice("drive", given["drive"], DRIVES)
        exclusion = checks.choice("exclusion", given.get("exclusion", "full"), EXCLUSIONS)
        rates = {name: checked_rate(name, given[name]) for name in RATE_NAMES}
        length = cls.checked_length(given["length"]) if "length" in given else None
        particles, density = cls._checked_filling(given, length, exclusion)
        point = cls(length, particles, density, **rates, drive=drive, exclusion=exclusion)
        if not any(point.rates.values()):
            raise ValueError(
                f"{point.listed_rates}: nothing can move; make at least one of these rates positive"
            )
        return point

    @classmethod
    def _checked_filling(
        cls, given: Mapping[str, Any], length: float | None, exclusion: str
    ) -> tuple[int | None, float]:
        """Return N and the true density, from whichever of the two is given. The infinite ring has no N."""
        if length is None:
            if "particles" in given:
                raise refusal("particles", given["particles"], NEEDS_A_LENGTH)
            return None, _checked_density(given["density"], cls.close_packing(exclusion))

        both_lanes = len(LANES) * length
        most = cls.most_particles(exclusion, length)
        if "particles" in given:
            particles = checks.whole("particles", given["particles"], 1, MAX_PARTICLES)
            if particles > most:
                advice = f"on length={length:g} they do not fit, or none can move; use at most {most}"
                raise refusal("particles", particles, advice)
            return particles, particles / both_lanes

        density = _checked_density(given["density"], cls.close_packing(exclusion))
        particles = math.floor(both_lanes * density + 0.5)
        if not 1 <= particles <= most:
            raise refusal(
                "density",
                density,
                f"on length={length:g} this is {particles} particles, which leaves nothing that can move; "
                f"use a density from {1 / both_lanes:.6g} to {most / both_lanes:.6g}",
            )
        return particles, particles / both_lanes

    # Parameters and results.

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in PARAMETERS}

    def with_values(self, values: Mapping[str, Any]) -> Self:
        return replace(self, **values)

    @property
    def structure(self) -> tuple[str, str]:
        return self.drive, self.exclusion

    def by_lane(self, particles: Any, currents: Any) -> dict[str, Any]:
        length = self.length or 1
        total = self.particles or particles.sum(axis=-1)
        return {
            "R": particles[..., 0] / total,
            "j_d": currents[..., 1],
            "j_u": currents[..., 0],
            "density_u": particles[..., 0] / length,
            "density_d": particles[..., 1] / length,
        }

    # Rates.

    @property
    def named_rates(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in RATE_NAMES}

    @property
    def driven(self) -> tuple[bool, bool]:
        """Whether lanes u and d hop forward only."""
        return driven_lanes(self.drive)

    @property
    def hop_rates(self) -> tuple[float, ...]:
        """The rates of a hop in lanes u and d."""
        return tuple(self.alpha if is_driven else self.gamma for is_driven in self.driven)

    @property
    def hop_rate(self) -> float:
        return max(self.hop_rates) or self.beta

    @property
    def lane_change_rate(self) -> float:
        return self.beta

    @property
    def slowest_rate(self) -> float:
        return min(rate for rate in self.move_rates if rate)

    # What is known of the dynamics.

    @property
    def uniform_measure_is_stationary(self) -> bool:
        return self.drive != "half" or self.exclusion != "full"

    @property
    def start_dependence(self) -> str | None:
        for name, rate in self.rates.items():
            if rate == 0:
                return f"with {name}=0, {_WITHOUT_RATE[name]}"
        return None

    @property
    def relaxation_time(self) -> float:
        """The time T / 2 in which S relaxes at the least q, where T is the lifetime of that density wave.

        The wave decays by diffusion on short rings, and by the drive on long ones. For a lone particle's speed v and
        diffusion constant D, and the `steepening` s, this guess joins the two:

            T^-2 = (4 pi^2 D / L^2)^2 + (6.509 s v / L^1.5)^2.

        docs/dynamics.md gives the two corrections below, and the range in which the law holds.
        """
        length, _ = self.size
        speed, diffusion = self._lone_particle()
        decay_by_diffusion = diffusion * (2 * math.pi / length) ** 2
        decay_by_drive = KPZ_GAP * self.steepening * speed / length**1.5
        decay_rate = math.hypot(decay_by_diffusion, decay_by_drive)
        lifetime = 1 / decay_rate if decay_rate else 0.0

        if self.gamma and not self.uniform_measure_is_stationary:
            # Driven particles queue behind undriven ones, whose pace then counts.
            density = min(self.density, costs.CROWDED_DENSITY)
            queueing_time = costs.QUEUEING[self.space] * density * length**1.5 / self.gamma
            _, undriven_diffusion = self.free_motion(0)
            diffusion_time = (length / (2 * math.pi)) ** 2 / undriven_diffusion
            lifetime = max(lifetime, min(queueing_time, diffusion_time))
        if speed:
            lifetime *= self.crowding
        return lifetime / 2

    def _lone_particle(self) -> tuple[float, float]:
        """Return a lone particle's speed and diffusion constant. Changes between lanes of unlike speed add to that."""
        u_speed, u_diffusion = self.free_motion(0)
        d_speed, d_diffusion = self.free_motion(1)
        from_lane_changes = (d_speed - u_speed) ** 2 / (8 * self.beta) if self.beta else 0.0
        return (u_speed + d_speed) / 2, (u_diffusion + d_diffusion) / 2 + from_lane_changes

    # What differs between the lattice and the continuum.

    @staticmethod
    @abstractmethod
    def checked_length(value: Any) -> float:
        """Return a user's length, or refuse it."""

    @staticmethod
    @abstractmethod
    def close_packing(exclusion: str) -> float:
        """Return the greatest density."""

    @staticmethod
    @abstractmethod
    def most_particles(exclusion: str, length: float) -> int:
        """Return the largest N that has a configuration in which something can move."""

    @property
    @abstractmethod
    def can_change_lane(self) -> bool:
        """Whether some configurations are sure to have room for a lane change."""

    @abstractmethod
    def free_motion(self, lane: int) -> tuple[float, float]:
        """Return the speed and the diffusion constant of a lone particle that stays in that lane."""

    @property
    @abstractmethod
    def steepening(self) -> float:
        """sqrt(chi) abs(j'') over a lone particle's speed, for the compressibility chi and the current j(N / L)."""

    @property
    def crowding(self) -> float:
        """The factor by which a high density shortens the life of a driven wave."""
        return 1.0


class Ladder(Model):
    """One of the paper's two models, `Lattice` or `Continuum`."""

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
    """Return whether lanes u and d hop forward only."""
    return drive == "both", drive != "none"


def hop_rate_name(is_driven: bool) -> str:
    """Return the name of the rate at which a lane hops."""
    return "alpha" if is_driven else "gamma"


def _checked_density(value: Any, close_packing: float) -> float:
    density = checks.real("density", value)
    if density < MIN_DENSITY:
        raise refusal("density", density, f"use at least {MIN_DENSITY:g}")
    if density >= close_packing:
        raise refusal("density", density, f"use a density below close packing, which is {close_packing:g}")
    return density

"""What the paper's two models share: two lanes, three rates, the controls, and what is known of their dynamics.

A **control** is a variant with `drive` or `exclusion` changed. In each control, the uniform measure is stationary. With
unequal lane changes, it is the measure in which each particle in lane u weighs beta_du / beta_ud.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

from jaxladder.models.further import ATTRIBUTE, FURTHER_PARAMETERS, LANE_CHANGES, checked_further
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
    "beta_ud": "no particle leaves lane u, which can shut others out of it",
    "beta_du": "no particle leaves lane d, which can shut others out of it",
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
    further: tuple[tuple[str, float], ...] = ()
    """The further parameters that were given (further.py), as pairs of a name and a value."""

    in_lane_distance: ClassVar[float]
    """The least distance between particles in one lane."""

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
        further = tuple(checked_further(given).items())
        empty = cls(length, None, 0.0, **rates, drive=drive, exclusion=exclusion, further=further)
        particles, density = empty._checked_filling(given)
        point = replace(empty, particles=particles, density=density)
        if not any(point.rates_of_moves.values()):
            raise ValueError(
                f"{point.listed_rates}: nothing can move; make at least one of these rates positive"
            )
        return point

    def _checked_filling(self, given: Mapping[str, Any]) -> tuple[int | None, float]:
        """Return N and the true density, from whichever of the two is given. The infinite ring has no N."""
        length = self.length
        if length is None:
            if "particles" in given:
                raise refusal("particles", given["particles"], NEEDS_A_LENGTH)
            return None, _checked_density(given["density"], self.close_packing)

        both_lanes = len(LANES) * length
        most = self.most_particles(length)
        if "particles" in given:
            particles = checks.whole("particles", given["particles"], 1, MAX_PARTICLES)
            if particles > most:
                advice = f"on length={length:g} they do not fit, or none can move; use at most {most}"
                raise refusal("particles", particles, advice)
            return particles, particles / both_lanes

        density = _checked_density(given["density"], self.close_packing)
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
        return {name: getattr(self, name) for name in PARAMETERS} | self.given

    @property
    def given(self) -> dict[str, float]:
        """The further parameters that the model has, by name."""
        return dict(self.further)

    def with_values(self, values: Mapping[str, Any]) -> Self:
        further = tuple((name, values.get(name, value)) for name, value in self.further)
        others = {name: value for name, value in values.items() if name not in self.given}
        return replace(self, further=further, **others)

    @property
    def structure(self) -> tuple[object, ...]:
        return self.drive, self.exclusion, self.contact, tuple(self.given)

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
        further = {name: value for name, value in self.further if name != "contact"}
        return {name: getattr(self, name) for name in RATE_NAMES} | further

    @property
    def rates_of_moves(self) -> dict[str, float]:
        """The `rates`, less those that only shape a hop."""
        return {name: rate for name, rate in self.rates.items() if name not in ("bias", "step")}

    def is_only_in_expressions(self, name: str) -> bool:
        return name == "bias"  # With a bias, alpha stands only in expressions too, but it is still a rate.

    def require_changeable(self, names: Iterable[Any]) -> None:
        for name in names:
            if name == "beta" and "beta" not in self.lane_change_names:
                raise ValueError("beta: it has no effect beside beta_ud and beta_du; change those")
            if name in FURTHER_PARAMETERS and name not in self.given:
                raise ValueError(f"{name}: only a model that was made with this argument can change it")

    @property
    def bias(self) -> float:
        """The share of a driven lane's hops that go forward, less that of those which go back."""
        return self.given.get("bias", 1.0)

    @property
    def lane_change_names(self) -> tuple[str, ...]:
        """The names of the rates of leaving lanes u and d."""
        return tuple(name if name in self.given else "beta" for name in LANE_CHANGES)

    @property
    def lane_change_rates(self) -> tuple[float, ...]:
        """The rates of leaving lanes u and d."""
        return tuple(self.given.get(name, self.beta) for name in LANE_CHANGES)

    @property
    def lane_potential(self) -> float:
        # Lane changes are in detailed balance with this weight. If one of them never happens, none would do.
        leave_u, leave_d = self.lane_change_rates
        return math.log(leave_d / leave_u) if leave_u and leave_d else 0.0

    @property
    def driven(self) -> tuple[bool, bool]:
        """Whether lanes u and d are driven."""
        return driven_lanes(self.drive)

    @property
    def hop_rates(self) -> tuple[float, ...]:
        """The rates of a hop in lanes u and d."""
        return tuple(self.alpha if is_driven else self.gamma for is_driven in self.driven)

    @property
    def hop_rate(self) -> float:
        return max(self.hop_rates) or self.lane_change_rate

    @property
    def lane_change_rate(self) -> float:
        return max(self.lane_change_rates)

    @property
    def slowest_rate(self) -> float:
        # A hop against the bias may be rarer, but nothing has to wait for it.
        return min(rate for rate in self.rates_of_moves.values() if rate)

    # What is known of the dynamics.

    @property
    def uniform_measure_is_stationary(self) -> bool:
        is_control = self.drive != "half" or self.exclusion != "full" or self.bias == 0
        # Hops keep each lane's particles, so they do not disturb the weights of `lane_potential`.
        leave_u, leave_d = self.lane_change_rates
        return is_control and (leave_u > 0) == (leave_d > 0)

    @property
    def start_dependence(self) -> str | None:
        for name, rate in self.rates_of_moves.items():
            if rate == 0:
                return f"with {name}=0, {_WITHOUT_RATE[name]}"
        return None

    @property
    def relaxation_time(self) -> float:
        """The time T / 2 in which S relaxes at the least q, where T is the lifetime of that density wave.

        The wave decays by diffusion on short rings, and by the drive on long ones. For a lone particle's speed v and
        diffusion constant D, and the `steepening` s, this guess joins the two:

            T^-2 = (4 pi^2 D / L^2)^2 + (6.509 s v / L^1.5)^2.

        The second term is the rate of KPZ theory in docs/kpz.md. Two fitted corrections follow, for queues and for
        crowding. On the driven lattice, T is then 0.6 to 1 times the decay times measured there, and for the other
        models it is within 21%. It is too short for a small beta, and near close packing. So it is only a first
        guess, and each run's own check decides.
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
        leave_u, leave_d = self.lane_change_rates
        mixing_rate = leave_u + leave_d
        in_u = leave_d / mixing_rate if mixing_rate else 0.5
        in_d = 1 - in_u
        from_lane_changes = in_u * in_d * (d_speed - u_speed) ** 2 / mixing_rate if mixing_rate else 0.0
        speed = in_u * u_speed + in_d * d_speed
        return speed, in_u * u_diffusion + in_d * d_diffusion + from_lane_changes

    # What differs between the lattice and the continuum.

    @staticmethod
    @abstractmethod
    def checked_length(value: Any) -> float:
        """Return a user's length, or refuse it."""

    @property
    @abstractmethod
    def contact(self) -> float:
        """The least distance between particles in different lanes."""

    @property
    @abstractmethod
    def close_packing(self) -> float:
        """The greatest density."""

    @abstractmethod
    def most_particles(self, length: float) -> int:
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
        left_out = [name for name in FURTHER_PARAMETERS if arguments.get(name) is None]
        given = {name: value for name, value in arguments.items() if name not in left_out}
        super().__init__(given, self._point_type.checked, _TAKEN)
        if self._grid.spans["beta"] and "beta" not in self._points[0].rates:
            raise ValueError("beta: it has no effect beside beta_ud and beta_du; sweep those")

    @property
    def beta_ud(self) -> Any:
        """The rate of changing from lane u to lane d. A DataArray where it is swept."""
        return self._further_value("beta_ud", self.beta)

    @property
    def beta_du(self) -> Any:
        """The rate of changing from lane d to lane u. A DataArray where it is swept."""
        return self._further_value("beta_du", self.beta)

    @property
    def bias(self) -> Any:
        """How strongly a driven lane is driven, from -1 to 1. A DataArray where it is swept."""
        return self._further_value("bias", 1.0)

    def _further_value(self, name: str, default: Any) -> Any:
        return self._value(name) if name in self._arguments else default

    def _attributes(self) -> dict[str, Any]:
        further = " ".join(name for name in FURTHER_PARAMETERS if name in self._arguments)
        return super()._attributes() | ({ATTRIBUTE: further} if further else {})


def driven_lanes(drive: str) -> tuple[bool, bool]:
    """Return whether lanes u and d are driven."""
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

"""The two ladder models: their parameters, and which values make sense."""

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import xarray as xr

from jaxladder import checks
from jaxladder.checks import refusal
from jaxladder.sweep import PARAMETERS, expand

DRIVES = ("half", "none", "both")
EXCLUSIONS = ("full", "in_lane", "on_site")
PAIRS = ("uu", "dd", "ud", "du")
PAIR_LANES = ([0, 1, 0, 1], [0, 1, 1, 0])
"""The first and the second lane of each pair, with 0 for u."""

MAX_LATTICE_LENGTH = 1_000_000
MAX_CONTINUUM_LENGTH = 200_000
MIN_DENSITY = 1e-9
RATE_RANGE = (1e-30, 1e30)


@dataclass(frozen=True)
class Point:
    """One point of a sweep. On the infinite ring, `length` and `particles` are None."""

    continuous: bool
    length: float | None
    particles: int | None
    density: float
    alpha: float
    beta: float
    gamma: float
    drive: str
    exclusion: str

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
    def rates(self) -> dict[str, float]:
        """The rates that act under this drive, by name."""
        idle = {"none": "alpha", "both": "gamma"}.get(self.drive)
        return {name: getattr(self, name) for name in ("alpha", "beta", "gamma") if name != idle}

    @property
    def listed_rates(self) -> str:
        return ", ".join(f"{name}={rate:g}" for name, rate in self.rates.items())

    def require_rates_within(self, ratio: float) -> None:
        rates = {name: rate for name, rate in self.rates.items() if rate}
        slowest, least = min(rates, key=rates.__getitem__), max(rates.values()) / ratio
        if rates[slowest] < least * (1 - 1e-9):
            raise refusal(slowest, rates[slowest], f"beside the other rates, use 0 or at least {least:g}")

    @property
    def is_control(self) -> bool:
        """Whether the uniform measure is known to be stationary."""
        return self.drive != "half" or self.exclusion != "full"

    @property
    def lanes_change(self) -> bool:
        """Whether R is sure to vary. Near close packing, a particle may lack the room to change lane."""
        length, particles = self.size
        roomy = particles <= (
            2 * length - 2 if self.continuous or self.exclusion == "on_site" else length - 2
        )
        return roomy and not self.start_dependence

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
        if (
            self.continuous
            and self.particles
            and self.particles % 2
            and self.size[0] < self.particles / 2 + 1
        ):
            return (
                f"with particles={self.particles} on length={self.length:g}, there is no room to change lane"
            )
        return None


class Model:
    """What both models share: a grid of checked points."""

    _continuous: ClassVar[bool]

    def __init__(self, **arguments: Any) -> None:
        if (arguments["density"] is None) == (arguments["particles"] is None):
            raise ValueError("give either density or particles, such as density=0.17, and not both")
        absent = [name for name in ("length", "density", "particles") if arguments[name] is None]
        self._arguments = {name: value for name, value in arguments.items() if name not in absent}
        self._grid, rows = expand(self._arguments)
        self._points = tuple(_checked_point(self._continuous, row) for row in rows)
        self._asked_densities = [checks.real("density", row["density"]) for row in rows if "density" in row]
        self._warn_of_twins()

    def _warn_of_twins(self) -> None:
        asked: dict[Point, float] = {}
        for point, density in zip(self._points, self._asked_densities, strict=False):
            if (earlier := asked.setdefault(point, density)) != density:
                checks.warn(
                    f"the densities {earlier} and {density} both give {point.particles} particles on "
                    f"length={point.length:g}, so the sweep has that point twice; "
                    "sweep `particles`, or use a longer ring"
                )
                return

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._arguments.items())
        return f"{type(self).__name__}({listed})"

    def __getattr__(self, name: str) -> Any:
        """A parameter's true value: a scalar, or a DataArray where it is swept."""
        if name not in PARAMETERS:
            raise AttributeError(f"{type(self).__name__} has no parameter {name!r}")
        if getattr(self._points[0], name) is None:
            return None
        values = self._parameter(name)
        return xr.DataArray(values, name=name) if values.ndim else values.values.item()

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise AttributeError(f"a model cannot be changed; make a new one with another {name}")
        super().__setattr__(name, value)

    def _parameter(self, name: str) -> xr.Variable:
        spans = self._grid.spans
        dims = spans.get(name, ())
        if name in ("density", "particles"):
            dims = spans.get("density", ()) + spans.get("particles", ())
            if name == "density" or "density" in spans:
                dims += spans.get("length", ())
        return self._grid.gather([getattr(point, name) for point in self._points], dims)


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

    _continuous = False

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


class Continuum(Model):
    """Hard rods that keep a distance of 1 within a lane and 1/2 between lanes.

    Lane d steps uniformly on [0, 1] at rate `alpha`. Lane u steps uniformly on [-1/2, 1/2] at total rate
    `gamma`. Particles change lane at rate `beta`. Give `density` = N / (2 L), below 1, or `particles`.

    `drive` and sweeps work as for `Lattice`.

    >>> Continuum(length=200, density=[0.05, 0.1]).particles.values
    array([20, 40])
    """

    _continuous = True

    def __init__(
        self,
        *,
        length: Any = None,
        density: Any = None,
        particles: Any = None,
        alpha: Any = 0.8,
        beta: Any = 1.0,
        gamma: Any = 0.1,
        drive: Any = "half",
    ) -> None:
        size = {"length": length, "density": density, "particles": particles}
        super().__init__(**size, alpha=alpha, beta=beta, gamma=gamma, drive=drive)


def points_of(model: Model) -> tuple[Point, ...]:
    if not isinstance(model, Model):
        raise refusal(
            "model", model, "use a Lattice or a Continuum, such as Lattice(length=200, density=0.17)"
        )
    return model._points


def with_values_of(model: Model, result: xr.Dataset) -> Model:
    """For a result whose parameters differ from the model's by rounding at most."""
    sizes, twin = dict(zip(model._grid.dims, model._grid.shape, strict=True)), copy.copy(model)
    names = {
        "length": "length",
        "alpha": "alpha",
        "beta": "beta",
        "gamma": "gamma",
        "density": "true_density",
    }
    columns = [result[name].variable.set_dims(sizes).values.ravel().tolist() for name in names.values()]
    twin._points = tuple(
        replace(point, **dict(zip(names, row, strict=True)))
        for point, *row in zip(model._points, *columns, strict=True)
    )
    return twin


def group_indices(points: Sequence[Point], key: Callable[[Point], Hashable]) -> list[list[int]]:
    """The places of the points that share a key, in order of first appearance."""
    groups = defaultdict(list)
    for index, point in enumerate(points):
        groups[key(point)].append(index)
    return list(groups.values())


def _checked_point(continuous: bool, given: dict[str, Any]) -> Point:
    drive = checks.choice("drive", given["drive"], DRIVES)
    exclusion = checks.choice("exclusion", given.get("exclusion", "full"), EXCLUSIONS)
    alpha, beta, gamma = (_checked_rate(name, given[name]) for name in ("alpha", "beta", "gamma"))
    length, particles, density = _checked_size(continuous, exclusion, given)
    point = Point(continuous, length, particles, density, alpha, beta, gamma, drive, exclusion)
    if not any(point.rates.values()):
        raise ValueError(f"{point.listed_rates}: nothing can move; make at least one of these rates positive")
    return point


def _checked_rate(name: str, value: Any) -> float:
    rate = checks.real(name, value, zero_allowed=True)
    if rate and not RATE_RANGE[0] <= rate <= RATE_RANGE[1]:
        raise refusal(name, value, f"use 0, or a rate from {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g}")
    return rate


def _checked_size(
    continuous: bool, exclusion: str, given: dict[str, Any]
) -> tuple[float | None, int | None, float]:
    """Length, particles and true density."""
    if "density" in given:
        density = checks.real("density", given["density"])
        if density < MIN_DENSITY:
            raise refusal("density", density, f"use at least {MIN_DENSITY:g}")
        close_packing = 1 if continuous or exclusion == "on_site" else 0.5
        if density >= close_packing:
            raise refusal("density", density, f"use a density below close packing, which is {close_packing}")
        if "length" not in given:
            return None, None, density
    elif "length" not in given:
        raise refusal(
            "particles", given["particles"], "give a length too, or a density for the infinite ring"
        )

    length = _checked_length(continuous, given["length"])
    most = _most_particles(continuous, exclusion, length)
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
        particles = checks.whole("particles", given["particles"], 1, 2 * MAX_LATTICE_LENGTH)
        if particles > most:
            advice = f"on length={length:g} they do not fit, or none can move; use at most {most}"
            raise refusal("particles", particles, advice)
    return length, particles, particles / (2 * length)


def _checked_length(continuous: bool, value: Any) -> float:
    if not continuous:
        return checks.whole("length", value, 3, MAX_LATTICE_LENGTH)
    length = checks.real("length", checks.nearly_whole(value))
    if not 2 <= length <= MAX_CONTINUUM_LENGTH:
        raise refusal("length", value, f"use a length from 2 to {MAX_CONTINUUM_LENGTH:,}")
    return length


def _most_particles(continuous: bool, exclusion: str, length: float) -> int:
    """The largest N that has a configuration in which something can move."""
    if continuous:
        # Alternating lanes take 1/2 each. An odd N needs one same-lane pair, so it takes as much as N + 1.
        return 2 * (math.ceil(length) - 1)
    sites = int(length)
    if exclusion == "on_site":
        return 2 * sites - 1
    # On an even ring a single hole sits between two particles of one lane, and neither can enter it.
    return sites - 2 if exclusion == "full" and sites % 2 == 0 else sites - 1

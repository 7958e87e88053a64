"""One point of a sweep: a model with one value for each parameter. Each kind of model fills in what is its own."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

from jaxladder.models.bins import Bins
from jaxladder.support import checks
from jaxladder.support.checks import refusal

MAX_PARTICLES = 8_000_000
MIN_DENSITY = 1e-9
RATE_RANGE = (1e-30, 1e30)
NEEDS_A_LENGTH = "give a length too, or a density for the infinite ring"

_PRINTED_DIGITS = 1e-5
"""A limit is met by a value that misses it by this fraction, as the six digits of a refusal may."""

T = TypeVar("T")


@dataclass(frozen=True)
class Point(ABC):
    """On the infinite ring, `length` and `particles` are None. Where N changes, so are `particles` and `density`."""

    length: float | None
    particles: int | None
    density: float | None

    kind: ClassVar[str]
    """The attribute `model` of results."""
    space: ClassVar[str]
    """Where its particles are, "lattice" or "continuum", which decides the engine's rule and its costs."""
    configuration: ClassVar[tuple[str, ...]]
    """The variables that make up a configuration."""
    default_ladders: ClassVar[int]
    """Enough for 16 packs that fill a CPU's vector registers."""

    @property
    def size(self) -> tuple[float, int]:
        """L and N, for the methods that need a finite lattice. N is 0 where it changes."""
        if self.length is None:
            raise refusal("length", None, "this method needs a finite ring; give a length, such as 200")
        return self.length, self.particles or 0

    @property
    @abstractmethod
    def lanes(self) -> tuple[str, ...]: ...

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """By the names that they have in results."""

    @abstractmethod
    def with_values(self, values: Mapping[str, Any]) -> Self:
        """With some of its parameters or rates replaced, unchecked."""

    @property
    @abstractmethod
    def structure(self) -> Hashable:
        """All but its size and the values of its rates. Points that share it can share compiled code."""

    @property
    @abstractmethod
    def named_rates(self) -> dict[str, float]:
        """All that users can set."""

    @property
    @abstractmethod
    def rate_keys(self) -> tuple[str | float, ...]:
        """The rates as the engine's rule takes them, each as a name or a number."""

    @property
    def move_rates(self) -> tuple[float, ...]:
        named = self.named_rates
        return tuple(named[key] if isinstance(key, str) else key for key in self.rate_keys)

    @property
    def rates(self) -> dict[str, float]:
        """The named rates that act."""
        return {name: rate for name, rate in self.named_rates.items() if name in self.rate_keys}

    @property
    def listed_rates(self) -> str:
        return ", ".join(f"{name}={rate:g}" for name, rate in self.rates.items())

    @property
    def factor_ranges(self) -> Sequence[Sequence[float]]:
        """The least and the greatest factor that any site puts on each of `move_rates`."""
        return [[1.0] * len(self.rate_keys)] * 2

    @property
    def fastest_rate(self) -> float:
        return max(rate * most for rate, most in zip(self.move_rates, self.factor_ranges[1], strict=True))

    @property
    def slowest_rate(self) -> float:
        """How often a ladder is offered its rarest move, at the least."""
        return min(rate for rate in self.move_rates if rate)

    def require_rates_within(self, ratio: float, suggest_zero: bool = True) -> None:
        """Refuse a rate that, at some site, lies more than this factor below the fastest."""
        least = self.fastest_rate / ratio
        rows = zip(self.move_rates, self.rate_keys, *self.factor_ranges, strict=True)
        for rate, key, factor, greatest_factor in sorted(rows, key=lambda row: row[0]):
            if not 0 < rate * factor < least * (1 - _PRINTED_DIGITS):
                continue
            name = key if isinstance(key, str) else "rate"
            if factor < greatest_factor / ratio * (1 - _PRINTED_DIGITS):
                advice = (
                    f"its factors by site lie too far apart; use 0 or at least {greatest_factor / ratio:g}"
                )
                raise refusal(name, rate, advice)
            by_site = "" if factor == 1 else f", since its least factor by site is {factor:g}"
            zero = "0 or " if suggest_zero else ""
            raise refusal(
                name, rate, f"beside the other rates, use {zero}at least {least / factor:g}{by_site}"
            )

    @property
    def is_frozen(self) -> bool:
        """Whether it is an end of a gas's range of densities, empty or full, at which nothing can ever move."""
        return False

    @property
    def is_control(self) -> bool:
        """Whether the uniform measure is known to be stationary."""
        return False

    @property
    @abstractmethod
    def start_dependence(self) -> str | None:
        """Why the stationary state depends on the start, if it is known to."""

    @abstractmethod
    def arranged(self, even: bool) -> tuple[Any, ...]:
        """The arrays of a configuration whose particles are evenly spaced, or else packed closely from x = 0 on."""

    @abstractmethod
    def checked_bins(self, length: float, r_max: Any, bin_width: Any) -> Bins:
        """The distances at which to give g and h, on a ring of that length."""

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
    def fastest_pack(self) -> int:
        """Past it, speed grows less than the correlation of a pack's ladders, or a pack leaves the cache."""

    @abstractmethod
    def best_pack(self, ladders: float) -> int:
        """The pack that reaches a precision soonest, given the size at which measuring lasts as long as burn-in."""


def checked_rate(name: str, value: Any) -> float:
    rate = checks.real(name, value, zero_allowed=True)
    if rate and not RATE_RANGE[0] <= rate <= RATE_RANGE[1]:
        raise refusal(name, value, f"use 0, or a rate from {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g}")
    return rate


def checked_filling(
    given: Mapping[str, Any], length: float | None, lanes: int, close_packing: float, most: int
) -> tuple[int | None, float]:
    """N and the true density, from either. `most` is the largest N that `length` can take."""
    if "density" in given:
        density = checks.real("density", given["density"])
        if density < MIN_DENSITY:
            raise refusal("density", density, f"use at least {MIN_DENSITY:g}")
        if density >= close_packing:
            raise refusal(
                "density", density, f"use a density below close packing, which is {close_packing:g}"
            )
        if length is None:
            return None, density
        particles = math.floor(lanes * length * density + 0.5)
        if not 1 <= particles <= most:
            raise refusal(
                "density",
                density,
                f"on length={length:g} this is {particles} particles, which leaves nothing that can move; "
                f"use a density from {1 / (lanes * length):.6g} to {most / (lanes * length):.6g}",
            )
    elif length is None:
        raise refusal("particles", given["particles"], NEEDS_A_LENGTH)
    else:
        particles = checks.whole("particles", given["particles"], 1, MAX_PARTICLES)
        if particles > most:
            advice = f"on length={length:g} they do not fit, or none can move; use at most {most}"
            raise refusal("particles", particles, advice)
    return particles, particles / (lanes * length)


def group_indices(points: Sequence[T], key: Callable[[T], Hashable]) -> list[list[int]]:
    """The places of the points that share a key, in order of first appearance."""
    groups = defaultdict(list)
    for index, point in enumerate(points):
        groups[key(point)].append(index)
    return list(groups.values())


def start_warnings(reasons: Iterable[str | None], consequence: str) -> Iterator[str]:
    for reason in dict.fromkeys(reasons):
        if reason:
            yield f"{reason}, so the result depends on the start. {consequence}"

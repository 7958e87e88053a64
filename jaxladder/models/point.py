"""One point of a sweep: a model with one value for each parameter.

A `Point` says what any method may ask of a model. `GasPoint` answers from a table of moves, and `LadderPoint` adds what
is known of the paper's two models.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from jaxladder.models import expressions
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

Numbers = tuple[int, ...]
"""The numbers of particles that the moves keep: (N,) or none, and with species one for each conserved family."""


@dataclass(frozen=True)
class Point(ABC):
    """A model with one value for each parameter."""

    length: float | None
    """L, or None on the infinite ring."""
    particles: int | None
    """N, or None on the infinite ring and where it changes."""
    density: float | None
    """N / (lanes x L), or None where N changes."""

    kind: ClassVar[str]
    """What results call the model, in their attribute `model`. It decides the names of their variables."""
    space: ClassVar[str]
    """Where its particles are, "lattice" or "continuum". That decides the engine's rule and its costs."""
    configuration: ClassVar[tuple[str, ...]]
    """The variables that make up a configuration."""
    default_ladders: ClassVar[int]
    """Enough for 16 packs that fill a CPU's vector registers."""
    main_variable: ClassVar[str]
    """The number that is usually wanted of the model, "R" or "j"."""

    # Parameters.

    @property
    def size(self) -> tuple[float, int]:
        """L and N, for the methods that need a finite lattice. N is 0 where it changes."""
        if self.length is None:
            raise refusal("length", None, "this method needs a finite ring; give a length, such as 200")
        return self.length, self.particles or 0

    @property
    def numbers(self) -> Numbers:
        """The fixed numbers of particles on a finite lattice."""
        return () if self.particles is None else (self.particles,)

    @property
    @abstractmethod
    def lanes(self) -> tuple[str, ...]:
        """The names of the lanes."""

    @property
    def species(self) -> str:
        """The letters of the species. A model with one species has none."""
        return ""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The values of all parameters, by the names that they have in results."""

    @abstractmethod
    def with_values(self, values: Mapping[str, Any]) -> Self:
        """Return the point with some of its parameters or rates replaced. They are not checked."""

    @property
    @abstractmethod
    def structure(self) -> Hashable:
        """All but its size and the values of its rates. With the size, it decides which starts are valid."""

    @property
    def compiled_structure(self) -> Hashable:
        """The part of `structure` that the engine does not take as data. Points that share it share compiled code."""
        return self.structure

    @abstractmethod
    def by_lane(self, particles: Any, currents: Any) -> dict[str, Any]:
        """Return the variables that follow from each lane's particles and current, whichever method found those.

        Both arrays are by (..., lane). On the infinite ring, `particles` are per unit length. With species,
        `particles` are by (..., plane), and the species' `currents` follow those of the lanes.
        """

    @property
    def lane_variables(self) -> tuple[str, ...]:
        """The names of the variables that `by_lane` gives."""
        particles = np.ones(len(self.lanes) * max(1, len(self.species)))
        currents = np.ones(len(self.lanes) + len(self.species))
        return tuple(self.by_lane(particles, currents))

    # Rates.

    @property
    @abstractmethod
    def named_rates(self) -> dict[str, float]:
        """All the rates that users can set, and the other named values that expressions use."""

    @property
    @abstractmethod
    def rate_keys(self) -> tuple[str | float, ...]:
        """The rates in the order in which the engine's rule takes them, each as a number, name or expression."""

    @property
    def move_rates(self) -> tuple[float, ...]:
        """The values of `rate_keys`."""
        named = self.named_rates
        return tuple(expressions.value_of(key, named) for key in self.rate_keys)

    @property
    def move_shapes(self) -> dict[str, float]:
        """The named values that a model was given, and that the engine's rule takes although they enter no rate."""
        return {}

    @property
    def rule_rates(self) -> Any:
        """All the numbers that the engine's rule takes as `rates`. They begin with `move_rates`."""
        return self.move_rates

    @property
    def rates(self) -> dict[str, float]:
        """The named rates that some move uses."""
        used = {name for key in self.rate_keys for name in expressions.names_in(key)}
        return {name: rate for name, rate in self.named_rates.items() if name in used}

    def is_only_in_expressions(self, name: str) -> bool:
        """Return whether a name stands in some expression, and is no move's rate by itself."""
        return name in self.rates and name not in self.rate_keys

    def require_changeable(self, names: Iterable[Any]) -> None:  # noqa: B027
        """Refuse a parameter that a call wants to change, if the model can say why that would not work."""

    def with_unit_rates(self) -> Self:
        """Return the point with 1 for every rate that users can change, to see what its moves can do at best."""
        return self.with_values(dict.fromkeys(self.named_rates, 1.0))

    @property
    def listed_rates(self) -> str:
        """The `rates` as text for a message."""
        return ", ".join(f"{name}={rate:g}" for name, rate in self.rates.items())

    @property
    def factor_ranges(self) -> Sequence[Sequence[float]]:
        """The least and the greatest factor that any site puts on each of `move_rates`, as two rows."""
        ones = [1.0] * len(self.rate_keys)
        return [ones, ones]

    @property
    def fastest_rate(self) -> float:
        """The greatest rate of any move at any site."""
        _, greatest_factors = self.factor_ranges
        return max(rate * factor for rate, factor in zip(self.move_rates, greatest_factors, strict=True))

    @property
    @abstractmethod
    def slowest_rate(self) -> float:
        """How often a ladder is offered its rarest move, at the least."""

    @property
    @abstractmethod
    def hop_rate(self) -> float:
        """The greatest rate at which a particle moves along the lattice. If none does, another rate stands in."""

    @property
    @abstractmethod
    def lane_change_rate(self) -> float:
        """The greatest rate at which a particle changes lane. If no move does that, another rate stands in."""

    def require_rates_within(self, ratio: float, suggest_zero: bool = True) -> None:
        """Refuse a rate that, at some site, lies more than this factor below the fastest."""
        least = self.fastest_rate / ratio
        slack = 1 - _PRINTED_DIGITS
        rows = zip(self.move_rates, self.rate_keys, *self.factor_ranges, strict=True)
        for rate, key, least_factor, greatest_factor in sorted(rows, key=lambda row: row[0]):
            if not 0 < rate * least_factor < least * slack:
                continue
            name = key if isinstance(key, str) else "rate"
            if least_factor < greatest_factor / ratio * slack:
                needed = greatest_factor / ratio
                raise refusal(
                    name, rate, f"its factors by site lie too far apart; use 0 or at least {needed:g}"
                )
            zero_or = "0 or " if suggest_zero else ""
            advice = f"beside the other rates, use {zero_or}at least {least / least_factor:g}"
            if least_factor != 1:
                advice += f", since its least factor by site is {least_factor:g}"
            raise refusal(name, rate, advice)

    # Properties of the dynamics. `properties.py` has the words with which a method asks for them.

    @property
    def is_ring(self) -> bool:
        """Whether the lattice is closed, and has no ends."""
        return True

    @property
    def sites_are_alike(self) -> bool:
        """Whether it is a ring on which the rates do not depend on the place."""
        return True

    @property
    def conserves_particles(self) -> bool:
        """Whether N is fixed."""
        return True

    @property
    def is_single_file(self) -> bool:
        """Whether no two particles are ever at the same x. Each then has a next one ahead."""
        return True

    @property
    def keeps_order(self) -> bool:
        """Whether N is fixed, and no particle passes another."""
        return True

    @property
    def forbids_all_species_alike(self) -> bool:
        """Whether exclusion does not depend on the species, as is so if there is only one."""
        return True

    @property
    def lane_potential(self) -> float:
        """The logarithm of the weight that the start "equilibrium" gives to each particle in the first lane."""
        return 0.0

    @property
    def is_frozen(self) -> bool:
        """Whether it is an end of a gas's range of densities, empty or full, at which nothing can ever move."""
        return False

    @property
    @abstractmethod
    def uniform_measure_is_stationary(self) -> bool:
        """Whether it is known that all configurations stay equally likely if they begin so.

        With a `lane_potential`, they must begin with its weights instead, and keep those.
        """

    @property
    @abstractmethod
    def start_dependence(self) -> str | None:
        """Why the stationary state depends on the start, if the rates alone show that it does."""

    # What is known of a model beyond its moves. A table that a user has written has none of it.

    ergodicity_is_known: ClassVar[bool]
    """Whether `start_dependence` is the whole truth, so that no method need search for other closed sets.

    The stationary state is then unique if all rates are positive, and each of the moves is needed for that.
    """
    leaves_out_jams: ClassVar[bool]
    """Whether starts and stationary states leave out the configurations in which nothing can move."""

    @property
    @abstractmethod
    def relaxation_time(self) -> float:
        """A guess at the time in which S relaxes at the least q. It steers the burn-in, and enters no estimate."""

    # Starts and sizes.

    @abstractmethod
    def arranged(self, even: bool) -> tuple[Any, ...]:
        """Return a configuration whose particles are evenly spaced, or else packed closely from x = 0 on."""

    @abstractmethod
    def checked_bins(self, length: float, r_max: Any, bin_width: Any) -> Bins:
        """Return the distances at which to give g and h, on a ring of that length."""

    @property
    @abstractmethod
    def rows(self) -> int:
        """The number of things at which moves are tried: columns of the lattice, or particles in the continuum."""

    @property
    def capacity(self) -> int:
        """The most particles that a configuration can have."""
        return self.size[1]

    @property
    @abstractmethod
    def modes(self) -> tuple[int, int]:
        """The default and the greatest number of wavenumbers for S."""

    @property
    @abstractmethod
    def fastest_pack(self) -> int:
        """The pack beyond which speed grows less than its ladders' correlation, or the pack leaves the cache."""

    @abstractmethod
    def best_pack(self, ladders: float) -> int:
        """Return the pack that reaches a precision soonest, if with so many ladders measuring lasts as burn-in does."""


def is_valid_rate(rate: Any) -> Any:
    """Return whether a rate or a factor by site is 0, or within `RATE_RANGE`. An array gives an answer for each."""
    least, greatest = RATE_RANGE
    return (rate == 0) | ((rate >= least) & (rate <= greatest))


def checked_rate(name: str, value: Any) -> float:
    """Return a user's rate as a float, or refuse it."""
    rate = checks.real(name, value, zero_allowed=True)
    if not is_valid_rate(rate):
        least, greatest = RATE_RANGE
        raise refusal(name, value, f"use 0, or a rate from {least:g} to {greatest:g}")
    return rate


def checked_parameter(name: str, value: Any) -> float:
    """Return a named value that only expressions use, or refuse it. It may be negative, as an energy is."""
    return checks.signed(name, value, RATE_RANGE[1])


def group_indices(points: Sequence[T], key: Callable[[T], Hashable]) -> list[list[int]]:
    """Return the places of the points that share a key, in order of first appearance."""
    groups = defaultdict(list)
    for index, point in enumerate(points):
        groups[key(point)].append(index)
    return list(groups.values())


def start_warnings(reasons: Iterable[str | None], consequence: str) -> Iterator[str]:
    """Yield one warning for each distinct reason why a result depends on the start."""
    for reason in dict.fromkeys(reasons):
        if reason:
            yield f"{reason}, so the result depends on the start. {consequence}"

"""What a run measures: the usual observables, the optional ones that it names, and the user's functions.

An observable is known by the name of its file, whose `BY_SPACE` has its class for each space that it suits.
"""

import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from jaxladder.engine.rule import Rule
from jaxladder.models import Point, properties
from jaxladder.models.bins import Bins
from jaxladder.models.expressions import is_expression
from jaxladder.models.functions import Functions, split_observables
from jaxladder.models.gas_point import checked_site_bins
from jaxladder.models.model import checked_bins
from jaxladder.models.named_moves import move_names
from jaxladder.models.observable import Observable as UsersObservable
from jaxladder.models.own_axes import shared_labels
from jaxladder.observables.base import Lagged, Observable
from jaxladder.observables.catalogue import OPTIONAL_OBSERVABLES
from jaxladder.observables.custom import observable_of
from jaxladder.support import checks
from jaxladder.support.checks import refusal
from jaxladder.support.move_variables import flux_variables
from jaxladder.support.variable_table import Variable, species_variables
from jaxladder.support.variables import (
    LADDER_OBSERVABLES,
    described_in_attribute,
    names_of,
    names_used_by,
    usual_observables,
    variables_of,
)

SHORTEST_LAG = 1e-3
"""Over the greatest rate. In a shorter time, hardly any particle moves."""
NEEDS_LAGS = "it compares two times; give their differences, such as lags=[1, 10, 100]"
_NOT_IN_TRANSIENT = "it compares two times of a stationary state; use simulate, with lags"
_ONLY_IN = {
    "lattice": "sites, which only the lattice has",
    "continuum": "positions, which only the continuum has",
}


@dataclass(frozen=True)
class Selection:
    """The observables of one call by name, with the settings that they share."""

    bins: Bins
    modes: int | None
    """None leaves the number to each point."""
    lags: tuple[float, ...]
    usual: tuple[str, ...]
    """Those that need no asking for. The first gives the lanes' variables, and has the most frequent snapshots."""
    monitors: tuple[str, ...]
    """Those that serve only the check of stationarity."""
    optional: tuple[str, ...]
    functions: Functions
    main: str
    """The usual one that a run is mostly made for."""
    lane_variables: tuple[str, ...]
    """Those of the first observable, among which are the fluxes of named moves."""
    optional_variables: dict[str, Variable]
    species: str

    @property
    def sources(self) -> dict[str, str]:
        """The observable that gives each variable."""
        of_lanes, *others = self.usual
        rows = variables_of(*others) | species_variables(self.species) | self.optional_variables
        sources = dict.fromkeys(self.lane_variables, of_lanes)
        sources |= {name: row.source for name, row in rows.items()}
        return sources | {name: f"user_{label}" for name, label in self.functions.labels_by_variable.items()}

    @property
    def usual_focus(self) -> frozenset[str]:
        """The observables whose precision counts most in a run without targets: the main one, and all it asks for."""
        asked_for = set(self.sources.values()) - set(self.usual)
        return frozenset({self.main, *asked_for})

    @property
    def added_names(self) -> list[str]:
        """The names that the optional observables and the functions add to a result."""
        of_optional = names_of(self.optional_variables) - names_used_by(*LADDER_OBSERVABLES)
        if self.lags:
            of_optional.add("lag")
        return [*sorted(of_optional), *self.functions.added_names]

    @property
    def varying(self) -> list[str]:
        """The variables of functions that are known to be no constants."""
        return self.functions.varying

    @property
    def attributes(self) -> dict[str, str]:
        """How a result describes them. An attribute that is empty does not apply."""
        return self.functions.attributes(self.optional) | {
            "lags": " ".join(map(repr, self.lags)),
            "variables": described_in_attribute(self.optional_variables | self.functions.rows),
        }

    def observables(self, rule: Rule, points: Sequence[Point]) -> tuple[Observable, ...]:
        """Return the observables of points that share the rule, in the order in which checkpoints hold their sums."""
        default_modes, _ = points[0].modes
        offered = {
            "rule": rule,
            "bins": self.bins,
            "modes": default_modes if self.modes is None else self.modes,
            "lags": self.lags,
            "expression_rates": tuple(
                index for index, key in enumerate(points[0].rate_keys) if is_expression(key)
            ),
        }
        of_lanes, *others = self.usual
        built = []
        for name in (of_lanes, *self.monitors, *others, *self.optional):
            observable_class = _by_space(name)[rule.space].suited_to(rule)
            wanted = [field.name for field in fields(observable_class) if field.init]
            if "particles" in wanted:  # It can take a moment to find.
                offered["particles"] = max(point.capacity for point in points)
            arguments: dict[str, Any] = {name: offered[name] for name in wanted}
            built.append(observable_class(**arguments))
        return *built, *(
            observable_of(function, rule, self.lags) for function in self.functions.at(points[0])
        )


def checked_selection(
    points: Sequence[Point],
    r_max: Any,
    bin_width: Any,
    modes: Any,
    observables: Any,
    lags: Any,
    transient: bool = False,
) -> Selection:
    """Check the arguments of a call that say what to measure. A `transient` is a relaxation from a start."""
    first = points[0]
    names, calls = split_observables(observables, first)
    for name in names:
        obstacle = _obstacle(name, points, transient, asked=names)
        if obstacle:
            raise refusal("observables", name, obstacle)
    optional = tuple(name for name in OPTIONAL_OBSERVABLES if name in names)
    variables: dict[str, Variable] = {}
    for name in optional:
        for variable, row in _class_for(name, first).variables_at(first).items():
            variables[variable] = row._replace(source=name)

    bins = _checked_bins(points, r_max, bin_width, is_wanted="r" in names_of(variables))
    has_pairs = first.is_ring and bins.count > 0
    if modes is not None:
        modes = checks.whole("modes", modes, 0, min(point.modes[1] for point in points))
    elif not has_pairs:
        modes = 0
    for name in names:
        lacking = _lacking_arguments(_class_for(name, first), first, bins, modes, lags)
        if lacking:
            raise refusal("observables", name, "; and ".join(lacking))
    _require_lags_for_functions(calls, lags, transient)
    times = _checked_lags(points, lags, names, any(call.lagged for call in calls.values()))
    shared = [
        shared_labels(point, bins, point.modes[0] if modes is None else modes) for point in points if calls
    ]

    is_measured = {"pairs": has_pairs, "structure": modes != 0}
    usual = tuple(name for name in usual_observables(first.kind, transient) if is_measured.get(name, True))
    return Selection(
        bins,
        modes,
        times,
        usual,
        monitors=() if transient else ("slow_modes",),
        optional=optional,
        functions=Functions.of(calls, points, shared),
        main=_main_observable(usual, first),
        lane_variables=(*first.lane_variables, *flux_variables(move_names(first))),
        optional_variables=variables,
        species=first.species,
    )


def _checked_bins(points: Sequence[Point], r_max: Any, bin_width: Any, is_wanted: bool) -> Bins:
    """Return the distances r. With open ends there is no g, so there are some only if an observable wants them."""
    if is_wanted and not points[0].is_ring:
        longest = max(point.size[0] for point in points)
        return checked_site_bins(longest, r_max, bin_width)
    return checked_bins(points, r_max, bin_width)


def _main_observable(usual: Sequence[str], point: Point) -> str:
    if "pairs" in usual:
        return "pairs"
    if not point.sites_are_alike:
        return "profile"
    return usual[0]


def _by_space(name: str) -> dict[str, type[Observable]]:
    folder = f"{__package__}.optional" if name in OPTIONAL_OBSERVABLES else __package__
    return importlib.import_module(f"{folder}.{name}").BY_SPACE


def _class_for(name: str, point: Point) -> type[Observable]:
    return _by_space(name)[point.space]


def _compares_two_times(name: str) -> bool:
    return any(issubclass(observable, Lagged) for observable in _by_space(name).values())


def _obstacle(name: str, points: Sequence[Point], transient: bool, asked: Sequence[str] = ()) -> str | None:
    """Return why no argument would let this call measure that observable at these points, if none would.

    `asked` has all the observables that the call names.
    """
    if name not in OPTIONAL_OBSERVABLES:
        usable = [known for known in OPTIONAL_OBSERVABLES if not _obstacle(known, points, transient)]
        if not usable:
            return "use a function of one configuration"
        return f"use {', '.join(map(repr, usable))} or a function"

    by_space = _by_space(name)
    space = points[0].space
    if space in by_space:
        missing = properties.missing(by_space[space].needs, points)
    else:
        (its_space,) = by_space
        missing = _ONLY_IN[its_space]
    if missing:
        lagged = {
            other for other in (name, *asked) if other in OPTIONAL_OBSERVABLES and _compares_two_times(other)
        }
        lags_too = ", and lags too" if lagged == {name} and not transient else ""
        return f"it needs {missing}; leave it out{lags_too}"
    if transient and _compares_two_times(name):
        return _NOT_IN_TRANSIENT
    return None


def _lacking_arguments(
    observable: type[Observable], point: Point, bins: Bins, modes: int | None, lags: Any
) -> list[str]:
    """Return advice for each axis of the observable that the call leaves empty."""
    axes = names_of(observable.variables_at(point))
    advice = []
    if "r" in axes and not bins.count:
        advice.append("it is measured up to r_max; use r_max above 0")
    if "q" in axes and modes == 0:
        advice.append("it is measured at the q of S; use modes above 0")
    if "lag" in axes and lags is None:
        advice.append(NEEDS_LAGS)
    return advice


def _require_lags_for_functions(calls: Mapping[str, UsersObservable], lags: Any, transient: bool) -> None:
    for label, call in calls.items():
        if call.lagged and lags is None:
            raise refusal("observables", label, _NOT_IN_TRANSIENT if transient else NEEDS_LAGS)


def _checked_lags(
    points: Sequence[Point], lags: Any, observables: Sequence[str], has_lagged_function: bool
) -> tuple[float, ...]:
    """Return the lags, rising from 0 and without repeats. There are none if the call gives none."""
    if lags is None:
        return ()
    if not has_lagged_function and not any(map(_compares_two_times, observables)):
        lagged = filter(_compares_two_times, OPTIONAL_OBSERVABLES)
        usable = [name for name in lagged if not _obstacle(name, points, transient=False)]
        choices = " or ".join([*map(repr, usable), "an Observable with lagged=True"])
        raise refusal("lags", lags, f"nothing is measured at them; add {choices} to observables")
    positive = sorted(set(checks.times("lags", lags)) - {0})
    least = SHORTEST_LAG / min(point.fastest_rate for point in points)
    if not positive or positive[0] < least * (1 - 1e-9):
        raise refusal("lags", lags, f"use times of {least:.3g} or more, such as [1, 10, 100]")
    return 0.0, *positive

"""What a run measures: the usual observables, those that it names, and users' functions.

The table of variables names each observable's file, whose `BY_MODEL` has its class for each model that it suits.
"""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxladder.engine.rule import Rule
from jaxladder.models import Point
from jaxladder.models.bins import Bins
from jaxladder.models.functions import Functions, sorted_out
from jaxladder.models.model import checked_bins
from jaxladder.observables.base import Observable
from jaxladder.observables.custom import Custom
from jaxladder.support import checks
from jaxladder.support.checks import refusal
from jaxladder.support.variables import (
    OPTIONAL_OBSERVABLES,
    USUAL_OBSERVABLES,
    names_used_by,
    usual_observables,
    variables_of,
)

SHORTEST_LAG = 1e-3
"""Times the greatest rate. In a shorter time, hardly any particle moves."""


@dataclass(frozen=True)
class Selection:
    bins: Bins
    modes: int | None
    """None leaves it to each point."""
    lags: tuple[float, ...]
    optional: tuple[str, ...]
    functions: Functions
    usual: tuple[str, ...]
    """Those that need no asking for. The first has the most frequent snapshots."""
    by_lane: tuple[str, ...]
    """The variables that the first gives."""
    monitors: tuple[str, ...]
    """Those that serve only the check of stationarity."""

    @property
    def sources(self) -> dict[str, str]:
        """The observable that gives each estimate."""
        named = {name: row.source for name, row in variables_of(*self.usual[1:], *self.optional).items()}
        return (
            dict.fromkeys(self.by_lane, self.usual[0])
            | named
            | {label: f"user_{label}" for label in self.functions}
        )

    @property
    def usual_focus(self) -> frozenset[str]:
        """The observables whose precision counts most in a run without targets."""
        first, *others = self.usual
        main = next((name for name in ("pairs", "profile") if name in others), first)
        return frozenset({*self.sources.values()} - {first, *others} | {main})

    @property
    def added_names(self) -> list[str]:
        """The names that the optional observables and the functions add to a result."""
        return [
            *sorted(names_used_by(*self.optional) - names_used_by(*USUAL_OBSERVABLES)),
            *self.functions.added_names,
        ]

    @property
    def varying(self) -> list[str]:
        """The functions that are known to be no constants."""
        return self.functions.varying

    @property
    def attributes(self) -> dict[str, str]:
        """How a result describes them. Those that are empty do not apply."""
        return self.functions.attributes(self.optional) | {
            "lags": " ".join(map(repr, self.lags)),
            "variables": "",
        }

    def observables(self, rule: Rule, points: Sequence[Point]) -> tuple[Observable, ...]:
        """For points that share the rule. The first has the most frequent snapshots."""
        modes = points[0].modes[0] if self.modes is None else self.modes
        particles = max(point.size[1] for point in points)
        offered: dict[str, Any] = {
            "rule": rule,
            "bins": self.bins,
            "modes": modes,
            "lags": self.lags,
            "particles": particles,
        }
        lanes, *others = self.usual
        classes = [
            _classes(name)[points[0].kind] for name in (lanes, *self.monitors, *others, *self.optional)
        ]
        built = [
            each(**{own.name: offered[own.name] for own in fields(each) if own.init}) for each in classes
        ]
        return *built, *(Custom(rule, function) for function in self.functions.at(points[0]))


def checked_selection(
    points: Sequence[Point],
    r_max: Any,
    bin_width: Any,
    modes: Any,
    observables: Any,
    lags: Any,
    transient: bool = False,
) -> Selection:
    bins = checked_bins(points, r_max, bin_width)
    if modes is not None:
        modes = checks.whole("modes", modes, 0, min(point.modes[1] for point in points))
    elif not bins.count:
        modes = 0
    first = points[0]
    measured = {"pairs": bins.count, "structure": modes != 0}
    lane_names = tuple(first.by_lane(*np.ones((2, len(first.lanes)))))
    names, calls = sorted_out(observables, first)
    for name in names:
        if obstacle := _obstacle(name, points, transient):
            raise refusal("observables", name, obstacle)
        if needs := _lacking_arguments(name, bins, modes, lags):
            raise refusal("observables", name, "; and ".join(needs))
    if lags is not None and not any(map(_compares_two_times, names)):
        raise refusal("lags", lags, _advice_for_idle_lags(points))
    times = () if lags is None else _checked_lags(points, lags)
    functions = Functions.of(calls, points)
    optional = tuple(name for name in OPTIONAL_OBSERVABLES if name in names)
    usual = tuple(name for name in usual_observables(first.kind, transient) if measured.get(name, True))
    return Selection(
        bins, modes, times, optional, functions, usual, lane_names, () if transient else ("slow_modes",)
    )


def _classes(name: str) -> dict[str, type[Observable]]:
    return importlib.import_module(f"{__package__}.{name}").BY_MODEL


def _compares_two_times(name: str) -> bool:
    return "lag" in names_used_by(name)


def _obstacle(name: str, points: Sequence[Point], transient: bool) -> str | None:
    """Return why no argument would let this call measure that observable at these points, if none would."""
    if name not in OPTIONAL_OBSERVABLES:
        usable = [each for each in OPTIONAL_OBSERVABLES if not _obstacle(each, points, transient)]
        if not usable:
            return "use a function of one configuration"
        return f"use {', '.join(map(repr, usable))} or a function"
    classes = _classes(name)
    if points[0].kind not in classes:
        owners = f"only the {' and the '.join(classes)} {'have' if len(classes) > 1 else 'has'} it"
        if _compares_two_times(name) and not transient:
            return f"{owners}; leave it out, and lags too"
        return f"{owners}; leave it out"
    if classes[points[0].kind].needs_order and any(each.parameters["exclusion"] != "full" for each in points):
        return "it needs particles that keep their order; use exclusion='full'"
    if transient and _compares_two_times(name):
        return "it compares two times of a stationary state; use simulate, with lags"
    return None


def _lacking_arguments(name: str, bins: Bins, modes: int | None, lags: Any) -> list[str]:
    """Return advice for each axis of the observable that the call leaves empty."""
    axes, advice = names_used_by(name), []
    if "r" in axes and not bins.count:
        advice.append("it is measured up to r_max; use r_max above 0")
    if "q" in axes and modes == 0:
        advice.append("it is measured at the q of S; use modes above 0")
    if "lag" in axes and lags is None:
        advice.append("it compares two times; give their differences, such as lags=[1, 10, 100]")
    return advice


def _advice_for_idle_lags(points: Sequence[Point]) -> str:
    lagged = filter(_compares_two_times, OPTIONAL_OBSERVABLES)
    usable = [name for name in lagged if not _obstacle(name, points, transient=False)]
    if not usable:
        return "this model has no observable that compares two times; leave them out, or record ladders with trajectory"
    return f"nothing is measured at them; add {' or '.join(map(repr, usable))} to observables"


def _checked_lags(points: Sequence[Point], lags: Any) -> tuple[float, ...]:
    """Rising from 0, without repeats."""
    times = set(checks.times("lags", lags))
    least = SHORTEST_LAG / min(point.fastest_rate for point in points)
    if min(times - {0}, default=0) < least * (1 - 1e-9):
        raise refusal("lags", lags, f"use times of {least:.3g} or more, such as [1, 10, 100]")
    return (0.0, *sorted(times - {0}))

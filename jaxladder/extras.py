"""The argument `observables`: optional measurements by name, and users' functions."""

import hashlib
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxladder.checks import refusal
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Observable
from jaxladder.observables.custom import Custom, Function, examined
from jaxladder.observables.vacancies import MOBILITIES, HolePairs, Mobility, VacancyPairs
from jaxladder.sweep import PARAMETERS, SIMULATED_NAMES

BUILT_IN = {
    Mobility.name: MOBILITIES,
    VacancyPairs.name: (VacancyPairs.estimate,),
    HolePairs.name: (HolePairs.estimate,),
}
"""The estimates that each gives."""
MAX_FUNCTIONS = 100

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


@dataclass(frozen=True)
class Extras:
    built_in: tuple[str, ...] = ()
    functions: Mapping[tuple[float, int], tuple[Function, ...]] = field(default_factory=dict)
    """By size of ring."""

    @property
    def sources(self) -> dict[str, str]:
        """The observable that gives each estimate."""
        named = {estimate: name for name in self.built_in for estimate in BUILT_IN[name]}
        return named | {each.label: each.observable for each in self._first_functions}

    @property
    def names(self) -> list[str]:
        """That they add to a result."""
        estimates = [estimate for name in self.built_in for estimate in BUILT_IN[name]]
        estimates += [each.label for each in self._first_functions]
        variables = [name + ending for name in estimates for ending in ("", "_err", "_blocks")]
        return variables + [dim for each in self._first_functions for dim in each.dims]

    @property
    def attribute(self) -> str:
        def signed(sizes: Sequence[Function]) -> str:
            digest = hashlib.sha256("".join(each.fingerprint for each in sizes).encode())
            return f"{sizes[0].label}:{digest.hexdigest()[:8]}"

        return " ".join([*self.built_in, *map(signed, zip(*self.functions.values(), strict=True))])

    def observables(self, rule: LatticeRule | ContinuumRule, point: Point, bins: int) -> Iterator[Observable]:
        if isinstance(rule, LatticeRule):
            offered: list[Observable] = [Mobility(rule), VacancyPairs(rule, bins), HolePairs(rule, bins)]
            yield from (each for each in offered if each.name in self.built_in)
        yield from (Custom(rule, each) for each in self.functions.get(_size(point), ()))

    @property
    def _first_functions(self) -> tuple[Function, ...]:
        return next(iter(self.functions.values()), ())


def checked_extras(points: Sequence[Point], observables: Any, has_pairs: bool) -> Extras:
    names, calls = _sorted_out(observables)
    for name in names:
        if name not in BUILT_IN:
            raise refusal("observables", name, f"use {', '.join(map(repr, BUILT_IN))} or a function")
        if points[0].continuous:
            raise refusal("observables", name, "only the lattice has sites that can be vacant; leave it out")
        if name != Mobility.name and not has_pairs:
            raise refusal("observables", name, "it is measured up to r_max; use r_max above 0")
    shapes = {_size(point): point for point in reversed(points)}
    functions = {
        size: tuple(examined(label, calls[label], shapes[size]) for label in sorted(calls))
        for size in (sorted(shapes) if calls else ())
    }
    for sizes in zip(*functions.values(), strict=True):
        if len(found := {each.shape for each in sizes}) > 1:
            raise ValueError(
                f"observables[{sizes[0].label!r}]: its result has the shapes {sorted(found)} along the sweep; "
                "return one shape, or run the sizes one by one"
            )
    return Extras(tuple(name for name in BUILT_IN if name in names), functions)


def _size(point: Point) -> tuple[float, int]:
    """On the lattice, a function's input has the same shape at every N."""
    return point.size[0], point.size[1] * point.continuous


def _sorted_out(observables: Any) -> tuple[list[str], dict[str, Callable[..., Any]]]:
    """The built-in names, and the functions by name."""
    listed = (
        [] if observables is None else observables if isinstance(observables, list | tuple) else [observables]
    )
    names = [each for each in listed if isinstance(each, str)]
    calls: dict[str, Callable[..., Any]] = {}
    for each in (each for each in listed if not isinstance(each, str)):
        named = each if isinstance(each, Mapping) else {getattr(each, "__name__", None): each}
        for label, call in named.items():
            if not callable(call):
                raise refusal("observables", call, "use names, functions, or a dict of functions by name")
            if not (isinstance(label, str) and _NAME.fullmatch(label)):
                advice = "name the function with up to 64 letters, digits and _, as in {'my_name': function}"
                raise refusal("observables", call if label is None else label, advice)
            if label in {*calls, *PARAMETERS, *SIMULATED_NAMES} or label.endswith(("_err", "_blocks")):
                raise refusal("observables", label, "the result uses that name; give the function another")
            calls[label] = call
    if len(calls) > MAX_FUNCTIONS:
        raise ValueError(f"observables: use at most {MAX_FUNCTIONS} functions; one may return many values")
    return names, calls

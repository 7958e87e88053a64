"""The argument `observables`: optional measurements by name, and users' functions."""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxladder.built_in import BUILT_IN, Context, check_offer
from jaxladder.checks import refusal
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Observable
from jaxladder.observables.custom import Custom, Function, examined
from jaxladder.ranges import Bins, checked_lags
from jaxladder.sweep import PARAMETERS, SIMULATED_NAMES

MAX_FUNCTIONS = 100

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


@dataclass(frozen=True)
class Extras:
    built_in: tuple[str, ...] = ()
    functions: Mapping[tuple[float, int], tuple[Function, ...]] = field(default_factory=dict)
    """By size of ring."""
    lags: tuple[float, ...] = ()

    @property
    def sources(self) -> dict[str, str]:
        """The observable that gives each estimate."""
        named = {estimate: name for name in self.built_in for estimate in BUILT_IN[name].estimates}
        return named | {each.label: each.observable for each in self._first_functions}

    @property
    def names(self) -> list[str]:
        """That they add to a result."""
        estimates = [estimate for name in self.built_in for estimate in BUILT_IN[name].estimates]
        estimates += [each.label for each in self._first_functions]
        variables = [name + ending for name in estimates for ending in ("", "_err", "_blocks")]
        new_dims = {dim for name in self.built_in if (dim := BUILT_IN[name].new_dim)}
        return [*variables, *new_dims, *(dim for each in self._first_functions for dim in each.dims)]

    @property
    def attribute(self) -> str:
        def signed(sizes: Sequence[Function]) -> str:
            digest = hashlib.sha256("".join(each.fingerprint.digits for each in sizes).encode())
            return f"{sizes[0].label}:{digest.hexdigest()[:8]}"

        return " ".join([*self.built_in, *map(signed, zip(*self.functions.values(), strict=True))])

    @property
    def fingerprints(self) -> str:
        """The attribute `functions`."""
        found = defaultdict(list)
        for each in (each for functions in self.functions.values() for each in functions):
            code, values = each.computation, each.fingerprint
            found[each.label].append(
                {
                    "outline": code.outline,
                    "content": code.content,
                    "total": values.total,
                    "tolerance": values.tolerance,
                }
            )
        return json.dumps(found)

    @property
    def varying(self) -> list[str]:
        """The functions that are known to be no constants."""
        return sorted(
            {
                each.label
                for functions in self.functions.values()
                for each in functions
                if each.fingerprint.varies
            }
        )

    def observables(
        self, rule: LatticeRule | ContinuumRule, points: Sequence[Point], bins: Bins, modes: int
    ) -> Iterator[Observable]:
        """For points that share the rule."""
        context = Context(rule, bins, modes, self.lags, max(point.size[1] for point in points))
        yield from (BUILT_IN[name].make(context) for name in self.built_in)
        yield from (Custom(rule, each) for each in self.functions.get(_size(points[0]), ()))

    @property
    def _first_functions(self) -> tuple[Function, ...]:
        return next(iter(self.functions.values()), ())


def checked_extras(
    points: Sequence[Point], observables: Any, lags: Any, has_pairs: bool, has_modes: bool
) -> Extras:
    names, calls = _sorted_out(observables)
    for name in names:
        check_offer(name, points, has_pairs, has_modes, lags is not None)
    lagged = [name for name, offer in BUILT_IN.items() if offer.new_dim == "lag"]
    if lags is not None and not set(names) & set(lagged):
        raise refusal(
            "lags", lags, f"nothing is measured at them; add {' or '.join(map(repr, lagged))} to observables"
        )
    times = () if lags is None else checked_lags(points, lags)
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
    return Extras(tuple(name for name in BUILT_IN if name in names), functions, times)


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

"""What a call of `exact` asks for at lags, and the checks of that."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxladder.models import GasPoint, properties
from jaxladder.models.functions import Function
from jaxladder.models.observable import Observable
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.theory.master import limits
from jaxladder.theory.master.codes import log_classes
from jaxladder.theory.master.lags.built_in import BUILT_IN
from jaxladder.theory.master.lags.pairs import STARTS_AT_ONCE

LONGEST_LAG = 1e7
"""Over the greatest rate. The work grows with the lag, until the process has forgotten its past."""
MOST_PAIRED_CONFIGURATIONS = 20_000
MOST_PAIRED_ENTRIES = 1e12
"""The limit on pairs of configurations x the values that a function computes for each."""

_SMALLER = "use a shorter lattice, or simulate"


class Lags(NamedTuple):
    """The lags of a call, and the built-in observables that it wants at them."""

    times: tuple[float, ...] = ()
    """Rising from 0. There are none if the call gives none."""
    built_in: tuple[str, ...] = ()


def checked_lags(
    points: Sequence[GasPoint], lags: Any, names: Sequence[str], functions: Mapping[str, Observable]
) -> Lags:
    """Return the request, given the argument `lags` and the two parts of `observables`, or refuse those."""
    for name in names:
        _require_built_in(name, points)
    lagged = [*names, *(label for label, function in functions.items() if function.lagged)]
    if lags is None:
        if lagged:
            advice = "it compares two times; give their differences, such as lags=[1, 10, 100]"
            raise refusal("observables", lagged[0], advice)
        return Lags()
    if not lagged:
        choices = " or ".join([*map(repr, _usable(points)), "an Observable with lagged=True"])
        raise refusal("lags", lags, f"nothing is measured at them; add {choices} to observables")

    positive = sorted(set(checks.times("lags", lags)) - {0})
    longest = LONGEST_LAG / (max(point.fastest_rate for point in points) or 1)
    if not positive or positive[-1] > longest:
        advice = (
            f"use times above 0 and up to {longest:.3g}; spectrum= and tilt= give the limits of long times"
        )
        raise refusal("lags", lags, advice)
    return Lags((0.0, *positive), tuple(name for name in BUILT_IN if name in names))


def _usable(points: Sequence[GasPoint]) -> list[str]:
    return [name for name, built_in in BUILT_IN.items() if not properties.missing(built_in.needs, points)]


def _require_built_in(name: str, points: Sequence[GasPoint]) -> None:
    if name not in BUILT_IN:
        raise refusal(
            "observables",
            name,
            f"exact takes only functions, and {', '.join(map(repr, _usable(points)))} with lags. "
            "Write it as a function f(occupancy), or simulate",
        )
    missing = properties.missing(BUILT_IN[name].needs, points)
    if missing:
        raise refusal("observables", name, f"it needs {missing}; leave it out")


def require_fit_at_lags(point: GasPoint, lags: Lags, functions: Sequence[Function], point_count: int) -> None:
    """Refuse a lattice that is too large for these lags, in a sweep of so many points."""
    table = point.table.by_site
    limits.require_fit(point, table, f"lags need all of them, so {_SMALLER}")
    configurations = math.exp(log_classes(table, point.numbers))
    subject = f"lags: length={point.length} has {configurations:,.0f} configurations"

    # A configuration has about two jumps for each particle, and a few complex vectors have an entry for each q.
    particles = point.rows * len(point.lanes) / 2 if point.particles is None else point.particles
    tags = particles if "tagged" in lags.built_in else 1
    needed_bytes = configurations * (200 * particles * tags + 64 * point.rows)

    lagged = [function for function in functions if function.lagged]
    for function in lagged:
        entries = configurations**2 * (function.entries + function.size)
        if configurations > MOST_PAIRED_CONFIGURATIONS or entries > MOST_PAIRED_ENTRIES:
            raise ValueError(
                f"{subject}, and {function.label!r} needs all pairs of them. There may be "
                f"{MOST_PAIRED_CONFIGURATIONS:,} configurations, and {MOST_PAIRED_ENTRIES:.0e} intermediate values "
                f"in all pairs; {_SMALLER}"
            )
    if lagged:
        needed_bytes += 16 * STARTS_AT_ONCE * len(lags.times) * configurations
    values_per_lag = 2 * point.rows + sum(function.size for function in lagged)
    needed_bytes += 32 * point_count * len(lags.times) * values_per_lag
    machine.require_memory(needed_bytes, subject, f"use fewer lags, or {_SMALLER}")

"""The rule that chooses the ends of a window which the user left out."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from jaxladder.analysis.tails import short_range
from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.forms import CELL_RATIO, PowerLaw
from jaxladder.analysis.tails.window import WindowFit

_USUAL_RATIO = 3
"""A window's end is at least this times its start. One that ended with the signal would favour noise that lifts h."""
_FINE_STEP = 1.05
_ACCEPTABLE = 0.05
"""The p-value at which the search for a window that fits takes one."""


class Choice(NamedTuple):
    fit: WindowFit
    missed_from: float | None = None
    """The start of the first window tried, if the form missed h in it. Short-range terms cannot explain that."""


def fit_in_window(form: PowerLaw, low: float | None, high: float | None) -> Choice:
    """Fit the form from `low` to `high`. An end that is None is chosen."""
    if low is not None and high is not None:
        return Choice(WindowFit(form, low, high))
    # The signal is the stretch in which h stands out of the noise. `reach` is where a form itself ends.
    first, last = form.signal()
    if low is not None:
        return Choice(WindowFit(form, low, last))
    if not form.is_long_range:
        return Choice(_from_where_it_fits(form, first, min(high or last, form.reach)))

    farthest = min(high or min(form.curve.length / 4, form.curve.r[-1]), form.reach)
    start = _past_the_short_range(form, first, farthest)
    end = min(high or max(last, _USUAL_RATIO * start), farthest)
    fit = WindowFit(form, start, end)
    if not fit.misses:
        return Choice(fit)
    with contextlib.suppress(NoFit):
        fit = _from_where_it_fits(form, start, min(high or last, farthest))
    return Choice(fit, missed_from=start)


def _past_the_short_range(form: PowerLaw, first: float, farthest: float) -> float:
    """Return the first start from which the terms of short range are lost in the noise."""
    distances = form.curve.r[form.curve.between(first, farthest / form.least_ratio)]
    tried = 0.0
    for start in distances:
        if start < _FINE_STEP * tried:
            continue
        tried = start
        if short_range.size_in_errors(form, start, min(_USUAL_RATIO * start, farthest)) < 1:
            return float(start)
    raise NoFit(
        f"the terms of short range may outweigh the noise up to r = {farthest / form.least_ratio:.4g}, and a window "
        f"must end by {farthest:.4g}; measure h further out, on a longer ring if need be"
    )


def _from_where_it_fits(form: PowerLaw, first: float, end: float) -> WindowFit:
    """Move the start outwards until two windows in a row fit, and return the second, or else the last of all."""
    steps = math.floor(math.log(end / first / form.least_ratio, CELL_RATIO)) + 1
    fit = None
    for start in first * CELL_RATIO ** np.arange(steps):
        try:
            later = WindowFit(form, start, end)
        except NoFit:
            continue
        if fit is None or later.r[0] > fit.r[0]:
            # The first window to pass still holds as much misfit as the test can miss.
            if fit and min(fit.chance, later.chance) >= _ACCEPTABLE:
                return later
            fit = later
    if fit is None:
        raise NoFit(
            f"h stands out of the noise only from r = {first:.4g} to {end:.4g}, which is too little to fit: "
            "there is no tail, or the run is too short"
        )
    return fit

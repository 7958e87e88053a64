"""The rule that chooses those ends of a window which the user left out.

A window for a power law starts where the terms of short range are lost in the noise, and ends with the **signal**, the
stretch in which h stands out of the noise. If the form misses h there, the start moves outwards until it fits. For a
variable other than h, the start must first get past the terms of steeper_powers.py too.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from jaxladder.analysis.tails import short_range, steeper_powers
from jaxladder.analysis.tails.curve import NoFit
from jaxladder.analysis.tails.forms import PowerLaw
from jaxladder.analysis.tails.stretches import CELL_RATIO
from jaxladder.analysis.tails.window import WindowFit

_USUAL_RATIO = 3
"""A window's end is at least this times its start. One that ended with the signal would favour noise that lifts h."""
_FINE_STEP = 1.05
"""The least ratio between two starts that are tried against the terms of short range."""
_ACCEPTABLE = 0.05
"""The p-value from which the search for a window that fits takes one."""


class Choice(NamedTuple):
    """The fit in the chosen window."""

    fit: WindowFit
    missed_from: float | None = None
    """The start of the first window tried, if the form missed h in it. Short-range terms cannot explain that."""


def fit_in_window(form: PowerLaw, low: float | None, high: float | None) -> Choice:
    """Fit the form from `low` to `high`. An end that is None is chosen."""
    if low is not None and high is not None:
        return Choice(WindowFit(form, low, high))
    signal_start, signal_end = form.signal()
    if low is not None:
        return Choice(WindowFit(form, low, signal_end))
    if not form.is_long_range:
        end = min(high or signal_end, form.reach)
        return Choice(_from_where_it_fits(form, signal_start, end))

    usable_range = min(form.curve.length / 4, form.curve.r[-1])
    farthest = min(high or usable_range, form.reach)
    start = _past_the_short_range(form, signal_start, farthest)
    usual_end = max(signal_end, _USUAL_RATIO * start)
    fit = WindowFit(form, start, min(high or usual_end, farthest))
    if not form.curve.is_h:
        fit = _past_the_steeper_powers(fit, high or signal_end, farthest)
        start = fit.r[0]
    if not fit.misses:
        return Choice(fit)
    with contextlib.suppress(NoFit):
        fit = _from_where_it_fits(form, start, min(high or signal_end, farthest))
    return Choice(fit, missed_from=start)


def _past_the_short_range(form: PowerLaw, earliest: float, farthest: float) -> float:
    """Return the first start from which the terms of short range are lost in the noise."""
    latest = farthest / form.least_ratio
    last_tried = 0.0
    for start in form.curve.r[form.curve.between(earliest, latest)]:
        if start < _FINE_STEP * last_tried:
            continue
        last_tried = start
        if short_range.size_in_errors(form, start, min(_USUAL_RATIO * start, farthest)) < 1:
            return float(start)
    raise NoFit(
        f"the terms of short range may outweigh the noise up to r = {latest:.4g}, and a window "
        f"must end by {farthest:.4g}; measure {form.curve.name} further out, on a longer ring if need be"
    )


def _past_the_steeper_powers(first: WindowFit, least_end: float, farthest: float) -> WindowFit:
    """Move the window outwards until steeper powers shift its exponent by less than its error.

    If the signal or the range ends before that, return the fit in which the two together are least.
    """
    form = first.form
    fit = best = first
    least_total = math.inf
    while True:
        shift = steeper_powers.shifts_of_exponents(fit)[0]
        error = form.curve.jackknife.error(fit.resampled[:, 1])
        if shift <= error:
            return fit
        total = math.hypot(shift, error)
        if total < least_total:
            best, least_total = fit, total
        start = fit.r[0] * CELL_RATIO**0.5
        end = min(max(least_end, _USUAL_RATIO * start), farthest)
        if end < form.least_ratio * start:
            return best
        try:
            fit = WindowFit(form, start, end)
        except NoFit:
            return best


def _from_where_it_fits(form: PowerLaw, earliest: float, end: float) -> WindowFit:
    """Move the start outwards until two windows in a row fit, and return the second, or else the last of all.

    The first window to pass is not taken, since it still holds as much misfit as the test can miss.
    """
    steps = math.floor(math.log(end / earliest / form.least_ratio, CELL_RATIO)) + 1
    previous = None
    for start in earliest * CELL_RATIO ** np.arange(steps):
        try:
            fit = WindowFit(form, start, end)
        except NoFit:
            continue
        if previous is not None:
            if fit.r[0] <= previous.r[0]:
                continue  # The step was too small to drop a bin.
            if min(previous.chance, fit.chance) >= _ACCEPTABLE:
                return fit
        previous = fit
    if previous is None:
        raise NoFit(
            f"{form.curve.described} stands out of the noise only from r = {earliest:.4g} to {end:.4g}, "
            "which is too little to fit: there is no tail, or the run is too short"
        )
    return previous

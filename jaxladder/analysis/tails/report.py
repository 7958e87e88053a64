"""Fit a form to one curve, and report it: the estimates by name, their errors, and a message with any doubts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxladder.analysis.tails import short_range, smoothing, steeper_powers
from jaxladder.analysis.tails.curve import Curve, NoFit
from jaxladder.analysis.tails.forms import PowerLaw
from jaxladder.analysis.tails.rule import fit_in_window
from jaxladder.analysis.tails.window import POOR, SHRINKING, WindowFit

GREATEST_RELATIVE_ERROR = 0.3
"""An exponent with a greater error is not given."""


def fit_of_curve(curve: Curve, form: type[PowerLaw], low: float | None, high: float | None) -> dict[str, Any]:
    """Return the results of one fit by name, or only a `message` if there is no fit."""
    try:
        fit, missed_from = fit_in_window(form(curve), low, high)
        results = _estimates(fit)
    except NoFit as reason:
        return {"message": f"no fit: {reason}"}

    main = form.exponents[0]
    if low is None and form.is_long_range:
        # With an automatic start, the errors hold for the tail itself, and not just for this window.
        results[f"{main}_err"] *= fit.flatness()
        shifts = list(_shifts_by_short_range(fit).items())
        if not curve.is_h:
            shifts += steeper_powers.shifts(fit).items()
        for name, shift in shifts:
            results[f"{name}_err"] = np.hypot(results[f"{name}_err"], shift)

    is_determined = results[f"{main}_err"] <= GREATEST_RELATIVE_ERROR * results[main]
    if not is_determined:
        reason_text = f"the noise leaves {main} unknown to {GREATEST_RELATIVE_ERROR:.0%}"
        return {"message": f"no fit: {fit.described}, {reason_text}; run longer"}
    return results | {"message": "; ".join(_doubts(fit, results, missed_from))}


def levelled_results(curve: Curve, form: type[PowerLaw], tail_in_far_range: np.ndarray) -> dict[str, Any]:
    """Return the offset, the variable less its offset, and the local exponent of that, each with its error.

    The variable's mean over the far range is the offset, plus what is left of the tail there. That part is given as
    samples.
    """
    levelled = replace(curve, h=curve.h + tail_in_far_range[:, None])
    samples = {
        "offset": curve.far_mean - tail_in_far_range,
        f"{curve.name}_corrected": levelled.h,
        "phi_local": smoothing.local_exponent(levelled, local_exponent_centres(curve, form)),
    }
    return _with_errors(curve, samples)


def local_exponent_centres(curve: Curve, form: type[PowerLaw]) -> np.ndarray:
    """Return the r at which a fit gives the local exponent. An envelope has none."""
    return smoothing.centres_up_to_ends(curve) if form.is_long_range else np.empty(0)


def _with_errors(curve: Curve, samples_by_name: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Return each estimate `x` and its error `x_err`, from samples of the curve's jackknife."""
    estimates = {name: samples[0] for name, samples in samples_by_name.items()}
    errors = {f"{name}_err": curve.jackknife.error(samples) for name, samples in samples_by_name.items()}
    return estimates | errors


def _estimates(fit: WindowFit) -> dict[str, Any]:
    """Return the fit's results by name, with their statistical errors."""
    form = fit.form
    curve = form.curve
    exponents = fit.resampled[:, 1:]
    amplitude = np.array([fit.amplitude(parameters, row) for row, parameters in enumerate(fit.resampled)])
    tail_in_far_range = amplitude * [form.far_mean(of_row) for of_row in exponents]
    samples = {
        **form.results(exponents),
        "amplitude": amplitude,
        f"{form.exponents[0]}_sensitivity": fit.sensitivity(),
    }

    h_fit = np.full(len(curve.r), np.nan)
    inside = curve.between(fit.r[0], fit.r[-1])
    h_fit[inside] = amplitude[0] * form.shape(curve.r[inside], exponents[0], 0)
    chi2, p_value = fit.goodness()
    figures = {"chi2": chi2, "p_value": p_value, "r_min": fit.r[0], "r_max": fit.r[-1]}
    curves = levelled_results(curve, type(form), tail_in_far_range) | {f"{curve.name}_fit": h_fit}
    return _with_errors(curve, samples) | curves | figures


def _shifts_by_short_range(fit: WindowFit) -> dict[str, float]:
    """Return the most that the terms of short range can have changed the amplitude and each exponent."""
    parameters = fit.best.x
    without = fit.parameters_without(short_range.bound(fit.form.curve, fit.r))
    shifts = dict(zip(fit.form.exponents, without[1:] - parameters[1:], strict=True))
    return shifts | {"amplitude": fit.amplitude(without, 0) - fit.amplitude(parameters, 0)}


def _doubts(fit: WindowFit, results: Mapping[str, Any], missed_from: float | None) -> list[str]:
    """Return the reasons not to trust a fit. `missed_from` is that of rule.py."""
    main = fit.form.exponents[0]
    misses = f"the form misses {fit.form.curve.name} by more than the noise"
    doubts = []
    if results["p_value"] < POOR:
        doubts.append(
            f"poor fit: {fit.described}, {misses} (p = {results['p_value']:.1g}), "
            f"so {main} is an effective value for this window"
        )
    elif missed_from is not None:
        doubts.append(
            f"poor fit: from r = {missed_from:.4g} on, {misses}, so {main} is an "
            f"effective value for the window {fit.described}, and a longer run may give another"
        )
    if np.isnan(results[f"{main}_sensitivity"]):
        doubts.append(
            f"{main}_sensitivity is NaN, since the window {fit.described} has too few values to shrink by a factor "
            f"of {SHRINKING}; widen it"
        )
    return doubts

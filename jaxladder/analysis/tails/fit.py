"""`fit_tail`: from a result to the exponents of h(r), with errors."""

import os
from typing import Literal

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.tails import runs
from jaxladder.analysis.tails.curve import Curve
from jaxladder.analysis.tails.forms import FORMS, PowerLaw
from jaxladder.analysis.tails.report import fit_of_curve, with_errors
from jaxladder.results import labels, storage
from jaxladder.results.dataset import PointResult, stack
from jaxladder.support import checks


def fit_tail(
    run: xr.Dataset | str | os.PathLike[str],
    *,
    r_min: float | None = None,
    r_max: float | None = None,
    form: Literal["power", "paper", "exponential"] = "power",
    raw: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    """Fit h(r) - offset = A r^-phi, or another form, at each point of a simulated result.

    Args:
        run: A result of `simulate` or `merge`, or its file. A `LatticeGas` must be a ring whose sites are all alike.
        r_min: The start of the window. If it is left out, it lies past the terms of short range, and the errors
            allow for what is left of those.
        r_max: The end of the window; by default about where h sinks into the noise.
        form: "power"; "paper" for A r^-phi (1 - r / r*)^psi; "exponential" for the envelope A exp(-r / xi).
        raw: Whether to leave in the offset that h has at fixed N, as the paper does. A gas that conserves no
            number of particles has no offset.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `phi` (or `xi`), `amplitude` and `offset`, each with its `_err`; the window as `r_min` and `r_max`; `chi2`
        and `p_value`; `phi_sensitivity` to the window; and the curves `h_corrected` and `h_fit`. Where the data are
        too noisy, the numbers are NaN, and a warning and `message` say why.
    """
    form_name = checks.choice("form", form, tuple(FORMS))
    raw = checks.flag("raw", raw)
    run = runs.loaded(run, "run")
    runs.require_uniform_ring(run)
    run = runs.checked_run(run, "run")
    asked_end = run.attrs.get("r_max", 0)
    low, high = runs.checked_window(r_min, r_max, runs.range_end(run), "the run measured h", asked_end)
    path = storage.optional_destination(out, overwrite)

    sizes = labels.sweep_sizes(run)
    points = [_fit_point(run.isel(place), FORMS[form_name], raw, low, high) for place in labels.places(sizes)]
    attrs = {**traits.model_attributes(run), "method": "fit_tail", "form": form_name, "raw": int(raw)}
    fit = stack(points, sizes, labels.sweep_coords(run), attrs).reindex(r=run["r"].values)
    storage.save_if_asked(fit, path, overwrite)

    for message in (*runs.doubts_about_fit(fit), *runs.doubts_about_run(run, "the run")):
        checks.warn(message)
    return fit


def _fit_point(
    point: xr.Dataset, form: type[PowerLaw], raw: bool, low: float | None, high: float | None
) -> PointResult:
    """Return the fit at one point of a sweep. Whatever the data do not give stays NaN."""
    point = runs.own_range(point)
    result = _blank_result(form, point["r"].values)
    if runs.has_blocks(point):
        curve = Curve.of_point(point, raw)
        # A fit improves on these two, since it knows how much of the tail lies in the far range.
        result.add(**with_errors(curve, {"offset": curve.far_mean, "h_corrected": curve.h}))
        result.add(**fit_of_curve(curve, form, low, high))
    elif traits.has_empty_lane(point):
        result.add(message="no fit: a lane is always empty, so there is no h")
    else:
        result.add(message="no fit: h is not measured yet, or has too few blocks")
    return result


def _blank_result(form: type[PowerLaw], r: np.ndarray) -> PointResult:
    """Return a result in which all numbers of a fit of this form are NaN."""
    result = PointResult(axes={"r": r})
    for name in (*form.estimates, "amplitude", "offset", f"{form.exponents[0]}_sensitivity"):
        result.values[name] = np.nan
        result.values[f"{name}_err"] = np.nan
    for name in ("r_min", "r_max", "chi2", "p_value"):
        result.values[name] = np.nan
    for name in ("h_corrected", "h_corrected_err", "h_fit"):
        result.values[name] = np.full(len(r), np.nan)
    return result

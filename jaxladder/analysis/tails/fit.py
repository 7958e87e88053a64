"""`fit_tail`: from a result to the exponents of h(r) or of another variable along r, with errors."""

import os
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.tails import runs
from jaxladder.analysis.tails.curve import Curve
from jaxladder.analysis.tails.forms import FORMS, PowerLaw
from jaxladder.analysis.tails.plateaus import is_pair_function
from jaxladder.analysis.tails.report import fit_of_curve, levelled_results, local_exponent_centres
from jaxladder.analysis.tails.selection import (
    checked_variable,
    curve_dims,
    other_axes,
    selected,
    within_range,
)
from jaxladder.results import labels, storage
from jaxladder.results.dataset import PointResult, stack
from jaxladder.support import checks
from jaxladder.support.variable_table import VARIABLES, Variable
from jaxladder.support.variables import described_in_attribute


def fit_tail(
    run: xr.Dataset | str | os.PathLike[str],
    *,
    variable: str = "h",
    r_min: float | None = None,
    r_max: float | None = None,
    form: Literal["power", "paper", "exponential"] = "power",
    raw: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    **selection: Any,
) -> xr.Dataset:
    """Fit x(r) = A r^-phi + offset, or another form, to h or another variable x at each point of a simulated result.

    Args:
        run: A result of `simulate`, `merge` or `derive`, or its file. For h and the pair functions, a `LatticeGas`
            must be a ring whose sites are all alike.
        variable: Any variable along r, such as "g", "g_vacancy" or your own. Yours is fitted at its r above 0, and on
            a ring up to L/2. They need not be evenly spaced.
        r_min: The start of the window. If it is left out, it lies past the terms of short range, and the errors
            allow for what is left of those. For a variable other than h, that includes steeper powers of r.
        r_max: The end of the window; by default about where the variable sinks into the noise.
        form: "power"; "paper" for A r^-phi (1 - r / r*)^psi; "exponential" for the envelope A exp(-r / xi).
            r* is the zero of h, and no free parameter; the window ends at 0.9 r* or before. The envelope goes through
            the peaks of abs(h) if at least four stand out of the noise, and otherwise through all of h.
        raw: Whether to fix the offset at 1 for a pair function and at 0 for all else, and not estimate it. For h,
            that is what the paper does. A gas that conserves no number of particles has these offsets anyway.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.
        **selection: A label, or a list of them, along any of the variable's other dimensions, such as `pair="du"`.
            Along a dimension that remains, each label gets a fit.

    Returns:
        `phi` (or `xi`), `amplitude` and `offset`, each with its `_err`; the window as `r_min` and `r_max`; `chi2`
        and `p_value`; `phi_sensitivity` to the window; the curves `h_corrected` and `h_fit`, with the variable's name
        in place of h; and the local exponent `phi_local`, unless the form is exponential.
        Where the data are too noisy, the numbers are NaN, and a warning and `message` say why.
        That is so unless the variable lies 5 standard errors from its offset in the near half of the window, and 2 on
        the same side in the far half. It is also so if the exponent's error is above 30%.

        The errors come from repeating the whole fit with each block of the run left out. `chi2` is per degree of
        freedom. It rests on a noisy covariance, so that a good fit from 16 blocks gives about 2, and `p_value`
        allows for that. `phi_sensitivity` is the greater change of `phi` when either end of the window moves inwards
        by a factor of 1.5. `phi_local` is smoothed by a Gaussian of width 0.25 in ln r.
    """
    form_name = checks.choice("form", form, tuple(FORMS))
    raw = checks.flag("raw", raw)
    run = runs.loaded(run, "run")
    name = checked_variable(run, variable)
    if is_pair_function(run, name):
        runs.require_uniform_ring(run, name)
    run = runs.checked_run(run, "run", name)
    axes = other_axes(run, name)
    run = within_range(selected(run, name, selection), name)
    asked_end = run.attrs.get("r_max", 0) if is_pair_function(run, name) else 0
    end = runs.range_end(run, name)
    low, high = runs.checked_window(r_min, r_max, end, f"the run gives {name}", asked_end)
    if low is None and labels.is_gas(run) and traits.is_derived(run):
        raise ValueError("r_min: a result of derive lacks the gas's moves, which choose it; give one")
    path = storage.optional_destination(out, overwrite)

    sizes = {str(dim): run.sizes[dim] for dim in curve_dims(run, name)}
    points = []
    for place in labels.places(sizes):
        points.append(_fit_point(run.isel(place), name, FORMS[form_name], raw, low, high))
    coords = {label: coord.variable for label, coord in run.coords.items() if set(coord.dims) <= set(sizes)}
    attrs = {**traits.model_attributes(run), "method": "fit_tail", "form": form_name, "raw": int(raw)}
    if name != "h":
        attrs["fitted"] = name
        attrs["fitted_axes"] = " ".join(axes)
        attrs["variables"] = described_in_attribute(_rows_for(run, name, raw))
    fit = stack(points, sizes, coords, attrs).reindex(r=run["r"].values)
    if fit.sizes.get("r_smooth") == 0:
        fit = fit.drop_dims("r_smooth")
    storage.save_if_asked(fit, path, overwrite)

    for message in (*runs.doubts_about_fit(fit), *runs.doubts_about_run(run, "the run")):
        checks.warn(message)
    return fit


def _fit_point(
    point: xr.Dataset, name: str, form: type[PowerLaw], raw: bool, low: float | None, high: float | None
) -> PointResult:
    """Return the fit of one variable at one point of a sweep. Whatever the data do not give stays NaN."""
    point = runs.own_range(point, name)
    result = _blank_result(form, name, point["r"].values)
    if runs.has_blocks(point, name):
        curve = Curve.of_point(point, raw, name=name)
        result.axes["r_smooth"] = local_exponent_centres(curve, form)
        # A fit improves on these, since it knows how much of the tail lies in the far range.
        result.add(**levelled_results(curve, form, tail_in_far_range=np.zeros(len(curve.h))))
        result.add(**fit_of_curve(curve, form, low, high))
    elif is_pair_function(point, name) and traits.has_empty_lane(point):
        result.add(message=f"no fit: a lane is always empty, so there is no {name}")
    else:
        result.add(message=f"no fit: {name} is not measured yet, or has too few blocks")
    return result


def _blank_result(form: type[PowerLaw], name: str, r: np.ndarray) -> PointResult:
    """Return a result in which all numbers of a fit of this form are NaN."""
    result = PointResult(axes={"r": r, "r_smooth": np.empty(0)})
    for estimate in (*form.estimates, "amplitude", "offset", f"{form.exponents[0]}_sensitivity"):
        result.values[estimate] = np.nan
        result.values[f"{estimate}_err"] = np.nan
    for figure in ("r_min", "r_max", "chi2", "p_value"):
        result.values[figure] = np.nan
    for ending in ("corrected", "corrected_err", "fit"):
        result.values[f"{name}_{ending}"] = np.full(len(r), np.nan)
    result.add(phi_local=np.empty(0), phi_local_err=np.empty(0))
    return result


def _rows_for(run: xr.Dataset, name: str, raw: bool) -> Mapping[str, Variable]:
    """Return the rows of those results whose names or descriptions in the table of variables speak of h."""
    row = labels.row_of(run, name)
    symbol = row.symbol if row and row.symbol else name.replace("$", r"\$")
    corrected = f"{symbol} $-$ offset"
    if raw:
        corrected = f"{symbol} $- 1$" if is_pair_function(run, name) else symbol
    descriptions = {
        "phi": f"exponent of the tail of {name}",
        "amplitude": f"amplitude of the tail of {name}",
        "r_star": f"r at which {name} crosses its offset",
        "p_value": f"chance of a worse fit to {name}, were the form right",
        "phi_local": f"local exponent of the smoothed {name}",
    }
    rows = {result: VARIABLES[result]._replace(description=text) for result, text in descriptions.items()}
    rows["offset"] = VARIABLES["offset"]._replace(description=f"plateau of {name}", symbol="offset")
    rows[f"{name}_corrected"] = Variable(f"{name} less its offset", "r", corrected, source="fit")
    rows[f"{name}_fit"] = Variable(
        f"the fit to {name}, within its window", "r", f"fit to {symbol}", source="fit"
    )
    return rows

"""`fit_tail`: from a result to the exponents of h(r), with errors."""

import os
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr

from jaxladder.analysis.tails import short_range
from jaxladder.analysis.tails.curve import Curve, NoFit, is_binned
from jaxladder.analysis.tails.forms import FORMS, GROUPS
from jaxladder.analysis.tails.rule import fit_in_window
from jaxladder.analysis.tails.window import POOR, SHRINKING, WindowFit
from jaxladder.results import labels, storage
from jaxladder.results.dataset import PointResult, stack
from jaxladder.results.notation import where
from jaxladder.support import checks
from jaxladder.support.checks import refusal

ESTIMATES = {"power": ("phi",), "paper": ("phi", "psi", "r_star"), "exponential": ("xi",)}

GREATEST_RELATIVE_ERROR = 0.3
LEAST_BLOCKS = GROUPS + 2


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
        run: A result of `simulate` or `merge`, or its file.
        r_min: The start of the window. If it is left out, it lies past the terms of short range, and the errors
            allow for what is left of those.
        r_max: The end of the window; by default about where h sinks into the noise.
        form: "power"; "paper" for A r^-phi (1 - r / r*)^psi; "exponential" for the envelope A exp(-r / xi).
        raw: Whether to leave in the offset that h has at fixed N, as the paper does.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `phi` (or `xi`), `amplitude` and `offset`, each with its `_err`; the window as `r_min` and `r_max`; `chi2`
        and `p_value`; `phi_sensitivity` to the window; and the curves `h_corrected` and `h_fit`. Where the data are
        too noisy, the numbers are NaN, and a warning and `message` say why.
    """
    chosen = checks.choice("form", form, tuple(FORMS))
    raw, run = checks.flag("raw", raw), checked_run(run)
    low, high = checked_window(r_min, r_max, range_end(run), "the run measured h", run.attrs.get("r_max", 0))
    path = storage.optional_destination(out, overwrite)

    sizes = labels.sweep_sizes(run)
    points = [_fit_point(run.isel(place), chosen, raw, low, high) for place in labels.places(sizes)]
    attrs = {"model": run.attrs["model"], "method": "fit_tail", "form": chosen, "raw": int(raw)}
    fit = stack(points, sizes, labels.of_sweep(run), attrs).reindex(r=run["r"].values)
    storage.keep(fit, path, overwrite)

    if (flagged := fit["message"] != "").any():
        checks.warn(f"{fit['message'].values[flagged.values].flat[0]}{where(flagged)}")
    for message in doubts(run, "the run"):
        checks.warn(message)
    return fit


def doubts(run: xr.Dataset, subject: str) -> Iterator[str]:
    if "stationary" in run and (unsettled := run["stationary"] == 0).any():
        yield f"{subject} does not look stationary{where(unsettled)}, and long waves carry the tail"
    if "errors_reliable" in run and (doubtful := run["errors_reliable"] == 0).any():
        yield f"{subject} may have errors that are too small{where(doubtful)}, and then so has its fit"


def checked_run(run: Any, argument: str = "run") -> xr.Dataset:
    if isinstance(run, str | os.PathLike):
        run = storage.load(run)
    if not isinstance(run, xr.Dataset):
        raise ValueError(
            f"{argument}: that is a {type(run).__name__}; use a whole result of simulate, or its file"
        )
    if run.attrs.get("model") == "gas":
        raise ValueError(
            f"{argument}: that is a LatticeGas's, and these fits rest on the sum rule of the paper's ladder; "
            "fit it by a function of your own, with derive"
        )
    if not {"R", "h_blocks", "block_weight", "r"} <= set(run.variables) or "bin_width" not in run.attrs:
        raise ValueError(
            f"{argument}: it has no h with block means; use a result of simulate with r_max above 0"
        )
    if not {"r", "block"} <= set(run["h_blocks"].dims) or run.sizes["r"] < 2:
        raise ValueError(
            f"{argument}: it has a single r or block; pass the whole result, and the window as r_min and r_max"
        )
    in_time = ["measured_time", "relaxation_time", "packs", "method"] * (
        run.attrs.get("errors_from", "packs") != "packs"
    )
    labels.require(run, ["model", "length", "particles", "exclusion", *in_time], argument)
    run = labels.in_standard_order(run, argument)
    if "block" not in run["block_weight"].dims or (run["block_weight"].sum("block") > 1 + 1e-9).any():
        raise ValueError(f"{argument}: its blocks are not those of one run; use merge to pool runs")
    return run


def own_range(point: xr.Dataset) -> xr.Dataset:
    """Without the r at which there is no h, as after concatenating with runs that reach further."""
    measured = point["h_blocks"].notnull().any([dim for dim in point["h_blocks"].dims if dim != "r"]).values
    return point.isel(r=measured) if measured.sum() > 1 else point


def range_end(run: xr.Dataset) -> float:
    """The outer edge of the last bin."""
    return float(run["r"][-1]) + run.attrs["bin_width"] / 2 * is_binned(run)


def has_blocks(run: xr.Dataset) -> bool:
    """Whether each point has enough measured blocks of h for a jackknife."""
    used = run["block_weight"] > 0
    return bool((used.sum("block") >= LEAST_BLOCKS).all() and (np.isfinite(run["h_blocks"]) | ~used).all())


def checked_window(
    r_min: Any, r_max: Any, end: float, subject: str, asked_end: float = 0
) -> tuple[float | None, float | None]:
    """`asked_end`, a run's own r_max, passes too, though the bins may end short of it."""
    low = None if r_min is None else checks.real("r_min", r_min)
    high = None if r_max is None else checks.real("r_max", r_max)
    if high is not None and high > max(end, asked_end) * (1 + 1e-9):
        raise refusal("r_max", r_max, f"{subject} up to r = {end:g}; use at most that")
    if low is not None and low >= (high or end):
        raise refusal("r_min", r_min, f"use less than the window's end, {high or end:g}")
    return low, high


def _fit_point(point: xr.Dataset, form: str, raw: bool, low: float | None, high: float | None) -> PointResult:
    point, main = own_range(point), ESTIMATES[form][0]
    estimates = *ESTIMATES[form], "amplitude", "offset", f"{main}_sensitivity"
    names = [name + ending for name in estimates for ending in ("", "_err")]
    found = PointResult(
        dict.fromkeys([*names, "r_min", "r_max", "chi2", "p_value"], np.nan), {"r": point["r"].values}
    )
    found.add(**dict.fromkeys(("h_corrected", "h_corrected_err", "h_fit"), np.full(point.sizes["r"], np.nan)))
    if has_blocks(point):
        curve = Curve.of_point(point, raw)
        found.add(**_summarised(curve, {"offset": curve.far_mean, "h_corrected": curve.h}))
        found.add(**fit_of_curve(curve, form, low, high))
    else:
        found.add(message="no fit: h is not measured yet, or has too few blocks")
    return found


def fit_of_curve(curve: Curve, form: str, low: float | None, high: float | None) -> dict[str, Any]:
    """Return the results of one fit by name, or only a `message` if there is no fit."""
    main = ESTIMATES[form][0]
    try:
        fit, missed_from = fit_in_window(FORMS[form](curve), low, high)
        found = _estimates(fit, main)
    except NoFit as reason:
        return {"message": f"no fit: {reason}"}
    if low is None and fit.form.is_long_range:
        found[f"{main}_err"] *= fit.flatness()
        for name, shift in _shifts_by_short_range(fit).items():
            found[f"{name}_err"] = np.hypot(found[f"{name}_err"], shift)

    window = f"from r = {fit.r[0]:.4g} to {fit.r[-1]:.4g}"
    if not found[f"{main}_err"] <= GREATEST_RELATIVE_ERROR * found[main]:
        return {
            "message": f"no fit: {window}, the noise leaves {main} unknown to {GREATEST_RELATIVE_ERROR:.0%}; run longer"
        }
    doubts = []
    if found["p_value"] < POOR:
        doubts.append(
            f"poor fit: {window}, the form misses h by more than the noise (p = {found['p_value']:.1g}), "
            f"so {main} is an effective value for this window"
        )
    elif missed_from is not None:
        doubts.append(
            f"poor fit: from r = {missed_from:.4g} on, the form misses h by more than the noise, so {main} is an "
            f"effective value for the window {window}, and a longer run may give another"
        )
    if np.isnan(found[f"{main}_sensitivity"]):
        doubts.append(
            f"{main}_sensitivity is NaN, since the window {window} has too few values to shrink by a factor "
            f"of {SHRINKING}; widen it"
        )
    return found | {"message": "; ".join(doubts)}


def _estimates(fit: WindowFit, main: str) -> dict[str, Any]:
    """Return the fit's results by name, with their statistical errors."""
    form, curve, parameters = fit.form, fit.form.curve, fit.resampled
    amplitude = np.array([fit.amplitude(each, row) for row, each in enumerate(parameters)])
    far_tail = amplitude * [form.far_mean(each[1:]) for each in parameters]
    samples = {
        "amplitude": amplitude,
        "offset": curve.far_mean - far_tail,
        "h_corrected": curve.h + far_tail[:, None],
    }
    samples[f"{main}_sensitivity"] = fit.sensitivity()
    found = _summarised(curve, form.results(parameters[:, 1:]) | samples)
    inside = curve.between(fit.r[0], fit.r[-1])
    found["h_fit"] = np.full(len(curve.r), np.nan)
    found["h_fit"][inside] = amplitude[0] * form.shape(curve.r[inside], parameters[0, 1:], 0)
    found["chi2"], found["p_value"] = fit.goodness()
    return found | {"r_min": fit.r[0], "r_max": fit.r[-1]}


def _shifts_by_short_range(fit: WindowFit) -> dict[str, float]:
    """Return the most that the terms of short range can have changed the amplitude and each exponent."""
    parameters = fit.best.x
    without = fit.parameters_without(short_range.bound(fit.form.curve, fit.r))
    shifts = dict(zip(fit.form.exponents, without[1:] - parameters[1:], strict=True))
    return shifts | {"amplitude": fit.amplitude(without, 0) - fit.amplitude(parameters, 0)}


def _summarised(curve: Curve, samples: dict[str, np.ndarray]) -> dict[str, Any]:
    errors = {f"{name}_err": curve.jackknife.error(each) for name, each in samples.items()}
    return {name: each[0] for name, each in samples.items()} | errors

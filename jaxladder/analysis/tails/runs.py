"""Check the runs and the windows that `fit_tail` and `extrapolate` are given."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.jackknife import has_time_blocks
from jaxladder.analysis.tails.curve import is_binned
from jaxladder.analysis.tails.forms import GROUPS
from jaxladder.models import properties
from jaxladder.results import labels, storage
from jaxladder.results.labels import is_gas
from jaxladder.results.notation import where
from jaxladder.support import checks
from jaxladder.support.checks import refusal

LEAST_BLOCKS = GROUPS + 2
"""Fewer blocks cannot give the covariance of a fit's groups."""


def loaded(run: Any, argument: str) -> xr.Dataset:
    """Return a result, read from its file if need be. `argument` is what a refusal calls it."""
    if isinstance(run, str | os.PathLike):
        run = storage.load(run)
    if not isinstance(run, xr.Dataset):
        raise ValueError(
            f"{argument}: that is a {type(run).__name__}; use a whole result of simulate, or its file"
        )
    return run


def require_uniform_ring(run: xr.Dataset) -> None:
    """Refuse a gas whose h has no tail to fit. Open ends give no h, and with unlike sites it shows their profile."""
    if not is_gas(run):
        return
    lack = properties.missing([properties.RING, properties.ALIKE_SITES], [traits.first_gas_point(run)])
    if lack:
        raise ValueError(f"run: a fit of the tail of h needs {lack}; fit a function of your own, with derive")


def checked_run(run: xr.Dataset, argument: str) -> xr.Dataset:
    """Return a run with its axes in the standard order, or refuse it if it lacks anything that a fit of h needs."""
    needed = {"h_blocks", "block_weight", "r", traits.main_variable(run)}
    if not needed <= set(run.variables) or "bin_width" not in run.attrs:
        raise ValueError(
            f"{argument}: it has no h with block means; use a result of simulate with r_max above 0"
        )
    if not {"r", "block"} <= set(run["h_blocks"].dims) or run.sizes["r"] < 2:
        raise ValueError(
            f"{argument}: it has a single r or block; pass the whole result, and the window as r_min and r_max"
        )
    labels.require(run, ["model", "length"], argument)
    if not is_gas(run):
        labels.require(run, ["particles", "exclusion"], argument)
    if has_time_blocks(run):
        labels.require(run, ["measured_time", "relaxation_time", "packs", "method"], argument)

    run = labels.in_standard_order(run, argument)
    weights = run["block_weight"]
    if "block" not in weights.dims or (weights.sum("block") > 1 + 1e-9).any():
        raise ValueError(f"{argument}: its blocks are not those of one run; use merge to pool runs")
    return run


def checked_window(
    r_min: Any, r_max: Any, end: float, subject: str, asked_end: float = 0
) -> tuple[float | None, float | None]:
    """Return the ends of a user's window as floats or None, or refuse them.

    h is known up to `end`, and `subject` says so in a refusal. A window may also reach to `asked_end`, the r_max with
    which the run was made, though the last bin may end short of that.
    """
    low = None if r_min is None else checks.real("r_min", r_min)
    high = None if r_max is None else checks.real("r_max", r_max)
    if high is not None and high > max(end, asked_end) * (1 + 1e-9):
        raise refusal("r_max", r_max, f"{subject} up to r = {end:g}; use at most that")
    if low is not None and low >= (high or end):
        raise refusal("r_min", r_min, f"use less than the window's end, {high or end:g}")
    return low, high


def range_end(run: xr.Dataset) -> float:
    """Return the last distance between sites, or the outer edge of the last bin."""
    last = float(run["r"][-1])
    return last + run.attrs["bin_width"] / 2 if is_binned(run) else last


def own_range(point: xr.Dataset) -> xr.Dataset:
    """Return the result without the r at which it has no h, as in a sweep with longer rings that reach further."""
    other_dims = [dim for dim in point["h_blocks"].dims if dim != "r"]
    is_measured = point["h_blocks"].notnull().any(other_dims).values
    return point.isel(r=is_measured) if is_measured.sum() > 1 else point


def has_blocks(run: xr.Dataset) -> bool:
    """Return whether each point has enough measured blocks of h for a jackknife."""
    is_used = run["block_weight"] > 0
    are_enough = (is_used.sum("block") >= LEAST_BLOCKS).all()
    are_finite = (np.isfinite(run["h_blocks"]) | ~is_used).all()
    return bool(are_enough and are_finite)


def doubts_about_run(run: xr.Dataset, subject: str) -> Iterator[str]:
    """Yield a warning for each of a run's own checks that it has failed."""
    if "stationary" in run:
        unsettled = run["stationary"] == 0
        if unsettled.any():
            yield f"{subject} does not look stationary{where(unsettled)}, and long waves carry the tail"
    if "errors_reliable" in run:
        doubtful = run["errors_reliable"] == 0
        if doubtful.any():
            yield f"{subject} may have errors that are too small{where(doubtful)}, and then so has its fit"


def doubts_about_fit(fit: xr.Dataset) -> Iterator[str]:
    """Yield one warning if any point of a fit has a `message`: the first such message, and all those points."""
    has_message = fit["message"] != ""
    if has_message.any():
        first_message = fit["message"].values[has_message.values].flat[0]
        reasons_differ = (has_message & (fit["message"] != first_message)).any()
        hint = ". That reason is the first point's, and `message` has the others'" if reasons_differ else ""
        yield f"{first_message}{where(has_message)}{hint}"

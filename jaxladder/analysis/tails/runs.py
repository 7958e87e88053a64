"""Check the runs and the windows that `fit_tail` and `extrapolate` are given."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.jackknife import has_time_blocks
from jaxladder.analysis.tails.curve import is_binned, spacing
from jaxladder.analysis.tails.forms import GROUPS
from jaxladder.analysis.tails.plateaus import is_pair_function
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


def require_uniform_ring(run: xr.Dataset, name: str) -> None:
    """Refuse a gas whose pair functions have no tail. Open ends give none, and unlike sites show their profile."""
    if not is_gas(run):
        return
    lack = properties.missing([properties.RING, properties.ALIKE_SITES], [traits.first_gas_point(run)])
    if lack:
        raise ValueError(
            f"run: a fit of the tail of {name} needs {lack}; fit a function of your own, with derive"
        )


def checked_run(run: xr.Dataset, argument: str, name: str = "h") -> xr.Dataset:
    """Return a run with its axes in the standard order, or refuse it if it lacks what a fit of this variable needs."""
    has_means = {f"{name}_blocks", "block_weight", "r"} <= set(run.variables)
    if has_means and is_pair_function(run, name):
        has_means = traits.main_variable(run) in run.variables and "bin_width" in run.attrs
    if not has_means:
        raise ValueError(
            f"{argument}: it has no {name} with block means; use a result of simulate with r_max above 0"
        )
    if not {"r", "block"} <= set(run[f"{name}_blocks"].dims) or run.sizes["r"] < 2:
        raise ValueError(
            f"{argument}: it has a single r or block; pass the whole result, and the window as r_min and r_max"
        )
    labels.require(run, ["model", "length"], argument)
    if not is_gas(run) and not traits.is_derived(run):
        labels.require(run, ["particles", "exclusion", "R"], argument)
    if has_time_blocks(run) and not traits.is_derived(run):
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

    The variable is known up to `end`, and `subject` says so in a refusal. A window may also reach to `asked_end`, the
    r_max with which the run was made, though the last bin may end short of that.
    """
    low = None if r_min is None else checks.real("r_min", r_min)
    high = None if r_max is None else checks.real("r_max", r_max)
    if high is not None and high > max(end, asked_end) * (1 + 1e-9):
        raise refusal("r_max", r_max, f"{subject} up to r = {end:g}; use at most that")
    if low is not None and low >= (high or end):
        raise refusal("r_min", r_min, f"use less than the window's end, {high or end:g}")
    return low, high


def range_end(run: xr.Dataset, name: str = "h") -> float:
    """Return the last distance between sites, or the outer edge of the last bin."""
    last = float(run["r"][-1])
    return last + spacing(run, name) / 2 if is_binned(run) else last


def own_range(point: xr.Dataset, name: str = "h") -> xr.Dataset:
    """Return the result without the r at which it lacks a variable, as in a sweep with rings that reach further."""
    blocks = point[f"{name}_blocks"]
    other_dims = [dim for dim in blocks.dims if dim != "r"]
    is_measured = blocks.notnull().any(other_dims).values
    return point.isel(r=is_measured) if is_measured.sum() > 1 else point


def has_blocks(run: xr.Dataset, name: str = "h") -> bool:
    """Return whether each point has enough measured blocks of a variable for a jackknife."""
    is_used = run["block_weight"] > 0
    are_enough = (is_used.sum("block") >= LEAST_BLOCKS).all()
    are_finite = (np.isfinite(run[f"{name}_blocks"]) | ~is_used).all()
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

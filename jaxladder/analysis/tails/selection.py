"""Take from a run the variable that `fit_tail` is to fit, at the labels that the user's keywords select."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.analysis import traits
from jaxladder.analysis.tails.plateaus import is_pair_function
from jaxladder.analysis.tails.runs import own_range
from jaxladder.results import labels
from jaxladder.support import numerals
from jaxladder.support.checks import refusal

_MOST_LABELS_LISTED = 12


def checked_variable(run: xr.Dataset, variable: Any) -> str:
    """Return the name of a variable along r that has block means, or refuse it."""
    if isinstance(variable, str) and variable == "h":
        return "h"  # If the run lacks it, `checked_run` says how to measure it.
    along_r = [name for name in map(str, run.data_vars) if "r" in run[name].dims]
    fittable = [name.removesuffix("_blocks") for name in along_r if name.endswith("_blocks")]
    if isinstance(variable, str) and variable in fittable:
        return str(variable)

    if fittable:
        advice = "use a variable along r that has block means: " + " or ".join(map(repr, fittable))
    else:
        advice = "the run has no variable along r with block means; use a result of simulate"
    raise refusal("variable", variable, advice)


def curve_dims(run: xr.Dataset, name: str) -> list[Hashable]:
    """Return the dimensions along which each place gets a fit: the sweep's, and then the variable's other axes."""
    swept = labels.sweep_dims(run)
    axes = [dim for dim in run[f"{name}_blocks"].dims if dim not in (*swept, "block", "r")]
    return [*swept, *axes]


def other_axes(run: xr.Dataset, name: str) -> list[str]:
    """Return the variable's own axes besides r, such as `pair`, also where the user has selected one label."""
    row = labels.row_of(run, name)
    return [dim for dim in row.dims if dim != "r"] if row else []


def selected(run: xr.Dataset, name: str, selection: Mapping[str, Any]) -> xr.Dataset:
    """Return the run at one label, or a list of them, along each dimension that `selection` names."""
    dims = curve_dims(run, name)
    # An axis without labels gets its indices, so that the fit still says which component it is of.
    unlabelled = [dim for dim in dims if dim not in run.coords and dim not in labels.sweep_dims(run)]
    run = run.assign_coords({dim: np.arange(run.sizes[dim]) for dim in unlabelled})

    indices: dict[str, int | list[int]] = {}
    for dim, wanted in selection.items():
        if dim not in dims:
            raise refusal(dim, wanted, _advice_on_keyword(dim, name, dims))
        offered = run[dim].values
        if not isinstance(wanted, list | tuple | np.ndarray):
            indices[dim] = _index_of(dim, wanted, offered)
            continue
        places = [_index_of(dim, label, offered) for label in np.ravel(wanted)]
        if not places or len(set(places)) < len(places):
            raise refusal(dim, wanted, "list at least one label, and each only once")
        indices[dim] = places
    return run.isel(indices)


def within_range(run: xr.Dataset, name: str) -> xr.Dataset:
    """Return the run at those r at which a variable can have a tail.

    A user's own may run along any r. A power law has no value at 0, and beyond L/2 a ring's distances shrink again.
    """
    if is_pair_function(run, name):
        return run
    if run["r"].dtype.kind not in "iuf":
        raise refusal("variable", name, "its r are no numbers; label that axis with distances")

    is_distance = run["r"] > 0
    if not traits.has_open_ends(run):
        is_distance = is_distance & (run["r"] <= run["length"] / 2)
    length_dims = [dim for dim in is_distance.dims if dim != "r"]
    is_ever_distance = is_distance.any(length_dims).values
    if is_ever_distance.sum() < 2:
        raise refusal("variable", name, "it has fewer than two r above 0 and up to L/2; measure it at more")

    blocks = run[f"{name}_blocks"].where(is_distance)
    run = run.assign({f"{name}_blocks": blocks}).isel(r=is_ever_distance)
    return own_range(run, name)


def _advice_on_keyword(keyword: str, name: str, dims: list[Hashable]) -> str:
    if keyword == "r":
        return "give the window as r_min and r_max"
    if keyword == "pair" and name == "h":
        return "h is the mean over all pairs; for one of them, add variable='g'"
    advice = f"that is no argument of fit_tail, and no dimension of {name} to select from"
    return f"{advice}; use {' or '.join(map(str, dims))}" if dims else advice


def _index_of(dim: str, wanted: Any, offered: np.ndarray) -> int:
    """Return the place of one label along a dimension."""
    if offered.dtype.kind in "iuf":
        matches = np.isclose(offered, _as_number(wanted), rtol=1e-9, atol=0)
    else:
        matches = offered.astype(str) == str(wanted)
    if matches.any():
        return int(matches.argmax())

    listed = [repr(label) for label in offered[:_MOST_LABELS_LISTED].tolist()]
    if len(offered) > _MOST_LABELS_LISTED:
        listed.append("...")
    raise refusal(dim, wanted, f"the run has no such label; use one of {', '.join(listed)}")


def _as_number(label: Any) -> float:
    """Return a label as a number, or NaN if it is none. The command line gives all labels as text, such as "1/3"."""
    try:
        return numerals.number(label) if isinstance(label, str) else float(label)
    except (TypeError, ValueError):
        return np.nan

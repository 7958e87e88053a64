"""Check a result, and take from it what a picture needs.

A variable's dimensions are of two kinds. Its **swept** dimensions are those along which the model varies. Its **own**
dimensions are those that it has at a single point of the sweep, such as `pair` and `r` for the pair function.
"""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results.labels import at_single_values, has_own, in_standard_order, row_of, rows_of, sweep_dims
from jaxladder.results.names import renamed_in
from jaxladder.support.variables import is_relaxation

_COMPANION_ENDINGS = ("_err", "_blocks")


def checked_result(result: Any, *names: str, argument: str = "result") -> xr.Dataset:
    """Return the result in standard order. Refuse it unless it is a Dataset that has the variables `names`.

    A refusal calls it `argument`.
    """
    if not isinstance(result, xr.Dataset):
        raise ValueError(
            f"{argument}: that is a {type(result).__name__}; use a whole result, which is a Dataset"
        )
    for name in names:
        if not isinstance(name, str) or name not in result.data_vars:
            present = [
                other for other in map(str, result.data_vars) if not other.endswith(_COMPANION_ENDINGS)
            ]
            raise ValueError(f"{argument}: it has no {name!r}; it has {', '.join(present)}")
    result = in_standard_order(result, argument)

    # The axes of a derived array have no labels, and a curve must know which component it shows.
    dims = {dim for name in names for dim in result[name].dims}
    unlabelled = dims - {*result.coords, *sweep_dims(result)}
    return result.assign_coords({dim: np.arange(result.sizes[dim]) for dim in unlabelled})


def listed_names(name: str | Sequence[str]) -> list[str]:
    """Return the argument `name`, which is one variable or several, as a list that is never empty."""
    if not isinstance(name, list | tuple):
        return [name]  # type: ignore[list-item]
    # No result has a variable "", so `checked_result` refuses an empty list and says what there is.
    return list(name) or [""]


def without_fixed_dims(result: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Return the result without the swept dimensions that have one value, and the swept dimensions that remain."""
    swept = sweep_dims(result)
    remaining = [dim for dim in swept if result.sizes[dim] > 1]
    return at_single_values(result, swept), remaining


def curves_along(result: xr.Dataset, name: str, *axes: str) -> tuple[xr.Dataset, list[str]]:
    """Return the result and the dimensions that give a curve for each value: all of the variable's but `axes`.

    They include the sweep's, a relaxation's times and the axes of a derived array. Those of size 1 are taken out.
    """
    result, _ = without_fixed_dims(result)
    other_dims = [str(dim) for dim in result[name].dims if dim not in axes]
    result = at_single_values(result, other_dims)
    return result, [dim for dim in other_dims if dim in result.dims]


def as_relaxation(result: Any, argument: str = "result") -> xr.Dataset:
    """Return a relaxation as it is, and a theory's time course in the form of a relaxation.

    A theory that was given `times` holds the stationary value of a variable as `x`, and its time course as `x_t`.
    A relaxation holds the time course as `x`.
    """
    result = checked_result(result, argument=argument)
    if is_relaxation(result.attrs):
        return result
    users = users_names(result)
    names = [name for name in rows_of(result) if name.endswith("_t") and name not in users]
    if not names:
        raise ValueError(
            f"{argument}: it has no means over time; use a result of relax, or give this theory `times`"
        )
    course = result[names].rename({name: name.removesuffix("_t") for name in names})
    return course.assign_attrs(method="relax", theory=result.attrs["method"])


def runs_in_time(result: xr.Dataset) -> bool:
    """Return whether the result is a relaxation, or a theory that holds the profile's time course."""
    return is_relaxation(result.attrs) or has_own(result, "profile_t")


def users_names(result: xr.Dataset) -> list[str]:
    """Return the names of the observables that the user wrote, and of the values that they derived."""
    names = []
    for name, row in rows_of(result).items():
        is_users = row.source in ("derive", f"user_{name}")
        if is_users and not name.endswith(_COMPANION_ENDINGS):
            names.append(name)
    return names


def main_variable(result: xr.Dataset) -> str:
    """Return the one number that sums up a model: the fraction `R` or, without that, the total current `j`."""
    if has_own(result, "R"):
        return "R"
    # The row is there even if the user has dropped the variable, and a refusal then names the one that is missing.
    method_gives_current = row_of(result, "j") is not None and "j" not in users_names(result)
    return "j" if method_gives_current else "R"


def default_variable(result: Any) -> str:
    """Return what stands in for the default `name="R"`: `R` itself, else `j`, else the user's first variable."""
    result = checked_result(result)
    if "R" in result.data_vars:
        return "R"
    if has_own(result, "j"):
        return "j"
    users = users_names(result)
    return users[0] if users else "R"


def coordinate_name(result: xr.Dataset, variable: str, name: str) -> str:
    """Return what the result calls a coordinate of that variable. A rate may have had to give its name up."""
    if name in result[variable].coords:
        return name
    return renamed_in(result).get(name, name)


def place_dim(result: xr.Dataset, argument: str) -> str:
    """Return the dimension along which the profile runs: `x` in continuous space, and otherwise `site`."""
    row = row_of(result, "profile")
    place = "x" if row and "x" in row.dims else "site"
    if place not in result["profile"].dims:
        raise ValueError(f"{argument}: its profile does not run along `{place}`; keep all places")
    return place


def has_unnamed_lane(result: xr.Dataset) -> bool:
    """Return whether the model has a single lane without a name, which a picture then does not mention."""
    return result.attrs.get("lanes") == ""


def has_open_ends(result: xr.Dataset) -> bool:
    table = json.loads(result.attrs.get("table", "{}"))
    return table.get("boundary") == "open"


def has_alike_sites(result: xr.Dataset) -> bool:
    """Return whether the result is of a gas on a ring whose moves have neither `at` nor `by_site`."""
    table = json.loads(result.attrs.get("table", "{}"))
    moves = table.get("moves", [])
    return table.get("boundary") == "periodic" and not any(
        "at" in move or "by_site" in move for move in moves
    )


def is_numeric(values: xr.DataArray | np.ndarray) -> bool:
    return values.dtype.kind in "iuf"

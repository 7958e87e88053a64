"""Read results by their labels, since users will have sorted, sliced, transposed or concatenated them.

A variable's *row* is its entry in the table of variables (support/variable_table.py). The row names the variable's own
dimensions, such as `pair` and `r`, which are called its *axes*. All other dimensions belong to the *sweep*, the grid
of the model's parameters. A *point* is one place on that grid.

Where a function takes a `subject`, that is the text with which its refusals begin, such as "start".
"""

import json
import reprlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxladder.models import LANES, further
from jaxladder.models.sweep import PARAMETERS
from jaxladder.results.lanes import pairs_of
from jaxladder.results.names import rate_names
from jaxladder.support.checks import same_numbers
from jaxladder.support.variable_table import Variable
from jaxladder.support.variables import AXES, function_names, is_relaxation, look_up

MODEL_ATTRIBUTES = ("model", "lanes", "species", "fillings", "rates", further.ATTRIBUTE, "renamed", "table")
"""The attributes that describe a result's model. A result that is made from another keeps those that it has."""

_SIZE_PARAMETERS = ("length", "particles", "density")
_UNORDERED_AXES = ("block", "ladder", "configuration", "current_class")


# The variables of a result


def row_of(result: xr.Dataset, name: Hashable) -> Variable | None:
    """Return the row of one of a result's variables, or None if the user added the variable."""
    dims = set(result.dims)
    if function_names(result.attrs):
        # A function's axes are known by their names, and a swept dimension may have a name like theirs.
        dims -= _dims_of_parameters(result)
    return look_up(str(name), result.attrs, dims)


def rows_of(result: xr.Dataset) -> dict[str, Variable]:
    """Return the rows of all of a result's variables, except those that the user added."""
    rows = {}
    for name in result.data_vars:
        row = row_of(result, name)
        if row is not None:
            rows[str(name)] = row
    return rows


def added_by_user(result: xr.Dataset) -> list[str]:
    """Return the names of the variables that the result's method did not give."""
    return [str(name) for name in result.data_vars if row_of(result, name) is None]


def has_own(result: xr.Dataset, name: str) -> bool:
    """Return whether the result has the package's own variable of this name.

    `name in result` would also be true for a rate, a label or a function to which the user gave that name.
    """
    if name not in result.data_vars:
        return False
    row = row_of(result, name)
    return row is not None and not row.source.startswith(("user_", "derive"))


def error_of(result: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable's standard error, which is 0 if it has none."""
    if f"{name}_err" in result.data_vars:
        return result[f"{name}_err"]
    return xr.zeros_like(result[name])


def without_configurations(result: xr.Dataset) -> xr.Dataset:
    """Return the result without its final configurations, and without the axes that only they have."""
    rows = rows_of(result)
    configurations = [name for name, row in rows.items() if row.source == "configurations"]
    their_axes = {dim for name in configurations for dim in rows[name].dims}
    other_axes = {dim for name, row in rows.items() if name not in configurations for dim in row.dims}
    return result.drop_vars([*configurations, *(their_axes - other_axes)], errors="ignore")


def require(result: xr.Dataset, names: Sequence[str], subject: str) -> None:
    """Refuse a result that lacks any of these variables, coordinates or attributes."""
    for name in names:
        if name not in result.variables and name not in result.attrs:
            raise ValueError(
                f"{subject}: it lacks {name!r}; keep all of a result's variables, labels and attributes"
            )


# Its model and its sweep


def is_gas(result: xr.Dataset) -> bool:
    """Return whether a result is of a `LatticeGas`.

    Such a result is stored in another form than a ladder's: it has its table of moves, and names its own rates.
    """
    return result.attrs.get("model") == "gas"


def parameter_names(result: xr.Dataset) -> tuple[str, ...]:
    """Return the names of the model's parameters. A gas lacks `particles` and `density` if its moves change them."""
    if not is_gas(result):
        return (*PARAMETERS, *further_names(result))
    size_names = [name for name in _SIZE_PARAMETERS if name in result.coords]
    return (*size_names, *filling_names(result), *rate_names(result))


def filling_names(result: xr.Dataset) -> list[str]:
    """Return the names of the parameters that say how many particles each species has, such as `particles_A`."""
    return str(result.attrs.get("fillings", "")).split()


def further_names(result: xr.Dataset) -> list[str]:
    """Return the names of the further parameters, such as `bias`, that a ladder's model was given."""
    return str(result.attrs.get(further.ATTRIBUTE, "")).split()


def lanes_of(result: xr.Dataset) -> tuple[str, ...]:
    """Return the names of the lanes, which are the ladder's unless the result lists others."""
    listed = str(result.attrs.get("lanes", "")).split()
    return tuple(listed) or LANES


def species_of(result: xr.Dataset) -> str:
    """Return the letters of the species. A model with one species has none."""
    return str(result.attrs.get("species", ""))


def sweep_dims(result: xr.Dataset) -> tuple[str, ...]:
    """Return the dimensions along which the model varies, in the order in which the variables have them."""
    rows = rows_of(result)
    if not rows:
        # With no variable to go by, a dimension is swept unless it has the name of some axis and no parameter.
        of_parameters = _dims_of_parameters(result)
        return tuple(str(dim) for dim in result.dims if dim in of_parameters or dim not in AXES)
    axes = {dim for row in rows.values() for dim in row.dims}
    swept = [str(dim) for name in rows for dim in result.variables[name].dims if dim not in axes]
    return tuple(dict.fromkeys(swept))


def sweep_sizes(result: xr.Dataset) -> dict[str, int]:
    return {dim: result.sizes[dim] for dim in sweep_dims(result)}


def table_sizes(result: xr.Dataset) -> dict[str, int]:
    """Return the sizes of the dimensions along which a printed table runs: the sweep's, and a relaxation's `t`."""
    sizes = sweep_sizes(result)
    if is_relaxation(result.attrs) and "t" in result.dims:
        sizes["t"] = result.sizes["t"]
    return sizes


def sweep_coords(result: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Return the coordinates that describe the result's points, which are those that lie along no axis."""
    swept = set(sweep_dims(result))
    return {name: coord.variable for name, coord in result.coords.items() if set(coord.dims) <= swept}


def places(sizes: Mapping[Any, int]) -> Iterator[dict[Hashable, int]]:
    """Yield the argument for `isel` that selects each point of a sweep, in C order."""
    return (dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values()))


def at_single_values(result: xr.Dataset, dims: Iterable[Hashable]) -> xr.Dataset:
    """Return the result without those of these dimensions that have one value.

    xarray's `squeeze` passes dimensions on as keywords, and so fails for one that is called `drop` or `self`.
    """
    return result.isel({dim: 0 for dim in dims if result.sizes[dim] == 1})


def _dims_of_parameters(result: xr.Dataset) -> set[Hashable]:
    present = [name for name in parameter_names(result) if name in result.coords]
    return {dim for name in present for dim in result.variables[name].dims}


# Putting its labels in order


def in_standard_order(result: xr.Dataset, subject: str) -> xr.Dataset:
    """Return the result as the methods give it: each variable's axes come last, and their labels are in order."""
    rows = rows_of(result)
    swept = sweep_dims(result)
    all_axes = {dim for row in rows.values() for dim in row.dims if dim in result.dims}
    for name, row in rows.items():
        variable = result.variables[name]
        foreign_axes = all_axes & (set(variable.dims) - set(row.dims))
        if foreign_axes:
            raise ValueError(
                f"{subject}: its {name!r} varies along {foreign_axes.pop()!r}, as after concatenating along that "
                "dimension; use merge to pool runs, and concatenate only along a parameter"
            )
        standard_dims = tuple(dim for dim in swept + row.dims if dim in variable.dims)
        if variable.dims != standard_dims:
            result = result.assign({name: variable.transpose(*standard_dims, ...)})
    ordered_axes = sorted(all_axes.difference(_UNORDERED_AXES))
    return sorted_along(result, ordered_axes, subject, lanes_of(result))


def sorted_along(result: xr.Dataset, dims: Sequence[str], subject: str, lanes: Sequence[str]) -> xr.Dataset:
    """Return the result with rising numbers along these dimensions. Lanes and pairs go in the order of `lanes`."""
    pair_labels = pairs_of(lanes)[0]
    standard_names = {"lane": list(lanes), "pair": pair_labels.tolist()}
    for dim in dims:
        if dim not in result.indexes:
            continue
        index = result.indexes[dim]
        if not index.is_unique:
            repeated = index[index.duplicated()].tolist()[0]
            raise ValueError(f"{subject}: it has {dim}={repeated!r} twice; drop one")
        keys = _sort_keys(index, standard_names.get(dim, []))
        if keys is not None and (keys[1:] < keys[:-1]).any():
            result = result.isel({dim: np.argsort(keys)})
    return result


def _sort_keys(index: pd.Index, standard_names: list[str]) -> np.ndarray | None:
    """Return the values by which a dimension's labels are sorted, or None if they must stay as they are."""
    if set(index) <= set(standard_names):
        return np.array([standard_names.index(label) for label in index])
    is_numeric = index.dtype.kind in "iuf"
    if not is_numeric:
        return None  # The user has chosen these names, and their order.
    return index.values


def aligned(result: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """Return the result with its points in the order of those of `like`, if their sweeps have the same sizes."""
    if sweep_sizes(result) != sweep_sizes(like):
        return result
    for dim in sweep_dims(like):
        names = shared_labels(result, like, dim)
        if names:
            result = result.isel({dim: order_like(result, like, names)})
    return result.transpose(*sweep_dims(like), ...)


def shared_labels(result: xr.Dataset, other: xr.Dataset, dim: str) -> list[Hashable]:
    """Return the names of the coordinates that both results have along this dimension alone."""
    in_both = [name for name in other.coords if name in result.coords]
    return [name for name in in_both if other.variables[name].dims == result.variables[name].dims == (dim,)]


def order_like(result: xr.Dataset, like: xr.Dataset, names: Sequence[Hashable]) -> np.ndarray:
    """Return the indices that put one dimension into the order of `like`, going by these coordinates along it.

    The k-th smallest label is matched with the k-th smallest of `like`. The labels need not be equal, since that of a
    density depends a little on the length. Parameters count before other labels.
    """
    # np.lexsort goes by its last key first.
    parameters_last = sorted(names, key=lambda name: name in parameter_names(result))
    index_by_rank = np.lexsort([_sortable(result[name]) for name in parameters_last])
    wanted_index_by_rank = np.lexsort([_sortable(like[name]) for name in parameters_last])
    wanted_ranks = np.argsort(wanted_index_by_rank)
    return index_by_rank[wanted_ranks]


def _sortable(labels: xr.DataArray) -> np.ndarray:
    """Return numbers as they are, and any other labels as text."""
    return labels.values if labels.dtype.kind in "biuf" else labels.values.astype(str)


# Comparing two results


def model_differences(result: xr.Dataset, other: xr.Dataset, ignored: Sequence[str] = ()) -> Iterator[str]:
    """Yield a phrase for each way in which the model of `result` differs from that of `other`, point by point."""
    sizes = sweep_sizes(result)
    if result.attrs["model"] != other.attrs["model"]:
        yield f"the model is the {result.attrs['model']}, not the {other.attrs['model']}"
        return
    if result.attrs.get("table") != other.attrs.get("table"):
        yield "it has another table of moves"
        return
    ours_listed, theirs_listed = (", ".join(further_names(each)) or "none" for each in (result, other))
    if ours_listed != theirs_listed:
        yield f"its further parameters are {ours_listed}, not {theirs_listed}"
        return
    ours_listed, theirs_listed = (", ".join(filling_names(each)) or "totals" for each in (result, other))
    if ours_listed != theirs_listed:
        yield f"its species are given by {ours_listed}, not by {theirs_listed}"
        return
    other_sizes = sweep_sizes(other)
    if list(sizes.items()) != list(other_sizes.items()):
        yield f"the sweep is {sizes}, not {other_sizes}"
        return

    for name in parameter_names(other):
        # The density follows from the length and the particles.
        if name == "density" or name in ignored:
            continue
        ours = result[name].variable
        theirs = other[name].variable
        if not same_numbers(ours.set_dims(sizes), theirs.set_dims(sizes)):
            yield f"{name} is {reprlib.repr(ours.values.tolist())}, not {reprlib.repr(theirs.values.tolist())}"


def changed_functions(attributes: Sequence[str | None]) -> list[str]:
    """Return the names under which runs have measured different functions of the user's.

    `attributes` has each run's attribute `functions`, or None if it has none. That is JSON, with a list of
    fingerprints under each function's name (see models/functions.py).
    """
    runs = [json.loads(text) for text in attributes if text]
    changed = []
    for ours, theirs in combinations(runs, 2):
        for name in ours:
            pairs = zip(ours[name], theirs.get(name, []), strict=False)
            if any(_fingerprints_differ(one, other) for one, other in pairs):
                changed.append(name)
    return list(dict.fromkeys(changed))


def _fingerprints_differ(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Return whether two fingerprints are of different functions.

    `total` is a weighted sum of a function's values on trial configurations, and holds to within `tolerance`.
    `outline` is a hash of how its operations are wired together, and `content` also covers the operations and their
    constants. Code of another outline, as after rewriting a function or upgrading JAX, is judged by its values alone.
    """
    same_values = abs(one["total"] - other["total"]) <= one["tolerance"] + other["tolerance"]
    was_edited = one["outline"] == other["outline"] and one["content"] != other["content"]
    return was_edited or not same_values

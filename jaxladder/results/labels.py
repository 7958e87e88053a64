"""Read results by their labels, since users will have sorted, sliced, transposed or concatenated them."""

import json
import reprlib
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import LANES
from jaxladder.models.sweep import PARAMETERS
from jaxladder.results.lanes import pairs_of
from jaxladder.results.names import rate_names
from jaxladder.support.checks import same_numbers
from jaxladder.support.variables import AXES, Variable, function_names, is_relaxation, look_up

_UNORDERED = ("block", "ladder", "configuration", "current_class")


def row_of(result: xr.Dataset, name: Hashable) -> Variable | None:
    """The table's row for one of a result's variables, or None if the user added it."""
    dims = set(result.dims)
    if function_names(result.attrs):
        # A function's axes are known by their names, and a swept dimension may have a name like theirs.
        dims -= _dims_of_parameters(result)
    return look_up(str(name), result.attrs, dims)


def has_own(result: xr.Dataset, name: str) -> bool:
    """Return whether the result has the package's own variable of this name.

    `name in result` would also be true for a rate, a label or a function to which the user gave that name.
    """
    row = row_of(result, name) if name in result.data_vars else None
    return row is not None and not row.source.startswith(("user_", "derive"))


def error_of(result: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable's standard error, which is 0 if it has none."""
    return result[f"{name}_err"] if f"{name}_err" in result.data_vars else xr.zeros_like(result[name])


def without_configurations(result: xr.Dataset) -> xr.Dataset:
    """Return the result without its final configurations, and without the axes that only they have."""
    rows = rows_of(result)
    configurations = [name for name, row in rows.items() if row.source == "configurations"]
    their_axes = {dim for name in configurations for dim in rows[name].dims}
    other_axes = {dim for name, row in rows.items() if name not in configurations for dim in row.dims}
    return result.drop_vars([*configurations, *(their_axes - other_axes)], errors="ignore")


def at_single_values(result: xr.Dataset, dims: Iterable[Hashable]) -> xr.Dataset:
    """Return the result without those of these dimensions that have one value.

    xarray's `squeeze` passes dimensions on as keywords, and so fails for one that is called `drop` or `self`.
    """
    return result.isel({dim: 0 for dim in dims if result.sizes[dim] == 1})


def rows_of(result: xr.Dataset) -> dict[str, Variable]:
    return {str(name): row for name in result.data_vars if (row := row_of(result, name))}


def added_by_user(result: xr.Dataset) -> list[str]:
    return [str(name) for name in result.data_vars if not row_of(result, name)]


def parameter_names(result: xr.Dataset) -> tuple[str, ...]:
    """Those of its model. A gas names its own rates, and lacks N and the density if they change."""
    if result.attrs.get("model") != "gas":
        return PARAMETERS
    size = [name for name in PARAMETERS[:3] if name in result.coords]
    return *size, *rate_names(result)


def lanes_of(result: xr.Dataset) -> tuple[str, ...]:
    return tuple(str(result.attrs.get("lanes", "")).split()) or LANES


def sweep_dims(result: xr.Dataset) -> tuple[str, ...]:
    """The dimensions along which the model varies."""
    known = _own_dims_by_name(result)
    if not known:
        of_parameters = _dims_of_parameters(result)
        return tuple(str(dim) for dim in result.dims if dim in of_parameters or dim not in AXES)
    own = {dim for dims in known.values() for dim in dims}
    return tuple(
        dict.fromkeys(str(dim) for name in known for dim in result.variables[name].dims if dim not in own)
    )


def sweep_sizes(result: xr.Dataset) -> dict[str, int]:
    return {dim: result.sizes[dim] for dim in sweep_dims(result)}


def row_sizes(result: xr.Dataset) -> dict[str, int]:
    """The dimensions that give a table its rows: those of the sweep, and a relaxation's times."""
    return sweep_sizes(result) | (
        {"t": result.sizes["t"]} if is_relaxation(result.attrs) and "t" in result.dims else {}
    )


def of_sweep(result: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """The coordinates that describe its points."""
    swept = set(sweep_dims(result))
    return {name: coord.variable for name, coord in result.coords.items() if set(coord.dims) <= swept}


def places(sizes: Mapping[Any, int]) -> Iterator[dict[Hashable, int]]:
    """Each point's argument for `isel`, in C order."""
    return (dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values()))


def in_standard_order(result: xr.Dataset, subject: str) -> xr.Dataset:
    """With its variables' own axes last, and their labels in the order that the methods give."""
    known, swept = _own_dims_by_name(result), sweep_dims(result)
    axes = {dim for dims in known.values() for dim in dims if dim in result.dims}
    for name, own in known.items():
        variable = result.variables[name]
        if strays := axes & set(variable.dims) - set(own):
            raise ValueError(
                f"{subject}: its {name!r} varies along {strays.pop()!r}, as after concatenating along that "
                "dimension; use merge to pool runs, and concatenate only along a parameter"
            )
        usual = tuple(dim for dim in swept + own if dim in variable.dims)
        if variable.dims != usual:
            result = result.assign({name: variable.transpose(*usual, ...)})
    return sorted_along(result, sorted(axes.difference(_UNORDERED)), subject, lanes_of(result))


def sorted_along(result: xr.Dataset, dims: Sequence[str], subject: str, lanes: Sequence[str]) -> xr.Dataset:
    orders = {"lane": tuple(lanes), "pair": tuple(pairs_of(lanes)[0].tolist())}
    for dim in (dim for dim in dims if dim in result.indexes):
        index, order = result.indexes[dim], orders.get(dim, ())
        if not index.is_unique:
            raise ValueError(
                f"{subject}: it has {dim}={index[index.duplicated()].tolist()[0]!r} twice; drop one"
            )
        if order and index.dtype.kind not in "iuf" and not set(index) <= set(order):
            continue  # Names of the user's own say nothing of their order.
        ranks = np.array([order.index(each) for each in index]) if set(index) <= set(order) else index.values
        if (ranks[1:] < ranks[:-1]).any():
            result = result.isel({dim: np.argsort(ranks)})
    return result


def aligned(result: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """With the points of its sweep in the order of those of `like`, if it has as many."""
    if sweep_sizes(result) != sweep_sizes(like):
        return result
    for dim in sweep_dims(like):
        if shared := shared_labels(result, like, dim):
            result = result.isel({dim: order_like(result, like, shared)})
    return result.transpose(*sweep_dims(like), ...)


def order_like(result: xr.Dataset, like: xr.Dataset, names: Sequence[Hashable]) -> np.ndarray:
    """The indices that order these labels of one dimension as `like` has them.

    It matches ranks, since a density's label depends a little on the length. Parameters count before other labels.
    """
    keys = sorted(names, key=lambda name: name in parameter_names(result))
    ours, theirs = (np.lexsort([_sortable(each[name]) for name in keys]) for each in (result, like))
    return ours[np.argsort(theirs)]


def shared_labels(result: xr.Dataset, other: xr.Dataset, dim: str) -> list[Hashable]:
    """The coordinates that both have along this dimension alone."""
    return [
        name
        for name in other.coords
        if name in result.coords and other.variables[name].dims == result.variables[name].dims == (dim,)
    ]


def require(result: xr.Dataset, names: Sequence[str], subject: str) -> None:
    """`names` are variables, coordinates or attributes."""
    if missing := [name for name in names if name not in result.variables and name not in result.attrs]:
        raise ValueError(
            f"{subject}: it lacks {missing[0]!r}; keep all of a result's variables, labels and attributes"
        )


def model_differences(result: xr.Dataset, other: xr.Dataset, ignored: Sequence[str] = ()) -> Iterator[str]:
    """How the model of `result` differs from that of `other`, point by point."""
    sizes = sweep_sizes(result)
    if result.attrs["model"] != other.attrs["model"]:
        yield f"the model is the {result.attrs['model']}, not the {other.attrs['model']}"
    elif result.attrs.get("table") != other.attrs.get("table"):
        yield "it has another table of moves"
    elif list(sizes.items()) != list(sweep_sizes(other).items()):
        yield f"the sweep is {sizes}, not {sweep_sizes(other)}"
    else:
        # The density follows from the length and the particles.
        for name in (name for name in parameter_names(other) if name not in ("density", *ignored)):
            ours, theirs = (each[name].variable for each in (result, other))
            if not same_numbers(ours.set_dims(sizes), theirs.set_dims(sizes)):
                yield f"{name} is {reprlib.repr(ours.values.tolist())}, not {reprlib.repr(theirs.values.tolist())}"


def _dims_of_parameters(result: xr.Dataset) -> set[Hashable]:
    variables = result.variables
    return {dim for name in parameter_names(result) if name in result.coords for dim in variables[name].dims}


def _own_dims_by_name(result: xr.Dataset) -> dict[str, tuple[str, ...]]:
    return {name: row.dims for name, row in rows_of(result).items()}


def _sortable(labels: xr.DataArray) -> np.ndarray:
    return labels.values if labels.dtype.kind in "biuf" else labels.values.astype(str)


def changed_functions(attributes: Sequence[str | None]) -> list[str]:
    """The names under which runs measured different functions, from their attribute `functions`, if they have it.

    Code of another outline, as after rewriting a function or upgrading JAX, is judged by its values alone.
    """
    changed = []
    for ours, theirs in combinations([json.loads(text) for text in attributes if text], 2):
        for label in (label for label in ours if label in theirs):
            for one, other in zip(ours[label], theirs[label], strict=False):
                same_values = abs(one["total"] - other["total"]) <= one["tolerance"] + other["tolerance"]
                edited = one["outline"] == other["outline"] and one["content"] != other["content"]
                changed += [label] * (edited or not same_values)
    return list(dict.fromkeys(changed))

"""`table`: a result as a flat table, with a column for each label and each number."""

import os
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jaxladder.models.sweep import PARAMETERS
from jaxladder.results import storage
from jaxladder.results.labels import further_names, has_own, sweep_dims, table_sizes
from jaxladder.results.notation import parameters
from jaxladder.support import checks, machine

_BYTES_PER_CELL = 24
"""The memory that a cell needs, with the indices and the copies that are made on the way."""


def table(result: xr.Dataset | str | os.PathLike[str], name: str | None = None) -> pd.DataFrame:
    """Return a result as a pandas table: a row for each point of its sweep, or for each value of one curve.

    Args:
        result: The result of any method, finished or not, a selection from one, or the path of its file.
        name: A variable, such as `"h"`, `"g"` or `"S"`. By default the table has every variable that is one number
            per point, or in a relaxation per point and time. If there is none, as in a trajectory, it has
            the result's only curve.

    Returns:
        A DataFrame. Its columns are the swept parameters and labels, the curve's own coordinates (such as `pair`
        and `r`), each variable `x` with its standard error `x_err`, and last the parameters that all rows share.
        A curve has no row where it has no value, as beyond a short ring's range of r. The table of points keeps a
        point that is not measured yet, with NaN. `true_density` is a column only if it differs from `density`.

    Examples:
        >>> import jaxladder as jl
        >>> result = jl.equilibrium(jl.Lattice(density=[0.1, 0.25]), r_max=3)
        >>> jl.table(result)[["density", "R"]]
           density    R
        0     0.10  0.5
        1     0.25  0.5
        >>> jl.table(result, "h").columns.tolist()
        ['density', 'r', 'h', 'drive', 'exclusion']
    """
    if isinstance(result, str | os.PathLike):
        result = storage.load(result)
    if not isinstance(result, xr.Dataset):
        raise ValueError(
            f"result: that is a {type(result).__name__}; use a whole result or its file, as in table(run, 'h')"
        )
    variables = _with_errors(result, _chosen_variables(result, name))

    swept = sweep_dims(result)
    axes = [dim for variable in variables for dim in result[variable].dims if dim not in swept]
    sizes = {dim: result.sizes[dim] for dim in (*swept, *axes)}
    columns = _column_names(result, variables, list(sizes))

    # A point has a row even before it has estimates, but the padding of a curve has none.
    has_row = result[variables[0]].notnull().variable if axes else xr.Variable((), True)
    has_row = has_row.set_dims(sizes)
    rows = int(np.count_nonzero(has_row.values))
    machine.require_memory(
        rows * len(columns) * _BYTES_PER_CELL, f"a table of {rows:,} rows", "select a part first, with sel"
    )
    return pd.DataFrame({column: _value_by_row(result[column].variable, has_row) for column in columns})


def label_names(result: xr.Dataset, dims: Sequence[Hashable]) -> list[Hashable]:
    """Return the names of the dimensions and coordinates that label a table whose rows run along `dims`.

    The coordinates that are the same in all rows come first. Then comes each dimension, followed by the coordinates
    that vary along it and along no later one.
    """
    dims = list(dims)
    left_out = _redundant_labels(result, dims)
    candidates = dict.fromkeys([*dims, *parameters(result), *result.coords])
    names = [name for name in candidates if name not in left_out and set(result[name].dims) <= set(dims)]

    def place_of_last_dim(name: Hashable) -> int:
        return max((dims.index(dim) for dim in result[name].dims), default=-1)

    return sorted(names, key=place_of_last_dim)


def _redundant_labels(result: xr.Dataset, dims: Sequence[Hashable]) -> set[str]:
    """Return the names of the labels that do not bear on this result, or that would only repeat others."""
    redundant = {*PARAMETERS, *further_names(result)} - set(parameters(result))
    if "density" in redundant or _density_is_true(result):
        redundant.add("true_density")
    for dim in dims:
        # A stacked dimension's own labels are tuples of its levels, which get a column each.
        if isinstance(result.indexes.get(dim), pd.MultiIndex):
            redundant.add(str(dim))
    return redundant


def _density_is_true(result: xr.Dataset) -> bool:
    """Return whether rounding to whole particles left the density of every point as it was asked for."""
    if "density" not in result.coords or "true_density" not in result.coords:
        return False
    return bool((result["density"] == result["true_density"]).all())


def _column_names(result: xr.Dataset, variables: list[Hashable], dims: list[Hashable]) -> list[Hashable]:
    """Return the labels that vary between the rows, then the variables, then the labels that all rows share."""
    left_out = list(variables)
    if result.attrs.get("lanes") == "":
        # A gas's only lane needs no column if it has no name.
        left_out += ["lane", "pair"]
    labels = [label for label in label_names(result, dims) if label not in left_out]
    varying = [label for label in labels if result[label].ndim > 0]
    shared = [label for label in labels if result[label].ndim == 0]
    return varying + variables + shared


def _chosen_variables(result: xr.Dataset, name: object) -> list[Hashable]:
    """Return the variables that the argument `name` of `table` asks for."""
    variables = [variable for variable in result.data_vars if not _is_error(result, variable)]
    offered = [variable for variable in variables if "block" not in result[variable].dims]

    if name is None:
        row_dims = set(table_sizes(result))
        scalars = [variable for variable in variables if set(result[variable].dims) <= row_dims]
        if scalars:
            return scalars
        shapes = {result[variable].dims for variable in offered}
        if len(shapes) == 1:
            return offered
    elif isinstance(name, str) and name in result.variables:
        if name == "position" and has_own(result, "in_d"):
            return ["position", "in_d"]  # A place on the ladder needs its lane.
        return [name]
    raise checks.refusal("name", name, f"use one of this result's variables: {', '.join(map(str, offered))}")


def _is_error(result: xr.Dataset, name: Hashable) -> bool:
    """Return whether a variable is the standard error of another that the result has."""
    return str(name).endswith("_err") and str(name).removesuffix("_err") in result.data_vars


def _with_errors(result: xr.Dataset, variables: list[Hashable]) -> list[Hashable]:
    """Return the variables' names, each followed by that of its error if it has one."""
    names = []
    for variable in variables:
        names.append(variable)
        if f"{variable}_err" in result.data_vars:
            names.append(f"{variable}_err")
    return names


def _value_by_row(variable: xr.Variable, has_row: xr.Variable) -> np.ndarray:
    """Return a column: the variable, repeated along the dimensions that it lacks, wherever `has_row` is true."""
    if variable.dtype.kind in "SU":
        # As objects, repeated texts take no more room than numbers.
        variable = variable.astype(object)
    return variable.set_dims(has_row.sizes).values[has_row.values]

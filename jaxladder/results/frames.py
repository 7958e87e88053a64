"""`table`: a result as a flat table, with a column for each label and each number."""

import os
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from jaxladder.models.sweep import PARAMETERS
from jaxladder.results import storage
from jaxladder.results.labels import has_own, row_sizes, sweep_dims
from jaxladder.results.notation import parameters
from jaxladder.support import checks, machine

_BYTES_PER_CELL = 24
"""With the indices and the copies made on the way."""


def table(result: xr.Dataset | str | os.PathLike[str], name: str | None = None) -> pd.DataFrame:
    """A result as a pandas table: a row for each point of its sweep, or for each value of one curve.

    Args:
        result: The result of any method, finished or not, a selection from one, or the path of its file.
        name: A variable, such as `"h"`, `"g"` or `"S"`. By default the table has every variable that is one number
            per point, or in a relaxation per point and time. If there is none, as in a trajectory, it has
            the result's only curve.

    Returns:
        A DataFrame. Its columns are the swept parameters and labels, the curve's own coordinates (such as `pair`
        and `r`), each variable `x` with its standard error `x_err`, and last the parameters that all rows share.
        A curve has no row where it has no value, as beyond a short ring's range of r.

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
    names, swept = _chosen(result, name), sweep_dims(result)
    own = [dim for each in names for dim in result[each].dims if dim not in swept]
    sizes = {dim: result.sizes[dim] for dim in (*swept, *own)}
    # A gas's only lane needs no column if it has no name.
    unnamed = ("lane", "pair") if result.attrs.get("lanes") == "" else ()
    labels = [each for each in label_names(result, list(sizes)) if each not in (*names, *unnamed)]
    columns = [each for each in labels if result[each].ndim] + names
    columns += [each for each in labels if not result[each].ndim]

    kept = result[names[0]].notnull().variable if own else xr.Variable((), True)
    kept = kept.set_dims(sizes)
    rows = int(np.count_nonzero(kept.values))
    machine.require_memory(
        rows * len(columns) * _BYTES_PER_CELL, f"a table of {rows:,} rows", "select a part first, with sel"
    )
    return pd.DataFrame({each: _spread(result[each].variable, kept) for each in columns})


def label_names(result: xr.Dataset, dims: Sequence[Hashable]) -> list[Hashable]:
    """The dimensions, each followed by the coordinates that it completes, and before them those with none."""
    unused = set(PARAMETERS) - set(parameters(result))
    if "density" in unused or (
        {"density", "true_density"} <= set(result.coords)
        and (result["density"] == result["true_density"]).all()
    ):
        unused.add("true_density")
    # A stacked dimension's own labels are tuples of its levels, which get a column each.
    unused |= {str(dim) for dim in dims if isinstance(result.indexes.get(dim), pd.MultiIndex)}
    names = dict.fromkeys([*dims, *parameters(result), *result.coords])
    return sorted(
        (name for name in names if name not in unused and set(result[name].dims) <= set(dims)),
        key=lambda name: max(map(list(dims).index, result[name].dims), default=-1),
    )


def _chosen(result: xr.Dataset, name: object) -> list[Hashable]:
    """The variables for the columns, each followed by its error."""
    known = [each for each in result.data_vars if str(each).removesuffix("_err") not in set(result) - {each}]
    listed = [each for each in known if "block" not in result[each].dims]
    if name is None:
        swept = set(row_sizes(result))
        chosen = [each for each in known if set(result[each].dims) <= swept]
        if not chosen and len({result[each].dims for each in listed}) == 1:
            chosen = listed
    else:
        chosen = [name] if isinstance(name, str) and name in result.variables else []
        if chosen == ["position"] and has_own(result, "in_d"):
            chosen.append("in_d")  # A place on the ladder needs its lane.
    if not chosen:
        raise checks.refusal(
            "name", name, f"use one of this result's variables: {', '.join(map(str, listed))}"
        )
    columns = []
    for each in chosen:
        columns.append(each)
        if f"{each}_err" in result.data_vars:
            columns.append(f"{each}_err")
    return columns


def _spread(variable: xr.Variable, kept: xr.Variable) -> np.ndarray:
    """Its value in each row. As objects, repeated texts take no more room than numbers."""
    variable = variable.astype(object) if variable.dtype.kind in "SU" else variable
    return variable.set_dims(kept.sizes).values[kept.values]

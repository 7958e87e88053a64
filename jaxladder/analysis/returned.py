"""Check what the function given to `derive` returns, and turn it into a Dataset.

The function may return one value, which is then called `value`, or a dict or Dataset of named values. A value is a
number, an array or a DataArray.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results import labels
from jaxladder.results.names import new_names, rate_names
from jaxladder.support import checks

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


def names_that_give_way(returned: Any, results: Sequence[xr.Dataset]) -> dict[str, str]:
    """Return new names for any of the user's rates or labels that clash with the default name `value`.

    If the function names its values, a clash is refused, since the user can choose other names.
    """
    if isinstance(returned, Mapping):
        return {}
    needed = ["value", "value_err", "value_blocks"]
    if not isinstance(returned, xr.DataArray):
        needed += map(str, _as_array("value", returned).dims)
    taken = {name for result in results for name in (*result.coords, *labels.sweep_dims(result))}
    rates = [rate for result in results for rate in rate_names(result)]
    return new_names(needed, taken, rates)


def as_dataset(returned: Any, renamed: Mapping[str, str]) -> xr.Dataset:
    """Return the function's values as a Dataset. `renamed` comes from `names_that_give_way`."""
    if isinstance(returned, xr.DataArray):
        present = {*returned.coords, *returned.dims}
        returned = returned.rename({old: new for old, new in renamed.items() if old in present})
    values = returned if isinstance(returned, Mapping) else {"value": returned}
    if not values:
        raise ValueError("function: it returns no values")
    arrays = [_as_array(name, value) for name, value in values.items()]

    label_names = {str(label) for array in arrays for label in (*array.coords, *array.dims)}
    variable_names = {name + ending for name in values for ending in ("", "_err", "_blocks")}
    clashes = label_names & variable_names
    if clashes:
        raise ValueError(f"function: {clashes.pop()!r} is a coordinate too; give the value another name")
    return xr.merge(arrays, compat="minimal", join="outer", combine_attrs="drop")


def require_same_form(rows: Sequence[xr.Dataset]) -> None:
    """Refuse a function whose values have other names, shapes or labels when some block of data is left out.

    `rows` has its values for the whole data, and then with each block left out in turn.
    """
    first = rows[0]
    for other in rows[1:]:
        if _shapes(other) != _shapes(first) or not _has_labels_of(first, other):
            raise ValueError(
                "function: the names, shapes or labels of its values change when a block is left out; "
                "choose windows and masks beforehand, outside the function"
            )


def _shapes(values: xr.Dataset) -> dict[Any, Any]:
    return {name: array.sizes for name, array in values.items()}


def _has_labels_of(first: xr.Dataset, other: xr.Dataset) -> bool:
    return all(first[dim].variable.equals(other[dim].variable) for dim in first.dims)


def _as_array(name: Any, value: Any) -> xr.DataArray:
    """Return one value as a DataArray of floats. The axes of a plain array are called `name_dim_0` and so on."""
    if not _is_allowed_name(name):
        advice = (
            "name its values with up to 64 letters, digits and _, beginning with a letter, "
            "and leave errors and blocks to derive"
        )
        raise checks.refusal("function", name, advice)
    try:
        numbers = np.array(value)
    except ValueError:
        numbers = np.array(None)  # A ragged list is refused below, like any other object.
    if numbers.dtype.kind not in "iuf" or not numbers.size:
        raise ValueError(
            f"function: as {name!r} it returns {numbers.dtype} of shape {numbers.shape}; return real numbers, and "
            "use a dict for values of several shapes. Arrays with no labels in common give an empty one"
        )
    if np.ma.isMaskedArray(value):
        numbers = np.where(np.ma.getmaskarray(value), np.nan, numbers)
    if not isinstance(value, xr.DataArray):
        dims = [f"{name}_dim_{axis}" for axis in range(numbers.ndim)]
        return xr.DataArray(numbers.astype(float), dims=dims, name=name)
    dims = [str(dim) for dim in value.dims]
    if "block" in dims:
        raise ValueError(f"function: {name!r} has a dimension 'block'; give that another name")
    return xr.DataArray(numbers.astype(float), value.coords, dims, name)


def _is_allowed_name(name: Any) -> bool:
    """Return whether a file can hold this name, and the result does not need it for errors or blocks."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        return False
    return name not in ("block", "block_weight") and not name.endswith(("_err", "_blocks"))

"""A result as text: as tables for people, or as JSON for programs.

A variable that is one number per point is a *scalar*, and one that runs along an axis such as `r` is a *curve*. The
field `shown` in the table of variables says whether and how each is printed.
"""

import contextlib
import json
import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results.frames import label_names
from jaxladder.results.labels import at_single_values, error_of, has_own, rows_of, table_sizes
from jaxladder.results.names import names_in, new_names, rate_names, with_new_names
from jaxladder.results.notation import (
    describe,
    label,
    origin,
    printable,
    protocol_in_words,
    where,
    with_error,
)
from jaxladder.support.variable_table import UNNAMED_LANE

Columns = dict[str, list[str]]
"""A table, as the cells of each column under its heading."""

_METHOD_LINES = {
    "simulate": "{ladders} ladder(s) per point in packs of {pack}, time {time:g}, seed {seed}, on {device}; "
    "standard errors from {errors_from}",
    "relax": "{ladders} ladder(s) per point in packs of {pack}, from {origin}, seed {seed}, on {device}; "
    "standard errors from packs",
    "merge": "{ladders} ladder(s) per point, from the seeds {seed}; standard errors from {errors_from}",
    "fit_tail": "fit of the {form} form to {fitted}",
    "extrapolate": "the limit of infinite length; any phi comes from h, and phi_S and amplitude_r2 from S",
    "derive": "a function of results; standard errors from a jackknife over their blocks",
    "trajectory": "{ladders} ladder(s) per point, every {sample_every:g} for a time of {time:g}, seed {seed}",
    "exact": "stationary solution of the master equation",
    "cluster": "{columns}-column approximation",
    "optimise": "{goal} of {observable} in the {columns}-column approximation",
    "equilibrium": "exact equilibrium",
    "pinned_pair": "one particle beside a pinned pair; R is its probability p1 of lane u",
}
"""How the heading describes each method. The fields are the result's attributes, `origin` and `fitted`."""

_MOST_CURVE_ROWS = 12
_AXES_SHOWN_WHOLE = ("n_d", "r_smooth")
"""A curve along one of these has all its rows printed, however many they are."""
_COLUMN_AXES = ("pair", "lane")
"""A curve has a column for each label along one of these."""


def as_json(result: xr.Dataset) -> str:
    """Return JSON with each variable and coordinate under its name, as nested lists.

    NaN becomes null, and block means are left out. The keys "dims" and "attrs" hold the dimensions and attributes.
    """
    renamed = new_names(("dims", "attrs"), names_in(result), rate_names(result))
    result = with_new_names(result, renamed)
    arrays = {str(name): array for name, array in result.variables.items() if "block" not in array.dims}
    content: dict[str, Any] = {name: _as_lists(array.values) for name, array in arrays.items()}
    content["dims"] = {name: list(array.dims) for name, array in arrays.items() if array.dims}
    content["attrs"] = {name: _as_lists(np.asarray(value)) for name, value in result.attrs.items()}
    return json.dumps(content, allow_nan=False, default=str)


def _as_lists(values: np.ndarray) -> Any:
    """Return an array as nested lists of values that JSON can hold."""
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
    if values.dtype.kind in "mM":  # Dates and spans of time.
        return values.astype(str).tolist()
    return values.tolist()


def as_tables(result: xr.Dataset) -> str:
    """Return text with the settings, a row of scalars for each point, and for a single point parts of its curves."""
    sizes = table_sizes(result)
    curve_tables = {}
    if math.prod(sizes.values()) == 1:
        curve_tables = _curve_tables(at_single_values(result, sizes))

    paragraphs = [_heading(result), _lined_up(_scalar_table(result))]
    paragraphs += [_lined_up(table) for table in curve_tables.values()]
    paragraphs.append(_messages(result))
    cut_short = _curves_cut_short(result, printed_axes=curve_tables.keys())
    if cut_short:
        paragraphs.append([f"--csv NAME and --json give all of {', '.join(cut_short)}."])

    texts = ["\n".join(map(printable, lines)) for lines in paragraphs if lines]
    return "\n\n".join(texts)


def _heading(result: xr.Dataset) -> list[str]:
    """Return the lines that say what the model is, and how the result was found."""
    attrs = result.attrs
    lines = []
    if "model" in attrs:
        lines.append(describe(result))
    method_line = _method_line(result)
    if method_line:
        lines.append(method_line)
    if attrs.get("method") == "exact" and "start" in attrs:
        lines.append(f"the variables that end in _t are those after {origin(result)}")
    if "protocol" in attrs:
        lines.append(f"from t=0 on: {protocol_in_words(result)}")
    if "precision" in attrs:
        lines.append(f"run to the errors {attrs['precision']}, with that time as the cap")
    if not attrs.get("finished", True):
        lines.append("unfinished: these are the estimates so far")
    return lines


def _method_line(result: xr.Dataset) -> str:
    """Return the method with its settings, or only its name if the user has dropped or changed attributes."""
    method = str(result.attrs.get("method", ""))
    name = result.attrs.get("fitted", "h")
    fitted = f"the raw {name}" if result.attrs.get("raw") else f"{name} less its offset"
    fields = {**result.attrs, "fitted": fitted, "origin": origin(result)}
    with contextlib.suppress(KeyError, ValueError):
        return _METHOD_LINES[method].format_map(fields)
    return method


def _messages(result: xr.Dataset) -> list[str]:
    """Return a line for each different message of a fit, with the points that have it."""
    if not has_own(result, "message"):
        return []
    messages = result["message"]
    distinct = dict.fromkeys(messages.values.ravel().tolist())
    return [f"{text}{where(messages == text)}" for text in distinct if text]


def _scalar_table(result: xr.Dataset) -> Columns:
    """Return a table with a row for each point: its swept parameters and labels, then values, figures and checks."""
    sizes = table_sizes(result)
    scalars = {name: row for name, row in rows_of(result).items() if set(result[name].dims) <= set(sizes)}
    values = [name for name, row in scalars.items() if row.shown == "value"]
    figures = [name for name, row in scalars.items() if row.shown == "figure"]
    checks = [name for name, row in scalars.items() if row.shown == "check"]

    # These two are printed only when they have something to tell.
    if "measured_time" in scalars and _points_may_differ_in_time(result, sizes):
        figures.insert(0, "measured_time")
    if "errors_reliable" in scalars and not result["errors_reliable"].all():
        checks.insert(0, "errors_reliable")
    if not (values or figures or checks):
        return {}

    table: Columns = {}
    for label_name in label_names(result, list(sizes)):
        if result[label_name].ndim > 0:
            table[str(label_name)] = [label(value) for value in _by_row(result[label_name], sizes)]
    for name in values:
        table[name] = _cells_with_errors(result, name, sizes)
    for name in figures:
        table[name] = [f"{value:.3g}" for value in _by_row(result[name], sizes)]
    for name in checks:
        table[name] = ["yes" if passed else "NO" for passed in _by_row(result[name], sizes)]
    return table


def _points_may_differ_in_time(result: xr.Dataset, row_dims: Collection[str]) -> bool:
    """Return whether the points may have been measured for other times than the one that was asked for."""
    if "precision" in result.attrs:
        return True
    # The rows of an unfinished relaxation show by themselves how far it is.
    return not result.attrs.get("finished", True) and "t" not in row_dims


def _axis_of_curve(variable: xr.DataArray, swept: Collection[str] = ()) -> str | None:
    """Return the axis along which a variable is a curve, or None if it has no such axis or several."""
    axes = [str(dim) for dim in variable.dims if dim not in (*_COLUMN_AXES, *swept)]
    return axes[0] if len(axes) == 1 else None


def _curve_tables(point: xr.Dataset) -> dict[str, Columns]:
    """Return a table for each axis along which a single point has curves to show."""
    names_by_axis: dict[str, list[str]] = {}
    for name, row in rows_of(point).items():
        axis = _axis_of_curve(point[name])
        if row.shown and axis:
            names_by_axis.setdefault(axis, []).append(name)

    tables = {}
    for axis, names in names_by_axis.items():
        curves = _at_printed_rows(point, names, axis)
        if curves.sizes[axis] == 0:
            continue
        table = {axis: [label(value) for value in curves[axis].values]}
        for name in names:
            table |= _columns_of_curve(curves, name, axis)
        tables[axis] = table
    return tables


def _at_printed_rows(point: xr.Dataset, names: list[str], axis: str) -> xr.Dataset:
    """Return these curves and their errors, at those places along their axis that are printed."""
    with_errors = [variable for name in names for variable in (name, f"{name}_err")]
    curves = point[[variable for variable in with_errors if variable in point.data_vars]]
    # An axis without labels is given its indices, so that the rows keep their numbers when some are dropped.
    curves = curves.assign_coords({axis: curves[axis]})
    curves = curves.dropna(axis, how="all", subset=names)
    if _is_printed_whole(curves, axis):
        return curves

    # Half of the rows are the first ones. The others follow in ever wider steps, up to the last.
    half = _MOST_CURVE_ROWS // 2
    later_rows = np.geomspace(half + 1, curves.sizes[axis], half).round().astype(int) - 1
    return curves.isel({axis: np.unique([*range(half), *later_rows])})


def _is_printed_whole(result: xr.Dataset, axis: str) -> bool:
    return axis in _AXES_SHOWN_WHOLE or result.sizes[axis] <= _MOST_CURVE_ROWS


def _columns_of_curve(curves: xr.Dataset, name: str, axis: str) -> Columns:
    """Return a curve's column, or one for each of its pairs or lanes, with headings such as `g_du`."""
    sizes = {axis: curves.sizes[axis]}
    column_axes = [dim for dim in _COLUMN_AXES if dim in curves[name].dims]
    if not column_axes:
        return {name: _cells_with_errors(curves, name, sizes)}

    across = column_axes[0]
    columns = {}
    for index, lanes in enumerate(curves[across].values):
        is_only_unnamed_lane = curves.sizes[across] == 1 and not str(lanes).strip(UNNAMED_LANE)
        heading = name if is_only_unnamed_lane else f"{name}_{lanes}"
        columns[heading] = _cells_with_errors(curves.isel({across: index}), name, sizes)
    return columns


def _curves_cut_short(result: xr.Dataset, printed_axes: Collection[str]) -> list[str]:
    """Return the names of the variables of which the tables show only a part, or nothing for want of room."""
    row_dims = table_sizes(result).keys()
    whole_axes = [axis for axis in printed_axes if _is_printed_whole(result, axis)]
    names = []
    for name, row in rows_of(result).items():
        variable = result[name]
        is_scalar = set(variable.dims) <= set(row_dims)
        belongs_to_another = "block" in variable.dims or name.endswith("_err")
        is_whole = row.shown and _axis_of_curve(variable, row_dims) in whole_axes
        if not (is_scalar or belongs_to_another or is_whole):
            names.append(name)
    return names


def _by_row(array: xr.DataArray, sizes: Mapping[Any, int]) -> np.ndarray:
    """Return an array's value in each row of a table that runs along dimensions of these sizes."""
    return array.variable.set_dims(sizes).values.ravel()


def _cells_with_errors(result: xr.Dataset, name: str, sizes: Mapping[Any, int]) -> list[str]:
    values = _by_row(result[name], sizes)
    errors = _by_row(error_of(result, name), sizes)
    return [with_error(value, error) for value, error in zip(values, errors, strict=True)]


def _lined_up(table: Columns) -> list[str]:
    """Return the lines of a table, with each column as wide as its widest cell."""
    columns = []
    for heading, cells in table.items():
        texts = [printable(text) for text in (heading, *cells)]
        width = max(len(text) for text in texts)
        columns.append([text.ljust(width) for text in texts])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]

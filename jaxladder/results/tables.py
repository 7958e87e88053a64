"""A result as text: as tables for people, or as JSON for programs."""

import contextlib
import json
import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models.gas import UNNAMED_LANE
from jaxladder.results.frames import label_names
from jaxladder.results.labels import at_single_values, error_of, has_own, row_sizes, rows_of
from jaxladder.results.names import names_in, new_names, rate_names, with_new_names
from jaxladder.results.notation import describe, label, origin, printable, where, with_error

_METHODS = {
    "simulate": "{ladders} ladder(s) per point in packs of {pack}, time {time:g}, seed {seed}, on {device}; "
    "standard errors from {errors_from}",
    "relax": "{ladders} ladder(s) per point in packs of {pack}, from {origin}, seed {seed}, on {device}; "
    "standard errors from packs",
    "merge": "{ladders} ladder(s) per point, from the seeds {seed}; standard errors from {errors_from}",
    "fit_tail": "fit of the {form} form to {fitted}",
    "extrapolate": "the infinite ring; any phi comes from h, and phi_S and amplitude_r2 from S",
    "derive": "a function of results; standard errors from a jackknife over their blocks",
    "trajectory": "{ladders} ladder(s) per point, every {sample_every:g} for a time of {time:g}, seed {seed}",
    "exact": "stationary solution of the master equation",
    "cluster": "{columns}-column approximation",
    "optimise": "{goal} of {observable} in the {columns}-column approximation",
    "equilibrium": "exact equilibrium",
    "pinned_pair": "one particle beside a pinned pair; R is its probability p1 of lane u",
}
_SHOWN_WHOLE = ("n_d", "r_smooth")
_ROWS_SHOWN = 12


def as_json(result: xr.Dataset) -> str:
    """Each variable and coordinate by name, as nested lists. NaN becomes null. Block means are left out."""
    result = with_new_names(result, new_names(("dims", "attrs"), names_in(result), rate_names(result)))
    arrays = {str(name): array for name, array in result.variables.items() if "block" not in array.dims}
    content: dict[str, Any] = {name: _plain(array.values) for name, array in arrays.items()}
    content["dims"] = {name: list(array.dims) for name, array in arrays.items() if array.dims}
    content["attrs"] = {name: _plain(np.asarray(value)) for name, value in result.attrs.items()}
    return json.dumps(content, allow_nan=False, default=str)


def as_tables(result: xr.Dataset) -> str:
    """The settings, a row for each point, and for a single point some rows of its curves."""
    sizes, rows = row_sizes(result), rows_of(result)
    curves = dict(_curves(at_single_values(result, sizes))) if math.prod(sizes.values()) == 1 else {}
    whole = [dim for dim in curves if dim in _SHOWN_WHOLE or result.sizes[dim] <= _ROWS_SHOWN]
    cut_short = [
        name
        for name, row in rows.items()
        if set(result[name].dims) - set(sizes)
        and "block" not in result[name].dims
        and not name.endswith("_err")
        and not (row.shown and _along(result[name], sizes) in whole)
    ]
    messages = result["message"].values.ravel().tolist() if has_own(result, "message") else []
    parts = [
        _heading(result),
        *map(_aligned, [_scalar_columns(result), *curves.values()]),
        [f"{text}{where(result['message'] == text)}" for text in dict.fromkeys(messages) if text],
        [f"--csv NAME and --json give all of {', '.join(cut_short)}."] * bool(cut_short),
    ]
    return "\n\n".join("\n".join(map(printable, lines)) for lines in parts if lines)


def _heading(result: xr.Dataset) -> list[str]:
    attrs = {**result.attrs, "fitted": "the raw h" if result.attrs.get("raw") else "h less its offset"}
    method, attrs["origin"] = str(attrs.get("method", "")), origin(result)
    with contextlib.suppress(KeyError, ValueError):  # Users may have dropped or changed attributes.
        method = _METHODS[method].format_map(attrs)
    lines = [describe(result) if "model" in attrs else "", method]
    if attrs.get("method") == "exact" and "start" in attrs:
        lines.append(f"the variables that end in _t are those after {attrs['origin']}")
    if "precision" in attrs:
        lines.append(f"run to the errors {attrs['precision']}, with that time as the cap")
    if not attrs.get("finished", True):
        lines.append("unfinished: these are the estimates so far")
    return list(filter(None, lines))


def _scalar_columns(result: xr.Dataset) -> dict[str, Sequence[str]]:
    """A row for each point: its swept parameters and labels, then values, figures and checks."""
    sizes = row_sizes(result)
    scalars = {name: row for name, row in rows_of(result).items() if set(result[name].dims) <= set(sizes)}

    def flat(name: Hashable) -> np.ndarray:
        return result[name].variable.set_dims(sizes).values.ravel()

    def shown(kind: str, also: str = "", when: object = False) -> list[str]:
        return [also] * bool(when and also in scalars) + [
            name for name in scalars if scalars[name].shown == kind
        ]

    varies = "precision" in result.attrs or not (result.attrs.get("finished", True) or "t" in sizes)
    doubtful = "errors_reliable" in scalars and not result["errors_reliable"].all()
    found: dict[str, Sequence[str]] = {
        **{name: _cells(result, name, sizes) for name in shown("value")},
        **{
            name: [f"{value:.3g}" for value in flat(name)]
            for name in shown("figure", "measured_time", varies)
        },
        **{
            name: ["yes" if value else "NO" for value in flat(name)]
            for name in shown("check", "errors_reliable", doubtful)
        },
    }
    swept = [name for name in label_names(result, list(sizes)) if result[name].ndim]
    return {**{str(name): list(map(label, flat(name))) for name in swept if found}, **found}


def _along(variable: xr.DataArray, swept: Collection[str] = ()) -> str | None:
    """The dimension of a curve. A pair function has one for each pair, and a profile for each lane."""
    dims = [str(dim) for dim in variable.dims if dim not in ("pair", "lane", *swept)]
    return dims[0] if len(dims) == 1 else None


def _curves(point: xr.Dataset) -> Iterator[tuple[str, dict[str, Sequence[str]]]]:
    """A table for each dimension along which a single point has curves to show."""
    along = {name: dim for name, row in rows_of(point).items() if row.shown and (dim := _along(point[name]))}
    for dim in dict.fromkeys(along.values()):
        names = [name for name in along if along[name] == dim]
        rows = point[[each for name in names for each in (name, f"{name}_err") if each in point.data_vars]]
        rows = rows.assign_coords({dim: rows[dim]}).dropna(dim, how="all", subset=names)
        if not rows.sizes[dim]:
            continue
        rows = rows if dim in _SHOWN_WHOLE else rows.isel({dim: _shown(rows.sizes[dim])})
        columns: dict[str, Sequence[str]] = {dim: [label(each) for each in rows[dim].values]}
        for name in names:
            across = next((each for each in ("pair", "lane") if each in rows[name].dims), None)
            for index, part in enumerate(rows[across].values if across else [""]):
                heading = (
                    f"{name}_{part}"
                    if across and (rows.sizes[across] > 1 or str(part).strip(UNNAMED_LANE))
                    else name
                )
                columns[heading] = _cells(rows.isel({across: index}) if across else rows, name, [dim])
        yield dim, columns


def _shown(size: int) -> np.ndarray:
    """The first rows, then ever wider steps to the last."""
    if size <= _ROWS_SHOWN:
        return np.arange(size)
    half = _ROWS_SHOWN // 2
    return np.unique([*range(half), *np.geomspace(half + 1, size, half).round().astype(int) - 1])


def _cells(result: xr.Dataset, name: str, dims: Collection[str]) -> list[str]:
    sizes = {dim: result.sizes[dim] for dim in dims}
    values = result[name].variable.set_dims(sizes).values.ravel()
    errors = error_of(result, name).variable.set_dims(sizes).values.ravel()
    return [with_error(value, error) for value, error in zip(values, errors, strict=True)]


def _aligned(columns: dict[str, Sequence[str]]) -> list[str]:
    cells = [list(map(printable, (heading, *column))) for heading, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*cells, strict=True)]


def _plain(values: np.ndarray) -> Any:
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
    return (values.astype(str) if values.dtype.kind in "mM" else values).tolist()

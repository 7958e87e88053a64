"""A result as text: as tables for people, or as JSON for programs."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.results.labels import rows_of, sweep_sizes
from jaxladder.results.notation import describe, label, parameters, with_error
from jaxladder.support.variables import Variable

_METHODS = {
    "simulate": "{ladders} ladder(s) per point in packs of {pack}, time {time:g}, seed {seed}, on {device}; "
    "standard errors from {errors_from}",
    "merge": "{ladders} ladder(s) per point, from the seeds {seed}; standard errors from {errors_from}",
    "fit_tail": "fit of the {form} form to {fitted}",
    "extrapolate": "the infinite ring; phi comes from h, and phi_S and amplitude_r2 from S",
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
    arrays = {str(name): array for name, array in result.variables.items() if "block" not in array.dims}
    content: dict[str, Any] = {name: _plain(array.values) for name, array in arrays.items()}
    content["dims"] = {name: list(array.dims) for name, array in arrays.items() if array.dims}
    content["attrs"] = result.attrs
    return json.dumps(content, allow_nan=False)


def as_tables(result: xr.Dataset) -> str:
    fitted = "the raw h" if result.attrs.get("raw") else "h less its offset"
    method = _METHODS[result.attrs["method"]].format_map({**result.attrs, "fitted": fitted})
    if "precision" in result.attrs:
        method += f"\nrun to the errors {result.attrs['precision']}, with that time as the cap"
    parts, sizes = [f"{describe(result)}\n{method}"], sweep_sizes(result)
    if result.attrs["method"] == "trajectory":
        return f"{parts[0]}\n\n--json and --out give the configurations; plot draws that file."
    curves = dict(_curves(result.squeeze(list(sizes)))) if math.prod(sizes.values()) == 1 else {}
    parts += map(_table, [_scalar_columns(result), *curves.values()])
    whole = [dim for dim in curves if dim in _SHOWN_WHOLE or result.sizes[dim] <= _ROWS_SHOWN]
    cut_short = [
        name
        for name, row in rows_of(result).items()
        if row.dims
        and "block" not in row.dims
        and not name.endswith("_err")
        and not (row.shown and _along(row) in whole)
    ]
    if cut_short:
        parts.append(f"--json and --out give all of {', '.join(cut_short)}.")
    return "\n\n".join(parts)


def _scalar_columns(result: xr.Dataset) -> dict[str, Sequence[str]]:
    """A row for each point: its swept parameters, then values, figures and checks."""
    sizes = sweep_sizes(result)

    def flat(name: str) -> np.ndarray:
        return result[name].variable.set_dims(sizes).values.ravel()

    def shown(kind: str) -> list[str]:
        return [name for name, row in rows_of(result).items() if row.shown == kind and not row.dims]

    swept = [name for name in parameters(result) if set(result[name].dims) & set(sizes)]
    figures = ["measured_time"] * ("precision" in result.attrs) + shown("figure")
    return {
        **{
            name: [label(value) for value in flat("true_density" if name == "density" else name)]
            for name in swept
        },
        **{name: _cells(result, name) for name in shown("value")},
        **{name: [f"{value:.3g}" for value in flat(name)] for name in figures},
        **{name: ["yes" if value else "NO" for value in flat(name)] for name in shown("check")},
    }


def _along(row: Variable) -> str | None:
    """The dimension of a curve. A pair function is four curves."""
    dims = [dim for dim in row.dims if dim != "pair"]
    return dims[0] if len(dims) == 1 else None


def _curves(point: xr.Dataset) -> Iterator[tuple[str, dict[str, Sequence[str]]]]:
    """A table for each dimension along which a single point has curves to show."""
    along = {name: dim for name, row in rows_of(point).items() if row.shown and (dim := _along(row))}
    for dim in dict.fromkeys(along.values()):
        rows = point if dim in _SHOWN_WHOLE else point.isel({dim: _shown(point.sizes[dim])})
        columns: dict[str, Sequence[str]] = {dim: [label(each) for each in rows[dim].values]}
        for name in (name for name in along if along[name] == dim):
            if "pair" in rows[name].dims:
                columns |= {
                    f"{name}_{pair}": _cells(rows.sel(pair=pair), name) for pair in rows["pair"].values
                }
            else:
                columns[name] = _cells(rows, name)
        yield dim, columns


def _shown(size: int) -> np.ndarray:
    """The first rows, then ever wider steps to the last."""
    if size <= _ROWS_SHOWN:
        return np.arange(size)
    half = _ROWS_SHOWN // 2
    return np.unique([*range(half), *np.geomspace(half + 1, size, half).round().astype(int) - 1])


def _cells(result: xr.Dataset, name: str) -> list[str]:
    values = result[name].values.ravel()
    errors = result[f"{name}_err"].values.ravel() if f"{name}_err" in result else np.zeros(values.size)
    return [with_error(value, error) for value, error in zip(values, errors, strict=True)]


def _table(columns: dict[str, Sequence[str]]) -> str:
    cells = [[heading, *column] for heading, column in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in zip(*cells, strict=True))


def _plain(values: np.ndarray) -> Any:
    return (np.where(np.isfinite(values), values, None) if values.dtype.kind == "f" else values).tolist()  # type: ignore[call-overload]

"""A result on stdout: as tables for people, or as JSON for programs."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.notation import describe, label, with_error
from jaxladder.results import sweep_dims
from jaxladder.sweep import PARAMETERS

_SCALARS = ("R", "j_d", "j_u", "density_u", "density_d")
_ROWS_SHOWN = 12


def as_json(result: xr.Dataset) -> str:
    """Each variable and coordinate by name, as nested lists. NaN becomes null. Block means are left out."""
    arrays = {str(name): array for name, array in result.variables.items() if "block" not in array.dims}
    content: dict[str, Any] = {name: _plain(array.values) for name, array in arrays.items()}
    content["dims"] = {name: list(array.dims) for name, array in arrays.items() if array.dims}
    content["attrs"] = result.attrs
    return json.dumps(content, allow_nan=False)


def as_tables(result: xr.Dataset) -> str:
    parts = [f"{describe(result)}\n{_method(result)}", _table(_scalar_columns(result))]
    curves = [name for name in ("g", "h", "S") if name in result]
    if result["R"].size == 1:
        point = result.squeeze(sweep_dims(result))
        parts += [_table(columns) for columns in _curve_columns(point)]
    if curves and (result["R"].size > 1 or any(result[name].shape[-1] > _ROWS_SHOWN for name in curves)):
        parts.append(f"--json and --out give all of {', '.join(curves)}.")
    return "\n\n".join(parts)


def _method(result: xr.Dataset) -> str:
    return (
        "{ladders} ladder(s) per point in packs of {pack}, time {time:g}, seed {seed}, on {device}; "
        "standard errors from {errors_from}"
    ).format_map(result.attrs)


def _scalar_columns(result: xr.Dataset) -> dict[str, Sequence[str]]:
    def flat(name: str) -> np.ndarray:
        return result[name].broadcast_like(result["R"]).values.ravel()

    swept = [name for name in PARAMETERS if name in result.coords and result[name].ndim]
    columns: dict[str, Sequence[str]] = {
        name: [label(value) for value in flat("true_density" if name == "density" else name)]
        for name in swept
    }
    columns |= {name: _cells(result, name) for name in _SCALARS if name in result}
    if "stationary" in result:
        columns["burn_in"] = [f"{value:.3g}" for value in flat("burn_in")]
        columns["stationary"] = ["yes" if value else "NO" for value in flat("stationary")]
    return columns


def _curve_columns(point: xr.Dataset) -> Iterator[dict[str, Sequence[str]]]:
    if "g" in point:
        rows = point.isel(r=_shown(point.sizes["r"]))
        pairs = {f"g_{pair}": _cells(rows.sel(pair=pair), "g") for pair in rows["pair"].values}
        yield {"r": [label(r) for r in rows["r"].values], **pairs, "h": _cells(rows, "h")}
    if "S" in point:
        rows = point.isel(q=_shown(point.sizes["q"]))
        yield {"q": [label(q) for q in rows["q"].values], "S": _cells(rows, "S")}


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
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def _plain(values: np.ndarray) -> Any:
    return (np.where(np.isfinite(values), values, None) if values.dtype.kind == "f" else values).tolist()  # type: ignore[call-overload]

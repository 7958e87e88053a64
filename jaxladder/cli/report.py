"""A result on stdout: as tables for people, or as JSON for programs."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.labels import sweep_dims
from jaxladder.notation import describe, label, parameters, with_error

_SCALARS = (
    "R",
    "j_d",
    "j_u",
    "density_u",
    "density_d",
    "entropy",
    "entropy_drop",
    "p1_infinite",
    "kappa",
    "classes",
    "spectral_gap",
    "gap_mode",
    "Q_variance_rate",
)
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
_FITTED = ("phi", "psi", "r_star", "xi", "amplitude", "offset", "phi_sensitivity", "xi_sensitivity")
_EXTRAPOLATED = ("phi", "amplitude", "phi_S", "amplitude_S", "amplitude_r2", "S0", "r_zero")
_EXTRAPOLATION_FIGURES = ("r_min", "r_max", "q_max", "nonlinearity")
_CURVES = (
    ("q", ("S", "decay_rate", "frequency")),
    ("t", ("R_t", "j_d_t", "j_u_t")),
    ("n_d", ("mean_probability",)),
    ("lag", ("displacement", "displacement_variance", "Q", "Q_variance", "Q_point_variance")),
    ("tilt", ("cgf",)),
    ("length", ("offset", "r_star")),
    ("r_smooth", ("h_smooth", "phi_local")),
)
"""A single point gets a table along each dimension, of those that it has."""
_FIGURES = ("burn_in", "residual")
_FIT_FIGURES = ("r_min", "r_max", "chi2", "p_value")
_USUAL = (*_SCALARS, "g", "h", "S")
_CHECKS = ("stationary", "converged")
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
    if result.attrs["method"] == "trajectory":
        return (
            f"{describe(result)}\n{method}\n\n--json and --out give the configurations; plot draws that file."
        )
    if result.attrs["method"] == "fit_tail":
        return f"{describe(result)}\n{method}\n\n{_table(_scalar_columns(result, _FITTED, _FIT_FIGURES))}"
    if result.attrs["method"] == "extrapolate":
        return f"{describe(result)}\n{method}\n\n{_extrapolation(result)}"
    # Optional observables are known by their block means.
    optional = [str(name) for name in result if f"{name}_blocks" in result and name not in _USUAL]
    scalars = [name for name in optional if result[name].dims == result["R"].dims]
    if "precision" in result.attrs:
        method += f"\nrun to the errors {result.attrs['precision']}, with that time as the cap"
    parts = [
        f"{describe(result)}\n{method}",
        _table(_scalar_columns(result, [*_SCALARS, *scalars], _FIGURES)),
    ]
    single = result["R"].size == 1
    if single:
        parts += [_table(columns) for columns in _curve_columns(result.squeeze(sweep_dims(result)))]
    curves = [
        name
        for name in ("g", "h", "S", "R_t", "probability", "profile", "decay_rate", "cgf")
        if name in result
    ]
    cut_short = [name for name in curves if not single or result[name].shape[-1:] > (_ROWS_SHOWN,)]
    cut_short += [name for name in optional if name not in scalars]
    if cut_short := cut_short + ["the configurations"] * result.attrs.get("final", 0):
        parts.append(f"--json and --out give all of {', '.join(cut_short)}.")
    return "\n\n".join(parts)


def _extrapolation(result: xr.Dataset) -> str:
    tables = [_scalar_columns(result, _EXTRAPOLATED, _EXTRAPOLATION_FIGURES)]
    if result["phi"].size == 1:
        tables += _curve_columns(result.squeeze(sweep_dims(result)).drop_dims("q", errors="ignore"))
    return "\n\n".join([*map(_table, tables), "--json and --out give all of h, S, phi_local and the fits."])


def _scalar_columns(
    result: xr.Dataset, names: Sequence[str], figures: Sequence[str]
) -> dict[str, Sequence[str]]:
    def flat(name: str) -> np.ndarray:
        sizes = {dim: result.sizes[dim] for dim in sweep_dims(result)}
        return result[name].variable.set_dims(sizes).values.ravel()

    swept = [name for name in parameters(result) if set(result[name].dims) & set(sweep_dims(result))]
    columns: dict[str, Sequence[str]] = {
        name: [label(value) for value in flat("true_density" if name == "density" else name)]
        for name in swept
    }
    columns |= {name: _cells(result, name) for name in names if name in result.data_vars}
    if "precision" in result.attrs:
        columns["measured_time"] = [f"{time:.3g}" for time in flat("measured_time")]
    columns |= {name: [f"{value:.3g}" for value in flat(name)] for name in figures if name in result}
    columns |= {
        name: ["yes" if value else "NO" for value in flat(name)]
        for name in _CHECKS
        if name in result.data_vars
    }
    return columns


def _curve_columns(point: xr.Dataset) -> Iterator[dict[str, Sequence[str]]]:
    if "g" in point:
        rows = point.isel(r=_shown(point.sizes["r"]))
        pairs = {f"g_{pair}": _cells(rows.sel(pair=pair), "g") for pair in rows["pair"].values}
        yield {"r": [label(r) for r in rows["r"].values], **pairs, "h": _cells(rows, "h")}
    for dim, offered in _CURVES:
        if names := [name for name in offered if name in point and point[name].dims == (dim,)]:
            rows = point if dim in ("n_d", "r_smooth") else point.isel({dim: _shown(point.sizes[dim])})
            yield {
                dim: [label(each) for each in rows[dim].values],
                **{name: _cells(rows, name) for name in names},
            }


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

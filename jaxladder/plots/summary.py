"""An overview figure of any result, for `jaxladder plot`. It does not use pyplot."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxladder.plots import style
from jaxladder.plots.correlations import pair_function, structure_factor, tail
from jaxladder.plots.particles import space_time
from jaxladder.plots.sweeps import sweep
from jaxladder.results.labels import rows_of, sweep_dims
from jaxladder.results.notation import describe, with_error
from jaxladder.support.variables import VARIABLES

_WHOLE_PICTURES = {"fit_tail": tail, "trajectory": space_time}


def overview(result: xr.Dataset) -> Figure:
    """R and the currents along a sweep, and the curves that were measured. Or an analysis, or a trajectory."""
    result, dims = style.varying(style.holding(result))
    if draw := _WHOLE_PICTURES.get(result.attrs["method"]):
        figure = Figure(figsize=(7.5, 5), layout="constrained")
        draw(result, ax=figure.add_subplot())
    elif result.attrs["method"] == "extrapolate":
        figure = _extrapolation(result, dims)
    else:
        figure = _panels(result, dims)
    figure.suptitle(_title(result), fontsize="medium", parse_math=False, wrap=True)
    return figure


def _extrapolation(result: xr.Dataset, dims: list[str]) -> Figure:
    figure = Figure(figsize=(4.4 * (2 + ("S" in result)), 4.1), layout="constrained")
    for_h, for_exponent, *for_waves = figure.subplots(1, 2 + ("S" in result))
    tail(result, ax=for_h)
    _along(for_exponent, result, dims, "phi_local").set_xlabel("r")
    for axes in for_waves:
        structure_factor(result, ax=axes)
        for curve in style.curves(result, dims):
            axes.plot(result["q"], curve.data["S_fit"], "--", color=curve.colour, linewidth=0.9)
    return figure


def _along(axes: Axes, result: xr.Dataset, dims: list[str], name: str) -> Axes:
    """A variable that has `scales`. A function of q and lag is drawn at each point's least q."""
    (dim, *others), (x_scale, y_scale) = VARIABLES[name].dims, VARIABLES[name].scales.split()
    for curve in style.curves(result, dims):
        data = curve.data
        if others:
            data = data.isel(q=int(data[name].notnull().any(dim).argmax("q")))  # type: ignore[arg-type]
        shown = (data[name].values > 0) if y_scale == "log" else np.isfinite(data[name].values)
        style.band(axes, curve._replace(data=data.isel({dim: shown})), dim, name)
    if any(len(line.get_xydata()) for line in axes.lines):  # type: ignore[arg-type]
        axes.set(xscale=x_scale, yscale=y_scale)
    return style.finish(axes, dim, style.symbol_of(result, name) + " at the least q" * bool(others))


def _panels(result: xr.Dataset, dims: list[str]) -> Figure:
    if not result.attrs.get("finished", 1) and result["R"].isnull().all():
        raise ValueError(
            "the run has no estimates to draw yet; resume it, and plot it once it has measured more"
        )
    known = rows_of(result)
    panels = _scalars(result) * bool(dims) + [name for name in ("g", "h", "S") if name in result]
    panels += [
        name
        for name in VARIABLES
        if name in known and known[name].scales and known[name].dims[0] in result.dims
    ]
    panels = panels or _scalars(result)
    columns = min(3, len(panels)) if len(panels) != 4 else 2
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(8, 4.4 * columns), 3.5 * rows + 0.6), layout="constrained")
    for place, name in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, place)
        if name == "g":
            pair_function(result, ax=axes).set_ylabel("g(r), pair du" if dims else "g(r)")
        elif name == "h":
            _signed_h(axes, result, dims)
        elif name == "S":
            structure_factor(result, ax=axes)
        elif VARIABLES[name].scales:
            _along(axes, result, dims, name)
        elif dims:
            sweep(result, name, ax=axes)
        else:
            _by_block(axes, result, name)
        # The curves of a sweep have the same colours in g, h and S, so one legend beside the last serves all.
        if dims and name in ("g", "h", "S"):
            style.finish(axes, axes.get_xlabel(), axes.get_ylabel(), loc="upper left", bbox_to_anchor=(1, 1))
            axes.get_legend().set_visible(place == len(panels))  # type: ignore[union-attr]
    return figure


def _scalars(result: xr.Dataset) -> list[str]:
    return [name for name in ("R", "j_d", "j_u") if name in result]


def _title(result: xr.Dataset) -> str:
    lines, single = [describe(result)], bool(_scalars(result)) and not sweep_dims(result)
    if single:
        values = (
            (name, result[name].item(), style.error_of(result, name).item()) for name in _scalars(result)
        )
        lines.append(",   ".join(f"{name} = {with_error(value, error)}" for name, value, error in values))
    if "stationary" in result and not result["stationary"].all():
        lines[-1] += "   (NOT STATIONARY)" if single else "   (some points are NOT STATIONARY)"
    return "\n".join(lines)


def _signed_h(axes: Axes, result: xr.Dataset, dims: list[str]) -> None:
    for curve in style.curves(result, dims):
        style.band(axes, curve, "r", "h")
    axes.set(xlabel="r", ylabel=style.symbol_of(result, "h"), xscale="log")
    # Logarithmic on both sides of zero, because at fixed N the tail ends on a negative plateau.
    plateau = np.abs(np.nan_to_num(result["h"].values[..., -max(1, result.sizes["r"] // 4) :])).mean()
    linear_below = 10.0 ** math.ceil(math.log10(max(plateau, 1e-6)))
    if np.nanmax(np.abs(result["h"].values), initial=0) > 10 * linear_below:
        axes.set_yscale("symlog", linthresh=linear_below)
    axes.axhline(0, color="0.6", linewidth=0.6, zorder=0)


def _by_block(axes: Axes, result: xr.Dataset, name: str) -> None:
    mean, error = result[name].item(), style.error_of(result, name).item()
    axes.axhline(mean, color=style.COLOURS[0])
    axes.axhspan(mean - error, mean + error, color=style.COLOURS[0], alpha=0.25, linewidth=0)
    if f"{name}_blocks" in result:
        axes.plot(result[f"{name}_blocks"], "o", color=style.COLOURS[1], markersize=3)
    axes.set(xlabel="block", ylabel=name)
    axes.ticklabel_format(axis="y", useOffset=False)

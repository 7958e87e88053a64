"""Means over an ensemble after a start: against time, and the profile as a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.plots import words
from jaxladder.plots.correlations import with_theories
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import (
    Theory,
    along_time,
    curves_along,
    holding,
    is_gas,
    place_of,
    theories,
    varying,
)
from jaxladder.plots.sweeps import cell_edges, colour_map, is_wide
from jaxladder.results.labels import at_single_values, error_of
from jaxladder.support.checks import refusal


def relaxation(
    result: xr.Dataset,
    name: str | Sequence[str] | None = None,
    *,
    theory: Theory = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one or more means against the time after the start, with bands of one standard error.

    Times that span decades get a logarithmic axis, which is linear between 0 and the first of them.

    Args:
        result: A result of `relax`, or of `exact` or `cluster` with `times`. Each point of a sweep gives a curve.
        name: A variable or a list of them; by default `"R"`, or `"j"` for a lattice gas. For a curve such as the
            profile, first choose places with `.sel`, and each gives a curve.
        theory: A result of another method, or a list of them, to draw as broken lines.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.

    ```python
    jl.plots.relaxation(jl.relax(model, times=times), ["j_d", "j_u"], theory=jl.exact(model, times=times))
    ```
    """
    result = along_time(result)
    names: list[Any] = (
        list(name) if isinstance(name, list | tuple) else [name or ("j" if is_gas(result) else "R")]
    )
    result = varying(holding(result, *names or [""]))[0]
    if any("t" not in result[each].dims or result[each].dims != result[names[0]].dims for each in names):
        raise refusal("name", name, "use means that run along `t`, and all have the same dimensions")
    result, dims = curves_along(result, names[0], "t")
    overlays = [holding(along_time(each, "theory"), *names, argument="theory") for each in theories(theory)]
    panel = Panel(ax, color, label)
    for curve in panel.curves(result, dims, names):
        with_theories(panel, curve, "t", overlays)
    _scale_times(panel.ax, "x", result["t"].values)
    return panel.finish("$t$", words.joined(*(words.symbol(result, each) for each in names)))


def profile_map(result: xr.Dataset, color: Any, label: str | None, ax: Axes | None) -> Axes:
    """With x across and time running down. Several lanes are averaged."""
    result, dims = varying(holding(along_time(result), "profile"))
    if dims:
        raise ValueError(f"result: it is swept over {dims}, and a map shows one point; choose it with .sel")
    place = place_of(result, "result")
    result = at_single_values(result, result["profile"].dims)
    values, errors = result["profile"], error_of(result, "profile")
    if min(values.sizes.get(dim, 0) for dim in ("t", place)) < 2:
        raise ValueError("result: a map needs the profile at two or more times and places")
    panel, text = Panel(ax, label=label), words.symbol(result, "profile")
    if "lane" in values.dims:
        values, text = values.mean("lane", skipna=False), f"{text}, mean of the lanes"
    elif "lane" in values.coords and result.attrs.get("lanes") != "":
        text = words.joined(text, *words.settings(values.to_dataset(), "lane"))
    times = values["t"].values
    edges = np.append(0, cell_edges(times[1:])) if _begins_apart(times) else np.maximum(cell_edges(times), 0)
    shades = colour_map(panel.palette.colour_map("profile") if color is None else color)
    mesh = panel.ax.pcolormesh(
        cell_edges(values[place].values, even=True),
        edges,
        values.transpose("t", place).values,
        cmap=shades,
        rasterized=True,
    )
    error = f" (errors up to ${words.number(errors.max().item(), 1)}$)" if errors.max() > 0 else ""
    panel.ax.figure.colorbar(mesh, ax=panel.ax, label=(panel.label or text) + error)
    _scale_times(panel.ax, "y", times)
    panel.ax.set_ylim(edges[-1], edges[0])
    return panel.finish("$x$", "$t$", has_bar=True)


def _begins_apart(times: np.ndarray) -> bool:
    """Whether time 0 goes before a logarithmic range."""
    return times[0] == 0 and is_wide(times[1:])


def _scale_times(ax: Axes, axis: str, times: np.ndarray) -> None:
    if _begins_apart(times):
        getattr(ax, f"set_{axis}scale")("symlog", linthresh=times[1], linscale=0.5)
    elif is_wide(times):
        ax.set(**{f"{axis}scale": "log"})

"""`heat_map`: a variable as colours over two dimensions."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import ScalarFormatter

from jaxladder.plots import ticks, words
from jaxladder.plots.palette import checked_colour_map
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import (
    checked_result,
    coordinate_name,
    default_variable,
    is_numeric,
    without_fixed_dims,
)
from jaxladder.results.labels import at_single_values, error_of, has_own
from jaxladder.support.checks import refusal

_LEAST_TICK_GAP = 0.11
"""Each cell gets a tick of its own if the cells are further apart than this share of the axis."""


def heat_map(
    result: xr.Dataset,
    name: str = "R",
    *,
    x: str | None = None,
    y: str | None = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a variable as colours over two dimensions, each a swept parameter or an axis of the variable itself.

    The colour bar states the greatest error. If R lies on both sides of 1/2, its colours diverge from there.

    Args:
        result: A result of any method.
        name: A variable that varies along two dimensions, such as a scalar in a sweep of two parameters, or your own
            vector in a sweep of one. For a lattice gas the default is `"j"`, and for `derive` its first value.
        x: The dimension along the x axis, or a coordinate that labels it. The default is the variable's last.
        y: The same for the y axis.
        color: A matplotlib colour map or its name, or one colour to shade towards.
        label: Plain text for the colour bar.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    if name == "R":
        name = default_variable(result)
    result, _ = without_fixed_dims(checked_result(result, name))
    result = at_single_values(result, result[name].dims)
    x, y = _coordinates_of_map(result, name, x, y)
    x_places, result = ticks.sorted_for_axis(result, x)
    y_places, result = ticks.sorted_for_axis(result, y)
    values = result[name].transpose(*result[y].dims, *result[x].dims)

    panel = Panel(ax, label=label)
    ax = panel.ax
    diverges = name == "R" and has_own(result, "R") and values.min() < 0.5 < values.max()
    if color is None:
        # Two maps in a figure get the same colours only if they show the same numbers.
        color = "PuOr_r" if diverges else panel.palette.colour_map((name, values.values.tobytes()))
    mesh = ax.pcolormesh(
        ticks.cell_edges(x_places),
        ticks.cell_edges(y_places),
        values.values,
        norm=CenteredNorm(0.5) if diverges else None,
        cmap=checked_colour_map(color),
    )
    bar = ax.figure.colorbar(mesh, ax=ax, format=ScalarFormatter(useOffset=False, useMathText=True))
    quantity = panel.label or words.symbol(result, name)
    bar.set_label(quantity + words.greatest_error(error_of(result, name)))

    empty_rows, empty_columns = np.nonzero(~np.isfinite(values.values))
    if len(empty_rows) > 0:
        ax.plot(x_places[empty_columns], y_places[empty_rows], "x", color="0.5", label="no estimate")
    _suit_axis_to_cells(ax.xaxis, x_places, result[x])
    _suit_axis_to_cells(ax.yaxis, y_places, result[y])
    return panel.finish(words.symbol(result, x), words.symbol(result, y), has_bar=True)


def _coordinates_of_map(result: xr.Dataset, name: str, x: str | None, y: str | None) -> tuple[str, str]:
    """Return the coordinates along the x and the y axis, with those that were left out filled in."""
    dims = [str(dim) for dim in result[name].dims]
    if len(dims) != 2:
        remedy = "choose one value of the others with .sel" if len(dims) > 2 else "sweep more parameters"
        raise refusal("name", name, f"it varies along {dims}, and a heat map needs two dimensions; {remedy}")
    first, last = dims

    dim_of = {first: first, last: last}
    for coordinate, values in result[name].coords.items():
        if values.ndim == 1:
            dim_of[str(coordinate)] = str(values.dims[0])

    if y:
        y = coordinate_name(result, name, y)
    if x:
        x = coordinate_name(result, name, x)
    elif y and dim_of.get(y) == last:
        x = first
    else:
        x = last
    if not y:
        y = last if dim_of.get(x) == first else first

    if {dim_of.get(x), dim_of.get(y)} != {first, last}:
        raise ValueError(f"x={x!r}, y={y!r}: use {first!r} and {last!r}")
    return x, y


def _suit_axis_to_cells(axis: Axis, places: np.ndarray, values: xr.DataArray) -> None:
    """Set the axis's scale, and put a tick at the centre of each cell if there is room."""
    ticks.suit_axis_to(axis, values)
    if not is_numeric(values):
        return
    # On a log axis it is the logarithms that must be apart.
    centres = axis.get_transform().transform(places)
    edges = axis.get_transform().transform(ticks.cell_edges(places))
    if np.diff(centres).min() > _LEAST_TICK_GAP * np.ptp(edges):
        ticks.name_ticks(axis, places, values)

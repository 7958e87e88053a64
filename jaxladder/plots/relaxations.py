"""Pictures of how an ensemble relaxes after its start: means against time, and the profile as a map."""

from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from jaxladder.plots import ticks, words
from jaxladder.plots.palette import checked_colour_map
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import (
    as_relaxation,
    checked_result,
    curves_along,
    has_unnamed_lane,
    listed_names,
    main_variable,
    place_dim,
    without_fixed_dims,
)
from jaxladder.plots.theories import Theory, checked_theories, draw_with_theories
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
    result = as_relaxation(result)
    names = [main_variable(result)] if name in (None, "") else listed_names(name)
    result, _ = without_fixed_dims(checked_result(result, *names))
    first_dims = result[names[0]].dims
    if "t" not in first_dims or any(result[other].dims != first_dims for other in names):
        raise refusal("name", name, "use means that run along `t`, and all have the same dimensions")
    result, dims = curves_along(result, names[0], "t")

    theories = []
    for course in checked_theories(theory):
        theories.append(checked_result(as_relaxation(course, "theory"), *names, argument="theory"))

    panel = Panel(ax, color, label)
    for curve in panel.curves(result, dims, names):
        draw_with_theories(panel, curve, "t", theories)
    ticks.suit_axis_to_times(panel.ax.xaxis, result["t"].values)
    return panel.finish("$t$", words.symbols(result, names))


def profile_map(result: xr.Dataset, color: Any, label: str | None, ax: Axes | None) -> Axes:
    """Draw the mean profile as colours, with x across and time running down. Several lanes are averaged."""
    result, swept = without_fixed_dims(checked_result(as_relaxation(result), "profile"))
    if swept:
        raise ValueError(f"result: it is swept over {swept}, and a map shows one point; choose it with .sel")
    place = place_dim(result, "result")
    result = at_single_values(result, result["profile"].dims)
    density = result["profile"]
    if density.sizes.get("t", 0) < 2 or density.sizes.get(place, 0) < 2:
        raise ValueError("result: a map needs the profile at two or more times and places")

    quantity = words.symbol(result, "profile")
    if "lane" in density.dims:
        density = density.mean("lane", skipna=False)
        quantity += ", mean of the lanes"
    elif "lane" in density.coords and not has_unnamed_lane(result):
        quantity = words.joined(quantity, *words.settings(result, "lane"))

    panel = Panel(ax, label=label)
    if color is None:
        color = panel.palette.colour_map("profile")
    times = density["t"].values
    time_edges = ticks.time_edges(times)
    mesh = panel.ax.pcolormesh(
        ticks.halfway_edges(density[place].values),
        time_edges,
        density.transpose("t", place).values,
        cmap=checked_colour_map(color),
        rasterized=True,
    )
    bar_label = (panel.label or quantity) + words.greatest_error(error_of(result, "profile"))
    panel.ax.figure.colorbar(mesh, ax=panel.ax, label=bar_label)
    ticks.suit_axis_to_times(panel.ax.yaxis, times)
    panel.ax.set_ylim(time_edges[-1], time_edges[0])
    return panel.finish("$x$", "$t$", has_bar=True)

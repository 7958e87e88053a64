"""An observable against one or two swept parameters."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm, Colormap, LinearSegmentedColormap, is_color_like
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from jaxladder.plots import words
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import (
    Theory,
    holding,
    is_gas,
    matching,
    theories,
    users_names,
    varying,
)
from jaxladder.results.labels import at_single_values, error_of, has_own, sweep_dims
from jaxladder.results.names import counterpart, renamed_in
from jaxladder.support.checks import refusal
from jaxladder.support.variables import AXES

_LINES = ("-", "--", ":", "-.")
_LEAST_TICK_GAP = 0.11
"""As a share of the axis."""
_MOST_LETTERS = 30
"""That fit side by side along an axis."""
_MOST_NAMED_TICKS = 15


def sweep(
    result: xr.Dataset,
    name: str | Sequence[str] = "R",
    *,
    x: str | None = None,
    theory: Theory = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one or more variables against a swept parameter, with bars of one standard error.

    Each value of the other swept parameters gives a curve, as does each component of a variable that is an array.

    Args:
        result: A result of any method.
        name: A variable, such as `"j_d"` or your own observable, or a list of them. For a lattice gas the default
            is `"j"`, and for a result of `derive` its first value.
        x: The parameter along the x axis, by default the one with the most values. It may also be one of the
            variable's own dimensions, such as `"lag"`.
        theory: A result of another method, or a list of them, to draw as lines.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.

    ```python
    jl.plots.sweep(run, ["j_u", "j_d"], x="density", theory=jl.exact(model))
    ```
    """
    result, dims, names = _with(result, name)
    own = [str(dim) for dim in result[names[0]].dims if dim not in dims]
    if not dims + own:
        raise ValueError("result: it has a single point; sweep a parameter, as in density=[0.1, 0.2]")
    x = max(dims or own, key=result.sizes.__getitem__) if x is None else _coordinate(result, names[0], x)
    along, overlays = _dimension(result, "x", x), theories(theory, *names)
    _require_same_axes(result, names, dims)
    if along not in own and len(AXES.intersection(own) - {"lane"}) > 1:
        raise refusal(
            "name", names[0], f"it has the dimensions {own} too; choose one value of each with .sel"
        )
    if along not in dims + own:
        raise refusal("x", x, f"{names[0]} does not vary along it; use one of {dims + own}")
    their_xs = [counterpart(x, result, overlay) for overlay in overlays]
    their_dims = [
        _dimension(overlay, "theory", its_x) for overlay, its_x in zip(overlays, their_xs, strict=True)
    ]
    panel = Panel(ax, color, label)
    for curve in panel.curves(result, [dim for dim in own + dims if dim != along], names):
        places, data = _in_order(curve.data, x)
        error = error_of(data, curve.name).values if f"{curve.name}_err" in data.data_vars else None
        curve = curve._replace(text=curve.text or words.method(result) * bool(overlays))
        joined = not overlays and _is_numeric(data[x])
        panel.points(curve, places, data[curve.name].values, error, linestyle="-" * joined)
        for overlay, its_x, its_dim, line in zip(overlays, their_xs, their_dims, cycle(_LINES)):
            its_places, same = _in_order(matching(overlay, curve.data, curve.name, [its_dim]), its_x)
            panel.ax.plot(
                its_places, same[curve.name].values, linestyle=line, color=curve.colour, linewidth=1
            )
            panel.key(words.method(overlay), linestyle=line, linewidth=1)
    _scale(panel.ax.xaxis, result[x] if _is_numeric(result[x]) else data[x])
    return panel.finish(
        words.symbol(result, x), words.joined(*(words.symbol(result, each) for each in names))
    )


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
    result, _, (name,) = _with(result, [name] if name != "R" else name)
    result = at_single_values(result, result[name].dims)
    x, y = _axes_of_map(result, name, x, y)
    columns, result = _in_order(result, x)
    rows, result = _in_order(result, y)
    values = result[name].transpose(*result[y].dims, *result[x].dims)
    panel = Panel(ax, label=label)
    ax, diverges = panel.ax, name == "R" and has_own(result, "R") and values.min() < 0.5 < values.max()
    if color is None:
        color = "PuOr_r" if diverges else panel.palette.colour_map((name, values.values.tobytes()))
    norm = CenteredNorm(0.5) if diverges else None
    mesh = ax.pcolormesh(
        cell_edges(columns), cell_edges(rows), values.values, norm=norm, cmap=colour_map(color)
    )
    bar = ax.figure.colorbar(mesh, ax=ax, format=ScalarFormatter(useOffset=False, useMathText=True))
    error = error_of(result, name).max().item()
    errors = f" (errors up to ${words.number(error, 1)}$)" if error > 0 else ""
    bar.set_label((panel.label or words.symbol(result, name)) + errors)
    empty_rows, empty_columns = np.nonzero(~np.isfinite(values.values))
    if len(empty_rows):
        ax.plot(columns[empty_columns], rows[empty_rows], "x", color="0.5", label="no estimate")
    for axis, places, labels in ((ax.xaxis, columns, result[x]), (ax.yaxis, rows, result[y])):
        _scale(axis, labels)
        centres, edges = (axis.get_transform().transform(each) for each in (places, cell_edges(places)))
        if _is_numeric(labels) and np.diff(centres).min() > _LEAST_TICK_GAP * np.ptp(edges):
            _name_ticks(axis, places, labels)
    return panel.finish(words.symbol(result, x), words.symbol(result, y), has_bar=True)


def _with(result: xr.Dataset, name: str | Sequence[str]) -> tuple[xr.Dataset, list[str], list[str]]:
    """The result, its swept dimensions, and the variables to draw."""
    names: list[Any] = list(name) if isinstance(name, list | tuple) else [name]
    if isinstance(name, str) and name == "R" and "R" not in holding(result).data_vars:
        names = ["j"] if is_gas(result) and "j" in result else users_names(result)[:1] or names
    result, dims = varying(holding(result, *names or [""]))
    return result, [dim for dim in dims if dim in result[names[0]].dims], names


def _require_same_axes(result: xr.Dataset, names: Sequence[str], swept: Sequence[str]) -> None:
    axes = {name: [dim for dim in result[name].dims if dim not in swept] for name in names}
    for name in names:
        unshared = [dim for dim in axes[name] if any(dim not in theirs for theirs in axes.values())]
        if unshared:
            raise refusal(
                "name", name, f"it has the dimensions {unshared} too; choose one value of each with .sel"
            )


def _axes_of_map(result: xr.Dataset, name: str, x: str | None, y: str | None) -> tuple[str, str]:
    """Return the coordinates along the x and the y axis, with those that were left out filled in."""
    dims = list(map(str, result[name].dims))
    if len(dims) != 2:
        remedy = "choose one value of the others with .sel" if len(dims) > 2 else "sweep more parameters"
        raise refusal("name", name, f"it varies along {dims}, and a heat map needs two dimensions; {remedy}")
    dim_of = {dim: dim for dim in dims}
    for label, coord in result[name].coords.items():
        if coord.ndim == 1:
            dim_of[str(label)] = str(coord.dims[0])
    x, y = (each and _coordinate(result, name, each) for each in (x, y))
    x = x or next(dim for dim in reversed(dims) if dim != dim_of.get(y or ""))
    y = y or next(dim for dim in dims if dim != dim_of.get(x))
    if {dim_of.get(x), dim_of.get(y)} != set(dims):
        raise ValueError(f"x={x!r}, y={y!r}: use {dims[0]!r} and {dims[1]!r}")
    return x, y


def _coordinate(result: xr.Dataset, variable: str, name: str) -> str:
    """Return what the result calls a coordinate of that variable. A rate may have had to give its name up."""
    return name if name in result[variable].coords else renamed_in(result).get(name, name)


def colour_map(color: Any) -> Colormap:
    if isinstance(color, Colormap):
        return color
    if isinstance(color, str) and color in colormaps:
        return colormaps[color]
    if is_color_like(color):
        return LinearSegmentedColormap.from_list("shades", ["0.95", color])
    raise refusal("color", color, "use a matplotlib colour map, such as 'magma', or one colour")


def _dimension(result: xr.Dataset, argument: str, name: str) -> str:
    """Along which the coordinate `name` varies. The density also varies with the length, which then gives curves."""
    if not ((name in result.coords or name in result.dims) and result[name].ndim):
        swept = ", ".join(sweep_dims(result)) or "nothing"
        raise ValueError(f"{argument}: {name!r} is not swept there; the sweep is over {swept}")
    return str(max(result[name].dims, key=lambda dim: dim != "length"))


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def is_wide(values: np.ndarray) -> bool:
    values = np.unique(values[np.isfinite(values)])
    return bool(values.size and 0 < 20 * values.min() < values.max() and np.median(values) < values.max() / 4)


def _in_order(result: xr.Dataset, name: str) -> tuple[np.ndarray, xr.Dataset]:
    """With the places at which to draw its values."""
    if not _is_numeric(result[name]):
        return np.arange(result[name].size), result
    ordered = result.isel({result[name].dims[0]: result[name].values.argsort()})
    return ordered[name].values, ordered


def _scale(axis: Axis, values: xr.DataArray) -> None:
    if not _is_numeric(values):
        _name_ticks(axis, np.arange(values.size), values)
    elif is_wide(values.values):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    elif values.dtype.kind != "f" and isinstance(locator := axis.get_major_locator(), MaxNLocator):
        locator.set_params(integer=True)


def _name_ticks(axis: Axis, places: np.ndarray, values: xr.DataArray) -> None:
    step = -(-len(places) // _MOST_NAMED_TICKS)
    texts = words.short(values.values)[::step]
    crowded = (
        axis is axis.axes.xaxis and len(texts) * max(len(text.strip("$")) for text in texts) > _MOST_LETTERS
    )
    slanted: dict[str, Any] = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axis.set_ticks(places[::step], texts, **slanted)
    axis.set_ticks([], minor=True)


def cell_edges(centres: np.ndarray, even: bool = False) -> np.ndarray:
    """Halfway between the centres: on a logarithmic scale if they span decades, unless the axis is `even`."""
    logarithmic = is_wide(centres) and not even
    padded = np.pad(np.log(centres) if logarithmic else centres, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if logarithmic else edges

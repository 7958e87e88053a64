"""An observable against one or two swept parameters."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import CenteredNorm
from matplotlib.ticker import ScalarFormatter

from jaxladder.plots import style
from jaxladder.results.labels import sweep_dims
from jaxladder.results.notation import label
from jaxladder.support.checks import refusal

_LINES = ("-", "--", ":", "-.")
_MOST_LABELLED_CELLS = 8


def sweep(
    result: xr.Dataset,
    name: str | Sequence[str] = "R",
    *,
    x: str | None = None,
    theory: xr.Dataset | Sequence[xr.Dataset] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """One or more scalars, such as `["j_d", "j_u"]`, against the swept `x`; by default the longest dimension.

    Other swept parameters give a curve each. `theory` adds lines from one or more results of other methods.
    """
    names = [name] if isinstance(name, str) else list(name)
    result, dims = _with_scalars(result, names)
    if not dims:
        raise ValueError("result: it has a single point; sweep a parameter, as in density=[0.1, 0.2]")
    x = max(dims, key=result.sizes.__getitem__) if x is None else x
    along, overlays = _dimension(result, "x", x), style.theories(theory, *names)
    others = [_dimension(each, "theory", x) for each in overlays]
    ax, looks = style.axes_for(ax), cycle(zip(style.COLOURS, style.MARKERS, strict=True))
    for curve in style.curves(result, [dim for dim in dims if dim != along]):
        for each, (colour, marker) in zip(names, looks, strict=False):
            places, data = _in_order(curve.data, x)
            joins = "-" if not overlays and _is_numeric(data[x]) else ""
            text = style.joined(each * (len(names) > 1), curve.text) or style.method_of(result) * bool(
                overlays
            )
            error = style.error_of(data, each) if f"{each}_err" in data else None
            ax.errorbar(places, data[each], error, fmt=marker + joins, color=colour, markersize=4, label=text)
            for overlay, its_dim, line in zip(overlays, others, cycle(_LINES)):
                its_places, its_data = _in_order(style.matching(overlay, curve.data, [its_dim]), x)
                ax.plot(its_places, its_data[each], line, color=colour, linewidth=1)
    for overlay, line in zip(overlays, cycle(_LINES)):
        ax.plot([], [], line, color="0.3", linewidth=1, label=style.method_of(overlay))
    _scale(ax.xaxis, data[x])
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ScalarFormatter):
        formatter.set_useOffset(False)
    return style.finish(ax, x, ", ".join(names))


def heat_map(
    result: xr.Dataset, name: str = "R", *, x: str | None = None, y: str | None = None, ax: Axes | None = None
) -> Axes:
    """A scalar over two swept parameters. The colours of R diverge from 1/2 if it takes both sides."""
    result, dims = _with_scalars(result, [name])
    if len(dims) != 2:
        raise ValueError(
            f"result: it is swept over {dims}; a heat map needs two dimensions, so sweep or .sel"
        )
    x = x or next(dim for dim in reversed(dims) if dim != y)
    y = y or next(dim for dim in dims if dim != x)
    if sorted((x, y)) != sorted(dims):
        raise ValueError(f"x={x!r}, y={y!r}: use {dims[0]!r} and {dims[1]!r}")
    columns, result = _in_order(result, x)
    rows, result = _in_order(result, y)
    values, ax = result[name].transpose(y, x), style.axes_for(ax)
    diverges = name == "R" and values.min() < 0.5 < values.max()
    norm, colours = (CenteredNorm(0.5), "PuOr_r") if diverges else (None, "viridis")
    mesh = ax.pcolormesh(_edges(columns), _edges(rows), values, norm=norm, cmap=colours)
    bar = ax.figure.colorbar(mesh, ax=ax, format=ScalarFormatter(useOffset=False))
    error = style.error_of(result, name).max().item()
    bar.set_label(f"{name} (errors up to {error:.1g})" if error > 0 else name, parse_math=False)
    for axis, places, values in ((ax.xaxis, columns, result[x]), (ax.yaxis, rows, result[y])):
        _scale(axis, values)
        if _is_numeric(values) and len(places) <= _MOST_LABELLED_CELLS:
            axis.set_ticks(places, [f"{place:.3g}" for place in places])
            axis.set_ticks([], minor=True)
    return style.finish(ax, x, y)


def _with_scalars(result: xr.Dataset, names: list[str]) -> tuple[xr.Dataset, list[str]]:
    result, dims = style.varying(style.holding(result, *names or [""]))
    for name in names:
        if own := [dim for dim in result[name].dims if dim not in dims]:
            raise refusal(
                "name", name, f"it has the dimensions {own} too; choose one value of each with .sel"
            )
    return result, dims


def _dimension(result: xr.Dataset, argument: str, name: str) -> str:
    """Along which the coordinate `name` varies."""
    if not ((name in result.coords or name in result.dims) and result[name].ndim == 1):
        swept = ", ".join(sweep_dims(result)) or "nothing"
        raise ValueError(f"{argument}: {name!r} is not swept there; the sweep is over {swept}")
    return str(result[name].dims[0])


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "iuf"


def _is_wide(values: np.ndarray) -> bool:
    return bool(0 < 20 * values.min() < values.max() and np.median(values) < values.max() / 4)


def _in_order(result: xr.Dataset, name: str) -> tuple[np.ndarray, xr.Dataset]:
    """With the places at which to draw its values."""
    if not _is_numeric(result[name]):
        return np.arange(result[name].size), result
    ordered = result.isel({result[name].dims[0]: result[name].values.argsort()})
    return ordered[name].values, ordered


def _scale(axis: Axis, values: xr.DataArray) -> None:
    if not _is_numeric(values):
        axis.set_ticks(np.arange(values.size), [label(value) for value in values.values], parse_math=False)
    elif _is_wide(values.values):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]


def _edges(centres: np.ndarray) -> np.ndarray:
    even = np.log(centres) if _is_wide(centres) else centres
    padded = np.pad(even, 1, mode="reflect", reflect_type="odd")
    edges = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if _is_wide(centres) else edges

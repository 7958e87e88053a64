"""What all pictures share: colours, labels, error bands, and the curves of a sweep."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.results.labels import in_standard_order, row_of, sweep_dims
from jaxladder.results.notation import label
from jaxladder.support.checks import refusal

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "<", ">")


class Curve(NamedTuple):
    colour: str
    marker: str
    text: str
    data: xr.Dataset


def axes_for(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # Only here, so that callers with their own axes need no back end.

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise refusal("ax", ax, "use one matplotlib Axes")
    return ax


def holding(result: Any, *names: str, argument: str = "result") -> xr.Dataset:
    if not isinstance(result, xr.Dataset):
        raise ValueError(
            f"{argument}: that is a {type(result).__name__}; use a whole result, which is a Dataset"
        )
    for name in names:
        if not isinstance(name, str) or name not in result.data_vars:
            shown = [str(each) for each in result.data_vars if not str(each).endswith(("_err", "_blocks"))]
            raise ValueError(f"{argument}: it has no {name!r}; it has {', '.join(shown)}")
    return in_standard_order(result, argument)


def varying(result: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """Without the sweep's dimensions of size 1, and the others."""
    dims = [dim for dim in sweep_dims(result) if result.sizes[dim] > 1]
    return result.squeeze([dim for dim in sweep_dims(result) if dim not in dims]), dims


def curves(result: xr.Dataset, dims: Sequence[str]) -> Iterator[Curve]:
    """A curve for each point. If there are more points than colours, an even selection of them."""
    shape = tuple(result.sizes[dim] for dim in dims)
    count = math.prod(shape)
    chosen = np.linspace(0, count - 1, min(count, len(COLOURS))).round().astype(int)
    for colour, marker, flat in zip(COLOURS, MARKERS, chosen, strict=False):
        index = dict(zip(dims, np.unravel_index(flat, shape), strict=True))
        names = (f"{dim} = {label(result[dim].values[place])}" for dim, place in index.items())
        yield Curve(colour, marker, ", ".join(names), result.isel(index))


def theories(theory: Any, *names: str) -> list[xr.Dataset]:
    listed = [] if theory is None else theory if isinstance(theory, list | tuple) else [theory]
    return [holding(each, *names, argument="theory") for each in listed]


def matching(theory: xr.Dataset, curve: xr.Dataset, free: Sequence[str]) -> xr.Dataset:
    """The part of `theory` at the curve's parameters. Only the dimensions in `free` may remain."""
    theory, dims = varying(theory)
    for dim in (dim for dim in dims if dim not in free):
        same = np.zeros(1, bool)
        if dim in curve.coords and not curve[dim].ndim:
            values, ours = theory[dim].values, curve[dim].item()
            same = np.isclose(values, ours, rtol=1e-6, atol=0) if values.dtype.kind == "f" else values == ours
        if not same.any():
            raise ValueError(
                f"theory: it is swept over other values of {dim} than the result; select one with .sel"
            )
        theory = theory.isel({dim: same.argmax()})
    return theory


def method_of(result: xr.Dataset) -> str:
    method = str(result.attrs.get("method", "theory"))
    method = "simulation" if method in ("simulate", "merge") else method.replace("_", " ")
    return f"{result.attrs['columns']}-column {method}" if "columns" in result.attrs else method


def symbol_of(result: xr.Dataset, name: str) -> str:
    row = row_of(result, name)
    return row.symbol if row and row.symbol else name


def error_of(result: xr.Dataset, name: str) -> xr.DataArray:
    return result[f"{name}_err"] if f"{name}_err" in result else xr.zeros_like(result[name])


def band(axes: Axes, curve: Curve, x_name: str, name: str, line: str = "-") -> None:
    data = curve.data
    present = np.isfinite(data[name].values)
    x, y, error = (array.values[present] for array in (data[x_name], data[name], error_of(data, name)))
    marker = curve.marker if len(x) <= 60 else ""
    line = line if marker else "-"
    axes.plot(
        x,
        y,
        color=curve.colour,
        label=curve.text,
        linewidth=1.2,
        linestyle=line,
        marker=marker,
        markersize=3.5,
    )
    axes.fill_between(x, y - error, y + error, color=curve.colour, alpha=0.25, linewidth=0)


def finish(axes: Axes, x: str, y: str, **placing: Any) -> Axes:
    """Users' names and labels stay text, and are never read as mathematics."""
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    if axes.get_legend_handles_labels()[0]:
        for text in axes.legend(fontsize="small", frameon=False, **placing).get_texts():
            text.set_parse_math(False)
    return axes


def joined(*texts: str) -> str:
    return ", ".join(filter(None, texts))

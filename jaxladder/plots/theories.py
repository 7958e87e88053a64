"""Draw a theory beside a result: find the part of it that belongs to each curve, and draw that as a line."""

from collections.abc import Hashable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.plots import words
from jaxladder.plots.curves import Curve
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import checked_result
from jaxladder.results.labels import at_single_values, sweep_dims
from jaxladder.results.names import counterpart

Theory = xr.Dataset | Sequence[xr.Dataset] | None

_BROKEN_LINES = ("--", ":", "-.")


def checked_theories(theory: Any, *names: str) -> list[xr.Dataset]:
    """Return the argument `theory` as a list of results, each of which has the variables `names`."""
    if theory is None:
        return []
    theories = theory if isinstance(theory, list | tuple) else [theory]
    return [checked_result(result, *names, argument="theory") for result in theories]


def draw_with_theories(
    panel: Panel, curve: Curve, along: str, theories: Sequence[xr.Dataset], joined: bool = True
) -> None:
    """Draw a curve with its error band against the coordinate `along`, and each theory as a broken line.

    Beside a theory the curve's points are not joined, so that all lines are theories.
    """
    if theories:
        panel.band(named_by_method(curve), along, joined=False)
    else:
        panel.band(curve, along, joined=joined)
    for theory, linestyle in zip(theories, cycle(_BROKEN_LINES)):
        values = matching_part(theory, curve, curve.data[along].dims)[curve.name]
        values = values[values.notnull().values]
        panel.ax.plot(
            values[along].values, values.values, linestyle=linestyle, color=curve.colour, linewidth=0.9
        )
        panel.key(words.method(theory), linestyle=linestyle, linewidth=0.9)


def named_by_method(curve: Curve) -> Curve:
    """Return the curve with a text that tells it from a theory, such as "simulation", unless it has a text."""
    if curve.text:
        return curve
    return curve._replace(text=words.method(curve.data))


def matching_part(theory: xr.Dataset, curve: Curve, kept_dims: Sequence[Hashable]) -> xr.Dataset:
    """Return the part of `theory` that belongs to a curve. Of the variable's dimensions, only `kept_dims` remain."""
    theory = at_single_values(theory, [dim for dim in sweep_dims(theory) if dim not in kept_dims])
    dims_to_select = [str(dim) for dim in theory[curve.name].dims if dim not in kept_dims]
    for dim in dims_to_select:
        matches = _matches_along(dim, theory, curve.data)
        if not matches.any():
            raise ValueError(
                f"theory: it is swept over other values of {dim} than the result; select one with .sel"
            )
        theory = theory.isel({dim: matches.argmax()})
    return theory


def _matches_along(dim: str, theory: xr.Dataset, point: xr.Dataset) -> np.ndarray:
    """Return where along `dim` the theory has the point's label or, if `dim` has no labels, the point's parameters."""
    coordinates = [str(name) for name, coord in theory.coords.items() if coord.dims == (dim,)]
    if dim in coordinates:
        coordinates = [dim]

    agreements = []
    for name in coordinates:
        name_in_point = counterpart(name, theory, point)
        if name_in_point not in point.coords or point[name_in_point].ndim > 0:
            continue
        wanted = point[name_in_point].item()
        offered = theory[name].values
        if offered.dtype.kind == "f":
            agreements.append(np.isclose(offered, wanted, rtol=1e-6, atol=0))
        else:
            agreements.append(offered == wanted)
    if not agreements:
        return np.array([False])
    return np.all(agreements, axis=0)

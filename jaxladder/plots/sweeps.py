"""`sweep`: variables against a swept parameter, as points with error bars."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.plots import ticks, words
from jaxladder.plots.curves import Curve
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import (
    checked_result,
    coordinate_name,
    default_variable,
    is_numeric,
    listed_names,
    without_fixed_dims,
)
from jaxladder.plots.theories import Theory, checked_theories, matching_part, named_by_method
from jaxladder.results.labels import error_of, sweep_dims
from jaxladder.results.names import counterpart
from jaxladder.support.checks import refusal
from jaxladder.support.variables import AXES

_THEORY_LINES = ("-", "--", ":", "-.")


class _SweptTheory(NamedTuple):
    """A theory, with what it calls the coordinate along the x axis, and the dimension along which that varies."""

    result: xr.Dataset
    x: str
    x_dim: str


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
        theory: A result of another method, or a list of them, to draw as lines. It may be swept more finely along
            `x`. Along any other swept parameter, it must hold the values that `result` has.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.

    ```python
    jl.plots.sweep(run, ["j_u", "j_d"], x="density", theory=jl.exact(model))
    ```
    """
    if isinstance(name, str) and name == "R":
        name = default_variable(result)
    names = listed_names(name)
    result, swept = without_fixed_dims(checked_result(result, *names))
    first_dims = [str(dim) for dim in result[names[0]].dims]
    swept = [dim for dim in swept if dim in first_dims]
    own_dims = [dim for dim in first_dims if dim not in swept]
    if not first_dims:
        raise ValueError("result: it has a single point; sweep a parameter, as in density=[0.1, 0.2]")

    longest_dim = max(swept or own_dims, key=lambda dim: result.sizes[dim])
    x = longest_dim if x is None else coordinate_name(result, names[0], x)
    x_dim = _dimension_of(result, x, "x")
    theories = checked_theories(theory, *names)
    _require_same_own_dims(result, names, swept)
    if x_dim not in own_dims:
        _require_few_components(names[0], own_dims)
    if x_dim not in first_dims:
        raise refusal("x", x, f"{names[0]} does not vary along it; use one of {swept + own_dims}")
    swept_theories = [_swept_like(theory, result, x) for theory in theories]

    panel = Panel(ax, color, label)
    curves = panel.curves(result, [dim for dim in own_dims + swept if dim != x_dim], names)
    for curve in curves:
        _draw_points(panel, curve, x, has_theory=bool(theories))
        _draw_theories(panel, curve, x, swept_theories)
    # Numbers may differ from curve to curve, and all of them decide the scale. Other labels are those of one curve.
    x_values = result[x] if is_numeric(result[x]) else curves[-1].data[x]
    ticks.suit_axis_to(panel.ax.xaxis, x_values)
    return panel.finish(words.symbol(result, x), words.symbols(result, names))


def _dimension_of(result: xr.Dataset, coordinate: str, argument: str) -> str:
    """Return the dimension along which a coordinate varies. A refusal blames `argument`."""
    exists = coordinate in result.coords or coordinate in result.dims
    if not exists or result[coordinate].ndim == 0:
        swept = ", ".join(sweep_dims(result)) or "nothing"
        raise ValueError(f"{argument}: {coordinate!r} is not swept there; the sweep is over {swept}")
    # The density varies with both the particles and the length. The length then gives the curves.
    other_dims = [str(dim) for dim in result[coordinate].dims if dim != "length"]
    return other_dims[0] if other_dims else "length"


def _require_same_own_dims(result: xr.Dataset, names: Sequence[str], swept: Sequence[str]) -> None:
    for name in names:
        own_dims = [dim for dim in result[name].dims if dim not in swept]
        unshared = [dim for dim in own_dims if any(dim not in result[other].dims for other in names)]
        if unshared:
            raise refusal(
                "name", name, f"it has the dimensions {unshared} too; choose one value of each with .sel"
            )


def _require_few_components(name: str, own_dims: list[str]) -> None:
    """Refuse a variable such as g, which would give a curve for each pair and each r."""
    long_dims = AXES.intersection(own_dims) - {"lane"}
    if len(long_dims) > 1:
        raise refusal(
            "name", name, f"it has the dimensions {own_dims} too; choose one value of each with .sel"
        )


def _swept_like(theory: xr.Dataset, result: xr.Dataset, x: str) -> _SweptTheory:
    x_in_theory = counterpart(x, result, theory)
    return _SweptTheory(theory, x_in_theory, _dimension_of(theory, x_in_theory, "theory"))


def _draw_points(panel: Panel, curve: Curve, x: str, has_theory: bool) -> None:
    """Draw a curve's points. They are joined if x is a number, unless the lines are needed for theories."""
    places, data = ticks.sorted_for_axis(curve.data, x)
    error = None
    if f"{curve.name}_err" in data.data_vars:
        error = error_of(data, curve.name).values
    if has_theory:
        curve = named_by_method(curve)
    is_joined = is_numeric(data[x]) and not has_theory
    panel.points(curve, places, data[curve.name].values, error, linestyle="-" if is_joined else "")


def _draw_theories(panel: Panel, curve: Curve, x: str, theories: Sequence[_SweptTheory]) -> None:
    for theory, linestyle in zip(theories, cycle(_THEORY_LINES)):
        part = matching_part(theory.result, curve, [theory.x_dim])
        if is_numeric(curve.data[x]):
            places, part = ticks.sorted_for_axis(part, theory.x)
        else:
            places, part = _at_same_labels(part, theory, curve.data[x].values.tolist())
        # A line through one point would not show.
        style: dict[str, Any] = {
            "linestyle": linestyle,
            "linewidth": 1,
            "marker": "x" if len(places) == 1 else "None",
        }
        panel.ax.plot(places, part[curve.name].values, color=curve.colour, **style)
        panel.key(words.method(theory.result), **style)


def _at_same_labels(
    part: xr.Dataset, theory: _SweptTheory, labels_on_axis: list[Any]
) -> tuple[np.ndarray, xr.Dataset]:
    """Return the places 0, 1, 2, ... of those labels that the theory has too, and its values there."""
    offered = part[theory.x].values.tolist()
    places = [place for place, label in enumerate(labels_on_axis) if label in offered]
    if not places:
        raise ValueError(f"theory: it is swept over other values of {theory.x} than the result")
    indices = [offered.index(labels_on_axis[place]) for place in places]
    return np.array(places), part.isel({theory.x_dim: indices})

"""Pictures of correlations: the pair functions g(r), and the structure factor S(q)."""

import math
from collections.abc import Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from jaxladder.plots import words
from jaxladder.plots.curves import Curve
from jaxladder.plots.palette import BLACK, GREY
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import checked_result, curves_along, has_unnamed_lane
from jaxladder.plots.theories import Theory, checked_theories, draw_with_theories
from jaxladder.results.labels import has_own
from jaxladder.support import checks

_CONTACT_RANGE = 12
"""Pair functions are shown up to this distance by default, or further if that takes in too few bins."""
_LEAST_BINS = 10
_MOST_PAIRS = 4
"""Of more pairs of lanes than this, only those within a lane are shown by default."""


def pair_function(
    result: xr.Dataset,
    name: str = "g",
    *,
    pairs: str | Sequence[str] | None = None,
    r_max: float | None = None,
    theory: Theory = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the pair functions $g_{mn}(r)$ near contact, with bands of one standard error.

    Args:
        result: A result with pair functions. Each point of a sweep gives a curve.
        name: `"g"`, `"g_vacancy"`, `"g_hole"`, or the `"value"` that `derive` made of one.
        pairs: One or more labels of `pair`, such as `"du"`. For two lanes the default is all, or the last in a sweep.
            For more lanes it is the pairs within a lane, or the first of those in a sweep.
        r_max: The greatest distance to show, by default 12.
        theory: A result of another method, or a list of them, to draw as broken lines.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    result, dims = curves_along(checked_result(result, name), name, "pair", "r")
    has_pairs = "pair" in result[name].dims or "pair" in result.coords
    if not has_pairs or "r" not in result[name].dims:
        raise checks.refusal("name", name, "use a pair function with its dimension r, such as 'g'")
    if "pair" not in result.dims:
        result = result.expand_dims("pair")

    y_label = words.symbol(result, name)
    pairs = _chosen_pairs(result, pairs, is_swept=bool(dims))
    if len(pairs) > 1:
        result = result.sel(pair=pairs)
        dims.append("pair")
    else:
        result = result.sel(pair=pairs[0])
        if not has_unnamed_lane(result):
            y_label = words.joined(y_label, *words.settings(result, "pair"))

    r = result["r"].values
    r_max = max(_CONTACT_RANGE, r[:_LEAST_BINS].max()) if r_max is None else checks.real("r_max", r_max)
    theories = [theory.sel(r=slice(r[0], r_max)) for theory in checked_theories(theory, name)]

    panel = Panel(ax, color, label)
    for curve in panel.curves(result.sel(r=slice(r_max)), dims, [name]):
        pair = curve.data["pair"].item()
        draw_with_theories(panel, curve, "r", [theory.sel(pair=pair) for theory in theories])
    return panel.finish(words.symbol(result, "r"), y_label)


def _chosen_pairs(result: xr.Dataset, pairs: str | Sequence[str] | None, is_swept: bool) -> list[str]:
    """Return the labels of the pairs of lanes to draw, from the argument `pairs`."""
    present = [str(pair) for pair in result["pair"].values]
    if isinstance(pairs, str):
        pairs = [pairs]
    if pairs:
        return [checks.choice("pairs", pair, present) for pair in pairs]
    if len(present) <= _MOST_PAIRS:
        return present[-1:] if is_swept else present
    # Of the n * n pairs of n lanes, the n pairs within a lane come first.
    lane_count = math.isqrt(len(present))
    return present[:1] if is_swept else present[:lane_count]


def structure_factor(
    result: xr.Dataset,
    *,
    theory: Theory = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the structure factor $S(q)$ against $q$ on a log axis, with bands of one standard error.

    Args:
        result: A result with `S`. Each point of a sweep gives a curve. One of `extrapolate` also shows its fit.
        theory: A result of another method, or a list of them, to draw as broken lines.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    result, dims = curves_along(checked_result(result, "S"), "S", "q")
    has_fit = has_own(result, "S_fit")
    theories = checked_theories(theory, "S")

    panel = Panel(ax, color, label)
    for curve in panel.curves(result, dims, ["S"]):
        draw_with_theories(panel, curve, "q", theories, joined=not has_fit)
        if has_fit:
            draw_fit(panel, curve, "q", curve.data["S_fit"])
    if result["S"].notnull().any():
        panel.ax.set_xscale("log")
    return panel.finish(words.symbol(result, "q"), words.symbol(result, "S"))


def draw_fit(panel: Panel, curve: Curve, along: str, fit: xr.DataArray) -> None:
    """Draw a fitted function as a line. It is NaN outside its window, and everywhere if the fit failed."""
    fit = fit.dropna(along)
    if fit.size == 0:
        return
    colour, key_colour = fit_colour(panel, curve)
    panel.ax.plot(fit[along].values, fit.values, color=colour, linewidth=1.2)
    panel.key("fit, over its window", color=key_colour, linewidth=1.2)


def fit_colour(panel: Panel, curve: Curve) -> tuple[Any, Any]:
    """Return the colour of a curve's fit, and that of its key in the legend."""
    if curve.colour != BLACK:
        return curve.colour, GREY
    # A black line would be lost among black markers.
    colour = panel.palette.colour("fit")
    return colour, colour

"""Pictures of correlations: the pair functions g(r), the tail of h(r) with its fit, and the structure factor S(q)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.analysis.tails.curve import group_means, log_groups
from jaxladder.plots import words
from jaxladder.plots.curves import Curve
from jaxladder.plots.palette import BLACK
from jaxladder.plots.panel import Panel, finite_values
from jaxladder.plots.reading import checked_result, curves_along, has_unnamed_lane
from jaxladder.plots.theories import Theory, checked_theories, draw_with_theories
from jaxladder.results.labels import has_own
from jaxladder.support import checks

_CONTACT_RANGE = 12
"""Pair functions are shown up to this distance by default, or further if that takes in too few bins."""
_LEAST_BINS = 10
_MOST_PAIRS = 4
"""Of more pairs of lanes than this, only those within a lane are shown by default."""
_MARKERS_PER_DECADE = 12
_MOST_EXPONENTS = 16
"""With more curves than this, the legend does not list their fitted exponents."""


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
            _draw_fit(panel, curve, "q", curve.data["S_fit"])
    if result["S"].notnull().any():
        panel.ax.set_xscale("log")
    return panel.finish(words.symbol(result, "q"), words.symbol(result, "S"))


def tail(result: xr.Dataset, *, color: Any = None, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw $|h(r)|$ on log axes, with open markers where $h$ is negative, and bands of one standard error.

    Far bins are averaged, in 12 groups to a decade. An exponential fit is drawn against a linear $r$, up to twice the
    end of its window.

    Args:
        result: A result with `h`. One of `fit_tail` or `extrapolate` shows $h$ less its offset, with the fit as a line
            and its exponent in the legend. Each point of a sweep gives a curve.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    has_fit = has_own(checked_result(result), "h_fit")
    name = "h_corrected" if has_own(result, "h_corrected") else "h"
    result, dims = curves_along(checked_result(result, name), name, "r")
    is_exponential = has_fit and has_own(result, "xi")
    if is_exponential:
        # A point without a fit has no window, and is shown whole.
        window_end = result["r_max"].fillna(math.inf).max().item()
        result = result.sel(r=slice(2 * window_end))

    panel = Panel(ax, color, label)
    curves = panel.curves(result, dims, [name])
    for curve in curves:
        if has_fit and len(curves) <= _MOST_EXPONENTS:
            curve = curve._replace(text=words.joined(curve.text, _fitted_decay(curve.data)), has_entry=True)
        r, h, error = finite_values(curve, "r")
        if not is_exponential:
            r, h, error = _averaged_for_log_axis(r, h, error)
        _draw_magnitude(panel, curve, r, h, error)
        if has_fit:
            _draw_fit(panel, curve, "r", abs(curve.data["h_fit"]))

    # The bands reach down to 0, so the lines alone set the limits.
    magnitudes = np.concatenate([line.get_ydata() for line in panel.ax.lines])
    positive = magnitudes[magnitudes > 0]
    if len(positive) > 0:
        panel.ax.set_ylim(positive.min() / 2, 2 * positive.max())
        panel.ax.set(xscale="linear" if is_exponential else "log", yscale="log")
    is_corrected = has_fit and not result.attrs.get("raw")
    y_label = r"$|h(r) - h_\mathrm{offset}|$" if is_corrected else "$|h(r)|$"
    return panel.finish(words.symbol(result, "r"), y_label)


def _averaged_for_log_axis(
    r: np.ndarray, h: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means of r, h and its error over groups of bins that are about equally wide in ln r.

    A group keeps the mean error of its bins, and not a smaller one, since neighbouring bins are correlated.
    """
    if len(r) == 0:
        return r, h, error
    decades = math.log10(r[-1] / r[0])
    first_bins = log_groups(r, math.ceil(_MARKERS_PER_DECADE * decades) + 1)
    return group_means(r, first_bins), group_means(h, first_bins), group_means(error, first_bins)


def _draw_magnitude(panel: Panel, curve: Curve, r: np.ndarray, h: np.ndarray, error: np.ndarray) -> None:
    """Draw |h| with its band: filled markers where h is positive or 0, and open ones where it is negative."""
    filled = curve.look(markersize=3.5, linestyle="")
    hollow = curve.look(markersize=3.5, linestyle="", markerfacecolor="none", label="")
    is_negative = h < 0
    panel.ax.plot(r[~is_negative], h[~is_negative], **filled)
    panel.ax.plot(r[is_negative], -h[is_negative], **hollow)
    # A log axis needs the lower edge to be positive.
    lower_edge = np.maximum(abs(h) - error, 1e-300)
    panel.shade(curve, r, lower_edge, abs(h) + error)
    if is_negative.any():
        panel.key("open: negative", marker="o", markersize=3.5, markerfacecolor="none", linestyle="")


def _draw_fit(panel: Panel, curve: Curve, along: str, fit: xr.DataArray) -> None:
    """Draw a fitted function as a line. It is NaN outside its window, and everywhere if the fit failed."""
    fit = fit.dropna(along)
    if fit.size == 0:
        return
    key_look: dict[str, Any] = {"linewidth": 1.2}
    colour = curve.colour
    if colour == BLACK:
        # A black line would be lost among black markers.
        colour = panel.palette.colour("fit")
        key_look["color"] = colour
    panel.ax.plot(fit[along].values, fit.values, color=colour, linewidth=1.2)
    panel.key("fit, over its window", **key_look)


def _fitted_decay(fit: xr.Dataset) -> str:
    """Return the legend's text for the exponent phi of a power law, or the decay length xi of an exponential."""
    for name in ("phi", "xi"):
        if has_own(fit, name):
            if math.isnan(fit[name].item()):
                return "no fit"
            return words.measured(fit, name, fit[f"{name}_err"].item())
    return ""

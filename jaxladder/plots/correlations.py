"""g(r), h(r) with its fit, and S(q)."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.analysis.tails.curve import group_means, log_groups
from jaxladder.models import PAIRS
from jaxladder.plots import words
from jaxladder.plots.palette import BLACK
from jaxladder.plots.panel import Curve, Panel
from jaxladder.plots.reading import Theory, curves_along, holding, matching, theories
from jaxladder.results.labels import error_of, has_own
from jaxladder.support import checks

_CONTACT_RANGE = 12
_MARKERS_PER_DECADE = 12
_MOST_EXPONENTS = 16
_LINES = ("--", ":", "-.")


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
    result, dims = curves_along(holding(result, name), name, "pair", "r")
    if not {"r", "pair"} <= {*result[name].dims, *result.coords} or "r" not in result[name].dims:
        raise checks.refusal("name", name, "use a pair function with its dimension r, such as 'g'")
    result = result if "pair" in result.dims else result.expand_dims("pair")
    present = [str(pair) for pair in result["pair"].values]
    usual = present[-1:] if dims else present
    if len(present) > len(PAIRS):  # The pairs within a lane come first.
        usual = present[: 1 if dims else math.isqrt(len(present))]
    pairs = [pairs] if isinstance(pairs, str) else pairs or usual
    pairs = [checks.choice("pairs", pair, present) for pair in pairs]
    result, y = result.sel(pair=pairs if len(pairs) > 1 else pairs[0]), words.symbol(result, name)
    end = max(_CONTACT_RANGE, result["r"].values[:10].max()) if r_max is None else checks.real("r_max", r_max)
    overlays = [each.sel(r=slice(result["r"].values[0], end)) for each in theories(theory, name)]
    panel = Panel(ax, color, label)
    for curve in panel.curves(result.sel(r=slice(end)), dims + ["pair"] * (len(pairs) > 1), [name]):
        with_theories(panel, curve, "r", [each.sel(pair=curve.data["pair"].item()) for each in overlays])
    named = len(pairs) == 1 and result.attrs.get("lanes") != ""
    return panel.finish(words.symbol(result, "r"), words.joined(y, *words.settings(result, "pair") * named))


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
    result, dims = curves_along(holding(result, "S"), "S", "q")
    is_fit = has_own(result, "S_fit")
    overlays, panel = theories(theory, "S"), Panel(ax, color, label)
    for curve in panel.curves(result, dims, ["S"]):
        with_theories(panel, curve, "q", overlays, joined=not is_fit)
        if is_fit:
            _fit(panel, curve, "q", curve.data["S_fit"])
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
    is_fit = has_own(holding(result), "h_fit")
    name = "h_corrected" if has_own(result, "h_corrected") else "h"
    result, dims = curves_along(holding(result, name), name, "r")
    panel, linear_r = Panel(ax, color, label), is_fit and has_own(result, "xi")
    if linear_r:
        result = result.sel(r=slice(2 * result["r_max"].fillna(math.inf).max().item()))
    ax, curves = panel.ax, panel.curves(result, dims, [name])
    for curve in curves:
        r, h, error = _thinned(curve.data, name, linear_r)
        if is_fit and len(curves) <= _MOST_EXPONENTS:
            curve = curve._replace(text=words.joined(curve.text, _exponent(curve.data)), listed=True)
        ax.plot(r[h >= 0], h[h >= 0], **curve.look(markersize=3.5, linestyle=""))
        ax.plot(
            r[h < 0], -h[h < 0], **curve.look(markersize=3.5, linestyle="", markerfacecolor="none", label="")
        )
        panel.shade(curve, r, np.maximum(abs(h) - error, 1e-300), abs(h) + error)
        if (h < 0).any():
            panel.key("open: negative", marker="o", markersize=3.5, markerfacecolor="none", linestyle="")
        if is_fit:
            _fit(panel, curve, "r", abs(curve.data["h_fit"]))
    # The bands reach down to 0, so the lines alone set the limits.
    sizes = np.concatenate([line.get_ydata() for line in ax.lines])
    if (sizes > 0).any():
        ax.set_ylim(sizes[sizes > 0].min() / 2, 2 * np.nanmax(sizes))
        ax.set(xscale="linear" if linear_r else "log", yscale="log")
    y = r"$|h(r) - h_\mathrm{offset}|$" if is_fit and not result.attrs.get("raw") else "$|h(r)|$"
    return panel.finish(words.symbol(result, "r"), y)


def with_theories(
    panel: Panel, curve: Curve, along: str, overlays: list[xr.Dataset], joined: bool = True
) -> None:
    text = curve.text or words.method(curve.data) * bool(overlays)
    panel.band(curve._replace(text=text), along, joined=joined and not overlays)
    for overlay, style in zip(overlays, cycle(_LINES)):
        line = matching(overlay, curve.data, curve.name, curve.data[along].dims)[curve.name]
        line = line[line.notnull().values]
        panel.ax.plot(line[along].values, line.values, linestyle=style, color=curve.colour, linewidth=0.9)
        panel.key(words.method(overlay), linestyle=style, linewidth=0.9)


def _fit(panel: Panel, curve: Curve, along: str, values: xr.DataArray) -> None:
    if (values := values.dropna(along)).size:
        # A black line would be lost among black markers.
        own = {"color": panel.palette.colour("fit")} if curve.colour == BLACK else {}
        panel.ax.plot(values[along].values, values.values, **{"color": curve.colour} | own, linewidth=1.2)  # type: ignore[arg-type]
        panel.key("fit, over its window", linewidth=1.2, **own)


def _thinned(data: xr.Dataset, name: str, linear_r: bool) -> list[np.ndarray]:
    """A group keeps its bins' mean error, since they are correlated."""
    present = np.isfinite(data[name].values)
    arrays = [each.values[present] for each in (data["r"], data[name], error_of(data, name))]
    if linear_r or not len(r := arrays[0]):
        return arrays
    firsts = log_groups(r, math.ceil(_MARKERS_PER_DECADE * math.log10(r[-1] / r[0])) + 1)
    return [group_means(each, firsts) for each in arrays]


def _exponent(fit: xr.Dataset) -> str:
    for name in (name for name in ("phi", "xi") if has_own(fit, name)):
        value, error = fit[name].item(), fit[f"{name}_err"].item()
        return (
            "no fit" if math.isnan(value) else f"{words.symbol(fit, name)} = ${words.measured(value, error)}$"
        )
    return ""

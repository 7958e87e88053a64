"""g(r), h(r) with its fit, and S(q)."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.analysis.tails.curve import group_means, log_groups
from jaxladder.plots import style
from jaxladder.results.notation import with_error
from jaxladder.support import checks

_CONTACT_RANGE = 12
_MARKERS_PER_DECADE = 12


def pair_function(
    result: xr.Dataset,
    name: str = "g",
    *,
    pairs: str | Sequence[str] | None = None,
    r_max: float | None = None,
    theory: xr.Dataset | Sequence[xr.Dataset] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`g`, `g_vacancy` or `g_hole` up to `r_max`, by default 12: all pairs at one point, or du along a sweep."""
    result, dims = style.varying(style.holding(result, name))
    if not {"r", "pair"} <= {*result[name].dims, *result.coords} or "r" not in result[name].dims:
        raise checks.refusal("name", name, "use a pair function with its dimension r, such as 'g'")
    result = result if "pair" in result.dims else result.expand_dims("pair")
    present = [str(pair) for pair in result["pair"].values]
    pairs = [pairs] if isinstance(pairs, str) else pairs or (present[-1:] if dims else present)
    result = result.sel(pair=[checks.choice("pairs", pair, present) for pair in pairs])
    end = max(_CONTACT_RANGE, result["r"].values[:10].max()) if r_max is None else checks.real("r_max", r_max)
    overlays, ax = style.theories(theory, name), style.axes_for(ax)
    for curve in style.curves(result.sel(r=slice(end)), ["pair", *dims]):
        style.band(ax, curve, "r", name, line="" if overlays else "-")
        for each in overlays:
            line = style.matching(each, curve.data, []).sel(
                pair=curve.data["pair"], r=slice(result["r"].values[0], end)
            )
            ax.plot(line["r"], line[name], "--", color=curve.colour, linewidth=0.9)
    return _finish(ax, "r", style.symbol_of(result, name), overlays)


def structure_factor(
    result: xr.Dataset, *, theory: xr.Dataset | Sequence[xr.Dataset] | None = None, ax: Axes | None = None
) -> Axes:
    """S(q) at each point of a sweep, with q on a log axis."""
    result, dims = style.varying(style.holding(result, "S"))
    overlays, ax = style.theories(theory, "S"), style.axes_for(ax)
    for curve in style.curves(result, dims):
        style.band(ax, curve, "q", "S")
        for each in overlays:
            line = style.matching(each, curve.data, [])["S"].dropna("q")
            ax.plot(line["q"], line, "--", color=curve.colour, linewidth=0.9)
    ax.set_xscale("log")
    return _finish(ax, "q", style.symbol_of(result, "S"), overlays)


def tail(result: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """abs(h) on log axes, with open markers where h is negative. Far bins are averaged.

    A result of `fit_tail` or `extrapolate` gives h less its offset, with the fit as a line. Any other gives the raw h.
    """
    is_fit = "h_fit" in style.holding(result)
    name = "h_corrected" if "h_corrected" in result else "h"
    result, dims = style.varying(style.holding(result, name))
    ax, floor, linear_r = style.axes_for(ax), math.inf, is_fit and "xi" in result
    for curve in style.curves(result, dims):
        r, h, error = _thinned(curve.data, name, linear_r)
        size, positive = abs(h), h > 0
        floor = min(floor, np.nanmin(np.maximum(error, size / 2)[size > 0], initial=math.inf))
        text = style.joined(curve.text, _exponent(curve.data) if is_fit else "")
        look = {"marker": curve.marker, "color": curve.colour, "markersize": 3.5, "linestyle": ""}
        ax.plot(r[positive], size[positive], label=text, **look)  # type: ignore[arg-type]
        ax.plot(r[~positive], size[~positive], markerfacecolor="none", **look)  # type: ignore[arg-type]
        ax.fill_between(
            r, np.maximum(size - error, 1e-300), size + error, color=curve.colour, alpha=0.2, linewidth=0
        )
        if is_fit:
            ax.plot(curve.data["r"], abs(curve.data["h_fit"]), color=curve.colour, linewidth=1.2)
    ax.set(xscale="linear" if linear_r else "log", yscale="log")
    if floor < math.inf:
        ax.set_ylim(max(floor / 2, 1e-16), 2 * abs(result[name]).max().item())
    return style.finish(ax, "r", "|h(r) - offset|" if is_fit and not result.attrs.get("raw") else "|h(r)|")


def _thinned(data: xr.Dataset, name: str, linear_r: bool) -> list[np.ndarray]:
    """A group keeps its bins' mean error, since they are correlated."""
    present = np.isfinite(data[name].values)
    arrays = [each.values[present] for each in (data["r"], data[name], style.error_of(data, name))]
    if not len(r := arrays[0]):
        return arrays
    if linear_r:
        return [each[r <= 2 * np.nan_to_num(data["r_max"].item(), nan=r[-1])] for each in arrays]
    firsts = log_groups(r, math.ceil(_MARKERS_PER_DECADE * math.log10(r[-1] / r[0])) + 1)
    return [group_means(each, firsts) for each in arrays]


def _exponent(fit: xr.Dataset) -> str:
    for name in (name for name in ("phi", "xi") if name in fit):
        value = fit[name].item()
        return "no fit" if math.isnan(value) else f"{name} = {with_error(value, fit[f'{name}_err'].item())}"
    return ""


def _finish(ax: Axes, x: str, y: str, overlays: list[xr.Dataset]) -> Axes:
    if overlays:
        ax.plot([], [], "--", color="0.3", linewidth=0.9, label=", ".join(map(style.method_of, overlays)))
    return style.finish(ax, x, y)

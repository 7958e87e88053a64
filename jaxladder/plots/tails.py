"""The picture of a tail: its size on log axes with the fit and its window, and the local exponent below that."""

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from jaxladder.analysis.tails.curve import group_means, log_groups
from jaxladder.plots import legends, ticks, words
from jaxladder.plots.correlations import draw_fit, fit_colour
from jaxladder.plots.curves import Curve
from jaxladder.plots.palette import GREY
from jaxladder.plots.panel import Panel, finite_values
from jaxladder.plots.reading import checked_result, curves_along
from jaxladder.results.labels import has_own
from jaxladder.support.checks import refusal

_MARKERS_PER_DECADE = 12
_MOST_EXPONENTS = 16
"""With more curves than this, the legend does not list their fitted exponents."""
_POINTS: dict[str, Any] = {"markersize": 3.5, "markeredgewidth": 0.8, "linestyle": ""}
_CONTINUED_FIT: dict[str, Any] = {"linewidth": 0.8, "linestyle": "--"}
_WINDOW_COLOUR = "#f7f2e4"
_PALENESS = 0.55
"""The share of white in the colour of a point outside the window."""
_VIEW_BEYOND = 1.0
"""How far the lower panel's y axis may reach beyond the exponents within the windows."""


class _Window(NamedTuple):
    """The first and the last r of a fit."""

    start: float
    end: float

    def holds(self, r: np.ndarray) -> np.ndarray:
        return (r >= self.start) & (r <= self.end)


def tail(
    result: xr.Dataset,
    *,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
    exponent_ax: Axes | None = None,
) -> Axes:
    r"""Draw the size of a tail on log axes, with its fit, and the local exponent $-d \ln |h| / d \ln r$ below it.

    Negative values have open markers. The fit is a solid line in its window, and a broken one beyond. Points outside
    the window are pale, and a window that all curves share is shaded. An exponential fit is drawn against a linear
    $r$, up to twice the end of its window.

    Far bins are averaged, in 12 groups to a decade. A group's bar is the mean of its bins' standard errors, since
    neighbouring bins are correlated.

    Args:
        result: A result of `fit_tail` or `extrapolate`, which shows its variable less the offset. Any other result
            shows `h` as it is, without a fit or a local exponent. Each point of a sweep gives a curve.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes for the tail. By default, a new pyplot figure is made for both panels.
        exponent_ax: The axes for the local exponent. With only `ax`, that panel is left out.

    Returns:
        The axes of the tail.
    """
    name = _drawn_variable(checked_result(result))
    result, dims = curves_along(checked_result(result, name), name, "r")
    is_new_figure = ax is None
    ax, exponent_ax = _checked_axes(ax, exponent_ax, has_own(result, "phi_local"))
    has_fit = has_own(result, _fit_name(result))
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
        _draw_tail(panel, curve, is_exponential)
    window = _shade_shared_window(panel.ax, curves)
    if window:
        text = f"window, $r$ = ${words.number(window.start)}$ to ${words.number(window.end)}$"
        panel.key(text, color=_WINDOW_COLOUR, linewidth=8, solid_capstyle="butt")
    _set_log_axes(panel.ax, is_exponential)

    r_label = words.symbol(result, "r")
    if exponent_ax is not None:
        _draw_local_exponents(panel, curves, exponent_ax)
        exponent_ax.set(xlabel=r_label, ylabel=words.symbol(result, "phi_local"))
        ticks.space_ticks(exponent_ax)
        if exponent_ax in panel.ax.get_shared_x_axes().get_siblings(panel.ax):
            r_label = ""
        else:
            exponent_ax.set_xlim(panel.ax.get_xlim())
    panel.finish(r_label, _size_label(result, name), has_panel_below=exponent_ax is not None)
    if is_new_figure:
        legends.widen_for_legend(panel.ax)
    return panel.ax


def _drawn_variable(result: xr.Dataset) -> str:
    """Return the name of the variable less its offset, or "h" for a result that has no such variable."""
    corrected = f"{result.attrs.get('fitted', 'h')}_corrected"
    return corrected if "fitted" in result.attrs or has_own(result, corrected) else "h"


def _fit_name(result: xr.Dataset) -> str:
    return f"{result.attrs.get('fitted', 'h')}_fit"


def _checked_axes(ax: Any, exponent_ax: Any, has_exponent: bool) -> tuple[Axes | None, Axes | None]:
    """Return the axes of the two panels. Where the result needs both and the user gave none, make them."""
    if exponent_ax is not None:
        if not isinstance(exponent_ax, Axes) or ax is None or exponent_ax is ax:
            raise refusal("exponent_ax", exponent_ax, "use one matplotlib Axes, and give another as ax")
        if not has_exponent:
            raise refusal("exponent_ax", exponent_ax, "the result has no phi_local to draw; leave it out")
    elif ax is None and has_exponent:
        from matplotlib import pyplot  # Only here, so that callers with their own axes need no back end.

        _, (ax, exponent_ax) = pyplot.subplots(
            2, sharex=True, height_ratios=(3, 1.2), figsize=(6, 5.4), layout="constrained"
        )
    return ax, exponent_ax


def _window_of(curve: Curve) -> _Window | None:
    """Return a curve's window, which is where its fit has values. Without a fit there is none."""
    if not has_own(curve.data, _fit_name(curve.data)):
        return None
    r = curve.data[_fit_name(curve.data)].dropna("r")["r"].values
    return _Window(r[0], r[-1]) if len(r) else None


def _shade_shared_window(ax: Axes, curves: list[Curve]) -> _Window | None:
    """Shade the window and return it, if all fits have the same."""
    windows = {window for window in map(_window_of, curves) if window}
    if len(windows) != 1:
        return None
    (window,) = windows
    ax.axvspan(window.start, window.end, color=_WINDOW_COLOUR, linewidth=0, zorder=0)
    return window


def _pale(colour: Any) -> tuple[float, ...]:
    """Return a colour mixed with white. Unlike a transparent one, it survives in any format of file."""
    return tuple(_PALENESS + (1 - _PALENESS) * share for share in to_rgb(colour))


# The upper panel.


def _draw_tail(panel: Panel, curve: Curve, is_exponential: bool) -> None:
    """Draw one curve's points and its fit."""
    r, values, errors = finite_values(curve, "r")
    window = _window_of(curve)
    panel.note_if_empty(curve, r)
    if not is_exponential:
        r, values, errors = _averaged_for_log_axis(r, values, errors, window)
    if window is None:
        _draw_sizes(panel, curve, r, values, errors)
        return

    inside = window.holds(r)
    _draw_sizes(panel, curve, r[inside], values[inside], errors[inside])
    if not inside.all():
        pale_curve = curve._replace(colour=_pale(curve.colour), has_entry=False)
        _draw_sizes(panel, pale_curve, r[~inside], values[~inside], errors[~inside])
        panel.key("pale: outside the window", marker="o", color=_pale(GREY), **_POINTS)
    draw_fit(panel, curve, "r", abs(curve.data[_fit_name(curve.data)]))
    _continue_fit(panel, curve, window, abs(values))


def _averaged_for_log_axis(
    r: np.ndarray, values: np.ndarray, errors: np.ndarray, window: _Window | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the means of r, the values and the errors over groups of bins that are about equally wide in ln r."""
    if len(r) == 0:
        return r, values, errors
    # No group reaches across an end of the window.
    cuts = (
        [] if window is None else [np.searchsorted(r, window.start), np.searchsorted(r, window.end, "right")]
    )
    first_bins: list[int] = []
    for bins in np.split(np.arange(len(r)), cuts):
        if len(bins):
            decades = math.log10(r[bins[-1]] / r[bins[0]])
            first_bins += list(bins[log_groups(r[bins], math.ceil(_MARKERS_PER_DECADE * decades) + 1)])
    firsts = np.array(first_bins)
    return group_means(r, firsts), group_means(values, firsts), group_means(errors, firsts)


def _draw_sizes(panel: Panel, curve: Curve, r: np.ndarray, values: np.ndarray, errors: np.ndarray) -> None:
    """Draw absolute values with error bars: filled markers where a value is positive or 0, and else open ones."""
    is_negative = values < 0
    panel.ax.plot(r[~is_negative], values[~is_negative], **curve.look(**_POINTS))
    open_look = curve.look(**_POINTS, markerfacecolor="white", label="")
    panel.ax.plot(r[is_negative], -values[is_negative], **open_look)
    if is_negative.any():
        panel.key("open: negative", marker="o", markerfacecolor="white", **_POINTS)
    # A bar that reaches 0 leaves the log axis at the bottom.
    panel.bars(curve, r, np.maximum(abs(values) - errors, 1e-300), abs(values) + errors)


def _continue_fit(panel: Panel, curve: Curve, window: _Window, sizes: np.ndarray) -> None:
    """Draw the fitted function beyond its window, for as long as it stays within the `sizes` of the points."""
    fit = curve.data
    # The paper's form ends at its zero, which is close to the window's end.
    if not has_own(fit, "amplitude") or has_own(fit, "psi"):
        return
    r = fit[curve.name].dropna("r")["r"].values.astype(float)
    shape = np.exp(-r / fit["xi"].item()) if has_own(fit, "xi") else r ** -fit["phi"].item()
    continued = abs(fit["amplitude"].item()) * shape
    is_in_view = (continued >= sizes[sizes > 0].min()) & (continued <= sizes.max())
    if (is_in_view & ~window.holds(r)).any():
        colour, key_colour = fit_colour(panel, curve)
        panel.ax.plot(r[is_in_view], continued[is_in_view], color=colour, **_CONTINUED_FIT)
        panel.key("fit, continued", color=key_colour, **_CONTINUED_FIT)


def _set_log_axes(ax: Axes, is_exponential: bool) -> None:
    # Error bars may reach down to 0, so the lines alone set the limits.
    sizes = np.concatenate([line.get_ydata() for line in ax.lines])
    positive = sizes[sizes > 0]
    if len(positive) > 0:
        ax.set_ylim(positive.min() / 2, 2 * positive.max())
        ax.set(xscale="linear" if is_exponential else "log", yscale="log")


def _fitted_decay(fit: xr.Dataset) -> str:
    """Return the legend's text for the exponent phi of a power law, or the decay length xi of an exponential."""
    for name in ("phi", "xi"):
        if has_own(fit, name):
            if math.isnan(fit[name].item()):
                return "no fit"
            text = words.measured(fit, name, fit[f"{name}_err"].item())
            message = fit["message"].item() if has_own(fit, "message") else ""
            is_poor = message.removeprefix("from h, ").startswith("poor fit")
            return f"{text}, poor fit" if is_poor else text
    return ""


def _size_label(result: xr.Dataset, name: str) -> str:
    """Return the label of the y axis, with the labels at which the user selected the variable, such as its pair."""
    if "fitted" not in result.attrs:
        is_corrected = has_own(result, "h_fit") and not result.attrs.get("raw")
        return r"$|h(r) - h_\mathrm{offset}|$" if is_corrected else "$|h(r)|$"
    selected = [axis for axis in str(result.attrs.get("fitted_axes", "")).split() if axis in result.coords]
    settings = [words.settings(result, axis)[0] for axis in selected if result[axis].ndim == 0]
    return words.joined(f"$|${words.symbol(result, name)}$|$", *settings)


# The lower panel.


def local_exponents(result: xr.Dataset, ax: Axes) -> None:
    """Draw only the lower panel of `tail`, as the overview does."""
    result, dims = curves_along(result, "phi_local", "r_smooth")
    panel = Panel(ax)
    _draw_local_exponents(panel, panel.curves(result, dims, ["phi_local"]), ax)
    panel.finish(words.symbol(result, "r_smooth"), words.symbol(result, "phi_local"))


def _draw_local_exponents(panel: Panel, curves: list[Curve], ax: Axes) -> None:
    """Draw each curve's local exponent on `ax`, with that of its fit. The marks are those of the tail's `panel`."""
    curves = [curve._replace(name="phi_local") for curve in curves]
    view = _view_of_exponents(curves)
    for curve in curves:
        if view is not None:
            _draw_local_exponent(panel, curve, ax, view)
        if _window_of(curve) and has_own(curve.data, "phi"):
            _draw_exponent_of_fit(panel, curve, ax)
    _shade_shared_window(ax, curves)
    if ax.lines:
        ax.set_xscale("log")
    if view is None:
        note = "no local exponent: too noisy, or too short a range"
        ax.text(0.5, 0.1, note, color=GREY, fontsize="small", ha="center", transform=ax.transAxes)
        return
    low, high = ax.get_ylim()
    # An earlier call may have drawn on these axes too.
    earlier_view = (low, high) if not ax.get_autoscaley_on() else view
    ax.set_ylim(min(view[0], earlier_view[0]), max(view[1], earlier_view[1]))


def _view_of_exponents(curves: list[Curve]) -> tuple[float, float] | None:
    """Return the limits of the y axis, or None if no curve has a local exponent.

    The local exponent diverges where the variable changes sign. So the view holds the fits and the points within
    their windows, and the other points only as far as they lie near to those.
    """
    essential: list[float] = []
    ends_of_bars: list[float] = []
    for curve in curves:
        r, exponents, errors = finite_values(curve, "r_smooth")
        ends_of_bars += [*(exponents - errors), *(exponents + errors)]
        window = _window_of(curve)
        if window and has_own(curve.data, "phi"):
            phi = curve.data["phi"].item()
            error = curve.data["phi_err"].item()
            essential += [phi - error, phi + error, *exponents[window.holds(r)]]
        elif len(r):
            essential += list(np.quantile(exponents, [0.25, 0.75], method="nearest"))
    if not ends_of_bars:
        return None
    low = np.clip(min(ends_of_bars), min(essential) - _VIEW_BEYOND, min(essential))
    high = np.clip(max(ends_of_bars), max(essential), max(essential) + _VIEW_BEYOND)
    margin = max(0.1 * (high - low), 0.02)
    return low - margin, high + margin


def _draw_local_exponent(panel: Panel, curve: Curve, ax: Axes, view: tuple[float, float]) -> None:
    """Draw one curve's points. Those beyond the `view` become arrowheads at its edge."""
    r, exponents, errors = finite_values(curve, "r_smooth")
    window = _window_of(curve)
    inside = window.holds(r) if window else np.ones(len(r), bool)
    is_below, is_above = exponents < view[0], exponents > view[1]
    in_view = ~is_below & ~is_above
    outside_colour = _pale(curve.colour) if window else curve.colour
    for part, colour in ((in_view & inside, curve.colour), (in_view & ~inside, outside_colour)):
        look = curve.look(**_POINTS, color=colour, label="")
        ax.errorbar(r[part], exponents[part], errors[part], elinewidth=0.8, **look)
    panel.explain_bars()

    for part, height, marker in ((is_below, 0.04, "1"), (is_above, 0.96, "2")):
        if part.any():
            heights = np.full(part.sum(), height)
            ax.plot(r[part], heights, marker, color=outside_colour, transform=ax.get_xaxis_transform())
            panel.key("off the scale", marker=marker, linestyle="")


def _draw_exponent_of_fit(panel: Panel, curve: Curve, ax: Axes) -> None:
    """Draw the local exponent of the fitted function over its window, with a band if that is just phi."""
    fit = curve.data
    r = fit[_fit_name(fit)].dropna("r")["r"].values
    exponent = np.full(len(r), fit["phi"].item())
    colour, _ = fit_colour(panel, curve)
    if has_own(fit, "psi"):
        exponent += fit["psi"].item() * r / (fit["r_star"].item() - r)
    else:
        error = fit["phi_err"].item()
        ax.fill_between(r, exponent - error, exponent + error, color=colour, alpha=0.2, linewidth=0)
        panel.explain_band()
    ax.plot(r, exponent, color=colour, linewidth=1.2)

"""Draw one panel of the overview: choose the kind of picture that suits a variable and its dimensions."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.plots import words
from jaxladder.plots.correlations import pair_function, structure_factor
from jaxladder.plots.curves import Curve
from jaxladder.plots.diagrams import space_time
from jaxladder.plots.palette import BLACK
from jaxladder.plots.panel import Panel
from jaxladder.plots.profiles import profile
from jaxladder.plots.reading import users_names, without_fixed_dims
from jaxladder.plots.relaxations import relaxation
from jaxladder.plots.sweeps import sweep
from jaxladder.plots.tails import local_exponents, tail
from jaxladder.results.labels import error_of, has_own, row_of, sweep_dims
from jaxladder.support.variable_table import Variable

STACKED = {
    "current by lane": ("j", "lane"),
    "density by lane": ("density", "lane"),
    "current by species": ("j", "species"),
}
"""The variables that the overview makes by stacking, as `j_<lane>` along `lane`. No result has these names."""
PROFILE_MAP = "map of the profile"
"""The name of the panel that shows a relaxation's profile at all times."""

_PAIR_FUNCTIONS = ("g", "g_vacancy", "g_hole")


def draw_in_time(ax: Axes, result: xr.Dataset, name: str, x: str | None) -> None:
    """Draw a variable of a relaxation: numbers against time, and curves at the last time that all points reached."""
    if name == PROFILE_MAP:
        space_time(result, ax=ax)
        return
    is_scalar = set(result[name].dims) <= {"t", *sweep_dims(result)}
    if is_scalar or name in STACKED or name in users_names(result):
        relaxation(result, name, ax=ax)
        return
    times = result["t"]
    time_reached = result.get("measured_time", times.max()).min()
    count_reached = int((times <= time_reached).sum())
    at_last_time = result.isel(t=count_reached - 1)
    draw_variable(ax, at_last_time, name, x)
    ax.set_ylabel(words.joined(ax.get_ylabel(), *words.settings(at_last_time, "t")))


def draw_variable(ax: Axes, result: xr.Dataset, name: str, x: str | None) -> None:
    """Draw a variable that does not run along time. A scalar is drawn against the swept dimension `x`."""
    result, swept = without_fixed_dims(result)
    dims = result[name].dims
    own_dims = [str(dim) for dim in dims if dim not in swept]
    row = row_of(result, name)
    if not dims:
        _draw_single_number(Panel(ax), result, name)
    elif not own_dims or name in STACKED:
        sweep(result, name, x=x if x in dims else None, ax=ax)
    elif name == "profile" and ("site" in own_dims or "x" in own_dims):
        profile(result, ax=ax)
    elif name == "profile" or name in users_names(result):
        # The profile behind a pinned pair runs along r, and the user's arrays may have any dimensions.
        longest_dim = max(own_dims, key=lambda dim: result.sizes[dim])
        sweep(result, name, x=longest_dim, ax=ax)
    elif name in _PAIR_FUNCTIONS:
        pair_function(result, name, ax=ax)
    elif name == "S":
        structure_factor(result, ax=ax)
    elif name == "phi_local":
        local_exponents(result, ax)
    elif row and row.scales:
        _draw_plain_curve(Panel(ax), result, swept, name, row)
    elif has_own(result, "h_fit") or name != "h":  # Only h and what a fit has corrected are left.
        tail(result, ax=ax)
    else:
        _draw_signed_h(Panel(ax), result, swept)


def _draw_plain_curve(panel: Panel, result: xr.Dataset, swept: list[str], name: str, row: Variable) -> None:
    """Draw a variable against its first own dimension, on the `scales` that its row gives.

    If it also depends on q, it is drawn at each point's least q. Any other dimension gives a curve for each value.
    """
    # In a relaxation the row's dimensions begin with the time, which the caller has chosen.
    x, *other_dims = [dim for dim in row.dims if dim != "t"]
    curve_dims = swept + [dim for dim in other_dims if dim != "q" and dim in result.dims]
    x_scale, y_scale = row.scales.split()
    log_axes = ""
    if x_scale == "log" and (result[x] > 0).any():
        log_axes += "x"
    if y_scale == "log":
        log_axes += "y"
    for curve in panel.curves(result, curve_dims, [name]):
        if "q" in other_dims and "q" in curve.data.dims:
            curve = _at_least_q(curve, x)
        panel.band(curve, x, log_axes=log_axes)

    x_drawn, y_drawn = np.concatenate([line.get_xydata() for line in panel.ax.lines]).T
    if x_scale == "log" and (x_drawn > 0).any():
        panel.ax.set_xscale("log", nonpositive="mask")
    if y_scale == "log" and (y_drawn > 0).any():
        panel.ax.set_yscale("log", nonpositive="mask")
    y_label = words.symbol(result, name)
    if "q" in other_dims:
        y_label += " at the least $q$"
    panel.finish(words.symbol(result, x), y_label)


def _at_least_q(curve: Curve, x: str) -> Curve:
    """Return the curve at the least q for which it has values. In a sweep of lengths, each ring has its own."""
    has_values = curve.data[curve.name].notnull().any(x)
    first = int(has_values.argmax("q"))  # type: ignore[arg-type]
    return curve._replace(data=curve.data.isel(q=first))


def _draw_signed_h(panel: Panel, result: xr.Dataset, swept: list[str]) -> None:
    """Draw h(r) on a y axis that is logarithmic on both sides of 0, since at fixed N it ends on a negative plateau."""
    plateau_sizes = []
    for curve in panel.curves(result, swept, ["h"]):
        panel.band(curve, "r")
        h = curve.data["h"].dropna("r").values
        last_quarter = h[-max(1, len(h) // 4) :]
        plateau_sizes += list(abs(last_quarter))
    if plateau_sizes:
        panel.ax.set_xscale("log")
        # The axis is linear up to the power of ten above the plateau, and throughout if h is never much greater.
        plateau = max(np.mean(plateau_sizes), 1e-6)
        linear_below = 10.0 ** math.ceil(math.log10(plateau))
        if abs(result["h"]).max() > 10 * linear_below:
            panel.ax.set_yscale("symlog", linthresh=linear_below)
    panel.reference(0, "$h = 0$")
    panel.finish(words.symbol(result, "r"), words.symbol(result, "h"))


def _draw_single_number(panel: Panel, result: xr.Dataset, name: str) -> None:
    """Draw a scalar at a single point as a level with its error band, and the means of its blocks if it has any."""
    ax = panel.ax
    (curve,) = panel.curves(result, [], [name])
    mean = result[name].item()
    error = error_of(result, name).item()
    blocks = result[f"{name}_blocks"].values if f"{name}_blocks" in result.data_vars else np.empty(0)
    has_blocks = len(blocks) > 0

    ends = np.array([-0.5, max(len(blocks), 1) - 0.5])
    ax.plot(ends, [mean, mean], color=BLACK, linestyle="--", label="mean" if has_blocks else "value")
    panel.shade(curve, ends, np.full(2, mean - error), np.full(2, mean + error))
    if has_blocks:
        ax.plot(blocks, "x", color=BLACK, markersize=4, label="one block")
        ax.locator_params("x", integer=True)
    else:
        ax.set_xticks([])
    panel.finish("block" if has_blocks else "", words.symbol(result, name))

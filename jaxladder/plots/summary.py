"""An overview figure of any result, for `jaxladder plot`. It does not use pyplot."""

import itertools
import math
import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxladder.plots import layout, words
from jaxladder.plots.correlations import pair_function, structure_factor, tail
from jaxladder.plots.courses import relaxation
from jaxladder.plots.palette import BLACK, palette_of
from jaxladder.plots.panel import Panel
from jaxladder.plots.particles import diagram_size, first_ladder, space_time
from jaxladder.plots.profiles import profile
from jaxladder.plots.reading import along_time, holding, is_gas, users_names, varying
from jaxladder.plots.sweeps import sweep
from jaxladder.results.labels import error_of, has_own, rows_of, sweep_dims
from jaxladder.results.notation import origin
from jaxladder.support.variables import VARIABLES, is_relaxation

_BY_LANE = {"current by lane": "j", "density by lane": "density"}
"""No result has a variable of these names."""
_MAP = "map of the profile"
_MOST_IN_TITLE = 4
_PAIR_FUNCTIONS = ("g", "g_vacancy", "g_hole")


def overview(result: xr.Dataset) -> Figure:
    """A panel for each thing that was measured, under one legend. A trajectory is drawn as a space-time diagram."""
    result, dims = varying(holding(result))
    if result.attrs["method"] == "trajectory":
        ladder = first_ladder(result, keep=("t",))
        figure = Figure(figsize=diagram_size(ladder), layout="constrained")
        space_time(ladder, ax=figure.add_subplot())
        count = math.prod(result.sizes.get(dim, 1) for dim in ("ladder", *dims))
        figure.suptitle(
            words.model(ladder) + f"\nthe first of {count} ladders" * (count > 1), fontsize="medium"
        )
        return figure
    transient = is_relaxation(result.attrs) or has_own(result, "profile_t")
    result = _with_lanes_stacked(along_time(result) if transient else result)
    names = _names(result, dims + ["t"] * transient)
    if not result.attrs.get("finished", 1) and all(result[name].isnull().all() for name in names):
        raise ValueError(
            "the run has no estimates to draw yet; resume it, and plot it once it has measured more"
        )
    names += [_MAP] * (transient and not dims and "profile" in names and result.sizes.get("t", 0) > 1)
    columns = min(3, len(names)) if len(names) != 4 else 2
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(max(7.5, 4.3 * columns), 3.3 * rows + 1.3), layout="constrained")
    palette = palette_of(figure)
    palette.shared_scales = {}
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]
    # The longest dimension is the x axis of the scalars. Colours show the same other one in all panels.
    x = max(dims, key=result.sizes.__getitem__, default=None)
    result = result.transpose(*(dim for dim in dims if dim != x), *filter(None, [x]), ...)
    known = rows_of(result)
    for ax, name in zip(panels, names, strict=True):
        (_draw_course if transient and "t" in result.dims else _draw)(ax, result, name, x)
        if name not in (_MAP, *_BY_LANE, *users_names(result)) and not result.attrs.get("raw"):
            ax.set_title(textwrap.fill(known[name].description, 48), fontsize="medium")
    for scale in palette.shared_scales:
        scale.draw(figure, panels, shrink=1 / rows**0.5, aspect=20 * rows**0.5, pad=0.02)
    palette.shared_scales = None
    layout.legend(figure, panels, loc="outside lower center", ncols=2 * columns)
    figure.suptitle(_title(result, dims), fontsize="large" if columns > 1 else "medium")
    return figure


def _with_lanes_stacked(result: xr.Dataset) -> xr.Dataset:
    """A gas has up to eight of `j_<lane>` and of `density_<lane>`, which share a panel each."""
    lanes = (
        np.ravel(result["lane"]) if "lane" in result.coords else str(result.attrs.get("lanes", "")).split()
    )
    for (name, stem), ending in itertools.product(_BY_LANE.items(), ("", "_err")):
        parts = [result.get(f"{stem}_{lane}{ending}") for lane in lanes]
        if is_gas(result) and len(parts) > 1 and all(part is not None for part in parts):
            stacked = xr.Variable.concat([part.variable for part in parts], "lane")  # type: ignore[union-attr]
            result = result.assign({name + ending: stacked}).assign_coords(lane=lanes)
    return result


def _scalars(result: xr.Dataset) -> list[str]:
    names = ("j", "mean_density") if is_gas(result) else ("R", "j_d", "j_u")
    return [name for name in names if name in result.data_vars]


def _names(result: xr.Dataset, dims: list[str]) -> list[str]:
    known, own = rows_of(result), users_names(result)
    scalars, curves = _scalars(result), [name for name in _BY_LANE if name in result]
    curves += [
        name for name in ("profile", "g", "h", "h_corrected", "S", *_PAIR_FUNCTIONS[1:]) if name in known
    ]
    curves += [
        name
        for name in VARIABLES
        if name in known and known[name].scales and known[name].dims[0] in result.dims
    ]
    names = list(dict.fromkeys(scalars * bool(dims) + curves + own)) or scalars
    if not names:
        raise ValueError(
            "result: it has nothing that an overview draws; use the functions of jaxladder.plots"
        )
    return names


def _draw_course(ax: Axes, result: xr.Dataset, name: str, x: str | None) -> None:
    """Numbers against time, and curves at the last time that all points have reached."""
    if name == _MAP:
        space_time(result, ax=ax)
    elif (
        name in _BY_LANE
        or set(result[name].dims) <= {"t", *sweep_dims(result)}
        or name in users_names(result)
    ):
        relaxation(result, name, ax=ax)
    else:
        reached = result["t"] <= result.get("measured_time", result["t"].max()).min()
        last = result.isel(t=int(reached.sum()) - 1)
        _draw(ax, last, name, x)
        ax.set_ylabel(words.joined(ax.get_ylabel(), *words.settings(last, "t")))


def _draw(ax: Axes, result: xr.Dataset, name: str, x: str | None) -> None:
    result, dims = varying(result)
    own, row = [str(dim) for dim in result[name].dims if dim not in dims], rows_of(result).get(name)
    if not result[name].ndim:
        _by_block(Panel(ax), result, name)
    elif not own or name in _BY_LANE:
        sweep(result, name, x=x if x in result[name].dims else None, ax=ax)
    elif name == "profile" and {"site", "x"} & set(own):
        profile(result, ax=ax)
    elif name in (*users_names(result), "profile"):
        sweep(result, name, x=max(own, key=result.sizes.__getitem__), ax=ax)
    elif name in _PAIR_FUNCTIONS:
        pair_function(result, name, ax=ax)
    elif name == "S":
        structure_factor(result, ax=ax)
    elif row and row.scales:
        _along(Panel(ax), result, dims, name)
    elif has_own(result, "h_fit"):
        tail(result, ax=ax)
    else:
        _signed_h(Panel(ax), result, dims)


def _along(panel: Panel, result: xr.Dataset, dims: list[str], name: str) -> None:
    """A variable that has `scales`. A function of q and lag is drawn at each point's least q."""
    (dim, *others), (x_scale, y_scale) = VARIABLES[name].dims, VARIABLES[name].scales.split()
    for curve in panel.curves(result, dims, [name]):
        data = curve.data
        if others and "q" in data.dims:
            data = data.isel(q=int(data[name].notnull().any(dim).argmax("q")))  # type: ignore[arg-type]
        panel.band(curve._replace(data=data), dim)
    drawn = np.concatenate([line.get_xydata() for line in panel.ax.lines])
    for set_scale, scale, values in zip(
        (panel.ax.set_xscale, panel.ax.set_yscale), (x_scale, y_scale), drawn.T, strict=True
    ):
        if scale == "log" and (values > 0).any():
            set_scale("log", nonpositive="mask")
    panel.finish(words.symbol(result, dim), words.symbol(result, name) + " at the least $q$" * bool(others))


def _signed_h(panel: Panel, result: xr.Dataset, dims: list[str]) -> None:
    plateaus = []
    for curve in panel.curves(result, dims, ["h"]):
        panel.band(curve, "r")
        h = curve.data["h"].dropna("r").values
        plateaus += list(abs(h[-max(1, len(h) // 4) :]))
    if plateaus:
        panel.ax.set_xscale("log")
        # Logarithmic on both sides of zero, because at fixed N the tail ends on a negative plateau.
        linear_below = 10.0 ** math.ceil(math.log10(max(np.mean(plateaus), 1e-6)))
        if abs(result["h"]).max() > 10 * linear_below:
            panel.ax.set_yscale("symlog", linthresh=linear_below)
    panel.reference(0, "$h = 0$")
    panel.finish(words.symbol(result, "r"), words.symbol(result, "h"))


def _by_block(panel: Panel, result: xr.Dataset, name: str) -> None:
    """A scalar at a single point."""
    (curve,), ax = panel.curves(result, [], [name]), panel.ax
    blocks = result[f"{name}_blocks"].values if f"{name}_blocks" in result.data_vars else np.empty(0)
    ends, mean, error = (
        np.array([-0.5, len(blocks) - 0.5 if len(blocks) else 0.5]),
        result[name].item(),
        error_of(result, name).item(),
    )
    ax.plot(ends, [mean, mean], color=BLACK, linestyle="--", label="mean" if len(blocks) else "value")
    panel.shade(curve, ends, np.full(2, mean - error), np.full(2, mean + error))
    if len(blocks):
        ax.plot(blocks, "x", color=BLACK, markersize=4, label="one block")
        ax.locator_params("x", integer=True)
    else:
        ax.set_xticks([])
    panel.finish("block" * bool(len(blocks)), words.symbol(result, name))


def _title(result: xr.Dataset, dims: list[str]) -> str:
    single = [
        name for name in dict.fromkeys([*_scalars(result), *users_names(result)]) if not result[name].ndim
    ]
    values = ((name, result[name].item(), error_of(result, name).item()) for name in single)
    notes = [f"{words.symbol(result, name)} = ${words.measured(*value)}$" for name, *value in values][
        :_MOST_IN_TITLE
    ]
    if not result.attrs.get("finished", 1):
        notes.append("UNFINISHED")
    if has_own(result, "jammed") and (result["jammed"] > 0).any():
        notes.append("some ladders have JAMMED")
    if has_own(result, "stationary") and not result["stationary"].all():
        notes.append("some points are NOT STATIONARY" if dims else "NOT STATIONARY")
    if is_relaxation(result.attrs):
        notes.insert(0, f"from {origin(result)}")
    return f"{words.model(result)}\n{',   '.join([words.method(result), *notes])}"

"""An overview figure of any result, for `jaxladder plot`. It does not use pyplot.

This file chooses the panels and lays them out, and `summary_panels.py` draws each. A panel goes by the name of the
variable that it shows.
"""

import math
import textwrap

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from jaxladder.plots import legends, words
from jaxladder.plots.diagrams import diagram_size, space_time
from jaxladder.plots.ladders import first_ladder
from jaxladder.plots.palette import palette_of
from jaxladder.plots.reading import (
    as_relaxation,
    checked_result,
    has_alike_sites,
    main_variable,
    runs_in_time,
    users_names,
    without_fixed_dims,
)
from jaxladder.plots.summary_panels import PROFILE_MAP, STACKED, draw_in_time, draw_variable
from jaxladder.results.labels import error_of, has_own, rows_of, species_of
from jaxladder.results.notation import origin
from jaxladder.support.move_variables import flux_variables, move_names_in
from jaxladder.support.variable_table import Variable
from jaxladder.support.variables import is_relaxation

_MAIN_SCALARS = {"R": ("R", "j_d", "j_u"), "j": ("j", "mean_density")}
"""The numbers that an overview leads with, by the result's main variable."""
_STANDARD_CURVES = ("profile", "g", "h", "h_corrected", "S", "g_vacancy", "g_hole")
"""The variables that have a kind of picture of their own, in the order of their panels."""
_FIRST_PLAIN_CURVES = (
    "p_gap",
    "p_cluster",
    "S_abs",
    "displacement_variance",
    "Q_variance",
    "decay_rate",
    "cgf",
    "phi_local",
)
"""Any variable whose row has `scales` gets a panel. These come first, and the others in the result's order."""
_MOST_FLUXES = 4
_MOST_VALUES_IN_TITLE = 4
_LETTERS_IN_PANEL_TITLE = 48


def overview(result: xr.Dataset) -> Figure:
    """Return a figure with a panel for each thing that was measured, under one legend.

    A trajectory is drawn as a space-time diagram.
    """
    result, swept = without_fixed_dims(checked_result(result))
    if result.attrs["method"] == "trajectory":
        return _overview_of_trajectory(result, swept)
    is_transient = runs_in_time(result)
    if is_transient:
        result = as_relaxation(result)
    result = _with_lanes_stacked(result)
    result = _with_stacked(result, "species", list(species_of(result)))

    names = _variables_to_draw(result, scalars_vary=is_transient or bool(swept))
    if _is_unfinished(result) and all(result[name].isnull().all() for name in names):
        raise ValueError(
            "the run has no estimates to draw yet; resume it, and plot it once it has measured more"
        )
    if is_transient and not swept and "profile" in names and result.sizes.get("t", 0) > 1:
        names.append(PROFILE_MAP)

    # The longest dimension is the x axis of the scalars. It goes last, since colours show a variable's first
    # dimension, and so they show the same one in all panels.
    x = max(swept, key=lambda dim: result.sizes[dim], default=None)
    x_last = sorted(swept, key=lambda dim: dim == x)
    result = result.transpose(*x_last, ...)

    columns = 2 if len(names) == 4 else min(3, len(names))
    figure = _figure_of_panels(result, names, columns, x, in_time=is_transient and "t" in result.dims)
    figure.suptitle(_title(result, is_swept=bool(swept)), fontsize="large" if columns > 1 else "medium")
    return figure


def _overview_of_trajectory(result: xr.Dataset, swept: list[str]) -> Figure:
    ladder = first_ladder(result, all_times=True)
    figure = Figure(figsize=diagram_size(ladder), layout="constrained")
    space_time(ladder, ax=figure.add_subplot())
    title = words.model(ladder)
    ladder_count = math.prod(result.sizes.get(dim, 1) for dim in ("ladder", *swept))
    if ladder_count > 1:
        title += f"\nthe first of {ladder_count} ladders"
    figure.suptitle(title, fontsize="medium")
    return figure


def _figure_of_panels(
    result: xr.Dataset, names: list[str], columns: int, x: str | None, in_time: bool
) -> Figure:
    """Return a figure with a grid of these panels, which share one legend and their colour scales."""
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(max(7.5, 4.3 * columns), 3.3 * rows + 1.3), layout="constrained")
    palette = palette_of(figure)
    palette.shared_scales = {}
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(len(names))]

    titles = _panel_titles(result)
    for ax, name in zip(panels, names, strict=True):
        if in_time:
            draw_in_time(ax, result, name, x)
        else:
            draw_variable(ax, result, name, x)
        if name in titles:
            ax.set_title(textwrap.fill(titles[name], _LETTERS_IN_PANEL_TITLE), fontsize="medium")

    for scale in palette.shared_scales:
        scale.draw(figure, panels, shrink=1 / rows**0.5, aspect=20 * rows**0.5, pad=0.02)
    palette.shared_scales = None
    legends.legend(figure, panels, loc="outside lower center", ncols=2 * columns)
    return figure


def _with_lanes_stacked(result: xr.Dataset) -> xr.Dataset:
    """Return the result with the variables of `STACKED`, if it names several lanes.

    There may be up to eight of `j_<lane>` and of `density_<lane>`. Stacked along `lane`, they need one panel each.
    """
    named_lanes = str(result.attrs.get("lanes", "")).split()
    # The user may have selected some of them.
    lanes = np.ravel(result["lane"]) if "lane" in result.coords else named_lanes
    if not named_lanes or len(lanes) < 2:
        return result
    return _with_stacked(result, "lane", list(lanes))


def _with_stacked(result: xr.Dataset, dim: str, labels: list[str]) -> xr.Dataset:
    """Return the result with those variables of `STACKED` that run along this dimension, which has these labels."""
    for stacked_name, (stem, its_dim) in STACKED.items():
        for ending in ("", "_err"):
            names = [f"{stem}_{label}{ending}" for label in labels]
            if its_dim == dim and names and all(name in result for name in names):
                stacked = xr.Variable.concat([result[name].variable for name in names], dim)
                result = result.assign({stacked_name + ending: stacked}).assign_coords({dim: labels})
    return result


def _main_scalars(result: xr.Dataset) -> list[str]:
    """Return the numbers that an overview leads with. The user has named a move to see its flux."""
    fluxes = flux_variables(move_names_in(result.attrs.get("table", "")))
    names = [*_MAIN_SCALARS[main_variable(result)], *list(fluxes)[:_MOST_FLUXES]]
    return [name for name in names if name in result.data_vars]


def _variables_to_draw(result: xr.Dataset, scalars_vary: bool) -> list[str]:
    """Return the variables that get a panel, in order.

    Scalars that vary neither along a sweep nor in time are in the title, and get panels only if nothing else does.
    """
    rows = rows_of(result)
    names = _main_scalars(result) if scalars_vary else []
    names += [name for name in STACKED if name in result]
    corrected = f"{result.attrs.get('fitted', 'h')}_corrected"
    names += [name for name in (*_STANDARD_CURVES, corrected) if name in rows]
    # A flat profile says no more than the densities, and those of a whole sweep make a heap of lines.
    is_flat = has_alike_sites(result) and not is_relaxation(result.attrs)
    if scalars_vary and is_flat and "profile" in names and len(names) > 1:
        names.remove("profile")
    for name in (*_FIRST_PLAIN_CURVES, *rows):
        if name in rows and _has_plain_curve(result, rows[name]):
            names.append(name)
    names += users_names(result)
    if not names:
        names = _main_scalars(result)
    if not names:
        raise ValueError(
            "result: it has nothing that an overview draws; use the functions of jaxladder.plots"
        )
    return _without_repeats(names)


def _has_plain_curve(result: xr.Dataset, row: Variable) -> bool:
    """Return whether a variable's row asks for a panel, and the user's selection has left it an x axis."""
    if not row.scales:
        return False
    # In a relaxation the row's dimensions begin with the time. Either that or the next one will do.
    possible_axes = row.dims[:2] if row.dims[0] == "t" else row.dims[:1]
    return any(dim in result.dims for dim in possible_axes)


def _panel_titles(result: xr.Dataset) -> dict[str, str]:
    """Return the description of each of the package's own variables."""
    if result.attrs.get("raw"):
        return {}  # The descriptions speak of an offset, which a raw fit does not take off.
    users = users_names(result)
    return {name: row.description for name, row in rows_of(result).items() if name not in users}


def _title(result: xr.Dataset, is_swept: bool) -> str:
    """Return two lines: the model, and then the method with the values that are single numbers and any warnings."""
    notes = [words.method(result)]
    if is_relaxation(result.attrs):
        notes.append(f"from {origin(result)}")

    candidates = _without_repeats(_main_scalars(result) + users_names(result))
    single_numbers = [name for name in candidates if result[name].ndim == 0]
    for name in single_numbers[:_MOST_VALUES_IN_TITLE]:
        notes.append(words.measured(result, name, error_of(result, name).item()))

    if _is_unfinished(result):
        notes.append("UNFINISHED")
    if has_own(result, "jammed") and (result["jammed"] > 0).any():
        notes.append("some ladders have JAMMED")
    if has_own(result, "stationary") and not result["stationary"].all():
        notes.append("some points are NOT STATIONARY" if is_swept else "NOT STATIONARY")
    return words.model(result) + "\n" + ",   ".join(notes)


def _is_unfinished(result: xr.Dataset) -> bool:
    return not result.attrs.get("finished", 1)


def _without_repeats(names: list[str]) -> list[str]:
    return list(dict.fromkeys(names))

"""`profile`: the density, place by place."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.models.gas_arguments import MAX_LANES
from jaxladder.plots import words
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import (
    as_relaxation,
    checked_result,
    has_unnamed_lane,
    place_dim,
    without_fixed_dims,
)
from jaxladder.plots.theories import Theory, checked_theories, draw_with_theories
from jaxladder.results.labels import has_own, require, species_of
from jaxladder.support import checks
from jaxladder.support.variables import is_relaxation

_RELATIVE_PLACE = "site / length"
"""The name of the coordinate that runs from 0 to 1 on a lattice of any length. No rate can have this name."""


def profile(
    result: xr.Dataset,
    *,
    lanes: str | Sequence[str] | None = None,
    theory: Theory = None,
    color: Any = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    r"""Draw the mean occupancy $\rho(x)$ of each site $x$, with bands of one standard error.

    Lattices of different lengths $L$ are drawn against $(x + 1/2) / L$, so that their ends meet.

    Args:
        result: A result of `simulate` or `exact` for a `LatticeGas`, or of `relax` for any model. Each time, lane,
            species and point of a sweep gives a curve.
        lanes: The name of a lane, or a list of them. The default is all.
        theory: A result of another method, or a list of them, to draw as broken lines.
        color: A matplotlib colour for all curves, or a list with one for each colour of the picture.
        label: Plain text for the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.

    ```python
    jl.plots.profile(jl.simulate(gas), theory=jl.exact(gas))
    ```
    """
    # A theory with both a stationary profile and a time course is drawn as stationary.
    has_only_time_course = has_own(checked_result(result), "profile_t") and not has_own(result, "profile")
    is_transient = has_only_time_course or is_relaxation(result.attrs)
    if is_transient:
        result = as_relaxation(result)
        theory = [as_relaxation(course, "theory") for course in checked_theories(theory)]
    result, dims = without_fixed_dims(checked_result(result, "profile"))
    place = place_dim(result, "result")
    if is_transient and "t" in result.dims:
        dims.insert(0, "t")

    result = _profile_in_lanes(result, lanes, "result")
    lanes = result["lane"].values.tolist()
    theories = [_profile_in_lanes(theory, lanes, "theory") for theory in checked_theories(theory, "profile")]
    y_label = words.symbol(result, "profile")
    if "species" in result.dims:
        dims.insert(0, "species")
    if len(lanes) > 1:
        dims.append("lane")
    else:
        result = result.isel(lane=0)
        if not has_unnamed_lane(result):
            y_label = words.joined(y_label, *words.settings(result, "lane"))

    if _lengths_differ([result, *theories]):
        result = _with_relative_place(result, place)
        theories = [_with_relative_place(theory, place) for theory in theories]
        x = _RELATIVE_PLACE
        x_label = r"$(x + 1/2)\,/\,L$" if place == "site" else r"$x\,/\,L$"
    else:
        x = place
        x_label = "site $x$" if place == "site" else "$x$"

    panel = Panel(ax, color, label)
    for curve in panel.curves(result, dims, ["profile"]):
        lane = curve.data["lane"].item()
        draw_with_theories(panel, curve, x, [theory.sel(lane=lane) for theory in theories])
    # The y axis takes in 0, so that the noise of a flat profile does not fill the picture.
    panel.ax.update_datalim([(0, 0)], updatex=False)
    panel.ax.locator_params("x", integer=x == "site")
    return panel.finish(x_label, y_label)


def _profile_in_lanes(result: xr.Dataset, lanes: Any, argument: str) -> xr.Dataset:
    """Return only the profile and its error, in these lanes or for None in all. `lane` is always a dimension."""
    require(result, ["length", "lane", place_dim(result, argument)], argument)
    result = _by_species(result)
    result = result[[name for name in ("profile", "profile_err") if name in result]]
    if "lane" not in result.dims:
        result = result.expand_dims("lane")
    present = result["lane"].values.tolist()
    wanted = present if lanes is None else checks.listed("lanes", lanes, MAX_LANES)
    subject = "lanes" if argument == "result" else "theory: lanes"
    return result.sel(lane=[checks.choice(subject, lane, present) for lane in wanted])


def _by_species(result: xr.Dataset) -> xr.Dataset:
    """Return the result with the profiles of its species in place of their sum, along a dimension `species`."""
    letters = [letter for letter in species_of(result) if f"profile_{letter}" in result]
    if not letters:
        return result
    for ending in ("", "_err"):
        if f"profile{ending}" in result:
            parts = [result[f"profile_{letter}{ending}"].variable for letter in letters]
            result = result.assign({f"profile{ending}": xr.Variable.concat(parts, "species")})
    return result.assign_coords(species=letters)


def _lengths_differ(results: Sequence[xr.Dataset]) -> bool:
    lengths = {length for result in results for length in np.ravel(result["length"])}
    return len(lengths) > 1


def _with_relative_place(result: xr.Dataset, place: str) -> xr.Dataset:
    """Return the result with each place as a share of the length. A site counts from its middle."""
    distance = result["site"] + 0.5 if place == "site" else result[place]
    return result.assign_coords({_RELATIVE_PLACE: distance / result["length"]})

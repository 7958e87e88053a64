"""The density profile, place by place."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxladder.models.gas import MAX_LANES
from jaxladder.plots import words
from jaxladder.plots.correlations import with_theories
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import Theory, along_time, holding, place_of, theories, varying
from jaxladder.results.labels import has_own, require
from jaxladder.support import checks
from jaxladder.support.variables import is_relaxation

_SCALED = "site / length"
"""No rate can have this name."""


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
        result: A result of `simulate` or `exact` for a `LatticeGas`, or of `relax` for any model. Each time, each lane
            and each point of a sweep gives a curve.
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
    only_in_time = has_own(holding(result), "profile_t") and not has_own(result, "profile")
    transient = only_in_time or is_relaxation(result.attrs)
    if transient:
        result, theory = along_time(result), [along_time(each, "theory") for each in theories(theory)]
    result, dims = varying(holding(result, "profile"))
    place, dims = place_of(result, "result"), ["t"] * (transient and "t" in result.dims) + dims
    result = _in_lanes(result, lanes, "result")
    lanes = result["lane"].values.tolist()
    overlays = [_in_lanes(each, lanes, "theory") for each in theories(theory, "profile")]
    on_sites = place == "site"
    scaled = len({length for each in (result, *overlays) for length in np.ravel(each["length"])}) > 1
    result, *overlays = (
        each.assign_coords({_SCALED: (each[place] + 0.5 * on_sites) / each["length"]})
        for each in (result, *overlays)
    )
    panel, several = Panel(ax, color, label), len(lanes) > 1
    for curve in panel.curves(
        result if several else result.isel(lane=0), dims + ["lane"] * several, ["profile"]
    ):
        same_lane = [each.sel(lane=curve.data["lane"].item()) for each in overlays]
        with_theories(panel, curve, _SCALED if scaled else place, same_lane)
    # From 0, so that the noise of a flat profile does not fill the picture.
    panel.ax.update_datalim([(0, 0)], updatex=False)
    panel.ax.locator_params("x", integer=on_sites and not scaled)
    y = words.symbol(result, "profile")
    named = not several and result.attrs.get("lanes") != ""
    return panel.finish(
        f"${'(x + 1/2)' if on_sites else 'x'}" + r"\,/\,L$" if scaled else "site " * on_sites + "$x$",
        words.joined(y, *words.settings(result, "lane") * bool(named)),
    )


def _in_lanes(result: xr.Dataset, lanes: Any, argument: str) -> xr.Dataset:
    require(result, ["length", "lane", place_of(result, argument)], argument)
    result = result[[name for name in ("profile", "profile_err") if name in result]]
    if "lane" not in result.dims:
        result = result.expand_dims("lane")
    present = result["lane"].values.tolist()
    wanted = present if lanes is None else checks.listed("lanes", lanes, MAX_LANES)
    subject = "lanes" if argument == "result" else "theory: lanes"
    return result.sel(lane=[checks.choice(subject, lane, present) for lane in wanted])

"""Read one ladder's particles from a result, and give its lanes and species their names and colours.

A **ladder** is one copy of the simulated system, with any number of lanes. On a lattice its configuration is
`occupancy`, by lane and site. In continuous space it is `position` and `in_d`, by particle.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.plots import words
from jaxladder.plots.palette import ColourMeaning, checked_colours
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import checked_result, has_unnamed_lane
from jaxladder.results.labels import has_own, require, species_of

_STANDARD_LANES = {"u": "u (undriven)", "d": "d (driven)"}
"""The lanes of a result that does not name its own, with their texts."""


class Particles(NamedTuple):
    """All particles of a ladder at all its times. Each array has an entry for each particle at each time."""

    frame: np.ndarray
    """The index of the time."""
    x: np.ndarray
    lane: np.ndarray
    """The index of the lane in `lane_texts`."""
    species: np.ndarray
    """The index of the species, which is 0 where there is only one."""


def first_ladder(result: xr.Dataset, all_times: bool) -> xr.Dataset:
    """Return the configurations of the first ladder at the first point of the sweep, at all times or at the last."""
    result = checked_result(result)
    names = [name for name in ("occupancy", "position", "in_d") if has_own(result, name)]
    if not names:
        raise ValueError("result: it has no configurations; use trajectory, or simulate with final=True")
    result = result[names]
    if "occupancy" in names:
        require(result, ["length", "lane", "site"], "result")
        kept_dims = ["lane", "site", "t"]
    else:
        require(result, ["length", "position", "in_d"], "result")
        kept_dims = ["particle", "t"]

    indices = {dim: 0 for dim in result.dims if dim not in kept_dims}
    if "t" in result.dims and not all_times:
        indices["t"] = -1
    return result.isel(indices)


def is_continuous(ladder: xr.Dataset) -> bool:
    return "position" in ladder.data_vars


def particles_of(ladder: xr.Dataset) -> Particles:
    if is_continuous(ladder):
        ladder = _with_dims(ladder, "t", "particle")
        x = ladder["position"].transpose("t", "particle").values
        in_d = ladder["in_d"].transpose("t", "particle").values
        # In a sweep, NaN pads the ladders that have fewer particles.
        exists = np.isfinite(x)
        frames, _ = np.nonzero(exists)
        return Particles(frames, x[exists], in_d[exists].astype(int), np.zeros_like(frames))

    ladder = _with_dims(ladder, "t", "lane", "site")
    occupancy = ladder["occupancy"].transpose("t", "lane", "site").values
    frames, rows, columns = np.nonzero(occupancy > 0)
    # A selection may hold only one of the standard lanes, which still keeps its place in the picture.
    lanes_shown = list(lane_texts(ladder))
    lane_of_row = np.array([lanes_shown.index(lane) for lane in ladder["lane"].values])
    species = occupancy[frames, rows, columns].astype(int) - 1
    return Particles(frames, ladder["site"].values[columns], lane_of_row[rows], species)


def _with_dims(ladder: xr.Dataset, *dims: str) -> xr.Dataset:
    """Return the ladder with all these dimensions, of which a selection may have removed some."""
    return ladder.expand_dims([dim for dim in dims if dim not in ladder.dims])


def lane_texts(ladder: xr.Dataset) -> dict[str, str]:
    """Return the lanes that a picture shows, in order, each with its text."""
    if "lanes" not in ladder.attrs:
        return _STANDARD_LANES
    lanes = np.ravel(ladder["lane"]).tolist()
    if has_unnamed_lane(ladder):
        return dict.fromkeys(lanes, "")
    return {lane: words.verbatim(lane) for lane in lanes}


def lane_colours(panel: Panel, ladder: xr.Dataset) -> list[Any]:
    """Return a colour for each lane: the user's, or that of the lane's curves elsewhere in the figure."""
    lanes = lane_texts(ladder)
    if panel.color is not None:
        return checked_colours(panel.color, len(lanes))
    return [panel.palette.colour(ColourMeaning(("lane", lane))) for lane in lanes]


def species_colours(panel: Panel, ladder: xr.Dataset) -> list[Any]:
    """Return a colour for each species: the user's, or that of its curves elsewhere in the figure."""
    letters = species_of(ladder)
    if panel.color is not None:
        return checked_colours(panel.color, len(letters))
    return [panel.palette.colour(ColourMeaning(("species", letter))) for letter in letters]

"""Single ladders: a configuration, and a space-time diagram."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.collections import PatchCollection
from matplotlib.colors import ListedColormap
from matplotlib.patches import Ellipse
from matplotlib.text import Text

from jaxladder.plots import layout, words
from jaxladder.plots.courses import profile_map
from jaxladder.plots.palette import BLACK, chosen_colours
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import has_open_ends, holding, is_gas
from jaxladder.results import labels
from jaxladder.support.variables import is_relaxation

_LADDER_LANES = {"u": "u (undriven)", "d": "d (driven)"}
_SHOWN_LENGTH = 40
_MOST_CELLS, _LEAST_COLUMNS = 2**23, 4000
"""A diagram with more cells is made coarser along x, but keeps that many columns."""


def configuration(
    result: xr.Dataset, *, color: Any = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the particles of one ladder, as shapes that touch at the least allowed distance.

    A lattice gas has a disc on each occupied site, and a dot on each empty one. The picture shows the first 40 units of
    length, and `ax.set_xlim` any others.

    Args:
        result: A result of `trajectory`, or of `simulate` with `final=True`. Its first ladder is drawn, at its last
            time; choose another with `.sel`.
        color: A matplotlib colour, or a list with one for each lane.
        label: Plain text to go above the picture.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    ladder = first_ladder(result, keep=())
    _, x, lanes = _particles(ladder.expand_dims("t") if "t" not in ladder.dims else ladder)
    names, length = _lane_names(ladder), ladder["length"].item()
    panel, places = Panel(ax, color, label, (8, 1.4 + 0.2 * len(names))), range(len(names))
    ax, colours = panel.ax, _lane_colours(panel, ladder)
    # Equal ellipses one lane apart touch when their centres are half a width apart along x.
    width, height = (1, 1) if is_gas(ladder) else (1 if _is_continuous(ladder) else 2, 2 / np.sqrt(3))
    shapes = [Ellipse((at, lane), width, height) for at, lane in zip(x, lanes, strict=True)]
    ax.add_collection(PatchCollection(shapes, facecolors=[colours[lane] for lane in lanes], alpha=0.85))
    if is_gas(ladder):
        ax.plot(*np.indices((length, len(names))).reshape(2, -1), ".", color="0.7", markersize=2, zorder=0)
    else:
        ax.hlines(places, 0, length, color="0.7", linewidth=0.6, zorder=0)
    ax.set(
        xlim=(-width / 2, min(length, _SHOWN_LENGTH) - is_gas(ladder) + width / 2),
        ylim=(-0.8, len(names) - 0.2),
        aspect=width / height,
    )
    ax.set_yticks(places, names.values())
    if panel.label:
        ax.set_title(panel.label, loc="left", fontsize="medium")
    where = "between open ends," if has_open_ends(ladder) else "on a ring of"
    return panel.finish(f"$x$, {where} {words.settings(ladder, 'length')[0]}", "lane")


def space_time(
    result: xr.Dataset, *, color: Any = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one ladder over time, with $x$ across, time running down, and a colour for each lane.

    With more than two lanes, a shade gives the number of particles in each column; `.sel(lane=...)` picks lanes.
    Colours are never blended. A PDF or SVG holds every cell, and a picture with too few pixels for them says so.

    A relaxation is drawn as a map of its mean profile, averaged over the lanes that it has.

    Args:
        result: A result of `trajectory`. Its first ladder is drawn; choose another with `.sel`. Or one point of a
            result of `relax`, or of `exact` with `times`.
        color: A matplotlib colour, or a list with one for each lane, or for each number of particles. For a map, a
            colour map or one colour to shade towards.
        label: Plain text to head the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    if is_relaxation(holding(result).attrs) or labels.has_own(result, "profile_t"):
        return profile_map(result, color, label, ax)
    ladder = first_ladder(result, keep=("t",))
    if ladder.sizes.get("t", 0) < 2:
        raise ValueError("result: it has no configurations over time; use a result of trajectory")
    frames, x, lanes = _particles(ladder)
    times, length, continuous = ladder["t"].values, ladder["length"].item(), _is_continuous(ladder)
    if not np.allclose(np.diff(times), times[1] - times[0], rtol=1e-6, atol=0):
        raise ValueError("result: its times are unevenly spaced; select a range of them, or every n-th")
    columns = min(_cells(ladder), max(_LEAST_COLUMNS, _MOST_CELLS // len(times)))
    bits, cells = np.zeros((len(times), columns), np.uint8), (x * columns / length).astype(int)
    np.bitwise_or.at(bits, (frames, np.minimum(cells, columns - 1)), (1 << lanes).astype(np.uint8))
    left, half_step = -0.5 * (not continuous), (times[1] - times[0]) / 2
    panel = Panel(ax, color, label, diagram_size(ladder))
    ax, texts = panel.ax, list(_lane_names(ladder).values())
    if len(texts) > 2:
        bits, colours = np.bitwise_count(bits), _count_colours(panel, len(texts))
        texts = ["1 in a column", *map(str, range(2, bits.max() + 1))]
    else:
        colours = [*_lane_colours(panel, ladder), BLACK]
        texts += ["both lanes"] * int(bits.max() == 3)
    ax.imshow(
        np.ma.masked_equal(bits, 0) - 1,
        ListedColormap(colours),
        vmin=0,
        vmax=len(colours) - 1,
        aspect="auto",
        extent=(left, left + length, times[-1] + half_step, times[0] - half_step),
        interpolation="none",
        interpolation_stage="data",
    )
    for colour, text in zip(colours, texts, strict=False):
        panel.key(text or "particle", color=colour, marker="s", linestyle="")
    ax.add_artist(_TooFine(ax, (length / _cells(ladder), 2 * half_step), merged=columns < _cells(ladder)))
    panel.finish("$x$", "$t$")
    layout.legend(
        ax,
        [ax],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=8,
        title=panel.label,
        borderpad=0,
        handletextpad=0,
    )
    return ax


def diagram_size(ladder: xr.Dataset) -> tuple[float, float]:
    """In inches, with a pixel for each cell if that is within reason."""
    width, height = np.clip(
        [_cells(ladder) / 100 + 1, ladder.sizes.get("t", 0) / 100 + 1.5], (7, 5), (14, 12)
    )
    return width, height


class _TooFine(Text):
    """A note that shows only while cells are lost, which depends on the zoom and on the file's resolution."""

    def __init__(self, ax: Axes, cell: Sequence[float], merged: bool) -> None:
        text = "neighbouring cells are merged" if merged else "more cells than pixels: each pixel shows one"
        super().__init__(0.99, 0.01, text, size="small", ha="right", va="bottom", backgroundcolor="white")
        self.set(transform=ax.transAxes, in_layout=False)
        self._cell, self._merged = cell, merged

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes
        pixels = np.ptp(self.axes.transData.transform([(0, 0), self._cell]), axis=0)
        if self._merged or (isinstance(renderer, RendererAgg) and pixels.min() < 1):
            super().draw(renderer)


def _cells(ladder: xr.Dataset) -> int:
    """In the continuum, no two particles share a cell of width 1/2."""
    return int(np.ceil(ladder["length"].item() * (2 if _is_continuous(ladder) else 1)))


def _is_continuous(ladder: xr.Dataset) -> bool:
    return "position" in ladder.data_vars


def _lane_names(ladder: xr.Dataset) -> dict[str, str]:
    """The text for each lane's label. The only lane of a gas may have none."""
    if not is_gas(ladder):
        return _LADDER_LANES
    named = ladder.attrs.get("lanes") != ""
    return {lane: words.verbatim(lane) * named for lane in np.ravel(ladder["lane"]).tolist()}


def _lane_colours(panel: Panel, ladder: xr.Dataset) -> list[Any]:
    lanes = _lane_names(ladder)
    if panel.color is not None:
        return chosen_colours(panel.color, len(lanes))
    return [panel.palette.colour(("", 0, ("lane", lane))) for lane in lanes]


def _count_colours(panel: Panel, lanes: int) -> list[Any]:
    """The fuller a column, the darker."""
    if panel.color is not None:
        return chosen_colours(panel.color, lanes)
    return list(panel.palette.shades("particles in a column", lanes)[::-1])


def first_ladder(result: xr.Dataset, keep: tuple[str, ...]) -> xr.Dataset:
    result = holding(result)
    names = [name for name in ("occupancy", "position", "in_d") if labels.has_own(result, name)]
    if not names:
        raise ValueError("result: it has no configurations; use trajectory, or simulate with final=True")
    result, on_sites = result[names], "occupancy" in names
    labels.require(result, ["length", *(("lane", "site") if on_sites else ("position", "in_d"))], "result")
    own = ("lane", "site", *keep) if on_sites else ("particle", *keep)
    return result.isel({dim: -1 if dim == "t" else 0 for dim in result.dims if dim not in own})


def _particles(ladder: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frame, position and lane of each."""
    if not _is_continuous(ladder):
        ladder = ladder.expand_dims([dim for dim in ("lane", "site") if dim not in ladder.dims])
        frames, lanes, sites = np.nonzero(ladder["occupancy"].transpose("t", "lane", "site").values == 1)
        places = np.array([list(_lane_names(ladder)).index(lane) for lane in ladder["lane"].values])
        return frames, ladder["site"].values[sites], places[lanes]
    ladder = ladder if "particle" in ladder.dims else ladder.expand_dims("particle")
    x, in_d = (ladder[name].transpose("t", "particle").values for name in ("position", "in_d"))
    present = np.isfinite(x)
    return np.nonzero(present)[0], x[present], in_d[present].astype(int)

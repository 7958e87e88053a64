"""`space_time`: one ladder over time, as an image.

The image has a row for each time. A **cell** is a stretch along x that holds at most one particle in each lane: a
site, or half a unit of length in continuous space. Each cell is a column of the image, unless there are too many.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.colors import ListedColormap
from matplotlib.text import Text

from jaxladder.plots import legends
from jaxladder.plots.ladders import (
    first_ladder,
    is_continuous,
    lane_colours,
    lane_texts,
    particles_of,
    species_colours,
)
from jaxladder.plots.palette import BLACK, checked_colours
from jaxladder.plots.panel import Panel
from jaxladder.plots.reading import checked_result, runs_in_time
from jaxladder.plots.relaxations import profile_map
from jaxladder.results.labels import species_of

_MOST_CELLS = 2**23
"""An image with more cells over all its times is made coarser along x."""
_LEAST_COLUMNS = 4000
"""An image that is made coarser keeps so many columns."""
_DOTS_PER_INCH = 100
_BOTH_LANES = 0b11


def space_time(
    result: xr.Dataset, *, color: Any = None, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one ladder over time, with $x$ across, time running down, and a colour for each lane or species.

    With more than two lanes of one species, a shade gives the number of particles in each column; `.sel(lane=...)`
    picks lanes. Colours are never blended. A PDF or SVG holds every cell, and a picture with too few pixels says so.

    A relaxation is drawn as a map of its mean profile, averaged over the lanes that it has.

    Args:
        result: A result of `trajectory`. Its first ladder is drawn; choose another with `.sel`. Or one point of a
            result of `relax`, or of `exact` with `times`.
        color: A matplotlib colour, or a list with one for each lane, species or number of particles. For a map, a
            colour map or one colour to shade towards.
        label: Plain text to head the legend.
        ax: The axes to draw on, by default those of a new pyplot figure.

    Returns:
        The axes.
    """
    if runs_in_time(checked_result(result)):
        return profile_map(result, color, label, ax)
    ladder = first_ladder(result, all_times=True)
    times = _evenly_spaced_times(ladder)
    length = ladder["length"].item()
    cells = _cell_count(ladder)
    columns = min(cells, max(_LEAST_COLUMNS, _MOST_CELLS // len(times)))
    bits = _bits(ladder, columns)

    # In the image, 0 is empty, and k > 0 has the k-th colour and the k-th text.
    panel = Panel(ax, color, label, diagram_size(ladder))
    ax = panel.ax
    lanes = lane_texts(ladder)
    letters = species_of(ladder)
    if letters:
        is_mixed = np.bitwise_count(bits) > 1
        _, highest_bit = np.frexp(bits)
        image = np.where(is_mixed, len(letters) + 1, highest_bit)
        colours = [*species_colours(panel, ladder), BLACK]
        texts = [*letters, "several species"] if is_mixed.any() else list(letters)
    elif len(lanes) > 2:
        image = np.bitwise_count(bits)
        colours = _colours_by_count(panel, len(lanes))
        texts = ["1 in a column"] + [str(count) for count in range(2, image.max() + 1)]
    else:
        image = bits
        colours = [*lane_colours(panel, ladder), BLACK]
        texts = [text or "particle" for text in lanes.values()]
        if image.max() == _BOTH_LANES:
            texts.append("both lanes")

    # A site is centred on its number, and a row on its time.
    left = 0.0 if is_continuous(ladder) else -0.5
    time_step = times[1] - times[0]
    ax.imshow(
        np.ma.masked_equal(image, 0) - 1,
        ListedColormap(colours),
        vmin=0,
        vmax=len(colours) - 1,
        aspect="auto",
        extent=(left, left + length, times[-1] + time_step / 2, times[0] - time_step / 2),
        interpolation="none",
        interpolation_stage="data",
    )
    for colour, text in zip(colours, texts, strict=False):
        panel.key(text, color=colour, marker="s", linestyle="")
    ax.add_artist(_LostCellsNote(ax, cell_size=(length / cells, time_step), are_merged=columns < cells))
    panel.finish("$x$", "$t$")
    # The image fills the axes, so this legend above them replaces the one that `finish` drew.
    legends.legend(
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
    """Return a figure's width and height in inches, with a pixel for each cell if that is within reason."""
    width = _cell_count(ladder) / _DOTS_PER_INCH + 1
    height = ladder.sizes.get("t", 0) / _DOTS_PER_INCH + 1.5
    return np.clip(width, 7, 14), np.clip(height, 5, 12)


def _evenly_spaced_times(ladder: xr.Dataset) -> np.ndarray:
    """Return the ladder's times. Refuse them unless they can be the rows of an image."""
    if ladder.sizes.get("t", 0) < 2:
        raise ValueError("result: it has no configurations over time; use a result of trajectory")
    times = ladder["t"].values
    if not np.allclose(np.diff(times), times[1] - times[0], rtol=1e-6, atol=0):
        raise ValueError("result: its times are unevenly spaced; select a range of them, or every n-th")
    return times


def _cell_count(ladder: xr.Dataset) -> int:
    """Return the number of cells along x. In continuous space, no two particles share a cell of width 1/2."""
    cells_per_unit = 2 if is_continuous(ladder) else 1
    return int(np.ceil(ladder["length"].item() * cells_per_unit))


def _bits(ladder: xr.Dataset, columns: int) -> np.ndarray:
    """Return a byte for each time and column, in which bit k says that lane k has a particle there.

    With species, it says that species k has one.
    """
    particles = particles_of(ladder)
    column = (particles.x * columns / ladder["length"].item()).astype(int)
    column = np.minimum(column, columns - 1)
    kind = particles.species if species_of(ladder) else particles.lane
    bit = (1 << kind).astype(np.uint8)
    bits = np.zeros((ladder.sizes["t"], columns), np.uint8)
    np.bitwise_or.at(bits, (particles.frame, column), bit)
    return bits


def _colours_by_count(panel: Panel, lane_count: int) -> list[Any]:
    """Return the colours for 1, 2, ... particles in a column: the user's, or ever darker shades."""
    if panel.color is not None:
        return checked_colours(panel.color, lane_count)
    dark_to_light = panel.palette.shades("particles in a column", lane_count)
    return list(reversed(dark_to_light))


class _LostCellsNote(Text):
    """A note that shows only while cells are lost, which depends on the zoom and on the file's resolution."""

    def __init__(self, ax: Axes, cell_size: tuple[float, float], are_merged: bool) -> None:
        text = (
            "neighbouring cells are merged" if are_merged else "more cells than pixels: each pixel shows one"
        )
        super().__init__(0.99, 0.01, text, size="small", ha="right", va="bottom", backgroundcolor="white")
        self.set(transform=ax.transAxes, in_layout=False)
        self._cell_size = cell_size
        self._are_merged = are_merged

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes
        corners = self.axes.transData.transform([(0, 0), self._cell_size])
        pixels_per_cell = np.ptp(corners, axis=0)
        # Only Agg draws pixels. A PDF or an SVG holds every column.
        has_too_few_pixels = isinstance(renderer, RendererAgg) and pixels_per_cell.min() < 1
        if self._are_merged or has_too_few_pixels:
            super().draw(renderer)

"""Legends that name each mark once, and cover no data."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.path import Path
from matplotlib.transforms import Bbox, ScaledTranslation

KEY_GID = "jaxladder-key"
"""The `gid` of a legend's entry that explains a kind of mark, such as a band, and so comes after the curves."""

_INVISIBLE = "\N{ZERO WIDTH SPACE}"
_ANCHORS = {
    "upper right": "NE",
    "upper left": "NW",
    "lower left": "SW",
    "lower right": "SE",
    "lower center": "S",
    "upper center": "N",
    "center right": "E",
    "center left": "W",
}
"""The places for a legend, best first, each with the name that `Bbox.anchored` has for it."""
_MOST_ROWS = 18


class _Mark(NamedTuple):
    """Something drawn on the axes, which a legend must not cover."""

    path: Path
    """Its points, in pixels."""
    is_joined: bool


def legend_label(text: str) -> str:
    """Return the label that puts this text into a legend.

    Matplotlib leaves out a label that starts with an underscore. Such a text gets an invisible letter before it,
    which `legend` takes away again.
    """
    return _INVISIBLE + text if text.startswith("_") else text


def legend(owner: Any, panels: Sequence[Axes], **placing: Any) -> Legend | None:
    """Draw one legend for the marks in all these panels, if any has a label. The owner is a panel, or their figure."""
    labelled: list[tuple[Artist, str]] = []
    for ax in panels:
        labelled += zip(*ax.get_legend_handles_labels(), strict=True)
    curves = [(handle, label) for handle, label in labelled if not _is_key(handle)]
    keys = [(handle, label) for handle, label in labelled if _is_key(handle)]

    handles: dict[tuple[str, str], Artist] = {}
    for handle, label in curves + keys:
        handles.setdefault((label, _distinguishing_look(handle)), handle)
    if not handles:
        return None

    options = {"fontsize": "small", "frameon": False, "ncols": math.ceil(len(handles) / _MOST_ROWS)} | placing
    labels = [label for label, _ in handles]
    new_legend = owner.legend(list(handles.values()), labels, **options)
    for text in new_legend.get_texts():
        text.set_text(text.get_text().removeprefix(_INVISIBLE))
    return new_legend


def _line_of(handle: Any) -> Any:
    """Return the artist of a legend's handle. Error bars come as a tuple, whose first part is the line."""
    return handle[0] if isinstance(handle, tuple) else handle


def _is_key(handle: Any) -> bool:
    return _line_of(handle).get_gid() == KEY_GID


def _distinguishing_look(handle: Any) -> str:
    """Return what tells apart two entries with the same text: the marker of a key, or the colour of a curve."""
    line = _line_of(handle)
    if _is_key(handle):
        return str(line.get_marker())
    # A user may have added artists that have no single colour.
    return str(line.get_color()) if hasattr(line, "get_color") else ""


def place_legend(ax: Axes, has_colour_bar: bool) -> None:
    """Draw the legend in a free part of the axes, or else to their right, or below them if a colour bar is there."""
    new_legend = legend(ax, [ax], loc="upper right")
    if new_legend is None:
        return
    ax.get_xlim()  # This makes matplotlib settle the limits, and so the pixels of the marks.
    # The legend needs a margin, since the figure's layout may yet shrink the axes.
    box = new_legend.get_window_extent().expanded(1.1, 1.1).padded(0.08 * ax.figure.dpi)

    place = _free_place(ax, box)
    if place is not None:
        new_legend.set_loc(place)  # type: ignore[arg-type]
        return

    width, height = np.divide(box.size, ax.figure.bbox.size)
    if has_colour_bar:
        half_an_inch_lower = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        new_legend.set_loc("upper center")
        new_legend.set_bbox_to_anchor((0.5, 0), half_an_inch_lower)
        _make_room(ax, below=height)
    else:
        new_legend.set_loc("upper left")
        new_legend.set_bbox_to_anchor((1, 1))
        _make_room(ax, right=width)


def _free_place(ax: Axes, box: Bbox) -> str | None:
    """Return the best place within the axes where a box of this size covers no mark, if there is one."""
    fits = box.width < ax.bbox.width and box.height < ax.bbox.height
    if not fits:
        return None
    marks = list(_marks(ax))
    for place, anchor in _ANCHORS.items():
        placed_box = box.anchored(anchor, ax.bbox)  # type: ignore[arg-type]
        if not any(_covers(placed_box, mark) for mark in marks):
            return place
    return None


def _make_room(ax: Axes, right: float = 0, below: float = 0) -> None:
    """Shrink the axes by these shares of the figure, but at most to half, unless a layout engine will see to that."""
    grid_cell = ax.get_subplotspec()
    if ax.figure.get_layout_engine() or not grid_cell:  # type: ignore[union-attr]
        return
    room = grid_cell.get_position(ax.figure)  # type: ignore[arg-type]
    width = max(room.width / 2, room.width - right)
    height = max(room.height / 2, room.height - below)
    ax.set_position((room.x0, room.y1 - height, width, height))
    ax.set_in_layout(True)  # `set_position` has turned this off.


def _marks(ax: Axes) -> Iterator[_Mark]:
    for line in ax.lines:
        path = line.get_transform().transform_path(line.get_path())
        yield _Mark(path, is_joined=line.get_linestyle() != "None")
    for patch in ax.patches:
        yield _Mark(patch.get_transform().transform_path(patch.get_path()), is_joined=True)
    for collection in ax.collections:
        for path in collection.get_paths():
            yield _Mark(collection.get_transform().transform_path(path), is_joined=True)


def _covers(box: Bbox, mark: _Mark) -> bool:
    points = np.asarray(mark.path.vertices)
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) == 0:
        return False
    if box.count_contains(points) > 0:
        return True
    if not mark.is_joined:
        return False
    # The outline of an area, such as a band, has codes. A plain line has none.
    is_area = mark.path.codes is not None
    return bool(Path(points).intersects_bbox(box, filled=is_area))

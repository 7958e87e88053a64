"""Legends that have each text once, and cover no data. Different marks with one text stand side by side before it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.legend import Legend
from matplotlib.legend_handler import HandlerTuple
from matplotlib.path import Path
from matplotlib.transforms import Bbox, ScaledTranslation

KEY_GID = "jaxladder-key"
"""The `gid` of a legend's entry that explains a kind of mark, such as a band, and so comes after the curves."""

_INVISIBLE = "\N{ZERO WIDTH SPACE}"
_REPEATED = "_repeated key: "
"""What stands before the label of a key whose text the axes already have, so that `ax.legend()` passes it over."""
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


def add_key(ax: Axes, label: str, look: dict[str, Any]) -> None:
    """Add an empty line in this look to the axes, for the legend to show."""
    _, labels = ax.get_legend_handles_labels()
    ax.plot([], [], label=_REPEATED + label if label in labels else label, **look)


def legend(owner: Any, panels: Sequence[Axes], **placing: Any) -> Legend | None:
    """Draw one legend for the marks in all these panels, if any has a label. The owner is a panel, or their figure."""
    labelled = [entry for ax in panels for entry in _labelled_handles(ax)]
    curves = [(handle, label) for handle, label in labelled if not _is_key(handle)]
    keys = [(handle, label) for handle, label in labelled if _is_key(handle)]

    marks_by_label: dict[str, dict[str, Artist]] = {}
    for handle, label in curves + keys:
        marks_by_label.setdefault(label, {}).setdefault(_distinguishing_look(handle), handle)
    if not marks_by_label:
        return None

    entries = [tuple(marks.values()) for marks in marks_by_label.values()]
    options = {
        "fontsize": "small",
        "frameon": False,
        "ncols": math.ceil(len(entries) / _MOST_ROWS),
        "handler_map": {tuple: HandlerTuple(ndivide=None)},
        "handlelength": max(2, 1.2 * max(map(len, entries))),
    }
    handles = [marks if len(marks) > 1 else marks[0] for marks in entries]
    new_legend = owner.legend(handles, list(marks_by_label), **(options | placing))
    for text in new_legend.get_texts():
        text.set_text(text.get_text().removeprefix(_INVISIBLE))
    return new_legend


def _labelled_handles(ax: Axes) -> Iterator[tuple[Any, str]]:
    """Yield all that a legend of these axes explains, each with its label."""
    yield from zip(*ax.get_legend_handles_labels(), strict=True)
    for line in ax.lines:
        label = str(line.get_label())
        if label.startswith(_REPEATED):
            yield line, label.removeprefix(_REPEATED)


def _line_of(handle: Any) -> Any:
    """Return the artist of a legend's handle. Error bars come as a tuple, whose first part is the line."""
    return handle[0] if isinstance(handle, tuple) else handle


def _is_key(handle: Any) -> bool:
    return _line_of(handle).get_gid() == KEY_GID


def _distinguishing_look(handle: Any) -> str:
    """Return what tells apart two marks with the same text: the shape of a key, or the colour of a curve."""
    line = _line_of(handle)
    if _is_key(handle):
        return f"{line.get_marker()} {line.get_linestyle()}"
    # A user may have added artists that have no single colour.
    return str(line.get_color()) if hasattr(line, "get_color") else ""


def place_legend(ax: Axes, goes_below: bool) -> None:
    """Draw the legend in a free part of the axes, or else to their right, or with `goes_below` under them."""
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
    if goes_below:
        half_an_inch_lower = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        new_legend.set_loc("upper center")
        new_legend.set_bbox_to_anchor((0.5, 0), half_an_inch_lower)
        _make_room(ax, below=height)
    else:
        new_legend.set_loc("upper left")
        new_legend.set_bbox_to_anchor((1, 1))
        _make_room(ax, right=width)


def widen_for_legend(ax: Axes) -> None:
    """Widen the figure by a legend that stands to the right of its axes, so that those keep their size."""
    beside = ax.get_legend()
    if beside is None or beside.get_window_extent().x0 < ax.bbox.x1:
        return
    figure = ax.figure.figure
    figure.set_figwidth(figure.get_figwidth() + beside.get_window_extent().width / figure.dpi)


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
        is_background = patch.get_zorder() == 0
        if not is_background:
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

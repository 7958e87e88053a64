"""Ticks that do not overprint, and legends that cover no data."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.legend import Legend
from matplotlib.path import Path
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter
from matplotlib.transforms import Bbox, ScaledTranslation

from jaxladder.plots import words

KEY = "jaxladder-key"
"""The `gid` of a legend's entry that explains a kind of mark, and so comes after the curves."""
UNHIDDEN = "\N{ZERO WIDTH SPACE}"
"""Matplotlib leaves a label out of the legend if it starts with an underscore. This goes before it."""

_CORNERS = {"upper right": "NE", "upper left": "NW", "lower left": "SW", "lower right": "SE"}
_PLACES = _CORNERS | {"lower center": "S", "upper center": "N", "center right": "E", "center left": "W"}
_MOST_ROWS = 18


class _LogTicks(LogLocator):
    """As many round numbers as there is room for, however few decades the axis spans."""

    def __call__(self) -> Any:
        assert isinstance(self.axis, Axis)
        (low, high), room = sorted(self.axis.get_view_interval()), max(3, 0.7 * self.axis.get_tick_space())
        if 0 < high < 6 * low:
            linear = MaxNLocator(min(4, int(room)), steps=[1, 2, 5, 10])
            return np.maximum(linear.tick_values(low, high), low / 10)
        for multiples in ((1, 2, 5), (1, 3)):
            if low > 0 and len(multiples) * np.log10(high / low) < min(room, 6):
                return LogLocator(subs=multiples, numticks=99).tick_values(low, high)
        return super().__call__()


class _LogLabels(Formatter):
    """Plain numbers where all are short, and otherwise powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        if high < 6 * low or 1e-3 < low < high < 1e4:
            return f"${words.number(x, 6)}$"
        mantissa, exponent = f"{x:.0e}".split("e")
        return "$" + rf"{mantissa}{{\times}}" * (mantissa != "1") + f"10^{{{int(exponent)}}}$"


def space_ticks(ax: Axes) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        formatter, locator = axis.get_major_formatter(), axis.get_major_locator()
        if type(locator) is LogLocator:
            axis.set(major_locator=_LogTicks(), major_formatter=_LogLabels(), minor_formatter=NullFormatter())
        elif isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_useMathText(True)
            formatter.set_powerlimits((-4, 5))
            if axis is ax.xaxis and isinstance(locator, MaxNLocator):
                locator.set_params(
                    nbins=np.clip(round(0.85 * axis.get_tick_space()), 3, 8), steps=[1, 2, 5, 10]
                )


def legend(owner: Any, panels: Sequence[Axes], **placing: Any) -> Legend | None:
    """Of the marks in all these panels, each once. The owner is one of them, or their figure."""
    pairs = [pair for ax in panels for pair in zip(*ax.get_legend_handles_labels(), strict=True)]
    entries: dict[tuple[str, ...], Artist] = {}
    for handle, text in sorted(pairs, key=lambda pair: _line_of(pair[0]).get_gid() == KEY):
        # A kind of mark is known by its marker, and a curve by its colour.
        line = _line_of(handle)
        look = getattr(line, "get_marker" if line.get_gid() == KEY else "get_color", str)()
        entries.setdefault((text, str(look)), handle)
    if not entries:
        return None
    look = {"fontsize": "small", "frameon": False, "ncols": -(-len(entries) // _MOST_ROWS)}
    made = owner.legend(list(entries.values()), [text for text, _ in entries], **look | placing)
    for each in made.get_texts():
        each.set_text(each.get_text().removeprefix(UNHIDDEN))
    return made


def place_legend(ax: Axes, has_bar: bool) -> None:
    """In a free part of the axes, or else to their right, or below them if a colour bar is there."""
    if not (made := legend(ax, [ax], loc="upper right")):
        return
    ax.get_xlim()  # It settles the limits.
    # With a margin, since the figure's layout may yet shrink the axes.
    needed, marks = made.get_window_extent().expanded(1.1, 1.1).padded(0.08 * ax.figure.dpi), list(_marks(ax))
    if needed.width < ax.bbox.width and needed.height < ax.bbox.height:
        for place, anchor in _PLACES.items():
            box = needed.anchored(anchor, ax.bbox)  # type: ignore[arg-type]
            if not any(_covers(box, *mark) for mark in marks):
                made.set_loc(place)  # type: ignore[arg-type]
                return
    if has_bar:
        under_the_label = ax.transAxes + ScaledTranslation(0, -0.5, ax.figure.dpi_scale_trans)
        made.set_loc("upper center")
        made.set_bbox_to_anchor((0.5, 0), under_the_label)
    else:
        made.set_loc("upper left")
        made.set_bbox_to_anchor((1, 1))
    if not ax.figure.get_layout_engine() and (slot := ax.get_subplotspec()):  # type: ignore[union-attr]
        room = slot.get_position(ax.figure)  # type: ignore[arg-type]
        spare = np.divide(needed.size, ax.figure.bbox.size) * (not has_bar, has_bar)
        width, height = np.maximum(np.divide(room.size, 2), room.size - spare)
        ax.set_position((room.x0, room.y1 - height, width, height))
        ax.set_in_layout(True)


def _line_of(handle: Any) -> Artist:
    """Error bars come as a container."""
    return handle[0] if isinstance(handle, tuple) else handle


def _marks(ax: Axes) -> Iterator[tuple[Path, bool]]:
    """In pixels, and whether the points are joined."""
    for line in ax.lines:
        yield line.get_transform().transform_path(line.get_path()), line.get_linestyle() != "None"
    for patch in ax.patches:
        yield patch.get_transform().transform_path(patch.get_path()), True
    for collection in ax.collections:
        for path in collection.get_paths():
            yield collection.get_transform().transform_path(path), True


def _covers(box: Bbox, path: Path, joined: bool) -> bool:
    points = np.asarray(path.vertices)
    if not len(points := points[np.isfinite(points).all(axis=1)]):
        return False
    closed = path.codes is not None
    return bool(box.count_contains(points) or (joined and Path(points).intersects_bbox(box, filled=closed)))

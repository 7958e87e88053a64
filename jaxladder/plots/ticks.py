"""The axes of a picture: linear or logarithmic, with ticks that do not overprint, and the edges of a map's cells."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from jaxladder.plots import words
from jaxladder.plots.reading import is_numeric

_ROUND_STEPS = (1, 2, 5, 10)
_NARROW_RATIO = 6
"""A log axis whose ends differ by less than this factor gets evenly spaced numbers, as a linear axis does."""
_MOST_NAMED_TICKS = 15
_MOST_LETTERS = 30
"""So many letters fit side by side along the x axis."""


def spans_decades(values: np.ndarray) -> bool:
    """Return whether values need a log axis: they are positive, far apart, and would crowd at the low end."""
    values = np.unique(values[np.isfinite(values)])
    if values.size == 0:
        return False
    are_far_apart = 0 < 20 * values.min() < values.max()
    return bool(are_far_apart and np.median(values) < values.max() / 4)


def sorted_for_axis(result: xr.Dataset, coordinate: str) -> tuple[np.ndarray, xr.Dataset]:
    """Return the places of a coordinate's values along an axis, and the result in the order of those places.

    Numbers stand at their values, in rising order. Other labels keep their order, and stand at 0, 1, 2, ...
    """
    values = result[coordinate]
    if not is_numeric(values):
        return np.arange(values.size), result
    result = result.isel({values.dims[0]: values.values.argsort()})
    return result[coordinate].values, result


def suit_axis_to(axis: Axis, values: xr.DataArray) -> None:
    """Give an axis the scale and the ticks for these values, which stand where `sorted_for_axis` puts them."""
    if not is_numeric(values):
        name_ticks(axis, np.arange(values.size), values)
    elif spans_decades(values.values):
        _set_scale(axis, "log")
    elif values.dtype.kind != "f":
        locator = axis.get_major_locator()
        if isinstance(locator, MaxNLocator):
            locator.set_params(integer=True)


def suit_axis_to_times(axis: Axis, times: np.ndarray) -> None:
    """Make an axis logarithmic if the times span decades. From time 0 to the next, it is then linear."""
    if _spans_decades_after_zero(times):
        _set_scale(axis, "symlog", linthresh=times[1], linscale=0.5)
    elif spans_decades(times):
        _set_scale(axis, "log")


def _spans_decades_after_zero(times: np.ndarray) -> bool:
    return times[0] == 0 and spans_decades(times[1:])


def _set_scale(axis: Axis, scale: str, **options: Any) -> None:
    if axis is axis.axes.xaxis:
        axis.axes.set_xscale(scale, **options)
    else:
        axis.axes.set_yscale(scale, **options)


def name_ticks(axis: Axis, places: np.ndarray, values: xr.DataArray) -> None:
    """Put a tick with its value at each place, or at every n-th if there are many. Long texts are slanted."""
    step = math.ceil(len(places) / _MOST_NAMED_TICKS)
    texts = words.short(values.values)[::step]
    longest = max(len(text.strip("$")) for text in texts)
    slant: dict[str, Any] = {}
    if axis is axis.axes.xaxis and len(texts) * longest > _MOST_LETTERS:
        slant = {"rotation": 50, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(places[::step], texts, **slant)
    axis.set_ticks([], minor=True)


def halfway_edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges of cells, halfway between their centres. The outer cells are symmetric about theirs."""
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """Return the edges of cells that look halfway between their centres, on the axis that `suit_axis_to` makes."""
    if spans_decades(centres):
        return np.exp(halfway_edges(np.log(centres)))
    return halfway_edges(centres)


def time_edges(times: np.ndarray) -> np.ndarray:
    """Return the edges of a cell for each time, on the axis that `suit_axis_to_times` makes. None is below 0."""
    if _spans_decades_after_zero(times):
        return np.append(0, cell_edges(times[1:]))
    return np.maximum(cell_edges(times), 0)


def space_ticks(ax: Axes) -> None:
    """Replace matplotlib's automatic ticks by ones that stay apart, and whose numbers need no offset."""
    for axis in (ax.xaxis, ax.yaxis):
        formatter = axis.get_major_formatter()
        locator = axis.get_major_locator()
        if type(locator) is LogLocator:
            axis.set(major_locator=_LogTicks(), major_formatter=_LogLabels(), minor_formatter=NullFormatter())
        elif isinstance(formatter, ScalarFormatter):
            formatter.set_useOffset(False)
            formatter.set_useMathText(True)
            formatter.set_powerlimits((-4, 5))
            if axis is ax.xaxis and isinstance(locator, MaxNLocator):
                intervals = np.clip(round(0.85 * axis.get_tick_space()), 3, 8)
                locator.set_params(nbins=intervals, steps=_ROUND_STEPS)


class _LogTicks(LogLocator):
    """A locator that finds as many round numbers as there is room for, however few decades the axis spans."""

    def __call__(self) -> Any:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        most_ticks = max(3, 0.7 * self.axis.get_tick_space())
        if 0 < high < _NARROW_RATIO * low:
            linear = MaxNLocator(min(4, int(most_ticks)), steps=_ROUND_STEPS)
            # The first tick lies outside the view and may be 0, which a log axis cannot hold.
            return np.maximum(linear.tick_values(low, high), low / 10)
        if low > 0:
            decades = np.log10(high / low)
            for ticks_in_decade in ((1, 2, 5), (1, 3)):
                if len(ticks_in_decade) * decades < min(most_ticks, 6):
                    return LogLocator(subs=ticks_in_decade, numticks=99).tick_values(low, high)
        return super().__call__()


class _LogLabels(Formatter):
    """A formatter that writes plain numbers where all are short, and otherwise powers of ten."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        assert isinstance(self.axis, Axis)
        low, high = sorted(self.axis.get_view_interval())
        if high < _NARROW_RATIO * low or 1e-3 < low < high < 1e4:
            return f"${words.number(x, 6)}$"
        one_digit = f"{x:.0e}"
        return f"${words.with_power_of_ten(one_digit)}$"

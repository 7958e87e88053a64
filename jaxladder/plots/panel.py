"""One set of axes being drawn: its curves, their errors, and a legend that explains every mark."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from jaxladder.plots import layout, words
from jaxladder.plots.palette import BLACK, GREY, MARKERS, MOST_NAMED, Scale, chosen_colours, palette_of
from jaxladder.results.labels import error_of
from jaxladder.support.checks import refusal

_MOST_MARKERS = 60
_ERROR = "standard error"


class Curve(NamedTuple):
    colour: Any
    marker: str
    text: str
    """What sets it apart from the other curves."""
    data: xr.Dataset
    name: str = ""
    """The variable that it shows."""
    listed: bool = True
    """Whether it has its own entry in the legend. If not, its colour and its marker are explained separately."""
    by_marker: bool = False
    """Whether it shares its colour with other curves."""

    def look(self, **changes: Any) -> dict[str, Any]:
        """Arguments for `Axes.plot`."""
        text = layout.UNHIDDEN * self.text.startswith("_") + self.text if self.listed else ""
        usual = {
            "color": self.colour,
            "marker": self.marker,
            "markersize": 4,
            "linewidth": 1.1,
            "label": text,
        }
        return usual | changes


class _Choice(NamedTuple):
    """One value of whatever varies between the curves."""

    meaning: tuple[Hashable, ...] = ()
    text: str = ""
    places: tuple[tuple[str | None, int], ...] = ()
    """Along dimensions, or along the variables for None."""


class Panel:
    def __init__(
        self, ax: Axes | None, color: Any = None, label: Any = None, size: tuple[float, float] | None = None
    ) -> None:
        if ax is None:
            from matplotlib import pyplot  # Only here, so that callers with their own axes need no back end.

            ax = pyplot.subplots(figsize=size, layout="constrained")[1]
        if not isinstance(ax, Axes):
            raise refusal("ax", ax, "use one matplotlib Axes")
        self.ax, self.palette, self.color = ax, palette_of(ax.figure), color
        self.label = "" if label is None else words.verbatim(label)
        self._keys: dict[str, dict[str, Any]] = {}
        self._scales: dict[Scale, None] = {}
        self._missing = 0

    def curves(self, result: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> list[Curve]:
        """One for each variable at each point. Colour shows the first thing that varies, and markers the rest."""
        factors = [_choices(result, dim) for dim in dims]
        if len(names) > 1:
            factors.append(
                [_Choice((name,), words.symbol(result, name), ((None, k),)) for k, name in enumerate(names)]
            )
        # Too many for the markers leave only colours.
        split = 1 if math.prod(map(len, factors[1:])) <= len(MARKERS) else len(factors)
        hues, shapes = _combined(factors[:split]), _combined(factors[split:])
        colours, scaled = self._colours(result, hues, dims[0] if dims and split == 1 else None)
        by_marker = len(shapes) > 1 or len(set(map(to_hex, colours))) < len(hues)
        listed = not scaled and (len(hues) * len(shapes) <= MOST_NAMED or len(shapes) == 1)
        listed |= by_marker and self.color is not None
        listed &= self.palette.shared_scales is None or len(shapes) == 1
        curves = []
        for (hue, colour), shape in itertools.product(zip(hues, colours, strict=True), shapes):
            marked = (
                hue.meaning * (not scaled and (len(shapes) == 1 or self.color is not None)) + shape.meaning
            )
            marker, index = self.palette.marker(marked) if marked else "o", dict(hue.places + shape.places)
            name, text = names[index.pop(None, 0)], words.joined(self.label, hue.text, shape.text)
            curves.append(Curve(colour, marker, text, result.isel(index), name, listed, by_marker))
            if not listed and not scaled:
                self.key(words.joined(self.label, hue.text), color=colour, linewidth=2.5, gid=None)
        for shape, curve in zip(shapes, curves, strict=False):
            if not listed and (text := words.joined(self.label * scaled, shape.text)):
                self.key(text, marker=curve.marker, linestyle="", markersize=5, gid=None)
        return curves

    def curve(self, text: str) -> Curve:
        """For numbers that are in no result."""
        return Curve(self.palette.colour(text), self.palette.marker(text), text, xr.Dataset())

    def points(self, curve: Curve, x: Any, y: Any, error: Any = None, **look: Any) -> None:
        """With error bars."""
        x, y = np.asarray(x), np.asarray(y, float)
        self._missing += int((np.isfinite(x) & ~np.isfinite(y)).sum())
        if error is not None:
            error = np.where(np.isfinite(error), error, np.nan)
            if (error > 0).any():
                self.key(_ERROR, marker="|", markersize=9, linestyle="")
        self.ax.errorbar(x, np.where(np.isfinite(y), y, np.nan), error, **curve.look(**look))

    def band(self, curve: Curve, along: str, joined: bool = True) -> None:
        """A function of r, q or the like. NaN pads a ring that has no such value."""
        data, name = curve.data, curve.name
        present = np.isfinite(data[name].values)
        x, y, error = (each.values[present] for each in (data[along], data[name], error_of(data, name)))
        look: dict[str, Any] = {"linestyle": "-" if joined else "", "markersize": 3.5}
        if len(x) > _MOST_MARKERS:
            look |= {"linestyle": "-"} | ({"markevery": 0.1} if curve.by_marker else {"marker": ""})
        self.ax.plot(x, y, **curve.look(**look))
        self.shade(curve, x, y - error, y + error)

    def shade(self, curve: Curve, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        if not len(x):
            self.key("no estimate" + f" for {curve.text}" * bool(curve.text), linestyle="")
        if (high > low).any():
            self.ax.fill_between(x, low, high, color=curve.colour, alpha=0.2, linewidth=0)
            self.key(_ERROR, linewidth=7, alpha=0.3)

    def reference(self, y: float, text: str, linestyle: str = ":") -> None:
        self.ax.axhline(y, color=GREY, linewidth=0.8, linestyle=linestyle, zorder=0)
        self.key(text, linewidth=0.8, linestyle=linestyle)

    def key(self, text: str, **look: Any) -> None:
        """An entry of the legend that is no curve's own."""
        self._keys.setdefault(
            layout.UNHIDDEN * text.startswith("_") + text, {"color": GREY, "gid": layout.KEY} | look
        )

    def finish(self, x: str, y: str, has_bar: bool = False) -> Axes:
        """Call it once the scales are set."""
        ax = self.ax
        ax.set(xlabel=x, ylabel=y)
        for count, why in (
            (self._missing, "without an estimate"),
            (self._off_scale(), r"$\leq 0$, off the log axis"),
        ):
            if count:
                self.key(f"{y}: {count} point{'s' * (count > 1)}\n{why}", linestyle="")
        for text, look in self._keys.items():
            ax.plot([], [], label=text, **look)
        if self.palette.shared_scales is None:
            for scale in self._scales:
                scale.draw(ax.figure, ax)
        layout.space_ticks(ax)
        if self.palette.shared_scales is None:
            layout.place_legend(ax, has_bar or bool(self._scales))
        else:
            self.palette.shared_scales |= self._scales
        return ax

    def _colours(self, result: xr.Dataset, hues: list[_Choice], dim: str | None) -> tuple[list[Any], bool]:
        """And whether they are shown as a scale."""
        if self.color is not None:
            return chosen_colours(self.color, len(hues)), False
        # What an earlier call drew on these axes is something else, even under the same name.
        taken = {to_hex(line.get_color()) for line in self.ax.lines}
        scaled, colours = len(hues) > MOST_NAMED, []
        for repeat in range(len(taken) + 1):
            meanings = tuple((self.label, repeat, hue.meaning) for hue in hues)
            if scaled:
                numeric = dim and result[dim].dtype.kind in "iuf"
                order = np.argsort(result[dim].values) if numeric else np.arange(len(hues))
                shades = self.palette.shades(frozenset(meanings), len(hues))
                colours = [shades[rank] for rank in np.argsort(order)]
            else:
                colours = [BLACK if each == ("", 0, ()) else self.palette.colour(each) for each in meanings]
            if taken.isdisjoint(colours):
                break
        if scaled:
            values = words.short(result[dim].values) if dim else [hue.text for hue in hues]
            title = words.joined(self.label, words.symbol(result, dim) if dim else "")
            self._scales[Scale(title, tuple(values[k] for k in order), shades)] = None
        return colours, scaled

    def _off_scale(self) -> int:
        logarithmic = [self.ax.get_xscale() == "log", self.ax.get_yscale() == "log"]
        lines = (
            np.asarray(line.get_xydata())
            for line in self.ax.lines
            if line.get_transform() == self.ax.transData
        )
        return sum(int((points[:, logarithmic] <= 0).any(axis=1).sum()) for points in lines)


def _choices(result: xr.Dataset, dim: str) -> list[_Choice]:
    pairs = zip(result[dim].values.tolist(), words.settings(result, dim), strict=True)
    return [_Choice((dim, value), text, ((dim, k),)) for k, (value, text) in enumerate(pairs)]


def _combined(factors: Sequence[Sequence[_Choice]]) -> list[_Choice]:
    return [
        _Choice(
            sum((each.meaning for each in choices), ()),
            words.joined(*(each.text for each in choices)),
            sum((each.places for each in choices), ()),
        )
        for choices in itertools.product(*factors)
    ]

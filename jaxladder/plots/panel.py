"""One set of axes being drawn: its curves, their errors, and a legend that explains every mark."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_hex

from jaxladder.plots import legends, ticks, words
from jaxladder.plots.curves import Case, Cases, Curve, cases_of, combined
from jaxladder.plots.palette import BLACK, GREY, ColourMeaning, ColourScale, checked_colours, palette_of
from jaxladder.plots.reading import is_numeric
from jaxladder.results.labels import error_of
from jaxladder.support.checks import refusal

_MOST_NAMED = 7
"""A legend names up to so many curves one by one. More colours than this are shown as a scale."""
_MOST_MARKERS = 60
"""A curve with more points is drawn as a line."""
_ERROR_TEXT = "standard error"


class _Colouring(NamedTuple):
    """The colour of each case, and the scale that explains them if they are too many for the legend."""

    colours: list[Any]
    scale: ColourScale | None = None


class Panel:
    """A matplotlib Axes that keeps track of what its legend must explain.

    A picture is made in three steps:

    1. `curves` splits a result into curves, each with its colour, marker and text.
    2. `points` or `band` draws each of them.
    3. `finish` labels the axes, and draws the legend.

    The legend has an entry for each curve, and **keys**. A key is an entry that is no curve's own: it explains a
    kind of mark, such as an error band, or says what could not be drawn.

    `ax`, `color` and `label` are the arguments of the public functions. `size` is that of a new figure, in inches.
    """

    def __init__(
        self, ax: Axes | None, color: Any = None, label: Any = None, size: tuple[float, float] | None = None
    ) -> None:
        if ax is None:
            from matplotlib import pyplot  # Only here, so that callers with their own axes need no back end.

            _, ax = pyplot.subplots(figsize=size, layout="constrained")
        if not isinstance(ax, Axes):
            raise refusal("ax", ax, "use one matplotlib Axes")
        self.ax = ax
        self.palette = palette_of(ax.figure)
        self.color = color
        self.label = "" if label is None else words.verbatim(label)
        self._keys: list[tuple[str, dict[str, Any]]] = []
        self._scales: dict[ColourScale, None] = {}  # The keys serve as an ordered set.
        self._points_without_estimate = 0

    def curves(self, result: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> list[Curve]:
        """Return a curve for each of the variables `names` at each place along `dims`."""
        cases = cases_of(result, dims, names)
        colours, scale = self._colouring(result, cases)
        has_scale = scale is not None
        if scale is not None:
            self._scales[scale] = None
        has_entries = self._names_each_curve(cases, has_scale)
        distinct_colours = {to_hex(colour) for colour in colours}
        shares_colour = cases.markers_show_factor or len(distinct_colours) < len(colours)
        # Markers repeat what the colours show where they have nothing else to show, or the user's colours may repeat.
        markers_repeat_colours = not has_scale and (not cases.markers_show_factor or self.color is not None)

        curves = []
        for colour_case, colour in zip(cases.by_colour, colours, strict=True):
            for marker_case in cases.by_marker:
                case = combined([colour_case, marker_case])
                curve = Curve(
                    colour=colour,
                    marker=self._marker(case if markers_repeat_colours else marker_case),
                    text=words.joined(self.label, case.text),
                    data=result.isel(case.indices),
                    name=names[0] if case.variable is None else case.variable,
                    has_entry=has_entries,
                    shares_colour=shares_colour,
                )
                curves.append(curve)

        if not has_entries:
            if not has_scale:
                self._explain_colours(cases, colours)
            self._explain_markers(cases, curves, has_scale)
        return curves

    def curve(self, text: str) -> Curve:
        """Return a curve for numbers that are in no result, to be drawn with `points`."""
        return Curve(self.palette.colour(text), self.palette.marker(text), text, xr.Dataset())

    def points(self, curve: Curve, x: Any, y: Any, error: Any = None, **look: Any) -> None:
        """Draw points with error bars in a curve's look, changed by the keywords `look`."""
        x = np.asarray(x)
        y = np.asarray(y, float)
        lacks_estimate = np.isfinite(x) & ~np.isfinite(y)
        self._points_without_estimate += int(lacks_estimate.sum())
        if error is not None:
            error = _finite_or_nan(error)
            if (error > 0).any():
                self.explain_bars()
        self.ax.errorbar(x, _finite_or_nan(y), error, **curve.look(**look))

    def band(self, curve: Curve, along: str, joined: bool = True, log_axes: str = "") -> None:
        """Draw a curve against a coordinate such as r or q, with a band of one standard error.

        `log_axes` has "x" or "y" for each axis that will be logarithmic, and will leave out what is not positive.
        """
        x, y, error = finite_values(curve, along)
        look: dict[str, Any] = {"linestyle": "-" if joined else "", "markersize": 3.5}
        if len(x) > _MOST_MARKERS:
            look["linestyle"] = "-"
            if curve.shares_colour:
                look["markevery"] = 0.1
            else:
                look["marker"] = ""
        self.ax.plot(x, y, **curve.look(**look))
        low = y - error
        high = y + error
        # The band is a polygon, which would be torn if the axes left out some of its corners.
        is_shown = np.ones(len(x), bool)
        if "x" in log_axes:
            is_shown &= x > 0
        if "y" in log_axes and (y > 0).any():
            is_shown &= y > 0
            low = np.maximum(low, y[y > 0].min() / 10)
        self.shade(curve, x[is_shown], low[is_shown], high[is_shown])

    def shade(self, curve: Curve, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Draw a curve's error band. If it has no points at all, say so in the legend."""
        self.note_if_empty(curve, x)
        if (high > low).any():
            self.ax.fill_between(x, low, high, color=curve.colour, alpha=0.2, linewidth=0)
            self.explain_band()

    def bars(self, curve: Curve, x: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Draw a curve's error bars, behind its markers."""
        if (high > low).any():
            self.ax.vlines(x, low, high, color=curve.colour, linewidth=0.8, zorder=1.5)
            self.explain_bars()

    def explain_bars(self) -> None:
        """Add the key of an error bar to the legend."""
        self.key(_ERROR_TEXT, marker="|", markersize=9, linestyle="")

    def explain_band(self) -> None:
        """Add the key of an error band to the legend."""
        self.key(_ERROR_TEXT, linewidth=7, alpha=0.3, solid_capstyle="butt")

    def note_if_empty(self, curve: Curve, x: np.ndarray) -> None:
        """Say in the legend that a curve has no points, if `x` is empty."""
        if len(x) == 0:
            self.key(f"no estimate for {curve.text}" if curve.text else "no estimate", linestyle="")

    def reference(self, y: float, text: str, linestyle: str = ":") -> None:
        """Draw a grey horizontal line behind the curves, and explain it in the legend."""
        self.ax.axhline(y, color=GREY, linewidth=0.8, linestyle=linestyle, zorder=0)
        self.key(text, linewidth=0.8, linestyle=linestyle)

    def key(self, text: str, **look: Any) -> None:
        """Add a key to the legend. With `gid=None` it stands among the curves."""
        key = (legends.legend_label(text), {"color": GREY, "gid": legends.KEY_GID} | look)
        # Colours may be arrays, which `==` cannot compare.
        if repr(key) not in map(repr, self._keys):
            self._keys.append(key)

    def finish(self, x: str, y: str, has_bar: bool = False, has_panel_below: bool = False) -> Axes:
        """Label the axes with `x` and `y`, space the ticks, draw the legend, and return the axes.

        Call it once the axes are linear or logarithmic for good. `has_bar` says that the caller drew a colour bar,
        and `has_panel_below` that the legend must not go under the axes.
        """
        ax = self.ax
        ax.set(xlabel=x, ylabel=y)
        self._note_points_not_drawn(y, self._points_without_estimate, "without an estimate")
        self._note_points_not_drawn(y, self._points_off_log_axes(), r"$\leq 0$, off the log axis")
        for label, look in self._keys:
            legends.add_key(ax, label, look)

        if self.palette.shared_scales is not None:
            # The figure draws the legend and the colour scales, once for all its panels.
            self.palette.shared_scales |= self._scales
            ticks.space_ticks(ax)
            return ax
        for scale in self._scales:
            scale.draw(ax.figure, ax)
        ticks.space_ticks(ax)
        has_colour_bar = has_bar or bool(self._scales)
        legends.place_legend(ax, goes_below=has_colour_bar and not has_panel_below)
        return ax

    def _colouring(self, result: xr.Dataset, cases: Cases) -> _Colouring:
        """Return the user's colours, or else colours from the palette that are not on these axes yet."""
        if self.color is not None:
            return _Colouring(checked_colours(self.color, len(cases.by_colour)))
        # What an earlier call drew on these axes is something else, even under the same name.
        taken = {to_hex(line.get_color()) for line in self.ax.lines}
        for repeat in range(len(taken) + 1):
            meanings = [ColourMeaning(case.meaning, self.label, repeat) for case in cases.by_colour]
            if len(meanings) > _MOST_NAMED:
                colouring = self._colouring_by_scale(result, cases, meanings)
            else:
                colouring = _Colouring([self._colour(meaning) for meaning in meanings])
            if taken.isdisjoint(colouring.colours):
                break
        return colouring

    def _colour(self, meaning: ColourMeaning) -> str:
        stands_for_nothing = meaning == ColourMeaning()
        return BLACK if stands_for_nothing else self.palette.colour(meaning)

    def _colouring_by_scale(
        self, result: xr.Dataset, cases: Cases, meanings: list[ColourMeaning]
    ) -> _Colouring:
        """Return shades of one colour map. If the cases are numbers, the shades rise with them."""
        dim = cases.colour_dim
        if dim:
            title = words.joined(self.label, words.symbol(result, dim))
            texts = words.short(result[dim].values)
        else:
            title = self.label
            texts = [case.text for case in cases.by_colour]

        are_numbers = dim and is_numeric(result[dim])
        order = np.argsort(result[dim].values) if are_numbers else np.arange(len(texts))
        ranks = np.argsort(order)
        shades = self.palette.shades(frozenset(meanings), len(meanings))
        scale = ColourScale(title, tuple(texts[index] for index in order), shades)
        return _Colouring([shades[rank] for rank in ranks], scale)

    def _marker(self, case: Case) -> str:
        return self.palette.marker(case.meaning) if case.meaning else "o"

    def _names_each_curve(self, cases: Cases, has_scale: bool) -> bool:
        """Return whether the legend has an entry for each curve, and not one for each colour and each marker."""
        if has_scale:
            return False
        if not cases.markers_show_factor:
            return True
        if self.palette.shared_scales is not None:
            return False  # In a legend for the whole figure, the other panels use the same colours.
        if self.color is not None:
            return True  # The user's colours need not tell the cases apart.
        return len(cases.by_colour) * len(cases.by_marker) <= _MOST_NAMED

    def _explain_colours(self, cases: Cases, colours: Sequence[Any]) -> None:
        for case, colour in zip(cases.by_colour, colours, strict=True):
            self.key(words.joined(self.label, case.text), color=colour, linewidth=2.5, gid=None)

    def _explain_markers(self, cases: Cases, curves: Sequence[Curve], has_scale: bool) -> None:
        # The user's label goes with the colours' entries if there are any.
        label = self.label if has_scale else ""
        curves_of_first_colour = curves[: len(cases.by_marker)]
        for case, curve in zip(cases.by_marker, curves_of_first_colour, strict=True):
            text = words.joined(label, case.text)
            if text:
                self.key(text, marker=curve.marker, linestyle="", markersize=5, gid=None)

    def _note_points_not_drawn(self, quantity: str, count: int, reason: str) -> None:
        if count > 0:
            noun = "point" if count == 1 else "points"
            self.key(f"{quantity}: {count} {noun}\n{reason}", linestyle="")

    def _points_off_log_axes(self) -> int:
        """Return the number of points that have a coordinate of 0 or less on a log axis."""
        is_logarithmic = [self.ax.get_xscale() == "log", self.ax.get_yscale() == "log"]
        count = 0
        for line in self.ax.lines:
            # A reference line is not in the data's coordinates.
            if line.get_transform() == self.ax.transData:
                coordinates = np.asarray(line.get_xydata())[:, is_logarithmic]
                count += int((coordinates <= 0).any(axis=1).sum())
        return count


def finite_values(curve: Curve, along: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a curve's coordinate `along`, its values and their errors, where it has a value.

    In a sweep of lengths, NaN pads each ring's values beyond its own range of r or q.
    """
    values = curve.data[curve.name].values
    errors = error_of(curve.data, curve.name).values
    has_value = np.isfinite(values)
    return curve.data[along].values[has_value], values[has_value], errors[has_value]


def _finite_or_nan(values: Any) -> np.ndarray:
    return np.where(np.isfinite(values), values, np.nan)

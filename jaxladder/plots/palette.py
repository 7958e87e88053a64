"""What each colour and marker means in a figure, so that it means the same in all its panels."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import (
    Colormap,
    LinearSegmentedColormap,
    ListedColormap,
    Normalize,
    is_color_like,
    to_hex,
)
from matplotlib.figure import FigureBase

from jaxladder.support.checks import refusal

BLACK = "#1a1a1a"
"""The colour of a panel's only curve."""
GREY = "#808080"
"""The colour of reference lines. In a legend it stands for any colour."""
MARKERS = ("o", "s", "^", "D", "v", "*", "X", "<", ">", "P", "p", "h")

# These are Okabe and Ito's and then Tol's, which stay distinct under colour blindness.
_DISTINCT_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
    "#882255",
    "#999933",
    "#332288",
)
# Crowded figures go on to tab20b. It has five hues in four shades each, and we change the hue at every step.
_RESERVE_COLOURS = [to_hex(colormaps["tab20b"](4 * hue + shade)) for shade in range(4) for hue in range(5)]
_COLOURS = (*_DISTINCT_COLOURS, *_RESERVE_COLOURS[2:])
_COLOUR_MAPS = ("viridis", "copper", "cool", "autumn")
_MOST_TICKS = 10


class ColourMeaning(NamedTuple):
    """What the colour of a curve stands for. Curves of one figure get the same colour if this is the same."""

    subject: tuple[Hashable, ...] = ()
    """What sets the curve apart from the others, such as `("gamma", 0.1)`."""
    label: str = ""
    """The label that the user gave to the call."""
    repeat: int = 0
    """A count that is raised to get new colours, where the usual ones are on the same axes already."""


class ColourScale(NamedTuple):
    """A colour bar that explains many curves at once. It has a colour for each value, in rising order."""

    title: str
    values: tuple[str, ...]
    colours: tuple[str, ...]

    def draw(self, figure: FigureBase, beside: Axes | Sequence[Axes], **placing: Any) -> None:
        count = len(self.values)
        shades = ScalarMappable(Normalize(-0.5, count - 0.5), ListedColormap(self.colours))
        bar = figure.colorbar(shades, ax=beside, label=self.title, **placing)
        ticks = range(0, count, math.ceil(count / _MOST_TICKS))
        bar.set_ticks(ticks, labels=[self.values[tick] for tick in ticks])


class _Supply:
    """A list of choices, which gives the next one to each new meaning and begins again when they run out."""

    def __init__(self, choices: Sequence[str]) -> None:
        self._choices = choices
        self._given: dict[Hashable, str] = {}

    def choice_for(self, meaning: Hashable) -> str:
        if meaning not in self._given:
            self._given[meaning] = self._choices[len(self._given) % len(self._choices)]
        return self._given[meaning]


class Palette:
    """The colours, markers and colour maps of one figure. A meaning, which is any key, always gets the same one."""

    def __init__(self) -> None:
        self._colours = _Supply(_COLOURS)
        self._markers = _Supply(MARKERS)
        self._colour_maps = _Supply(_COLOUR_MAPS)
        self.shared_scales: dict[ColourScale, None] | None = None
        """None if each panel draws its own legend and colour scales. Set it to {} to draw them once for the figure.

        The panels then only gather their colour scales here, as the keys, which keeps them in order and each once.
        """

    def colour(self, meaning: Hashable) -> str:
        return self._colours.choice_for(meaning)

    def marker(self, meaning: Hashable) -> str:
        return self._markers.choice_for(meaning)

    def colour_map(self, meaning: Hashable) -> str:
        return self._colour_maps.choice_for(meaning)

    def shades(self, meaning: Hashable, count: int) -> tuple[str, ...]:
        """Return `count` evenly spaced colours from the meaning's colour map."""
        colour_map = colormaps[self.colour_map(meaning)]
        # The palest end would be lost on white.
        places = np.linspace(0, 0.9, count)
        return tuple(to_hex(colour) for colour in colour_map(places))


_PALETTES: WeakKeyDictionary[FigureBase, Palette] = WeakKeyDictionary()


def palette_of(figure: Any) -> Palette:
    """Return a figure's palette. A subfigure shares that of the whole figure."""
    whole_figure = figure.figure
    return _PALETTES.setdefault(whole_figure, Palette())


def checked_colours(color: Any, count: int) -> list[Any]:
    """Return `count` colours from the argument `color`, which is one colour for all or a list."""
    if is_color_like(color):
        return [color] * count
    if isinstance(color, list | tuple) and len(color) == count and all(map(is_color_like, color)):
        return list(color)
    raise refusal("color", color, f"use a matplotlib colour, such as 'red', or a list of {count}")


def checked_colour_map(color: Any) -> Colormap:
    """Return a colour map from the argument `color`, which is a map, its name, or one colour to shade towards."""
    if isinstance(color, Colormap):
        return color
    if isinstance(color, str) and color in colormaps:
        return colormaps[color]
    if is_color_like(color):
        return LinearSegmentedColormap.from_list("shades", ["0.95", color])
    raise refusal("color", color, "use a matplotlib colour map, such as 'magma', or one colour")

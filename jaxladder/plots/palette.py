"""What each colour and marker means in a figure, so that it means the same in all its panels."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, is_color_like, to_hex
from matplotlib.figure import FigureBase

from jaxladder.support.checks import refusal

MOST_NAMED = 7
"""More colours than this are shown as a scale."""
MARKERS = ("o", "s", "^", "D", "v", "*", "X", "<", ">", "P", "p", "h")
BLACK, GREY = "#1a1a1a", "#808080"
"""Black is for a panel's only curve. Grey is for reference lines, and stands for any colour in a legend."""

# Okabe and Ito's and then Tol's, which stay distinct under colour blindness, and a reserve for crowded figures.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#882255", "#999933", "#332288"),
    *(to_hex(colormaps["tab20b"](k % 5 * 4 + k // 5)) for k in range(2, 20)),
)
_SCALES = ("viridis", "copper", "cool", "autumn")
_MOST_TICKS = 10


class Scale(NamedTuple):
    """A colour for each value, in rising order."""

    title: str
    values: tuple[str, ...]
    colours: tuple[str, ...]

    def draw(self, figure: FigureBase, beside: Axes | Sequence[Axes], **placing: Any) -> None:
        count = len(self.values)
        shades = ScalarMappable(Normalize(-0.5, count - 0.5), ListedColormap(self.colours))
        bar = figure.colorbar(shades, ax=beside, label=self.title, **placing)
        ticks = range(0, count, -(-count // _MOST_TICKS))
        bar.set_ticks(ticks, labels=[self.values[tick] for tick in ticks])


class Palette:
    def __init__(self) -> None:
        self._places: dict[str, dict[Hashable, int]] = {"colour": {}, "marker": {}, "scale": {}}
        self.shared_scales: dict[Scale, None] | None = None
        """A dict, if the figure has one legend for all panels. It gathers their colour scales."""

    def colour(self, meaning: Hashable) -> str:
        return self._choice("colour", meaning, _COLOURS)

    def marker(self, meaning: Hashable) -> str:
        return self._choice("marker", meaning, MARKERS)

    def colour_map(self, meaning: Hashable) -> str:
        return self._choice("scale", meaning, _SCALES)

    def shades(self, meaning: Hashable, count: int) -> tuple[str, ...]:
        # The palest end would be lost on white.
        return tuple(map(to_hex, colormaps[self.colour_map(meaning)](np.linspace(0, 0.9, count))))

    def _choice(self, kind: str, meaning: Hashable, choices: Sequence[str]) -> str:
        places = self._places[kind]
        return choices[places.setdefault(meaning, len(places)) % len(choices)]


_PALETTES: WeakKeyDictionary[FigureBase, Palette] = WeakKeyDictionary()


def palette_of(figure: Any) -> Palette:
    """Subfigures share that of their whole figure."""
    return _PALETTES.setdefault(figure.figure, Palette())


def chosen_colours(color: Any, count: int) -> list[Any]:
    """From the argument `color`."""
    if is_color_like(color):
        return [color] * count
    if isinstance(color, list | tuple) and len(color) == count and all(map(is_color_like, color)):
        return list(color)
    raise refusal("color", color, f"use a matplotlib colour, such as 'red', or a list of {count}")

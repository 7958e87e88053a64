"""Split a result into curves, and decide which of their differences the colours show and which the markers.

Curves differ by one or more **factors**: each dimension that is not along the x axis, and the variable if there are
several. A **case** is one value of a factor, such as gamma = 0.1, or a combination of values of several factors.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from jaxladder.plots import legends, words
from jaxladder.plots.palette import MARKERS
from jaxladder.results.labels import species_of
from jaxladder.support.variable_table import species_variables


class Curve(NamedTuple):
    """One variable at one point of a sweep, with the look in which it is drawn."""

    colour: Any
    marker: str
    text: str
    """What sets it apart from the other curves."""
    data: xr.Dataset
    """The part of the result that belongs to it."""
    name: str = ""
    """The variable that it shows."""
    has_entry: bool = True
    """Whether it has its own entry in the legend. If not, its colour and its marker are explained separately."""
    shares_colour: bool = False
    """Whether curves in its panel share colours, so that they can only be told apart by their markers."""

    def look(self, **changes: Any) -> dict[str, Any]:
        """Return the keywords with which `Axes.plot` draws this curve."""
        usual = {
            "color": self.colour,
            "marker": self.marker,
            "markersize": 4,
            "linewidth": 1.1,
            "label": legends.legend_label(self.text) if self.has_entry else "",
        }
        return usual | changes


class Case(NamedTuple):
    """One value of each of some factors."""

    meaning: tuple[Hashable, ...]
    """The key under which the palette remembers its colour or marker, such as `("gamma", 0.1)`."""
    text: str
    """Its text in the legend."""
    indices: dict[str, int]
    """Its place along each of the factors that are dimensions."""
    variable: str | None = None
    """Its variable, if that is one of the factors."""


class Cases(NamedTuple):
    """The cases of a panel. It has a curve for each pair of a case by colour and a case by marker."""

    by_colour: list[Case]
    by_marker: list[Case]
    colour_dim: str | None
    """The dimension that the colours show, if they show one dimension and nothing else."""

    @property
    def markers_show_factor(self) -> bool:
        return len(self.by_marker) > 1


def cases_of(result: xr.Dataset, dims: Sequence[str], names: Sequence[str]) -> Cases:
    """Return the cases of these variables along these dimensions.

    The colours show the first factor, and the markers show all the others. If there are too few markers for that,
    the colours show everything.
    """
    factors = [_cases_along(result, dim) for dim in dims]
    if len(names) > 1:
        meanings = _meanings_of_variables(result, names)
        factors.append([Case(meanings[name], words.symbol(result, name), {}, name) for name in names])

    markers_needed = math.prod(len(factor) for factor in factors[1:])
    if markers_needed > len(MARKERS):
        return Cases(by_colour=_combinations(factors), by_marker=_combinations([]), colour_dim=None)
    return Cases(
        by_colour=_combinations(factors[:1]),
        by_marker=_combinations(factors[1:]),
        colour_dim=dims[0] if dims else None,
    )


def combined(cases: Sequence[Case]) -> Case:
    """Return the one case that has the values of all these."""
    meaning: tuple[Hashable, ...] = ()
    indices: dict[str, int] = {}
    variable = None
    for case in cases:
        meaning += case.meaning
        indices |= case.indices
        if case.variable is not None:
            variable = case.variable
    return Case(meaning, words.joined(*(case.text for case in cases)), indices, variable)


def _meanings_of_variables(result: xr.Dataset, names: Sequence[str]) -> dict[str, tuple[Hashable, ...]]:
    """Return what each variable's curves stand for. If each is of another species, it has the colour of that."""
    of_species = species_variables(species_of(result))
    letters = [name[-1] for name in names if name in of_species]
    if len(set(letters)) < len(letters):
        of_species = {}
    return {name: ("species", name[-1]) if name in of_species else (name,) for name in names}


def _cases_along(result: xr.Dataset, dim: str) -> list[Case]:
    values = result[dim].values.tolist()
    texts = words.settings(result, dim)
    return [Case((dim, value), texts[index], {dim: index}) for index, value in enumerate(values)]


def _combinations(factors: Sequence[Sequence[Case]]) -> list[Case]:
    """Return each combination of one value of every factor. Without factors there is one case, which is empty."""
    return [combined(cases) for cases in itertools.product(*factors)]

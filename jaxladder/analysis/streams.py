"""Find out whether two results share random numbers in blocks that pairing.py does not pair.

A pack's random numbers follow from the seed, the point's place in its sweep and the pack's number. That number alone
decides the pack's block. So as a rule, runs with one seed share random numbers only between blocks at the same place,
whatever their sizes.

This file has the exceptions. For each of its seeds, a result gets **marks**. A mark's name is a circumstance in which
more than the seed decides where the numbers fall, and its value sums up those further settings. If two results have one
seed, and differ in the value of a mark that both have, their shared numbers may lie in unpaired blocks.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import has_time_blocks
from jaxladder.models import expressions, points_of
from jaxladder.models.further import LANE_CHANGES
from jaxladder.results.labels import further_names
from jaxladder.results.model import model_of
from jaxladder.results.names import rate_names

LAYOUT = "layout"
"""The mark that says which blocks a seed has filled. Results that differ in it are sure to be paired wrongly."""

_LADDER_RATES = ("alpha", "beta", "gamma")

Marks = dict[str, str]


class Mismatch(NamedTuple):
    """A seed that two results share, and the name of a mark in which they differ."""

    seed: str
    mark: str


def mismatches(results: Sequence[xr.Dataset]) -> Iterator[Mismatch]:
    """Yield each mismatch between any two of these results."""
    for first, second in combinations(map(_marks_by_seed, results), 2):
        for seed, marks in first.items():
            other_marks = second.get(seed, {})
            for mark, value in marks.items():
                if mark in other_marks and other_marks[mark] != value:
                    yield Mismatch(seed, mark)


def as_attribute(results: Sequence[xr.Dataset]) -> str:
    """Return the marks of all these results, as the attribute `streams` of one that is computed from them."""
    combined: dict[str, Marks] = {}
    for result in results:
        for seed, marks in _marks_by_seed(result).items():
            combined.setdefault(seed, {}).update(marks)
    return json.dumps(combined)


def _marks_by_seed(result: xr.Dataset) -> dict[str, Marks]:
    if "streams" in result.attrs:
        return json.loads(result.attrs["streams"])
    marks = _marks_of_exceptions(result)
    seeds = np.ravel(result.attrs.get("seed", ()))
    return {
        str(seed): {LAYOUT: _layout(result, place, len(seeds)), **marks} for place, seed in enumerate(seeds)
    }


def _layout(result: xr.Dataset, place: int, seeds: int) -> str:
    """Describe where the blocks of one of a result's seeds begin. `place` counts the seeds before it."""
    blocks = result.sizes["block"]
    # A merged run does not say how many blocks each seed gave, so it must be like the other in all that it does say.
    layout = f"{place} x {blocks / seeds:g}" if place else "0"
    if has_time_blocks(result):
        layout += f", {blocks / result.attrs.get('packs', 1):g} per pack"
    return layout


def _has_a_zero_rate(result: xr.Dataset, named_values: list[np.ndarray]) -> bool:
    """Return whether at some point a rate that depends on the named values is 0."""
    moves = json.loads(result.attrs.get("table", "{}")).get("moves", [])
    has_expressions = any(expressions.is_expression(move["rate"]) for move in moves)
    has_samples = any(np.ndim(move.get("by_site")) == 2 for move in moves)
    if not (has_expressions or has_samples):
        # All the named values are then rates themselves.
        return not all(np.all(values) for values in named_values)
    try:
        points = points_of(model_of(result))
    except (KeyError, ValueError):
        return True  # The user has dropped what would tell.
    return not all(all(point.move_rates) for point in points)


def _marks_of_exceptions(result: xr.Dataset) -> Marks:
    """Return the marks that all seeds of a result share. Their names go into a warning."""
    attrs = result.attrs
    further = further_names(result)
    lane_changes = [name for name in further if name in LANE_CHANGES]
    names_of_rates = rate_names(result) if "rates" in attrs else [*_LADDER_RATES, *lane_changes]
    rates = [result[name].values for name in names_of_rates if name in result.coords]
    sizes = [result.get("length"), result.get("particles")]
    marks = {}

    if has_time_blocks(result):
        # A pack's numbers fall into its time blocks by the count of attempts, which depends on all of these.
        table = [attrs["table"]] if "table" in attrs else []
        times = [result.get("burn_in"), result.get("measured_time")]
        bias = [result.get("bias")] if "bias" in further else []
        marks["time blocks"] = _digest(*rates, *bias, *table, *times, *sizes)

    # In the next two cases the start is not forgotten, and it is drawn ladder by ladder.
    drawing_of_starts = _digest(attrs.get("pack"), attrs.get("ladders"), *sizes)
    if _has_a_zero_rate(result, rates):
        marks["a zero rate"] = drawing_of_starts
    if "times" in attrs and "start" not in attrs and "particles" in result.coords:
        marks["starts from equilibrium"] = drawing_of_starts

    if "length" in result.coords and "particles" in result.coords:
        # The packs' keys are drawn after the starts. Those take nearly as many numbers for one N on any ring, so
        # a key may turn up some packs further on.
        lengths, particles = xr.broadcast(result["length"], result["particles"])
        for count in np.unique(particles.values):
            lengths_with_count = np.unique(lengths.values[particles.values == count])
            marks[f"{count:g} particles on rings of different lengths"] = _digest(lengths_with_count)
    return marks


def _digest(*values: Any) -> str:
    """Return eight characters that stand for these numbers, arrays or texts."""
    text = repr([np.ravel(value).tolist() for value in values])
    return hashlib.sha256(text.encode()).hexdigest()[:8]

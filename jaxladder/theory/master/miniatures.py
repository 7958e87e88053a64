"""Versions of a gas that are small enough to list all their configurations.

A **miniature** has the gas's moves on a shorter lattice. Its ends and its special sites stay, in their order, and only
the stretches of like sites between them shrink. What holds for a miniature is evidence about the gas, and no proof.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxladder.models.counting import rounded_numbers
from jaxladder.models.point import Numbers
from jaxladder.models.table import Table
from jaxladder.theory.master.codes import MACHINE_WORD, log_classes

MOST_CLASSES = 5000
"""A lattice with so many classes of configurations is listed in a fraction of a second."""


class Miniature(NamedTuple):
    """A gas on a shorter lattice."""

    table: Table
    numbers: Numbers


def is_small(table: Table, numbers: Numbers, most_classes: int = MOST_CLASSES) -> bool:
    """Return whether this lattice has few enough classes of configurations."""
    assert table.length
    if table.length * len(table.planes) > MACHINE_WORD:
        return False
    try:
        return log_classes(table, numbers) <= math.log(most_classes)
    except ValueError:
        return False  # The particles do not fit, or the exclusions are too intricate to count.


def miniatures(table: Table, numbers: Numbers, most_classes: int = MOST_CLASSES) -> Iterator[Miniature]:
    """Yield the small ones, from the longest down. They have about the gas's density, and the parity of its L."""
    assert table.length
    longest = min(table.length - 2, MACHINE_WORD // len(table.planes))
    longest -= (table.length - longest) % 2
    for length in range(longest, 2 * len(table.columns), -2):
        shorter = _shortened(table, length)
        fewer_particles = rounded_numbers([number * length / table.length for number in numbers])
        if shorter and is_small(shorter, fewer_particles, most_classes):
            yield Miniature(shorter, fewer_particles)


@lru_cache(maxsize=256)
def _shortened(table: Table, length: int) -> Table | None:
    """Return the table on that length, or None if its special sites or its patterns do not fit."""
    # Where too many sites differ in the size of their rates, keep at least those that differ in what can happen.
    sites = _kept_sites(table, length, by_size=True) or _kept_sites(table, length, by_size=False)
    if not sites:
        return None
    _, moves = table.written
    shorter_moves = []
    for move, transition in zip(moves, table.transitions, strict=True):
        if transition.factors is not None:
            move = replace(move, at=None, by_site=transition.factors[sites])
        shorter_moves.append(move)
    try:
        return table.with_moves(shorter_moves, length)
    except ValueError:
        return None


def _kept_sites(table: Table, length: int, by_size: bool) -> list[int]:
    """Return `length` sites that represent every stretch of like sites, or none if that takes more."""
    firsts, sizes = _stretches(table, by_size)
    # A stretch stays as wide as a move, which must not reach across it. It keeps its parity too.
    reach = table.columns[-1] - table.columns[0] + 1
    kept = np.minimum(sizes, reach + (sizes - reach) % 2)
    if kept.sum() > length:
        return []
    while kept.sum() < length:
        most_shrunken = np.argmin(kept / sizes)
        kept[most_shrunken] += 2
    return [first + step for first, count in zip(firsts, kept, strict=True) for step in range(count)]


@lru_cache(maxsize=16)
def _stretches(table: Table, by_size: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the first site and the size of each stretch of like sites.

    Sites are alike if the same moves can happen at them. With `by_size`, their factors must also share a power of ten.
    """
    assert table.length
    begins_stretch = np.arange(table.length) == 0
    for transition in table.transitions:
        if transition.factors is None:
            continue
        acts = transition.factors > 0
        # A site's kind is infinite where the move cannot happen, and otherwise 0 or its factor's decade.
        kind = np.where(acts, 0.0, np.inf)
        if by_size:
            kind[acts] = np.floor(np.log10(transition.factors.max() / transition.factors[acts]))
        begins_stretch[1:] |= kind[1:] != kind[:-1]
    firsts = np.flatnonzero(begins_stretch)
    return firsts, np.diff(firsts, append=table.length)

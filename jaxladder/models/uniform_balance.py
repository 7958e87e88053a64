"""Prove from a table that the **uniform measure** is stationary. In it, all configurations of one N are equally likely.

Where N changes, a configuration with n particles weighs z^n. The measure is stationary if each configuration is left as
often as it is entered:

    sum over moves k and sites x of w_k(x) (A_k(x) - z^(-gain_k) B_k(x)) = 0.

w_k(x) is the rate of move k at x, and gain_k the number of particles that it adds. A_k(x) is 1 where the move can
happen, and B_k(x) is 1 where its reverse can. Both are polynomials in the occupancies n. For the hop "10" to "01" they
are A = n_x (1 - n_x+1) and B = n_x+1 (1 - n_x), so A - B = n_x - n_x+1, which adds up to 0 round a ring.

The sum vanishes in every configuration if each product of occupancies has the coefficient 0 in it, unless exclusion or
an open end makes that product 0 anyway. The constant term needs no test: the sum's mean over the measure is always 0,
so it cannot be left over alone. This test can miss a measure that is stationary only at some N or L.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from jaxladder.models.cases import cases_of
from jaxladder.models.moves import Cell
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition

_MOST_TERMS = 20_000
_MOST_TERMS_TIMES_SITES = 2e8
"""A table that exceeds one of these two is not tested."""
_TOLERANCE = 1e-9
"""The fraction of its smallest term that may be left of a coefficient, since z has rounding errors."""

Shape = frozenset[Cell]
"""The cells of a product of occupancies, shifted to begin in column 0."""


class _Term(NamedTuple):
    """A product of occupancies in the polynomial of one move, or of its reverse."""

    move: Transition
    is_reverse: bool
    first_column: int
    """Where the product begins, counted from the move's site."""
    coefficient: int


@lru_cache(maxsize=1024)
def is_proven(table: Table, rates: tuple[float, ...], potential: float = 0.0) -> bool:
    """Return whether the measure with ln z = `potential` is proven to be stationary. If N is fixed, any z will do."""
    terms_by_shape = _terms_by_shape(table)
    if terms_by_shape is None:
        return False
    return all(_cancel(table, rates, potential, shape, terms) for shape, terms in terms_by_shape.items())


def _cancel(
    table: Table, rates: tuple[float, ...], potential: float, shape: Shape, terms: list[_Term]
) -> bool:
    """Return whether the terms of one shape add up to 0 at every place where that shape can lie."""
    sites = _distinct_sites(table)
    last_place = sites - 1 - max(column for column, _ in shape)
    total_by_place = np.zeros(sites)
    smallest = np.inf
    for move, is_reverse, first_column, coefficient in terms:
        factors = np.ones(sites) if move.factors is None else move.factors
        by_site = coefficient * rates[move.rate] * factors
        if is_reverse:
            by_site *= -np.exp(potential * move.gain())  # The reverse has the opposite gain.
        if table.open:
            places = np.arange(sites) + first_column
            by_site[(places < 0) | (places > last_place)] = 0
        total_by_place += np.roll(by_site, first_column)
        smallest = min(smallest, abs(by_site[by_site != 0]).min(initial=np.inf))
    return bool(abs(total_by_place).max() <= _TOLERANCE * smallest)


@lru_cache(maxsize=16)
def _terms_by_shape(table: Table) -> dict[Shape, list[_Term]] | None:
    """Return the terms of all A and B, or None if there are too many, or if a move has no reverse."""
    _, moves = table.written
    reversed_moves = [replace(move, before=move.after, after=move.before) for move in moves]
    try:
        reverse = table.with_moves(reversed_moves, table.length)
        count = sum(map(_most_terms, (*table.transitions, *reverse.transitions)))
    except ValueError:
        return None
    if count > _MOST_TERMS or count * _distinct_sites(table) > _MOST_TERMS_TIMES_SITES:
        return None

    terms_by_shape = defaultdict(list)
    for is_reverse, transitions in ((False, table.transitions), (True, reverse.transitions)):
        for move in transitions:
            for cells, coefficient in _can_happen(move).items():
                if not cells or not coefficient or table.excludes(*cells):
                    continue
                first_column = min(column for column, _ in cells)
                shape = frozenset((column - first_column, plane) for column, plane in cells)
                terms_by_shape[shape].append(_Term(move, is_reverse, first_column, coefficient))
    return terms_by_shape


def _distinct_sites(table: Table) -> int:
    """Return the number of sites that must be tested. Where all are alike, one stands for all."""
    return 1 if table.sites_are_alike else table.length or 1


def _most_terms(move: Transition) -> int:
    return sum(2 ** list(case.values()).count(False) for case in cases_of(move))


def _can_happen(move: Transition) -> Counter[frozenset[Cell]]:
    """Return the polynomial that is 1 where the move can happen, as a coefficient for each product's cells."""
    polynomial: Counter[frozenset[Cell]] = Counter()
    for case in cases_of(move):
        filled = frozenset(cell for cell, is_filled in case.items() if is_filled)
        empty = case.keys() - filled
        # Multiply out the factors 1 - n of the empty cells.
        for size in range(len(empty) + 1):
            for chosen in combinations(empty, size):
                polynomial[filled.union(chosen)] += (-1) ** size
    return polynomial

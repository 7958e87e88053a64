"""Prove from a table that the **uniform measure** is stationary. In it, all allowed configurations are equally likely.

That is so if every configuration is left as often as it is entered:

    sum over sites x and moves k of rate_k (A_k(x) - B_k(x)) = 0.

A_k(x) is 1 where move k can happen at x, and B_k(x) is 1 where its reverse can. Both are polynomials in the
occupancies n. For the hop "10" to "01", they are A = n_0 (1 - n_1) and B = n_1 (1 - n_0), so A - B = n_0 - n_1.

In the sum round a ring, a product of occupancies is worth as much as any shifted copy of it, and one that exclusion
forbids is 0. So the terms are collected by their shape, and the measure is stationary if all shapes cancel, as n_0 and
n_1 do. That holds at any length and any N. A table may fail this test and still have a uniform measure at some N.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from jaxladder.models.moves import Cell, Move, Pattern
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition

Polynomial = dict[frozenset[Cell], int]
"""The coefficient of each product of occupancies, by the cells in that product."""

_MOST_TERMS = 20_000
"""A table with more in all its moves is not tested. One move has up to 2^k, for the k empty cells that it needs."""
_ROUNDING = 1e-12


def uniform_measure_is_stationary(table: Table, rates: Sequence[float]) -> bool:
    """Return whether that is proven, for a ring of alike sites and fixed N. `rates` are those of `Table.rates`."""
    imbalance = _imbalance(table)
    if imbalance is None:
        return False
    terms = imbalance * np.array(rates)
    return bool((abs(terms.sum(axis=1)) <= _ROUNDING * abs(terms).sum(axis=1)).all())


@lru_cache(maxsize=64)
def _imbalance(table: Table) -> np.ndarray | None:
    """Return the coefficients of A - B by (shape, rate), or None if the test does not suit the table."""
    if not (table.sites_are_alike and table.conserves_particles):
        return None
    forbid, moves = table.written
    reversed_moves = [Move(move.after, move.before, move.rate) for move in moves]
    try:
        reverse = Table.of(table.lanes, forbid, reversed_moves, table.length, open=False)
    except ValueError:  # A move can never happen, which only its reverse shows.
        return None
    if sum(map(_most_terms, (*table.transitions, *reverse.transitions))) > _MOST_TERMS:
        return None

    by_shape: dict[frozenset[Cell], np.ndarray] = defaultdict(lambda: np.zeros(len(table.rates)))
    for sign, transitions in ((1, table.transitions), (-1, reverse.transitions)):
        for move in transitions:
            for cells, coefficient in _can_happen(move).items():
                by_shape[_shape(cells)][move.rate] += sign * coefficient
    left_over = [row for shape, row in by_shape.items() if row.any() and not table.excludes(*shape)]
    return np.reshape(left_over, (len(left_over), len(table.rates)))


def _most_terms(move: Transition) -> int:
    """Return a bound on the number of terms in a move's polynomial."""
    free_cells = set(move.needs.empty)
    for veto in move.vetoes:
        free_cells |= veto.filled | veto.empty
    return 2 ** len(free_cells)


def _can_happen(move: Transition) -> Polynomial:
    """Return the polynomial that is 1 where the move can happen, and 0 elsewhere."""
    polynomial = _matches(move.needs)
    for veto in move.vetoes:
        polynomial = _times_one_minus(polynomial, _matches(veto))
    return polynomial


def _matches(pattern: Pattern) -> Polynomial:
    """Return the polynomial that is 1 where the pattern is, and 0 elsewhere."""
    polynomial = {pattern.filled: 1}
    for cell in pattern.empty:
        polynomial = _times_one_minus(polynomial, {frozenset([cell]): 1})
    return polynomial


def _times_one_minus(first: Polynomial, second: Polynomial) -> Polynomial:
    """Return first x (1 - second). An occupancy is its own square, so a product joins its factors' cells."""
    product = defaultdict(int, first)
    for cells, coefficient in first.items():
        for other_cells, other_coefficient in second.items():
            product[cells | other_cells] -= coefficient * other_coefficient
    return {cells: coefficient for cells, coefficient in product.items() if coefficient}


def _shape(cells: frozenset[Cell]) -> frozenset[Cell]:
    """Return the cells, shifted to begin in column 0."""
    first = min((column for column, _ in cells), default=0)
    return frozenset((column - first, lane) for column, lane in cells)

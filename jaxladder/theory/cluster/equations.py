"""The equations of motion of a cluster's probabilities, generated from a table of moves.

A move that changes a cell of the cluster takes probability from one configuration to another. Near an edge, whether
it can happen depends on columns outside too. So its flow is a **term**: the probability of the configuration, times the
chance that the outside lets the move happen. Moves that ask the same of the outside share a **kind** of term.

That chance comes from the **closure**. Columns outside are drawn one at a time, given the n - 1 beside them. On the
right that conditional uses the cluster's own left marginal, and on the left its right marginal. One averaged marginal
would be unstable.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxladder.models.cases import cases_of, permitted_values
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.theory.cluster.space import Side, Space, codes, conditional, take


class Equations(NamedTuple):
    """The arrays of the equations dp[s]/dt = sum over k and w of rates[k] coefficients[k, s, w] terms[sources[s, w]].

    s is a configuration, and w numbers the few terms that change it. The terms are a flat array over (kind,
    configuration).
    """

    space: Space
    outside: Any
    """By (kind, side, distance - 1, value), 1 if that value of a column outside permits the move. Side 0 is left."""
    sources: Any
    coefficients: Any


class _Placement(NamedTuple):
    """One case of a move, at one position relative to the cluster."""

    rate: int
    outside: np.ndarray
    """What it asks of the columns outside, as one kind in `Equations.outside`."""
    before: np.ndarray
    """The configurations in which the cluster's own columns let it happen."""
    after: np.ndarray
    """What it turns each of them into."""


def build_equations(space: Space, table: Table) -> Equations:
    """Return the equations of a table's moves."""
    count = len(space.columns)
    kind_numbers: dict[bytes, int] = {}
    kinds: list[np.ndarray] = []
    # For each rate, pieces of three arrays: a configuration that changes, the term that changes it, and the sign.
    entries: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = [[] for _ in table.rates]
    for rate, outside, before, after in _placements(space, table):
        if outside.tobytes() not in kind_numbers:
            kind_numbers[outside.tobytes()] = len(kinds)
            kinds.append(outside)
        terms = kind_numbers[outside.tobytes()] * count + before
        ones = np.ones(terms.size, np.int8)
        entries[rate].append((after, terms, ones))
        entries[rate].append((before, terms, -ones))

    shape = count, len(kinds) * count
    sources, coefficients = _as_dense_rows([_sparse_matrix(pieces, shape) for pieces in entries])
    return Equations(space, np.array(kinds, float), sources, coefficients)


def _placements(space: Space, table: Table) -> Iterator[_Placement]:
    """Yield every case of every move, at every position from which it changes some cell of the cluster."""
    count, columns = space.columns.shape
    all_codes = codes(space.columns, space.planes)
    # So many columns on each side hold all that a move can ask for.
    margin = max(1, *(move.columns[-1] - move.columns[0] for move in table.transitions))
    for move in table.transitions:
        for case in cases_of(move):
            for position in range(-move.changes.columns[-1], columns):
                toggled_bits = _toggled_bits(move, position, columns, space.planes)
                if not toggled_bits:
                    continue
                permitted = permitted_values(case, position + margin, columns + 2 * margin, space.planes)
                to_the_left = permitted[:margin][::-1]
                inside = permitted[margin:-margin]
                to_the_right = permitted[-margin:]

                before = np.flatnonzero(inside[np.arange(columns), space.columns].all(axis=1))
                changed_codes = all_codes[before] ^ toggled_bits
                after = np.searchsorted(all_codes, changed_codes).clip(max=count - 1)
                # A configuration that the columns outside would make forbidden has no successor, and its term is 0.
                exists = all_codes[after] == changed_codes
                yield _Placement(
                    move.rate, np.array([to_the_left, to_the_right]), before[exists], after[exists]
                )


def _toggled_bits(move: Transition, position: int, columns: int, planes: int) -> int:
    """Return the bits of a configuration's code that a move changes, if its site is the column `position`."""
    bits = 0
    for offset, plane in move.toggled:
        column = position + offset
        if 0 <= column < columns:
            bits |= 1 << (planes * (columns - 1 - column) + plane)
    return bits


def _sparse_matrix(
    pieces: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]
) -> sparse.csr_array:
    """Return one rate's coefficients by (configuration, term). Entries at the same place add up."""
    if not pieces:
        return sparse.csr_array(shape, dtype=np.int16)
    configurations, terms, signs = map(np.concatenate, zip(*pieces, strict=True))
    return sparse.csr_array((signs.astype(np.int16), (configurations, terms)), shape)


def _as_dense_rows(by_rate: Sequence[sparse.csr_array]) -> tuple[np.ndarray, np.ndarray]:
    """Return `sources` and `coefficients`. All rows are padded with zeros to one width, so that JAX can gather them."""
    union = abs(by_rate[0])
    for matrix in by_rate[1:]:
        union = union + abs(matrix)
    widths = np.diff(union.indptr)
    is_used = np.arange(widths.max()) < widths[:, None]
    configurations, _ = np.nonzero(is_used)

    sources = np.zeros(is_used.shape, np.int32)
    sources[is_used] = union.indices
    coefficients = np.zeros((len(by_rate), *is_used.shape), np.int8)
    for rate, matrix in enumerate(by_rate):
        coefficients[rate][is_used] = matrix[configurations, union.indices]
    return sources, coefficients


def rate_tensor(equations: Equations, rates: Array) -> Array:
    """Return the weight of each entry of `sources`: the sum over k of rates[k] coefficients[k]."""
    return (rates[:, None, None] * equations.coefficients.astype(float)).sum(axis=0)


def time_derivative(equations: Equations, weights: Array, p: Array) -> Array:
    """Return dp/dt. `weights` is the `rate_tensor`."""
    terms = p[None]
    for index, side in enumerate((equations.space.left, equations.space.right)):
        next_column = conditional(side, p)
        terms = terms * _chance_of_outside(side, next_column, equations.outside[:, index])
    return (weights * take(terms.ravel(), equations.sources)).sum(axis=1)


def _chance_of_outside(side: Side, next_column: Array, permitted: Array) -> Array:
    """Return, by (kind, configuration), the chance that the columns on one side have permitted values.

    `next_column` is the closure's probability by (stem, value), and `permitted` is by (kind, distance - 1, value).
    The sum runs from the farthest column inwards. `chance` is by (kind, stem beside the column in question).
    """
    *nearer, farthest = permitted.swapaxes(0, 1)
    # A forbidden column has the probability 0, so any stem may follow it.
    next_stem = take(jnp.append(side.overlap, side.overlap[:1]), side.grown)
    chance = farthest @ next_column.T
    for values in reversed(nearer):
        chance = (next_column[None] * values[:, None] * take(chance, next_stem)).sum(axis=-1)
    return take(chance, side.overlap)

"""The n-column equations, generated as dense tensors over the allowed cluster configurations.

Columns outside the cluster are drawn one at a time, given the n - 1 beside them. On the right that conditional
uses the cluster's own left marginal, and on the left its right marginal. One averaged marginal would be unstable.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxladder.theory.moves import Move, neighbours_allowed

_VALUES = np.arange(4)
_TINY = 1e-150


class Side(NamedTuple):
    """How the cluster extends in one direction. A stem is a configuration of n - 1 columns."""

    stem: Any
    """Of each configuration: what is left without its column on this side."""
    overlap: Any
    """Of each configuration: the stem that the next column on this side depends on."""
    grown: Any
    """By (stem, column value): the configuration with that column added, or one past the last if forbidden."""


class Space(NamedTuple):
    columns: Any
    """By (configuration, column): its value."""
    left: Side
    right: Side

    @property
    def densities(self) -> Any:
        return (self.columns % 2 + self.columns // 2).sum(axis=1, dtype=float) / (2 * self.columns.shape[1])


class Equations(NamedTuple):
    """dp[s]/dt = sum over k and w of rates[k] coefficients[k, s, w] terms[sources[s, w]].

    A term is a probability, times the chance that the columns outside let a move happen.
    """

    space: Space
    outside: Any
    """By (kind of term, side, distance - 1, column value): 1 if the value lets the move happen."""
    sources: Any
    coefficients: Any


def configuration_count(columns: int, exclusion: str) -> int:
    allowed = neighbours_allowed(exclusion).astype(int).astype(object)
    return int(np.linalg.matrix_power(allowed, columns)[0].sum())


def build_space(columns: int, exclusion: str) -> Space:
    allowed = neighbours_allowed(exclusion)
    values = np.zeros((1, 0), np.int8)
    for _ in range(columns):
        stems = values
        parent, value = np.nonzero(allowed[values[:, -1] if values.size else [0]])
        values = np.column_stack([values[parent], value.astype(np.int8)])
    without_last, without_first = (
        np.searchsorted(_codes(stems), _codes(part)) for part in (values[:, :-1], values[:, 1:])
    )

    def side(stem: np.ndarray, overlap: np.ndarray, column: np.ndarray) -> Side:
        grown = np.full((len(stems), 4), len(values), np.int32)
        grown[stem, column] = np.arange(len(values))
        return Side(stem.astype(np.int32), overlap.astype(np.int32), grown)

    return Space(
        values,
        side(without_first, without_last, values[:, 0]),
        side(without_last, without_first, values[:, -1]),
    )


def build_equations(space: Space, moves: Sequence[Move]) -> Equations:
    count, columns = space.columns.shape
    codes = _codes(space.columns)
    kinds: dict[bytes, tuple[int, np.ndarray]] = {}
    entries: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = [[], [], []]
    for move in moves:
        for position in range(-1, columns + 1):
            flipped = [
                (position + offset, lane) for offset, lane in move.toggled if 0 <= position + offset < columns
            ]
            if not flipped:
                continue
            # Two columns of margin on each side hold all that a move can ask for.
            permits = permitted_values(move, position + 2, columns + 4)
            outside = np.array([permits[1::-1], permits[-2:]])
            kind, _ = kinds.setdefault(outside.tobytes(), (len(kinds), outside))
            before = np.flatnonzero(permits[2 + np.arange(columns), space.columns].all(axis=1))
            change = sum(1 << 2 * (columns - 1 - column) + lane for column, lane in flipped)
            after = np.searchsorted(codes, codes[before] ^ change)
            for rows, sign in ((after, 1), (before, -1)):
                entries[move.rate].append((rows, kind * count + before, np.full(before.size, sign, np.int8)))
    outside = np.array([each for _, each in kinds.values()], float)
    return Equations(space, outside, *_as_dense_rows(entries, (count, len(kinds) * count)))


def permitted_values(move: Move, position: int, columns: int) -> np.ndarray:
    """By (column, value): whether the move at `position` can happen."""
    permits = np.ones((columns, 4), bool)
    for sites, bit in ((move.filled, 1), (move.empty, 0)):
        for offset, lane in sites:
            permits[position + offset] &= _VALUES >> lane & 1 == bit
    return permits


def rate_tensor(equations: Equations, rates: Array) -> Array:
    return (rates[:, None, None] * equations.coefficients.astype(float)).sum(axis=0)


def time_derivative(equations: Equations, weights: Array, p: Array) -> Array:
    """`weights` is the `rate_tensor`."""
    terms = p[None]
    for index, side in enumerate((equations.space.left, equations.space.right)):
        next_column = conditional(side, p)
        near, far = equations.outside[:, index, 0], equations.outside[:, index, 1]
        far_chance = at(far @ next_column.T, at(jnp.append(side.overlap, side.overlap[:1]), side.grown))
        chance = (next_column[None] * near[:, None] * far_chance).sum(axis=-1)
        terms = terms * at(chance, side.overlap)
    return (weights * at(terms.ravel(), equations.sources)).sum(axis=1)


def marginal(side: Side, p: Array) -> Array:
    """The probabilities by (stem, value of the column on that side)."""
    return at(jnp.append(p, 0.0), side.grown)


def conditional(side: Side, p: Array) -> Array:
    joint = marginal(side, p)
    return joint / (joint.sum(axis=1, keepdims=True) + _TINY)


def inconsistency(space: Space, p: Array) -> Array:
    """The summed difference between the left and right marginals, plus the error of the norm."""
    return abs(mismatch(space, p)).sum() + abs(p.sum() - 1)


def mismatch(space: Space, p: Array) -> Array:
    """By stem: its probability at the cluster's left end, less that at the right end."""
    return marginal(space.right, p).sum(axis=1) - marginal(space.left, p).sum(axis=1)


def at(values: Array, indices: Array) -> Array:
    """Index the last axis, without checks."""
    return values.at[..., indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _codes(values: np.ndarray) -> np.ndarray:
    return values @ 4 ** np.arange(values.shape[1], dtype=np.int64)[::-1]


def _as_dense_rows(
    entries: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]], shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """From each rate's (rows, terms, signs) to `sources` and `coefficients`, padded with zeros."""
    matrices = []
    for parts in entries:
        rows, terms, signs = map(np.concatenate, zip(*parts, strict=True)) if parts else np.zeros((3, 0), int)
        matrices.append(sparse.csr_array((signs.astype(np.int16), (rows, terms)), shape))
    union = abs(matrices[0]) + abs(matrices[1]) + abs(matrices[2])
    widths = np.diff(union.indptr)
    used = np.arange(widths.max()) < widths[:, None]
    sources, coefficients = np.zeros(used.shape, np.int32), np.zeros((3, *used.shape), np.int8)
    sources[used] = union.indices
    for dense, matrix in zip(coefficients, matrices, strict=True):
        dense[used] = matrix[np.nonzero(used)[0], union.indices]
    return sources, coefficients

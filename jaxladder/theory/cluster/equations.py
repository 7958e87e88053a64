"""The n-column equations, generated as dense tensors over the allowed cluster configurations.

Columns outside the cluster are drawn one at a time, given the n - 1 beside them. On the right that conditional
uses the cluster's own left marginal, and on the left its right marginal. One averaged marginal would be unstable.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxladder.models.automaton import automaton
from jaxladder.models.moves import Cell
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition

MAX_CASES = 4096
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
    """By (configuration, column): its value, which has bit k set if lane k is occupied."""
    left: Side
    right: Side

    @property
    def densities(self) -> Any:
        held: Any = sum(self.columns >> lane & 1 for lane in range(self.lanes))
        return held.sum(axis=1, dtype=float) / (self.lanes * self.columns.shape[1])

    @property
    def lane_counts(self) -> Any:
        """By (lane, configuration): its particles in that lane."""
        return jnp.stack([(self.columns >> lane & 1).sum(axis=1, dtype=float) for lane in range(self.lanes)])

    @property
    def lanes(self) -> int:
        return self.left.grown.shape[1].bit_length() - 1


class Equations(NamedTuple):
    """dp[s]/dt = sum over k and w of rates[k] coefficients[k, s, w] terms[sources[s, w]].

    A term is a probability, times the chance that the columns outside let a move happen.
    """

    space: Space
    outside: Any
    """By (kind of term, side, distance - 1, column value): 1 if the value lets the move happen."""
    sources: Any
    coefficients: Any


def configuration_count(columns: int, table: Table) -> float:
    steps = automaton(len(table.lanes), table.forbidden, False).ways.sum(axis=0)
    return float(np.linalg.matrix_power(steps, columns)[0].sum())


def build_space(columns: int, table: Table) -> Space:
    lanes = len(table.lanes)
    steps, states, values = (
        automaton(lanes, table.forbidden, False).steps,
        np.zeros(1, int),
        np.zeros((1, 0), np.int16),
    )
    for _ in range(columns):
        stems = values
        parent, value = np.nonzero(steps[states] >= 0)
        states, values = (
            steps[states[parent], value],
            np.column_stack([values[parent], value.astype(np.int16)]),
        )
    without_last, without_first = (
        np.searchsorted(_codes(stems, lanes), _codes(part, lanes)) for part in (values[:, :-1], values[:, 1:])
    )

    def side(stem: np.ndarray, overlap: np.ndarray, column: np.ndarray) -> Side:
        grown = np.full((len(stems), 2**lanes), len(values), np.int32)
        grown[stem, column] = np.arange(len(values))
        return Side(stem.astype(np.int32), overlap.astype(np.int32), grown)

    return Space(
        values,
        side(without_first, without_last, values[:, 0]),
        side(without_last, without_first, values[:, -1]),
    )


def build_equations(space: Space, table: Table) -> Equations:
    (count, columns), lanes = space.columns.shape, space.lanes
    codes = _codes(space.columns, lanes)
    # So many columns on each side hold all that a move can ask for.
    margin = max(1, *(each.columns[-1] - each.columns[0] for each in table.transitions))
    kinds: dict[bytes, tuple[int, np.ndarray]] = {}
    entries: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]] = [[] for _ in table.rates]
    for move, case in cases(table):
        for position in range(-move.changes.columns[-1], columns):
            flipped = [(position + x, lane) for x, lane in move.toggled if 0 <= position + x < columns]
            if not flipped:
                continue
            permits = permitted_values(case, position + margin, columns + 2 * margin, lanes)
            outside = np.array([permits[margin - 1 :: -1], permits[-margin:]])
            kind, _ = kinds.setdefault(outside.tobytes(), (len(kinds), outside))
            before = np.flatnonzero(permits[margin + np.arange(columns), space.columns].all(axis=1))
            changed = codes[before] ^ sum(1 << lanes * (columns - 1 - x) + lane for x, lane in flipped)
            after = np.searchsorted(codes, changed).clip(max=count - 1)
            # A configuration that the columns outside would make forbidden has no successor, and its term is 0.
            before, after = (each[codes[after] == changed] for each in (before, after))
            for rows, sign in ((after, 1), (before, -1)):
                entries[move.rate].append((rows, kind * count + before, np.full(before.size, sign, np.int8)))
    outside = np.array([each for _, each in kinds.values()], float)
    return Equations(space, outside, *_as_dense_rows(entries, (count, len(kinds) * count)))


def cases(table: Table) -> Iterator[tuple[Transition, dict[Cell, bool]]]:
    """The ways in which each move can be allowed, as values of cells. They exclude each other."""
    for move in table.transitions:
        found = [move.needs.values | move.changes.values]
        for veto in move.vetoes:
            found = [new for case in found for new in _avoiding(case, veto.values)]
            if len(found) > MAX_CASES:
                raise ValueError(
                    f"forbid: a move can avoid these patterns in over {MAX_CASES} ways; use simulate, with a length"
                )
        yield from ((move, case) for case in found)


def _avoiding(case: dict[Cell, bool], veto: dict[Cell, bool]) -> Iterator[dict[Cell, bool]]:
    """By the first cell in which they differ from the veto."""
    if any(case.get(cell, value) != value for cell, value in veto.items()):
        yield case
        return
    for cell, value in veto.items():
        if cell not in case:
            yield case | {cell: not value}
            case = case | {cell: value}


def permitted_values(case: dict[Cell, bool], position: int, columns: int, lanes: int) -> np.ndarray:
    """By (column, value): whether it suits the move at `position`."""
    permits = np.ones((columns, 2**lanes), bool)
    for (x, lane), filled in case.items():
        permits[position + x] &= np.arange(2**lanes) >> lane & 1 == filled
    return permits


def rate_tensor(equations: Equations, rates: Array) -> Array:
    return (rates[:, None, None] * equations.coefficients.astype(float)).sum(axis=0)


def time_derivative(equations: Equations, weights: Array, p: Array) -> Array:
    """`weights` is the `rate_tensor`."""
    terms = p[None]
    for index, side in enumerate((equations.space.left, equations.space.right)):
        next_column = conditional(side, p)
        *nearer, farthest = equations.outside[:, index].swapaxes(0, 1)
        next_stem, chance = (
            at(jnp.append(side.overlap, side.overlap[:1]), side.grown),
            farthest @ next_column.T,
        )
        for permits in nearer[::-1]:
            chance = (next_column[None] * permits[:, None] * at(chance, next_stem)).sum(axis=-1)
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


def _codes(values: np.ndarray, lanes: int) -> np.ndarray:
    return values @ (2**lanes) ** np.arange(values.shape[1], dtype=np.int64)[::-1]


def _as_dense_rows(
    entries: list[list[tuple[np.ndarray, np.ndarray, np.ndarray]]], shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """From each rate's (rows, terms, signs) to `sources` and `coefficients`, padded with zeros."""
    matrices = []
    for parts in entries:
        rows, terms, signs = map(np.concatenate, zip(*parts, strict=True)) if parts else np.zeros((3, 0), int)
        matrices.append(sparse.csr_array((signs.astype(np.int16), (rows, terms)), shape))
    union = sum(map(abs, matrices[1:]), abs(matrices[0]))
    widths = np.diff(union.indptr)
    used = np.arange(widths.max()) < widths[:, None]
    sources, coefficients = np.zeros(used.shape, np.int32), np.zeros((len(entries), *used.shape), np.int8)
    sources[used] = union.indices
    for dense, matrix in zip(coefficients, matrices, strict=True):
        dense[used] = matrix[np.nonzero(used)[0], union.indices]
    return sources, coefficients

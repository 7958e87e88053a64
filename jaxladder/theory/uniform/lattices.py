"""Sums over all allowed configurations of a lattice, as products of transfer matrices.

A configuration is a walk on the graph of models/automaton.py, which reads one column at each step. Give each **value**
of a column a weight, such as z^n for n particles. Entry (s, t) of the **transfer matrix** T sums the weights of the
columns that lead from state s to state t, so T^k sums over all stretches of k columns. To ask for a pattern, put in
its place matrices that leave out the columns which do not fit it.

A `Ring` and a `Segment` differ in how they close such a product. Weights may be complex, and nothing is normalised.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Self

import numpy as np
from numpy.linalg import matrix_power
from scipy.sparse import csgraph

from jaxladder.models.automaton import Automaton
from jaxladder.models.cases import Case, permitted_values
from jaxladder.theory.uniform.matrices import first_powers, times_powers

_MOST_SQUARINGS = 64
_SAME = 1e-13


class Columns:
    """A weight for each value of a column, and the transfer matrices that follow from it."""

    def __init__(self, walks: Automaton, weights: np.ndarray) -> None:
        self.walks = walks
        self.weights = weights
        self.lanes = len(weights).bit_length() - 1
        self.step = self.matrix(np.ones(len(weights), bool))
        """The transfer matrix T of a column that may have any value."""

    def matrix(self, permitted: np.ndarray) -> np.ndarray:
        """Return the transfer matrix of a column that has one of the permitted values."""
        steps = self.walks.steps
        states, values = np.nonzero((steps >= 0) & permitted)
        matrix = np.zeros((len(steps), len(steps)), self.weights.dtype)
        np.add.at(matrix, (states, steps[states, values]), self.weights[values])
        return matrix

    def permitted(self, case: Case) -> tuple[int, np.ndarray]:
        """Return the first column of a case, and from there on the values that it permits, by (column, value)."""
        first = min(column for column, _ in case)
        last = max(column for column, _ in case)
        return first, permitted_values(case, -first, last - first + 1, self.lanes)


class Ring:
    """A ring, on which the sum over all configurations is trace(T^L). All its sites have the same sums."""

    def __init__(self, columns: Columns, length: int | None, rest: Callable[[int], np.ndarray]) -> None:
        """Make a ring for which `rest(k)` is the product over all but k of its columns."""
        self._columns = columns
        self._length = length
        self._rest = rest

    @classmethod
    def finite(cls, columns: Columns, length: int) -> Self:
        """Return the ring of that length."""

        @cache
        def rest(taken: int) -> np.ndarray:
            return matrix_power(columns.step, length - taken)

        return cls(columns, length, rest)

    @classmethod
    def infinite(cls, columns: Columns) -> Self:
        """Return the infinite ring. The weights must be positive, and make T's greatest eigenvalue 1."""
        _, limit = limit_of_powers(columns.step)
        return cls(columns, None, lambda _: limit)

    def weight(self, case: Case) -> np.ndarray:
        """Return the weight of the configurations that have the case at some site. One entry stands for all sites."""
        _, permitted = self._columns.permitted(case)
        if self._length:
            permitted = _wrapped(permitted, self._length)
        product = self._rest(len(permitted))
        for values in permitted:
            product = product @ self._columns.matrix(values)
        return np.array([np.trace(product)])

    def pairs(self, r_max: int) -> np.ndarray:
        """Return, by (m, n, r), the weight of the configurations with lane m occupied at site 0, and lane n at site r.

        r runs from 0 to `r_max`, which is from 1 to L / 2. With A_m for the matrix of a column whose lane m is
        occupied, the weight is trace(A_m T^(r - 1) A_n T^(L - r - 1)). Write r - 1 = a B + b, with b below a block
        size B of about sqrt(r_max). The trace is then that of the product of

            T^(L - 1 - (a + 1) B) A_m T^(a B)    and    T^b A_n T^(B - 1 - b).

        The first depends only on a and the second only on b, so about 2 sqrt(r_max) matrices serve all r.
        """
        columns = self._columns
        lanes = range(columns.lanes)
        values = np.arange(len(columns.weights))
        occupied = np.array([columns.matrix((values >> lane) & 1 == 1) for lane in lanes])[:, None]

        # With a power of 2 all r share their squarings, and so their rounding errors, which then drop out of S.
        block = 2 ** (r_max.bit_length() // 2)
        blocks = math.ceil(r_max / block)
        short_powers = first_powers(columns.step, block)
        long_powers = first_powers(matrix_power(columns.step, block), blocks)
        by_a = self._rest(1 + blocks * block) @ long_powers[::-1] @ occupied @ long_powers
        by_b = short_powers @ occupied @ short_powers[::-1]
        traces = np.tensordot(by_a, by_b, ((2, 3), (3, 2)))  # By (m, a, n, b).
        apart = traces.swapaxes(1, 2).reshape(columns.lanes, columns.lanes, -1)[..., :r_max]

        in_one_column = [[self.weight({(0, m): True, (0, n): True}) for n in lanes] for m in lanes]
        return np.concatenate([in_one_column, apart], axis=-1)


class Segment:
    """A lattice with open ends, on which the sum over all configurations is (first state) T^L (last states)."""

    def __init__(self, columns: Columns, length: int) -> None:
        self._columns = columns
        self._length = length
        closing = columns.walks.closing
        self._behind = times_powers(closing.any(axis=1).astype(float), columns.step, length + 1)
        """By (x, state), the weight of the columns before x, if they end in that state."""
        self._ahead = times_powers(closing.any(axis=0).astype(float), columns.step.T, length + 1)[::-1]
        """By (x, state), the weight of the columns from x on, if they begin in that state."""

    def weight(self, case: Case) -> np.ndarray:
        """Return, for each site, the weight of the configurations that have the case there."""
        first_column, permitted = self._columns.permitted(case)
        # By site, the column that is read next.
        places = np.arange(self._length) + first_column
        products = self._behind[places.clip(0, self._length)]
        for values in permitted:
            is_beyond_end = (places < 0) | (places >= self._length)
            # All is empty there, so a column adds nothing, and must permit the value 0.
            beyond_end = products[is_beyond_end] if values[0] else 0
            products = products @ self._columns.matrix(values)
            products[is_beyond_end] = beyond_end
            places += 1
        return (products * self._ahead[places.clip(0, self._length)]).sum(axis=1)


def _wrapped(permitted: np.ndarray, length: int) -> np.ndarray:
    """Return what a case permits on a ring that may be shorter than the case, so that it meets itself."""
    wrapped = permitted[:length].copy()
    for column in range(length, len(permitted)):
        wrapped[column % length] &= permitted[column]
    return wrapped


def limit_of_powers(step: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the greatest eigenvalue of a transfer matrix, and the limit of (T / that eigenvalue)^L, averaged over L.

    A ring stays within one **component** of the graph, a set of states that can all reach each other. Only those with
    the greatest eigenvalue survive. Several can tie, as when a lattice packs closely in several ways, and they
    then count equally. A graph without a closed walk has the eigenvalue 0.
    """
    count, labels = csgraph.connected_components(step > 0, connection="strong")
    blocks = [np.ix_(labels == label, labels == label) for label in range(count)]
    blocks = [block for block in blocks if step[block].any()]
    projectors = [_projector(step[block]) for block in blocks]
    growths = [np.trace(projector @ step[block]) for projector, block in zip(projectors, blocks, strict=True)]

    limit = np.zeros(step.shape)
    for block, projector, growth in zip(blocks, projectors, growths, strict=True):
        if math.isclose(growth, max(growths), rel_tol=_SAME):
            limit[block] = projector
    return max(growths, default=0.0), limit


def _projector(step: np.ndarray) -> np.ndarray:
    """Return the projector on the leading eigenvector of one component.

    Squaring never subtracts, so even the entries of rare states keep their digits. The added diagonal changes no
    eigenvector, and makes the powers of a periodic matrix converge too.
    """
    power = step / abs(np.linalg.eigvals(step)).max() + np.eye(len(step))
    for _ in range(_MOST_SQUARINGS):
        earlier = power
        power = power @ power
        power /= np.trace(power)
        if (abs(power - earlier) <= _SAME * power).all():
            break
    return power

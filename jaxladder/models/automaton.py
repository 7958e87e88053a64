"""The configurations that hold no forbidden pattern, as walks on a graph, and how many of them have N particles.

Read a configuration from left to right, one column at a time. A column's **value** is the number whose bit k is set if
plane k (planes.py) is filled. To tell whether the next column completes a forbidden pattern, it is enough to remember
which beginnings of patterns the latest columns match. That memory is the **state**. The states are the nodes of a
graph, and each value that may come next is a step to another state. A configuration is then a **walk** of L steps.

For example, one lane that forbids "11" has two states:

    state 0, the last site was empty:      value 0 leads to state 0, and value 1 to state 1
    state 1, the last site was occupied:   value 0 leads to state 0, and value 1 is forbidden

On a ring, the state before the first column is the state after the last, so the allowed configurations are the walks
that end where they began. With open ends, the cells outside read as empty. A walk then begins in the state that empty
columns leave, and ends in any state that empty columns may follow. In both cases each allowed configuration is exactly
one walk, so sums over configurations are products of transfer matrices.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when they are used, and most commands need none.

from jaxladder.models.moves import MAX_WIDTH, Pattern
from jaxladder.models.stretches import Stretch, by_halves

MAX_STATES = 256
"""A strip of 8 lanes with nearest-neighbour exclusion has 55 states, and rods of 12 sites have 12."""

FORBIDDEN = -1
"""Stands in place of the next state, where a column would complete a forbidden pattern."""

_GREATEST_EXPONENT = 250
"""No column weighs more than exp(250). Long rods need nearly that to pack closely, and its square is still a float."""


class TooIntricate(ValueError):
    """The forbidden patterns need more than `MAX_STATES` states."""


@dataclass(frozen=True, eq=False)
class Automaton:
    """The graph whose walks are the allowed configurations. The function `automaton` builds it."""

    steps: np.ndarray
    """The next state, or `FORBIDDEN`, by (state, value)."""
    closing: np.ndarray
    """Whether a walk with these two ends is a whole lattice, by (first state, last state)."""

    @cached_property
    def particles(self) -> np.ndarray:
        """The number of particles in a column, by its value."""
        values = np.arange(self.steps.shape[1])
        return np.bitwise_count(values).astype(int)

    @property
    def planes(self) -> int:
        """The number of planes, which is the number of particles in a full column."""
        return int(self.particles[-1])

    @cached_property
    def ways(self) -> np.ndarray:
        """The number of values that make a step, by (particles in the column, state, next state)."""
        ways = np.zeros((self.planes + 1, *self.closing.shape))
        states, values = np.nonzero(self.steps != FORBIDDEN)
        np.add.at(ways, (self.particles[values], states, self.steps[states, values]), 1)
        return ways

    def particle_weights(self, potential: float) -> np.ndarray:
        """Return exp(potential * n), the weight of a column with n particles, for n from 0 to the number of planes."""
        return np.exp(potential * np.arange(self.planes + 1))

    def log_partition(self, length: int, potential: float = 0.0) -> float:
        """Return ln Z, where Z is the sum of exp(potential * N) over all allowed configurations."""
        transfer_matrix = np.tensordot(self.particle_weights(potential), self.ways, 1)
        one_column = _ScaledMatrix.of(transfer_matrix)
        whole = by_halves(length, one_column, _ScaledMatrix.times)[length]
        scaled_partition = whole.matrix[self.closing].sum()
        return whole.log_scale + math.log(max(scaled_partition, 1e-300))

    def most_particles(self, length: int) -> float:
        """Return the greatest N of an allowed configuration, or minus infinity if there is none."""
        most_by_ends = by_halves(length, self._fullest_step, _max_plus_product)[length]
        return float(most_by_ends[self.closing].max(initial=-np.inf))

    @cached_property
    def most_per_column(self) -> float:
        """The particles per column at close packing, on the infinite lattice.

        The densest walk repeats the cycle of the graph that has the most particles per step. Let S be the number of
        states, and M(k, s) the most particles on any walk of k steps that ends in state s. By Karp's theorem, that
        cycle's mean is

            max over s of (min over k < S of (M(S, s) - M(k, s)) / (S - k))
        """
        state_count = len(self.steps)
        most = np.zeros((state_count + 1, state_count))  # This is M.
        for columns in range(state_count):
            most[columns + 1] = (most[columns, :, None] + self._fullest_step).max(axis=0)

        is_reached = np.isfinite(most[-1])
        particles_gained = most[-1, is_reached] - most[:-1, is_reached]
        columns_added = np.arange(state_count, 0, -1)[:, None]
        means = particles_gained / columns_added
        return float(means.min(axis=0).max(initial=-np.inf))

    def close_packed(self) -> "Automaton":
        """Return the same graph with only those steps that occur in a close-packed infinite lattice.

        Call a walk's particles, less `most_per_column` for each step, its **surplus**. No cycle has a surplus above 0,
        and the close-packed cycles have exactly 0. A step is kept if it lies on one of those, that is, if the step and
        the best way back to its start have a surplus of 0 together.
        """
        states = np.arange(len(self.steps))

        # The algorithm of Floyd and Warshall gives the greatest surplus of any walk from one state to another.
        surplus = self._fullest_step - self.most_per_column
        np.fill_diagonal(surplus, 0)
        for via in states:
            surplus = np.maximum(surplus, surplus[:, via, None] + surplus[via])

        step_surplus = self.particles - self.most_per_column
        way_back_surplus = surplus[self.steps, states[:, None]]
        is_close_packed = step_surplus + way_back_surplus > -1e-9
        return Automaton(np.where(is_close_packed, self.steps, FORBIDDEN), self.closing)

    @cached_property
    def _fullest_step(self) -> np.ndarray:
        """The most particles in a column that makes a step, by (state, next state). Minus infinity if none does."""
        particles = np.arange(self.planes + 1)[:, None, None]
        return np.where(self.ways > 0, particles, -np.inf).max(axis=0)


class _ScaledMatrix(NamedTuple):
    """The matrix exp(log_scale) * matrix, held in two parts so that its high powers do not overflow."""

    matrix: np.ndarray
    log_scale: float

    @classmethod
    def of(cls, matrix: np.ndarray) -> "_ScaledMatrix":
        return cls(matrix / matrix.max(), math.log(matrix.max()))

    def times(self, other: "_ScaledMatrix") -> "_ScaledMatrix":
        product = _ScaledMatrix.of(self.matrix @ other.matrix)
        return _ScaledMatrix(product.matrix, self.log_scale + other.log_scale + product.log_scale)


def _max_plus_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the matrix whose entry (a, b) is the greatest left[a, c] + right[c, b] over all c."""
    return np.array([(row[:, None] + right).max(axis=0) for row in left])


class _Matcher:
    """A search for all forbidden patterns at once, one column at a time, by the "shift-and" method.

    Each column of each pattern has one bit in a long integer, with a pattern's columns at consecutive bits. In a
    **memory**, a bit is set if the latest columns of the lattice match that pattern from its beginning up to that
    column. To read another column, move every match on by one bit, begin a new match of every pattern, and keep those
    matches that the column fits. If one has reached its pattern's last bit, the column is forbidden.
    """

    def __init__(self, planes: int, forbidden: tuple[Pattern, ...]) -> None:
        self._first_bits = 0
        self._last_bits = 0
        self._fitting_bits = [0] * 2**planes  # By value: the columns of patterns that it fits.

        bit = 1
        for pattern in forbidden:
            self._first_bits |= bit
            for column in range(pattern.columns[-1] + 1):
                filled_planes = sum(1 << plane for x, plane in pattern.filled if x == column)
                empty_planes = sum(1 << plane for x, plane in pattern.empty if x == column)
                for value in range(2**planes):
                    if value & filled_planes == filled_planes and value & empty_planes == 0:
                        self._fitting_bits[value] |= bit
                bit <<= 1
            self._last_bits |= bit >> 1

    def after(self, memory: int, value: int) -> int:
        """Return the memory after one more column, or `FORBIDDEN`."""
        if memory == FORBIDDEN:
            return FORBIDDEN
        matches = ((memory << 1) | self._first_bits) & self._fitting_bits[value]
        return FORBIDDEN if matches & self._last_bits else matches

    def after_empty_columns(self, memory: int) -> int:
        """Return the memory after as many empty columns as any pattern can span, or `FORBIDDEN`."""
        for _ in range(MAX_WIDTH):
            memory = self.after(memory, 0)
        return memory


@lru_cache(maxsize=32)
def automaton(planes: int, forbidden: tuple[Pattern, ...], open: bool) -> Automaton:
    """Return the graph for these forbidden patterns, on a lattice with open ends or on a ring.

    Its states are the memories of a `_Matcher` that can occur, numbered in the order in which a search meets them.
    """
    matcher = _Matcher(planes, forbidden)
    first_memory = matcher.after_empty_columns(0) if open else 0
    memories = [first_memory]
    state_of = {FORBIDDEN: FORBIDDEN, first_memory: 0}
    steps = []
    for memory in memories:  # The list grows while the loop runs, until no new memory turns up.
        next_memories = [matcher.after(memory, value) for value in range(2**planes)]
        for next_memory in next_memories:
            if next_memory not in state_of:
                state_of[next_memory] = len(memories)
                memories.append(next_memory)
        if len(memories) > MAX_STATES:
            raise TooIntricate(f"forbid: these patterns can overlap in more than {MAX_STATES} ways")
        steps.append([state_of[next_memory] for next_memory in next_memories])

    if open:
        may_begin = np.arange(len(memories)) == 0
        may_end = np.array([matcher.after_empty_columns(memory) != FORBIDDEN for memory in memories])
        return Automaton(_without_dead_ends(np.array(steps), may_end), np.outer(may_begin, may_end))
    return Automaton(np.array(steps), np.eye(len(memories), dtype=bool))


def _without_dead_ends(steps: np.ndarray, may_end: np.ndarray) -> np.ndarray:
    """Forbid the steps after which no walk can end. They count for nothing, but could swamp all other weights."""
    can_end = may_end
    for _ in range(len(steps)):
        can_end = can_end | (can_end[steps] & (steps != FORBIDDEN)).any(axis=1)
    return np.where(can_end[steps], steps, FORBIDDEN)


@dataclass(frozen=True)
class Census:
    """The count of a lattice's allowed configurations with N particles, and the partial sums that led to it."""

    stretches: dict[int, Stretch]
    """The weights of the whole lattice, of its halves, of their halves and so on, by their lengths."""
    end_weights: np.ndarray
    """The relative number of configurations, by (first state, last state) of their walks."""
    log_count: float
    """The natural logarithm of the number of configurations."""


@lru_cache(maxsize=2)
def census(walks: Automaton, length: int, particles: int) -> Census:
    """Count the allowed configurations with this many particles.

    A `Stretch` keeps only the numbers of particles whose weight stands out from the rounding of the greatest. With
    equal weights, an unusual N would be lost. So each particle gets the weight exp(potential), with a potential that
    makes N the mean number. All configurations with N particles gain the same factor, which is divided out at the end.
    """
    potential = _potential_for(walks, length, particles)
    column_weights = walks.ways * walks.particle_weights(potential)[:, None, None]
    one_column = Stretch(least_particles=0, weights=column_weights, log_scale=0.0)
    stretches = by_halves(length, one_column, Stretch.followed_by)

    whole = stretches[length]
    states = np.arange(len(walks.steps))
    end_weights = whole.at(particles, first_state=states[:, None], last_state=states) * walks.closing
    if not end_weights.any():
        raise ValueError(
            f"particles={particles}: on length={length}, no configuration with that many avoids all forbidden "
            "patterns; use another number"
        )
    log_count = math.log(end_weights.sum()) + whole.log_scale - potential * particles
    return Census(stretches, end_weights, log_count)


def _potential_for(walks: Automaton, length: int, particles: int) -> float:
    """Return the potential mu at which the mean number of particles is N. It is the minimum of ln Z(mu) - mu N."""
    limit = _GREATEST_EXPONENT / walks.planes
    minimum = scipy.optimize.minimize_scalar(
        lambda potential: walks.log_partition(length, potential) - potential * particles,
        bounds=(-limit, limit),
    )
    return minimum.x

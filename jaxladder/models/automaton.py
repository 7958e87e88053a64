"""The configurations that hold no forbidden pattern, as walks on a graph, and how many have N particles.

A walk reads one column at each step. A column's **value** has bit k set if lane k is occupied. The walk's **state**
says which beginnings of forbidden patterns the last columns match. A ring is a walk that ends where it began.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeVar

import numpy as np
import scipy  # Its parts load when they are used, and most commands need none.

from jaxladder.models.moves import MAX_WIDTH, Pattern
from jaxladder.support import machine

MAX_STATES = 256
"""A strip of 8 lanes with nearest-neighbour exclusion has 55, and rods of 12 sites have 12."""

T = TypeVar("T")

_ROUNDING = 1e-13
_GREATEST_EXPONENT = 250
"""Of a column's weight. Long rods need nearly that to pack closely, and its square is still a float."""


class TooIntricate(ValueError):
    """The forbidden patterns need more than `MAX_STATES`."""


@dataclass(frozen=True, eq=False)
class Automaton:
    steps: np.ndarray
    """By (state, value): the next state, or -1 where that column is forbidden."""
    closing: np.ndarray
    """By (first state, last state): whether such a walk is a whole lattice."""

    @cached_property
    def particles(self) -> np.ndarray:
        """By value."""
        return np.bitwise_count(np.arange(self.steps.shape[1])).astype(int)

    @cached_property
    def ways(self) -> np.ndarray:
        """By (particles, state, next state): the number of columns."""
        found = np.zeros((self.particles[-1] + 1, *self.closing.shape))
        states, values = np.nonzero(self.steps >= 0)
        np.add.at(found, (self.particles[values], states, self.steps[states, values]), 1)
        return found

    def weighted(self, potential: float) -> np.ndarray:
        """The transfer matrix, in which each particle weighs exp(potential)."""
        return np.tensordot(np.exp(potential * np.arange(len(self.ways))), self.ways, 1)

    def most_particles(self, length: int) -> float:
        """Minus infinity if the lattice has no allowed configuration."""

        def joined(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return np.array([(row[:, None] + right).max(axis=0) for row in left])

        most = by_halves(length, self._fullest_step, joined)[length]
        return float(most[self.closing].max(initial=-np.inf))

    @cached_property
    def most_per_column(self) -> float:
        """The particles per column at close packing. It is the greatest mean over a cycle, by Karp's formula."""
        states = len(self.steps)
        # The most particles on a walk, by its number of columns and its last state.
        most = np.zeros((states + 1, states))
        for columns in range(states):
            most[columns + 1] = (most[columns, :, None] + self._fullest_step).max(axis=0)
        reached = np.isfinite(most[-1])
        gains = most[-1, reached] - most[:-1, reached]
        means = gains / np.arange(states, 0, -1)[:, None]
        return float(means.min(axis=0).max(initial=-np.inf))

    def close_packed(self) -> "Automaton":
        """Return the same graph with only those steps that occur in a close-packed infinite lattice."""
        # Floyd and Warshall's search: the most particles, beyond close packing, on a walk from one state to another.
        surplus = self._fullest_step - self.most_per_column
        np.fill_diagonal(surplus, 0)
        for state in range(len(surplus)):
            surplus = np.maximum(surplus, surplus[:, state, None] + surplus[state])
        way_back = surplus[self.steps, np.arange(len(surplus))[:, None]]
        round_trip = self.particles - self.most_per_column + way_back
        return Automaton(np.where(round_trip > -1e-9, self.steps, -1), self.closing)

    @cached_property
    def _fullest_step(self) -> np.ndarray:
        """By (state, next state): the most particles in a column that leads there, or minus infinity."""
        return np.where(self.ways > 0, np.arange(len(self.ways))[:, None, None], -np.inf).max(axis=0)

    def log_partition(self, length: int, potential: float = 0.0) -> float:
        """ln of the sum of exp(potential x N) over all allowed configurations."""

        def joined(*parts: tuple[np.ndarray, float]) -> tuple[np.ndarray, float]:
            product = parts[0][0] @ parts[1][0]
            return product / product.max(), parts[0][1] + parts[1][1] + math.log(product.max())

        step = self.weighted(potential)
        matrix, scale = by_halves(length, (step / step.max(), math.log(step.max())), joined)[length]
        return scale + math.log(max(matrix[self.closing].sum(), 1e-300))


@lru_cache(maxsize=16)
def automaton(lanes: int, forbidden: tuple[Pattern, ...], open: bool) -> Automaton:
    """A state has a bit for each column of each pattern, which is set if the pattern matches up to there."""
    fitting, firsts, lasts, bit = [0] * 2**lanes, 0, 0, 1
    for pattern in forbidden:
        firsts |= bit
        for column in range(pattern.columns[-1] + 1):
            filled, empty = (sum(1 << lane for x, lane in cells if x == column) for cells in pattern)
            fitting = [
                each | bit * (v & filled == filled and not v & empty) for v, each in enumerate(fitting)
            ]
            bit <<= 1
        lasts |= bit >> 1

    def after(state: int, value: int) -> int:
        matched = (state << 1 | firsts) & fitting[value]
        return -1 if state < 0 or matched & lasts else matched

    def after_empty_columns(state: int) -> int:
        for _ in range(MAX_WIDTH):
            state = after(state, 0)
        return state

    states = [after_empty_columns(0) if open else 0]
    numbers, steps = {-1: -1, states[0]: 0}, []
    for state in states:
        following = [after(state, value) for value in range(2**lanes)]
        for new in (each for each in following if each not in numbers):
            numbers[new] = len(states)
            states.append(new)
        if len(states) > MAX_STATES:
            raise TooIntricate(f"forbid: these patterns can overlap in more than {MAX_STATES} ways")
        steps.append([numbers[each] for each in following])
    ends = np.array([after_empty_columns(state) >= 0 for state in states])
    closing = np.outer(np.arange(len(states)) == 0, ends) if open else np.eye(len(states), dtype=bool)
    return Automaton(np.array(steps), closing)


def by_halves(length: int, one: T, joined: Callable[[T, T], T]) -> dict[int, T]:
    """The value for a stretch of `length` columns, its halves, their halves and so on, by their lengths."""
    found = {1: one}

    def of(columns: int) -> T:
        if columns not in found:
            found[columns] = joined(of(columns // 2), of(columns - columns // 2))
        return found[columns]

    of(length)
    return found


@dataclass(frozen=True)
class Stretch:
    """The weight of the walks over some columns, by (particles - `least`, first state, last state)."""

    least: int
    weights: np.ndarray
    log_scale: float

    def followed_by(self, other: "Stretch") -> "Stretch":
        size = len(self.weights) + len(other.weights) - 1
        advice = "use a shorter lattice, or give a start"
        machine.require_memory(80 * size * self.weights[0].size, "counting the configurations", advice)
        padded = scipy.fft.next_fast_len(size, real=True)
        left, right = (scipy.fft.rfft(each.weights, padded, axis=0) for each in (self, other))
        weights = scipy.fft.irfft(left @ right, padded, axis=0)[:size]
        # All terms are positive, so each sum's rounding is small against its own total. Below that, nothing is there.
        weights[weights < _ROUNDING * weights.sum(axis=0)] = 0
        first, last = np.flatnonzero(weights.any(axis=(1, 2)))[[0, -1]]
        scale = self.log_scale + other.log_scale + math.log(weights.max())
        return Stretch(self.least + other.least + first, weights[first : last + 1] / weights.max(), scale)

    def at(self, particles: np.ndarray | int, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        index = np.asarray(particles - self.least)
        inside = (index >= 0) & (index < len(self.weights))
        return self.weights[np.where(inside, index, 0), first, last] * inside


@dataclass(frozen=True)
class Census:
    """The configurations with a given number of particles, counted by halves."""

    stretches: dict[int, Stretch]
    """By length. A factor per particle, which changes no ratio at fixed N, makes that N the usual one."""
    ends: np.ndarray
    """The weight by (first state, last state)."""
    log_count: float


@lru_cache(maxsize=2)
def census(walks: Automaton, length: int, particles: int) -> Census:
    most = _GREATEST_EXPONENT / walks.particles[-1]
    potential = scipy.optimize.minimize_scalar(
        lambda mu: walks.log_partition(length, mu) - mu * particles,
        bounds=(-most, most),
    ).x
    column = Stretch(0, walks.ways * np.exp(potential * np.arange(len(walks.ways)))[:, None, None], 0.0)
    stretches = by_halves(length, column, Stretch.followed_by)
    ends = stretches[length].at(particles, *np.indices(walks.closing.shape)) * walks.closing
    if not ends.any():
        raise ValueError(
            f"particles={particles}: on length={length}, no configuration with that many avoids all forbidden "
            "patterns; use another number"
        )
    return Census(stretches, ends, math.log(ends.sum()) + stretches[length].log_scale - potential * particles)

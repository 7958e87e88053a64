"""Sums over a long lattice, built up from those over its halves.

A **stretch** is a run of neighbouring columns. Halving a lattice again and again gives stretches of at most two
different lengths at each level, so about 2 log2(L) joins lead from one column to L columns.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy  # Its parts load when they are used, and most commands need none.

from jaxladder.support import machine

T = TypeVar("T")

_FFT_ROUNDING = 1e-13
_BYTES_PER_WEIGHT = 80
"""The memory that a join needs for each weight of its result, with the Fourier transforms."""


def halves(columns: int) -> tuple[int, int]:
    """Return the lengths of the left and the right half of a stretch. An odd column goes to the right."""
    return columns // 2, columns - columns // 2


def by_halves(length: int, one_column: T, join: Callable[[T, T], T]) -> dict[int, T]:
    """Return a quantity for a stretch of `length` columns, for its halves, their halves and so on, by their lengths.

    Args:
        length: The number of columns in the longest stretch.
        one_column: The quantity for a single column.
        join: Gives the quantity for a stretch from those for its left and its right half.
    """
    by_length = {1: one_column}

    def quantity(columns: int) -> T:
        if columns not in by_length:
            left, right = halves(columns)
            by_length[columns] = join(quantity(left), quantity(right))
        return by_length[columns]

    quantity(length)
    return by_length


@dataclass(frozen=True)
class Stretch:
    """The summed weight W(n, a, b) of all ways to fill a stretch with n particles, from state a to state b.

    The states are those of an `Automaton` (automaton.py) before the first column and after the last. W would overflow,
    and is negligible for most n, so it is stored as

        W(n, a, b) = exp(log_scale) * weights[n - least_particles, a, b]
    """

    least_particles: int
    weights: np.ndarray
    log_scale: float

    def followed_by(self, right: "Stretch") -> "Stretch":
        """Return the stretch that consists of this one and then `right`.

        The sum runs over the state c between the two, and over the number m of particles on the left:

            W(n, a, b) = sum over m and c of W_left(m, a, c) * W_right(n - m, c, b)

        That is a matrix product in the states and a convolution in the particles. A Fourier transform along the
        particles turns it into one matrix product for each frequency.
        """
        size = len(self.weights) + len(right.weights) - 1
        machine.require_memory(
            _BYTES_PER_WEIGHT * size * self.weights[0].size,
            "counting the configurations",
            "use a shorter lattice, or give a start",
        )
        padded_size = scipy.fft.next_fast_len(size, real=True)
        left_spectrum = scipy.fft.rfft(self.weights, padded_size, axis=0)
        right_spectrum = scipy.fft.rfft(right.weights, padded_size, axis=0)
        weights = scipy.fft.irfft(left_spectrum @ right_spectrum, padded_size, axis=0)[:size]

        # The transforms leave noise where the weight is 0. No terms cancel, so for each pair of states that noise is
        # small against the pair's own total. What lies below it counts as impossible.
        weights[weights < _FFT_ROUNDING * weights.sum(axis=0)] = 0

        has_weight = weights.any(axis=(1, 2))
        lowest, highest = np.flatnonzero(has_weight)[[0, -1]]
        greatest_weight = weights.max()
        return Stretch(
            least_particles=self.least_particles + right.least_particles + lowest,
            weights=weights[lowest : highest + 1] / greatest_weight,
            log_scale=self.log_scale + right.log_scale + math.log(greatest_weight),
        )

    def at(self, particles: np.ndarray | int, first_state: np.ndarray, last_state: np.ndarray) -> np.ndarray:
        """Return W / exp(log_scale), which is 0 beyond the stored numbers of particles. The arguments broadcast."""
        index = np.asarray(particles - self.least_particles)
        is_stored = (index >= 0) & (index < len(self.weights))
        weights = self.weights[np.where(is_stored, index, 0), first_state, last_state]
        return np.where(is_stored, weights, 0.0)

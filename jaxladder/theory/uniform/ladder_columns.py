"""The uniform measure of the lattice ladder, from the closed form of its transfer matrix.

A column's **value** is 0 if it is empty, 1 with a particle in lane u, 2 with one in lane d, and 3 with both. The matrix
is used in stochastic form: on the infinite ring, the values of successive columns are a Markov chain.

With unequal lane changes, each particle in lane u weighs exp(**potential**), and unequal_columns.py gives the chain.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power
from scipy.special import entr

from jaxladder.theory.uniform import unequal_columns
from jaxladder.theory.uniform.matrices import first_powers

_PARTICLES = np.array([0, 1, 1, 2])
"""The number of particles that a column of each value holds."""
_OCCUPANCY = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
"""The occupancy by (lane, value)."""
_NEGLIGIBLE = 1e-22
_ROUNDING_PER_COLUMN = 1e-15


class Chain(NamedTuple):
    """A Markov chain of the columns' values, along the infinite ring."""

    column: np.ndarray
    """The probability of each value."""
    step: np.ndarray
    """The probability of the next column's value (second index), given that of this column (first index)."""

    @property
    def fugacity(self) -> float:
        """The factor by which one more particle in lane d, between empty columns, changes a probability."""
        return self.step[0, 2] * self.step[2, 0] / self.step[0, 0] ** 2

    @property
    def densities(self) -> np.ndarray:
        """The density of each lane."""
        return _OCCUPANCY @ self.column

    @property
    def entropy(self) -> float:
        """The entropy per site."""
        return float(self.column @ entr(self.step).sum(axis=1)) / 2


class RingSums(NamedTuple):
    """Sums over some of a ring's configurations, each of which weighs the product of the chain's steps round it."""

    weight: float
    pairs: np.ndarray
    """By (m, n, r), the weight of those with lane m occupied at site 0, and lane n at site r."""
    sizes: np.ndarray
    """The summed sizes of the terms in `pairs`, to which its rounding errors are proportional."""


class FiniteRing(NamedTuple):
    """The measure over those configurations of a ring that can move."""

    entropy: float
    """The entropy per site."""
    pairs: np.ndarray
    """By (m, n, r), the probability that lane m is occupied at site 0, and lane n at site r."""


def chain(density: float, exclusion: str, potential: float) -> Chain:
    """Return the chain in which all configurations with the same numbers in both lanes are equally likely."""
    if potential:
        neighbours = unequal_columns.two_columns(density, exclusion, potential)
    else:
        neighbours = _two_columns(density, exclusion)
    column = neighbours.sum(axis=1)
    divisors = np.where(column > 0, column, 1)
    return Chain(column, neighbours / divisors[:, None])


def _two_columns(density: float, exclusion: str) -> np.ndarray:
    """Return the joint probability of the values of two neighbouring columns, for equal lanes."""
    if exclusion == "on_site":
        site = np.array([1 - density, density])
        lane = np.outer(site, site)
        return np.kron(lane, lane)
    free = 1 - 2 * density
    if exclusion == "in_lane":
        lane = np.array([[free, density], [density, 0]])
        return np.kron(lane, lane)

    # Uniformity means P(u, d) P(0, 0) = P(u, 0)^2, which is solved here in a form that does not cancel.
    both_filled = 2 * density**2 / (free + math.hypot(free, 2 * density))
    one_filled = free * both_filled / (density + both_filled)
    both_empty = one_filled * free / (density + both_filled)
    return np.array(
        [
            [both_empty, one_filled, one_filled, 0],
            [one_filled, 0, both_filled, 0],
            [one_filled, both_filled, 0, 0],
            [0, 0, 0, 0],
        ]
    )


def infinite_pairs(columns: Chain, r_max: int) -> np.ndarray:
    """Return, by (m, n, r - 1), the probability that lane m is occupied at site 0, and lane n at site r."""
    pairs = np.empty((2, 2, r_max))
    # By (m, value), the probability that lane m is occupied at 0, and that column r has this value.
    joint = _OCCUPANCY * columns.column
    for r in range(1, r_max + 1):
        joint = joint @ columns.step
        pairs[..., r - 1] = joint @ _OCCUPANCY.T
    return pairs


def finite_ring(length: int, particles: int, exclusion: str, potential: float, r_max: int) -> FiniteRing:
    """Return the measure of a ring with N particles, with its pairs for r from 0 to `r_max`.

    `r_max` is at most L / 2. Rounding errors are about L times the machine's precision.
    """
    density = particles / (2 * length)
    columns = chain(density, exclusion, potential)
    most_particles = 2 * length if exclusion == "on_site" else length
    # In the chain, N scatters by less than the root of the number of particles, or of holes. So the numbers that this
    # many phases cannot tell from N do not occur.
    scatter = math.sqrt(min(particles, most_particles - particles))
    phases = 2 * min(length, 32 + math.ceil(8 * scatter)) + 1

    values = np.flatnonzero(columns.column)
    step = columns.step[np.ix_(values, values)]
    weight, pairs, sizes = _sums_at_fixed_number(step, values, length, particles, phases, r_max)
    can_jam = exclusion == "full" and length % 2 == 0 and 3 * particles >= 2 * length
    if can_jam:
        # With equal lanes the jams are at most half of all. Otherwise the difference can be L times less accurate.
        jam_step, jam_values = _chain_of_jams(columns)
        jams = _sums_at_fixed_number(jam_step, jam_values, length, particles, phases, r_max)
        weight -= jams.weight
        pairs -= jams.pairs
    # Where N alone rules a pair out, the terms cancel. Their rounding errors must not stay as a probability.
    pairs[pairs < _ROUNDING_PER_COLUMN * (length + 100) * sizes] = 0
    pairs /= weight

    log_weight_of_one = particles * math.log(columns.fugacity) + length * math.log(columns.step[0, 0])
    log_partition = math.log(weight) - log_weight_of_one
    in_u = length * pairs[0, 0, 0]
    return FiniteRing((log_partition - potential * in_u) / (2 * length), pairs)


def _chain_of_jams(columns: Chain) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps of a chain that makes only configurations which cannot move, and each state's column value.

    In those, each hole lies between particles of one lane, and no particle lies between two holes.
    """
    u_after_d, hole_after_u, u_after_hole, d_after_u, hole_after_d, d_after_hole = range(6)
    values = np.array([1, 0, 1, 2, 0, 2])
    may_follow = np.zeros((6, 6))
    may_follow[u_after_d, [d_after_u, hole_after_u]] = 1
    may_follow[hole_after_u, u_after_hole] = 1
    may_follow[u_after_hole, d_after_u] = 1
    may_follow[d_after_u, [u_after_d, hole_after_d]] = 1
    may_follow[hole_after_d, d_after_hole] = 1
    may_follow[d_after_hole, u_after_d] = 1
    return may_follow * columns.step[np.ix_(values, values)], values


def _sums_at_fixed_number(
    step: np.ndarray, values: np.ndarray, length: int, particles: int, phases: int, r_max: int
) -> RingSums:
    """Return the sums over the configurations with N particles. `values` has the column value of each state of `step`.

    trace(step^L) sums over all numbers n of particles. Give each particle a factor exp(i a), and the trace becomes a
    Fourier series in the angle a, whose N-th coefficient is the part with n = N. A mean over M = `phases` equally
    spaced angles picks that out, together with n = N + M, N - M and so on.

    Only products of matrices are used, because these can lack a full set of eigenvectors.
    """
    # M is odd, and each angle but the first stands for its complex conjugate too.
    turns = np.arange(phases // 2 + 1)
    multiplicities = np.where(turns == 0, 1, 2)
    factors = multiplicities / phases * np.exp(-2j * np.pi / phases * (turns * particles % phases))
    phased_steps = step * np.exp(2j * np.pi / phases * turns[:, None, None] * _PARTICLES[values])
    whole_rings = matrix_power(phased_steps, length)
    weight = (factors @ np.trace(whole_rings, axis1=1, axis2=2)).real

    matters = abs(whole_rings).max(axis=(1, 2)) > _NEGLIGIBLE
    pairs = np.zeros((2, 2, r_max + 1))
    sizes = np.zeros(pairs.shape)
    for factor, phased_step in zip(factors[matters], phased_steps[matters], strict=True):
        term = factor * _pair_traces(phased_step, _OCCUPANCY[:, values], length, r_max)
        pairs += term.real
        sizes += abs(term)
    return RingSums(weight, pairs, sizes)


def _pair_traces(step: np.ndarray, occupancy: np.ndarray, length: int, r_max: int) -> np.ndarray:
    """Return trace(D_m step^r D_n step^(L - r)) by (m, n, r), where D_m has row m of `occupancy` as its diagonal.

    Write r = a B + b, with b below a block size B of about sqrt(r_max). The trace is then that of the product of

        step^(L + 1 - (a + 1) B) D_m step^(a B)    and    step^b D_n step^(B - 1 - b).

    The first depends only on a and the second only on b, so about 2 sqrt(r_max) matrices serve all r.
    """
    # With a power of 2 all r share their squarings, and so their rounding errors, which then drop out of S.
    block = 2 ** (r_max.bit_length() // 2)
    short_powers = first_powers(step, block)
    long_powers = first_powers(matrix_power(step, block), r_max // block + 1)
    rest_of_ring = matrix_power(step, length + 1 - block * len(long_powers))
    diagonals = occupancy[:, None, None]
    by_a = (rest_of_ring @ long_powers[::-1] * diagonals) @ long_powers
    by_b = (short_powers * diagonals) @ short_powers[::-1]
    traces = np.tensordot(by_a, by_b, ((2, 3), (3, 2)))  # By (m, a, n, b).
    return traces.swapaxes(1, 2).reshape(2, 2, -1)[..., : r_max + 1]

"""The lattice's uniform measure, from its transfer matrix.

The matrix is used in stochastic form: on the infinite ring, successive columns are a Markov chain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import entr

PARTICLES_IN = np.array([0, 1, 1, 2])
"""By column value."""
_LANES_IN = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
_NEGLIGIBLE_LOG = -50
_DISTANCES_AT_ONCE = 1024


class Chain(NamedTuple):
    """Over the four column values."""

    column: np.ndarray
    step: np.ndarray

    @property
    def fugacity(self) -> float:
        return self.step[0, 1] * self.step[1, 0] / self.step[0, 0] ** 2

    @property
    def entropy(self) -> float:
        return float(self.column @ entr(self.step).sum(axis=1)) / 2


def chain(density: float, exclusion: str) -> Chain:
    free = 1 - 2 * density
    if exclusion == "full":
        # Uniformity means P(u, d) P(0, 0) = P(u, 0)^2, which is solved here in a form that does not cancel.
        diagonal = 2 * density**2 / (free + math.hypot(free, 2 * density))
        edge = free * diagonal / (density + diagonal)
        pairs = np.zeros((4, 4))
        pairs[:3, :3] = [
            [edge * free / (density + diagonal), edge, edge],
            [edge, 0, diagonal],
            [edge, diagonal, 0],
        ]
    else:
        site = np.array([1 - density, density])
        lane = np.outer(site, site) if exclusion == "on_site" else np.array([[free, density], [density, 0]])
        pairs = np.kron(lane, lane)
    column = pairs.sum(axis=1)
    return Chain(column, pairs / np.where(column > 0, column, 1)[:, None])


def infinite_pairs(columns: Chain, r_max: int) -> np.ndarray:
    """P(lane m at 0, lane n at r), by (m, n, r - 1)."""
    reached, pairs = _LANES_IN * columns.column, np.empty((2, 2, r_max))
    for index in range(r_max):
        reached = reached @ columns.step
        pairs[..., index] = reached @ _LANES_IN.T
    return pairs


def finite_ring(length: int, particles: int, exclusion: str, r_max: int) -> tuple[float, np.ndarray]:
    """The log of the number of configurations that can move, and their P(m at 0, n at r) for r from 0."""
    columns = chain(particles / (2 * length), exclusion)
    used = np.flatnonzero(columns.column)
    weight, pairs = _at_fixed_number(columns.step[np.ix_(used, used)], used, length, particles, r_max)
    if exclusion == "full" and length % 2 == 0 and 3 * particles >= 2 * length:
        jammed_weight, jammed_pairs = _at_fixed_number(*_jammed(columns), length, particles, r_max)
        weight, pairs = weight - jammed_weight, pairs - jammed_pairs
    log_weight_of_one = particles * math.log(columns.fugacity) + length * math.log(columns.step[0, 0])
    return math.log(weight) - log_weight_of_one, pairs / weight


def _jammed(columns: Chain) -> tuple[np.ndarray, np.ndarray]:
    """The absorbing configurations: each hole lies between particles of one lane, and no particle between holes.

    For each lane the states are: a particle after a particle, a hole after that lane, a particle after a hole.
    """
    values = np.array([1, 0, 1, 2, 0, 2])
    follows = np.zeros((6, 6))
    follows[[0, 0, 1, 2, 3, 3, 4, 5], [3, 1, 2, 3, 0, 4, 5, 0]] = 1
    return follows * columns.step[np.ix_(values, values)], values


def _at_fixed_number(
    step: np.ndarray, values: np.ndarray, length: int, particles: int, r_max: int
) -> tuple[float, np.ndarray]:
    """The part of trace(step^L) that has N particles, by a Fourier sum over a phase that each particle carries."""
    # N scatters by less than sqrt(L), so the numbers that this many phases cannot tell from it do not occur.
    phases = min(2 * length + 1, 2 * math.ceil(8 * math.sqrt(length)) + 65)
    angles = 2 * np.pi * np.arange(phases) / phases
    eigenvalues, vectors = np.linalg.eig(step * np.exp(1j * angles[:, None, None] * PARTICLES_IN[values]))
    weight, pairs = 0j, np.zeros((2, 2, r_max + 1), complex)
    for angle, eigenvalue, right in zip(angles, eigenvalues, vectors, strict=True):
        if length * np.log(abs(eigenvalue).max()) < _NEGLIGIBLE_LOG:
            continue
        factor = np.exp(-1j * angle * particles) / phases
        weight += factor * (eigenvalue**length).sum()
        lanes = np.linalg.solve(right, _LANES_IN[:, values, None] * right)
        amplitudes = factor * np.einsum("mij,nji->mnij", lanes, lanes).reshape(2, 2, -1)
        powers = eigenvalue[:, None] ** np.arange(min(r_max + 1, _DISTANCES_AT_ONCE))
        for first in range(0, r_max + 1, _DISTANCES_AT_ONCE):
            count = min(_DISTANCES_AT_ONCE, r_max + 1 - first)
            between = eigenvalue[:, None] ** first * powers[:, :count]
            around = eigenvalue[:, None] ** (length - first - count + 1) * powers[:, count - 1 :: -1]
            pairs[..., first : first + count] += amplitudes @ (around[:, None] * between).reshape(-1, count)
    return weight.real, pairs.real

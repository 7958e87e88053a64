"""The lattice's uniform measure, from its transfer matrix.

The matrix is used in stochastic form: on the infinite ring, successive columns are a Markov chain.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power
from scipy.special import entr

PARTICLES_IN = np.array([0, 1, 1, 2])
"""The number of particles that a column of each value holds."""
_LANES_IN = np.array([[0, 1, 0, 1], [0, 0, 1, 1]])
_NEGLIGIBLE = 1e-22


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
    """The log of the number of configurations that can move, and their P(m at 0, n at r) for r from 0 to `r_max`.

    `r_max` is at most L / 2. Rounding errors are about L times the machine's precision.
    """
    density = particles / (2 * length)
    columns = chain(density, exclusion)
    most = 2 * length if exclusion == "on_site" else length
    # N scatters by less than the root of the number of particles, or of holes. So the numbers that this many
    # phases cannot tell from N do not occur.
    phases = 2 * min(length, 32 + math.ceil(8 * math.sqrt(min(particles, most - particles)))) + 1
    at_fixed_number = partial(_at_fixed_number, length, particles, phases, r_max)
    used = np.flatnonzero(columns.column)
    weight, pairs = at_fixed_number(columns.step[np.ix_(used, used)], used)
    if exclusion == "full" and length % 2 == 0 and 3 * particles >= 2 * length:
        # They are at most half of all, so the difference keeps its accuracy.
        jammed_weight, jammed_pairs = at_fixed_number(*_jammed(columns))
        weight, pairs = weight - jammed_weight, pairs - jammed_pairs
    pairs /= weight
    # The rarest pairs need the ring's only defect between them, and have g of about 1 / L. Far less is rounding.
    pairs[pairs < 0.01 * density**2 / length] = 0
    log_weight_of_one = particles * math.log(columns.fugacity) + length * math.log(columns.step[0, 0])
    return math.log(weight) - log_weight_of_one, pairs


def _jammed(columns: Chain) -> tuple[np.ndarray, np.ndarray]:
    """The absorbing configurations: each hole lies between particles of one lane, and no particle between holes.

    For each lane the states are: a particle after a particle, a hole after that lane, a particle after a hole.
    """
    values = np.array([1, 0, 1, 2, 0, 2])
    follows = np.zeros((6, 6))
    follows[[0, 0, 1, 2, 3, 3, 4, 5], [3, 1, 2, 3, 0, 4, 5, 0]] = 1
    return follows * columns.step[np.ix_(values, values)], values


def _at_fixed_number(
    length: int, particles: int, phases: int, r_max: int, step: np.ndarray, values: np.ndarray
) -> tuple[float, np.ndarray]:
    """The part of trace(step^L) that has N particles, by a Fourier sum over a phase that each particle carries.

    Only products are used, because these matrices can lack a full set of eigenvectors.
    """
    # The number of phases is odd, and each but the first stands for its complex conjugate too.
    turns = np.arange(phases // 2 + 1)
    factors = np.where(turns, 2, 1) / phases * np.exp(-2j * np.pi / phases * (turns * particles % phases))
    steps = step * np.exp(2j * np.pi / phases * turns[:, None, None] * PARTICLES_IN[values])
    rings = matrix_power(steps, length)
    kept = abs(rings).max(axis=(1, 2)) > _NEGLIGIBLE
    pairs = np.zeros((2, 2, r_max + 1))
    for factor, phased in zip(factors[kept], steps[kept], strict=True):
        pairs += (factor * _pair_traces(phased, _LANES_IN[:, values], length, r_max)).real
    return (factors @ np.trace(rings, axis1=1, axis2=2)).real, pairs


def _pair_traces(step: np.ndarray, lanes: np.ndarray, length: int, r_max: int) -> np.ndarray:
    """trace(M step^r N step^(L - r)) by (m, n, r), where the diagonals of M and N are rows m and n of `lanes`.

    With r = a * block + b, the product splits into a matrix for each a and one for each b.
    """
    # With a power of 2 all r share their squarings, and so their rounding errors, which then drop out of S.
    block = 1 << r_max.bit_length() // 2
    near, far = _powers(step, block), _powers(matrix_power(step, block), r_max // block + 1)
    rest = matrix_power(step, length + 1 - block * len(far))
    by_a = (rest @ far[::-1] * lanes[:, None, None]) @ far
    by_b = (near * lanes[:, None, None]) @ near[::-1]
    traces = np.tensordot(by_a, by_b, ((2, 3), (3, 2)))
    return traces.swapaxes(1, 2).reshape(2, 2, -1)[..., : r_max + 1]


def _powers(matrix: np.ndarray, count: int) -> np.ndarray:
    """The first `count` powers, from the zeroth."""
    powers = np.eye(len(matrix))[None]
    while len(powers) < count:
        powers, matrix = np.concatenate([powers, powers @ matrix]), matrix @ matrix
    return powers[:count]

"""Results for the gallery's models that are known without simulation. None of them uses jaxladder."""

from decimal import Decimal, localcontext
from math import comb

import numpy as np


def asep(length: int, back: float, enter: float, leave: float) -> tuple[float, np.ndarray]:
    """The exact current and profile, from the matrix product in which D stands for a particle and E for a hole.

    The terms have both signs and nearly cancel, so they need more digits than a float has.
    """
    with localcontext(prec=30 + 2 * length):
        return _matrix_product(length, *map(Decimal, (back, enter, leave)))


def _matrix_product(length: int, q: Decimal, enter: Decimal, leave: Decimal) -> tuple[float, np.ndarray]:
    a, b, powers = (1 - q) / enter - 1, (1 - q) / leave - 1, np.cumprod([1] + [q] * length)
    # D has a diagonal and the band above it, and E a diagonal and the band below.
    d, above, e, below = 1 + b * powers, 1 - q * powers, 1 + a * powers, 1 - a * b * powers
    left, right = ([np.array([1] + [0] * length, object)] for _ in range(2))
    for _ in range(length):
        for rows, (up, down) in ((left, (below, above)), (right, (above, below))):
            rows.append((d + e) * rows[-1] + up * _shifted(rows[-1], -1) + _shifted(down * rows[-1], 1))
    weights = [left[x] @ (d * v + above * _shifted(v, -1)) for x, v in enumerate(right[-2::-1])]
    return float((1 - q) * right[-2][0] / right[-1][0]), np.array(np.array(weights) / right[-1][0], float)


def _shifted(vector: np.ndarray, step: int) -> np.ndarray:
    return np.append(0, vector[:-1]) if step > 0 else np.append(vector[1:], 0)


def langmuir(x: np.ndarray, omega: float, enter: float, leave: float) -> np.ndarray:
    """The profile at x = site / L for large L, if attach = detach = omega / L and both ends' rates are below 1/2.

    Each end sets a straight profile, which stops at 1/2. The one with the smaller current prevails.
    """
    low, holes = np.minimum(enter + omega * x, 0.5), np.minimum(leave + omega * (1 - x), 0.5)
    return np.where(low < holes, low, 1 - holes)


def kls(length: int, particles: int, epsilon: float) -> float:
    """The exact current, for 2 <= N <= L - 2. Each pair of neighbours has the weight (1 - epsilon) / (1 + epsilon)."""
    holes = length - particles
    blocks = np.arange(1, min(particles, holes) + 1)
    counts = np.array([comb(particles - 1, k - 1) * comb(holes - 1, k - 1) / k for k in blocks.tolist()])
    # A block's first particle hops. These are the chances that it is alone, and that it has one hole ahead.
    alone, joins = (blocks - 1) / (particles - 1), (blocks - 1) / (holes - 1)
    weights = counts * ((1 + epsilon) / (1 - epsilon)) ** blocks
    return float(np.average(blocks * (1 + epsilon * (1 - alone - joins)), weights=weights)) / length


def undriven_strip(lanes: int, length: int, particles: int) -> np.ndarray:
    """Each lane's density where all configurations without nearest neighbours are equally likely."""
    columns = np.array([column for column in range(2**lanes) if not column & column >> 1])
    cells, fits = columns[:, None] >> np.arange(lanes) & 1, (columns[:, None] & columns) == 0
    counts = np.zeros((len(columns), len(columns), particles + lanes))  # By last column, first column and N.
    counts[..., 0] = np.eye(len(columns))
    for _ in range(length):
        counts = np.tensordot(fits, counts, 1)
        counts = np.array([np.roll(each, held, -1) for each, held in zip(counts, cells.sum(1), strict=True)])
        counts[..., particles + 1 :] = 0
    return np.average(cells, axis=0, weights=counts[..., particles].diagonal())


def tide(length: int, period: float, time: float) -> np.ndarray:
    """The exact profile at a time after an empty start. The left reservoir is full in the first half of each period.

    The means obey the lattice's diffusion equation, so each sine mode relaxes by itself towards the straight profile
    between the reservoirs' present densities.
    """
    x = np.arange(1, length + 1) / (length + 1)
    modes = np.sqrt(2 / (length + 1)) * np.sin(np.pi * np.outer(np.arange(1, length + 1), x))
    decay_rates = 2 - 2 * np.cos(np.pi * x)
    profile = np.zeros(length)
    for half, begin in enumerate(np.arange(0, time, period / 2)):
        level = 1 - half % 2
        straight = level + (0.5 - level) * x
        duration = min(period / 2, time - begin)
        amplitudes = modes @ (profile - straight)
        profile = straight + (amplitudes * np.exp(-decay_rates * duration)) @ modes
    return profile


def second_class(length: int, first: int, second: int) -> tuple[float, float]:
    """The exact currents of the two classes. The first alone is a TASEP, and so are both together."""
    of_first, of_both = (n * (length - n) / (length * (length - 1)) for n in (first, first + second))
    return of_first, of_both - of_first


def abc_walls(length: int, q: float) -> float:
    """The exact fraction of neighbours that differ, with equal numbers of A, B and C on a short ring.

    A configuration weighs q^n, where n counts the pairs of sites i < j that read BA, CB or AC.
    """
    rings = np.indices((3,) * length, np.int8).reshape(length, -1).T
    rings = rings[((rings == 0).sum(axis=1) == length // 3) & ((rings == 1).sum(axis=1) == length // 3)]
    earlier, later = np.triu_indices(length, 1)
    wrong_pairs = ((rings[:, earlier] - rings[:, later]) % 3 == 1).sum(axis=1)
    walls = (rings != np.roll(rings, 1, axis=1)).mean(axis=1)
    return float(np.average(walls, weights=q**wrong_pairs))

"""Powers of transfer matrices, by doubling."""

import numpy as np


def first_powers(matrix: np.ndarray, count: int) -> np.ndarray:
    """Return matrix^k for k from 0 to `count` - 1."""
    return times_powers(np.eye(len(matrix)), matrix, count)


def times_powers(start: np.ndarray, matrix: np.ndarray, count: int) -> np.ndarray:
    """Return start x matrix^k for k from 0 to `count` - 1. `start` is a row vector or a matrix."""
    products = start[None]
    while len(products) < count:
        products = np.concatenate([products, products @ matrix])
        matrix = matrix @ matrix
    return products[:count]

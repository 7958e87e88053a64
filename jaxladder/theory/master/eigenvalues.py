"""The rightmost eigenvalue of a matrix, which is the one with the greatest real part.

The matrices are generators in units of their fastest move. A solver that fails gives NaN.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from jaxladder.theory.master import markov

KRYLOV_VECTORS = 40
FAILED = complex(math.nan, math.nan)

Matrix: TypeAlias = sparse.csr_array | linalg.LinearOperator

_MOST_DENSE = 150
_WANTED = 4
"""Asked for one eigenvalue alone, Arnoldi's method can settle on a neighbour of the rightmost."""
_RESTARTS = 3000
_TOLERANCE = 1e-12
_AGREEMENT = 1e-5
"""Where two eigenvalues nearly meet, rounding moves them by far more than its own size."""


def rightmost(matrix: Matrix, start: np.ndarray, verify: bool = False) -> complex:
    """Return the eigenvalue, by Arnoldi's method from the vector `start`, or by a dense solver.

    Where the eigenvectors are nearly parallel, as for a drift against a wall, rounding can ruin an eigenvalue.
    The transposed matrix has other rounding errors, and with `verify` it must give the same value.
    """
    for solver in _solvers(len(start)):
        eigenvalue = solver(matrix, start)
        if math.isnan(eigenvalue.real):
            continue
        if not verify:
            return eigenvalue
        of_transpose = solver(matrix.T, start)
        if math.isclose(eigenvalue.real, of_transpose.real, rel_tol=_AGREEMENT, abs_tol=10 * _TOLERANCE):
            return eigenvalue
    return FAILED


def dense_rightmost(matrix: Matrix) -> complex:
    """Return the eigenvalue to the accuracy of rounding."""
    return _rightmost_of(np.linalg.eigvals(matrix @ np.eye(matrix.shape[0])))


def _solvers(size: int) -> list[Callable[[Matrix, np.ndarray], complex]]:
    """Return the solvers to try on a matrix of that size, in order."""
    if size <= _MOST_DENSE:
        return [_by_dense_solver]
    if size <= markov.DENSE_IF_NEEDED:
        return [_by_arnoldi, _by_dense_solver]
    return [_by_arnoldi]


def _by_dense_solver(matrix: Matrix, start: np.ndarray) -> complex:
    return dense_rightmost(matrix)


def _by_arnoldi(matrix: Matrix, start: np.ndarray) -> complex:
    # ARPACK's tolerance is relative, which an eigenvalue at 0 could never meet. So all are raised by 1.
    raised = linalg.LinearOperator(matrix.shape, lambda f: matrix @ f + f, dtype=matrix.dtype)
    # Where the dense solver can take over, give up soon.
    restarts = len(start) // 4 if len(start) <= markov.DENSE_IF_NEEDED else _RESTARTS
    options = {"ncv": KRYLOV_VECTORS, "maxiter": restarts, "tol": _TOLERANCE, "return_eigenvectors": False}
    with suppress(linalg.ArpackError):
        eigenvalues = linalg.eigs(raised, _WANTED, which="LR", v0=start.astype(matrix.dtype), **options)
        return _rightmost_of(eigenvalues - 1)
    return FAILED


def _rightmost_of(eigenvalues: np.ndarray) -> complex:
    return complex(eigenvalues[eigenvalues.real.argmax()])

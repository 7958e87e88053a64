"""The rightmost eigenvalue of a matrix, which is the one with the greatest real part.

The matrices are generators in units of their fastest move. A solver that fails gives NaN.
"""

import math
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
    solvers = [_by_arnoldi] if len(start) > _MOST_DENSE else []
    if len(start) <= markov.DENSE_IF_NEEDED or not solvers:
        solvers.append(_by_dense_solver)
    for solver in solvers:
        found = solver(matrix, start)
        if math.isnan(found.real):
            continue
        if not verify:
            return found
        again = solver(matrix.T, start)
        if math.isclose(found.real, again.real, rel_tol=_AGREEMENT, abs_tol=10 * _TOLERANCE):
            return found
    return FAILED


def dense_rightmost(matrix: Matrix) -> complex:
    """Return the eigenvalue to the accuracy of rounding."""
    return _rightmost_of(np.linalg.eigvals(matrix @ np.eye(matrix.shape[0])))


def _by_dense_solver(matrix: Matrix, start: np.ndarray) -> complex:
    return dense_rightmost(matrix)


def _by_arnoldi(matrix: Matrix, start: np.ndarray) -> complex:
    # ARPACK's tolerance is relative, which an eigenvalue at 0 could never meet.
    raised = linalg.LinearOperator(matrix.shape, lambda f: matrix @ f + f, dtype=matrix.dtype)
    restarts = len(start) // 4 if len(start) <= markov.DENSE_IF_NEEDED else _RESTARTS
    options = {"ncv": KRYLOV_VECTORS, "maxiter": restarts, "tol": _TOLERANCE, "return_eigenvectors": False}
    with suppress(linalg.ArpackError):
        found = linalg.eigs(raised, _WANTED, which="LR", v0=start.astype(matrix.dtype), **options)
        return _rightmost_of(found - 1)
    return FAILED


def _rightmost_of(eigenvalues: np.ndarray) -> complex:
    return complex(eigenvalues[eigenvalues.real.argmax()])

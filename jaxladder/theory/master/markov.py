"""The stationary state of a sparse Markov process, and the approach to it."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

CONVERGED = 1e-11
DENSE_IF_NEEDED = 2000
"""Classes up to which a dense solver takes over where rates far apart stall the iterative ones."""
_AIM = 2e-14
_ROUNDS = 40
_ITERATIONS_PER_ROUND = 1000


def closed_components(transitions: sparse.csr_array) -> tuple[int, np.ndarray]:
    """How many components cannot be left, and which states lie in one. Isolated absorbing states do not count."""
    count, labels = csgraph.connected_components(transitions, connection="strong")
    exits = np.diff(transitions.indptr)
    counted = exits > 0
    counted[transitions.indices] = True
    closed = np.zeros(count, bool)
    closed[labels[counted]] = True
    if closed.sum() > 1:
        sources = np.repeat(labels, exits)
        closed[sources[sources != labels[transitions.indices]]] = False
    return int(closed.sum()), closed[labels]


def stationary(transitions: sparse.csr_array, guess: np.ndarray) -> tuple[np.ndarray, float]:
    """Probabilities, and the residual: the summed imbalance of all states, over the total flow.

    `guess` must be positive on one closed component and zero elsewhere.
    """
    if np.count_nonzero(guess) == 1:
        return guess / guess.sum(), 0.0
    # The unknowns are the flows out of the states, which takes the scale of the rates out of the problem.
    escape = np.where(guess > 0, transitions.sum(axis=1), 1.0)
    arrivals = transitions.T
    anchor = guess * escape / (guess @ escape)

    def imbalance(flow: np.ndarray) -> np.ndarray:
        return arrivals @ (flow / escape) - flow

    # The last term lifts the zero eigenvalue.
    operator = linalg.LinearOperator(
        arrivals.shape, lambda flow: anchor * flow.sum() - imbalance(flow), dtype=float
    )
    flow, _ = _solve(operator, anchor, anchor)
    p = np.maximum(flow, 0) / escape
    return p / p.sum(), float(abs(imbalance(flow)).sum() / abs(flow.sum()))


def accumulated(generator: sparse.csr_array, p: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By starting state: the time integral of the expected excess of `values` over their mean. NaN on failure.

    The generator is that of one closed component, and `p` its stationary state.
    """
    if p.size == 1:
        return np.zeros(1)
    # Each row is divided by the rate of leaving its class, which takes the scale of the rates out of the problem.
    escape = -generator.diagonal()
    anchor = p * escape / (p @ escape)
    # The first term lifts the zero eigenvalue.
    operator = linalg.LinearOperator(
        generator.shape, lambda f: anchor @ f - generator @ f / escape, dtype=float
    )
    found, residual = _solve(operator, (values - p @ values) / escape, np.zeros(p.size))
    return found - p @ found if residual < CONVERGED else found * np.nan


def _solve(
    operator: linalg.LinearOperator, right_side: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, float]:
    """Refine x until rounding stops it. The residual is relative to x, which slow rates can make large."""

    def miss(x: np.ndarray) -> tuple[np.ndarray, float]:
        left_over = right_side - operator @ x
        return left_over, float(abs(left_over).sum() / max(abs(x).sum(), abs(right_side).sum(), 1e-300))

    left_over, residual = miss(x)
    solver, *others = [_bicgstab, _gcrot] + [_dense] * (x.size <= DENSE_IF_NEEDED)
    for _ in range(_ROUNDS):
        if residual < _AIM:
            break
        # Scaled to norm 1, because the solvers' tests for breakdown are absolute.
        size = np.linalg.norm(left_over)
        with np.errstate(all="ignore"):
            trial = x + size * solver(operator, left_over / size, max(0.3 * _AIM / residual, 1e-12))
            trial_left_over, trial_residual = miss(trial)
        gain = residual / max(trial_residual, 1e-300)
        if gain > 1:
            x, left_over, residual = trial, trial_left_over, trial_residual
        if not gain > (10 if solver is _bicgstab else 1.1):
            if not others or residual < 10 * _AIM:
                break
            solver, *others = others
    return x, residual


def _bicgstab(operator: linalg.LinearOperator, right_side: np.ndarray, tolerance: float) -> np.ndarray:
    """Fast and lean, but it can stall where a strong drive makes the spectrum circle."""
    return linalg.bicgstab(operator, right_side, rtol=tolerance, maxiter=_ITERATIONS_PER_ROUND)[0]


def _gcrot(operator: linalg.LinearOperator, right_side: np.ndarray, tolerance: float) -> np.ndarray:
    return linalg.gcrotmk(
        operator, right_side, rtol=tolerance, atol=0, m=20, k=10, maxiter=_ITERATIONS_PER_ROUND // 10
    )[0]


def _dense(operator: linalg.LinearOperator, right_side: np.ndarray, tolerance: float) -> np.ndarray:
    matrix = np.transpose([operator @ unit for unit in np.eye(right_side.size)])
    return np.linalg.solve(matrix, right_side)

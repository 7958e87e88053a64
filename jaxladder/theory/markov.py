"""The stationary state of a sparse Markov process."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

CONVERGED = 1e-11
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
    flow, left_over = anchor, imbalance(anchor)
    solver = _bicgstab
    for _ in range(_ROUNDS):
        residual = float(abs(left_over).sum())
        if residual < _AIM:
            break
        # Scaled to norm 1, because the solvers' tests for breakdown are absolute.
        size = np.linalg.norm(left_over)
        with np.errstate(all="ignore"):
            trial = flow + size * solver(operator, left_over / size, max(0.3 * _AIM / residual, 1e-12))
            trial /= trial.sum()
            trial_left_over = imbalance(trial)
        gain = residual / max(float(abs(trial_left_over).sum()), 1e-300)
        if gain > 1:
            flow, left_over = trial, trial_left_over
        if not gain > (10 if solver is _bicgstab else 1.1):
            if solver is _gcrot or residual < 10 * _AIM:
                break
            solver = _gcrot
    p = np.maximum(flow, 0) / escape
    return p / p.sum(), float(abs(left_over).sum())


def _bicgstab(operator: linalg.LinearOperator, right_side: np.ndarray, tolerance: float) -> np.ndarray:
    """Fast and lean, but it can stall where a strong drive makes the spectrum circle."""
    return linalg.bicgstab(operator, right_side, rtol=tolerance, maxiter=_ITERATIONS_PER_ROUND)[0]


def _gcrot(operator: linalg.LinearOperator, right_side: np.ndarray, tolerance: float) -> np.ndarray:
    return linalg.gcrotmk(
        operator, right_side, rtol=tolerance, m=20, k=10, maxiter=_ITERATIONS_PER_ROUND // 10
    )[0]

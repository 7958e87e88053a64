"""The stationary state of a sparse Markov process, and the approach to it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from jaxladder.theory.master import elimination

CONVERGED = 1e-11
DENSE_IF_NEEDED = 2000
"""Classes up to which a dense solver takes over where rates far apart stall the iterative ones."""
_ALWAYS_ELIMINATED = 150
_AGREEMENT = 1e-8
_AIM = 2e-14
_ROUNDS = 40
_ITERATIONS_PER_ROUND = 1000


class Stationary(NamedTuple):
    p: np.ndarray
    residual: float
    """The summed imbalance of all states, over the total flow."""
    rival: np.ndarray | None = None
    """A second solution that balances the flows as well. Where it differs from p, neither can be trusted."""


def block(matrix: sparse.csr_array, states: np.ndarray) -> sparse.csr_array:
    """Return the rows and columns with these rising indices."""
    return matrix if len(states) == matrix.shape[0] else matrix[states][:, states]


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


def stationary(transitions: sparse.csr_array, guess: np.ndarray, careful: bool) -> Stationary:
    """Return the stationary state of one closed component, starting from a positive `guess`.

    A small residual proves little if two regions exchange probability very slowly: an iterative solver leaves their
    shares as the guess had them. It also gives rare states few digits. A `careful` solution is therefore repeated from
    another guess, and if any probability changes, elimination takes over where the component is small enough.
    """
    if guess.size == 1:
        return Stationary(np.ones(1), 0.0)
    p = _by_iteration(transitions, guess)
    found = Stationary(p, _residual(transitions, p))
    is_trusted = found.residual < CONVERGED and not careful
    if found.residual < CONVERGED and careful and guess.size > _ALWAYS_ELIMINATED:
        other_guess = guess * np.random.default_rng(0).exponential(size=guess.size)
        rival = _by_iteration(transitions, other_guess)
        is_trusted = bool((abs(p - rival) < _AGREEMENT * p).all())
        found = found if is_trusted else found._replace(rival=rival)
    if is_trusted or guess.size > DENSE_IF_NEEDED:
        return found
    p = elimination.stationary(transitions.toarray(), int(p.argmax()))
    return Stationary(p, _residual(transitions, p))


def _residual(transitions: sparse.csr_array, p: np.ndarray) -> float:
    outflow = p * transitions.sum(axis=1)
    return float(abs(transitions.T @ p - outflow).sum() / outflow.sum())


def _by_iteration(transitions: sparse.csr_array, guess: np.ndarray) -> np.ndarray:
    # The unknowns are the flows out of the states, which takes the scale of the rates out of the problem.
    escape = transitions.sum(axis=1)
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
    return p / p.sum()


def accumulated(transitions: sparse.csr_array, p: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the time integral of the expected excess of `values` over their mean, by starting state.

    The transitions are those of one closed component, and `p` is its stationary state. A failure gives NaN.
    """
    if p.size == 1:
        return np.zeros(1)
    generator = transitions - sparse.diags_array(transitions.sum(axis=1))
    # Each row is divided by the rate of leaving its class, which takes the scale of the rates out of the problem.
    escape = -generator.diagonal()
    anchor = p * escape / (p @ escape)
    # The first term lifts the zero eigenvalue.
    operator = linalg.LinearOperator(
        generator.shape, lambda f: anchor @ f - generator @ f / escape, dtype=float
    )
    found, residual = _solve(operator, (values - p @ values) / escape, np.zeros(p.size))
    if not residual < CONVERGED:
        if p.size > DENSE_IF_NEEDED:
            return found * np.nan
        found = elimination.times_until(transitions.toarray(), int(p.argmax())) @ (values - p @ values)
    return found - p @ found


def _solve(
    operator: linalg.LinearOperator, right_side: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, float]:
    """Refine x until rounding stops it. The residual is relative to x, which slow rates can make large."""

    def miss(x: np.ndarray) -> tuple[np.ndarray, float]:
        left_over = right_side - operator @ x
        return left_over, float(abs(left_over).sum() / max(abs(x).sum(), abs(right_side).sum(), 1e-300))

    left_over, residual = miss(x)
    solver, *others = _bicgstab, _gcrot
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

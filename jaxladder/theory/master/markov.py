"""The stationary state of a sparse Markov process, and the approach to it.

Throughout, `transitions` holds the rates from state (row) to state (column).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from jaxladder.theory.master import elimination

CONVERGED = 1e-11
"""The residual below which a solution counts."""
DENSE_IF_NEEDED = 2000
"""Up to so many states, a dense solver takes over where rates far apart stall the iterative ones."""
_ALWAYS_ELIMINATED = 150
"""Up to so many states, a careful solution comes from elimination at once."""
_AGREEMENT = 1e-8
_AIM = 2e-14
"""The residual that the iterative solvers try to reach."""
_ROUNDS = 40
_ITERATIONS_PER_ROUND = 1000


class ClosedComponents(NamedTuple):
    """The sets of states that all reach each other, and that the process cannot leave."""

    number: int
    contains: np.ndarray
    """Whether each state lies in one of them."""


class Stationary(NamedTuple):
    """A stationary distribution `p`, with what is known of its accuracy."""

    p: np.ndarray
    residual: float
    """The summed imbalance of all states, over the total flow."""
    rival: np.ndarray | None = None
    """A second solution that balances the flows as well. Where it differs from p, neither can be trusted."""


def block(matrix: sparse.csr_array, states: np.ndarray) -> sparse.csr_array:
    """Return the rows and columns with these rising indices."""
    return matrix if len(states) == matrix.shape[0] else matrix[states][:, states]


def closed_components(transitions: sparse.csr_array) -> ClosedComponents:
    """Return the components that cannot be left. A state that can be neither left nor reached does not count."""
    count, component = csgraph.connected_components(transitions, connection="strong")
    exits = np.diff(transitions.indptr)
    targets = transitions.indices
    takes_part = exits > 0
    takes_part[targets] = True

    is_closed = np.zeros(count, bool)
    is_closed[component[takes_part]] = True
    if is_closed.sum() > 1:  # A single one has nowhere to lead.
        source_components = np.repeat(component, exits)
        leads_out = source_components != component[targets]
        is_closed[source_components[leads_out]] = False
    return ClosedComponents(int(is_closed.sum()), is_closed[component])


def stationary(transitions: sparse.csr_array, guess: np.ndarray, careful: bool) -> Stationary:
    """Return the stationary state of one closed component, starting from a positive `guess`.

    A small residual proves little if two regions exchange probability very slowly: an iterative solver leaves their
    shares as the guess had them. It also gives rare states few digits. A `careful` solution is therefore repeated from
    another guess, and if any probability changes, elimination takes over where the component is small enough.
    """
    if guess.size == 1:
        return Stationary(np.ones(1), 0.0)
    p = _by_iteration(transitions, guess)
    residual = _residual(transitions, p)
    rival = None
    if residual < CONVERGED:
        if not careful:
            return Stationary(p, residual)
        if guess.size > _ALWAYS_ELIMINATED:
            other_guess = guess * np.random.default_rng(0).exponential(size=guess.size)
            rival = _by_iteration(transitions, other_guess)
            if (abs(p - rival) < _AGREEMENT * p).all():
                return Stationary(p, residual)
    if guess.size > DENSE_IF_NEEDED:
        return Stationary(p, residual, rival)
    p = elimination.stationary(transitions.toarray(), int(p.argmax()))
    return Stationary(p, _residual(transitions, p))


def _residual(transitions: sparse.csr_array, p: np.ndarray) -> float:
    outflow = p * transitions.sum(axis=1)
    return float(abs(transitions.T @ p - outflow).sum() / outflow.sum())


def _by_iteration(transitions: sparse.csr_array, guess: np.ndarray) -> np.ndarray:
    """Return the stationary state as the iterative solvers find it.

    The unknowns are the flows out of the states, which takes the scale of the rates out of the problem. The balance
    alone fixes them only up to a factor. So the equations are

        anchor x sum(flow) - imbalance(flow) = anchor,

    for a positive `anchor` with the sum 1. Imbalances always add up to 0, so these say sum(flow) = 1 and imbalance = 0.
    """
    escape = transitions.sum(axis=1)
    arrivals = transitions.T
    anchor = guess * escape / (guess @ escape)

    def left_side(flow: np.ndarray) -> np.ndarray:
        imbalance = arrivals @ (flow / escape) - flow
        return anchor * flow.sum() - imbalance

    operator = linalg.LinearOperator(arrivals.shape, left_side, dtype=float)
    flow, _ = _solve(operator, right_side=anchor, x=anchor)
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

    def left_side(integrals: np.ndarray) -> np.ndarray:
        # The generator alone fixes the integrals only up to a constant. The first term picks one.
        return anchor @ integrals - generator @ integrals / escape

    operator = linalg.LinearOperator(generator.shape, left_side, dtype=float)
    excess = values - p @ values
    integrals, residual = _solve(operator, excess / escape, np.zeros(p.size))
    if not residual < CONVERGED:
        if p.size > DENSE_IF_NEEDED:
            return np.full(p.size, np.nan)
        integrals = elimination.times_until(transitions.toarray(), int(p.argmax())) @ excess
    return integrals - p @ integrals


def _solve(
    operator: linalg.LinearOperator, right_side: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return a solution of (operator x = right_side) and its residual, by refining x until rounding stops that.

    Each round solves for what the last has left over. BiCGSTAB goes on as long as a round gains a factor of 10, and
    then GCROT as long as a round gains a tenth. The residual is relative to x, which slow rates can make large.
    """

    def miss(x: np.ndarray) -> tuple[np.ndarray, float]:
        left_over = right_side - operator @ x
        scale = max(abs(x).sum(), abs(right_side).sum(), 1e-300)
        return left_over, float(abs(left_over).sum() / scale)

    left_over, residual = miss(x)
    solver = _bicgstab
    for _ in range(_ROUNDS):
        if residual < _AIM:
            break
        # The solvers' tests for breakdown are absolute, so they get a right side of norm 1.
        norm = np.linalg.norm(left_over)
        tolerance = max(0.3 * _AIM / residual, 1e-12)
        with np.errstate(all="ignore"):
            trial = x + norm * solver(operator, left_over / norm, tolerance)
            trial_left_over, trial_residual = miss(trial)
        gain = residual / max(trial_residual, 1e-300)
        if gain > 1:
            x = trial
            left_over = trial_left_over
            residual = trial_residual

        needed_gain = 10 if solver is _bicgstab else 1.1
        if gain > needed_gain:
            continue
        if solver is _gcrot or residual < 10 * _AIM:
            break
        solver = _gcrot
    return x, residual


def _bicgstab(operator: linalg.LinearOperator, right_side: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve by BiCGSTAB. It is fast and lean, but can stall where a strong drive makes the spectrum circle."""
    solution, _ = linalg.bicgstab(operator, right_side, rtol=tolerance, maxiter=_ITERATIONS_PER_ROUND)
    return solution


def _gcrot(operator: linalg.LinearOperator, right_side: np.ndarray, tolerance: float) -> np.ndarray:
    """Solve by GCROT, which keeps many more vectors, and whose residual never grows."""
    cycles = _ITERATIONS_PER_ROUND // 10
    solution, _ = linalg.gcrotmk(operator, right_side, rtol=tolerance, atol=0, m=20, k=10, maxiter=cycles)
    return solution

"""A Markov process's distribution at later times, by uniformisation.

Events come at a constant rate, above that of leaving any state, and some change nothing. After a span of time, the
distribution is a Poisson mixture of those after 0, 1, 2, ... events. All terms are positive, so nothing cancels.
SciPy's `expm_multiply` would draw from NumPy's global generator, and its time grows without bound with the span.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

LONGEST_SPAN = 500
"""The greatest mean number of events in one Poisson mixture. exp(-500) is still a float."""
_NEGLIGIBLE = 1e-18
SETTLED = 1e-14
"""A distribution that changes less in the longest span is taken as stationary."""
_SETTLED_ENTRY = 1e-12
"""A matrix has settled once a squaring changes no entry by more than this fraction."""
_MOST_DENSE_STATES = 2000


def distributions(
    transitions: sparse.csr_array, p: np.ndarray, times: Sequence[float]
) -> Iterator[np.ndarray]:
    """Yield the distribution at each of some rising times, from `p` at time 0.

    `transitions` are the rates from state (row) to state (column).
    """
    evolution = Evolution(transitions)
    has_settled = False
    for interval in np.diff(times, prepend=0.0):
        p, has_settled = evolution.after(p, interval, has_settled)
        yield p


class Evolution:
    """The process whose constant `transitions` are the rates from state (row) to state (column)."""

    def __init__(self, transitions: sparse.csr_array) -> None:
        escape = transitions.sum(axis=1)
        self.can_move = bool(escape.any())
        self.event_rate = float(1.05 * escape.max() or 1.0)
        staying = sparse.diags_array(1 - escape / self.event_rate)
        self.one_event = sparse.csr_array(transitions.T / self.event_rate + staying)
        """The matrix that advances a distribution by one event."""

    def after(self, p: np.ndarray, time: float, has_settled: bool = False) -> tuple[np.ndarray, bool]:
        """Return the distribution this much later, and whether it is known to have settled by then."""
        events = min(float(time) * self.event_rate, 1e300)
        if _squaring_is_faster(self.one_event, events):
            return _propagator_by_squaring(self.one_event, events) @ p, has_settled
        if has_settled:
            return p, True
        return _in_spans(self.one_event, p, events)


def _in_spans(one_event: sparse.csr_array, p: np.ndarray, events: float) -> tuple[np.ndarray, bool]:
    """Return the distribution after that mean number of events, and whether it has settled on the way."""
    while events > 0:
        earlier = p
        p = _after_poisson_events(one_event, p, min(events, LONGEST_SPAN))
        if events >= LONGEST_SPAN and abs(p - earlier).sum() < SETTLED:
            return p, True
        events -= LONGEST_SPAN
    return p, False


def _after_poisson_events(one_event: sparse.csr_array, p: np.ndarray, mean: float) -> np.ndarray:
    """Return the distribution after a Poisson number of events. `p` may hold a distribution in each column."""
    count = 0
    poisson_weight = math.exp(-mean)
    mixture = poisson_weight * p
    while count < mean or poisson_weight > _NEGLIGIBLE:
        count += 1
        p = one_event @ p
        poisson_weight = poisson_weight * mean / count
        mixture += poisson_weight * p
    return mixture / mixture.sum(axis=0)


def _squaring_is_faster(one_event: sparse.csr_array, events: float) -> bool:
    """Return whether squaring a dense matrix beats single events. It does on few states whose rates lie far apart."""
    states = one_event.shape[0]
    if states > _MOST_DENSE_STATES or events <= LONGEST_SPAN:
        return False
    # These are rough times in nanoseconds.
    by_events = events * (5000 + 2 * one_event.nnz)
    by_squaring = 40 * one_event.nnz * states + math.log2(events) * (20_000 + states**3 / 10)
    return by_squaring < by_events


def _propagator_by_squaring(one_event: sparse.csr_array, events: float) -> np.ndarray:
    """Return the matrix that advances a distribution by that mean number of events, from the one for at most one."""
    halvings = math.ceil(math.log2(events))
    matrix = _after_poisson_events(one_event, np.eye(one_event.shape[0]), math.ldexp(events, -halvings))
    for _ in range(halvings):
        earlier = matrix
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=0)
        matrix[matrix < 1e-100] = 0  # Subnormal numbers are slow.
        # Each entry counts by itself, since a tiny one that still grows is a slow way out of some region.
        if (abs(matrix - earlier) <= _SETTLED_ENTRY * matrix).all():
            break
    return matrix

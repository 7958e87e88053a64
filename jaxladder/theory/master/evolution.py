"""A Markov process's distribution at later times, by uniformisation.

Events come at a constant rate, above that of leaving any state, and some change nothing. After a span of time, the
distribution is a Poisson mixture of those after 0, 1, 2, ... events. All terms are positive, so nothing cancels.
SciPy's `expm_multiply` would draw from NumPy's global generator, and its time grows without bound with the span.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

_LONGEST_SPAN = 500
"""In events. exp(-500) is still a float."""
_NEGLIGIBLE = 1e-18
_SETTLED = 1e-14
"""A distribution that changes less in the longest span is taken as stationary."""
_SETTLED_ENTRY = 1e-12
_MOST_DENSE_STATES = 2000


def distributions(
    transitions: sparse.csr_array, p: np.ndarray, times: Sequence[float]
) -> Iterator[np.ndarray]:
    """At rising times, from `p` at time 0. `transitions` are the rates from state (row) to state (column)."""
    escape = transitions.sum(axis=1)
    rate = 1.05 * escape.max() or 1.0
    event, settled = sparse.csr_array(transitions.T / rate + sparse.diags_array(1 - escape / rate)), False
    for span in np.diff(times, prepend=0.0):
        events = min(float(span) * float(rate), 1e300)
        if _squaring_is_faster(event, events):
            p, events = _by_squaring(event, events) @ p, 0
        while events > 0 and not settled:
            earlier, p = p, _after(event, p, min(events, _LONGEST_SPAN))
            settled, events = (
                events >= _LONGEST_SPAN and abs(p - earlier).sum() < _SETTLED,
                events - _LONGEST_SPAN,
            )
        yield p


def _after(event: sparse.csr_array, p: np.ndarray, mean: float) -> np.ndarray:
    """A Poisson number of events. `p` may hold a distribution in each column."""
    count, weight = 0, math.exp(-mean)
    total = weight * p
    while count < mean or weight > _NEGLIGIBLE:
        count += 1
        p, weight = event @ p, weight * mean / count
        total += weight * p
    return total / total.sum(axis=0)


def _squaring_is_faster(event: Any, events: float) -> bool:
    """In rough nanoseconds. It wins on few states whose rates lie far apart."""
    states, by_steps = event.shape[0], events * (5000 + 2 * event.nnz)
    by_squaring = 40 * event.nnz * states + math.log2(max(events, 2)) * (20_000 + states**3 / 10)
    return states <= _MOST_DENSE_STATES and events > _LONGEST_SPAN and by_squaring < by_steps


def _by_squaring(event: sparse.csr_array, events: float) -> np.ndarray:
    halvings = math.ceil(math.log2(events))
    matrix = _after(event, np.eye(event.shape[0]), math.ldexp(events, -halvings))
    for _ in range(halvings):
        earlier, matrix = matrix, matrix @ matrix
        matrix /= matrix.sum(axis=0)
        matrix[matrix < 1e-100] = 0  # Subnormal numbers are slow.
        # Each entry counts by itself, since a tiny one that still grows is a slow way out of some region.
        if (abs(matrix - earlier) <= _SETTLED_ENTRY * matrix).all():
            break
    return matrix

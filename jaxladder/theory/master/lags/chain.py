"""A stationary Markov chain's correlations in time, and the moments of sums along its paths.

Both come from uniformisation, as in evolution.py: ticks come at the constant rate R, and each applies a matrix P. The
correlation of two vectors u and v after a time t is then a Poisson mixture of the **terms** u P^n v. One pass over n
serves all lags, and it ends early once u P^n has settled.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from jaxladder.theory.master.evolution import LONGEST_SPAN, SETTLED, Evolution

_NEGLIGIBLE_TERM = 1e-12
"""A settled term below this fraction of its greatest possible size is what rounding has left of 0."""


class Moments(NamedTuple):
    """The mean and the variance of some sums, each by (lag, sum)."""

    mean: np.ndarray
    variance: np.ndarray


class Chain:
    """A Markov chain in its stationary state `p`. Its jumps are listed by their `sources`, `targets` and `rates`."""

    def __init__(self, sources: np.ndarray, targets: np.ndarray, rates: np.ndarray, p: np.ndarray) -> None:
        self.sources = sources
        self.targets = targets
        self.rates = rates
        self.p = p
        self.transitions = sparse.csr_array((rates, (sources, targets)), (p.size, p.size))
        self._evolution = Evolution(self.transitions)

    def correlations(self, earlier: np.ndarray, later: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return <a(0) b(t)> by (lag, column), where `earlier` has a and `later` has b, each by (state, column)."""
        mean_ticks = self._evolution.event_rate * lags
        return self._mixture(self.p[:, None] * earlier, later, mean_ticks, _poisson, np.ones(len(lags)))

    def moments(self, steps_by_sum: Iterable[np.ndarray], lags: np.ndarray) -> Moments:
        """Return the moments of sums over all jumps within a lag. Each sum is given as the step that each jump adds.

        With the mean rate j of a sum's steps, and the mean rate w of their squares,

            mean = j t,    variance = w t + 2 x the integral of (t - s) c(s) over s from 0 to t.

        Here c(s) is the covariance of a step with the rate of steps at a time s after it. Its two vectors are the
        steps that arrive in each state, and the rate of those that depart from it, each less its mean.
        """
        flows = self.p[self.sources] * self.rates
        speeds, square_rates, arrivals, departures = [], [], [], []
        for steps in steps_by_sum:
            speed = flows @ steps
            speeds.append(speed)
            square_rates.append(flows @ steps**2)
            arrivals.append(np.bincount(self.targets, flows * steps, self.p.size) - speed * self.p)
            departures.append(np.bincount(self.sources, self.rates * steps, self.p.size) - speed)

        tick_rate = self._evolution.event_rate
        mean_ticks = tick_rate * lags
        # Time counts in ticks here, so that no unit of time can make a square overflow.
        left = np.column_stack(arrivals) / tick_rate
        right = np.column_stack(departures) / tick_rate
        integrals = self._mixture(left, right, mean_ticks, _poisson_integrated_twice, mean_ticks**2 / 2)
        return Moments(np.outer(lags, speeds), np.outer(lags, square_rates) + 2 * integrals)

    def _mixture(
        self,
        left: np.ndarray,
        right: np.ndarray,
        mean_ticks: np.ndarray,
        weight_of: Callable[[np.ndarray, np.ndarray], np.ndarray],
        total_weights: np.ndarray,
    ) -> np.ndarray:
        """Return the weighted sum of the terms, by (lag, column). `left` has u and `right` v, by (state, column).

        `mean_ticks` is the mean number of ticks within each lag, and `weight_of(n, mean_ticks)` the weight of term n.
        `total_weights` are the sums of those over all n.
        """
        most_ticks = math.ceil(mean_ticks.max() + 10 * math.sqrt(mean_ticks.max()) + 40)
        left = np.ascontiguousarray(left)
        size_of_left = abs(left).sum(axis=0)
        mixture = np.zeros((len(mean_ticks), left.shape[1]), np.result_type(left, right))
        weights_so_far = np.zeros(len(mean_ticks))
        for first in range(0, most_ticks, LONGEST_SPAN):
            counts = np.arange(first, min(first + LONGEST_SPAN, most_ticks))
            at_first = left
            terms = []
            for _ in counts:
                terms.append(np.einsum("sc,sc->c", left, right))
                # As real numbers, complex ones take half as long.
                left = (self._evolution.one_event @ left.view(float)).view(left.dtype)
            weights = weight_of(counts[None], mean_ticks[:, None])
            mixture += weights @ np.array(terms)
            weights_so_far += weights.sum(axis=1)

            has_settled = (abs(left - at_first).sum(axis=0) <= SETTLED * size_of_left).all()
            if has_settled:
                is_negligible = abs(terms[-1]) <= _NEGLIGIBLE_TERM * size_of_left * abs(right).max(axis=0)
                last_term = np.where(is_negligible, 0, terms[-1])
                return mixture + np.outer(total_weights - weights_so_far, last_term)
        return mixture


def _poisson(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the probability of so many ticks."""
    return np.exp(special.xlogy(count, mean) - mean - special.gammaln(count + 1))


def _poisson_integrated_twice(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the integral of (mean - m) x `_poisson(count, m)` over m from 0 to `mean`.

    It is the mean of max(K - count - 1, 0), for a Poisson number K. `pdtrc(k, mean)` is the probability of K > k.
    """
    return mean * special.pdtrc(count, mean) - (count + 1) * special.pdtrc(count + 1, mean)

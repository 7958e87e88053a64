"""A control variate, which takes noise out of a series without changing its mean.

Let x be a noisy series, and y one whose true mean is 0. For any number c, x - c y has the same true mean as x. Its
variance is least for c = cov(x, y) / var(y), the slope of x against y.

Series are means by (error bin, time block), as in errors.py, and their weights count snapshots.
"""

import numpy as np

from jaxladder.analysis.errors import standard_error, weighted_mean

LEAST_BLOCKS = 16
"""If something happened in fewer blocks than this, they say too little about its scatter."""
_GREATEST_IMBALANCE = 7
"""If the mean of y is more standard errors from 0 than this, the run is not stationary."""


def multiples(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the multiples c of y to take from x, in an array that broadcasts against both.

    Each error bin gets the slope that the other bins show. That slope is independent of the bin's own y, so c y has no
    bias, and the scatter between the bins still gives the error. If there is only one bin, each of its blocks gets the
    slope that the other blocks show. Where no slope can be trusted, c is 0.
    """
    if not _can_serve_as_control(y, weights, window=x.shape[1] // 4):
        return np.zeros((1, 1))

    x = x - weighted_mean(x, weights)
    total_weight = _sum_over_others(np.ones(x.shape), weights)
    sum_x = _sum_over_others(x, weights)
    sum_y = _sum_over_others(y, weights)
    # Both moments are about the sample's means, although that of y is known to be 0. Using it in just one of them
    # would make the slope a little too small. That leaves a part of y in x which the blocks' scatter misjudges, and
    # if x follows y closely, that part is all the noise.
    variance = total_weight * _sum_over_others(y * y, weights) - sum_y**2
    covariance = total_weight * _sum_over_others(x * y, weights) - sum_x * sum_y
    return np.divide(covariance, variance, out=np.zeros(variance.shape), where=variance > 0)


def _can_serve_as_control(y: np.ndarray, weights: np.ndarray, window: int) -> bool:
    """Return whether y varies in enough blocks, and has a mean that agrees with 0."""
    if np.count_nonzero(weights * y) < LEAST_BLOCKS:
        return False
    is_out_of_balance = abs(weighted_mean(y, weights)) > _GREATEST_IMBALANCE * standard_error(
        y, weights, window
    )
    return not is_out_of_balance


def _sum_over_others(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return for each error bin the weighted sum over all other bins, or for a lone bin's blocks over the others."""
    terms = weights * values
    if len(terms) == 1:
        return terms.sum() - terms
    return terms.sum() - terms.sum(axis=1, keepdims=True)

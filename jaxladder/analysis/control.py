"""A control variate: from a noisy series x, take the best multiple of a series y whose true mean is 0.

Series are means by (independent error bin, time block), and their weights count snapshots.
"""

import numpy as np

from jaxladder.analysis.errors import standard_error, weighted_mean

LEAST_BLOCKS = 16
"""Fewer blocks than this in which something happened say too little about its scatter."""
_GREATEST_IMBALANCE = 7
"""In standard errors. A mean of y beyond it shows that the run is not stationary."""


def multiples(x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The slope of x against y, which broadcasts against them. It is 0 where it cannot be trusted.

    Each error bin gets the slope of the other bins. That is independent of its own y, so the product has no bias, and
    the bins' scatter still gives the error. A lone bin's blocks get that of the other blocks.
    """
    if np.count_nonzero(weights * y) < LEAST_BLOCKS:
        return np.zeros((1, 1))
    if abs(weighted_mean(y, weights)) > _GREATEST_IMBALANCE * standard_error(y, weights, x.shape[1] // 4):
        return np.zeros((1, 1))

    def of_others(values: np.ndarray) -> np.ndarray:
        own = weights * values
        return own.sum() - (own.sum(axis=1, keepdims=True) if len(own) > 1 else own)

    x = x - weighted_mean(x, weights)
    # Both moments are about the sample's means. A slope from one of each kind is a little too small. It leaves a
    # part of y in x that the blocks' scatter misjudges, and that is all the noise if x follows y closely.
    total = of_others(np.ones(x.shape))
    variance = total * of_others(y * y) - of_others(y) ** 2
    covariance = total * of_others(x * y) - of_others(x) * of_others(y)
    return np.divide(covariance, variance, out=np.zeros(variance.shape), where=variance > 0)

"""Means and standard errors of a run's block means.

Values are indexed by (error bin, time block, ...), and their weights by (error bin, time block). An **error bin** is a
group of ladders that is independent of all other bins. Within a bin, the **time blocks** follow each other, and
neighbours may be correlated.
"""

import numpy as np


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean over all error bins and time blocks."""
    shares = weights / weights.sum()
    return (with_axes_of(values, shares) * values).sum(axis=(0, 1))


def standard_error(values: np.ndarray, weights: np.ndarray, window: int) -> np.ndarray:
    """Return the error of the weighted mean, if time blocks up to `window` apart may be correlated.

    Let block i have the share w_i of the weight, and the residual e_i = w_i (x_i - mean). The mean's variance is

        sum of e_i e_j / (1 - sum of w_i w_j),

    where both sums run over the blocks i and j of one error bin that are at most `window` apart. The denominator makes
    up for the mean having come from the same data. A window that spans all blocks gives the scatter between the bins.
    """
    bins, blocks = weights.shape
    # A lone error bin's covariances over all lags add up to zero, so it can use only the short ones.
    widest_window = blocks - 1 if bins > 1 else blocks // 4
    window = min(window, widest_window)
    shares = weights / weights.sum()
    residuals = with_axes_of(values, shares) * (values - weighted_mean(values, weights))

    def variance(greatest_lag: int) -> np.ndarray:
        return _sum_of_products(residuals, greatest_lag) / (1 - _sum_of_products(shares, greatest_lag))

    # Correlations here are positive, so a window that lowers the variance has only added noise.
    return np.sqrt(np.maximum(variance(0), variance(window)))


def merge_blocks(values: np.ndarray, weights: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Join neighbouring time blocks until each error bin has `blocks`, and return their values and weights.

    A joined block without weight has the value NaN.
    """
    # The new axis 2 runs over the old blocks that make up a new one.
    weights = weights.reshape(len(weights), blocks, -1)
    values = values.reshape(*weights.shape, *values.shape[2:])
    joined_weights = weights.sum(axis=2)
    with np.errstate(invalid="ignore"):
        shares = weights / joined_weights[..., None]
        joined_values = (with_axes_of(values, shares) * values).sum(axis=2)
    return joined_values, joined_weights


def with_axes_of(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weights with trailing axes of length 1, so that they broadcast against the values."""
    return weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))


def _sum_of_products(series: np.ndarray, greatest_lag: int) -> np.ndarray:
    """Return the sum of x_i x_j over the blocks i and j of one error bin that are at most `greatest_lag` apart."""
    total = (series**2).sum(axis=(0, 1))
    for lag in range(1, greatest_lag + 1):
        total = total + 2 * (series[:, lag:] * series[:, :-lag]).sum(axis=(0, 1))
    return total

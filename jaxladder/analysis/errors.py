"""Means and standard errors of values indexed by (independent error bin, time block, ...)."""

import numpy as np


def weighted_mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return (spread(weights / weights.sum(), values) * values).sum(axis=(0, 1))


def standard_error(values: np.ndarray, weights: np.ndarray, window: int) -> np.ndarray:
    """The error of the weighted mean, where blocks of a error bin up to `window` apart may be correlated.

    A window that spans all blocks gives the scatter between error bins.
    """
    bins, blocks = weights.shape
    # A lone error bin's covariances over all lags add up to zero, so it can use only the short ones.
    window = min(window, blocks - 1 if bins > 1 else blocks // 4)
    shares = weights / weights.sum()
    residuals = spread(shares, values) * (values - weighted_mean(values, weights))

    def variance(reach: int) -> np.ndarray:
        # The denominator makes up for the mean having come from the same data.
        return _products(residuals, reach) / (1 - _products(shares, reach))

    # Correlations here are positive, so a window that lowers the variance has only added noise.
    return np.sqrt(np.maximum(variance(0), variance(window)))


def merge_blocks(values: np.ndarray, weights: np.ndarray, blocks: int) -> tuple[np.ndarray, np.ndarray]:
    """Join neighbouring time blocks, leaving `blocks` per error bin. One with no weight has the value NaN."""
    weights = weights.reshape(len(weights), blocks, -1)
    values = values.reshape(*weights.shape, *values.shape[2:])
    merged = weights.sum(axis=2)
    with np.errstate(invalid="ignore"):
        return (spread(weights / merged[..., None], values) * values).sum(axis=2), merged


def _products(series: np.ndarray, reach: int) -> np.ndarray:
    """The sum of x[i] x[j] over the blocks i, j of one error bin that are at most `reach` apart."""
    total = (series**2).sum(axis=(0, 1))
    for lag in range(1, reach + 1):
        total = total + 2 * (series[:, lag:] * series[:, :-lag]).sum(axis=(0, 1))
    return total


def spread(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The weights, with trailing axes that broadcast against `values`."""
    return weights.reshape(weights.shape + (1,) * (values.ndim - weights.ndim))

"""Ratios and variances of means, in a form that is linear in each block's means.

A ratio that is taken within each block is biased, since a block is small. So each function here is expanded to first
order about the overall means. The weighted mean of its values is then the function of the overall means, and their
scatter gives its error.

A variance is taken about the measured mean. For P packs and M time origins, that lowers it by at most about 1 / (P M).
"""

import numpy as np


def ratio(
    top: np.ndarray, overall_top: np.ndarray, bottom: np.ndarray, overall_bottom: np.ndarray
) -> np.ndarray:
    """Return <top> / <bottom> for each block. It is NaN where the overall bottom is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = bottom / overall_bottom - 1
        return (top - overall_top * excess) / overall_bottom


def over_last_entry(means: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """Return the `ratio` of all other entries of a vector to its last."""
    return ratio(means[..., :-1], overall[..., :-1], means[..., -1:], overall[..., -1:])


def variance(first: np.ndarray, second: np.ndarray, overall_first: np.ndarray) -> np.ndarray:
    """Return <x^2> - <x>^2 for each block, from its `first` moment <x> and its `second` <x^2>."""
    return second - overall_first * (2 * first - overall_first)

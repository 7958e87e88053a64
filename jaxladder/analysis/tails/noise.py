"""A smooth model of the covariance of h, for a fit's weights. Errors come from resampling, and do not rest on it.

The blocks are too few to give weights themselves. Counting adds independent noise to each bin, and a wave of
number k adds noise as k^-1.5, which sums to a covariance that falls as the square root of the distance.
"""

import numpy as np

from jaxladder.analysis.tails.curve import Curve

_NODES = (np.arange(6) + 0.5) / 6
_RATIOS = np.geomspace(1e-3, 1e5, 33)


def smooth_covariance(curve: Curve, r: np.ndarray, groups: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Of the means that `groups` takes of the bins at `r`: the mix of both noises that makes `measured` likeliest."""
    counting, waves = groups @ groups.T, _of_waves(curve, r, groups)
    waves *= np.trace(counting) / max(np.trace(waves), 1e-300)
    mixes = counting[None] + _RATIOS[:, None, None] * waves[None]
    scales = np.linalg.solve(mixes, measured[None]).trace(axis1=1, axis2=2) / len(groups) + 1e-30
    best = np.argmin(len(groups) * np.log(scales) + np.linalg.slogdet(mixes)[1])
    return scales[best] * mixes[best]


def _of_waves(curve: Curve, r: np.ndarray, groups: np.ndarray) -> np.ndarray:
    # A raw h has a fixed mean over the whole ring.
    low, high = curve.far or (0, curve.length / 2)
    shares = abs(groups).cumsum(axis=1) / abs(groups).sum(axis=1, keepdims=True)
    nodes = np.array([*(r[np.searchsorted(each, _NODES)] for each in shares), low + (high - low) * _NODES])
    x, y = nodes[:, None, :, None], nodes[None, :, None, :]
    kernel = -sum(abs(np.sin(np.pi * gap / curve.length)) ** 0.5 for gap in (x - y, x + y))
    less_far = np.hstack([np.eye(len(groups)), -np.ones((len(groups), 1))]) * groups.sum(
        axis=1, keepdims=True
    )
    return less_far @ np.mean(kernel, axis=(2, 3)) @ less_far.T

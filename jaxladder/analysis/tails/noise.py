"""A smooth model of the covariance of h, which gives a fit its weights.

The blocks are too few for their own covariance to give good weights. So it is replaced by a mix of two known noises:

- Counting adds independent noise to each bin. For a pair function it is the same in all bins. For any other variable
  it may also follow a smooth curve through the bins' errors.
- The density wave of number k adds a variance in k^-1.5 to its own cosine. Summed over k, that gives a covariance
  which falls as the square root of the distance between two values of r.

Errors come from the jackknife, and do not rest on this model.
"""

import numpy as np

from jaxladder.analysis.tails.curve import Curve

_QUANTILES = (np.arange(6) + 0.5) / 6
"""A mean over a range of r is taken at these six places within it."""
_RATIOS = np.geomspace(1e-3, 1e5, 33)
"""The ratios of the waves' variance to that of counting which are tried."""
_DEGREE = 2
"""The degree of the polynomial in ln r that smooths the logarithms of the bins' errors."""


def smooth_covariance(curve: Curve, r: np.ndarray, groups: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Return the mix of the two noises under which the `measured` covariance is likeliest.

    Both covariances are those of the means that the matrix `groups`, by (group, bin), takes of the bins at `r`.
    """
    counting = groups @ groups.T
    waves = _covariance_from_waves(curve, r, groups)
    waves *= np.trace(counting) / max(np.trace(waves), 1e-300)
    mixes = counting[None] + _RATIOS[:, None, None] * waves[None]
    if not curve.is_pair_function:
        uneven_counting = _uneven_counting(curve, r, groups)
        mixes = np.concatenate([mixes, uneven_counting + _RATIOS[:, None, None] * waves])

    # For normal noise in n groups, the likeliest multiple of a matrix M is s = trace(M^-1 measured) / n. Minus twice
    # the logarithm of its likelihood is then n ln s + ln det M, but for a constant.
    scales = np.linalg.solve(mixes, measured[None]).trace(axis1=1, axis2=2) / len(groups) + 1e-30
    _, log_determinants = np.linalg.slogdet(mixes)
    best = np.argmin(len(groups) * np.log(scales) + log_determinants)
    return scales[best] * mixes[best]


def _uneven_counting(curve: Curve, r: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the covariance that independent bins give the groups, in units of the bins' mean variance."""
    errors = curve.jackknife.error(curve.h + curve.far_mean[:, None])
    variances = _smoothed(errors[np.searchsorted(curve.r, r)], r) ** 2
    covariance = (groups * variances) @ groups.T
    if curve.far is not None:
        # The mean over the far range was taken off all groups, and so is a noise that they share.
        far_errors = errors[curve.between(*curve.far)]
        shares = groups.sum(axis=1)
        covariance += np.outer(shares, shares) * np.mean(far_errors**2) / len(far_errors)
    return covariance / variances.mean()


def _smoothed(errors: np.ndarray, r: np.ndarray) -> np.ndarray:
    """Return a smooth curve through the errors of the bins at `r`.

    Weights that followed each bin's noisy error would make the fit's errors too small.
    """
    varies = errors > 0
    if varies.sum() <= _DEGREE:
        return np.ones(len(r))
    log_error = np.polynomial.Polynomial.fit(np.log(r[varies]), np.log(errors[varies]), _DEGREE)
    return np.exp(log_error(np.log(r))).clip(errors[varies].min(), errors.max())


def _covariance_from_waves(curve: Curve, r: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return the covariance that long waves give the groups, up to a factor."""
    # The curve is h less its mean over the far range. Waves leave the mean over the whole ring as it is, so for a
    # curve without a far range, the ring takes that part.
    far_start, far_end = curve.far or (0, curve.length / 2)
    cumulative_shares = abs(groups).cumsum(axis=1) / abs(groups).sum(axis=1, keepdims=True)
    group_places = [r[np.searchsorted(shares, _QUANTILES)] for shares in cumulative_shares]
    far_places = far_start + (far_end - far_start) * _QUANTILES
    places = np.array([*group_places, far_places])  # By (range, place). The far range comes last.

    def root_of_distance(separation: np.ndarray) -> np.ndarray:
        return abs(np.sin(np.pi * separation / curve.length)) ** 0.5

    # h is even in r, so x is as close to -y as it is to y. The axes are (range of x, range of y, x, y).
    x = places[:, None, :, None]
    y = places[None, :, None, :]
    between_places = -(root_of_distance(x - y) + root_of_distance(x + y))
    between_ranges = np.mean(between_places, axis=(2, 3))

    group_less_far = np.hstack([np.eye(len(groups)), -np.ones((len(groups), 1))])
    # An envelope's groups give their bins signs, and opposite signs cancel a slow wave.
    group_less_far = group_less_far * groups.sum(axis=1, keepdims=True)
    return group_less_far @ between_ranges @ group_less_far.T

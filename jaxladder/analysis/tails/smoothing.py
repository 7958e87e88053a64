"""h smoothed by a Gaussian in ln r, and its local exponent. A power law keeps its exponent under this smoothing."""

import math
from typing import NamedTuple

import numpy as np

from jaxladder.analysis.tails.curve import Curve
from jaxladder.analysis.tails.stretches import CELL_RATIO, SIGNIFICANT

WIDTH = 0.25
"""The Gaussian's standard deviation in ln r."""
_REACH = 4
"""So many widths to either side of its centre must lie within the measured range."""
_TRIED_EXPONENTS = np.linspace(-5, 15, 201)
"""`local_exponent` interpolates between these, and gives NaN beyond them."""


class Smoothed(NamedTuple):
    """Samples by (row, centre)."""

    h: np.ndarray
    exponent: np.ndarray
    """The local exponent -d ln h / d ln r. It is NaN where h is lost in the noise."""


def centres(curve: Curve) -> np.ndarray:
    """Return the r at which h is smoothed. At the first, the Gaussian is one bin wide."""
    first = curve.width / WIDTH
    last = curve.r[-1] * math.exp(-_REACH * WIDTH)
    count = math.floor(math.log(last / first, CELL_RATIO) + 1e-9) + 1
    r = (first * CELL_RATIO ** np.arange(max(0, count))).round(6)
    return r[r >= curve.r[0] * math.exp(_REACH * WIDTH)]


def smoothed(curve: Curve, at: np.ndarray) -> Smoothed:
    """Return the smoothed h and its local exponent at these centres."""
    log_distances, weights = _gaussians(curve, at)
    weights /= weights.sum(axis=0)
    h = curve.h @ weights

    # The derivative of a weight by the logarithm of its centre is that weight times log_distance / WIDTH^2.
    is_significant = abs(curve.significance(h)) >= SIGNIFICANT
    exponent = curve.h @ (weights * -log_distances) / np.where(is_significant, WIDTH**2 * h, np.nan)
    return Smoothed(h, exponent)


def centres_up_to_ends(curve: Curve) -> np.ndarray:
    """Return the r at which `local_exponent` can be read.

    They lie a width within the measured range, and where the Gaussian is at least about a step of r wide.
    """
    first = curve.width / WIDTH
    count = math.floor(math.log(curve.r[-1] / first, CELL_RATIO)) + 1
    r = (first * CELL_RATIO ** np.arange(max(0, count))).round(6)
    is_inside = (r >= curve.r[0] * math.exp(WIDTH)) & (r <= curve.r[-1] * math.exp(-WIDTH))
    steps = np.interp(r, curve.r, np.gradient(curve.r))
    return r[is_inside & (steps <= 2 * WIDTH * r)]


def local_exponent(curve: Curve, at: np.ndarray) -> np.ndarray:
    """Return samples, by (row, centre), of the exponent of the power law that resembles h under each Gaussian.

    The two resemble each other if their products with the Gaussian have the same mean of ln r. For a whole Gaussian,
    that gives the exponent of `smoothed`. It stays exact for a power law where the measured range cuts the Gaussian
    off, and where r is unevenly spaced. It is NaN where h is lost in the noise.
    """
    log_distances, weights = _gaussians(curve, at)
    weights *= np.gradient(curve.r)[:, None]
    weights /= weights.sum(axis=0)
    h = curve.h @ weights
    is_significant = abs(curve.significance(h)) >= SIGNIFICANT
    measured_means = curve.h @ (weights * log_distances) / np.where(is_significant, h, np.nan)

    powers = (curve.nodes[None] ** -_TRIED_EXPONENTS[:, None, None]).mean(axis=1)
    means_of_powers = powers @ (weights * log_distances) / (powers @ weights)
    exponents = np.empty_like(h)
    for centre in range(len(at)):
        # The mean falls as the exponent rises, and `interp` needs rising values.
        tried, measured = -means_of_powers[:, centre], -measured_means[:, centre]
        exponents[:, centre] = np.interp(measured, tried, _TRIED_EXPONENTS, left=np.nan, right=np.nan)
    has_error = np.isfinite(exponents).all(axis=0)
    return np.where(has_error, exponents, np.nan)


def _gaussians(curve: Curve, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ln(r / centre), and the weights of bins of equal width up to a factor, both by (r, centre)."""
    log_distances = np.log(curve.r[:, None] / at[None])
    # Bins of equal width in r have widths in ln r that go as 1 / r.
    return log_distances, np.exp(-0.5 * (log_distances / WIDTH) ** 2) / curve.r[:, None]

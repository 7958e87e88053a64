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
    log_distances = np.log(curve.r[:, None] / at[None])
    # Bins of equal width in r have widths in ln r that go as 1 / r.
    weights = np.exp(-0.5 * (log_distances / WIDTH) ** 2) / curve.r[:, None]
    weights /= weights.sum(axis=0)
    h = curve.h @ weights

    # The derivative of a weight by the logarithm of its centre is that weight times log_distance / WIDTH^2.
    is_significant = abs(curve.significance(h)) >= SIGNIFICANT
    exponent = curve.h @ (weights * -log_distances) / np.where(is_significant, WIDTH**2 * h, np.nan)
    return Smoothed(h, exponent)

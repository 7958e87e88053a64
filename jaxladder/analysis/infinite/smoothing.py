"""h smoothed by a Gaussian in ln r, and its local exponent. A power law keeps its exponent under this smoothing."""

import math

import numpy as np

from jaxladder.analysis.tails.curve import Curve
from jaxladder.analysis.tails.forms import CELL_RATIO, SIGNIFICANT

WIDTH = 0.25
_REACH = 4
"""In widths. The Gaussian must fit into the measured range, and span a few bins."""


def centres(curve: Curve) -> np.ndarray:
    first, last = curve.width / WIDTH, curve.r[-1] * math.exp(-_REACH * WIDTH)
    steps = np.arange(max(0, math.floor(math.log(last / first, CELL_RATIO) + 1e-9) + 1))
    found = (first * CELL_RATIO**steps).round(6)
    return found[found >= curve.r[0] * math.exp(_REACH * WIDTH)]


def smoothed(curve: Curve, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Samples of h, and of -d ln h / d ln r. The latter is NaN where h is lost in the noise."""
    logs = np.log(curve.r[:, None] / at[None])
    weights = np.exp(-0.5 * (logs / WIDTH) ** 2) / curve.r[:, None]
    weights /= weights.sum(axis=0)
    h = curve.h @ weights
    clear = abs(curve.significance(h)) >= SIGNIFICANT
    return h, curve.h @ (weights * -logs) / np.where(clear, WIDTH**2 * h, np.nan)

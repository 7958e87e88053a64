"""One point's h(r) with its resamples, and the plateau that it ends on at fixed N."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import Jackknife, Joint

_GREATEST_LANE_EXCESS = 0.02
"""Up to this R - 1/2, the mean of the four g obeys the sum rule of all pairs closely enough."""


class NoFit(Exception):
    """Says why the data give no number."""


@dataclass(frozen=True)
class Curve:
    """Arrays of samples are those of `Jackknife`."""

    r: np.ndarray
    width: float
    binned: bool
    length: float
    jackknife: Jackknife | Joint
    h: np.ndarray
    """Samples, less their mean over `far`."""
    far_mean: np.ndarray
    far: tuple[float, float] | None
    """None for a raw curve."""
    memory_length: float

    @classmethod
    def of_point(cls, point: xr.Dataset, raw: bool, long_range: float = 1 / 4) -> "Curve":
        """From a measured range of `long_range` x L on, the plateau is read within it."""
        jackknife, r = Jackknife(point), point["r"].values.astype(float)
        h, width, length = jackknife.samples("h"), float(point.attrs["bin_width"]), point["length"].item()
        binned, end = is_binned(point), r[-1] + width / 2
        if raw:
            far, mean = None, np.zeros(len(h))
        elif end < long_range * length and _obeys_sum_rule(point, r, width):
            # A particle has N - 1 others, so the measured range fixes the mean of h over the rest of the ring.
            total = (not binned) - length / point["particles"].item()
            far, mean = (end, length / 2), (total - 2 * width * h.sum(axis=1)) / (length - 2 * end)
        else:
            outer = r > end / 2
            far, mean = (r[outer][0] - width / 2, end), h[:, outer].mean(axis=1)
        return cls(r, width, binned, length, jackknife, h - mean[:, None], mean, far, memory_length(point))

    def between(self, low: float, high: float) -> np.ndarray:
        return np.flatnonzero((self.r >= low * (1 - 1e-12)) & (self.r <= high * (1 + 1e-12)))

    def significance(self, samples: np.ndarray) -> np.ndarray:
        """The value over its standard error."""
        return samples[0] / np.maximum(self.jackknife.error(samples), 1e-14)


def memory_length(point: xr.Dataset) -> float:
    """Return the distance over which two particles remember that they met, and at least their own size.

    In one lane they diffuse apart, with the constant alpha or 2 gamma. The memory ends when either changes lane, at
    the rate 2 beta. Its length is the square root of the constant over that rate. The continuum's steps are shorter,
    so there this is an upper bound.
    """
    if not {"alpha", "beta", "gamma"} <= set(point.coords):
        return 1.0
    alpha, beta, gamma = (point[name].item() for name in ("alpha", "beta", "gamma"))
    diffusion = max(alpha, 2 * gamma)
    return max(1.0, math.sqrt(diffusion / (2 * beta))) if beta else math.inf


def is_binned(result: xr.Dataset) -> bool:
    """Whether its r are the centres of bins, and not the distances between sites."""
    return result.attrs["model"] == "continuum"


def log_groups(r: np.ndarray, count: int) -> np.ndarray:
    """The first index of each of up to `count` groups of about equal width in ln r."""
    if len(r) <= count:
        return np.arange(len(r))
    edges = np.searchsorted(r, np.geomspace(r[0], r[-1], count + 1)[:-1] * (1 - 1e-12))
    # No group may be empty.
    return np.arange(count) + np.maximum.accumulate(edges - np.arange(count))


def group_means(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, firsts, axis=-1) / np.diff(firsts, append=values.shape[-1])


def _obeys_sum_rule(point: xr.Dataset, r: np.ndarray, width: float) -> bool:
    """The exclusion controls have pairs at r = 0, which h leaves out, and a user may have dropped bins."""
    whole = np.allclose(r, r[0] + width * np.arange(len(r))) and r[0] <= width
    even = abs(point["R"].item() - 0.5) <= _GREATEST_LANE_EXCESS
    return bool(whole and even and point["exclusion"].item() == "full")

"""Where h stands out of the noise, and where it crosses zero."""

import math
from typing import NamedTuple

import numpy as np

from jaxladder.analysis.tails.curve import Curve, NoFit, group_means, log_groups

CELL_RATIO = 2 ** (1 / 3)
"""The usual step along a logarithmic axis, of r or of q."""
SIGNIFICANT = 3
"""The standard errors by which a mean must differ from 0 to count as a signal."""

_CROSSING_RANGE = 1.3
"""The parabola that finds a zero reaches this factor to either side of it."""


class Stretch(NamedTuple):
    """A range of r in which h stands out of the noise with one sign."""

    sign: float
    start: float
    end: float

    @property
    def ratio(self) -> float:
        """The ratio of its ends, which is its length on a logarithmic axis."""
        return self.end / self.start


class Crossing(NamedTuple):
    """A change of h from positive to negative."""

    positive: Stretch
    """The stretch before it."""
    zero: np.ndarray
    """Samples of the r at which it happens."""


def stretches_of(curve: Curve, limit: float) -> list[Stretch]:
    """Return the stretches between the hard cores and `limit`, in order.

    h is averaged in cells, each `CELL_RATIO` times as far out as the last. A stretch is a run of neighbouring cells
    that lie `SIGNIFICANT` standard errors on one side of 0.
    """
    bins = curve.between(curve.nearest, limit)
    if not len(bins):
        return []
    r = curve.r[bins]
    cell_count = max(1, math.ceil(math.log(r[-1] / r[0], CELL_RATIO)))
    first_bins = log_groups(r, cell_count)
    last_bins = np.append(first_bins[1:], len(r)) - 1
    significance = curve.significance(group_means(curve.h[:, bins], first_bins))
    signs = np.where(abs(significance) < SIGNIFICANT, 0, np.sign(significance))

    stretches = []
    changes_of_sign = np.flatnonzero(np.diff(signs)) + 1
    for cells in np.split(np.arange(len(signs)), changes_of_sign):
        sign = signs[cells[0]]
        if sign:
            stretches.append(Stretch(sign, r[first_bins[cells[0]]], r[last_bins[cells[-1]]]))
    return stretches


def crossing_of(curve: Curve) -> Crossing:
    """Return the change of sign after the longest positive stretch. Raise NoFit if there is no clear one."""
    # In the far range, h less its mean there changes sign whatever the tail.
    limit = curve.far[0] if curve.far else curve.length / 2
    stretches = stretches_of(curve, limit)
    positives = [stretch for stretch in stretches if stretch.sign > 0]
    if not positives:
        raise _no_crossing(curve)
    positive = max(positives, key=lambda stretch: stretch.ratio)
    later_negatives = [stretch for stretch in stretches if stretch.sign < 0 and stretch.start > positive.end]
    if not later_negatives:
        raise _no_crossing(curve)

    centre = math.sqrt(positive.end * later_negatives[0].start)
    for _ in range(3):
        zero = _zero_near(curve, centre)
        centre = zero[0]
    return Crossing(positive, zero)


def _no_crossing(curve: Curve) -> NoFit:
    hint = "the paper's h is raw, so use raw=True" if curve.far else "use a larger r_max or a longer run"
    return NoFit(
        f"{curve.described} has no clear change from positive to negative, which this form needs; {hint}"
    )


def _zero_near(curve: Curve, centre: float) -> np.ndarray:
    """Return samples of the zero of a parabola in ln r. The first sign change of noisy bins would come too early."""
    lost = NoFit(f"the zero of {curve.described} near r = {centre:.3g} is lost in the noise; run longer")
    two_bins = 2 * curve.width
    low = min(centre / _CROSSING_RANGE, centre - two_bins)
    high = max(centre * _CROSSING_RANGE, centre + two_bins)
    bins = curve.between(low, high)
    if len(bins) < 3:
        raise lost

    # With x = ln(r / centre), h = value + slope x + bend x^2. Each coefficient has one entry for each sample.
    bend, slope, value = np.polyfit(np.log(curve.r[bins] / centre), curve.h[:, bins].T, 2)
    discriminant = slope**2 - 4 * bend * value
    if not ((slope < 0).all() and (discriminant > 0).all()):
        raise lost
    # This is the root nearest to the centre, in a form that stays accurate for a small bend.
    x = 2 * value / (np.sqrt(discriminant) - slope)
    return centre * np.exp(np.clip(x, -1, 1))

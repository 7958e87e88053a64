"""h(r) on the infinite ring. Each ring's offset is taken off first, and what is left is extrapolated at each r."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import Joint
from jaxladder.analysis.tails.curve import Curve

_LONG_RANGE = 3 / 8
"""The plateau is read within the measured range only if that reaches to this fraction of L.

No fit takes the tail off the plateau here, so it must be read further out than for `fit_tail`.
"""


def levelled(points: Sequence[xr.Dataset], joint: Joint) -> list[Curve]:
    """Return each ring's h up to L/4, less its offset, as samples of `joint`. The offset is the curve's `far_mean`.

    Only the longest ring is read at its plateau. On a shorter one the tail has not ended there, and the offset has a
    term in 1/L^2. So each is moved to meet the next longer ring, over the outer half of its own range.
    """
    curves: list[Curve] = []
    for part, point in enumerate(points):
        is_longest = part == 0
        curve = Curve.of_point(point, raw=not is_longest, long_range=_LONG_RANGE)
        end = curve.length / 4 if is_longest else min(curve.length / 4, curves[-1].r[-1])
        bins = len(curve.between(0, end))
        h = joint.widened(part, curve.h[:, :bins])
        offset = joint.widened(part, curve.far_mean)
        if curve.keeps_offset:
            above_longer_ring = h - curves[-1].h[:, :bins]
            offset = above_longer_ring[:, bins // 2 :].mean(axis=1)
            h = h - offset[:, None]
        curves.append(replace(curve, r=curve.r[:bins], jackknife=joint, h=h, far_mean=offset))
    return curves


def plateau_is_too_near(longest: Curve) -> bool:
    """Return whether the offset was read so close in that it holds much of any tail, for want of a sum rule.

    If the range ends at r1, a tail in r^-2 loses a fraction of about 2 (r / r1)^2.
    """
    return longest.far is not None and longest.far[1] < _LONG_RANGE * longest.length


def infinite_curve(curves: Sequence[Curve], variances: Sequence[float]) -> Curve:
    """Return at each r the intercept of a line in 1/L, through the rings that reach so far.

    Beyond the range of all the others, the longest ring stands alone.
    """
    longest = curves[0]
    h = longest.h.copy()
    # Each pass adds a shorter ring, and overwrites the shorter range of r that this ring has.
    for count in range(2, len(curves) + 1):
        used = curves[:count]
        bins = len(used[-1].r)
        inverse_lengths = [longest.length / curve.length for curve in used]
        inverse_errors = np.array(variances[:count]) ** -0.5
        # A fit to the columns of the unit matrix gives each ring's share in the slope and in the intercept.
        _, shares = np.polyfit(inverse_lengths, np.eye(count), 1, w=inverse_errors)
        h[:, :bins] = sum(share * curve.h[:, :bins] for share, curve in zip(shares, used, strict=True))
    return replace(longest, h=h)


def typical_variances(points: Sequence[xr.Dataset], bins: int) -> list[float]:
    """Return one variance for each ring, the mean over its first bins.

    Weights that followed each bin's noisy error would make the result's errors too small.
    """
    return [float((point["h_err"].values[:bins] ** 2).mean()) + 1e-30 for point in points]

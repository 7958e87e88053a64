"""h(r) on the infinite ring."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxladder.analysis.jackknife import Joint
from jaxladder.analysis.tails.curve import Curve

_LONG_RANGE = 3 / 8
"""No fit takes the tail off the plateau here, so it must be read further out than for `fit_tail`."""


def levelled(points: Sequence[xr.Dataset], joint: Joint) -> list[Curve]:
    """Each ring's h up to L/4, less its offset, with the samples of `joint`. The longest ring comes first.

    Only that ring is read at its plateau. On a shorter one the tail has not ended there, and the offset has a term
    in 1/L^2, so each is moved to meet the next longer ring over its own outer half.
    """
    curves: list[Curve] = []
    for part, point in enumerate(points):
        own = Curve.of_point(point, raw=bool(curves), long_range=_LONG_RANGE)
        bins = len(own.between(0, min([own.length / 4, *(each.r[-1] for each in curves)])))
        h, offset = joint.widened(part, own.h[:, :bins]), joint.widened(part, own.far_mean)
        if curves:
            offset = (h - curves[-1].h[:, :bins])[:, bins // 2 :].mean(axis=1)
            h = h - offset[:, None]
        curves.append(replace(own, r=own.r[:bins], jackknife=joint, h=h, far_mean=offset))
    return curves


def infinite_curve(curves: Sequence[Curve], variances: Sequence[float]) -> Curve:
    """At each r, the line in 1/L through the rings that reach so far. The longest stands alone past the others."""
    h = curves[0].h.copy()
    for count in range(2, len(curves) + 1):
        used, bins = curves[:count], len(curves[count - 1].r)
        inverse_lengths = [curves[0].length / each.length for each in used]
        _, shares = np.polyfit(inverse_lengths, np.eye(count), 1, w=np.array(variances[:count]) ** -0.5)
        h[:, :bins] = sum(share * each.h[:, :bins] for share, each in zip(shares, used, strict=True))
    return replace(curves[0], h=h)


def typical_variances(points: Sequence[xr.Dataset], bins: int) -> list[float]:
    """One weight per ring: weights that followed each bin's noisy error would make the result's errors too small."""
    return [float((point["h_err"].values[:bins] ** 2).mean()) + 1e-30 for point in points]

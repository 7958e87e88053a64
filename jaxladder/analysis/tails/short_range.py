"""A bound on the part of h that does not belong to the tail.

Near contact, h has terms that fall exponentially. A test of a fit cannot find them, since over a short window their sum
with the tail looks like a steeper power law. So a window must avoid them on other grounds: their size is at most that
of all of h near contact, and their length, the memory length of traits.py, follows from the rates.

With the memory length l and the interaction range a, the bound is

    b(r) = h_near exp(-(r - 3 a) / l),

where h_near is the greatest abs(h) from r = 3 a to below 5 a.
"""

import math

import numpy as np

from jaxladder.analysis.tails.curve import Curve
from jaxladder.analysis.tails.forms import PowerLaw
from jaxladder.analysis.tails.noise import smooth_covariance


def bound(curve: Curve, r: np.ndarray) -> np.ndarray:
    """Return a generous estimate of the terms of short range at these distances."""
    start = max(curve.nearest, curve.r[0])
    # Near contact h oscillates, on the ladder between even and odd sites. So its size is read over a whole period.
    period = 2 * max(curve.traits.interaction_range, curve.width)
    is_near_contact = (curve.r >= start) & (curve.r < start + period)
    h = curve.h[0]  # The other rows are the jackknife's.
    size_near_contact = abs(h[is_near_contact]).max(initial=0)
    return size_near_contact * np.exp(-(r - start) / curve.traits.memory_length)


def size_in_errors(form: PowerLaw, low: float, high: float) -> float:
    """Return the size of the bound in this window, in standard errors. It shifts no parameter by more errors."""
    curve = form.curve
    bins, groups = form.select(low, high)
    if len(groups) < 2:
        return math.inf
    r = curve.r[bins]
    measured_covariance = curve.jackknife.covariance(curve.h[:, bins] @ groups.T)
    noise = smooth_covariance(curve, r, groups, measured_covariance)
    by_group = groups @ bound(curve, r)
    return math.sqrt(by_group @ np.linalg.solve(noise, by_group))

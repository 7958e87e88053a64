"""S(q) on the infinite ring.

A ring of length L has S(q) + slope(q) / L, at its own wavenumbers 2 pi k / L. Two rings share few of those, so no line
can be fitted at each q. Instead, the slope is found as a smooth function of q, and then taken off each ring's values.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from jaxladder.analysis.jackknife import Joint

_KERNEL_WIDTH = 2
"""The width of the Gaussian that smooths the slope, in steps of q on the shorter of two rings."""
_KERNEL_REACH = 5
"""The Gaussian is cut off at so many of its widths."""


class Structure(NamedTuple):
    """S(q), as samples by (row, q) of the rings' joint jackknife."""

    q: np.ndarray
    samples: np.ndarray


class _Ring(NamedTuple):
    length: float
    q: np.ndarray
    samples: np.ndarray
    variance: float
    """The variance of its S, relative to that of the other rings at the same q."""


def infinite_structure(points: Sequence[xr.Dataset], joint: Joint) -> Structure | None:
    """Return S at all rings' wavenumbers, as far as two of them reach. Return None if the rings cannot give any."""
    if not all(map(_has_waves, points)):
        return None
    rings = [_ring(point, joint, part) for part, point in enumerate(points)]
    q = _wavenumbers(rings)
    if not len(q):
        return None

    # At each q, this is the weighted mean over the rings that have it.
    slope = _slope(rings, q)
    total = np.zeros_like(slope)
    weight = np.zeros(len(q))
    for ring in rings:
        _, in_result, in_ring = np.intersect1d(q, ring.q, return_indices=True)
        corrected = ring.samples[:, in_ring] - slope[:, in_result] / ring.length
        total[:, in_result] += corrected / ring.variance
        weight[in_result] += 1 / ring.variance
    return Structure(q, total / weight)


def structure_of_longest(points: Sequence[xr.Dataset], joint: Joint) -> Structure | None:
    """Return the S of the longest ring as it is, or None if that ring has none."""
    if not _has_waves(points[0]):
        return None
    longest = _ring(points[0], joint, part=0)
    return Structure(longest.q, longest.samples)


def _has_waves(point: xr.Dataset) -> bool:
    return "S_blocks" in point and bool(point["S"].notnull().any())


def _ring(point: xr.Dataset, joint: Joint, part: int) -> _Ring:
    # In a sweep over lengths, S is NaN at the other rings' wavenumbers.
    is_present = point["S"].notnull().values
    samples = joint.widened(part, joint.parts[part].samples("S")[:, is_present])
    # A wave is as noisy on any ring, for one total of ladders x time, unless the snapshots are too sparse for it.
    variance = 1 / (point.attrs["ladders"] * point["measured_time"].item())
    return _Ring(point["length"].item(), point["q"].values[is_present], samples, variance)


def _wavenumbers(rings: Sequence[_Ring]) -> np.ndarray:
    """Return all rings' q, up to the greatest at which two neighbouring lengths overlap and so give a slope."""
    reach = 0
    for longer, shorter in pairwise(rings):
        if longer.q[-1] >= shorter.q[0]:
            reach = max(reach, min(longer.q[-1], shorter.q[-1]))
    q = np.unique(np.concatenate([ring.q for ring in rings]))
    return q[q <= reach]


def _slope(rings: Sequence[_Ring], q: np.ndarray) -> np.ndarray:
    """Return samples of the slope at `q`.

    Each two neighbouring lengths give it at the shorter ring's wavenumbers, to which the longer ring is interpolated.
    The slope is a small and smooth correction, so the result is a local mean of all those values.
    """
    from scipy.interpolate import make_interp_spline  # It is slow to import.

    total = np.zeros((len(rings[0].samples), len(q)))
    weight = np.zeros(len(q))
    for longer, shorter in pairwise(rings):
        overlaps = (shorter.q <= longer.q[-1]) & (shorter.q >= longer.q[0])
        if not overlaps.any():
            continue
        degree = min(3, len(longer.q) - 1)
        on_longer_ring = make_interp_spline(longer.q, longer.samples, degree, axis=1)
        step = 1 / shorter.length - 1 / longer.length
        slopes = (shorter.samples[:, overlaps] - on_longer_ring(shorter.q[overlaps])) / step

        kernel = _kernel(shorter.q[overlaps], q, width=_KERNEL_WIDTH * 2 * np.pi / shorter.length)
        kernel *= step**2 / (
            shorter.variance + longer.variance
        )  # That is 1 over the variance of these slopes.
        total = total + slopes @ kernel
        weight = weight + kernel.sum(axis=0)
    return total / weight


def _kernel(sources: np.ndarray, targets: np.ndarray, width: float) -> sparse.csr_array:
    """Return Gaussian weights by (source, target). A wave's variance goes as q^-1.5, so long ones count less."""
    reach = _KERNEL_REACH * width
    firsts = np.searchsorted(targets, sources - reach)
    ends = np.searchsorted(targets, sources + reach)
    rows = np.repeat(np.arange(len(sources)), ends - firsts)
    columns = np.concatenate([np.arange(first, end) for first, end in zip(firsts, ends, strict=True)])
    weights = np.exp(-0.5 * ((sources[rows] - targets[columns]) / width) ** 2) * sources[rows] ** 1.5
    return sparse.csr_array((weights, (rows, columns)), (len(sources), len(targets)))

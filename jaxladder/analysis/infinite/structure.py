"""S(q) on the infinite ring, from S(q) + slope(q) / L on each finite one."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from jaxladder.analysis.jackknife import Joint

_KERNEL_WIDTH = 2
"""In steps of q on the shorter of two rings. The slope is a small and smooth correction."""
_KERNEL_REACH = 5
"""The kernel is cut off at so many of its widths."""


class _Ring(NamedTuple):
    length: float
    q: np.ndarray
    samples: np.ndarray
    noise: float
    """Its variance, against the other rings' at the same q."""


def wavenumbers_of(points: Sequence[xr.Dataset]) -> np.ndarray:
    """All rings' q, as far as two of them reach. Empty unless all have S."""
    grids = [_own_q(point) for point in points]
    if not all(map(len, grids)):
        return np.zeros(0)
    reach = max((min(a[-1], b[-1]) for a, b in pairwise(grids) if a[-1] >= b[0]), default=0)
    every = np.unique(np.concatenate(grids))
    return every[every <= reach]


def infinite_structure(points: Sequence[xr.Dataset], joint: Joint, q: np.ndarray) -> np.ndarray:
    """Samples at `q`. The longest ring comes first."""
    rings = [_ring(point, joint, part) for part, point in enumerate(points)]
    slope = _slope(rings, q)
    total, weight = np.zeros_like(slope), np.zeros(len(q))
    for ring in rings:
        _, here, own = np.intersect1d(q, ring.q, return_indices=True)
        total[:, here] += (ring.samples[:, own] - slope[:, here] / ring.length) / ring.noise
        weight[here] += 1 / ring.noise
    return total / weight


def _own_q(point: xr.Dataset) -> np.ndarray:
    return point["q"].values[point["S"].notnull().values] if "S_blocks" in point else np.zeros(0)


def _ring(point: xr.Dataset, joint: Joint, part: int) -> _Ring:
    present = point["S"].notnull().values
    samples = joint.widened(part, joint.parts[part].samples("S")[:, present])
    # A wave is as noisy on any ring, for one total of ladders x time, unless the snapshots are too sparse for it.
    return _Ring(point["length"].item(), _own_q(point), samples, 1 / _amount(point))


def _amount(point: xr.Dataset) -> float:
    return point.attrs["ladders"] * point["measured_time"].item()


def _slope(rings: Sequence[_Ring], q: np.ndarray) -> np.ndarray:
    """A local mean of what each two neighbouring lengths give, at the shorter ring's q."""
    from scipy.interpolate import make_interp_spline  # It is slow to import.

    total, weight = np.zeros((len(rings[0].samples), len(q))), np.zeros(len(q))
    for longer, shorter in pairwise(rings):
        shared = (shorter.q <= longer.q[-1]) & (shorter.q >= longer.q[0])
        if not shared.any():
            continue
        spline = make_interp_spline(longer.q, longer.samples, min(3, len(longer.q) - 1), axis=1)
        lever = 1 / shorter.length - 1 / longer.length
        slopes = (shorter.samples[:, shared] - spline(shorter.q[shared])) / lever
        kernel = _kernel(shorter.q[shared], q, _KERNEL_WIDTH * 2 * np.pi / shorter.length)
        kernel *= lever**2 / (shorter.noise + longer.noise)
        total, weight = total + slopes @ kernel, weight + kernel.sum(axis=0)
    return total / weight


def _kernel(sources: np.ndarray, targets: np.ndarray, width: float) -> sparse.csr_array:
    """By (source, target). Long waves are noisier, and count less."""
    first, last = (np.searchsorted(targets, sources + side * _KERNEL_REACH * width) for side in (-1, 1))
    rows = np.repeat(np.arange(len(sources)), last - first)
    columns = np.concatenate([np.arange(*ends) for ends in zip(first, last, strict=True)])
    values = np.exp(-0.5 * ((sources[rows] - targets[columns]) / width) ** 2) * sources[rows] ** 1.5
    return sparse.csr_array((values, (rows, columns)), (len(sources), len(targets)))

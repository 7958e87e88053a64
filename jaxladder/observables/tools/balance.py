"""The control variate that sharpens a lane's density, and with it R.

A lane's **balance** is the rate at which it would gain particles in the present configuration: the summed rates of the
allowed moves that fill it, less those that empty it. In a stationary state, the mean of the balance is exactly 0. But
a lane that happens to hold too many particles has a negative balance, so the two share most of their noise. Taking the
right multiple of the balance from the number of particles leaves its mean as it is, and removes that noise.

With y for the balance of lane u, and c for the slope of N_u against y (analysis/control.py), the estimate is

    R = (<N_u> - c <y>) / N.

The lane densities follow from this R. The pair functions are divided by the plain densities of their own snapshots,
which cancels more of their noise. `relax` uses no balance, since its mean is 0 only in a stationary state.
"""

import numpy as np

from jaxladder.analysis import control
from jaxladder.models import Point

_ROUNDING = 1e-4
_LEAST_NOISE = 1.9
"""In particles. It is just under what 16 blocks give, if each has seen one of the ladder's particles blocked."""


def sharpened(particles: np.ndarray, balance: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
    """Return a lane's summed particles, less the best multiple of its summed balance. All are by block."""
    # Such a model is run to see its known densities come out, as a control.
    if point.uniform_measure_is_stationary:
        return particles
    mean_particles = particles / np.maximum(snapshots, 1)
    mean_balance = balance / np.maximum(snapshots, 1)
    if not _leaves_enough_noise(mean_particles, mean_balance, snapshots):
        return particles
    return particles - control.multiples(mean_particles, mean_balance, snapshots) * balance


def _leaves_enough_noise(particles: np.ndarray, balance: np.ndarray, snapshots: np.ndarray) -> bool:
    """Return whether the noise that the balance cannot remove was seen often enough to give an error.

    For free particles, the balance fixes their number exactly, and the blocks' means lie on a straight line. Only
    particles that hinder each other take a block off that line. If few did, their scatter is no fair error.
    """
    is_measured = snapshots > 0
    particles, balance, snapshots = particles[is_measured], balance[is_measured], snapshots[is_measured]
    rises, runs = np.diff([particles, balance])
    if not runs.any():
        return False
    # Medians find the line that most blocks lie on, whatever the others do.
    slope = np.median(rises[runs != 0] / runs[runs != 0])
    intercepts = particles - slope * balance
    off_line = abs(intercepts - np.median(intercepts)) * snapshots
    is_often = np.count_nonzero(off_line > _ROUNDING) >= control.LEAST_BLOCKS
    return bool(is_often and np.linalg.norm(off_line) >= _LEAST_NOISE)

"""Rough times of a point, known before it runs. They steer automatic choices, and never enter an estimate.

A **correlation time** here is the interval between snapshots at which a mean has twice the variance that dense
snapshots would give. The prefactors are in support/costs.py. `Point.relaxation_time` is the longest time of all.
"""

import math

from jaxladder.models.point import Point
from jaxladder.support import costs


def rarest_move_time(point: Point) -> float:
    """Return the time in which a free particle forgets its start by the rarest move and back: 1 / (2 x its rate)."""
    return 0.5 / point.slowest_rate


def local_settling_time(point: Point) -> float:
    """Return the time in which a particle's surroundings settle: 20 tries of the slowest move that they need.

    Unless every move is known to be needed, the fastest stands in. theory/master/bottlenecks.py finds the others.
    """
    rate = point.slowest_rate if point.ergodicity_is_known else point.fastest_rate
    return 20 / rate


def wave_correlation_time(point: Point, mode: int) -> float:
    """Return the correlation time of S at q = 2 pi mode / L, which goes as q^-1.5."""
    length, _ = point.size
    return costs.WAVE_CORRELATION[point.space] * length**1.5 / point.hop_rate / mode**1.5


def lane_correlation_time(point: Point) -> float:
    """Return the correlation time of a lane's density: two lane changes, plus the wait for a neighbour to hop away."""
    lane_changes = 2 / point.lane_change_rate if point.lane_change_rate else 0.0
    return lane_changes + 0.5 / point.hop_rate


def pair_correlation_time(point: Point, bin_width: float) -> float:
    """Return the correlation time of h. Slow waves dominate wide bins, in which the noise of counting is small."""
    length, _ = point.size
    long_waves = costs.LONG_WAVES_IN_PAIRS[point.space] * bin_width * math.sqrt(length)
    return (3 + long_waves) / point.hop_rate

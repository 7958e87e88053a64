"""Rough times of a point, known before it runs. They steer automatic choices, and never enter an estimate.

A correlation time here is the interval between snapshots at which a mean has twice the variance that dense
snapshots would give. The prefactors are in support/costs.py.
"""

import math

from jaxladder.models.ladder import LadderPoint
from jaxladder.models.point import Point
from jaxladder.support import costs

KPZ_GAP = 6.509
"""By KPZ theory, the least decay rate on a ring, over sqrt(chi) abs(j'') L^-1.5."""


def relaxation_time(point: Point) -> float:
    """The time T / 2 in which S relaxes at the least q, where T is the lifetime of that density wave.

    The wave decays by diffusion on short rings and by the drive on long ones. For a lone particle's speed v and
    diffusion constant D, the guess joins the two: T^-2 = (4 pi^2 D / L^2)^2 + (6.509 s v / L^1.5)^2,
    where s is the point's `steepening`.
    docs/dynamics.md gives the corrections below, and the range in which the law holds.

    No law is known for any other model. Its guess is the time for a particle to cross the lattice, and the burn-in
    grows from there by what it measures.
    """
    if not isinstance(point, LadderPoint):
        return point.size[0] / point.fastest_rate / 2
    length, (speed, diffusion) = point.size[0], _lone_particle(point)
    rate = math.hypot(
        diffusion * (2 * math.pi / length) ** 2, KPZ_GAP * point.steepening * speed / length**1.5
    )
    time = 1 / rate if rate else 0.0
    if point.gamma and not point.is_control:
        # Driven particles queue behind undriven ones, whose pace then counts.
        queues = (
            costs.QUEUEING[point.space]
            * min(point.density, costs.CROWDED_DENSITY)
            * length**1.5
            / point.gamma
        )
        time = max(time, min(queues, (length / (2 * math.pi)) ** 2 / point.free_motion(0)[1]))
    return time * (point.crowding if speed else 1) / 2


def rarest_move_time(point: Point) -> float:
    """The time in which a free particle forgets its start by the rarest move, to and fro: 1 / (2 x its rate)."""
    return 0.5 / point.slowest_rate


def local_settling_time(point: Point) -> float:
    """The time in which a particle's surroundings settle: 20 tries of the ladder's slowest move.

    A gas may not need its slowest move at all, so its fastest stands in. theory/master/bottlenecks.py finds the others.
    """
    rate = point.slowest_rate if isinstance(point, LadderPoint) else point.fastest_rate
    return 20 / rate


def wave_correlation_time(point: Point, mode: int) -> float:
    """The correlation time of S at q = 2 pi mode / L, which goes as q^-1.5."""
    return costs.WAVE_CORRELATION[point.space] * point.size[0] ** 1.5 / hop_rate(point) / mode**1.5


def lane_correlation_time(point: Point) -> float:
    """The correlation time of R: 2 / beta, plus the wait for a neighbour to hop away."""
    change = point.beta if isinstance(point, LadderPoint) else point.fastest_rate
    return (2 / change if change else 0.0) + 0.5 / hop_rate(point)


def pair_correlation_time(point: Point, bin_width: float) -> float:
    """The correlation time of h. Slow waves dominate wide bins, in which the noise of counting is small."""
    return (3 + costs.LONG_WAVES_IN_PAIRS[point.space] * bin_width * math.sqrt(point.size[0])) / hop_rate(
        point
    )


def _lone_particle(point: LadderPoint) -> tuple[float, float]:
    """Its speed and its diffusion constant, to which the changes between lanes of unlike speed add."""
    (u_speed, u_diffusion), (d_speed, d_diffusion) = point.free_motion(0), point.free_motion(1)
    by_changes = (d_speed - u_speed) ** 2 / (8 * point.beta) if point.beta else 0.0
    return (u_speed + d_speed) / 2, (u_diffusion + d_diffusion) / 2 + by_changes


def hop_rate(point: Point) -> float:
    return (max(point.hop_rates) or point.beta) if isinstance(point, LadderPoint) else point.fastest_rate

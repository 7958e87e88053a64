"""Rough times of a point, known before it runs. They steer automatic choices, and never enter an estimate.

A memory is the interval between snapshots at which a mean has twice the variance that dense snapshots would give.
The choices go as its square root, so an error by a factor of 4 costs about 10%.
"""

import math

from jaxladder.models import Point

_WAVE_MEMORY = {False: 0.15, True: 0.7}
_LONG_WAVE_MEMORY = {False: 0.7, True: 240.0}
_QUEUEING = {False: 0.5, True: 5.0}
"""All by `Point.continuous`. Long waves are far stronger in the continuum, where particles cluster."""
_STEEPENING = 4.4
_CROWDED = 0.25


def relaxation_time(point: Point) -> float:
    """Of S at the least q, which is half that of the wave itself. docs/dynamics.md gives the law and its range."""
    length, (speed, diffusion) = point.size[0], _lone_particle(point)
    rate = math.hypot(diffusion * (2 * math.pi / length) ** 2, _STEEPENING * speed / length**1.5)
    time = 1 / rate if rate else 0.0
    if point.gamma and not point.is_control:
        # Driven particles queue behind undriven ones, whose pace then counts.
        queues = _QUEUEING[point.continuous] * min(point.density, _CROWDED) * length**1.5 / point.gamma
        time = max(time, min(queues, (length / (2 * math.pi)) ** 2 / _lane(point, 0)[1]))
    if speed and not point.continuous:
        time *= min(1, max(0.2, (0.5 - point.density) / _CROWDED))
    return time / 2


def least_relaxation_time(point: Point) -> float:
    """A run forgets its start no sooner than a free particle does by the slowest move, at twice that move's rate.

    Unlike the others this is a bound, and the checks use it: a series that never moved shows no relaxation time.
    """
    return 0.5 / min(rate for rate in point.rates.values() if rate)


def local_settling_time(point: Point) -> float:
    """Of a particle's surroundings."""
    return 20 / min(rate for rate in point.rates.values() if rate)


def wave_memory(point: Point, mode: int) -> float:
    """Of S at q = 2 pi mode / L."""
    return _WAVE_MEMORY[point.continuous] * point.size[0] ** 1.5 / _hop_rate(point) / mode**1.5


def lane_memory(point: Point) -> float:
    """Of R. A lane change may have to wait for a neighbour to hop away."""
    return (2 / point.beta if point.beta else 0.0) + 0.5 / _hop_rate(point)


def pair_memory(point: Point, bin_width: float) -> float:
    """Of h. The long waves' slow noise is the same in any bin, whereas that of counting falls with the bin's width."""
    return (3 + _LONG_WAVE_MEMORY[point.continuous] * bin_width * math.sqrt(point.size[0])) / _hop_rate(point)


def _lone_particle(point: Point) -> tuple[float, float]:
    """Its speed and its diffusion constant, to which the changes between lanes of unlike speed add."""
    (u_speed, u_diffusion), (d_speed, d_diffusion) = _lane(point, 0), _lane(point, 1)
    by_changes = (d_speed - u_speed) ** 2 / (8 * point.beta) if point.beta else 0.0
    return (u_speed + d_speed) / 2, (u_diffusion + d_diffusion) / 2 + by_changes


def _lane(point: Point, lane: int) -> tuple[float, float]:
    rate = point.hop_rates[lane]
    if point.continuous:
        return (rate / 2, rate / 6) if point.driven[lane] else (0.0, rate / 24)
    return (rate, rate / 2) if point.driven[lane] else (0.0, rate)


def _hop_rate(point: Point) -> float:
    return max(point.hop_rates) or point.beta

"""Exact samples of the uniform measure of the paper's ladders, without the configurations that cannot move.

The lattice and the continuum differ only in their grid. The ring has `ring` grid steps, and `contact` of them are the
least distance between particles in different lanes. Within a lane it is twice that.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, softmax

from jaxladder.models import LadderPoint

_MAX_REDRAWS = 200


class Particles(NamedTuple):
    """Configurations, as arrays by (ladder, particle). Positions are in grid steps, and may run past the ring's end."""

    positions: np.ndarray
    lanes: np.ndarray


def draw_moving(
    point: LadderPoint,
    ring: int,
    contact: int,
    count: int,
    rng: np.random.Generator,
    can_move: Callable[[Particles], np.ndarray],
) -> Particles:
    """Return `count` configurations. Each that fails `can_move` is drawn again."""
    draw = _draw_single_file if point.is_single_file else _draw_free_lanes
    drawn = draw(point, ring, contact, count, rng)
    is_moving = can_move(drawn)
    for _ in range(_MAX_REDRAWS):
        stuck = np.flatnonzero(~is_moving)
        if not stuck.size:
            return drawn
        fresh = draw(point, ring, contact, stuck.size, rng)
        is_moving[stuck] = can_move(fresh)
        drawn.positions[stuck] = fresh.positions
        drawn.lanes[stuck] = fresh.lanes
    raise ValueError(
        f"particles={point.particles}: with {point.listed_rates}, hardly any configuration can move; "
        "use fewer particles, or positive rates"
    )


def _draw_single_file(
    point: LadderPoint, ring: int, contact: int, count: int, rng: np.random.Generator
) -> Particles:
    """Draw how many neighbours share a lane, then which ones, and then how the slack is spread over the gaps.

    If k of the N pairs of neighbours share a lane, the particles need (N + k) contacts of room. The rest of the ring is
    the **slack** s. There are C(N, k) C(s + N - 1, N - 1) such configurations, up to a constant factor.
    """
    _, particles = point.size
    # The lane changes an even number of times round the ring, so N - k is even.
    most_sharing = min(particles, ring // contact - particles)
    sharing = np.arange(particles % 2, most_sharing + 1, 2)
    slacks = ring - contact * (particles + sharing)
    log_ways = _log_choose(particles, sharing) + _log_choose(slacks + particles - 1, particles - 1)
    picked = rng.choice(sharing.size, count, p=softmax(log_ways))

    # Entry i of these arrays describes the gap behind particle i.
    shares_lane = rng.permuted(np.arange(particles) < sharing[picked, None], axis=1)
    room = _spread(slacks[picked], particles, rng)
    gaps = room + np.where(shares_lane, 2 * contact, contact)

    lane_offset = rng.integers(2, size=(count, 1))
    lanes = (np.cumsum(~shares_lane, axis=1) + lane_offset) % 2
    rotation = rng.integers(ring, size=(count, 1))
    return Particles(np.cumsum(gaps, axis=1) + rotation, lanes)


def _draw_free_lanes(
    point: LadderPoint, ring: int, contact: int, count: int, rng: np.random.Generator
) -> Particles:
    """Draw how many particles each lane has, and then fill each lane by itself.

    This is for the **controls** `exclusion="on_site"` and `"in_lane"`, in which the lanes do not block each other.

    A particle covers one site or two. If it and an empty site count as one **place** each, a lane with n particles in
    m places has C(m, n) L / m configurations.
    """
    _, particles = point.size
    extra_sites = 0 if point.exclusion == "on_site" else 1
    most_in_lane = ring // (1 + extra_sites)

    def log_ways(in_lane: np.ndarray) -> np.ndarray:
        places = ring - extra_sites * in_lane
        return _log_choose(places, in_lane) - np.log(places)

    options = np.arange(max(0, particles - most_in_lane), min(particles, most_in_lane) + 1)
    in_u = rng.choice(options, count, p=softmax(log_ways(options) + log_ways(particles - options)))

    occupancy = np.zeros((count, 2, ring), bool)
    for ladder, lane in np.ndindex(count, 2):
        in_lane = int(particles - in_u[ladder] if lane else in_u[ladder])
        places = ring - extra_sites * in_lane
        taken_places = np.sort(rng.choice(places, in_lane, replace=False, shuffle=False))
        sites = taken_places + extra_sites * np.arange(in_lane)
        rotation = rng.integers(ring)
        occupancy[ladder, lane, (sites + rotation) % ring] = True
    _, lanes, positions = np.nonzero(occupancy)
    return Particles(positions.reshape(count, particles), lanes.reshape(count, particles))


def _spread(totals: np.ndarray, parts: int, rng: np.random.Generator) -> np.ndarray:
    """Split each total into whole parts, all splits being equally likely (a flat Dirichlet-multinomial)."""
    return rng.multinomial(totals, rng.dirichlet(np.ones(parts), totals.size))


def _log_choose(total: np.ndarray | int, chosen: np.ndarray | int) -> np.ndarray:
    """Return ln C(total, chosen)."""
    return -np.log1p(total) - betaln(total - chosen + 1, chosen + 1)

"""Exact samples of the uniform measure of the paper's ladders, without the configurations that cannot move.

The lattice and the continuum differ only in their grid. With unequal lane changes the measure is not quite uniform:
each particle in lane u weighs exp(`Point.lane_potential`).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, softmax

from jaxladder.engine.starts import unequal_lanes
from jaxladder.models import LadderPoint

_MAX_REDRAWS = 200


class Particles(NamedTuple):
    """Configurations, as arrays by (ladder, particle). Positions are in grid steps, and may run past the ring's end."""

    positions: np.ndarray
    lanes: np.ndarray


class Distances(NamedTuple):
    """The lengths that matter, in grid steps."""

    ring: int
    contact: int
    """The least distance between particles in different lanes."""
    in_lane: int
    """That between particles in one lane."""


def draw_moving(
    point: LadderPoint,
    distances: Distances,
    count: int,
    rng: np.random.Generator,
    can_move: Callable[[Particles], np.ndarray],
) -> Particles:
    """Return `count` configurations. Each that fails `can_move` is drawn again."""
    draw = _draw_single_file if point.is_single_file else _draw_free_lanes
    if point.lane_potential or 2 * distances.contact != distances.in_lane:
        # The packs' keys are drawn next. Runs with one seed must get the same ones, whatever these values are.
        rng = np.random.default_rng(rng.integers(2**63))
    drawn = draw(point, distances, count, rng)
    is_moving = can_move(drawn)
    for _ in range(_MAX_REDRAWS):
        stuck = np.flatnonzero(~is_moving)
        if not stuck.size:
            return drawn
        fresh = draw(point, distances, stuck.size, rng)
        is_moving[stuck] = can_move(fresh)
        drawn.positions[stuck] = fresh.positions
        drawn.lanes[stuck] = fresh.lanes
    raise ValueError(
        f"particles={point.particles}: with {point.listed_rates}, hardly any configuration can move; "
        "use fewer particles, or positive rates"
    )


def _draw_single_file(
    point: LadderPoint, distances: Distances, count: int, rng: np.random.Generator
) -> Particles:
    """Draw how many neighbours share a lane, then which ones, and then how the slack is spread over the gaps.

    If k of the N pairs of neighbours share a lane, the particles need N contacts and k extras of room. The rest is
    the **slack** s. There are C(N, k) C(s + N - 1, N - 1) such configurations, up to a constant factor.
    """
    _, particles = point.size
    ring, contact, in_lane = distances

    def slack(sharing: np.ndarray) -> np.ndarray:
        return ring - contact * particles - (in_lane - contact) * sharing

    def gaps_behind(shares_lane: np.ndarray) -> np.ndarray:
        room = _spread(slack(shares_lane.sum(axis=1)), particles, rng)
        return room + np.where(shares_lane, in_lane, contact)

    # The lane changes an even number of times round the ring, so N - k is even.
    sharing = np.arange(particles % 2, particles + 1, 2)
    sharing = sharing[slack(sharing) >= 0]
    log_spacings = _log_choose(slack(sharing) + particles - 1, particles - 1)

    # Entry i of `shares_lane` and of `gaps` describes the gap behind particle i.
    if point.lane_potential:
        runs = (particles - sharing) // 2
        lanes = unequal_lanes.drawn_lanes(particles, point.lane_potential, runs, log_spacings, count, rng)
        gaps = gaps_behind(lanes == np.roll(lanes, 1, axis=1))
    else:
        picked = rng.choice(sharing.size, count, p=softmax(_log_choose(particles, sharing) + log_spacings))
        shares_lane = rng.permuted(np.arange(particles) < sharing[picked, None], axis=1)
        gaps = gaps_behind(shares_lane)
        lane_offset = rng.integers(2, size=(count, 1))
        lanes = (np.cumsum(~shares_lane, axis=1) + lane_offset) % 2
    rotation = rng.integers(ring, size=(count, 1))
    return Particles(np.cumsum(gaps, axis=1) + rotation, lanes)


def _draw_free_lanes(
    point: LadderPoint, distances: Distances, count: int, rng: np.random.Generator
) -> Particles:
    """Draw how many particles each lane has, and then fill each lane by itself.

    This is for the **controls** `exclusion="on_site"` and `"in_lane"`, in which the lanes do not block each other.

    A particle covers one site or two. If it and an empty site count as one **place** each, a lane with n particles in
    m places has C(m, n) L / m configurations.
    """
    _, particles = point.size
    ring = distances.ring
    extra_sites = 0 if point.exclusion == "on_site" else 1
    most_in_lane = ring // (1 + extra_sites)

    def log_ways(in_lane: np.ndarray) -> np.ndarray:
        places = ring - extra_sites * in_lane
        return _log_choose(places, in_lane) - np.log(places)

    options = np.arange(max(0, particles - most_in_lane), min(particles, most_in_lane) + 1)
    log_weights = log_ways(options) + log_ways(particles - options) + point.lane_potential * options
    in_u = rng.choice(options, count, p=softmax(log_weights))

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

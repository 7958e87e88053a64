"""The starts in the continuum, as rising positions in grid steps and as lanes."""

from functools import partial

import numpy as np

from jaxladder.engine.encoding import Arrays
from jaxladder.engine.grid import Grid
from jaxladder.engine.starts.ladders import Distances, Particles, draw_moving
from jaxladder.models import LadderPoint
from jaxladder.models.starts import require_moving, require_particles


def drawn(point: LadderPoint, count: int, rng: np.random.Generator) -> Arrays:
    """Return samples of the uniform measure on the configurations that can move."""
    grid = Grid(point.size[0])
    distances = Distances(grid.ring, grid.steps_within(point.contact), grid.unit)
    return draw_moving(point, distances, count, rng, partial(_can_move, grid, point))


def checked(point: LadderPoint, position: np.ndarray, in_d: np.ndarray) -> tuple[Arrays, Arrays]:
    """Check a user's positions and lanes. Return them sorted and on the grid, both as starts and for a fingerprint."""
    grid = Grid(point.size[0])
    require_particles(point.rows, np.array([position.shape[1]]))
    if not ((position >= 0) & (position < grid.length)).all():
        raise ValueError(f"start: use positions from 0 to below the length, which is {grid.length:g}")

    order = position.argsort(axis=1)
    rising = np.take_along_axis(position, order, 1).astype(float)
    # Rounding that treats all positions alike keeps the least distances.
    steps = np.floor(rising * grid.unit + 0.25)
    particles = Particles(steps.astype(np.int64), np.take_along_axis(in_d, order, 1).astype(np.int64))

    overlaps = _room_behind(grid, point.contact, particles) < 0
    if overlaps.any():
        ladder, particle = np.argwhere(overlaps)[0]
        raise ValueError(
            f"start: in configuration {ladder}, the particle at {steps[ladder, particle] / grid.unit:.5g} is too "
            f"near the one behind it; keep a distance of 1 within a lane and {point.contact:g} between lanes, "
            "also round the ring"
        )
    require_moving(_can_move(grid, point.with_values(dict.fromkeys(point.rates_of_moves, 1.0)), particles))
    return particles, particles


def _gaps_behind(grid: Grid, particles: Particles) -> np.ndarray:
    """Return the distance from each particle to its neighbour behind."""
    last_on_lap_before = particles.positions[:, -1:] - grid.ring
    return np.diff(particles.positions, axis=1, prepend=last_on_lap_before)


def _room_behind(grid: Grid, contact: float, particles: Particles) -> np.ndarray:
    """Return by how much the gap behind each particle can shrink."""
    shares_lane = particles.lanes == np.roll(particles.lanes, 1, axis=1)
    return _gaps_behind(grid, particles) - np.where(shares_lane, grid.unit, grid.steps_within(contact))


def _can_move(grid: Grid, point: LadderPoint, particles: Particles) -> np.ndarray:
    """Return, for each ladder, whether a move of positive rate can happen in it."""
    gaps = _gaps_behind(grid, particles)
    has_room_behind = _room_behind(grid, point.contact, particles) > 0
    has_room_ahead = np.roll(has_room_behind, -1, axis=1)
    has_room_beside = np.minimum(gaps, np.roll(gaps, -1, axis=1)) >= grid.unit

    movable = np.zeros(gaps.shape, bool)
    for lane, is_driven in enumerate(point.driven):
        in_lane = particles.lanes == lane
        bias = point.bias if is_driven else 0
        if point.lane_change_rates[lane] > 0:
            movable |= in_lane & has_room_beside
        if point.hop_rates[lane] > 0 and bias > -1:
            movable |= in_lane & has_room_ahead
        if point.hop_rates[lane] > 0 and bias < 1:
            movable |= in_lane & has_room_behind
    return np.asarray(movable.any(axis=1))

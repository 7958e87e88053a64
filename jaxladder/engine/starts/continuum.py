"""The starts in the continuum, as rising positions in grid steps and as lanes."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxladder.engine.encoding import Arrays
from jaxladder.engine.grid import Grid
from jaxladder.engine.starts.ladders import Particles, draw_moving
from jaxladder.models import LadderPoint
from jaxladder.models.starts import require_moving, require_particles


def drawn(point: LadderPoint, count: int, rng: np.random.Generator) -> Arrays:
    """Return samples of the uniform measure on the configurations that can move."""
    grid = Grid(point.size[0])
    can_move = partial(_can_move, grid, point.driven, point.move_rates)
    return draw_moving(point, grid.ring, grid.unit // 2, count, rng, can_move)


def checked(point: LadderPoint, position: np.ndarray, in_d: np.ndarray) -> tuple[Arrays, Arrays]:
    """Check a user's positions and lanes. Return them sorted and on the grid, both as starts and for a fingerprint."""
    grid = Grid(point.size[0])
    require_particles(point.rows, np.array([position.shape[1]]))
    if not ((position >= 0) & (position < grid.length)).all():
        raise ValueError(f"start: use positions from 0 to below the length, which is {grid.length:g}")

    order = position.argsort(axis=1)
    rising = np.take_along_axis(position, order, 1).astype(float)
    # Rounding that treats all positions alike keeps distances of 1/2 and 1.
    steps = np.floor(rising * grid.unit + 0.25)
    particles = Particles(steps.astype(np.int64), np.take_along_axis(in_d, order, 1).astype(np.int64))

    overlaps = _room_behind(grid, particles) < 0
    if overlaps.any():
        ladder, particle = np.argwhere(overlaps)[0]
        raise ValueError(
            f"start: in configuration {ladder}, the particle at {steps[ladder, particle] / grid.unit:.5g} is too "
            "near the one behind it; keep a distance of 1 within a lane and 0.5 between lanes, also round the ring"
        )
    require_moving(_can_move(grid, point.driven, (1, 1, 1), particles))
    return particles, particles


def _gaps_behind(grid: Grid, particles: Particles) -> np.ndarray:
    """Return the distance from each particle to its neighbour behind."""
    last_on_lap_before = particles.positions[:, -1:] - grid.ring
    return np.diff(particles.positions, axis=1, prepend=last_on_lap_before)


def _room_behind(grid: Grid, particles: Particles) -> np.ndarray:
    """Return by how much the gap behind each particle can shrink."""
    shares_lane = particles.lanes == np.roll(particles.lanes, 1, axis=1)
    return _gaps_behind(grid, particles) - np.where(shares_lane, grid.unit, grid.unit // 2)


def _can_move(grid: Grid, driven: Sequence[bool], rates: Sequence[float], particles: Particles) -> np.ndarray:
    """Return, for each ladder, whether a move of positive rate can happen in it."""
    lane_change_rate, *hop_rates = rates
    gaps = _gaps_behind(grid, particles)
    has_room_behind = _room_behind(grid, particles) > 0
    has_room_ahead = np.roll(has_room_behind, -1, axis=1)

    movable = np.zeros(gaps.shape, bool)
    if lane_change_rate > 0:
        movable |= np.minimum(gaps, np.roll(gaps, -1, axis=1)) >= grid.unit
    for lane, (rate, is_driven) in enumerate(zip(hop_rates, driven, strict=True)):
        if rate > 0:
            has_room = has_room_ahead if is_driven else has_room_ahead | has_room_behind
            movable |= (particles.lanes == lane) & has_room
    return np.asarray(movable.any(axis=1))

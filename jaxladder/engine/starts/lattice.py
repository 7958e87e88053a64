"""The starts on a lattice, as booleans by (ladder, plane, site)."""

import numpy as np

from jaxladder.engine.encoding import Arrays
from jaxladder.engine.starts.ladders import Distances, Particles, draw_moving
from jaxladder.models import GasPoint
from jaxladder.models.automaton import TooIntricate
from jaxladder.models.counting import uniform_cells
from jaxladder.models.lattice import LatticePoint
from jaxladder.models.starts import checked_occupancy, empty_occupancy


def drawn(point: GasPoint, count: int, rng: np.random.Generator) -> Arrays:
    """Return samples of the uniform measure where N is fixed, and empty lattices where it changes."""
    if isinstance(point, LatticePoint):
        # The preset has a quicker way, and a stored run must draw the same starts for the points that it has not begun.
        return (_drawn_for_ladder(point, count, rng),)
    if not point.numbers:
        return (np.tile(empty_occupancy(point.table), (count, 1, 1)),)
    try:
        return (uniform_cells(point.table, point.numbers, count, rng),)
    except TooIntricate as error:
        raise ValueError(f"{error}, which is too many to draw starts from; give a `start`") from None


def _drawn_for_ladder(point: LatticePoint, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return samples of the uniform measure that, as in the paper, leave out the configurations which cannot move."""
    length = point.rows
    acting = point.table.acting(point.move_rates)

    def occupancy_of(particles: Particles) -> np.ndarray:
        ladders = len(particles.lanes)
        occupancy = np.zeros((ladders, len(point.lanes), length), bool)
        occupancy[np.arange(ladders)[:, None], particles.lanes, particles.positions % length] = True
        return occupancy

    def can_move(particles: Particles) -> np.ndarray:
        return point.table.can_move(occupancy_of(particles), acting)

    return occupancy_of(draw_moving(point, Distances(length, contact=1, in_lane=2), count, rng, can_move))


def checked(point: GasPoint, given: np.ndarray) -> tuple[Arrays, Arrays]:
    """Check a user's occupancies. Return them as starts, and the places of their particles for a fingerprint."""
    occupancy = checked_occupancy(point, point.table, given)
    ladders, sites, planes = np.nonzero(occupancy.swapaxes(1, 2))
    if point.conserves_particles:
        return (occupancy,), (sites, planes)
    # Without a fixed N, the places alone do not show where one ladder ends and the next begins.
    return (occupancy,), (sites, planes, np.append(ladders, len(occupancy)))

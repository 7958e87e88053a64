"""A lattice's starts, as booleans by (ladder, lane, site): drawing them, and checking a user's."""

import numpy as np

from jaxladder.engine.starts import Configurations, draw_moving, require_moving, require_particles
from jaxladder.engine.uniform import uniform_occupancies
from jaxladder.models import LadderPoint, Point
from jaxladder.models.automaton import TooIntricate
from jaxladder.models.table import Table


def drawn(point: Point, table: Table, count: int, rng: np.random.Generator) -> np.ndarray:
    shape = len(table.lanes), int(point.size[0])

    def occupancy(starts: Configurations) -> np.ndarray:
        found = np.zeros((len(starts.lanes), *shape), bool)
        found[np.arange(len(found))[:, None], starts.lanes, starts.positions % shape[1]] = True
        return found

    if isinstance(point, LadderPoint):
        # The paper leaves out the configurations that cannot move, and its ladders have a faster way to draw.
        acting = table.acting(point.move_rates)
        return occupancy(
            draw_moving(
                point, shape[1], 1, count, rng, lambda starts: table.can_move(occupancy(starts), acting)
            )
        )
    if point.particles:
        try:
            return uniform_occupancies(table, point.particles, count, rng)
        except TooIntricate as error:
            raise ValueError(f"{error}, which is too many to draw starts from; give a `start`") from None
    empty = np.zeros((count, *shape), bool)
    if table.violations(empty[:1]).any():
        raise ValueError("forbid: the empty lattice holds one of these patterns; give a `start`")
    if not table.can_move(empty[:1], table.transitions).all():
        raise ValueError("ladders begin empty, and no move can happen on the empty lattice; give a `start`")
    return empty


def checked(point: Point, table: Table, given: np.ndarray) -> np.ndarray:
    if given.shape[1:] != (shape := (len(table.lanes), int(point.size[0]))):
        raise ValueError(f"start: a configuration has the shape {given.shape[1:]}; use {shape}")
    occupancy = given.astype(bool)
    if point.particles:
        require_particles(point.particles, occupancy.sum(axis=(1, 2)))
    if (violations := table.violations(occupancy)).any():
        ladder, site = np.argwhere(violations)[0]
        raise ValueError(
            f"start: configuration {ladder} breaks the exclusion at site {site}; use one with no forbidden pattern"
        )
    require_moving(table.can_move(occupancy, table.transitions))
    return occupancy

"""A lattice's usual starts, as booleans by (ladder, lane, site)."""

import numpy as np

from jaxladder.engine.starts import Configurations, draw_moving
from jaxladder.models import LadderPoint, Point
from jaxladder.models.automaton import TooIntricate
from jaxladder.models.starts import empty_occupancy
from jaxladder.models.table import Table
from jaxladder.models.uniform import uniform_occupancies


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
    if point.particles is not None:
        try:
            return uniform_occupancies(table, point.particles, count, rng)
        except TooIntricate as error:
            raise ValueError(f"{error}, which is too many to draw starts from; give a `start`") from None
    return np.tile(empty_occupancy(table), (count, 1, 1))

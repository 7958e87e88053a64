"""What the methods ask of the names that a user has given to moves."""

from typing import Any

import numpy as np

from jaxladder.models.gas_point import GasPoint
from jaxladder.models.point import Point
from jaxladder.models.properties import Property
from jaxladder.models.table import Table

MOST_COUNTED_NAMES = 32
"""Each name that a run counts adds to the work of every attempt, and to what the native loop keeps on its stack."""


def move_names(point: Point) -> tuple[str, ...]:
    """Return the names of a point's moves, in order of first use. Only a table of moves can have any."""
    return point.table.move_names if isinstance(point, GasPoint) else ()


def has_name(table: Table, name: str) -> np.ndarray:
    """Return whether each move of a table has this name."""
    return np.array([move.name == name for move in table.transitions])


def fluxes(table: Table, by_move: np.ndarray) -> dict[str, Any]:
    """Return `flux_<name>` for each name, given how often each move of the table happens per unit time."""
    return {f"flux_{name}": by_move[has_name(table, name)].sum() for name in table.move_names}


NAMED_MOVES = Property(
    lambda point: bool(move_names(point)),
    "a LatticeGas in which some move has a name, as in Move('1', '0', rate=1, name='exit')",
)
FEW_NAMES = Property(
    lambda point: len(move_names(point)) <= MOST_COUNTED_NAMES,
    f"moves with at most {MOST_COUNTED_NAMES} different names",
)

"""How many columns a cluster can have."""

from collections.abc import Sequence

from jaxladder.models import GasPoint
from jaxladder.models.table import Table
from jaxladder.support import machine
from jaxladder.theory.cluster.solver import DIRECT_IF_NEEDED
from jaxladder.theory.cluster.space import configuration_count
from jaxladder.theory.ladder import is_ladder

MAX_CELLS = 62
"""The code of a configuration must fit an int64."""
USUAL_COLUMNS = 7
_SPARE = 0.8
"""Advice counts on only this share of the free memory, which may shrink before the advice is followed."""


def least_columns(point: GasPoint) -> int:
    """Return the columns that a cluster needs to hold each move. The paper's one and two are known to work."""
    return 1 if is_ladder(point) else widest_pattern(point.table.infinite)


def widest_pattern(table: Table) -> int:
    """Return the most columns that a forbidden pattern spans, or a move together with its exclusions."""
    spans = [move.columns for move in table.transitions] + [pattern.columns for pattern in table.forbidden]
    return max(columns[-1] - columns[0] + 1 for columns in spans)


def needed_bytes(columns: int, table: Table) -> float:
    """Return the memory for one point of this infinite table."""
    # The constants of `working_bytes` are for two lanes, and the paper's five moves.
    more_moves = max(1, 2 ** len(table.planes) / 4, len(table.transitions) / 6)
    wider_moves = max(1, widest_pattern(table) / 3)
    return more_moves * wider_moves * working_bytes(configuration_count(columns, table), columns)


def working_bytes(count: float, columns: int) -> float:
    """Return the memory for `count` configurations: a few entries per column, and for small systems dense Jacobians."""
    jacobians = 32 * count**2 + 3e4 * count if count <= DIRECT_IF_NEEDED else 0
    return count * (2500 + 250 * columns) + jacobians


def possible_columns(points: Sequence[GasPoint]) -> range:
    """Return the numbers of columns that hold the moves of these points, and fit in memory."""
    by_table = {point.table.infinite: point for point in points}
    least = max(map(least_columns, by_table.values()))
    free = _SPARE * machine.free_memory()
    most = MAX_CELLS // len(points[0].table.planes)
    for columns in range(least, most + 1):
        if any(needed_bytes(columns, table) > free for table in by_table):
            return range(least, columns)
    return range(least, most + 1)

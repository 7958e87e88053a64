"""When a move can happen, written as a list of cases whose probabilities add up.

A **case** says of some cells near the move's site whether each is occupied. A move can happen if exactly one of its
cases is there, and no two of them ever are. Most moves have one case. A move has more if it must avoid a pattern of
several cells, since it can do so in several ways.
"""

from collections.abc import Iterator

import numpy as np

from jaxladder.models.moves import Cell
from jaxladder.models.transitions import Transition

MAX_CASES = 4096

Case = dict[Cell, bool]


def cases_of(move: Transition) -> list[Case]:
    """Return the cases in which a move can happen."""
    cases = [move.needs.values | move.changes.values]
    for veto in move.vetoes:
        cases = [narrower for case in cases for narrower in _avoiding(case, veto.values)]
        if len(cases) > MAX_CASES:
            raise ValueError(
                f"forbid: a move can avoid these patterns in over {MAX_CASES} ways; use simulate, with a length"
            )
    return cases


def _avoiding(case: Case, veto: Case) -> Iterator[Case]:
    """Yield the parts of a case in which the veto is absent, one for each cell that can be the first to differ."""
    contradicts_veto = any(case.get(cell, value) != value for cell, value in veto.items())
    if contradicts_veto:
        yield case
        return
    for cell, value in veto.items():
        if cell not in case:
            yield case | {cell: not value}
            case = case | {cell: value}


def permitted_values(case: Case, position: int, columns: int, planes: int) -> np.ndarray:
    """Return, by (column, value), whether a column may have that value if the case has its site at `position`.

    A column's value has bit k set if plane k is occupied.
    """
    values = np.arange(2**planes)
    permitted = np.ones((columns, 2**planes), bool)
    for (offset, plane), is_filled in case.items():
        occupancy = (values >> plane) & 1
        permitted[position + offset] &= occupancy == is_filled
    return permitted

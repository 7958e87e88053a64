"""What short rings say about the number of stationary states on the infinite one."""

import math
from functools import lru_cache

import numpy as np

from jaxladder.models import GasPoint, LadderPoint
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.models.table import Table
from jaxladder.theory.cluster.limits import widest_pattern
from jaxladder.theory.master import markov
from jaxladder.theory.master.state_space import MACHINE_WORD, StateSpace, log_classes

_MOST_RING_CLASSES = 1000


def splitting_of_rings(point: GasPoint) -> str | None:
    """Return a reason if the longer a ring is, the more sets of configurations it has that cannot be left.

    The moves then conserve something, which the closure can forget. A fixed number of sets, such as those of even and
    of odd N, means nothing on the infinite ring.
    """
    if isinstance(point, LadderPoint) or is_empty_or_close_packed(point.table, point.density):
        return None
    table = point.table.infinite
    acting = tuple(rate > 0 for rate in point.move_rates)

    def particles(length: int) -> int | None:
        return None if point.density is None else max(1, round(point.density * len(table.lanes) * length))

    lengths = []
    for length in range(widest_pattern(table) + 1, MACHINE_WORD // len(table.lanes) + 1):
        if _log_ring_classes(table, length, particles(length)) > math.log(_MOST_RING_CLASSES):
            break
        lengths.append(length)
    if len(lengths) < 4:
        return None
    # The number can depend on the remainder of L by a move's width, so each half of the lengths gives its greatest.
    middle = len(lengths) // 2
    shorter = lengths[:middle][-4:]
    longer = lengths[middle:][-2:]
    counts = {length: _closed_sets(table, length, particles(length), acting) for length in shorter + longer}
    longest = max(longer, key=counts.__getitem__)
    if counts[longest] <= max(2, *(counts[length] for length in shorter)):
        return None
    return "the model jams or splits: the longer a ring is, the more sets of configurations it has that it cannot leave"


@lru_cache(maxsize=256)
def _ring(table: Table, length: int) -> Table:
    return Table.of(table.lanes, *table.written, length, open=False)


@lru_cache(maxsize=4096)
def _log_ring_classes(table: Table, length: int, particles: int | None) -> float:
    try:
        return log_classes(_ring(table, length), particles)
    except ValueError:  # At this length a move or the particles do not fit.
        return -math.inf


@lru_cache(maxsize=4096)
def _closed_sets(table: Table, length: int, particles: int | None, acting: tuple[bool, ...]) -> int:
    if _log_ring_classes(table, length, particles) < -math.log(length):
        return 0
    transitions = StateSpace(_ring(table, length), particles).transitions(np.array(acting, float))
    return markov.closed_components(transitions)[0]

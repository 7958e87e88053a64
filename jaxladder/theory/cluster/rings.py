"""What short rings say about the number of stationary states on the infinite one."""

import math
from functools import lru_cache

import numpy as np

from jaxladder.models import GasPoint
from jaxladder.models.counting import rounded_numbers
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.models.point import Numbers
from jaxladder.models.table import Table
from jaxladder.theory.cluster.limits import widest_pattern
from jaxladder.theory.master import markov
from jaxladder.theory.master.codes import MACHINE_WORD, log_classes
from jaxladder.theory.master.state_space import StateSpace

_MOST_RING_CLASSES = 1000


def splitting_of_rings(point: GasPoint) -> str | None:
    """Return a reason if the longer a ring is, the more sets of configurations it has that cannot be left.

    The moves then conserve something, which the closure can forget. A fixed number of sets, such as those of even and
    of odd N, means nothing on the infinite ring.
    """
    if point.ergodicity_is_known or is_empty_or_close_packed(point.table, point.density):
        return None
    lengths = _short_lengths(point)
    if len(lengths) < 4:
        return None
    is_positive = tuple(rate > 0 for rate in point.move_rates)

    def most_closed_sets(lengths: list[int]) -> int:
        table = point.table.infinite
        return max(_closed_sets(table, length, _numbers(point, length), is_positive) for length in lengths)

    # The number can depend on the remainder of L by a move's width, so each half of the lengths gives its greatest.
    middle = len(lengths) // 2
    on_shorter_rings = most_closed_sets(lengths[:middle][-4:])
    on_longer_rings = most_closed_sets(lengths[middle:][-2:])
    if on_longer_rings <= max(2, on_shorter_rings):
        return None
    return "the model jams or splits: the longer a ring is, the more sets of configurations it has that it cannot leave"


def _short_lengths(point: GasPoint) -> list[int]:
    """Return the lengths that are longer than any move, and whose configurations are quick to list."""
    table = point.table.infinite
    lengths = []
    for length in range(widest_pattern(table) + 1, MACHINE_WORD // len(table.planes) + 1):
        if _log_ring_classes(table, length, _numbers(point, length)) > math.log(_MOST_RING_CLASSES):
            break
        lengths.append(length)
    return lengths


def _numbers(point: GasPoint, length: int) -> Numbers:
    """Return the numbers of particles that come nearest to the point's densities on a ring of that length."""
    return rounded_numbers([density * len(point.lanes) * length for density in point.conserved_densities])


@lru_cache(maxsize=256)
def _ring(table: Table, length: int) -> Table:
    _, moves = table.written
    return table.with_moves(moves, length)


@lru_cache(maxsize=4096)
def _log_ring_classes(table: Table, length: int, numbers: Numbers) -> float:
    try:
        return log_classes(_ring(table, length), numbers)
    except ValueError:  # At this length a move or the particles do not fit.
        return -math.inf


@lru_cache(maxsize=4096)
def _closed_sets(table: Table, length: int, numbers: Numbers, is_positive: tuple[bool, ...]) -> int:
    """Return the number of sets of configurations that a ring cannot leave. `is_positive` says that of each rate."""
    has_no_configuration = _log_ring_classes(table, length, numbers) < -math.log(length)
    if has_no_configuration:
        return 0
    transitions = StateSpace(_ring(table, length), numbers).transitions(np.array(is_positive, float))
    return markov.closed_components(transitions).number

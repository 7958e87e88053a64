"""What short rings say about the number of stationary states on the infinite one."""

import math
from functools import lru_cache

import numpy as np

from jaxladder.models import GasPoint
from jaxladder.models.packing import is_empty_or_close_packed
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
        return max(_closed_sets(table, length, _particles(point, length), is_positive) for length in lengths)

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
    for length in range(widest_pattern(table) + 1, MACHINE_WORD // len(table.lanes) + 1):
        if _log_ring_classes(table, length, _particles(point, length)) > math.log(_MOST_RING_CLASSES):
            break
        lengths.append(length)
    return lengths


def _particles(point: GasPoint, length: int) -> int | None:
    """Return the N that comes nearest to the point's density on a ring of that length, or None if N changes."""
    if point.density is None:
        return None
    return max(1, round(point.density * len(point.lanes) * length))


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
def _closed_sets(table: Table, length: int, particles: int | None, is_positive: tuple[bool, ...]) -> int:
    """Return the number of sets of configurations that a ring cannot leave. `is_positive` says that of each rate."""
    has_no_configuration = _log_ring_classes(table, length, particles) < -math.log(length)
    if has_no_configuration:
        return 0
    transitions = StateSpace(_ring(table, length), particles).transitions(np.array(is_positive, float))
    return markov.closed_components(transitions).number

"""Whether a gas's stationary state depends on its start. A table does not show that, but a small lattice does."""

from functools import lru_cache
from itertools import islice

import numpy as np

from jaxladder.models import GasPoint, Point
from jaxladder.models.point import Numbers
from jaxladder.models.table import Table
from jaxladder.theory.master import markov
from jaxladder.theory.master.miniatures import is_small, miniatures
from jaxladder.theory.master.state_space import StateSpace

_SIZES_THAT_MUST_AGREE = 2


def start_dependence(point: Point) -> str | None:
    """Return why the stationary state depends on the start, if the point or a miniature of it shows that it does."""
    if point.start_dependence or point.is_frozen or point.ergodicity_is_known:
        return point.start_dependence
    assert isinstance(point, GasPoint)
    is_positive = tuple(rate > 0 for rate in point.move_rates)
    return _splitting(point.table.outline, point.numbers, is_positive)


@lru_cache(maxsize=4096)
def _splitting(table: Table, numbers: Numbers, is_positive: tuple[bool, ...]) -> str | None:
    """Return a description of the closed sets, if there are several. `is_positive` says that of each rate."""
    if is_small(table, numbers):
        count = _closed_sets(table, numbers, is_positive, counts_isolated=True)
        return _jams_or_splits(count) if count > 1 else None

    tried = list(islice(miniatures(table, numbers), _SIZES_THAT_MUST_AGREE))
    if len(tried) < _SIZES_THAT_MUST_AGREE:
        return None
    counts = []
    for miniature in tried:
        # Configurations that can be neither left nor reached get rare as L grows, so a miniature's do not count.
        counts.append(_closed_sets(miniature.table, miniature.numbers, is_positive, counts_isolated=False))
        if counts[-1] < 2:
            return None
    longest = tried[0]
    size = f"length={longest.table.length}"
    if any(longest.numbers):
        size += f" with {sum(longest.numbers)} particles"
    return f"tried on {size}, {_jams_or_splits(counts[0])}"


def _jams_or_splits(components: int) -> str:
    return f"the model jams or splits: it has {components} sets of configurations that it cannot leave"


@lru_cache(maxsize=4096)
def _closed_sets(table: Table, numbers: Numbers, is_positive: tuple[bool, ...], counts_isolated: bool) -> int:
    """Return the number of sets of configurations that cannot be left. An isolated one cannot be reached either."""
    transitions = StateSpace(table, numbers).transitions(np.array(is_positive, float))
    count = markov.closed_components(transitions).number
    if counts_isolated:
        is_isolated = transitions.sum(axis=0) + transitions.sum(axis=1) == 0
        count += int(is_isolated.sum())
    return count

"""How slowly a gas must relax, found before it runs.

A run cannot show a process that is too slow to happen in it. But a rare move does not always make a model slow: it does
so only if it is the only way between two parts of the state space. Such a move is a **bottleneck**. A weak bond is
one if it is the only way into half of the lattice. It is none in an open TASEP, which soon fills up behind it.

There are two ways to find bottlenecks.

- On a small lattice, the master equation gives the slowest relaxation, whatever its cause. For a long lattice whose
  rates lie far apart, a miniature stands in.
- On any lattice, a region whose particles the common moves conserve can change only as often as the rare moves happen.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from jaxladder.models import GasPoint, Point, timescales
from jaxladder.models.point import Numbers
from jaxladder.models.table import Table
from jaxladder.theory.master.miniatures import MOST_CLASSES, is_small, miniatures
from jaxladder.theory.master.state_space import StateSpace

_FAR_APART = 10
"""Within this ratio of rates, no move counts as rare."""
_QUICKLY_SOLVED_CLASSES = 1200
_ITERATIONS = 24
_SHIFT = 1e-13
"""This fraction of the fastest rate keeps the master equation's matrix regular. No slower decay shows."""
_STEP_BETWEEN_THRESHOLDS = 4


class _Links(NamedTuple):
    """Pairs of cells that a move changes together. A cell's number is planes x site + plane."""

    first_cells: np.ndarray
    second_cells: np.ndarray
    rates: np.ndarray


@lru_cache(maxsize=4096)
def least_relaxation_time(point: Point, start_is_given: bool) -> float:
    """Return a time that the point needs at least to forget its start.

    Unless the user gave one, a gas whose N changes starts empty, and any other in a random configuration.
    """
    if point.ergodicity_is_known:
        # Each move is then a bottleneck: without it, the stationary state depends on the start.
        return timescales.rarest_move_time(point)
    assert isinstance(point, GasPoint)
    # Nothing is forgotten before the first move anywhere on the lattice.
    first_move_time = 0.5 / (point.fastest_rate * point.size[0])
    if point.is_frozen:
        return first_move_time
    time = max(first_move_time, _slowest_time(point, start_is_given))
    # Rounded, so that the last digits of a linear solver do not decide the length of a seeded run.
    return float(f"{time:.2g}")


def rates_lie_far_apart(point: Point) -> bool:
    """Return whether some move, at some site, is much rarer than another."""
    least_factors, _ = point.factor_ranges
    rates = [rate * factor for rate, factor in zip(point.move_rates, least_factors, strict=True) if rate]
    return point.fastest_rate > _FAR_APART * min(rates)


def _slowest_time(point: GasPoint, start_is_given: bool) -> float:
    """Return the best bound that takes little work to find. Rates that lie far apart are worth more work."""
    has_rare_moves = rates_lie_far_apart(point)
    most_classes = MOST_CLASSES if has_rare_moves else _QUICKLY_SOLVED_CLASSES
    # A given start can leave a profile that has to even out, which shows only if rotations are told apart.
    tables = [point.table.by_site, point.table] if start_is_given else [point.table]
    for table in tables:
        if is_small(table, point.numbers, most_classes):
            return _slowest_decay_time(table, point.numbers, point.move_rates, start_is_given)
    if not has_rare_moves:
        return timescales.rarest_move_time(point)
    return max(_time_of_miniature(point, start_is_given), _time_of_closed_regions(point))


def _time_of_miniature(point: GasPoint, start_is_given: bool) -> float:
    """Return the slowest decay time of a miniature. Without one, the rarest move is taken for a bottleneck."""
    miniature = next(miniatures(point.table, point.numbers, _QUICKLY_SOLVED_CLASSES), None)
    if miniature is None:
        return timescales.rarest_move_time(point)
    return _slowest_decay_time(miniature.table, miniature.numbers, point.move_rates, start_is_given)


def _slowest_decay_time(
    table: Table, numbers: Numbers, rates: tuple[float, ...], start_is_given: bool
) -> float:
    """Return 1 / abs(lambda), for the eigenvalue lambda of the master equation that is nearest to 0 without being 0.

    A mode that oscillates takes longer than that to decay, so this is a lower bound.
    """
    space = _state_space(table, numbers)
    transitions = space.transitions(np.array(rates))
    starts_empty = not numbers and not start_is_given
    if starts_empty:
        # The empty lattice has the least code. What cannot be reached from it has no part in the run.
        reached = csgraph.breadth_first_order(transitions, 0, return_predecessors=False)
        transitions = transitions[reached][:, reached]
    return _inverse_iteration(transitions) if transitions.nnz else 0.0


@lru_cache(maxsize=16)
def _state_space(table: Table, numbers: Numbers) -> StateSpace:
    return StateSpace(table, numbers)


def _inverse_iteration(transitions: sparse.csr_array) -> float:
    """Return the slowest decay time of the Markov process with these rates from state (row) to state (column).

    Integrating a disturbance over all time multiplies each of its modes by that mode's decay time. Repeating this
    leaves only the slowest mode, and the factor by which it then grows is the answer.

    The eigenvalues are those of the strongly connected components together, so the ways between components count only
    as losses. A component without losses has a stationary state, which never decays and is taken out at each step.
    """
    states = transitions.shape[0]
    count, component = csgraph.connected_components(transitions, connection="strong")
    jumps = transitions.tocoo()
    within = component[jumps.row] == component[jumps.col]
    is_closed = np.ones(count, bool)
    is_closed[component[jumps.row[~within]]] = False

    escape = transitions.sum(axis=1)
    arrivals = sparse.csc_array(
        (jumps.data[within], (jumps.col[within], jumps.row[within])), (states, states)
    )
    decay = sparse.diags_array(escape + _SHIFT * escape.max()) - arrivals
    integrated_over_time = linalg.splu(decay.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    def sum_over_component(values: np.ndarray) -> np.ndarray:
        return np.bincount(component, values)[component]

    lasting = integrated_over_time(np.ones(states))
    stationary = is_closed[component] * lasting / sum_over_component(lasting)

    def decaying_part(disturbance: np.ndarray) -> np.ndarray:
        return disturbance - stationary * sum_over_component(disturbance)

    disturbance = decaying_part(np.random.default_rng(0).standard_normal(states))
    if is_closed.all() and count == states:
        return 0.0  # Each state only ever jumps to a rotation of itself, so nothing decays.
    growths = []
    for _ in range(_ITERATIONS):
        disturbance = decaying_part(integrated_over_time(disturbance / np.linalg.norm(disturbance)))
        growths.append(np.linalg.norm(disturbance))
    # An oscillating mode grows unevenly, so take the geometric mean of the later steps.
    return float(np.exp(np.log(growths[_ITERATIONS // 2 :]).mean()))


def _time_of_closed_regions(point: GasPoint) -> float:
    """Return the longest mean wait for a move into or out of a region that only rare moves enter or leave.

    A move **links** the cells that it changes. If it changes N, it also links them to the outside. For each of some
    thresholds, the links that are at least that fast join the cells into regions. A region without the outside keeps
    its particles until a slower link acts.
    """
    outside = int(point.size[0]) * len(point.table.planes)
    links = _links(point, outside)
    # The thresholds are powers of the step, one just below each rate. At the lowest, no link would be rare.
    powers = np.unique(np.floor(np.log(links.rates) / np.log(_STEP_BETWEEN_THRESHOLDS)))
    waits = [_longest_wait(links, outside, threshold=_STEP_BETWEEN_THRESHOLDS**power) for power in powers[1:]]
    return max(waits, default=0.0)


def _longest_wait(links: _Links, outside: int, threshold: float) -> float:
    """Return the longest mean wait of any region that the links at or above a threshold make, or 0 if none waits."""
    firsts, seconds, rates = links
    is_common = rates >= threshold
    cells = outside + 1
    common_links = sparse.coo_array(
        (rates[is_common], (firsts[is_common], seconds[is_common])), (cells, cells)
    )
    count, region = csgraph.connected_components(common_links, directed=False)

    crosses = region[firsts] != region[seconds]
    exchange = np.bincount(region[firsts[crosses]], rates[crosses], count)
    exchange += np.bincount(region[seconds[crosses]], rates[crosses], count)
    exchange[region[outside]] = 0  # That region keeps nothing.
    return 1 / exchange[exchange > 0].min() if exchange.any() else 0.0


def _links(point: GasPoint, outside: int) -> _Links:
    """Return the links of all moves at all sites. The outside counts as one more cell, with the number `outside`."""
    length = int(point.size[0])
    planes = len(point.table.planes)
    first_cells = []
    second_cells = []
    rates = []
    for move in point.table.acting(point.move_rates):
        factors = np.ones(length) if move.factors is None else move.factors
        sites = np.flatnonzero(factors)
        changed_cells = [planes * ((sites + column) % length) + plane for column, plane in move.toggled]
        if move.gain():
            changed_cells.append(np.full(len(sites), outside))
        for other_cells in changed_cells[1:]:
            first_cells.append(changed_cells[0])
            second_cells.append(other_cells)
            rates.append(point.move_rates[move.rate] * factors[sites])
    return _Links(np.concatenate(first_cells), np.concatenate(second_cells), np.concatenate(rates))

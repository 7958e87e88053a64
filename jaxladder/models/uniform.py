"""Exact uniform samples of a lattice's allowed configurations with N particles.

A stretch of columns has a state at each end and a number of particles. It is cut in two, with the state at the cut and
each half's particles drawn by their weights, until only single columns are left.
"""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from threading import Lock

import numpy as np

from jaxladder.models.automaton import Automaton, Census, automaton, census
from jaxladder.models.table import Table

_ENTRIES_AT_ONCE = 2**20

_counting = Lock()
"""Threads that draw for one point wait for one census."""


def uniform_occupancies(table: Table, particles: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Booleans by (ladder, lane, site)."""
    assert table.length
    with _counting:
        walks = automaton(len(table.lanes), table.forbidden, table.open)
        counted = census(walks, table.length, particles)
    step = max(1, _ENTRIES_AT_ONCE // table.length)
    lots = [
        _values(walks, counted, particles, min(step, count - done), rng) for done in range(0, count, step)
    ]
    return np.unpackbits(np.concatenate(lots)[:, None], 1, len(table.lanes), "little").view(bool)


def _values(
    walks: Automaton, counted: Census, particles: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """The columns' values, by (ladder, site)."""
    length, states = max(counted.stretches), len(walks.steps)
    first, last = np.divmod(rng.choice(states**2, count, p=counted.ends.ravel() / counted.ends.sum()), states)
    # By length: where each stretch begins in the result, its particles, and its first and last state.
    waiting = defaultdict(
        list, {length: [np.stack([np.arange(count) * length, [particles] * count, first, last])]}
    )

    def of_cuts(columns: int, held: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        left, right = counted.stretches[columns // 2], counted.stretches[columns - columns // 2]
        behind, middle = np.divmod(np.arange(len(left.weights) * states), states)
        return left.weights[behind, first, middle] * right.at(held - left.least - behind, middle, last)

    def of_values(held: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        return (walks.steps[first[:, 0]] == last) & (walks.particles == held)

    for columns in sorted(counted.stretches, reverse=True)[:-1]:
        place, held, first, last = np.hstack(waiting.pop(columns))
        half, left = columns // 2, counted.stretches[columns // 2]
        cuts = _drawn(partial(of_cuts, columns), left.weights[:, 0].size, [held, first, last], rng)
        behind, middle = cuts // states + left.least, cuts % states
        waiting[half].append(np.stack([place, behind, first, middle]))
        waiting[columns - half].append(np.stack([place + half, held - behind, middle, last]))
    place, *column = np.hstack(waiting.pop(1))
    values = np.empty(count * length, np.uint8)
    values[place] = _drawn(of_values, len(walks.particles), column, rng)
    return values.reshape(count, length)


def _drawn(
    weights_of: Callable[..., np.ndarray], options: int, cases: list[np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """One of the options for each case. Few cases differ, so each kind's weights are worked out once."""
    sizes = [int(each.max()) + 1 for each in cases]
    kinds, kind_of = np.unique(np.ravel_multi_index(cases, sizes), return_inverse=True)
    chances, drawn = rng.random(len(kind_of)) * (1 - 1e-9), np.empty(len(kind_of), int)
    step = max(1, _ENTRIES_AT_ONCE // options)
    for done in range(0, len(kinds), step):
        sums = weights_of(*np.unravel_index(kinds[done : done + step, None], sizes)).cumsum(axis=1)
        # Row k rises from k to k + 1, so one search serves all.
        rising = (sums / sums[:, -1:] + np.arange(len(sums))[:, None]).ravel()
        own = np.flatnonzero((kind_of >= done) & (kind_of < done + step))
        drawn[own] = np.searchsorted(rising, kind_of[own] - done + chances[own], side="right") % options
    return drawn

"""The packs that this process holds, in host memory, and where they come from."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import jax
import numpy as np

from jaxladder import machine
from jaxladder.engine.cycle import Cycle
from jaxladder.engine.plan import Planner

START_ENTRIES = 2**18
"""Starts are drawn in lots of about this many particles or sites."""


class Population(NamedTuple):
    """Arrays with one entry per pack."""

    state: np.ndarray
    key: np.ndarray
    drawn: np.ndarray
    ticks: np.ndarray
    """Done so far, of the phase that the pack's point is in."""
    cycle: Cycle | None

    def converted(self, convert: Callable[[np.ndarray], np.ndarray]) -> "Population":
        """With all states in another form."""
        cycle = self.cycle and self.cycle._replace(origin=convert(self.cycle.origin))
        return self._replace(state=convert(self.state), cycle=cycle)


def new_population(
    planners: Sequence[Planner],
    seeds: Sequence[np.random.SeedSequence],
    held: np.ndarray,
    cycle: Cycle | None,
) -> Population:
    """`held` is a mask by (point, pack), and `cycle` has a batch's shapes.

    Each lot has its own seed, so any thread or process may draw it.
    """
    rule, packs, count = planners[0].rule, held.shape[1], int(held.sum())
    lot_size = max(1, START_ENTRIES // (rule.pack * rule.shape[0]))
    places = held.cumsum().reshape(held.shape) - 1
    states, keys = np.empty((count, *rule.shape), np.uint32), np.empty((count, 2), np.uint32)

    def draw_lot(lot: tuple[int, int]) -> None:
        point, first = lot
        wanted = held[point, first : first + lot_size]
        if not wanted.any():
            return
        seed = np.random.SeedSequence(seeds[point].entropy, spawn_key=(*seeds[point].spawn_key, first))
        rng, here = np.random.default_rng(seed), places[point, first : first + lot_size][wanted]
        ladders = np.arange(first * rule.pack, (first + len(wanted)) * rule.pack)
        given = planners[point].start
        starts = (
            given.in_turn(ladders) if given else rule.draw_starts(planners[point].point, len(ladders), rng)
        )
        states[here] = rule.encode(starts)[wanted]
        keys[here] = rng.integers(2**32, size=(len(wanted), 2), dtype=np.uint32)[wanted]

    lots = [(point, first) for point in range(len(planners)) for first in range(0, packs, lot_size)]
    with ThreadPoolExecutor(machine.cores()) as pool:
        list(pool.map(draw_lot, lots))
    blank = jax.tree.map(lambda each: np.zeros((count, *each.shape[1:]), each.dtype), cycle)
    return Population(states, keys, np.zeros(count, np.uint64), np.zeros(count, np.int64), blank)

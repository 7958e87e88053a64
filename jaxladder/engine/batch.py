"""Packs that go through one compiled call together, and where they come from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxladder.engine.kernel import Kernel, Packs, Stretch
from jaxladder.engine.plan import BLOCKS_PER_CALL, CALL_COST, Phase, Planner
from jaxladder.engine.rule import Setting
from jaxladder.engine.stream import Stream
from jaxladder.xla import x64

START_ENTRIES = 2**18
"""Starts are drawn in lots of about this many particles or sites."""


class NewPack(NamedTuple):
    point: int
    replica: int
    state: np.ndarray
    key: np.ndarray
    setting: Setting


def new_packs(
    planners: Sequence[Planner], seeds: Sequence[np.random.SeedSequence], pool: Executor
) -> Iterator[NewPack]:
    """All packs of all points, in order. Each lot has its own seed, so threads may draw them in any order."""
    rule, layout = planners[0].rule, planners[0].layout
    lot_size = max(1, START_ENTRIES // (rule.pack * rule.shape[0]))

    def draw_lot(lot: tuple[int, int]) -> list[NewPack]:
        point, first = lot
        rng = np.random.default_rng(
            np.random.SeedSequence(seeds[point].entropy, spawn_key=(*seeds[point].spawn_key, first))
        )
        count = min(lot_size, layout.packs - first)
        states = rule.encode(rule.draw_starts(planners[point].point, count * rule.pack, rng))
        keys = rng.integers(2**32, size=(count, 2), dtype=np.uint32)
        setting = rule.setting(planners[point].point)
        return [
            NewPack(point, (first + k) % layout.replicas, states[k], keys[k], setting) for k in range(count)
        ]

    lots = [(point, first) for point in range(len(planners)) for first in range(0, layout.packs, lot_size)]
    for packs in pool.map(draw_lot, lots):
        yield from packs


class Batch:
    """`size` slots on a device. Slots past the given packs hold idle copies."""

    def __init__(self, members: Sequence[NewPack], size: int, device: Any) -> None:
        points = np.array([member.point for member in members])
        self.slots = {int(point): np.flatnonzero(points == point) for point in np.unique(points)}
        self.replicas = np.array([member.replica for member in members])
        self._size = size
        *_, states, keys, settings = zip(*members, *[members[-1]] * (size - len(members)), strict=True)
        stream = Stream(np.stack(keys), np.zeros(size, np.uint64))
        setting = Setting(*map(np.stack, zip(*settings, strict=True)))
        with x64():
            self.packs, self._setting = jax.device_put((Packs(np.stack(states), stream), setting), device)

    def advance(
        self, kernel: Kernel, phases: Mapping[int, Phase], blocks: int
    ) -> Iterator[tuple[slice, np.ndarray, float]]:
        """Take each listed point through its phase, in calls of bounded cost.

        Each call yields the blocks that it worked on, their sums by (slot, block), and its cost.
        """
        own = [(slots, phases[point]) for point, slots in self.slots.items() if point in phases]
        cost = sum(len(slots) * phase.cost for slots, phase in own) * BLOCKS_PER_CALL / blocks
        calls = min(math.ceil(cost / CALL_COST), max(phase.ticks for _, phase in own))
        width = Stretch.width(len(own[0][1].samples))
        for first in range(0, blocks, BLOCKS_PER_CALL):
            for call in range(calls):
                stretches = np.zeros((self._size, BLOCKS_PER_CALL, width), np.int64)
                for slots, phase in own:
                    edges = phase.edges(blocks)[first : first + BLOCKS_PER_CALL + 1]
                    start, end = (
                        edges[0] + (edges[-1] - edges[0]) * part // calls for part in (call, call + 1)
                    )
                    stretches[slots] = Stretch.rows(phase, [min(max(edge, start), end) for edge in edges])
                with x64():
                    self.packs, on_device = kernel(self.packs, self._setting, stretches)
                    sums = np.asarray(on_device)[: len(self.replicas)]
                yield slice(first, first + BLOCKS_PER_CALL), sums, cost / calls

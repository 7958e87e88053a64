"""Packs that go through one compiled call together, and where they come from."""

import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxladder.engine.kernel import Kernel, Packs, Stretch
from jaxladder.engine.plan import CALL_COST, Phase, Planner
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
        self,
        kernel: Kernel,
        spans: Mapping[int, tuple[Phase, int, int]],
        report: Callable[[float], None],
        stop: threading.Event,
    ) -> np.ndarray:
        """Take each listed point from one tick of a phase to another. Returns the sums by slot."""
        own = [(slots, *spans[point]) for point, slots in self.slots.items() if point in spans]
        cost = sum(len(slots) * phase.cost * (end - start) / phase.ticks for slots, phase, start, end in own)
        calls = max(1, min(math.ceil(cost / CALL_COST), max(end - start for *_, start, end in own)))
        total: Any = 0.0
        with x64():
            for call in range(calls):
                if stop.is_set():
                    break
                stretches = np.zeros((self._size, Stretch.width(len(own[0][1].samples))), np.int64)
                for slots, phase, start, end in own:
                    first, last = (start + (end - start) * part // calls for part in (call, call + 1))
                    stretches[slots] = Stretch.row(phase, first, last)
                self.packs, sums = kernel(self.packs, self._setting, stretches)
                total = total + np.asarray(sums)
                report(cost / calls)
        return total

"""Run the packs of many points through phases, on all cores, and tally their snapshots."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from jaxladder import machine
from jaxladder.engine import kernel
from jaxladder.engine.batch import Batch, new_packs
from jaxladder.engine.plan import Phase, Planner
from jaxladder.xla import x64


@dataclass
class Tally:
    """One observable's sums at one point, by replica and time block. In float64, counts are exact to 2^53."""

    sums: np.ndarray
    snapshots: np.ndarray
    """Of single ladders."""

    @property
    def means(self) -> np.ndarray:
        return self.sums / np.maximum(self.snapshots, 1)[..., None]


class Ensemble:
    """The ladders of points that share a rule. Their course depends on their seeds and phases alone."""

    def __init__(
        self, planners: Sequence[Planner], seeds: Sequence[np.random.SeedSequence], batch: int, device: Any
    ) -> None:
        self.planners = planners
        self._rule, self._layout = planners[0].rule, planners[0].layout
        self._observables = tuple(planners[0].observables)
        self._shapes = [(self._layout.blocks_kept(each), each.size) for each in self._observables]
        self._device = device
        self._stop = threading.Event()
        with self._threads() as pool:
            packs = new_packs(planners, seeds, pool)
            self._batches = [
                Batch(lot, batch, device) for lot in iter(lambda: list(islice(packs, batch)), [])
            ]
        limits = len(self._rule.setting(planners[0].point).limits)
        with x64():
            self._kernel = kernel.compiled(self._rule, self._observables, batch, limits, device)

    def run(self, phases: Mapping[int, Phase], report: Callable[[float], None]) -> dict[int, list[Tally]]:
        """Take each listed point through its phase. `report` is told the cost of work as it gets done."""
        tallies = {point: self._empty_tallies(phase) for point, phase in phases.items()}
        batches = [batch for batch in self._batches if any(point in phases for point in batch.slots)]
        with self._threads() as pool:
            # Added in a fixed order, so that rounding does not depend on which thread ends first.
            for batch, sums in zip(
                batches, pool.map(partial(self._sum, phases, report), batches), strict=True
            ):
                for point, slots in batch.slots.items():
                    for tally, by_slot in zip(tallies.get(point, ()), sums, strict=False):
                        np.add.at(tally.sums, batch.replicas[slots], by_slot[slots])
        return tallies

    def states(self, point: int) -> np.ndarray:
        """The point's packs as they are now, in the rule's encoding."""
        holding = [batch for batch in self._batches if point in batch.slots]
        return np.concatenate([np.asarray(batch.packs.state)[batch.slots[point]] for batch in holding])

    @contextmanager
    def _threads(self) -> Iterator[Executor]:
        with ThreadPoolExecutor(workers(self._device)) as pool:
            try:
                yield pool
            except BaseException:
                self._stop.set()
                pool.shutdown(cancel_futures=True)
                raise

    def _sum(
        self, phases: Mapping[int, Phase], report: Callable[[float], None], batch: Batch
    ) -> list[np.ndarray]:
        """Each observable's sums by slot and time block."""
        totals = [np.zeros((len(batch.replicas), *shape)) for shape in self._shapes]
        ends = np.cumsum([size for _, size in self._shapes])
        for blocks, sums, cost in batch.advance(self._kernel, phases, self._layout.blocks):
            for total, part in zip(totals, np.split(sums, ends[:-1], axis=-1), strict=True):
                if total.shape[1] > 1:
                    total[:, blocks] += part
                else:
                    total += part.sum(axis=1, keepdims=True)
            report(cost)
            if self._stop.is_set():
                break
        return totals

    def _empty_tallies(self, phase: Phase) -> list[Tally]:
        ladders = self._rule.pack * np.bincount(np.arange(self._layout.packs) % self._layout.replicas)
        return [
            Tally(
                np.zeros((len(ladders), kept, size)),
                np.outer(ladders * 1.0, phase.samples_by_block(index, kept)),
            )
            for index, (kept, size) in enumerate(self._shapes)
        ]


def workers(device: Any) -> int:
    return machine.cores() if device.platform == "cpu" else 1

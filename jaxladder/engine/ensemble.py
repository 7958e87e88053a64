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
        self._ends = np.cumsum([each.size for each in self._observables])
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
        tallies = {point: self._empty_tallies() for point in phases}
        batches = [batch for batch in self._batches if any(point in phases for point in batch.slots)]
        blocks = self._layout.blocks if any(any(phase.samples) for phase in phases.values()) else 1
        with self._threads() as pool:
            for block in range(blocks):
                spans = {point: (phase, *phase.block_edges(block, blocks)) for point, phase in phases.items()}
                advance = partial(
                    Batch.advance, kernel=self._kernel, spans=spans, report=report, stop=self._stop
                )
                # Added in a fixed order, so that rounding does not depend on which thread ends first.
                for batch, sums in zip(batches, pool.map(advance, batches), strict=True):
                    for point, slots in batch.slots.items():
                        if point in phases:
                            self._add_sums(tallies[point], block, batch.replicas[slots], sums[slots])
                for point, span in spans.items():
                    self._count_snapshots(tallies[point], block, *span)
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

    def _empty_tallies(self) -> list[Tally]:
        shapes = [
            (self._layout.replicas, self._layout.blocks_kept(each), each.size) for each in self._observables
        ]
        return [Tally(np.zeros(shape), np.zeros(shape[:2])) for shape in shapes]

    def _add_sums(self, tallies: list[Tally], block: int, replicas: np.ndarray, sums: np.ndarray) -> None:
        for tally, end in zip(tallies, self._ends, strict=True):
            _, kept, size = tally.sums.shape
            np.add.at(tally.sums[:, block % kept], replicas, sums[:, end - size : end])

    def _count_snapshots(self, tallies: list[Tally], block: int, phase: Phase, start: int, end: int) -> None:
        ladders = self._rule.pack * np.bincount(np.arange(self._layout.packs) % self._layout.replicas)
        for tally, before, after in zip(
            tallies, phase.samples_before(start), phase.samples_before(end), strict=True
        ):
            tally.snapshots[:, block % tally.sums.shape[1]] += ladders * float(after - before)


def workers(device: Any) -> int:
    return machine.cores() if device.platform == "cpu" else 1

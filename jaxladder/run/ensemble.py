"""The ladders of a compile group: take them through phases, on all devices and processes, and pause on request."""

import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np

from jaxladder.engine.configurations import source_of
from jaxladder.engine.core import Packs, new_packs
from jaxladder.engine.rule import Parameters
from jaxladder.observables.sums import carried
from jaxladder.run.dispatcher import Dispatcher
from jaxladder.run.hosts import Hosts
from jaxladder.run.measurement import Measurement
from jaxladder.run.phases import Phase, Planner

_POLL_SECONDS = 0.1


class EnsembleState(NamedTuple):
    """The whole ensemble, with no trace of how it was shared out."""

    packs: Packs
    """By (point, pack), with states in their stored form."""
    ticks: np.ndarray
    """By (point, pack): done so far, of the phase that the point is in."""
    sums: list[np.ndarray]
    """Of that phase. For each observable, by (point, error bin, part of the sum, time block, entry)."""


class Ensemble:
    """What happens to its ladders depends on their seeds and phases alone.

    They live in host memory and visit the devices in batches, so they need not fit there all at once.
    Every process must make the same calls.
    """

    def __init__(
        self, planners: Sequence[Planner], hosts: Hosts, earlier: EnsembleState | None = None
    ) -> None:
        self.planners, self._hosts, self._lock = planners, hosts, threading.Lock()
        spec, options = planners[0].spec, planners[0].options
        self._owners = hosts.owners(len(planners), options.layout.packs)
        held = self._owners == hosts.index
        self._points, numbers = np.nonzero(held)
        self._bins = numbers % options.layout.error_bins
        by_point = [spec.rule.parameters(each.point.rows, each.point.move_rates) for each in planners]
        self._parameters = Parameters(*map(np.stack, zip(*by_point, strict=True)))
        if earlier:
            packs, self._ticks = jax.tree.map(lambda array: array[held], (earlier.packs, earlier.ticks))
            self._packs = _converted(packs, spec.rule.encoding.from_stored)
            self._sums = [each * hosts.is_lead for each in earlier.sums]
            return
        (_, _, origin), sums, *_ = spec.arguments
        sources = [source_of(each.point, each.index, options.seed, options.starts) for each in planners]
        blank = jax.tree.map(lambda each: np.zeros((len(numbers), *each.shape[1:]), each.dtype), origin)
        self._packs = new_packs(spec.rule, sources, held)._replace(origin=blank)
        self._ticks = np.zeros(len(numbers), np.int64)
        self._sums = [np.zeros((len(planners), options.layout.error_bins, *each.shape[1:])) for each in sums]

    def compile(self) -> None:
        """Once, and before the threads ask for the code."""
        _ = self._dispatcher

    @property
    def executor_names(self) -> set[str]:
        """Of the executors that have worked on the ladders in this process. Call `compile` first."""
        return self._dispatcher.executor_names

    def advance(
        self, phases: Mapping[int, Phase], report: Callable[[float], None], wants_pause: Callable[[], bool]
    ) -> tuple[bool, bool]:
        """Work on each listed point's phase. Returns whether all are done, and whether any process wants a pause.

        `report` is told the cost of work as it gets done.
        """
        queue, stop = self._batches(phases), threading.Event()
        self.compile()

        def goes_on(had_its_due: bool) -> bool:
            return not stop.is_set() and not (had_its_due and queue)

        def work() -> None:
            while not stop.is_set():
                try:
                    members = queue.popleft()
                except IndexError:
                    return
                if not self._run_batch(members, phases, report, goes_on):
                    queue.append(members)

        workers = self.planners[0].spec.placement.workers
        with ThreadPoolExecutor(workers) as pool:
            try:
                threads = [pool.submit(work) for _ in range(workers)]
                busy, pause = True, False
                while busy and not pause:
                    ended, running = wait(threads, _POLL_SECONDS, FIRST_EXCEPTION)
                    for thread in ended:
                        thread.result()
                    busy, pause = self._hosts.any(bool(running), wants_pause())
            finally:
                stop.set()
        for thread in threads:
            thread.result()
        return not busy, pause

    def completed(self, phases: Mapping[int, Phase]) -> dict[int, Phase]:
        """Those of the phases that all of their points' packs have got through."""
        behind = np.bincount(self._points[self._ticks < self._ends(phases)], minlength=len(self.planners))
        behind = self._hosts.total(behind)
        return {point: phase for point, phase in phases.items() if not behind[point]}

    def finish(self, phases: Mapping[int, Phase]) -> dict[int, Measurement]:
        """What the listed points measured in the phases that they completed. Each can then begin another."""
        points, packs = list(phases), self._owners.shape[1]
        sums = [self._over_hosts(each[points]) for each in self._sums]
        for each in self._sums:
            each[points] = 0
        self._ticks[np.isin(self._points, points)] = 0
        return {
            point: Measurement.of_phase(
                self.planners[point], phase, [each[k] for each in sums], np.full(packs, phase.ticks)
            )
            for k, (point, phase) in enumerate(phases.items())
        }

    def state(self) -> EnsembleState:
        def gathered(ours: np.ndarray) -> np.ndarray:
            whole = np.empty(self._owners.shape + ours.shape[1:], ours.dtype)
            for host, part in enumerate(self._hosts.gather(ours)):
                whole[self._owners == host] = part
            return whole

        packs = jax.tree.map(gathered, _converted(self._packs, self.planners[0].spec.rule.encoding.to_stored))
        return EnsembleState(packs, gathered(self._ticks), [self._over_hosts(each) for each in self._sums])

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self.planners[0].spec)

    def _run_batch(
        self,
        members: np.ndarray,
        phases: Mapping[int, Phase],
        report: Callable[[float], None],
        goes_on: Callable[[bool], bool],
    ) -> bool:
        """Give these packs a slice of time, and say whether they finished their phases."""
        # Packs of one point that are equally far go through the same segments.
        places, stage_of_pack = _distinct(self._points[members], self._ticks[members])
        stages = [(phases[point], ticks) for point, ticks in places]
        slots = np.append(members, np.full(self.planners[0].spec.batch - len(members), members[-1]))
        packs = jax.tree.map(lambda array: array[slots], self._packs)
        parameters = Parameters(*(array[self._points[slots]] for array in self._parameters))
        packs, sums, ticks = self._dispatcher.advance(
            packs, parameters, stages, stage_of_pack, report, goes_on
        )

        jax.tree.map(partial(_put, members), (self._packs, self._ticks), (packs, ticks))
        targets, target_of_pack = _distinct(self._points[members], self._bins[members])
        order, (points, bins) = np.argsort(target_of_pack), np.transpose(targets)
        firsts = np.searchsorted(target_of_pack[order], np.arange(len(targets)))
        for totals, by_pack in zip(self._sums, sums, strict=True):
            new = np.add.reduceat(by_pack[order], firsts)
            with self._lock:
                new += totals[points, bins]
                totals[points, bins] = np.stack(carried(new[:, 0], new[:, 1]), axis=1)
        return bool((ticks == np.array([phase.ticks for phase, _ in stages])[stage_of_pack]).all())

    def _over_hosts(self, sums: np.ndarray) -> np.ndarray:
        total = self._hosts.total(sums)
        return np.stack(carried(total[:, :, 0], total[:, :, 1]), axis=2)

    def _ends(self, phases: Mapping[int, Phase]) -> np.ndarray:
        """By pack, the ticks of its phase."""
        ends = [phases[k].ticks if k in phases else 0 for k in range(len(self.planners))]
        return np.array(ends)[self._points]

    def _batches(self, phases: Mapping[int, Phase]) -> deque[np.ndarray]:
        ends = self._ends(phases)
        unfinished, size = np.flatnonzero(self._ticks < ends), self.planners[0].spec.batch
        # A batch lasts as long as its busiest pack, so those with like work go together.
        work = [phases[k].ticks * phases[k].attempts if k in phases else 0 for k in range(len(self.planners))]
        unfinished = unfinished[np.argsort(np.array(work, float)[self._points[unfinished]], kind="stable")]
        batches = [unfinished[first : first + size] for first in range(0, len(unfinished), size)]
        # The least advanced go first, so that frequent pauses starve none.
        progress = self._ticks / np.maximum(ends, 1)
        return deque(sorted(batches, key=lambda members: progress[members[0]]))


def _converted(packs: Packs, convert: Callable[[np.ndarray], np.ndarray]) -> Packs:
    """With all states in another form."""
    origin = packs.origin and packs.origin._replace(state=convert(packs.origin.state))
    return Packs(convert(packs.state), packs.stream, origin)


def _put(places: np.ndarray, array: np.ndarray, values: np.ndarray) -> None:
    array[places] = values


def _distinct(first: np.ndarray, second: np.ndarray) -> tuple[list[tuple[int, int]], np.ndarray]:
    """The distinct pairs, and each entry's place among them. np.unique takes far longer on a few."""
    places: dict[tuple[int, int], int] = {}
    found = [
        places.setdefault(pair, len(places)) for pair in zip(first.tolist(), second.tolist(), strict=True)
    ]
    return list(places), np.array(found)

"""Take the packs of many points through phases, on all devices and processes, and pause on request."""

import threading
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import NamedTuple

import jax
import numpy as np

from jaxladder.engine.batch import Blueprint
from jaxladder.engine.plan import Phase, Planner
from jaxladder.engine.population import Population, new_population
from jaxladder.engine.sums import carried
from jaxladder.engine.tally import Measurement
from jaxladder.engine.turns import Turns
from jaxladder.hosts import Hosts

_POLL_SECONDS = 0.1


class EnsembleState(NamedTuple):
    """The whole ensemble, with no trace of how it was shared out."""

    population: Population
    """By (point, pack), with states in their stored form."""
    sums: list[np.ndarray]
    """Of the current phase. For each observable, by (point, replica, part of the sum, time block, entry)."""


class Ensemble:
    """The ladders of points that share a rule. Their course depends on their seeds and phases alone.

    They live in host memory and visit the devices in batches, so they need not fit there all at once.
    Every process must make the same calls.
    """

    def __init__(
        self,
        planners: Sequence[Planner],
        blueprint: Blueprint,
        hosts: Hosts,
        origin: Sequence[np.random.SeedSequence] | EnsembleState,
    ) -> None:
        self.planners, self._blueprint, self._hosts = planners, blueprint, hosts
        layout = planners[0].layout
        self._owners = hosts.owners(len(planners), layout.packs)
        held = self._owners == hosts.index
        self._sums = [
            np.zeros((len(planners), layout.replicas, *each.shape[1:])) for each in blueprint.packs.sums
        ]
        if isinstance(origin, EnsembleState):
            stored = jax.tree.map(lambda array: array[held], origin.population)
            self._population = stored.converted(blueprint.rule.from_stored)
            for sums, earlier in zip(self._sums, origin.sums, strict=True):
                sums += earlier * hosts.is_lead
        else:
            self._population = new_population(planners, origin, held, blueprint.packs.cycle)
        self._turns = Turns(planners, blueprint, self._population, self._sums, held)

    def advance(
        self, phases: Mapping[int, Phase], report: Callable[[float], None], wants_pause: Callable[[], bool]
    ) -> tuple[bool, bool]:
        """Work on each listed point's phase. Returns whether all are done, and whether any process wants a pause.

        `report` is told the cost of work as it gets done.
        """
        queue, stop = self._batches(phases), threading.Event()
        if queue:
            _ = self._turns.kernel  # Compiled once, before the threads ask for it.

        def goes_on(had_its_due: bool) -> bool:
            return not stop.is_set() and not (had_its_due and queue)

        def work() -> None:
            while not stop.is_set():
                try:
                    members = queue.popleft()
                except IndexError:
                    return
                if not self._turns.take(members, phases, report, goes_on):
                    queue.append(members)

        workers = self._blueprint.placement.workers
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

    def finish(self, phases: Mapping[int, Phase]) -> dict[int, Measurement]:
        """What the listed points measured in the phases that they completed. Each can then begin another."""
        points = list(phases)
        sums = [self._over_hosts(each[points]) for each in self._sums]
        for each in self._sums:
            each[points] = 0
        self._population.ticks[np.isin(self._turns.points, points)] = 0
        return {
            point: measurement(
                self.planners[point],
                phase,
                [each[k] for each in sums],
                np.full(self._owners.shape[1], phase.ticks),
            )
            for k, (point, phase) in enumerate(phases.items())
        }

    def state(self) -> EnsembleState:
        def gathered(ours: np.ndarray) -> np.ndarray:
            whole = np.empty(self._owners.shape + ours.shape[1:], ours.dtype)
            for host, part in enumerate(self._hosts.gather(ours)):
                whole[self._owners == host] = part
            return whole

        whole = jax.tree.map(gathered, self._population.converted(self._blueprint.rule.to_stored))
        return EnsembleState(whole, [self._over_hosts(each) for each in self._sums])

    def _over_hosts(self, sums: np.ndarray) -> np.ndarray:
        total = self._hosts.total(sums)
        return np.stack(carried(total[:, :, 0], total[:, :, 1]), axis=2)

    def _batches(self, phases: Mapping[int, Phase]) -> deque[np.ndarray]:
        ends = np.array([phases[k].ticks if k in phases else 0 for k in range(len(self.planners))])
        unfinished = np.flatnonzero(self._population.ticks < ends[self._turns.points])
        size = self._blueprint.batch
        batches = [unfinished[first : first + size] for first in range(0, len(unfinished), size)]
        # The least advanced go first, so that frequent pauses starve none.
        progress = self._population.ticks / np.maximum(ends[self._turns.points], 1)
        return deque(sorted(batches, key=lambda members: progress[members[0]]))


def measurement(
    planner: Planner, phase: Phase, sums: Sequence[np.ndarray], ticks_done: np.ndarray
) -> Measurement:
    """From one point's two-part sums."""
    return Measurement.of_phase(planner, phase, [each.sum(axis=1) for each in sums], ticks_done)

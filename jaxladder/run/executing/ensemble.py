"""The ladders of one group: take them through phases, on all devices and processes, and pause on request.

In this file a point is known by its place in the group. `phases` maps such places to the phases that the points are in,
and leaves out the points that are finished.
"""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxladder.engine.configurations import source_of
from jaxladder.engine.core import Packs, new_packs
from jaxladder.engine.rule import Parameters
from jaxladder.observables.sums import carried
from jaxladder.run.estimating.measurement import Measurement, PhaseSums
from jaxladder.run.executing.dispatcher import Batch, Dispatcher, Position
from jaxladder.run.executing.work_queue import WorkQueue
from jaxladder.run.hosts import Hosts
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.planner import Planner
from jaxladder.run.planning.spec import Sums
from jaxladder.run.saving.state import EnsembleState

_POLL_SECONDS = 0.1
"""How often the main thread asks whether to pause."""


class Outcome(NamedTuple):
    """Why `Ensemble.advance` has returned. Both can be true. All processes get the same answer."""

    all_done: bool
    """Whether every pack is at the end of its phase."""
    interrupted: bool
    """Whether some process has asked to stop."""


class Ensemble:
    """All packs of a group's points, and the sums of their current phases.

    The packs live in host memory and visit the devices in batches, so they need not fit there all at once. Each process
    holds a share of them, along one flat axis. Every process must call the same methods in the same order.
    """

    def __init__(
        self, planners: Sequence[Planner], hosts: Hosts, earlier: EnsembleState | None = None
    ) -> None:
        """Draw the starting configurations, or go on from an `earlier` state."""
        self.planners = planners
        self._spec = planners[0].spec
        self._hosts = hosts
        layout = planners[0].options.layout

        self._owners = hosts.owners(len(planners), layout.packs)
        """By (point, pack): the process that holds it."""
        is_ours = self._owners == hosts.index
        self._point_of_pack, number_in_point = np.nonzero(is_ours)
        self._bin_of_pack = number_in_point % layout.error_bins
        self._parameters = _parameters_by_point(planners)

        start = _restored(earlier, planners, is_ours, hosts) if earlier else _fresh(planners, is_ours)
        self._packs = start.packs
        self._ticks = start.ticks
        """By pack: the ticks done of its current phase."""
        self._sums = start.sums
        """This process's part of the sums, shaped as in `EnsembleState`."""
        self._sums_lock = threading.Lock()

    def compile(self) -> None:
        """Compile the program unless that is done, so that the threads do not each do it."""
        _ = self._dispatcher

    @cached_property
    def _dispatcher(self) -> Dispatcher:
        return Dispatcher(self._spec)

    @property
    def executor_names(self) -> set[str]:
        """The names of the executors that have worked on the ladders in this process. Call `compile` first."""
        return self._dispatcher.executor_names

    # Advancing.

    def advance(
        self,
        phases: Mapping[int, Phase],
        report_cost: Callable[[float], None],
        should_stop: Callable[[], bool],
    ) -> Outcome:
        """Work on the phases until all are done, or until `should_stop()` is true in some process.

        `report_cost` is told the cost of the work as it gets done, from any thread.
        """
        queue = WorkQueue(self._batches(phases), report_cost)
        self.compile()
        workers = self._spec.placement.workers
        with ThreadPoolExecutor(workers) as pool:
            try:
                threads = [pool.submit(self._work_off, queue, phases) for _ in range(workers)]
                outcome = self._watch(threads, should_stop)
            finally:
                queue.close()
        _raise_errors_of(threads)
        return outcome

    def _batches(self, phases: Mapping[int, Phase]) -> list[np.ndarray]:
        """Return the unfinished packs, cut into batches, in the order in which those should run."""
        phase_ticks = self._phase_ticks(phases)
        unfinished = np.flatnonzero(self._ticks < phase_ticks)

        # A batch lasts as long as its busiest pack, so those with like work go together.
        attempts_by_point = np.zeros(len(self.planners))
        for point, phase in phases.items():
            attempts_by_point[point] = phase.ticks * phase.attempts
        by_work = unfinished[np.argsort(attempts_by_point[self._point_of_pack[unfinished]], kind="stable")]
        size = self._spec.batch
        batches = [by_work[first : first + size] for first in range(0, len(by_work), size)]

        # The least advanced go first, so that frequent pauses starve none.
        fraction_done = self._ticks / np.maximum(phase_ticks, 1)
        return sorted(batches, key=lambda members: fraction_done[members[0]])

    def _watch(self, threads: Sequence[Future[None]], should_stop: Callable[[], bool]) -> Outcome:
        """Wait until the threads of all processes have ended, or some process wants to stop."""
        while True:
            ended, running = wait(threads, _POLL_SECONDS, FIRST_EXCEPTION)
            _raise_errors_of(list(ended))
            is_busy, interrupted = self._hosts.any(bool(running), should_stop())
            if interrupted or not is_busy:
                return Outcome(all_done=not is_busy, interrupted=interrupted)

    def _work_off(self, queue: WorkQueue, phases: Mapping[int, Phase]) -> None:
        """Run batches until the queue is empty or closed. This is all that a thread does."""
        while (members := queue.take()) is not None:
            is_finished = self._run_batch(members, phases, queue)
            if not is_finished:
                queue.put_back(members)

    def _run_batch(self, members: np.ndarray, phases: Mapping[int, Phase], queue: WorkQueue) -> bool:
        """Give the packs with these indices a turn on the devices, and return whether they finished their phases."""
        after = self._dispatcher.take_turn(self._batch_of(members, phases), queue)

        # No other thread has these packs, so they need no lock.
        def put_back(ours: np.ndarray, new: np.ndarray) -> None:
            ours[members] = new

        jax.tree.map(put_back, self._packs, after.packs)
        self._ticks[members] = after.ticks_done
        self._add_sums(members, after.sums)
        return after.is_finished

    def _batch_of(self, members: np.ndarray, phases: Mapping[int, Phase]) -> Batch:
        """Return a copy of these packs, padded with repeats of the last to the size that the program takes."""
        pairs, position_of_pack = _distinct_pairs(self._point_of_pack[members], self._ticks[members])
        positions = [Position(phases[point], ticks_done) for point, ticks_done in pairs]
        padded = np.append(members, np.full(self._spec.batch - len(members), members[-1]))
        packs = jax.tree.map(lambda array: array[padded], self._packs)
        points = self._point_of_pack[padded]
        parameters = Parameters(*(array[points] for array in self._parameters))
        return Batch(packs, parameters, positions, position_of_pack)

    def _add_sums(self, members: np.ndarray, sums: Sums) -> None:
        """Add what these packs have gathered to the sums of their error bins. Several may share a bin."""
        cells, cell_of_pack = _distinct_pairs(self._point_of_pack[members], self._bin_of_pack[members])
        points, bins = np.transpose(cells)
        sorted_by_cell = np.argsort(cell_of_pack)
        first_of_cell = np.searchsorted(cell_of_pack[sorted_by_cell], np.arange(len(cells)))
        for totals, by_pack in zip(self._sums, sums, strict=True):
            by_cell = np.add.reduceat(by_pack[sorted_by_cell], first_of_cell)
            with self._sums_lock:
                by_cell += totals[points, bins]
                totals[points, bins] = np.stack(carried(by_cell[:, 0], by_cell[:, 1]), axis=1)

    def _phase_ticks(self, phases: Mapping[int, Phase]) -> np.ndarray:
        """Return, by pack, the number of ticks in its phase. That is 0 at a finished point."""
        by_point = [phases[point].ticks if point in phases else 0 for point in range(len(self.planners))]
        return np.array(by_point)[self._point_of_pack]

    # Reading out.

    def completed(self, phases: Mapping[int, Phase]) -> dict[int, Phase]:
        """Return those of the phases that all of their points' packs have got through."""
        is_behind = self._ticks < self._phase_ticks(phases)
        ours_behind = np.bincount(self._point_of_pack[is_behind], minlength=len(self.planners))
        packs_behind = self._hosts.total(ours_behind)
        return {point: phase for point, phase in phases.items() if not packs_behind[point]}

    def finish(self, completed: Mapping[int, Phase]) -> dict[int, Measurement]:
        """Return what these points measured in their completed phases, and clear their sums and ticks for the next."""
        points = list(completed)
        totals = [self._total_of_processes(sums[points]) for sums in self._sums]
        for sums in self._sums:
            sums[points] = 0
        self._ticks[np.isin(self._point_of_pack, points)] = 0

        measurements = {}
        for row, (point, phase) in enumerate(completed.items()):
            planner = self.planners[point]
            ticks_done = np.full(planner.options.layout.packs, phase.ticks)
            gathered = PhaseSums([sums[row] for sums in totals], ticks_done)
            measurements[point] = Measurement.of_phase(planner, phase, gathered)
        return measurements

    def state(self) -> EnsembleState:
        """Return the whole ensemble, from all processes."""
        stored_packs = _converted(self._packs, self._spec.rule.encoding.to_stored)
        packs = jax.tree.map(self._gathered, stored_packs)
        ticks = self._gathered(self._ticks)
        return EnsembleState(packs, ticks, [self._total_of_processes(sums) for sums in self._sums])

    def _gathered(self, ours: np.ndarray) -> np.ndarray:
        """Return an array by (point, pack, ...), from each process's array by (pack that it holds, ...)."""
        whole = np.empty(self._owners.shape + ours.shape[1:], ours.dtype)
        for process, part in enumerate(self._hosts.gather(ours)):
            whole[self._owners == process] = part
        return whole

    def _total_of_processes(self, sums: np.ndarray) -> np.ndarray:
        """Return the total of an observable's sums, which are by (point, error bin, whole part or fraction, ...)."""
        total = self._hosts.total(sums)
        return np.stack(carried(total[:, :, 0], total[:, :, 1]), axis=2)


class _Share(NamedTuple):
    """One process's share of an `EnsembleState`. Its packs lie along one axis, in the form that the engine takes."""

    packs: Packs
    ticks: np.ndarray
    sums: list[np.ndarray]


def _fresh(planners: Sequence[Planner], is_ours: np.ndarray) -> _Share:
    """Return the packs that a mask by (point, pack) selects, at their starts."""
    spec = planners[0].spec
    options = planners[0].options
    shapes = spec.arguments
    count = int(is_ours.sum())
    sources = [source_of(planner.point, planner.index, options.seed, options.starts) for planner in planners]
    blank_origin = jax.tree.map(
        lambda like: np.zeros((count, *like.shape[1:]), like.dtype), shapes.packs.origin
    )
    packs = new_packs(spec.rule, sources, is_ours)._replace(origin=blank_origin)
    sums = [np.zeros((len(planners), options.layout.error_bins, *like.shape[1:])) for like in shapes.sums]
    return _Share(packs, np.zeros(count, np.int64), sums)


def _restored(
    earlier: EnsembleState, planners: Sequence[Planner], is_ours: np.ndarray, hosts: Hosts
) -> _Share:
    """Return the packs that a mask by (point, pack) selects from a checkpoint."""
    stored_packs = jax.tree.map(lambda array: array[is_ours], earlier.packs)
    packs = _converted(stored_packs, planners[0].spec.rule.encoding.from_stored)
    # The processes' sums are added up in the end, so only one may begin with the stored ones.
    sums = [stored.copy() if hosts.is_lead else np.zeros_like(stored) for stored in earlier.sums]
    return _Share(packs, earlier.ticks[is_ours], sums)


def _parameters_by_point(planners: Sequence[Planner]) -> Parameters:
    """Return the rule's parameters, with a first axis over the points."""
    rule = planners[0].spec.rule
    by_point = [rule.parameters(planner.point.rows, planner.point.rule_rates) for planner in planners]
    return Parameters(*(np.stack(field) for field in zip(*by_point, strict=True)))


def _converted(packs: Packs, convert: Callable[[np.ndarray], np.ndarray]) -> Packs:
    """Return the packs with their states converted, both the present ones and any at a time origin."""
    origin = packs.origin
    if origin:
        origin = origin._replace(state=convert(origin.state))
    return Packs(convert(packs.state), packs.stream, origin)


def _distinct_pairs(first: np.ndarray, second: np.ndarray) -> tuple[list[tuple[int, int]], np.ndarray]:
    """Return the distinct pairs (first[i], second[i]), and each i's index among them."""
    # On a few entries, np.unique takes far longer than this.
    index_of_pair: dict[tuple[int, int], int] = {}
    pairs = zip(first.tolist(), second.tolist(), strict=True)
    indices = [index_of_pair.setdefault(pair, len(index_of_pair)) for pair in pairs]
    return list(index_of_pair), np.array(indices)


def _raise_errors_of(ended_threads: Sequence[Future[None]]) -> None:
    for thread in ended_threads:
        thread.result()

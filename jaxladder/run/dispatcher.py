"""Give a batch of packs a slice of the devices' time: send it there, advance it, and fetch it back."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from time import perf_counter

import jax
import numpy as np

from jaxladder.engine.core import Packs
from jaxladder.engine.executors import selection
from jaxladder.engine.executors.base import Executor
from jaxladder.engine.executors.resident import Resident
from jaxladder.engine.rule import Parameters
from jaxladder.run.kernels.program import jitted_program
from jaxladder.run.kernels.spec import Kernel, KernelSpec, Sums
from jaxladder.run.kernels.timetable import Segment
from jaxladder.run.phases import Phase
from jaxladder.support.xla import CPU_OPTIONS, x64

CALL_SECONDS = 0.2
"""It sets how soon the progress bar moves and Ctrl-C acts. Where calls begin and end has no effect on results."""
_SLICE_IN_TRANSFER_TIMES = 100
_BRIEF_COST = 1e6
_FIRST_SPEED = {"serial": 1e9, "parallel": 5e7}


@lru_cache(maxsize=64)
def compiled(spec: KernelSpec, executor: Executor) -> Kernel:
    with x64():
        return jitted_program(spec, executor).lower(*spec.arguments).compile(CPU_OPTIONS)


class Dispatcher:
    """The sender of one compile group's batches. It keeps their executor, and the speed that it has seen.

    Threads may call it at once.
    """

    def __init__(self, spec: KernelSpec) -> None:
        self._spec, self._sums = spec, spec.arguments[1]
        self.executor_names: set[str] = set()
        """Of the executors that have worked on the packs."""
        self._choose_executor()

    def _choose_executor(self) -> None:
        spec = self._spec
        executor = selection.executor_for(spec.rule, spec.schedule, spec.placement, bool(spec.lags))
        self._program = executor, compiled(spec, executor)
        self._cost_per_second = _FIRST_SPEED[spec.schedule]

    def advance(
        self,
        packs: Packs,
        parameters: Parameters,
        stages: Sequence[tuple[Phase, int]],
        stage_of_pack: np.ndarray,
        report: Callable[[float], None],
        goes_on: Callable[[bool], bool],
    ) -> tuple[Packs, Sums, np.ndarray]:
        """The packs after their slice, the sums that they gathered in it, and the ticks that they have then done.

        A stage is a phase and the ticks done of it. The batch may end in idle packs, which have no stage.
        `report` is told the cost of each call, and `goes_on` whether the slice was long enough to repay its transfers.
        """
        while True:
            executor, kernel = self._program
            try:
                found = self._advance_by(kernel, packs, parameters, stages, stage_of_pack, report, goes_on)
            except selection.FAILURES as error:
                if not isinstance(executor, Resident):
                    raise
                # The host still has the packs as they were before this slice, so XLA can repeat it.
                selection.give_up(executor, error)
                self._choose_executor()
            else:
                self.executor_names.add(executor.name)
                return found

    def _advance_by(
        self,
        kernel: Kernel,
        packs: Packs,
        parameters: Parameters,
        stages: Sequence[tuple[Phase, int]],
        stage_of_pack: np.ndarray,
        report: Callable[[float], None],
        goes_on: Callable[[bool], bool],
    ) -> tuple[Packs, Sums, np.ndarray]:
        began, (phases, done) = perf_counter(), zip(*stages, strict=True)
        tick_costs = np.bincount(stage_of_pack) * [phase.cost / phase.ticks for phase in phases]
        stage_of_slot = np.append(stage_of_pack, np.full(self._spec.batch - len(stage_of_pack), len(stages)))
        sums = tuple(np.zeros(each.shape) for each in self._sums)
        with x64():
            if not self._is_brief(sum(phase.cost for phase in phases)):
                sent = jax.device_put((packs, sums, parameters), self._spec.placement.sharding)
                packs, sums, parameters = jax.block_until_ready(sent)
            repaid = _SLICE_IN_TRANSFER_TIMES * (perf_counter() - began)
            while True:
                most = math.ceil(CALL_SECONDS * self._cost_per_second / tick_costs.sum())
                ticks = [min(most, phase.ticks - first) for phase, first in zip(phases, done, strict=True)]
                rows = np.array([*map(Segment.row, phases, done, ticks), Segment.row(phases[0], 0, 0)])
                cost, called = float(tick_costs @ ticks), perf_counter()
                packs, sums = jax.block_until_ready(kernel(packs, sums, parameters, rows[stage_of_slot]))
                self._cost_per_second = min(4 * self._cost_per_second, cost / (perf_counter() - called))
                report(cost)
                done = tuple(first + more for first, more in zip(done, ticks, strict=True))
                if done == tuple(phase.ticks for phase in phases) or not goes_on(
                    perf_counter() - began > repaid
                ):
                    break
            packs, sums = jax.tree.map(lambda array: np.asarray(array)[: len(stage_of_pack)], (packs, sums))
        return packs, sums, np.array(done)[stage_of_pack]

    def _is_brief(self, cost: float) -> bool:
        """Return whether to hand a call NumPy arrays, which it takes faster than device_put does.

        JAX 0.7 holds Python's lock until such a call ends. So they run one at a time, and one that needs Python, as the
        resident kernel does, would never end.
        """
        return self._spec.placement.on_cpu and self._spec.schedule == "serial" and cost < _BRIEF_COST

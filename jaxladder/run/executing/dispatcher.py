"""Give one batch of packs a turn on the devices: send it there, call the compiled program, and fetch it back.

A turn has many short calls, each for as many ticks as should take `CALL_SECONDS`. It ends when the batch has finished
its phases, when the run wants to pause, or when another batch is waiting and the transfer has paid off.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from time import perf_counter
from typing import NamedTuple

import jax
import numpy as np

from jaxladder.engine.core import Packs
from jaxladder.engine.executors import selection
from jaxladder.engine.executors.base import Executor
from jaxladder.engine.executors.resident import Resident
from jaxladder.engine.rule import Parameters
from jaxladder.run.executing.program import jitted_program
from jaxladder.run.executing.work_queue import WorkQueue
from jaxladder.run.planning.phases import Phase, TickRange
from jaxladder.run.planning.spec import ProgramSpec, Sums
from jaxladder.run.planning.timeline import Timeline
from jaxladder.support.xla import CPU_OPTIONS, x64

CALL_SECONDS = 0.2
"""It sets how soon the progress bar moves and Ctrl-C acts. Where calls begin and end has no effect on results."""
_TURN_IN_TRANSFER_TIMES = 100
"""A batch makes way for another only after so many times as long as it took to send it."""
_BRIEF_COST = 1e6
_FIRST_SPEED = {"serial": 1e9, "parallel": 5e7}
"""The cost per second that the first call is sized for, by schedule."""
_GREATEST_SPEED_UP = 4
"""The most by which one call may raise the estimate of the speed."""

Program = Callable[[Packs, Sums, Parameters | Timeline, np.ndarray], tuple[Packs, Sums]]


@lru_cache(maxsize=64)
def compiled(spec: ProgramSpec, executor: Executor) -> Program:
    """Return the compiled program. Call it within `x64()`."""
    with x64():
        return jitted_program(spec, executor).lower(*spec.arguments).compile(CPU_OPTIONS)


class Position(NamedTuple):
    """How far some packs have got."""

    phase: Phase
    ticks_done: int

    @property
    def ticks_left(self) -> int:
        return self.phase.ticks - self.ticks_done


class Batch(NamedTuple):
    """Packs that go to the devices together.

    The program takes a fixed number of packs. So `packs` and `parameters` may end in padding, which makes no ticks.
    """

    packs: Packs
    parameters: Parameters | Timeline
    positions: Sequence[Position]
    """The distinct positions. They are few, so the work for each call is done by position and not by pack."""
    position_of_pack: np.ndarray
    """For each real pack, its index in `positions`."""


class AfterTurn(NamedTuple):
    """A batch's real packs after their turn, in host memory."""

    packs: Packs
    sums: Sums
    """What each pack has gathered in this turn."""
    ticks_done: np.ndarray
    """By pack, since the start of its phase."""
    is_finished: bool
    """Whether all of them are at the ends of their phases."""


class Dispatcher:
    """The sender of one group's batches. It keeps their compiled program, and the speed that it has seen.

    Making one compiles the program. Threads may then call it at once.
    """

    def __init__(self, spec: ProgramSpec) -> None:
        self._spec = spec
        self._shapes_of_sums = [sums.shape for sums in spec.arguments.sums]
        self.executor_names: set[str] = set()
        """The names of the executors that have worked on the packs."""
        self._choose_executor()

    def _choose_executor(self) -> None:
        spec = self._spec
        executor = selection.executor_for(spec.rule, spec.schedule, spec.placement, bool(spec.lags))
        # One attribute, so that no thread sees an executor with another's program.
        self._executor_and_program = executor, compiled(spec, executor)
        self._cost_per_second = _FIRST_SPEED[spec.schedule]

    def take_turn(self, batch: Batch, queue: WorkQueue) -> AfterTurn:
        """Give a batch its turn. If the resident kernel fails, another executor takes over."""
        while True:
            executor, program = self._executor_and_program
            try:
                with x64():
                    after = self._run(program, batch, queue)
            except selection.FAILURES as error:
                if not isinstance(executor, Resident):
                    raise
                # The host still has the packs as they were before this turn, so XLA can repeat it.
                selection.give_up(executor, error)
                self._choose_executor()
            else:
                self.executor_names.add(executor.name)
                return after

    def _run(self, program: Program, batch: Batch, queue: WorkQueue) -> AfterTurn:
        began = perf_counter()
        positions = batch.positions
        real_packs = len(batch.position_of_pack)
        packs_by_position = np.bincount(batch.position_of_pack)
        cost_per_tick = packs_by_position * [phase.cost / phase.ticks for phase, _ in positions]
        # The padding gets the row after those of the positions.
        padding = np.full(self._spec.batch - real_packs, len(positions))
        row_of_pack = np.append(batch.position_of_pack, padding)

        packs, sums, parameters = self._send(batch)
        least_seconds = _TURN_IN_TRANSFER_TIMES * (perf_counter() - began)
        while True:
            most_ticks = math.ceil(CALL_SECONDS * self._cost_per_second / cost_per_tick.sum())
            ticks = [min(most_ticks, position.ticks_left) for position in positions]
            tick_ranges = _rows(positions, ticks)[row_of_pack]
            cost = float(cost_per_tick @ ticks)

            called = perf_counter()
            packs, sums = jax.block_until_ready(program(packs, sums, parameters, tick_ranges))
            speed = cost / (perf_counter() - called)
            self._cost_per_second = min(_GREATEST_SPEED_UP * self._cost_per_second, speed)
            queue.report_cost(cost)

            positions = [
                Position(phase, ticks_done + more)
                for (phase, ticks_done), more in zip(positions, ticks, strict=True)
            ]
            is_finished = not any(position.ticks_left for position in positions)
            makes_way = queue.has_waiting and perf_counter() - began > least_seconds
            if is_finished or makes_way or queue.is_closed:
                break

        packs, sums = jax.tree.map(lambda array: np.asarray(array)[:real_packs], (packs, sums))
        ticks_by_position = np.array([position.ticks_done for position in positions])
        return AfterTurn(packs, sums, ticks_by_position[batch.position_of_pack], is_finished)

    def _send(self, batch: Batch) -> tuple[Packs, Sums, Parameters | Timeline]:
        """Return the program's arguments for a batch, with sums of 0, on the devices unless the work is brief."""
        sums = tuple(np.zeros(shape) for shape in self._shapes_of_sums)
        arguments = batch.packs, sums, batch.parameters
        if self._is_brief(sum(position.phase.cost for position in batch.positions)):
            return arguments
        return jax.block_until_ready(jax.device_put(arguments, self._spec.placement.sharding))

    def _is_brief(self, cost: float) -> bool:
        """Return whether to hand a call NumPy arrays, which it takes faster than device_put does.

        JAX 0.7 holds Python's lock until such a call ends. So they run one at a time, and one that needs Python, as the
        resident kernel does, would never end. That is why only the serial schedule may do this.
        """
        return self._spec.placement.on_cpu and self._spec.schedule == "serial" and cost < _BRIEF_COST


def _rows(positions: Sequence[Position], ticks: Sequence[int]) -> np.ndarray:
    """Return the range of so many further ticks for each position, and then an empty range for the padding."""
    rows = [
        TickRange.as_row(position.phase, position.ticks_done, count)
        for position, count in zip(positions, ticks, strict=True)
    ]
    rows.append(TickRange.as_row(positions[0].phase, first=0, ticks=0))
    return np.array(rows)

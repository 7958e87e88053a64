"""Give a batch of packs a turn on the devices: send it there, advance it, and fetch it back."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from time import perf_counter

import jax
import numpy as np

from jaxladder.engine import parallel_kernel, serial_kernel
from jaxladder.engine.batch import Blueprint, Kernel, Packs, Stretch
from jaxladder.engine.plan import Phase, Planner
from jaxladder.engine.population import Population
from jaxladder.engine.rule import Setting
from jaxladder.engine.stream import Stream
from jaxladder.engine.sums import carried
from jaxladder.xla import x64

KERNELS = {"serial": serial_kernel, "parallel": parallel_kernel}
CALL_SECONDS = 0.2
"""It sets how soon the progress bar moves and Ctrl-C acts. Where calls begin and end has no effect on results."""
_TURN_IN_TRANSFER_TIMES = 100
_BRIEF_COST = 1e6
_FIRST_SPEED = {"serial": 1e9, "parallel": 5e7}


@lru_cache(maxsize=64)
def _compiled(schedule: str, blueprint: Blueprint) -> Kernel:
    with x64():
        return KERNELS[schedule].kernel(blueprint)


class Turns:
    """Changes `population` and `sums` in place. Threads may take turns at once, with different packs."""

    def __init__(
        self,
        planners: Sequence[Planner],
        blueprint: Blueprint,
        population: Population,
        sums: Sequence[np.ndarray],
        held: np.ndarray,
    ) -> None:
        self._blueprint, self._population, self._sums = blueprint, population, sums
        self._schedule = planners[0].schedule
        self.points, numbers = np.nonzero(held)
        self._replicas = numbers % planners[0].layout.replicas
        settings = [planner.rule.setting(planner.point) for planner in planners]
        self._settings = Setting(*map(np.stack, zip(*settings, strict=True)))
        self._cost_per_second = _FIRST_SPEED[self._schedule]
        self._lock = threading.Lock()

    @cached_property
    def kernel(self) -> Kernel:
        return _compiled(self._schedule, self._blueprint)

    def take(
        self,
        members: np.ndarray,
        phases: Mapping[int, Phase],
        report: Callable[[float], None],
        goes_on: Callable[[bool], bool],
    ) -> bool:
        """Returns whether the members finished their phases. `goes_on` is told whether they have had their due."""
        began = perf_counter()
        # Packs of one point that are equally far make the same stretches.
        stages, stage_of_member = _distinct(self.points[members], self._population.ticks[members])
        own, done = [phases[point] for point, _ in stages], [ticks for _, ticks in stages]
        tick_costs = np.bincount(stage_of_member) * [phase.cost / phase.ticks for phase in own]
        # Spare slots hold idle copies of the last member.
        spare = self._blueprint.batch - len(members)
        stage_of_slot = np.append(stage_of_member, np.full(spare, len(stages)))
        with x64():
            packs, setting = self._arguments(np.append(members, np.full(spare, members[-1])))
            if not self._is_brief(sum(phase.cost for phase in own)):
                packs, setting = jax.block_until_ready(
                    jax.device_put((packs, setting), self._blueprint.placement.sharding)
                )
            due = _TURN_IN_TRANSFER_TIMES * (perf_counter() - began)
            while True:
                step = math.ceil(CALL_SECONDS * self._cost_per_second / tick_costs.sum())
                ticks = [min(step, phase.ticks - first) for phase, first in zip(own, done, strict=True)]
                rows = [*map(Stretch.row, own, done, ticks), Stretch.row(own[0], 0, 0)]
                cost, called = float(tick_costs @ ticks), perf_counter()
                packs = jax.block_until_ready(self.kernel(packs, setting, np.array(rows)[stage_of_slot]))
                self._cost_per_second = min(4 * self._cost_per_second, cost / (perf_counter() - called))
                report(cost)
                done = [first + more for first, more in zip(done, ticks, strict=True)]
                finished = done == [phase.ticks for phase in own]
                if finished or not goes_on(perf_counter() - began > due):
                    break
            self._fetch(members, packs)
        self._population.ticks[members] = np.array(done)[stage_of_member]
        return finished

    def _is_brief(self, cost: float) -> bool:
        """A call takes NumPy arrays faster than device_put does, but JAX 0.7 runs such calls one at a time."""
        return self._blueprint.placement.on_cpu and self._schedule == "serial" and cost < _BRIEF_COST

    def _arguments(self, slots: np.ndarray) -> tuple[Packs, Setting]:
        population = self._population
        zeros = tuple(np.zeros(each.shape) for each in self._blueprint.packs.sums)
        stream = Stream(population.key[slots], population.drawn[slots])
        cycle = population.cycle and jax.tree.map(lambda array: array[slots], population.cycle)
        packs = Packs(population.state[slots], stream, zeros, cycle)
        return packs, Setting(*(array[self.points[slots]] for array in self._settings))

    def _fetch(self, members: np.ndarray, packs: Packs) -> None:
        self._population.state[members] = np.asarray(packs.state)[: len(members)]
        self._population.drawn[members] = np.asarray(packs.stream.drawn)[: len(members)]
        for kept, new in zip(*map(jax.tree.leaves, (self._population.cycle, packs.cycle)), strict=True):
            kept[members] = np.asarray(new)[: len(members)]
        groups, group_of_member = _distinct(self.points[members], self._replicas[members])
        order = np.argsort(group_of_member)
        firsts = np.searchsorted(group_of_member[order], np.arange(len(groups)))
        points, replicas = np.transpose(groups)
        for totals, on_device in zip(self._sums, packs.sums, strict=True):
            new = np.add.reduceat(np.asarray(on_device)[order], firsts)
            with self._lock:
                new += totals[points, replicas]
                totals[points, replicas] = np.stack(carried(new[:, 0], new[:, 1]), axis=1)


def _distinct(first: np.ndarray, second: np.ndarray) -> tuple[list[tuple[int, int]], np.ndarray]:
    """The distinct pairs, and each entry's place among them. np.unique takes far longer on a few."""
    places: dict[tuple[int, int], int] = {}
    found = [
        places.setdefault(pair, len(places)) for pair in zip(first.tolist(), second.tolist(), strict=True)
    ]
    return list(places), np.array(found)

"""The seconds that a planned run should take on a GPU, part by part. It compiles the run's programs and runs nothing.

It covers the parallel schedule and the phases that are known beforehand. Drawing the starts, compiling and saving are
left out, and so are the transfers of ladders, which the dispatcher keeps to about 1%.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import pairwise, zip_longest
from typing import NamedTuple

from jaxladder.engine import clocks, parallel
from jaxladder.observables.pairs import NEIGHBOURS_PER_WAIT, ContinuumPairs
from jaxladder.run.equilibration import PointRun
from jaxladder.run.kernels.parallel import programs, sure_bursts
from jaxladder.run.kernels.spec import KernelSpec
from jaxladder.run.phases import Phase, Planner
from jaxladder.support import cards, costs
from jaxladder.support.xla import x64

LAUNCHES, WAITS = "launches", "host waits"
_NO_PHASE = Phase(0, 0, (), 0)


class Calls(NamedTuple):
    """Of one program, for one batch."""

    part: str
    number: float
    kernels: list[cards.Kernel]
    waits: float = 0
    """In each call."""


def seconds(groups: Sequence[Sequence[Planner]], card: cards.Card, processes: int = 1) -> dict[str, float]:
    parts: dict[str, float] = defaultdict(float)
    for group in groups:
        spec, options = group[0].spec, group[0].options
        courses = sorted(
            ((planner, _phases(planner)) for planner in group),
            key=lambda each: each[1][-1].attempts * each[1][-1].ticks,
        )
        packs = options.layout.packs / processes
        for first in range(0, math.ceil(len(group) * packs), spec.batch):
            own = courses[int(first / packs) : math.ceil((first + spec.batch) / packs)]
            for calls in batch_calls(own):
                parts[calls.part] += calls.number * sum(map(card.seconds, calls.kernels))
                parts[LAUNCHES] += (
                    calls.number * cards.LAUNCH_SECONDS * sum(each.runs for each in calls.kernels)
                )
                parts[WAITS] += calls.number * cards.WAIT_SECONDS * calls.waits
    return parts


def batch_calls(points: Sequence[tuple[Planner, Sequence[Phase]]]) -> Iterator[Calls]:
    planner, spec = (
        max((planner for planner, _ in points), key=lambda each: each.point.rows),
        points[0][0].spec,
    )
    texts = _texts(spec)
    for phases in zip_longest(*(phases for _, phases in points), fillvalue=_NO_PHASE):
        paces = [
            (phase.ticks, phase.attempts / own.point.rows)
            for (own, _), phase in zip(points, phases, strict=True)
        ]
        # The points go in step, and each tick lasts as long as the longest of those that are not done.
        for done, ticks in pairwise(sorted({0, *(count for count, _ in paces)})):
            waits = max(length for count, length in paces if count >= ticks)
            bursts = costs.rounds_per_tick(clocks.reach(spec.rule), waits) / parallel.ROUNDS_PER_BURST + 0.5
            unsure = bursts - sure_bursts(spec.rule, waits, planner.point.rows)
            yield Calls(
                "attempts", ticks - done, cards.kernels(texts["start"]) + cards.kernels(texts["end"]), 1
            )
            yield Calls("attempts", (ticks - done) * bursts, cards.kernels(texts["burst"]), unsure / bursts)
        for k, each in enumerate(spec.observables):
            # Points with unlike intervals seldom take their snapshots at the same stop.
            count = min(ticks, sum({phase.samples[k] for phase in phases if phase.ticks}))
            if isinstance(each, ContinuumPairs):
                mean, most = each.neighbours(planner.point)
                trips, pairs = (
                    math.ceil(most / NEIGHBOURS_PER_WAIT),
                    mean * planner.point.rows * spec.rule.pack,
                )
                atomics = cards.Kernel(cards.ATOMIC_BYTES * pairs * spec.per_device, 0, 0)
                yield Calls(each.name, count, [*cards.kernels(texts[each.name], trips), atomics], trips)
            else:
                yield Calls(each.name, count, cards.kernels(texts[each.name]))


def _phases(planner: Planner) -> list[Phase]:
    """The first burn-in, and then the whole measurement as if it were one stage."""
    return [*PointRun(planner).ahead[:-1], planner.measuring(planner.options.time)]


@lru_cache(maxsize=4)
def _texts(spec: KernelSpec) -> dict[str, str]:
    with x64():
        return {name: program.compile().as_text() for name, program in programs(spec).items()}

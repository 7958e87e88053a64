"""The seconds that a planned run should take on a GPU, part by part. It compiles the run's program and runs nothing.

XLA's kernels are priced from the program's text, and the resident kernels by the cycles in `costs.py`. It covers the
parallel schedule without lags, and the phases that are known beforehand. Drawing the starts, compiling and saving are
left out, and so are the transfers of ladders, which the dispatcher keeps to about 1%.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

from jaxladder.engine.executors import rounds
from jaxladder.engine.executors.base import Executor
from jaxladder.engine.executors.layout import slot_bytes
from jaxladder.engine.executors.resident import Resident
from jaxladder.observables.pairs import NEIGHBOURS_PER_WAIT, ContinuumPairs
from jaxladder.run import memory
from jaxladder.run.dispatcher import compiled
from jaxladder.run.equilibration import PointRun
from jaxladder.run.phases import Phase, Planner
from jaxladder.support import cards, costs

ATTEMPTS, SORTING, LAUNCHES, WAITS = "attempts", "sorting", "launches", "host waits"
_LAST_ROUNDS = 5
"""About so many at the end of a tick are not full."""
_NO_PHASE = Phase(0, 0, (), 0)


class Portion(NamedTuple):
    """One point's part in a batch, during one phase."""

    planner: Planner
    packs: float
    phase: Phase


def seconds(
    group: Sequence[Planner], executor: Executor, card: cards.Card, processes: int = 1
) -> dict[str, float]:
    """Return the seconds of each part of the work, for points that portion compiled code."""
    parts: dict[str, float] = defaultdict(float)
    for portions in _batches(group, processes):
        for part, amount in batch_seconds(portions, executor, card):
            parts[part] += amount
    return parts


def _batches(group: Sequence[Planner], processes: int) -> Iterator[list[Portion]]:
    """Yield the portions of each batch in each phase. As in a run, points with like work go together."""
    spec, options = group[0].spec, group[0].options
    packs = options.layout.packs / processes
    by_work = sorted(group, key=lambda planner: planner.rate)
    for first in range(0, math.ceil(len(group) * packs), spec.batch):
        planners = by_work[int(first / packs) : math.ceil((first + spec.batch) / packs)]
        packs_on_device = min(packs, spec.batch / len(planners)) / len(spec.placement.devices)
        for phases in zip_longest(*map(_phases, planners), fillvalue=_NO_PHASE):
            yield [Portion(own, packs_on_device, phase) for own, phase in zip(planners, phases, strict=True)]


def _phases(planner: Planner) -> list[Phase]:
    """Return the first burn-in, and then the whole measurement as if it were one stage."""
    return [*PointRun(planner).ahead[:-1], planner.measuring(planner.options.time)]


def batch_seconds(
    portions: Sequence[Portion], executor: Executor, card: cards.Card
) -> Iterator[tuple[str, float]]:
    """Yield parts of the work and their seconds, for one batch on one device in one phase."""
    spec = portions[0].planner.spec
    passes: Any = Counter()
    part_of_scope = {f"snapshot_{k}": each.name for k, each in enumerate(spec.observables)}
    # The first observable's snapshot has no scope of its own, and is most of XLA's work at a stop.
    part_of_scope |= {"stops": spec.observables[0].name, "neighbours": "pairs"}

    # The points go from stop to stop together, and those with fewer ticks then stand still.
    tick_counts = sorted({0, *(portion.phase.ticks for portion in portions)})
    for done, ticks in pairwise(tick_counts):
        moving, stops = [portion for portion in portions if portion.phase.ticks >= ticks], ticks - done
        passes["stops"] += stops
        if isinstance(executor, Resident):
            lists = _lists_per_tick(executor, moving)
            passes["further_lists"] += stops * (lists - 1)
            for part, amount in _resident_tick(executor, moving, card):
                yield part, stops * amount
        else:
            lots, bursts = _lots_and_bursts(executor, moving)
            passes["lots"] += stops * lots
            passes["bursts"] += stops * bursts

    for k, observable in enumerate(spec.observables):
        snapshots = _stops_with_snapshot(portions, k)
        passes[f"snapshot_{k}"] = snapshots
        passes["costly_stops"] += snapshots if k else 0
        if isinstance(observable, ContinuumPairs):
            fullest = max((portion.planner.point for portion in portions), key=lambda point: point.rows)
            mean, most = observable.neighbours(fullest)
            passes["neighbours"] = snapshots * math.ceil(most / NEIGHBOURS_PER_WAIT)
            pairs = snapshots * mean * fullest.rows * spec.rule.pack * spec.per_device
            yield observable.name, pairs * cards.ATOMIC_BYTES / card.bytes
    passes["costly_stops"] = min(passes["costly_stops"], passes["stops"])

    program: Any = compiled(spec, executor)
    for name, scope in cards.scopes_of(program.as_text()).items():
        yield part_of_scope.get(name, ATTEMPTS), passes[name] * sum(map(card.seconds, scope.kernels))
        yield LAUNCHES, passes[name] * cards.LAUNCH_SECONDS * sum(kernel.runs for kernel in scope.kernels)
        yield WAITS, passes[name] * cards.WAIT_SECONDS * scope.waits


def _stops_with_snapshot(portions: Sequence[Portion], observable: int) -> int:
    """Return how many stops take a snapshot in any pack. Points with unlike intervals seldom take theirs together."""
    phases = [portion.phase for portion in portions if portion.phase.ticks]
    # Points with equally many take them at the same stops, so each number counts once.
    snapshots = sum({phase.samples[observable] for phase in phases})
    return min(snapshots, max(phase.ticks for phase in phases))


def _lots_and_bursts(executor: Executor, portions: Sequence[Portion]) -> tuple[int, float]:
    """Return their numbers in one tick of XLA's rounds, which lasts as long as its busiest pack needs."""
    rule = executor.rule
    lots = math.ceil(max(portion.phase.attempts for portion in portions) / rounds.lot_size(rule))
    sweeps = max(portion.phase.attempts / portion.planner.point.rows for portion in portions)
    rounds_per_lot = costs.rounds_for(rule.reach, sweeps / lots)
    return lots, lots * (rounds_per_lot / rounds.ROUNDS_PER_BURST + 0.5)


def _rounds_per_tick(executor: Resident, portion: Portion) -> float:
    """Return the rounds of one pack. Either the slots or the ring limit the attempts in each."""
    rows, attempts = portion.planner.point.rows, portion.phase.attempts
    return max(
        attempts / executor.layout.slots + _LAST_ROUNDS,
        costs.rounds_for(executor.rule.reach, attempts / rows),
    )


def _lists_per_tick(executor: Resident, portions: Sequence[Portion]) -> int:
    return math.ceil(
        max(_rounds_per_tick(executor, portion) for portion in portions) / executor.layout.rounds
    )


def _resident_tick(
    executor: Resident, portions: Sequence[Portion], card: cards.Card
) -> Iterator[tuple[str, float]]:
    """Yield the seconds of the two kernels in one tick.

    Each takes as long as its work fills the card, or as its busiest block needs, whichever is more.
    """
    rule, layout, spec = executor.rule, executor.layout, portions[0].planner.spec
    cycles = costs.RESIDENT_CYCLES[rule.kind]

    lists = sum(portion.packs * _lists_per_tick(executor, [portion]) for portion in portions)
    # For each list, clearing or loading a row costs about as much as one attempt.
    setting_up = lists * rule.shape[0]

    attempts = setting_up + sum(portion.packs * portion.phase.attempts for portion in portions)
    most_groups = max(portion.phase.attempts for portion in portions) / layout.sorters
    yield SORTING, max(attempts * cycles.sorting / card.cycles, most_groups * cycles.lone_group / card.clock)

    slots = sum(portion.packs * _rounds_per_tick(executor, portion) * layout.slots for portion in portions)
    most_rounds = max(_rounds_per_tick(executor, portion) for portion in portions)
    applying = (setting_up + slots) * rule.shape[-1] * cycles.applying * rule.size.intricacy / card.cycles
    yield ATTEMPTS, max(applying, most_rounds * cycles.lone_round / card.clock)

    # The cycles are those of a multiprocessor that has the card's memory to itself. So transfers count on top.
    moved = 2 * lists * memory.state_bytes(spec) + 2 * slots * slot_bytes(rule)
    yield ATTEMPTS, moved / card.bytes
    yield LAUNCHES, _lists_per_tick(executor, portions) * costs.RESIDENT_CALL_SECONDS

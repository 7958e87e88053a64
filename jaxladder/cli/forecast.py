"""The seconds that a planned run should take on a GPU, part by part. `jaxladder check` prints them beside its timing.

It compiles the run's program and runs nothing. XLA's kernels are priced from the program's text: `support/cards.py`
finds those of each named scope, and this file counts how often a run passes through that scope. The resident kernels
are priced by the cycles in `support/costs.py`.

It covers the parallel schedule without lags, and the phases that are known beforehand. Drawing the starts, compiling
and saving are left out, and so are the transfers of ladders, which the dispatcher keeps to about 1%.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

from jaxladder.engine.executors import rounds
from jaxladder.engine.executors.base import Executor
from jaxladder.engine.executors.layout import slot_bytes
from jaxladder.engine.executors.resident import Resident
from jaxladder.observables.pairs import NEIGHBOURS_PER_WAIT, ContinuumPairs
from jaxladder.run.courses.stationary import StationaryCourse
from jaxladder.run.executing.dispatcher import compiled
from jaxladder.run.planning import memory
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.planner import Planner
from jaxladder.run.planning.spec import ProgramSpec
from jaxladder.support import cards, costs

# The parts of the work. Beside these, each observable is one.
ATTEMPTS = "attempts"
SORTING = "sorting"
LAUNCHES = "launches"
WAITS = "host waits"

_LAST_ROUNDS = 5
"""About so many rounds at the end of a tick are not full."""
_NO_PHASE = Phase(ticks=0, attempts=0, samples=(), cost=0)

Charges = Iterator[tuple[str, float]]
"""Pairs of a part of the work and some seconds for it. A part may come more than once."""


class Portion(NamedTuple):
    """One point's packs in a batch on one device, during one phase."""

    planner: Planner
    packs: float
    phase: Phase


def seconds(
    group: Sequence[Planner], executor: Executor, card: cards.Card, processes: int = 1
) -> dict[str, float]:
    """Return the seconds of each part of the work, for the points of one group."""
    parts: dict[str, float] = defaultdict(float)
    for portions in _batches(group, processes):
        for part, amount in batch_seconds(portions, executor, card):
            parts[part] += amount
    return parts


def _batches(group: Sequence[Planner], processes: int) -> Iterator[list[Portion]]:
    """Yield the portions of each batch in each phase. As in a run, points with like work go together."""
    spec = group[0].spec
    packs_per_point = group[0].options.layout.packs / processes
    by_work = sorted(group, key=lambda planner: planner.rate)
    for first_pack in range(0, math.ceil(len(group) * packs_per_point), spec.batch):
        first_point = int(first_pack / packs_per_point)
        end_point = math.ceil((first_pack + spec.batch) / packs_per_point)
        planners = by_work[first_point:end_point]
        packs_on_device = min(packs_per_point, spec.batch / len(planners)) / len(spec.placement.devices)
        for phases in zip_longest(*map(_known_phases, planners), fillvalue=_NO_PHASE):
            pairs = zip(planners, phases, strict=True)
            yield [Portion(planner, packs_on_device, phase) for planner, phase in pairs]


def _known_phases(planner: Planner) -> list[Phase]:
    """Return the first burn-in, and then the whole measurement as if it were one phase."""
    burn_in = StationaryCourse(planner).phases_ahead[:-1]
    return [*burn_in, planner.measuring(planner.options.time)]


def batch_seconds(portions: Sequence[Portion], executor: Executor, card: cards.Card) -> Charges:
    """Yield the charges for one batch on one device in one phase."""
    spec = portions[0].planner.spec
    if isinstance(executor, Resident):
        for ticks, moving in _stretches(portions):
            for part, amount in _resident_tick(executor, moving, card):
                yield part, ticks * amount
    yield from _atomic_additions(portions, card)
    passes = _passes_for_attempts(portions, executor)
    passes |= _passes_for_snapshots(portions, stops=passes["stops"])
    yield from _kernels_of_xla(spec, executor, passes, card)


def _stretches(portions: Sequence[Portion]) -> Iterator[tuple[int, list[Portion]]]:
    """Yield numbers of ticks, each with the portions that move in them.

    The points go from stop to stop together, and those with fewer ticks then stand still.
    """
    ends = sorted({0, *(portion.phase.ticks for portion in portions)})
    for start, end in pairwise(ends):
        yield end - start, [portion for portion in portions if portion.phase.ticks >= end]


# XLA's kernels.


def _kernels_of_xla(
    spec: ProgramSpec, executor: Executor, passes: dict[str, float], card: cards.Card
) -> Charges:
    """Yield the charges for the compiled program, given how often the run `passes` through each of its scopes."""
    part_of_scope = {
        f"snapshot_{place}": observable.name for place, observable in enumerate(spec.observables)
    }
    # The first observable's snapshot has no scope of its own, and is most of XLA's work at a stop.
    part_of_scope["stops"] = spec.observables[0].name
    part_of_scope["neighbours"] = "pairs"

    program: Any = compiled(spec, executor)
    for name, scope in cards.scopes_of(program.as_text()).items():
        count = passes.get(name, 0)
        yield part_of_scope.get(name, ATTEMPTS), count * sum(map(card.seconds, scope.kernels))
        yield LAUNCHES, count * cards.LAUNCH_SECONDS * sum(kernel.runs for kernel in scope.kernels)
        yield WAITS, count * cards.WAIT_SECONDS * scope.waits


def _passes_for_attempts(portions: Sequence[Portion], executor: Executor) -> dict[str, float]:
    """Return how often the batch passes through the inner loop, and through the executor's own scopes."""
    passes: dict[str, float] = defaultdict(float)
    for ticks, moving in _stretches(portions):
        passes["stops"] += ticks
        if isinstance(executor, Resident):
            passes["further_lists"] += ticks * (_lists_per_tick(executor, moving) - 1)
        else:
            lots, bursts = _lots_and_bursts(executor, moving)
            passes["lots"] += ticks * lots
            passes["bursts"] += ticks * bursts
    return passes


def _passes_for_snapshots(portions: Sequence[Portion], stops: float) -> dict[str, float]:
    """Return how often the batch passes through the outer loop, and through the observables' scopes."""
    observables = portions[0].planner.spec.observables
    snapshots = [_stops_with_snapshot(portions, place) for place in range(len(observables))]
    passes: dict[str, float] = {"costly_stops": min(sum(snapshots[1:]), stops)}
    for place, observable in enumerate(observables):
        passes[f"snapshot_{place}"] = snapshots[place]
        if isinstance(observable, ContinuumPairs):
            _, most_neighbours = observable.neighbours(_fullest(portions).point)
            passes["neighbours"] = snapshots[place] * math.ceil(most_neighbours / NEIGHBOURS_PER_WAIT)
    return passes


def _atomic_additions(portions: Sequence[Portion], card: cards.Card) -> Charges:
    """Yield the charge for counting the continuum's pairs, whose number the program's text does not show."""
    spec = portions[0].planner.spec
    for place, observable in enumerate(spec.observables):
        if isinstance(observable, ContinuumPairs):
            point = _fullest(portions).point
            mean_neighbours, _ = observable.neighbours(point)
            snapshots = _stops_with_snapshot(portions, place)
            pairs = snapshots * mean_neighbours * point.rows * spec.rule.pack * spec.per_device
            yield observable.name, pairs * cards.ATOMIC_BYTES / card.bytes


def _fullest(portions: Sequence[Portion]) -> Planner:
    """Return the planner of the point with most rows."""
    return max((portion.planner for portion in portions), key=lambda planner: planner.point.rows)


def _stops_with_snapshot(portions: Sequence[Portion], observable: int) -> int:
    """Return how many stops take a snapshot in any pack. Points with unlike intervals seldom take theirs together."""
    phases = [portion.phase for portion in portions if portion.phase.ticks]
    # Points with equally many take them at the same stops, so each number counts once.
    snapshots = sum({phase.samples[observable] for phase in phases})
    return min(snapshots, max(phase.ticks for phase in phases))


def _lots_and_bursts(executor: Executor, portions: Sequence[Portion]) -> tuple[int, float]:
    """Return the lots of attempts and the bursts of rounds in one tick of XLA's rounds, for its busiest pack."""
    rule = executor.rule
    lots = math.ceil(max(portion.phase.attempts for portion in portions) / rounds.lot_size(rule))
    sweeps = max(portion.phase.attempts / portion.planner.point.rows for portion in portions)
    rounds_per_lot = costs.rounds_for(rule.reach, sweeps / lots)
    # A lot's last burst is half empty on average.
    return lots, lots * (rounds_per_lot / rounds.ROUNDS_PER_BURST + 0.5)


# The resident kernels. One sorts attempts into a list of rounds, and the other applies that list.


def _rounds_per_tick(executor: Resident, portion: Portion) -> float:
    """Return the rounds of one pack. Either the slots or the ring limit the attempts in each."""
    attempts = portion.phase.attempts
    limited_by_slots = attempts / executor.layout.slots + _LAST_ROUNDS
    limited_by_ring = costs.rounds_for(executor.rule.reach, attempts / portion.planner.point.rows)
    return max(limited_by_slots, limited_by_ring)


def _lists_per_tick(executor: Resident, portions: Sequence[Portion]) -> int:
    most_rounds = max(_rounds_per_tick(executor, portion) for portion in portions)
    return math.ceil(most_rounds / executor.layout.rounds)


def _resident_tick(executor: Resident, portions: Sequence[Portion], card: cards.Card) -> Charges:
    """Yield the charges for the two kernels in one tick.

    Each takes as long as its work fills the card, or as its busiest block needs, whichever is more.
    """
    rule = executor.rule
    layout = executor.layout
    cycles = costs.RESIDENT_CYCLES[rule.space]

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
    moved_bytes = 2 * lists * memory.state_bytes(portions[0].planner.spec) + 2 * slots * slot_bytes(rule)
    yield ATTEMPTS, moved_bytes / card.bytes
    yield LAUNCHES, _lists_per_tick(executor, portions) * costs.RESIDENT_CALL_SECONDS

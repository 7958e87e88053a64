"""Upper bounds on the bytes that a run needs, from its plan alone."""

import math
from collections.abc import Sequence

import numpy as np

from jaxladder.engine.core import START_ENTRIES
from jaxladder.engine.executors import rounds
from jaxladder.engine.executors.layout import list_budget
from jaxladder.engine.sequence import CHUNK
from jaxladder.run.kernels.spec import KernelSpec
from jaxladder.run.phases import Planner
from jaxladder.support import machine

_BYTES_PER_START_ENTRY = 100
_BYTES_PER_PACK = 200
_COPIES_WHILE_SAVING = 3
_COPIES_OF_A_LOT = 5
_ROUND_BYTES_PER_ROW = 48


def state_bytes(spec: KernelSpec) -> int:
    return 4 * math.prod(spec.rule.shape)


def working_bytes(spec: KernelSpec) -> float:
    """The bytes that each pack of a running batch needs on its device."""
    held = state_bytes(spec) + _origin_bytes(spec) + sums_bytes(spec)
    passing = [state_bytes(spec), *(each.workspace for each in spec.observables)]
    # A GPU's compiler lets the steps of a program share their room.
    workspace = sum(passing) if spec.placement.on_cpu else max(passing)
    return 2 * held + workspace + _executor_bytes(spec)


def _executor_bytes(spec: KernelSpec) -> int:
    """Return what either executor of the schedule needs for a pack, beyond a second copy of its state."""
    rule = spec.rule
    limits = 3 * 4 * rule.limits
    if spec.schedule == "serial":
        return limits + 64 * CHUNK
    lot = rounds.lot_size(rule) * np.dtype(rounds.sorted_type(rule)).itemsize
    # XLA's rounds spread limits that differ by row over the entries.
    spread_limits = 4 * rule.limits * rule.shape[-1]
    in_rounds = _COPIES_OF_A_LOT * lot + _ROUND_BYTES_PER_ROW * rule.shape[0] + spread_limits
    # The resident kernel works in place, so its list can have the room of that second copy.
    in_resident = list_budget(rule) - state_bytes(spec)
    return limits + max(in_rounds, in_resident)


def host_bytes(groups: Sequence[Sequence[Planner]], processes: int, kept_to_the_end: bool) -> float:
    """Groups run one after another. Their ladders are `kept_to_the_end` for a checkpoint or final configurations."""
    layout = groups[0][0].options.layout
    peak = kept = 0.0
    sizes: dict[tuple[str, float], int] = {}
    for group in groups:
        spec, packs = group[0].spec, layout.packs * len(group)
        running = min(spec.placement.workers, math.ceil(packs / spec.batch)) * spec.batch
        pack_bytes = state_bytes(spec) + _origin_bytes(spec)
        in_transit = pack_bytes + 3 * sums_bytes(spec)
        lots = min(machine.cores(), packs) * max(START_ENTRIES, spec.rule.pack * spec.rule.shape[0])
        tallies = layout.error_bins * sums_bytes(spec)
        held = packs * pack_bytes / processes + _BYTES_PER_PACK * packs + tallies * len(group)
        # Ending a phase copies the running sums, and making a point's estimates takes several copies of its own.
        passing: float = _BYTES_PER_START_ENTRY * lots + tallies * (3 * len(group) + 4)
        passing += running * (in_transit + working_bytes(spec) * spec.placement.on_cpu)
        peak = max(peak, passing + held * (not kept_to_the_end))
        kept += tallies * len(group) / 2
        if kept_to_the_end:
            stored = packs * (spec.rule.encoding.stored_bytes + _origin_bytes(spec)) + 1.5 * tallies * len(
                group
            )
            kept += held + _COPIES_WHILE_SAVING * stored
        # Each length has its own q, and the result holds them all at every point.
        for each in spec.observables:
            key = each.name, spec.rule.length * ("q" in each.axes)
            sizes[key] = max(sizes.get(key, 0), each.size * (layout.times or 1))
    values = sum(map(len, groups)) * (layout.error_bins * layout.stored_blocks + 2) * sum(sizes.values())
    # The result stands twice in memory while it is put together or saved, and h adds a quarter to g.
    return peak + kept + 2.5 * 8 * values


def _origin_bytes(spec: KernelSpec) -> int:
    found = sum(8 * each.size for each in spec.lagged.values())
    return found and found + state_bytes(spec) + 8 * spec.rule.passage_counts


def sums_bytes(spec: KernelSpec) -> int:
    return sum(16 * each.size * blocks for each, blocks in zip(spec.observables, spec.blocks, strict=True))

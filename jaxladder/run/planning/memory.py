"""Upper bounds on the bytes that a run needs, from its plan alone."""

import math
from collections.abc import Sequence

import numpy as np

from jaxladder.engine.core import START_ENTRIES
from jaxladder.engine.executors import rounds
from jaxladder.engine.executors.layout import list_budget
from jaxladder.engine.sequence import CHUNK
from jaxladder.run.planning.planner import Planner
from jaxladder.run.planning.spec import ProgramSpec
from jaxladder.support import machine

_BYTES_PER_START_ENTRY = 100
"""While starts are drawn, for each of their sites or particles."""
_BOOKKEEPING_BYTES_PER_PACK = 200
_COPIES_WHILE_SAVING = 3
_COPIES_OF_A_LOT = 5
"""A lot is the attempts that XLA's rounds draw and sort at once."""
_ROUND_BYTES_PER_ROW = 48
_COPIES_OF_THE_RESULT = 2.5
"""The result stands twice in memory while it is put together or saved, and h adds a quarter to g."""


def state_bytes(spec: ProgramSpec) -> int:
    """Return the bytes of one pack's ladders, which are 32-bit words."""
    return 4 * math.prod(spec.rule.shape)


def sums_bytes(spec: ProgramSpec) -> int:
    """Return the bytes of one pack's sums, or one error bin's. Each sum is two float64."""
    pairs = zip(spec.observables, spec.blocks, strict=True)
    return sum(16 * observable.size * blocks for observable, blocks in pairs)


def timeline_bytes(spec: ProgramSpec) -> int:
    """Return the bytes of one point's protocol, of which each running pack has a copy. Without one they are 0."""
    if not spec.pieces:
        return 0
    return spec.pieces * (4 * spec.rule.limits + 8) + 16 * len(spec.times)


def _origin_bytes(spec: ProgramSpec) -> int:
    """Return the bytes of what one pack remembers of its time origin, in a run with lags."""
    comparisons = sum(8 * observable.size for observable in spec.lagged.values())
    if not comparisons:
        return 0
    return comparisons + state_bytes(spec) + 8 * spec.rule.passage_counts


# On a device.


def working_bytes(spec: ProgramSpec) -> float:
    """Return the bytes that each pack of a running batch needs on its device."""
    arguments = state_bytes(spec) + _origin_bytes(spec) + sums_bytes(spec) + timeline_bytes(spec)
    workspaces = [state_bytes(spec), *(observable.workspace for observable in spec.observables)]
    # A GPU's compiler lets the steps of a program share their room.
    workspace = sum(workspaces) if spec.placement.on_cpu else max(workspaces)
    return 2 * arguments + workspace + _executor_bytes(spec)


def _executor_bytes(spec: ProgramSpec) -> int:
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


# On the host.


def host_bytes(groups: Sequence[Sequence[Planner]], processes: int, keeps_ladders: bool) -> float:
    """Return the most bytes that one process needs at any moment of the call.

    Groups run one after another. With `keeps_ladders`, a finished group's ladders stay in memory all the same.
    """
    greatest_passing = 0.0
    lasting = 0.0
    for group in groups:
        passing = _scratch_bytes(group)
        # A finished measurement has one float64 for each sum, in place of two.
        lasting += _group_sums_bytes(group) / 2
        if keeps_ladders:
            lasting += _ensemble_bytes(group, processes) + _COPIES_WHILE_SAVING * _checkpoint_bytes(group)
        else:
            passing += _ensemble_bytes(group, processes)
        greatest_passing = max(greatest_passing, passing)
    return greatest_passing + lasting + _COPIES_OF_THE_RESULT * 8 * _values_in_result(groups)


def _packs(group: Sequence[Planner]) -> int:
    return group[0].options.layout.packs * len(group)


def _point_sums_bytes(planner: Planner) -> int:
    return planner.options.layout.error_bins * sums_bytes(planner.spec)


def _group_sums_bytes(group: Sequence[Planner]) -> int:
    return _point_sums_bytes(group[0]) * len(group)


def _ensemble_bytes(group: Sequence[Planner], processes: int) -> float:
    """Return the bytes of one process's share of a group's packs, and of the sums of their current phases."""
    spec = group[0].spec
    ladders = _packs(group) * (state_bytes(spec) + _origin_bytes(spec)) / processes
    # The timelines stand twice in memory while they are stacked.
    timelines = 2 * len(group) * timeline_bytes(spec)
    return ladders + timelines + _BOOKKEEPING_BYTES_PER_PACK * _packs(group) + _group_sums_bytes(group)


def _scratch_bytes(group: Sequence[Planner]) -> float:
    """Return the bytes that a group needs only for a while: to draw starts, to run batches, and to make estimates."""
    spec = group[0].spec
    drawing_threads = min(machine.cores(), _packs(group))
    entries_per_thread = max(START_ENTRIES, spec.rule.pack * spec.rule.shape[0])
    for_starts = _BYTES_PER_START_ENTRY * drawing_threads * entries_per_thread

    # Ending a phase copies the running sums, and making a point's estimates takes several copies of its own.
    for_estimates = 3 * _group_sums_bytes(group) + 4 * _point_sums_bytes(group[0])

    running_batches = min(spec.placement.workers, math.ceil(_packs(group) / spec.batch))
    per_running_pack: float = state_bytes(spec) + _origin_bytes(spec) + 3 * sums_bytes(spec)
    per_running_pack += timeline_bytes(spec)
    if spec.placement.on_cpu:
        per_running_pack += working_bytes(spec)
    return for_starts + for_estimates + running_batches * spec.batch * per_running_pack


def _checkpoint_bytes(group: Sequence[Planner]) -> float:
    """Return a group's bytes in a file: its ladders, its running sums, and the finished ones of half that size."""
    spec = group[0].spec
    ladders = _packs(group) * (spec.rule.encoding.stored_bytes + _origin_bytes(spec))
    return ladders + 1.5 * _group_sums_bytes(group)


def _values_in_result(groups: Sequence[Sequence[Planner]]) -> int:
    """Return the number of floats in the result, in which every point has the axes of all groups."""
    layout = groups[0][0].options.layout
    sizes: dict[tuple[str, float], int] = {}
    for group in groups:
        spec = group[0].spec
        for observable in spec.observables:
            # Each length has wavenumbers of its own, so those add up. Other axes are as long as the longest.
            key = observable.name, spec.rule.length if "q" in observable.axes else 0
            sizes[key] = max(sizes.get(key, 0), observable.size * (layout.times or 1))
    points = sum(len(group) for group in groups)
    # Beside its block means, each entry has an estimate and an error.
    values_per_entry = layout.error_bins * layout.stored_blocks + 2
    return points * values_per_entry * sum(sizes.values())

"""The size of a pack and the schedule: what users may ask for, and what "auto" takes."""

from collections.abc import Sequence
from typing import Any

from jaxladder.engine.clocks import reach
from jaxladder.engine.core import rule_for
from jaxladder.models import Point, group_indices
from jaxladder.support import checks, costs

SCHEDULES = ("serial", "parallel")
ENOUGH_PACKS = 16
"""With this many independent means, a standard error is good to 18%."""
MAX_PACK = 4096
MAX_LADDERS = 10**12
_USUAL_TICK = 16
"""In mean waits."""


def asked_for(ladders: Any, pack: Any, schedule: Any) -> dict[str, Any]:
    """The checked arguments by name, with None where the choice is left open."""
    schedule = checks.choice("schedule", schedule, ("auto", *SCHEDULES))
    return {
        "ladders": None if ladders is None else checks.whole("ladders", ladders, 1, MAX_LADDERS),
        "pack": None if checks.is_auto("pack", pack) else checks.whole("pack", pack, 1, MAX_PACK),
        "schedule": None if schedule == "auto" else schedule,
    }


def auto_pack(points: Sequence[Point], ladders: int) -> int:
    """The largest power of two that leaves enough packs, up to the fastest."""
    fastest = min(point.fastest_pack for point in points)
    return min(fastest, 1 << max(0, (ladders // ENOUGH_PACKS).bit_length() - 1))


def auto_schedule(points: Sequence[Point], pack: int, packs: int, on_cpu: bool) -> str:
    """On a GPU, the one that should take less time.

    A serial attempt moves fewer bytes, but is so small that thousands of packs must run at once. Lengths, memory and
    devices all split them. A wrong guess costs up to 25 times there, and less than 2 for the parallel schedule.
    """
    if on_cpu:
        return "serial"
    seconds = dict.fromkeys(SCHEDULES, 0.0)
    for indices in group_indices(points, lambda point: (point.size[0], point.structure)):
        rule = rule_for([points[index] for index in indices], pack, anchored=False)
        rows, (row_bytes, serial_bytes) = rule.shape[0], costs.GPU_ROW_BYTES[rule.kind](rule.size)
        count = len(indices) * packs
        at_once = max(1, min(count / costs.GPUS_SHARING, costs.GPU_BYTES_FOR_STATES / (rows * row_bytes)))
        rounds = costs.rounds_per_tick(reach(rule), _USUAL_TICK)
        for name, steps, moved in (
            ("serial", rows * _USUAL_TICK, serial_bytes),
            ("parallel", rounds, rows * (2 * row_bytes + costs.GPU_CLOCK_BYTES)),
        ):
            step = max(costs.GPU_ITERATION_SECONDS, at_once * moved / costs.GPU_BYTES_PER_SECOND)
            seconds[name] += count / at_once * steps * step
    return min(seconds, key=seconds.__getitem__)

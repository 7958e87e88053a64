"""The size of a pack and the schedule: what users may ask for, and what "auto" takes."""

from collections.abc import Sequence
from typing import Any

from jaxladder.engine.clocks import reach
from jaxladder.engine.core import rule_for
from jaxladder.models import Point
from jaxladder.support import checks, costs

SCHEDULES = ("serial", "parallel")
ENOUGH_PACKS = 16
"""With this many independent means, a standard error is good to 18%."""
MAX_PACK = 4096
MAX_LADDERS = 10**12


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
    """On a GPU, the one that should move fewer bytes per attempt.

    It ignores the number of devices, on which a result must not depend.
    """
    if on_cpu:
        return "serial"
    rule = rule_for([max(points, key=lambda point: point.rows)], pack, anchored=False)
    rows, (row_bytes, serial_bytes) = rule.shape[0], costs.GPU_ROW_BYTES[rule.kind](rule.size)

    def seconds(bytes_per_pack: float) -> float:
        return max(
            costs.GPU_ITERATION_SECONDS, len(points) * packs * bytes_per_pack / costs.GPU_BYTES_PER_SECOND
        )

    # About a third of all rounds wait for the last clocks of a tick.
    attempts_per_round = rows * costs.firing_share(reach(rule)) * 2 / 3
    per_attempt = seconds(rows * (2 * row_bytes + costs.GPU_CLOCK_BYTES)) / attempts_per_round
    return "parallel" if per_attempt < seconds(serial_bytes) else "serial"

"""The size of a pack and the schedule: what users may ask for, and what "auto" takes."""

from collections.abc import Sequence
from typing import Any

from jaxladder.models import Point
from jaxladder.support import checks

SCHEDULES = ("serial", "parallel")
ENOUGH_PACKS = 16
"""With this many independent means, a standard error is good to 18%."""
MAX_PACK = 4096
MAX_LADDERS = 10**12


def asked_for(ladders: Any, pack: Any, schedule: Any) -> dict[str, Any]:
    """Return the checked arguments by name, with None where the choice is left open."""
    schedule = checks.choice("schedule", schedule, ("auto", *SCHEDULES))
    return {
        "ladders": None if ladders is None else checks.whole("ladders", ladders, 1, MAX_LADDERS),
        "pack": None if checks.is_auto("pack", pack) else checks.whole("pack", pack, 1, MAX_PACK),
        "schedule": None if schedule == "auto" else schedule,
    }


def auto_pack(points: Sequence[Point], ladders: int) -> int:
    """Return the largest power of two that leaves enough packs, up to the fastest."""
    fastest = min(point.fastest_pack for point in points)
    largest = max(1, ladders // ENOUGH_PACKS)
    return min(fastest, 2 ** (largest.bit_length() - 1))


def auto_schedule(on_cpu: bool) -> str:
    """Return the faster schedule. A CPU's vectors are full with one attempt of a pack, and a GPU needs thousands."""
    return "serial" if on_cpu else "parallel"

"""How many packs a device takes in one call. It changes the speed and the memory of a run, and never its result."""

import math
from collections.abc import Sequence

import numpy as np

from jaxladder.models import Point
from jaxladder.run.planning import memory
from jaxladder.run.planning.spec import ProgramSpec
from jaxladder.support import cards, costs

_MOST_HALVINGS = 5
"""On a card, the largest batch that fits is compared with its half, its quarter, and so on."""
_MOST_SUMS_BYTES = 2**27
"""The limit on the sums in a relaxation's batch, in which each pack has sums for all times, and any protocol."""


def packs_per_device(spec: ProgramSpec, packs: int, points: Sequence[Point], processes: int) -> int:
    """Return the number of packs for one device and call, in a group whose points have so many `packs` each."""
    placement = spec.placement
    devices = len(placement.devices) * processes
    if placement.memory or not placement.on_cpu:
        size = _on_a_card(spec, points, packs_of_card=math.ceil(packs * len(points) / devices))
    else:
        size = _on_a_cpu(spec, packs, devices)
    if spec.times:
        bytes_per_pack = memory.sums_bytes(spec) + memory.timeline_bytes(spec)
        size = min(size, max(1, _MOST_SUMS_BYTES // bytes_per_pack))
    return size


def _on_a_cpu(spec: ProgramSpec, packs: int, devices: int) -> int:
    if spec.schedule == "parallel":
        fitting_in_cache = costs.CACHED_BYTES // memory.state_bytes(spec)
        packs_per_thread = packs // (devices * spec.placement.workers)
        return max(1, min(fitting_in_cache, packs_per_thread))
    # A pack is a vector already. Single ladders go in batches once there are enough to share out.
    has_many_singles = spec.rule.pack == 1 and packs >= 2 * devices * costs.LADDERS_PER_VMAP
    return costs.LADDERS_PER_VMAP if has_many_singles else 1


def _on_a_card(spec: ProgramSpec, points: Sequence[Point], packs_of_card: int) -> int:
    """Return the batch for a card that has so many packs in all. It takes at most half of the card's memory."""
    fitting = (spec.placement.memory or math.inf) / 2 / memory.working_bytes(spec)
    largest_batch = max(1, int(min(packs_of_card, fitting)))
    least_batches = math.ceil(packs_of_card / largest_batch)
    if spec.schedule == "serial":
        return math.ceil(packs_of_card / least_batches)

    # A pack that is done still takes part in its batch's rounds and snapshots. So more batches can pay, where the
    # points' rates differ. They are all of one size.
    batch_counts = [least_batches * 2**halvings for halvings in range(_MOST_HALVINGS + 1)]
    sizes = [math.ceil(packs_of_card / count) for count in batch_counts]
    rates = np.sort([spec.rule.attempt_rate(point.rows, point.rule_rates) / point.rows for point in points])
    return min(sizes, key=lambda size: _relative_time(spec, rates, packs_of_card, size))


def _relative_time(spec: ProgramSpec, rates: np.ndarray, packs_of_card: int, size: int) -> float:
    """Return the time, up to a factor, that a card needs for its packs in batches of this size.

    `rates` are the points' attempts per row and unit time, in rising order. The packs fill the batches in that order,
    so each batch needs as many rounds of attempts as its last pack does.
    """
    batch_ends = np.minimum(np.arange(size, packs_of_card + size, size), packs_of_card)
    last_packs = batch_ends - 1
    last_points = (last_packs / packs_of_card * len(rates)).astype(int)
    bytes_per_pack = 2 * memory.state_bytes(spec) + costs.GPU_CLOCK_BYTES * spec.rule.shape[0]
    card = cards.CARDS[cards.name_like(spec.placement.kind)]
    seconds_per_round = costs.GPU_ITERATION_SECONDS + size * bytes_per_pack / card.bytes
    return float(rates[last_points].sum() * seconds_per_round)

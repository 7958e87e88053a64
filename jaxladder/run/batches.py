"""How many packs a device takes in one call. It changes the speed and the memory of a run, and never its result."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from jaxladder.models import Point
from jaxladder.run import memory
from jaxladder.run.kernels.spec import KernelSpec
from jaxladder.support import cards, costs

_MOST_HALVINGS = 5


def packs_per_device(spec: KernelSpec, packs: int, points: Sequence[Point], processes: int) -> int:
    """Return the batch that suits a device, for points that have so many packs each."""
    placement = spec.placement
    devices = len(placement.devices) * processes
    if placement.memory or not placement.on_cpu:
        return _on_a_card(spec, points, share=math.ceil(packs * len(points) / devices))
    if spec.schedule == "parallel":
        cached = costs.CACHED_BYTES // memory.state_bytes(spec)
        return max(1, min(cached, packs // (devices * placement.workers)))
    # On a CPU, a pack is a vector already. Single ladders go in batches once there are enough to share out.
    many_single = spec.rule.pack == 1 and packs >= 2 * devices * costs.LADDERS_PER_VMAP
    return costs.LADDERS_PER_VMAP if many_single else 1


def _on_a_card(spec: KernelSpec, points: Sequence[Point], share: int) -> int:
    """Return the batch for a card that has this `share` of the packs. It takes at most half of the card's memory."""
    fitting = (spec.placement.memory or math.inf) / 2 / memory.working_bytes(spec)
    least_batches = math.ceil(share / max(1, int(min(share, fitting))))
    if spec.schedule == "serial":
        return math.ceil(share / least_batches)
    # A pack that is done still takes part in its batch's rounds and snapshots. So more batches can pay, where the
    # points' rates differ. They are all of one size.
    sizes = [math.ceil(share / (least_batches * 2**halvings)) for halvings in range(_MOST_HALVINGS + 1)]
    sweep_rates = [spec.rule.attempt_rate(point.rows, point.move_rates) / point.rows for point in points]
    return min(sizes, key=partial(_time_in_rounds, spec, np.sort(sweep_rates), share))


def _time_in_rounds(spec: KernelSpec, sweep_rates: np.ndarray, share: int, size: int) -> float:
    """Return the time, up to a factor, for a device's `share` of the packs in batches of this size.

    `sweep_rates` are the points' attempts per row and unit time, rising. A batch is as slow as its last pack.
    """
    last_packs = np.minimum(np.arange(size, share + size, size), share) - 1
    their_points = (last_packs / share * len(sweep_rates)).astype(int)
    bytes_per_pack = 2 * memory.state_bytes(spec) + costs.GPU_CLOCK_BYTES * spec.rule.shape[0]
    card = cards.CARDS[cards.name_like(spec.placement.kind)]
    seconds_per_round = costs.GPU_ITERATION_SECONDS + size * bytes_per_pack / card.bytes
    return float(sweep_rates[their_points].sum() * seconds_per_round)

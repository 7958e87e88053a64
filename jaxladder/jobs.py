"""Split a sweep into jobs that share compiled code, and refuse those that cannot run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxladder import machine
from jaxladder.checks import refusal
from jaxladder.engine.batch import START_ENTRIES
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.ensemble import workers
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.plan import BLOCKS_PER_CALL, MAX_ATTEMPTS, Planner
from jaxladder.engine.serial import CHUNK
from jaxladder.models import Point, group_indices
from jaxladder.observables.base import Observable
from jaxladder.observables.lanes import ContinuumLanes, LatticeLanes
from jaxladder.observables.pairs import ContinuumPairs, LatticePairs
from jaxladder.observables.structure import SlowModes, Structure
from jaxladder.settings import Settings

MAX_RATE_RATIO = 1e7
"""Moves are drawn with 32 bits, which at this ratio still give the slowest rate to 0.5%."""

_LADDERS_PER_VMAP = 64
_BYTES_PER_START_ENTRY = 100
_BYTES_PER_BATCH = 4000


@dataclass(frozen=True)
class Job:
    indices: list[int]
    """Of its points, in the sweep."""
    planners: list[Planner]
    batch: int
    """Packs per compiled call."""


def plan_jobs(points: Sequence[Point], settings: Settings, device: Any) -> list[Job]:
    jobs = []
    for indices in group_indices(points, lambda point: (point.length, point.drive, point.exclusion)):
        rule, observables = _rule_and_observables([points[index] for index in indices], settings)
        planners = [Planner(rule, observables, settings.layout, points[index]) for index in indices]
        for planner in planners:
            _check_plan(planner, settings)
        jobs.append(Job(indices, planners, _batch_size(planners, device)))
    _check_memory(jobs, settings, device)
    return jobs


def _rule_and_observables(
    points: Sequence[Point], settings: Settings
) -> tuple[LatticeRule | ContinuumRule, tuple[Observable, ...]]:
    point, length = points[0], points[0].size[0]
    rule: LatticeRule | ContinuumRule
    lanes: Observable
    pairs: Observable
    if point.continuous:
        rule = ContinuumRule(length, max(each.size[1] for each in points), settings.pack, point.driven)
        lanes, pairs = ContinuumLanes(rule), ContinuumPairs(rule, settings.bins.count, settings.bins.width)
    else:
        rule = LatticeRule(int(length), settings.pack, point.driven, point.exclusion)
        lanes, pairs = LatticeLanes(rule), LatticePairs(rule, settings.bins.count)
    modes = settings.modes_at(point)
    optional = [pairs] * bool(settings.bins.count) + [Structure(rule, modes)] * bool(modes)
    return rule, (lanes, SlowModes(rule, 2), *optional)


def _check_plan(planner: Planner, settings: Settings) -> None:
    planner.point.require_rates_within(MAX_RATE_RATIO)
    for name, time in (("time", settings.time), ("burn_in", settings.burn_in or 0)):
        if time * planner.rate > MAX_ATTEMPTS:
            raise refusal(
                name, time, f"that would never end; use far less than {MAX_ATTEMPTS / planner.rate:.1e}"
            )
    needed = settings.layout.stored_blocks
    if planner.measuring(settings.time, settings.sample_every).samples[0] < needed:
        raise ValueError(
            f"time={settings.time:g}, sample_every={settings.sample_every}: errors from {settings.layout.packs} "
            f"pack(s) need at least {needed} snapshots; use a longer time, or sample_every='auto'"
        )


def _batch_size(planners: Sequence[Planner], device: Any) -> int:
    packs = planners[0].layout.packs
    if device.platform != "cpu":
        fitting = (_device_memory(device) or math.inf) / 4 / _working_bytes(planners[0])
        return max(1, int(min(packs * len(planners), fitting)))
    # On a CPU, a pack is a vector already. Single ladders go under vmap once there are enough to share out.
    return _LADDERS_PER_VMAP if planners[0].rule.pack == 1 and packs >= 2 * _LADDERS_PER_VMAP else 1


def _state_bytes(planner: Planner) -> int:
    return 4 * math.prod(planner.rule.shape)


def _working_bytes(planner: Planner) -> float:
    """Per pack of a running batch."""
    snapshots = sum(each.workspace + 32 * BLOCKS_PER_CALL * each.size for each in planner.observables)
    return 2 * _state_bytes(planner) + snapshots + 64 * CHUNK


def _device_memory(device: Any) -> int | None:
    return (device.memory_stats() or {}).get("bytes_limit")


def _check_memory(jobs: Sequence[Job], settings: Settings, device: Any) -> None:
    layout = settings.layout
    points = sum(len(job.indices) for job in jobs)
    subject = f"ladders={settings.ladders:,} at {points:,} point(s), with r_max={settings.bins.r_max:g}"
    advice = "use fewer ladders for a longer time, fewer points per call, or a smaller pack, r_max or modes"
    peak = 0.0
    sizes: dict[tuple[type, float], int] = {}
    for job in jobs:
        planner, packs = job.planners[0], layout.packs * len(job.indices)
        running = min(workers(device), math.ceil(packs / job.batch)) * job.batch
        on_device = packs * _state_bytes(planner) + running * _working_bytes(planner)
        if device.platform != "cpu" and (limit := _device_memory(device)):
            machine.require_memory(on_device, subject, advice, free=limit)
        lots = min(workers(device), packs) * max(START_ENTRIES, planner.rule.pack * planner.rule.shape[0])
        sums = sum(8 * each.size * layout.blocks_kept(each) for each in planner.observables)
        # Packs' sums may wait for their turn, and making a point's estimates takes several copies of its tallies.
        tallies = sums * (packs + layout.replicas * (len(job.indices) + 8))
        host = _BYTES_PER_START_ENTRY * lots + _BYTES_PER_BATCH * packs / job.batch + tallies
        peak = max(peak, on_device + host)
        # Each length has its own q, and the result holds them all at every point.
        for each in planner.observables:
            sizes[type(each), planner.point.size[0] if isinstance(each, Structure) else 0] = each.size
    # The result stands twice in memory while it is put together or saved, and h adds a quarter to g.
    result = 2.5 * 8 * points * (layout.replicas * layout.stored_blocks + 2) * sum(sizes.values())
    machine.require_memory(peak + result, subject, advice)

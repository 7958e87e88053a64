"""Split a sweep into jobs that share compiled code, and refuse those that cannot run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from jaxladder import configurations, machine
from jaxladder.checks import refusal
from jaxladder.engine.batch import Blueprint
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.plan import ENOUGH_REPLICAS, MAX_ATTEMPTS, Planner
from jaxladder.engine.population import START_ENTRIES
from jaxladder.engine.serial import CHUNK
from jaxladder.models import Point, group_indices
from jaxladder.observables.base import Observable, lagged_among
from jaxladder.observables.lanes import ContinuumLanes, LatticeLanes
from jaxladder.observables.pairs import ContinuumPairs, LatticePairs
from jaxladder.observables.structure import SlowModes, Structure
from jaxladder.placement import Placement
from jaxladder.settings import Settings

MAX_RATE_RATIO = 1e7
"""Moves are drawn with 32 bits, which at this ratio still give the slowest rate to 0.5%."""

_LADDERS_PER_VMAP = 64
_BYTES_PER_START_ENTRY = 100
_BYTES_PER_PACK = 200
_CACHED_BYTES = 2**19
_COPIES_WHILE_SAVING = 3
_ADVICE = "use fewer ladders for a longer time, fewer points per call, or a smaller pack, r_max or modes"


@dataclass(frozen=True)
class Job:
    indices: list[int]
    """Of its points, in the sweep."""
    planners: list[Planner]
    blueprint: Blueprint


def plan_jobs(
    points: Sequence[Point], settings: Settings, placement: Placement, processes: int, saved: bool
) -> list[Job]:
    jobs = []
    subject = f"ladders={settings.ladders:,} at {len(points):,} point(s), with r_max={settings.bins.r_max:g}"

    def shared(point: Point) -> tuple[object, ...]:
        # A user's function must see no unused rows.
        fixed_particles = point.continuous and bool(settings.extras.functions)
        return point.length, point.drive, point.exclusion, point.size[1] * fixed_particles

    starts = settings.starts.by_point if settings.starts else [None] * len(points)
    for indices in group_indices(points, shared):
        rule, observables = _rule_and_observables([points[index] for index in indices], settings)
        planners = [
            Planner(
                rule, observables, settings.layout, points[k], settings.schedule, settings.focus, starts[k]
            )
            for k in indices
        ]
        for planner in planners:
            _check_plan(planner, settings)
        if placement.memory:
            advice = "use a smaller pack, r_max or modes"
            machine.require_memory(
                _working_bytes(planners[0]), f"{subject}, on a device", advice, placement.memory
            )
        per_device = _packs_per_device(planners, placement, processes)
        jobs.append(
            Job(
                indices,
                planners,
                Blueprint(rule, observables, planners[0].blocks_kept, per_device, placement),
            )
        )
    needed = _host_bytes(jobs, settings, processes, saved or settings.final)
    needed += configurations.result_bytes(points, settings.ladders * settings.final)
    machine.require_memory(needed, subject, _ADVICE)
    return jobs


def _rule_and_observables(
    points: Sequence[Point], settings: Settings
) -> tuple[LatticeRule | ContinuumRule, tuple[Observable, ...]]:
    point, length = points[0], points[0].size[0]
    rule: LatticeRule | ContinuumRule
    lanes: Observable
    pairs: Observable
    if point.continuous:
        capacity = max(each.size[1] for each in points)
        rule = ContinuumRule(length, capacity, settings.pack, point.driven, settings.shows_positions)
        lanes, pairs = ContinuumLanes(rule), ContinuumPairs(rule, settings.bins.count, settings.bins.width)
    else:
        rule = LatticeRule(int(length), settings.pack, point.driven, point.exclusion)
        lanes, pairs = LatticeLanes(rule), LatticePairs(rule, settings.bins.count)
    modes = settings.modes_at(point)
    optional = [pairs] * bool(settings.bins.count) + [Structure(rule, modes)] * bool(modes)
    extras = settings.extras.observables(rule, points, settings.bins, modes)
    return rule, (lanes, SlowModes(rule, 2), *optional, *extras)


def _check_plan(planner: Planner, settings: Settings) -> None:
    planner.point.require_rates_within(MAX_RATE_RATIO)
    for name, time in (("time", settings.time), ("burn_in", settings.burn_in or 0)):
        if time * planner.rate > MAX_ATTEMPTS:
            raise refusal(
                name, time, f"that would never end; use far less than {MAX_ATTEMPTS / planner.rate:.1e}"
            )
    if settings.time < planner.least_time * (1 - 1e-9):
        few = f", or {ENOUGH_REPLICAS} packs or more" * settings.layout.needs_time_blocks
        advice = f"lags up to {settings.extras.lags[-1]:g} need time={planner.least_time:g} or more{few}"
        raise refusal("time", settings.time, advice)
    needed = settings.layout.stored_blocks
    if planner.measuring(settings.time, settings.sample_every).samples[0] < needed:
        raise ValueError(
            f"time={settings.time:g}, sample_every={settings.sample_every}: errors from {settings.layout.packs} "
            f"pack(s) need at least {needed} snapshots; use a longer time, or sample_every='auto'"
        )


def _packs_per_device(planners: Sequence[Planner], placement: Placement, processes: int) -> int:
    planner, devices = planners[0], len(placement.devices) * processes
    packs = planner.layout.packs
    if placement.memory or not placement.on_cpu:
        # As few batches as fit, all of one size.
        share = math.ceil(packs * len(planners) / devices)
        fitting = max(1, int(min(share, (placement.memory or math.inf) / 2 / _working_bytes(planner))))
        return math.ceil(share / math.ceil(share / fitting))
    if planner.schedule == "parallel":
        return max(1, min(_CACHED_BYTES // _state_bytes(planner), packs // (devices * placement.workers)))
    # On a CPU, a pack is a vector already. Single ladders go under vmap once there are enough to share out.
    return _LADDERS_PER_VMAP if planner.rule.pack == 1 and packs >= 2 * devices * _LADDERS_PER_VMAP else 1


def _state_bytes(planner: Planner) -> int:
    return 4 * math.prod(planner.rule.shape)


def _cycle_bytes(planner: Planner) -> int:
    found = sum(8 * each.size for each in lagged_among(planner.observables).values())
    return found and found + _state_bytes(planner) + 8 * planner.rule.pack


def _sums_bytes(planner: Planner) -> int:
    return sum(16 * each.size * planner.layout.blocks_kept(each) for each in planner.observables)


def _working_bytes(planner: Planner) -> float:
    """Per pack of a running batch."""
    schedule = 128 * planner.rule.shape[0] if planner.schedule == "parallel" else 64 * CHUNK
    snapshots = sum(each.workspace for each in planner.observables)
    return 3 * (_state_bytes(planner) + _cycle_bytes(planner) + _sums_bytes(planner)) + snapshots + schedule


def _host_bytes(jobs: Sequence[Job], settings: Settings, processes: int, saved: bool) -> float:
    layout = settings.layout
    peak = kept = 0.0
    sizes: dict[tuple[str, float], int] = {}
    for job in jobs:
        planner, placement, packs = job.planners[0], job.blueprint.placement, layout.packs * len(job.indices)
        running = min(placement.workers, math.ceil(packs / job.blueprint.batch)) * job.blueprint.batch
        pack_bytes = _state_bytes(planner) + _cycle_bytes(planner)
        in_transit = pack_bytes + 3 * _sums_bytes(planner)
        lots = min(machine.cores(), packs) * max(START_ENTRIES, planner.rule.pack * planner.rule.shape[0])
        states, tallies = packs * pack_bytes, layout.replicas * _sums_bytes(planner)
        held = states / processes + _BYTES_PER_PACK * packs + tallies * len(job.indices)
        # Ending a phase copies the running sums, and making a point's estimates takes several copies of its own.
        passing: float = _BYTES_PER_START_ENTRY * lots + tallies * (3 * len(job.indices) + 4)
        passing += running * (in_transit + _working_bytes(planner) * placement.on_cpu)
        peak = max(peak, passing + held * (not saved))
        kept += tallies * len(job.indices) / 2
        if saved:
            stored_pack = planner.rule.stored_bytes + _cycle_bytes(planner)
            stored = packs * stored_pack + 1.5 * tallies * len(job.indices)
            kept += held + _COPIES_WHILE_SAVING * stored
        # Each length has its own q, and the result holds them all at every point.
        for each in planner.observables:
            key = each.name, planner.point.size[0] * ("q" in each.axes)
            sizes[key] = max(sizes.get(key, 0), each.size)
    points = sum(len(job.indices) for job in jobs)
    # The result stands twice in memory while it is put together or saved, and h adds a quarter to g.
    return peak + kept + 2.5 * 8 * points * (layout.replicas * layout.stored_blocks + 2) * sum(sizes.values())

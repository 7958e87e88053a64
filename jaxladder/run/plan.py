"""Split a sweep into groups of points that share compiled code, and refuse a call that cannot run."""

from collections.abc import Sequence
from dataclasses import replace

from jaxladder.engine import configurations, core
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.engine.rule import MAX_RATE_RATIO
from jaxladder.models import Point, group_indices
from jaxladder.run import batches, memory
from jaxladder.run.kernels.spec import KernelSpec
from jaxladder.run.options import Options
from jaxladder.run.phases import Planner
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.placement import Placement

_ADVICE = "use fewer ladders for a longer time, fewer points per call, or a smaller pack, r_max or modes"
_MOST_SUMS_BYTES = 2**27
"""Of a relaxation's batch, in which each pack has sums for all times."""


def plan(
    points: Sequence[Point],
    options: Options,
    placement: Placement,
    processes: int = 1,
    kept: bool = False,
    begun: Sequence[Sequence[int]] = (),
) -> list[list[Planner]]:
    """Return a planner for each point, by compile group.

    `kept` says whether all ladders stay in memory to the end. `begun` has the points' indices in each group of a
    checkpoint. Those groups stay as they are.
    """
    groups, selection = [], options.selection
    subject = f"ladders={options.ladders:,} at {len(points):,} point(s), with r_max={selection.bins.r_max:g}"
    subject += f" and {len(options.times):,} time(s)" * bool(options.times)

    for indices in _compile_groups(points, begun, has_functions=bool(selection.functions)):
        own = [points[index] for index in indices]
        rule = core.rule_for(own, options.pack, options.shows_positions, staggered=bool(options.times))
        observables = replace(selection, bins=selection.bins.on_ring(own[0].size[0])).observables(rule, own)
        blocks = tuple(map(options.layout.blocks_kept, observables))
        fractions = tuple(each / (options.time or 1) for each in options.times)
        spec = KernelSpec(rule, observables, blocks, options.schedule, placement, times=fractions)
        per_device = batches.packs_per_device(spec, options.layout.packs, own, processes)
        if options.times:
            per_device = min(per_device, max(1, _MOST_SUMS_BYTES // memory.sums_bytes(spec)))
        spec = replace(spec, per_device=per_device)
        groups.append([Planner(spec, options, points[index], index) for index in indices])
        for planner in groups[-1]:
            _require_feasible(planner)
        if placement.memory:
            advice = "use a smaller pack, r_max or modes"
            machine.require_memory(
                memory.working_bytes(spec), f"{subject}, on a device", advice, placement.memory
            )
    needed = memory.host_bytes(groups, processes, kept)
    needed += configurations.result_bytes(points, options.ladders * options.final)
    machine.require_memory(
        needed, subject, "use fewer times or points, or wider bins" if options.times else _ADVICE
    )
    return groups


def _compile_groups(
    points: Sequence[Point], begun: Sequence[Sequence[int]], has_functions: bool
) -> list[list[int]]:
    """Return the indices of each group's points."""

    def shared(point: Point) -> tuple[object, ...]:
        # A user's function must see no unused rows.
        return point.size[0], point.structure, point.rows * has_functions

    placed = {index for group in begun for index in group}
    others = ([index for index in group if index not in placed] for group in group_indices(points, shared))
    return [*map(list, begun), *filter(None, others)]


def _require_feasible(planner: Planner) -> None:
    options, layout = planner.options, planner.options.layout
    planner.point.require_rates_within(MAX_RATE_RATIO)
    for name, time in (
        ("times" if options.times else "time", options.time),
        ("burn_in", options.burn_in or 0),
    ):
        if time * planner.rate > core.MAX_ATTEMPTS:
            raise refusal(
                name, time, f"that would never end; use far less than {core.MAX_ATTEMPTS / planner.rate:.1e}"
            )
    if options.times:
        if layout.packs < 2:
            advice = f"errors need two packs, so use at least {2 * options.pack}, or a smaller pack"
            raise refusal("ladders", options.asked["ladders"] or options.ladders, advice)
        return
    if options.time < planner.least_time * (1 - 1e-9):
        few = f", or {ENOUGH_PACKS} packs or more" * layout.needs_time_blocks
        advice = f"lags up to {planner.spec.lags[-1]:g} need time={planner.least_time:g} or more{few}"
        raise refusal("time", options.time, advice)
    if planner.measuring(options.time).samples[0] < layout.stored_blocks:
        raise ValueError(
            f"time={options.time:g}, sample_every={options.sample_every}: errors from {layout.packs} pack(s) "
            f"need at least {layout.stored_blocks} snapshots; use a longer time, or sample_every='auto'"
        )

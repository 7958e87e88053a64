"""Sort a call's points into groups that share a compiled program, and refuse a call that cannot run."""

from collections.abc import Sequence
from dataclasses import replace

from jaxladder.engine import configurations, core
from jaxladder.engine.choices import ENOUGH_PACKS
from jaxladder.engine.events import CountingRule
from jaxladder.engine.rule import MAX_RATE_RATIO
from jaxladder.models import Point, group_indices
from jaxladder.run.planning import batches, memory, timeline
from jaxladder.run.planning.options import Options
from jaxladder.run.planning.planner import Planner
from jaxladder.run.planning.spec import ProgramSpec
from jaxladder.support import machine
from jaxladder.support.checks import refusal
from jaxladder.support.placement import Placement


def plan(
    points: Sequence[Point],
    options: Options,
    placement: Placement,
    processes: int = 1,
    keeps_ladders: bool = False,
    begun_groups: Sequence[Sequence[int]] = (),
) -> list[list[Planner]]:
    """Return a list for each group, with a planner for each of its points.

    Args:
        points: All points of the sweep.
        options: The call's settings.
        placement: This process's devices.
        processes: The number of processes that share the packs.
        keeps_ladders: Whether a finished group's ladders stay in memory to the end of the call.
        begun_groups: The indices of the points in each group of a checkpoint. Those groups stay as they are.
    """
    groups = []
    for indices in _grouped(points, begun_groups, has_functions=bool(options.selection.functions)):
        spec = _spec_for([points[index] for index in indices], options, placement, processes)
        planners = [Planner(spec, options, points[index], index) for index in indices]
        for planner in planners:
            _require_feasible(planner)
        if placement.memory:
            subject = f"{_size_of_call(points, options)}, on a device"
            advice = "use a smaller pack, r_max or modes"
            if options.protocol:
                advice += ", or fewer pieces"
            machine.require_memory(memory.working_bytes(spec), subject, advice, placement.memory)
        groups.append(planners)
    _require_host_memory(points, options, memory.host_bytes(groups, processes, keeps_ladders))
    return groups


def _grouped(
    points: Sequence[Point], begun_groups: Sequence[Sequence[int]], has_functions: bool
) -> list[list[int]]:
    """Return the indices of each group's points. The groups that have begun come first."""

    def shared_by_group(point: Point) -> tuple[object, ...]:
        # A point with fewer rows than others of its group has unused ones, which a user's function must not see.
        rows = point.rows if has_functions else None
        return point.size[0], point.compiled_structure, rows

    groups = [list(indices) for indices in begun_groups]
    begun_points = {index for indices in begun_groups for index in indices}
    for indices in group_indices(points, shared_by_group):
        new_points = [index for index in indices if index not in begun_points]
        if new_points:
            groups.append(new_points)
    return groups


def _spec_for(points: Sequence[Point], options: Options, placement: Placement, processes: int) -> ProgramSpec:
    """Return the spec of the program for one group's points."""
    rule = core.rule_for(points, options.pack, options.shows_positions, staggered=options.is_relaxation)
    if "counts" in options.selection.optional:
        rule = CountingRule.like(rule, only_events=options.selection.optional == ("counts",))
    bins = options.selection.bins.on_ring(points[0].size[0])
    observables = replace(options.selection, bins=bins).observables(rule, points)
    blocks = tuple(options.layout.blocks_kept(observable) for observable in observables)
    duration = options.time or 1  # A relaxation may have the time 0 alone.
    fractions = tuple(time / duration for time in options.times)
    spec = ProgramSpec(rule, observables, blocks, options.schedule, placement, times=fractions)
    if options.protocol:
        spec = replace(spec, times=(0.0,) * len(fractions), pieces=options.protocol.pieces)
    return replace(spec, per_device=batches.packs_per_device(spec, options.layout.packs, points, processes))


def _require_feasible(planner: Planner) -> None:
    """Refuse a point whose run would never end, or could give no errors."""
    options = planner.options
    if options.protocol:
        timeline.require_feasible_pieces(planner.point, options.protocol)
    else:
        planner.point.require_rates_within(MAX_RATE_RATIO)
    _require_an_end("times" if options.is_relaxation else "time", options.time, planner.rate)
    _require_an_end("burn_in", options.burn_in or 0, planner.rate)
    if options.is_relaxation:
        _require_two_packs(options)
    else:
        _require_room_for_lags(planner)
        _require_enough_snapshots(planner)


def _require_an_end(name: str, time: float, attempt_rate: float) -> None:
    if time * attempt_rate > core.MAX_ATTEMPTS:
        longest = core.MAX_ATTEMPTS / attempt_rate
        raise refusal(name, time, f"that would never end; use far less than {longest:.1e}")


def _require_two_packs(options: Options) -> None:
    if options.layout.packs < 2:
        advice = f"errors need two packs, so use at least {2 * options.pack}, or a smaller pack"
        raise refusal("ladders", options.asked["ladders"] or options.ladders, advice)


def _require_room_for_lags(planner: Planner) -> None:
    options = planner.options
    if options.time < planner.least_time * (1 - 1e-9):
        advice = f"lags up to {planner.spec.lags[-1]:g} need time={planner.least_time:g} or more"
        if options.layout.needs_time_blocks:
            advice += f", or {ENOUGH_PACKS} packs or more"
        raise refusal("time", options.time, advice)


def _require_enough_snapshots(planner: Planner) -> None:
    options = planner.options
    layout = options.layout
    if planner.measuring(options.time).samples[0] < layout.stored_blocks:
        raise ValueError(
            f"time={options.time:g}, sample_every={options.sample_every}: errors from {layout.packs} pack(s) "
            f"need at least {layout.stored_blocks} snapshots; use a longer time, or sample_every='auto'"
        )


def _require_host_memory(points: Sequence[Point], options: Options, bytes_of_run: float) -> None:
    final_configurations = options.ladders if options.final else 0
    needed = bytes_of_run + configurations.result_bytes(points, final_configurations)
    if options.is_relaxation:
        advice = "use fewer times or points, or wider bins"
        if options.protocol:
            advice += ", or fewer pieces"
    else:
        advice = (
            "use fewer ladders for a longer time, fewer points per call, or a smaller pack, r_max or modes"
        )
    machine.require_memory(needed, _size_of_call(points, options), advice)


def _size_of_call(points: Sequence[Point], options: Options) -> str:
    """Return the settings that decide how much memory a call needs, as the start of a refusal."""
    r_max = options.selection.bins.r_max
    text = f"ladders={options.ladders:,} at {len(points):,} point(s), with r_max={r_max:g}"
    if options.is_relaxation:
        text += f" and {len(options.times):,} time(s)"
    if options.protocol:
        text += f", under a protocol of {options.protocol.pieces:,} piece(s)"
    return text

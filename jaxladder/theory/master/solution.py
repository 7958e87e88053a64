"""`exact`: a finite lattice's master equation, solved for the stationary state and for the time after a start."""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import GasPoint, Model, Point, grid_of, group_indices
from jaxladder.models.bins import Bins
from jaxladder.models.functions import Functions, split_observables
from jaxladder.models.model import checked_bins
from jaxladder.models.named_moves import NAMED_MOVES
from jaxladder.models.observable import Observable
from jaxladder.models.own_axes import shared_labels
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.support import checks, machine
from jaxladder.support.variable_table import VARIABLES, lane_variables, species_variables
from jaxladder.support.variables import described_in_attribute, names_used_by, transient_names
from jaxladder.theory.cluster.limits import widest_pattern
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.master import limits
from jaxladder.theory.master.codes import log_classes
from jaxladder.theory.master.courses import Course
from jaxladder.theory.master.details import Details
from jaxladder.theory.master.lags.request import Lags, checked_lags, require_fit_at_lags
from jaxladder.theory.master.steady_state import Request, SteadyStates
from jaxladder.theory.scope import eager_x64
from jaxladder.theory.suitability import lattice_points, other_methods
from jaxladder.theory.sweeps import SolvedPoint, Sweep

_CELLS_OF_A_QUICK_LATTICE = 16
MAX_TILTS = 10_000
MAX_TILT_PER_SITE = 5
"""At this tilt, a hop weighs 150 times its rate."""

_OWN_NAMES = (
    "entropy",
    "entropy_drop",
    "classes",
    "absorbing_classes",
    "residual",
    "converged",
    "closed_components",
)
_Observables = str | Callable[..., Any] | Observable | Mapping[str, Callable[..., Any] | Observable]


def exact(
    model: Model,
    *,
    r_max: int | None = None,
    observables: _Observables | Sequence[_Observables] | None = None,
    lags: Any = None,
    details: bool = False,
    spectrum: bool = False,
    tilt: Any = None,
    tilt_by: str | None = None,
    start: Any = None,
    times: Any = None,
    protocol: Mapping[str, Any] | None = None,
    period: float | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    r"""Return the stationary state of a finite lattice, from its master equation.

    Over the configurations $C$ that can move, with the rates $W$ of the moves, it solves

    $$0 = \sum_{C'} \left[ W(C' \to C)\, p(C') - W(C \to C')\, p(C) \right].$$

    Args:
        model: A `Lattice` or `LatticeGas` with a length. One with more than 64 sites in all must have few particles
            or few holes: L may be up to 1000, and classes x N x L up to 1e9.
        r_max: The range of `g` and `h`, as for `simulate`. They are NaN beyond half of each ring.
        observables: Your own functions or `Observable`s, and the names of the built-in observables that compare two
            times, as for `simulate`. Their means are added, without errors.
            On a uniform ring, a function is averaged over all rotations, so it may single out a site.
        lags: The times between the two, as for `simulate`, up to 1e7 over the greatest rate. On a uniform ring this
            takes L times as many states. A lagged `Observable` is summed over all pairs of configurations, and
            allows up to 20,000 configurations.
        details: For a `Lattice`: also return the distribution. Only rates may then be swept. Each rotation class
            has its summed `probability`, its number of `rotations`, and one of those as `occupancy`.
            `mean_probability` is that of a single configuration with `n_d` driven particles. The variables
            `class_...` describe the paper's current classes, whose members agree in n_d and in each lane's J, which
            is the hop rate times the net number of allowed hops.
        spectrum: Also return the `spectral_gap`, its wave number `gap_mode`, and the slowest mode's `decay_rate` and
            `frequency` at each q. The modes include the decay of configurations that are left for good.
            At q = pi the frequency is the positive one. Where sites differ, there is only the gap.
        tilt: Values of s at which to return `cgf`, the limit of ln(mean of exp(s Q)) / t, where Q is all displacement
            divided by L. `Q_variance_rate` is its second derivative at 0, and a named move's count gets a
            `count_<name>_variance_rate` likewise. Give up to 10,000 values, from -5 L to 5 L. `cgf` is that of the
            stationary state, and a warning says if a transient start would give a greater one.
        tilt_by: The name of a move, whose number of events takes the place of Q in `cgf`. Then s runs from -5 to 5.
        start: For `times`: a name or configurations, as for `relax`.
        times: Also return the means at these times after the start, as `R_t`, `j_t`, `profile_t` and so on. On a
            uniform ring this takes L times as many states.
        protocol: For `times`: rates that change in time, as for `relax`. Only the variables that end in `_t` follow
            it. The stationary ones are those of the model's own rates.
        period: The time after which the protocol repeats.
        out: A NetCDF file to save the result in. A sweep that is broken off leaves its finished points there, and the
            same call goes on from them. Without `out`, they are the `result` of the exception that broke it off.
        overwrite: Whether `out` may replace a file.
        progress: Whether a sweep that takes more than a few seconds shows its progress on stderr.

    Returns:
        `R`, the currents, the lane densities, `g`, `h` and `S` as in `simulate`, but without errors; then `entropy`,
        `entropy_drop`, and the solver's `residual`.

        `entropy` is per site, and `entropy_drop` is how far it lies below its value if all configurations that can
        move were equally likely. `residual` is the summed imbalance of all states over the total flow, and
        `converged` says whether it is below 1e-11. `classes` counts the **rotation classes**, which are sets of
        configurations that differ only by a shift round the ring. `absorbing_classes` counts those that cannot move.

        `closed_components` counts the sets of classes that the process cannot leave. A point with several is NaN, and
        if no point has an answer, there is a ValueError. Components that are rotations of each other count as one.

    >>> from jaxladder import Lattice
    >>> round(exact(Lattice(length=12, particles=3)).R.item(), 8)
    0.50265108
    """
    points = lattice_points(model, "exact")
    _require_length(model, points[0])
    # The points of a group differ only in their rates, and share one list of configurations.
    groups = group_indices(points, lambda point: (point.size, point.numbers, point.table))
    bins = checked_bins(points, r_max, None)
    request = _checked_request(points, groups, details, spectrum, tilt, tilt_by, start, times)
    built_in, calls = split_observables(observables, points[0])
    request = request._replace(lags=checked_lags(points, lags, built_in, calls))
    if times is None:
        _require_constant_rates(protocol, period)
    for indices in groups:
        _check_size(model, points[indices[0]], len(indices), request)
    functions = _checked_functions(points, calls, bins, request)
    if request.lags.times:
        for indices in groups:
            first = points[indices[0]]
            require_fit_at_lags(first, request.lags, functions.at(first), len(points))

    attrs: dict[str, Any] = {"method": "exact", "r_max": bins.r_max}
    if request.tilt_by:
        attrs["tilt_by"] = request.tilt_by
    course = None
    if times is not None:
        course = Course.checked(model, points, start, times, protocol, period)
        _check_course(model, points, course, functions)
        attrs["start"] = course.label
        if course.protocol:
            attrs |= course.protocol.attributes()
    grid_of(model).require_unused([*_names_in_result(request), *functions.added_names])
    attrs |= _attributes_of_observables(functions, request.lags)

    detail_coords: dict[str, xr.Variable] = {}

    def as_dataset(results: Sequence[PointResult]) -> xr.Dataset:
        return assemble(model, results, attrs).assign_coords(detail_coords)

    def solve_group(indices: Sequence[int]) -> Iterator[dict[int, SolvedPoint]]:
        first = points[indices[0]]
        reach = bins.on_ring(first.length).count
        steady_states = SteadyStates(first, reach, functions.at(first), request)
        if steady_states.details:
            detail_coords.update(steady_states.details.coords)
        courses = course.follow(points, indices, reach, functions.at(first)) if course else None
        for index in indices:
            solved = steady_states.solve(points[index])
            if courses:
                in_time = next(courses)
                solved.values |= in_time.values
                solved.axes |= in_time.axes
            yield {index: solved}

    checked_times = course.times if course else None
    settings = attrs, request.details, request.spectrum, request.tilts.tolist(), checked_times
    sweep = Sweep(model, settings, as_dataset, out, overwrite, progress)
    batches = chain.from_iterable(map(solve_group, sweep.remaining(groups)))
    result = sweep.solve(batches, _costs(points, groups))

    # Where ergodicity is known, only a zero rate can split the process, so the remedy is known too.
    has_no_answer = not course and (result["closed_components"] != 1).all()
    if has_no_answer and points[0].ergodicity_is_known:
        raise ValueError(_not_unique(points[0], result["closed_components"].values.flat[0]))
    return sweep.finish(result)


def _checked_request(
    points: Sequence[GasPoint],
    groups: Sequence[Sequence[int]],
    details: Any,
    spectrum: Any,
    tilt: Any,
    tilt_by: Any,
    start: Any,
    times: Any,
) -> Request:
    details = checks.flag("details", details)
    spectrum = checks.flag("spectrum", spectrum)
    if details and not is_ladder(points[0]):
        advice = "they are the paper's classes of its own ladder; leave it out"
        raise checks.refusal("details", details, advice)
    if details and len(groups) > 1:
        advice = "configurations differ between these points; sweep only rates"
        raise checks.refusal("details", details, advice)
    tilt_by = _checked_tilt_by(points[0], tilt_by, tilt)
    tilts = _checked_tilts(points, tilt, tilt_by)
    if times is None and start is not None:
        raise checks.refusal("start", start, "the stationary state has none; give times too, such as [1, 10]")
    return Request(details, spectrum, tilts, has_times=times is not None, tilt_by=tilt_by)


def _require_constant_rates(protocol: Any, period: Any) -> None:
    """Refuse a protocol or a period in a call that asks only for the stationary state."""
    for name, value in (("protocol", protocol), ("period", period)):
        if value is not None:
            advice = "the stationary state has constant rates; give times too, such as [1, 10]"
            raise checks.refusal(name, value, advice)


def _options_in(request: Request) -> list[str]:
    """Return the names of those options of `exact` that add to the stationary state, and that are asked for."""
    is_asked = {"details": request.details, "spectrum": request.spectrum, "tilt": request.tilts.size > 0}
    return [option for option in is_asked if is_asked[option]]


def _names_in_result(request: Request) -> list[str]:
    """Return the names that the result needs beyond those of any run, and that no swept dimension may have."""
    names = [*_OWN_NAMES, *names_used_by(*_options_in(request))]
    if request.lags.times:
        names += sorted({"lag", *names_used_by(*request.lags.built_in)} - set(names))
    if request.details:
        names += Details.COORDS
    return names


def _costs(points: Sequence[GasPoint], groups: Sequence[Sequence[int]]) -> list[float]:
    """Return each point's number of classes, to which its time is roughly proportional."""
    costs = np.ones(len(points))
    for indices in groups:
        first = points[indices[0]]
        costs[indices] += math.exp(log_classes(first.table, first.numbers))
    return costs.tolist()


def _require_length(model: Model, point: GasPoint) -> None:
    if point.length is None:
        short = max(_CELLS_OF_A_QUICK_LATTICE // len(point.table.planes), widest_pattern(point.table) + 1)
        advice = f"exact needs a finite lattice; give a short length, such as {short}, or use {other_methods(model)}"
        raise checks.refusal("length", None, advice)


def _checked_functions(
    points: Sequence[Point], calls: Mapping[str, Observable], bins: Bins, request: Request
) -> Functions:
    if not calls:
        return Functions()
    has_q = bins.count or request.spectrum or "dynamic_structure" in request.lags.built_in
    shared = [shared_labels(point, bins, modes=point.rows // 2 if has_q else 0) for point in points]
    with eager_x64():
        return Functions.of(calls, points, shared)


def _attributes_of_observables(functions: Functions, lags: Lags) -> dict[str, str]:
    """Return those attributes that apply, of the ones by which a run also says what it has measured."""
    attrs = functions.attributes(lags.built_in)
    attrs["variables"] = described_in_attribute(functions.rows)
    attrs["lags"] = " ".join(map(repr, lags.times))
    return {name: text for name, text in attrs.items() if text}


def _not_unique(point: Point, components: int) -> str:
    rates = point.listed_rates
    if not components:
        return f"{rates}: no configuration can move; use positive rates"
    return (
        f"{rates}: the process has {components} closed components, so its stationary state depends on the start; "
        "use positive rates, or simulate for an average over starts"
    )


def _checked_tilt_by(point: GasPoint, tilt_by: Any, tilt: Any) -> str | None:
    if tilt_by is None:
        return None
    if not point.table.move_names:
        raise checks.refusal("tilt_by", tilt_by, f"it needs {NAMED_MOVES.wording}")
    if tilt is None:
        raise checks.refusal("tilt_by", tilt_by, "give the values of the tilt too, such as tilt=[-1, 0, 1]")
    return checks.choice("tilt_by", tilt_by, point.table.move_names)


def _checked_tilts(points: Sequence[Point], tilt: Any, tilt_by: str | None) -> np.ndarray:
    # A hop adds about 1 / L to Q, and an event adds 1 to its count.
    most = MAX_TILT_PER_SITE * (1 if tilt_by else min(point.size[0] for point in points))
    given = [] if tilt is None else checks.listed("tilt", tilt, MAX_TILTS)
    return np.unique([checks.signed("tilt", value, most) for value in given])


def _check_course(model: Model, points: Sequence[GasPoint], course: Course, functions: Functions) -> None:
    """Refuse a time course whose names clash with the sweep's, or whose result does not fit in memory."""
    first = points[0]
    names_in_time = {
        f"{name}_t"
        for name in (
            *VARIABLES,
            *lane_variables(first.lanes),
            *species_variables(first.species),
            *functions.labels_by_variable,
        )
    }
    grid_of(model).require_unused([*functions.added_names, *transient_names(first.kind), *names_in_time])

    usual_values = (len(first.table.planes) + 1) ** 2 * max(point.rows for point in points)
    function_values = sum(function.size for function in functions.at(first))
    needed = 32 * len(points) * len(course.times) * (usual_values + function_values)
    subject = f"{len(course.times):,} times at {len(points):,} point(s)"
    machine.require_memory(needed, subject, "use fewer of either")


def _check_size(model: Model, point: GasPoint, count: int, request: Request) -> None:
    """Refuse a lattice that is too large for `count` points that differ only in their rates."""
    if not limits.fits(point):  # Asked first, since the advice takes time to work out.
        limits.require_fit(point, point.table, f"use a shorter lattice, or {other_methods(model)}")
    options = _options_in(request)
    if options:
        advice = f"use a shorter lattice, or leave out {' and '.join(options)}"
        distributions = count if request.details else 0
        eigenvalues = "spectrum" in options or "tilt" in options
        limits.require_fit(point, point.table, advice, distributions, eigenvalues)
    if request.has_times:
        limits.require_fit(point, point.table.by_site, "use a shorter lattice, or relax for these times")

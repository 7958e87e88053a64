"""`exact`: a finite lattice's master equation, solved for the stationary state and for the time after a start."""

import contextlib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxladder.models import LadderPoint, Model, Point, SitePoint, grid_of, group_indices
from jaxladder.models.functions import Functions, sorted_out
from jaxladder.models.model import checked_bins
from jaxladder.models.point import start_warnings
from jaxladder.models.table import Table
from jaxladder.results import storage
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.results.notation import where
from jaxladder.support import checks, machine
from jaxladder.support.variables import VARIABLES, lane_variables, names_used_by, transient_names
from jaxladder.theory.master import markov
from jaxladder.theory.master.averages import Averages, means
from jaxladder.theory.master.courses import Course
from jaxladder.theory.master.details import Details
from jaxladder.theory.master.spectra import KRYLOV_VECTORS, Spectra
from jaxladder.theory.master.state_space import MACHINE_WORD, StateSpace, log_classes
from jaxladder.theory.moves import lattice_points
from jaxladder.theory.scope import eager_x64

MAX_LENGTH = 1000
MAX_WIDE_WORK = 1e9
"""Classes x N x L on lattices past 64 cells, where arithmetic is slow. This takes some minutes."""
MAX_TILTS = 10_000
MAX_TILT_PER_SITE = 5
"""A hop then weighs 150 times its rate."""

_OWN_NAMES = (
    "entropy",
    "entropy_drop",
    "classes",
    "absorbing_classes",
    "residual",
    "converged",
    "closed_components",
)
_Observables = Callable[..., Any] | Mapping[str, Callable[..., Any]]


def exact(
    model: Model,
    *,
    r_max: int | None = None,
    observables: _Observables | Sequence[_Observables] | None = None,
    details: bool = False,
    spectrum: bool = False,
    tilt: Any = None,
    start: Any = None,
    times: Any = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    r"""The stationary state of a finite lattice, from its master equation.

    Over the configurations $C$ that can move, with the rates $W$ of the moves, it solves

    $$0 = \sum_{C'} \left[ W(C' \to C)\, p(C') - W(C \to C')\, p(C) \right].$$

    Args:
        model: A `Lattice` or `LatticeGas` with a length.
        r_max: The range of `g` and `h`, as for `simulate`. They are NaN beyond half of each ring.
        observables: JAX functions `f(occupancy)` of one configuration, as for `simulate`, whose means are added
            under their names. A dict gives functions their names.
        details: Also return the distribution, its mean by number of driven particles, and its classes by
            (n_d, J_d, J_u). Only rates may then be swept.
        spectrum: Also return the `spectral_gap`, its wave number `gap_mode`, and the slowest mode's `decay_rate` and
            `frequency` at each q.
        tilt: Values of s at which to return `cgf`, the limit of ln(mean of exp(s Q)) / t, where Q is all displacement
            divided by L. `Q_variance_rate` is its second derivative at 0.
        start: For `times`: a name or configurations, as for `relax`.
        times: Also return the means at these times after the start, as `R_t`, `j_t`, `profile_t` and so on. On a
            uniform ring this takes L times as many states.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        `R`, the currents, the lane densities, `g`, `h` and `S` as in `simulate`, but without errors; then `entropy`,
        `entropy_drop`, and the solver's `residual`.

    >>> from jaxladder import Lattice
    >>> round(exact(Lattice(length=12, particles=3)).R.item(), 8)
    0.50265108
    """
    points = lattice_points(model, "exact")
    groups = group_indices(points, lambda point: (point.size, point.table))
    bins = checked_bins(points, r_max, None)
    details, spectrum = checks.flag("details", details), checks.flag("spectrum", spectrum)
    is_ladder = isinstance(points[0], LadderPoint)
    if details and not is_ladder:
        raise checks.refusal(
            "details", details, "they are the paper's classes of its own ladder; leave it out"
        )
    if details and len(groups) > 1:
        raise checks.refusal(
            "details", details, "configurations differ between these points; sweep only rates"
        )
    tilts = _checked_tilts(points, tilt)
    if times is None and start is not None:
        raise checks.refusal("start", start, "the stationary state has none; give times too, such as [1, 10]")
    for indices in groups:
        first = points[indices[0]]
        _check_size(first, first.table, len(indices) * details, spectrum or bool(tilts.size))
        if times is not None:
            _check_size(first, first.table.by_site, 0, False)
    functions = _checked_functions(points, observables)
    course = None if times is None else Course.checked(model, points, start, times)
    if course:
        _check_course(model, points, course, functions)
    asked = names_used_by(*["spectrum"] * spectrum, *["tilt"] * bool(tilts.size))
    described_names = names_used_by("details") | set(Details.COORDS) if details else ()
    grid_of(model).require_unused([*_OWN_NAMES, *asked, *described_names, *functions.added_names])
    path = storage.optional_destination(out, overwrite, model)

    results: dict[int, PointResult] = {}
    for indices in groups:
        own = [points[index] for index in indices]
        solved, described = _solve_group(
            own, bins.on_ring(own[0].length).count, functions, details, spectrum, tilts
        )
        results.update(zip(indices, solved, strict=True))
        if course:
            courses = course.follow(points, indices, bins.on_ring(own[0].length).count, functions.at(own[0]))
            for stationary, along in zip(solved, courses, strict=True):
                stationary.values |= along.values
                stationary.axes |= along.axes
    attrs = {"method": "exact", "r_max": bins.r_max} | ({"start": course.label} if course else {})
    attrs |= functions.attributes() if functions else {}
    result = assemble(model, [results[index] for index in range(len(points))], attrs).assign_coords(described)

    split = result["closed_components"] != 1
    if split.all() and is_ladder and not course:
        raise ValueError(_not_unique(points[0], result["closed_components"].values.flat[0]))
    storage.keep(result, path, overwrite)
    if split.any():
        checks.warn(
            f"the model jams or splits: the number of closed components is not 1{where(split)}. "
            "No stationary state is singled out there, and the results are NaN"
            + (", but for those along t." if course else ".")
        )
    frozen = np.reshape([point.is_frozen for point in points], split.shape)
    reasons = (point.start_dependence for point in points if point.is_frozen)
    for message in start_warnings(reasons, "It is an average over the usual starts."):
        checks.warn(message)
    if not is_ladder and (jams := (result["absorbing_classes"] > 0) & ~split & ~frozen).any():
        checks.warn(
            f"the model can jam{where(jams)}: it has configurations in which nothing can move. Those that cannot "
            "be reached are left out here, whereas simulate may start in them."
        )
    if (failed := ~result["converged"] & ~split).any():
        checks.warn(
            f"the solver did not converge{where(failed)}; see `residual`, and any NaN. Rates closer to each other help."
        )
    for name in functions:
        axes = [dim for dim in result[name].dims if dim not in split.dims]
        if (lost := result[name].isnull().any(axes) & result["entropy"].notnull()).any():
            checks.warn(
                f"{name} is NaN{where(lost)}: on some configuration its function gave NaN, or an infinite value. "
                "Guard it, as with jnp.where."
            )
    return result


def _checked_functions(points: Sequence[Point], observables: Any) -> Functions:
    names, calls = sorted_out(observables, points[0])
    if names:
        raise checks.refusal(
            "observables",
            names[0],
            "exact takes only functions f(occupancy), since the built-in observables work on the simulator's packs. "
            "Write it as a function, use spectrum= or tilt= for dynamics, or simulate",
        )
    with eager_x64() if calls else contextlib.nullcontext():
        return Functions.of(calls, points)


def _not_unique(point: Point, components: int) -> str:
    rates = point.listed_rates
    if not components:
        return f"{rates}: no configuration can move; use positive rates"
    return (
        f"{rates}: the process has {components} closed components, so its stationary state depends on the start; "
        "use positive rates, or simulate for an average over starts"
    )


def _checked_tilts(points: Sequence[Point], tilt: Any) -> np.ndarray:
    most = MAX_TILT_PER_SITE * min(point.size[0] for point in points)
    given = [] if tilt is None else checks.listed("tilt", tilt, MAX_TILTS)
    return np.unique([checks.signed("tilt", each, most) for each in given])


def _check_course(model: Model, points: Sequence[SitePoint], course: Course, functions: Functions) -> None:
    names = [*VARIABLES, *lane_variables(points[0].lanes), *functions]
    grid_of(model).require_unused(
        [*functions, *transient_names(points[0].kind), *{f"{name}_t" for name in names}]
    )
    usual = (len(points[0].lanes) + 1) ** 2 * max(point.rows for point in points)
    values = usual + sum(math.prod(each.shape) for each in functions.at(points[0]))
    subject = f"{len(course.times):,} times at {len(points):,} point(s)"
    machine.require_memory(32 * len(points) * len(course.times) * values, subject, "use fewer of either")


def _check_size(point: SitePoint, table: Table, distributions: int, eigenvalues: bool) -> None:
    length, cells = int(point.size[0]), int(point.size[0]) * len(point.lanes)
    logarithm = log_classes(table, point.particles)
    particles = cells // 4 if point.particles is None else point.particles
    exponent, mantissa = divmod(logarithm / math.log(10), 1)
    size = f"length={length}" + f", particles={particles}" * table.conserves
    counted = "rotation classes" if table.uniform else "configurations"
    subject = f"{size} has about {10**mantissa:.1f}e{exponent:.0f} {counted}"
    advice = "use a shorter lattice or fewer particles, or cluster or simulate"
    if logarithm > 50:
        raise ValueError(f"{subject}, which no memory holds; {advice}")
    classes = math.exp(logarithm)
    # Per class: about 1.5 N transitions of 25 bytes, up to 70 vectors in the solver, and any details.
    each = 38 * particles + 550 + 2 * len(table.transitions) + bool(distributions) * (4 * length + 40)
    each += 24 * distributions + eigenvalues * (100 * particles + 32 * KRYLOV_VECTORS)
    machine.require_memory(classes * each, subject, advice)
    if length > MAX_LENGTH or (cells > MACHINE_WORD and classes * particles * length > MAX_WIDE_WORK):
        raise ValueError(
            f"{subject}; past length {MACHINE_WORD // len(point.lanes)}, classes x N x L may be at most "
            f"{MAX_WIDE_WORK:.0e}, and L at most {MAX_LENGTH}; {advice}"
        )


def _solve_group(
    points: Sequence[SitePoint],
    r_max: int,
    functions: Functions,
    details: bool,
    spectrum: bool,
    tilts: np.ndarray,
) -> tuple[list[PointResult], dict[str, xr.Variable]]:
    """Points that differ only in their rates."""
    space = StateSpace(points[0].table, points[0].particles, spectrum)
    described = Details(space) if details else None
    averages = Averages(space, functions.at(points[0]))
    components: dict[bytes, tuple[int, np.ndarray]] = {}
    results = []
    for point in points:
        rates = np.array(point.move_rates)
        transitions = space.transitions(rates)
        if (pattern := (rates > 0).tobytes()) not in components:
            components[pattern] = markov.closed_components(transitions)
        count, closed = components[pattern]
        p, residual = np.full(space.codes.size, np.nan), math.nan
        if count == 1:
            p, residual = markov.stationary(transitions, space.rotations * closed * 1.0)
        elif count == 0 and point.is_frozen:
            # An empty or a full lattice stays as it starts, and the usual start weighs all configurations alike.
            count, closed = 1, np.ones(p.size, bool)
            p, residual = space.rotations / space.rotations.sum(), 0.0
        del transitions
        result = means(space, point, p, r_max)
        result.add(classes=p.size, absorbing_classes=int((~space.moving(point.move_rates)).sum()))
        averages.add(result, p * closed if count == 1 else p)
        spectra, eigenvalues = Spectra(space, rates, closed, p), PointResult()
        if spectrum:
            spectra.add_slowest_modes(eigenvalues)
        if tilts.size:
            spectra.add_current_statistics(eigenvalues, tilts)
        solved = not any(np.isnan(values).any() for values in eigenvalues.values.values())
        result = PointResult(result.values | eigenvalues.values, result.axes | eigenvalues.axes)
        result.add(
            residual=residual, converged=solved and residual < markov.CONVERGED, closed_components=count
        )
        if described and isinstance(point, LadderPoint):
            described.add(result, p, point)
        results.append(result)
    return results, described.coords if described else {}

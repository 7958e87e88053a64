"""`cluster`: the n-column approximation of the infinite lattice."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array, lax

from jaxladder.models import Model, SitePoint, group_indices
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.models.point import start_warnings
from jaxladder.models.sweep import MAX_POINTS
from jaxladder.results import storage
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.results.notation import where
from jaxladder.support import checks, machine
from jaxladder.theory.cluster import solver, starts
from jaxladder.theory.cluster.equations import configuration_count, inconsistency
from jaxladder.theory.cluster.system import (
    System,
    as_point_result,
    build_system,
    checked_size,
    named,
    observables,
    uniform_points,
)
from jaxladder.theory.scope import eager_x64

MAX_COURSE_WORK = 1e12
"""RK4 steps times configurations for a time course. This would take days."""
_BATCH_CONFIGURATIONS = 5000


def cluster(
    model: Model,
    *,
    columns: int = 7,
    r_max: int | None = None,
    start: str = "equilibrium",
    times: Sequence[float] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> xr.Dataset:
    r"""The stationary state of the infinite lattice, in the approximation of $n$ neighbouring columns $c_i$.

    Their master equation involves columns outside, and is closed by

    $$p(c_1, \dots, c_{n+1}) = p(c_1, \dots, c_n)\, p(c_{n+1} \mid c_2, \dots, c_n).$$

    Args:
        model: A `Lattice`, or a `LatticeGas` on a ring whose sites are all alike. The ring
            is taken as infinite, so a length only rounds the density.
        columns: n, from 1. Work and memory grow by a factor of about 2.6 per column.
        r_max: The range of `g` and `h`; by default n - 1. Beyond that they come from the closure.
        start: "equilibrium", or "adsorption" for the paper's start. Both lead to the same stationary state.
        times: Rising times from the start, at which to give the time course too, as `R_t`, `j_d_t` and so on.
        out: A NetCDF file to save the result in.
        overwrite: Whether `out` may replace a file.

    Returns:
        The stationary `R`, lane densities, currents, `g` and `h`, the `residual`, and whether it `converged`.

    >>> from jaxladder import Lattice
    >>> round(cluster(Lattice(density=0.17), columns=4).R.item(), 7)
    0.5034759
    """
    points = uniform_points(model, "cluster")
    groups = group_indices(points, lambda point: (point.table.infinite, _has_many_states(point)))
    columns, r_max = checked_size(columns, r_max, points)
    start = starts.checked_start(start, points)
    course = _checked_times(times, points, columns)
    needed = 24 * len(points) * (course.size + 1) * ((len(points[0].lanes) ** 2 + 1) * r_max + 6)
    machine.require_memory(needed, f"{len(points):,} points", "use fewer points or times, or a smaller r_max")
    path = storage.optional_destination(out, overwrite, model)
    for message in start_warnings(
        (each.start_dependence for each in points), f"It follows from start={start!r}."
    ):
        checks.warn(message)

    results: dict[int, PointResult] = {}
    with eager_x64(max(configuration_count(columns, each.table) for each in points)):
        for indices in groups:
            solved = _solve_group([points[index] for index in indices], columns, r_max, start, course)
            results.update(zip(indices, solved, strict=True))
    attrs = {"method": "cluster", "columns": columns, "r_max": r_max, "start": start}
    result = storage.keep(
        assemble(model, [results[index] for index in range(len(points))], attrs), path, overwrite
    )
    if not result["converged"].all():
        checks.warn(
            f"the cluster equations did not converge{where(~result['converged'])}; the residual is up to "
            f"{result['residual'].max().item():.1e}. Fewer columns, a lower density or closer rates help."
        )
    return result


def _has_many_states(point: SitePoint) -> bool:
    # At the ends of the density most configurations are impossible, and only RK4 keeps their probabilities at 0.
    at_an_end = is_empty_or_close_packed(point.table, point.density)
    return at_an_end or bool(point.start_dependence) or not all(point.move_rates)


def _checked_times(times: Any, points: Sequence[SitePoint], columns: int) -> np.ndarray:
    if times is None:
        return np.zeros(0)
    listed = times[: MAX_POINTS + 1] if isinstance(times, range) else times
    if np.ndim(np.asarray(listed, dtype=object)) != 1 or not 0 < len(listed) <= MAX_POINTS:
        raise checks.refusal("times", times, f"use a list of 1 to {MAX_POINTS:,} times, such as [0, 1, 10]")
    course = np.array([checks.real("times", time, zero_allowed=True) for time in listed])
    if (np.diff(course) <= 0).any():
        raise checks.refusal("times", times, "list them in rising order, each once")
    work = max(4 * columns * each.fastest_rate * configuration_count(columns, each.table) for each in points)
    if course[-1] * work > MAX_COURSE_WORK:
        raise checks.refusal("times", times, f"that would take too long; end by {MAX_COURSE_WORK / work:.1e}")
    return course


def _solve_group(
    points: Sequence[SitePoint], columns: int, r_max: int, start: str, times: np.ndarray
) -> Iterator[PointResult]:
    system = build_system(points[0], columns)
    space = jax.device_get(system.equations.space)
    make_start: Callable[[SitePoint], np.ndarray] = partial(starts.in_equilibrium, space)
    if start == "adsorption":
        make_start = partial(starts.by_adsorption, starts.adsorbing(space, points[0]))
    relax = solver.relax_by_rk4 if _has_many_states(points[0]) else solver.relax

    # A batch runs until its slowest point is done, so large systems go in small batches.
    size = min(len(points), max(1, _BATCH_CONFIGURATIONS // len(space.columns)))
    for first in range(0, len(points), size):
        batch = points[first : first + size]
        rows = [(np.array(point.move_rates), point.density or 0.0, make_start(point)) for point in batch]
        rates, densities, p = map(np.stack, zip(*rows, *rows[-1:] * (size - len(batch)), strict=True))
        values = jax.device_get(_stationary(relax, r_max, system, rates, densities, p))
        course = (
            jax.device_get(_time_course(r_max, system, rates, p, np.diff(times, prepend=0)))
            if times.size
            else {}
        )
        for place, point in enumerate(batch):
            result = as_point_result(point, {name: each[place] for name, each in values.items()})
            if course:
                along = named(point, {name: each[place] for name, each in course.items()})
                result.values |= {f"{name}_t": each for name, each in along.items()}
                result.axes["t"] = times
            yield result


@partial(jax.jit, static_argnums=(0, 1))
def _stationary(
    relax: Callable[..., solver.Solution], r_max: int, system: System, *batch: Array
) -> dict[str, Array]:
    def solve(rates: Array, density: Array, p: Array) -> dict[str, Array]:
        p, residual, converged = relax(system.equations, rates, density, p)
        return observables(system, rates, p, r_max) | {"residual": residual, "converged": converged}

    return jax.vmap(solve)(*batch)


@partial(jax.jit, static_argnums=0)
def _time_course(r_max: int, system: System, rates: Array, p: Array, intervals: Array) -> dict[str, Array]:
    def follow(rates: Array, p: Array) -> dict[str, Array]:
        longest_step = solver.stable_step(system.equations, rates) / 4

        def advance(p: Array, interval: Array) -> tuple[Array, dict[str, Array]]:
            steps = jnp.ceil(interval / longest_step)
            p = solver.integrate(
                system.equations, rates, p, interval / jnp.maximum(steps, 1), steps.astype(jnp.int64)
            )
            error = inconsistency(system.equations.space, p)
            return p, observables(system, rates, p, r_max) | {"inconsistency": error}

        return lax.scan(advance, p, intervals)[1]

    return jax.vmap(follow)(rates, p)

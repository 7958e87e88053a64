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

from jaxladder.models import GasPoint, Model, group_indices
from jaxladder.models.point import start_warnings
from jaxladder.models.sweep import MAX_POINTS
from jaxladder.results.dataset import assemble
from jaxladder.support import checks, machine
from jaxladder.theory.cluster import solver, starts
from jaxladder.theory.cluster.end_states import EndState, EndStates, filled_up
from jaxladder.theory.cluster.equations import configuration_count, inconsistency
from jaxladder.theory.cluster.system import (
    System,
    as_point_result,
    build_system,
    checked_size,
    named,
    observables,
)
from jaxladder.theory.scope import eager_x64
from jaxladder.theory.suitability import uniform_points
from jaxladder.theory.sweeps import SolvedPoint, Sweep

MAX_COURSE_WORK = 1e12
"""RK4 steps times configurations for a time course. This would take days."""
_BATCH_CONFIGURATIONS = 5000


def cluster(
    model: Model,
    *,
    columns: int = 7,
    r_max: int | None = None,
    start: str = "equilibrium",
    times: float | Sequence[float] | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    r"""The stationary state of the infinite lattice, in the approximation of $n$ neighbouring columns $c_i$.

    Their master equation involves columns outside, and is closed by

    $$p(c_1, \dots, c_{n+1}) = p(c_1, \dots, c_n)\, p(c_{n+1} \mid c_2, \dots, c_n).$$

    Args:
        model: A `Lattice`, or a `LatticeGas` on a ring whose sites are all alike. The ring
            is taken as infinite, so a length only rounds the density.
        columns: n, from 1. Work and memory grow by a factor of about 2.6 per column.
        r_max: The range of `g` and `h`; by default n - 1. Beyond that they come from the closure.
        start: "equilibrium" for the uniform measure, "adsorption" for the paper's start of its ladder, or "empty" for
            a gas whose N changes. A warning says if the stationary state depends on it.
        times: One time or several after the start, at which to give the time course too, as `R_t`, `j_d_t` and so on.
        out: A NetCDF file to save the result in. A sweep that is broken off leaves its finished points there, and the
            same call goes on from them.
        overwrite: Whether `out` may replace a file.
        progress: Whether a sweep that takes more than a few seconds shows its progress on stderr.

    Returns:
        The stationary `R`, lane densities, currents, `g` and `h`, the `residual`, and whether it `converged`.

    >>> from jaxladder import Lattice
    >>> round(cluster(Lattice(density=0.17), columns=4).R.item(), 7)
    0.5034759
    """
    points = uniform_points(model, "cluster")
    groups = group_indices(points, lambda point: point.table.infinite)
    columns, r_max = checked_size(columns, r_max, points)
    start = starts.checked_start(start, points)
    course = _checked_times(times, points, columns)
    needed = 24 * len(points) * (course.size + 1) * ((len(points[0].lanes) ** 2 + 1) * r_max + 6)
    machine.require_memory(needed, f"{len(points):,} points", "use fewer points or times, or a smaller r_max")

    attrs = {"method": "cluster", "columns": columns, "r_max": r_max, "start": start}
    sweep = Sweep(
        model, (attrs, course.tolist()), partial(assemble, model, attrs=attrs), out, overwrite, progress
    )

    def batches() -> Iterator[dict[int, SolvedPoint]]:
        for group in groups:
            count = configuration_count(columns, points[group[0]].table)
            # A batch runs until its slowest point is done, so large systems go in small batches.
            size = min(len(group), max(1, int(_BATCH_CONFIGURATIONS // count)))
            for indices in sweep.remaining([group]):
                system = build_system(points[group[0]], columns)
                solve = _batch_solver(system, points[group[0]], size, r_max, start, course)
                for first in range(0, len(indices), size):
                    batch = indices[first : first + size]
                    yield dict(zip(batch, solve([points[index] for index in batch]), strict=True))

    with eager_x64(max(configuration_count(columns, points[group[0]].table) for group in groups)):
        result = sweep.solve(batches())
    return sweep.finish(result)


def _checked_times(times: Any, points: Sequence[GasPoint], columns: int) -> np.ndarray:
    if times is None:
        return np.zeros(0)
    course = np.array(checks.times("times", times, MAX_POINTS))
    work = max(4 * columns * each.fastest_rate * configuration_count(columns, each.table) for each in points)
    latest = float(f"{MAX_COURSE_WORK / work:.1e}")
    if course[-1] > max(latest, MAX_COURSE_WORK / work):
        raise checks.refusal("times", times, f"that would take too long; end by {latest:.1e}")
    return course


def _batch_solver(
    system: System, first: GasPoint, size: int, r_max: int, start: str, times: np.ndarray
) -> Callable[[Sequence[GasPoint]], Iterator[SolvedPoint]]:
    """Return a function that solves up to `size` points with the table of `first`."""
    space = jax.device_get(system.equations.space)
    make_start: Callable[[GasPoint], np.ndarray]
    if start == "adsorption":
        make_start = partial(starts.by_adsorption, starts.adsorbing(space, first))
    else:
        make_start = partial(starts.empty if start == "empty" else starts.in_equilibrium, space)
    end_states = EndStates(system.equations, size)

    def solve(points: Sequence[GasPoint]) -> Iterator[SolvedPoint]:
        initial = [make_start(point) for point in points]
        ends = end_states.find(points, initial)
        rates = filled_up([point.move_rates for point in points], size)
        final = filled_up([end.solution.p for end in ends], size)
        values = jax.device_get(_observables(r_max, system, rates, final))
        course = {}
        if times.size:
            intervals = np.diff(times, prepend=0)
            course = jax.device_get(_time_course(r_max, system, rates, filled_up(initial, size), intervals))
        for place, (point, end) in enumerate(zip(points, ends, strict=True)):
            result = as_point_result(point, {name: each[place] for name, each in values.items()})
            result.add(residual=end.solution.residual, converged=end.solution.converged)
            if course:
                along = named(point, {name: each[place] for name, each in course.items()})
                result.values |= {f"{name}_t": each for name, each in along.items()}
                result.axes["t"] = times
            yield SolvedPoint(result.values, result.axes, _doubts(point, end, start))

    return solve


def _doubts(point: GasPoint, end: EndState, start: str) -> list[str]:
    consequence = f"It follows from start={start!r}{{where}}."
    if end.start_dependence and start != "empty" and point.density is None and starts.may_be_empty(point):
        consequence += " For the empty lattice, from which simulate begins, use start='empty'."
    doubts = list(start_warnings([end.start_dependence], consequence))
    if not end.solution.converged:
        doubts.append(
            "the cluster equations did not converge{where}; see `residual`. "
            "Fewer columns, a lower density or closer rates help."
        )
    return doubts


@partial(jax.jit, static_argnums=0)
def _observables(r_max: int, system: System, rates: Array, p: Array) -> dict[str, Array]:
    return jax.vmap(partial(observables, system, r_max=r_max))(rates, p)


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

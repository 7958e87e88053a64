"""`cluster`: the n-column approximation of the infinite lattice."""

import os
from collections.abc import Iterator, Mapping, Sequence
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
from jaxladder.theory.cluster import starts
from jaxladder.theory.cluster.end_states import EndState, EndStates, filled_up
from jaxladder.theory.cluster.integration import integrate, stable_step
from jaxladder.theory.cluster.space import configuration_count, inconsistency
from jaxladder.theory.cluster.system import (
    System,
    as_point_result,
    build_system,
    checked_size,
    named,
    observables,
)
from jaxladder.theory.scope import eager_x64
from jaxladder.theory.suitability import points_with_alike_sites
from jaxladder.theory.sweeps import SolvedPoint, Sweep

MAX_COURSE_WORK = 1e12
"""The limit on RK4 steps x configurations for a time course. This would take days."""
_BATCH_CONFIGURATIONS = 5000
"""A batch runs until its slowest point is done, so it holds only so many configurations in all its points."""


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
    r"""Return the stationary state of the infinite lattice, in the approximation of $n$ neighbouring columns $c_i$.

    Their master equation involves columns outside, and is closed by

    $$p(c_1, \dots, c_{n+1}) = p(c_1, \dots, c_n)\, p(c_{n+1} \mid c_2, \dots, c_n).$$

    Args:
        model: A `Lattice`, or a `LatticeGas` on a ring whose sites are all alike. The ring
            is taken as infinite, so a length only rounds the density.
        columns: n, from 1. Work and memory grow by a factor of about 2.6 per column. The cluster may have up to
            62 sites, each counted once for each species. It must hold a gas's widest move, and the sites that its
            exclusions look at.
        r_max: The range of `g` and `h`; by default n - 1. Beyond that they come from the closure.
        start: "equilibrium" for the uniform measure, "adsorption" for the paper's start of its ladder, or "empty" for
            a gas whose N changes. A warning says if the stationary state depends on it.
            "adsorption" reaches up to 95% of close packing.
        times: One time or several after the start, at which to give the time course too, as `R_t`, `j_d_t` and so on.
        out: A NetCDF file to save the result in. A sweep that is broken off leaves its finished points there, and the
            same call goes on from them. Without `out`, they are the `result` of the exception that broke it off.
        overwrite: Whether `out` may replace a file.
        progress: Whether a sweep that takes more than a few seconds shows its progress on stderr.

    Returns:
        The stationary `R`, lane densities, currents, `g` and `h`, the `residual`, and whether it `converged`.
        A named move's `flux_<name>` is that of `length` columns, or without a length that of one.
        From 9 columns on, the search can fail very near close packing, or with rates about 1000 apart. With rates 1e6
        apart, it can fail at any n. With `times`, `inconsistency_t` is the error in the norm and the marginals.

    >>> from jaxladder import Lattice
    >>> round(cluster(Lattice(density=0.17), columns=4).R.item(), 7)
    0.5034759
    """
    points = points_with_alike_sites(model, "cluster")
    # The points of a group share their equations.
    groups = group_indices(points, lambda point: point.table.infinite)
    columns, r_max = checked_size(columns, r_max, points)
    start = starts.checked_start(start, points)
    checked_times = _checked_times(times, points, columns)
    values_per_time = (len(points[0].lanes) ** 2 + 1) * r_max + 6 + len(points[0].table.move_names)
    needed = 24 * len(points) * (checked_times.size + 1) * values_per_time
    machine.require_memory(needed, f"{len(points):,} points", "use fewer points or times, or a smaller r_max")

    attrs = {"method": "cluster", "columns": columns, "r_max": r_max, "start": start}
    settings = attrs, checked_times.tolist()
    sweep = Sweep(model, settings, partial(assemble, model, attrs=attrs), out, overwrite, progress)
    counts = [configuration_count(columns, points[group[0]].table) for group in groups]

    def batches() -> Iterator[dict[int, SolvedPoint]]:
        for group, count in zip(groups, counts, strict=True):
            # The size follows from the whole group, so that a sweep that goes on from a file runs the same program.
            size = min(len(group), max(1, int(_BATCH_CONFIGURATIONS // count)))
            for indices in sweep.remaining([group]):
                solver = _BatchSolver(points[group[0]], columns, size, r_max, start, checked_times)
                for first in range(0, len(indices), size):
                    batch = indices[first : first + size]
                    solved = solver.solve([points[index] for index in batch])
                    yield dict(zip(batch, solved, strict=True))

    with eager_x64(max(counts)):
        result = sweep.solve(batches())
    return sweep.finish(result)


def _checked_times(times: Any, points: Sequence[GasPoint], columns: int) -> np.ndarray:
    if times is None:
        return np.zeros(0)
    checked = np.array(checks.times("times", times, MAX_POINTS))
    work_per_time = max(
        4 * columns * point.fastest_rate * configuration_count(columns, point.table) for point in points
    )
    latest = MAX_COURSE_WORK / work_per_time
    advised = float(f"{latest:.1e}")  # It may be rounded up, and must still be accepted.
    if checked[-1] > max(advised, latest):
        raise checks.refusal("times", times, f"that would take too long; end by {advised:.1e}")
    return checked


class _BatchSolver:
    """A solver for up to `size` points at a time, which have the table of `first`. Use it in `eager_x64()`."""

    def __init__(
        self, first: GasPoint, columns: int, size: int, r_max: int, start: str, times: np.ndarray
    ) -> None:
        self._size = size
        self._r_max = r_max
        self._start = start
        self._times = times
        self._system = build_system(first, columns)
        self._make_start = starts.maker_of(start, jax.device_get(self._system.equations.space), first)
        self._end_states = EndStates(self._system.equations, size)

    def solve(self, points: Sequence[GasPoint]) -> Iterator[SolvedPoint]:
        """Yield the result of each point."""
        initial = [self._make_start(point) for point in points]
        ends = self._end_states.find(points, initial)
        rates = filled_up([point.move_rates for point in points], self._size)
        final = filled_up([end.solution.p for end in ends], self._size)
        stationary = jax.device_get(_observables(self._r_max, self._system, rates, final))
        in_time = self._in_time(rates, initial)

        for row, (point, end) in enumerate(zip(points, ends, strict=True)):
            result = as_point_result(point, _row_of(stationary, row))
            result.add(residual=end.solution.residual, converged=end.solution.converged)
            if in_time:
                course = named(point, _row_of(in_time, row))
                result.values |= {f"{name}_t": values for name, values in course.items()}
                result.axes["t"] = self._times
            yield SolvedPoint(result.values, result.axes, _doubts(point, end, self._start))

    def _in_time(self, rates: np.ndarray, initial: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
        """Return the observables by (point, time), or none if no times are asked for."""
        if not self._times.size:
            return {}
        intervals = np.diff(self._times, prepend=0)
        distributions = filled_up(initial, self._size)
        return jax.device_get(_time_course(self._r_max, self._system, rates, distributions, intervals))


def _row_of(batch: Mapping[str, np.ndarray], row: int) -> dict[str, np.ndarray]:
    return {name: values[row] for name, values in batch.items()}


def _doubts(point: GasPoint, end: EndState, start: str) -> list[str]:
    consequence = f"It follows from start={start!r}{{where}}."
    simulate_starts_empty = not point.conserves_particles and starts.may_be_empty(point)
    if simulate_starts_empty and start != "empty":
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
    """Return the observables of a batch by (point, time), where `intervals` lie between the times."""

    def follow(rates: Array, p: Array) -> dict[str, Array]:
        longest_step = stable_step(system.equations, rates) / 4

        def advance(p: Array, interval: Array) -> tuple[Array, dict[str, Array]]:
            steps = jnp.ceil(interval / longest_step)
            step = interval / jnp.maximum(steps, 1)
            p = integrate(system.equations, rates, p, step, steps.astype(jnp.int64))
            error = inconsistency(system.equations.space, p)
            return p, observables(system, rates, p, r_max) | {"inconsistency": error}

        _, by_time = lax.scan(advance, p, intervals)
        return by_time

    return jax.vmap(follow)(rates, p)

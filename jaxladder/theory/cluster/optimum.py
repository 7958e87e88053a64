"""`optimise`: the rates, within bounds, at which a cluster observable is greatest or least."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxladder.models import GasPoint, LadderPoint, Model, Point, grid_of, group_indices
from jaxladder.models.written_point import label_of
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.support import checks
from jaxladder.support.checks import refusal
from jaxladder.support.variables import variables_of
from jaxladder.theory.cluster.equations import configuration_count
from jaxladder.theory.cluster.gradients import (
    doubts_about_start,
    points_with_one_state,
    stationary_observables,
)
from jaxladder.theory.cluster.starts import in_equilibrium
from jaxladder.theory.cluster.system import (
    System,
    as_point_result,
    build_system,
    checked_size,
    named,
)
from jaxladder.theory.scope import eager_x64
from jaxladder.theory.suitability import MAX_RATE_RATIO
from jaxladder.theory.sweeps import SolvedPoint, Sweep

OBSERVABLES = tuple(variables_of("lanes"))
GOALS = ("max", "min")
_MAX_STEPS = 300
_FLAT = 1e-7
"""The relative change of the observable per e-fold of a rate at which the search ends."""
_NOT_CONVERGED = (
    "the search did not converge{where}; it gives the best rates that it found. Narrower bounds help."
)


class _Default(str):
    """A default that can be told from the same word, given by the user."""


R_OR_J = _Default("R")


def optimise(
    model: Model,
    observable: str = R_OR_J,
    *,
    bounds: Mapping[str, tuple[float, float]],
    goal: str = "max",
    columns: int = 7,
    r_max: int | None = None,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> xr.Dataset:
    """Climb from the model's rates to a local optimum of a stationary `cluster` observable.

    Args:
        model: As for `cluster`. Each point of a sweep gets its own optimum.
        observable: "R", "j_d", "j_u", "density_u" or "density_d". For a `LatticeGas`, "j" or another of its scalars.
            By default it is "R", and for a gas "j".
        bounds: The positive (least, greatest) value of each rate that may vary. The others stay fixed.
        goal: "max" or "min".
        columns: As for `cluster`.
        r_max: As for `cluster`.
        out: As for `cluster`.
        overwrite: As for `cluster`.
        progress: As for `cluster`.

    Returns:
        The observables at the optimum, with its rates as `alpha`, `beta` and `gamma`, and whether it `converged`.

    >>> from jaxladder import Lattice
    >>> optimise(Lattice(density=0.17), "j_d", bounds={"alpha": (0.1, 2)}, columns=3).alpha.item()
    2.0
    """
    points = points_with_one_state(model, "optimise")
    first, ones = points[0], np.ones(len(points[0].lanes))
    if observable is R_OR_J:
        observable = "R" if isinstance(first, LadderPoint) else "j"
    observable = checks.choice("observable", observable, tuple(first.by_lane(ones, ones)))
    goal, ranges = checks.choice("goal", goal, GOALS), _checked_bounds(bounds, model, first)
    boxes = [_box(point, ranges) for point in points]
    columns, r_max = checked_size(columns, r_max, points)

    attrs = {"method": "optimise", "observable": observable, "goal": goal, "columns": columns, "r_max": r_max}
    labels = {name: label_of(name, is_open=False) for name in ranges}
    for name, (least, greatest) in ranges.items():
        stem = labels[name] if f"{name}_max" in attrs else name  # A rate called r must leave r_max alone.
        attrs |= {f"{stem}_min": least, f"{stem}_max": greatest}
    objective = partial(_objective, r_max, observable, _kind_of(first), -1.0 if goal == "max" else 1.0)

    def as_dataset(results: Sequence[PointResult]) -> xr.Dataset:
        """The best rates take the place of the model's own, as coordinates."""
        grid, best_rates = grid_of(model), {}
        for label in labels.values():
            best_rates[label] = grid.dims, np.reshape([each.values[label] for each in results], grid.shape)
        observed = [
            PointResult(
                {name: each.values[name] for name in each.values if name not in best_rates}, each.axes
            )
            for each in results
        ]
        return assemble(model, observed, attrs).assign_coords(best_rates)

    sweep = Sweep(model, attrs, as_dataset, out, overwrite, progress)

    def searches() -> Iterator[dict[int, SolvedPoint]]:
        for indices in sweep.remaining(group_indices(points, lambda point: point.table.infinite)):
            system = build_system(points[indices[0]], columns)
            for index in indices:
                point = points[index]
                result, rates = _search(objective, system, point, boxes[index])
                best = {name: float(rates[point.rate_keys.index(name)]) for name in ranges}
                result.values |= {labels[name]: rate for name, rate in best.items()}
                doubts = doubts_about_start(system, point.with_values(best))
                if not result.values["converged"]:
                    doubts.append(_NOT_CONVERGED)
                yield {index: SolvedPoint(result.values, result.axes, doubts)}

    with eager_x64(max(configuration_count(columns, each.table) for each in points)):
        result = sweep.solve(searches())
    return sweep.finish(result)


def _checked_bounds(bounds: Any, model: Model, point: Point) -> dict[str, tuple[float, float]]:
    if not point.named_rates:
        advice = "this gas has no rate with a name; give a move one, as in Move('10', '01', 'p') with rates={'p': 1}"
        raise refusal("bounds", bounds, advice)
    advice = (
        f"use a dict of (least, greatest), such as (0.1, 10), for some of the rates {list(point.named_rates)}"
    )
    if not isinstance(bounds, Mapping) or not bounds:
        raise refusal("bounds", bounds, advice)
    ranges = {}
    for name, ends in bounds.items():
        if name not in point.named_rates or np.shape(np.asarray(ends, dtype=object)) != (2,):
            raise refusal("bounds", bounds, advice)
        least, greatest = (checks.real(f"bounds[{name!r}]", end) for end in ends)
        if least > greatest:
            raise refusal(f"bounds[{name!r}]", ends, "give the least value first")
        if grid_of(model).spans[label_of(name, is_open=False)]:
            raise refusal("bounds", bounds, f"{name} is swept; sweep it or bound it, and not both")
        ranges[name] = least, greatest
    return ranges


def _box(point: Point, ranges: Mapping[str, tuple[float, float]]) -> np.ndarray:
    """By (end, rate)."""
    if idle := ranges.keys() - point.rates.keys():
        raise refusal(
            "bounds",
            dict(ranges),
            f"{idle.pop()} has no effect with drive={point.parameters['drive']!r}; leave it out",
        )
    box = np.array(
        [
            ranges.get(str(key), (rate, rate))
            for key, rate in zip(point.rate_keys, point.move_rates, strict=True)
        ]
    ).T
    if box.max() > MAX_RATE_RATIO * box.min():
        advice = f"all rates, fixed ones too, must be positive and within a factor of {MAX_RATE_RATIO:g}"
        raise refusal("bounds", dict(ranges), advice)
    return box


def _kind_of(point: Point) -> Point:
    """All that the results' names depend on, so that other rates and sizes share the compiled objective."""
    size = {"length": None, "particles": None, "density": point.density and 1.0}
    return point.with_values(dict.fromkeys(point.named_rates, 1.0) | size)


@partial(jax.jit, static_argnums=(0, 1, 2))
@partial(jax.value_and_grad, argnums=4, has_aux=True)
def _objective(
    r_max: int,
    name: str,
    kind: Point,
    sign: Array,
    log_rates: Array,
    system: System,
    density: Array,
    start: Array,
) -> tuple[Array, Any]:
    values, p = stationary_observables(r_max, system, jnp.exp(log_rates), density, start)
    return sign * named(kind, values)[name], (values, p)


def _search(
    objective: Any, system: System, point: GasPoint, box: np.ndarray
) -> tuple[PointResult, np.ndarray]:
    """Projected descent in the logs of the rates, each with a step that grows until it overshoots."""
    import optax  # Slow to import, and needed only here.

    low, high = np.log(box)
    position = np.log(np.clip(point.move_rates, *box))
    density = point.density or 0.0
    (loss, (values, p)), gradient = objective(
        position, system, density, in_equilibrium(system.equations.space, point)
    )
    # Gradients here can be of any size, and differ between rates by orders of magnitude.
    scaling = optax.scale_by_rms(decay=0.5, eps=1e-60)
    memory, step, converged = scaling.init(position), np.full(len(low), 0.5), False
    for _ in range(_MAX_STEPS):
        held = ((position <= low) & (gradient > 0)) | ((position >= high) & (gradient < 0)) | (low == high)
        free = np.where(held, 0.0, gradient)
        converged = bool(abs(free).max() <= _FLAT * abs(loss) + 1e-13 * abs(values["currents"]).max())
        if converged or abs(step * (free != 0)).max() < 1e-10 or not np.isfinite(free).all():
            break
        direction, next_memory = scaling.update(free, memory)
        trial = np.asarray(optax.projections.projection_box(position - step * direction, low, high))
        outcome = objective(trial, system, density, np.asarray(p))
        turned = np.asarray(outcome[1]) * free < 0
        if outcome[0][0] < loss and np.isfinite(outcome[1]).all():
            (loss, (values, p)), gradient = outcome
            position, memory, step = trial, next_memory, np.where(turned, step / 2, np.minimum(1.5 * step, 2))
        else:
            step = np.where(turned | ~turned.any(), step / 3, step)
    result = as_point_result(point, jax.device_get(values))
    result.add(converged=converged)
    return result, np.select([position <= low, position >= high], list(box), np.exp(position))

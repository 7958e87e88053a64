"""`optimise`: the rates, within bounds, at which a cluster observable is greatest or least."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array, lax

from jaxladder.models import GasPoint, Model, Point, expressions, grid_of, group_indices
from jaxladder.models.named_moves import move_names
from jaxladder.models.point import checked_parameter
from jaxladder.models.written_point import label_of
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.support import checks
from jaxladder.support.checks import refusal
from jaxladder.support.move_variables import flux_variables
from jaxladder.theory.cluster.gradients import (
    doubts_about_start,
    needed_rate_keys,
    points_with_one_state,
    stationary_observables,
    traced_move_rates,
)
from jaxladder.theory.cluster.space import configuration_count, densities_of
from jaxladder.theory.cluster.starts import in_equilibrium
from jaxladder.theory.cluster.system import (
    System,
    as_point_result,
    build_system,
    checked_size,
    named,
)
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.scope import eager_x64
from jaxladder.theory.suitability import MAX_RATE_RATIO
from jaxladder.theory.sweeps import SolvedPoint, Sweep

GOALS = ("max", "min")
_MAX_STEPS = 300
_FLAT = 1e-7
"""The relative change of the observable per unit of a position at which the search ends."""
_NOT_CONVERGED = (
    "the search did not converge{where}; it gives the best rates that it found. Narrower bounds help."
)


class _Default(str):
    """A default that can be told from the same word, given by the user."""


_MAIN_VARIABLE = _Default("R")
"""It stands for the model's `main_variable`, and reads as that of the ladder."""

_Bounds = Mapping[str, tuple[float, float]]


class _Box(NamedTuple):
    """The range of each of a point's `rates`. One that may not vary has both ends at its value.

    The search gives each value a **position**. That is its logarithm if the range is positive. Otherwise, as for an
    energy in an expression, it is the value over the width of the range.
    """

    least: Any
    greatest: Any

    def position_of(self, values: np.ndarray) -> np.ndarray:
        is_positive = self.least > 0
        logarithms = np.log(np.where(is_positive, values, 1))
        return np.where(is_positive, logarithms, values / self._widths(np))

    def values_at(self, position: Any, xp: Any = np) -> Any:
        is_positive = self.least > 0
        logarithms = xp.where(is_positive, position, 0)
        return xp.where(is_positive, xp.exp(logarithms), position * self._widths(xp))

    def _widths(self, xp: Any) -> Any:
        return xp.where(self.greatest > self.least, self.greatest - self.least, 1)


class _Evaluation(NamedTuple):
    """The stationary state at one set of rates."""

    loss: Array
    """The observable, with the sign that makes less better."""
    gradient: np.ndarray
    """The derivatives of the loss by the positions, which `_Box` defines."""
    means: dict[str, Array]
    p: Array


def optimise(
    model: Model,
    observable: str = _MAIN_VARIABLE,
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
        bounds: The (least, greatest) value of each rate that may vary. The others stay fixed. They must be positive,
            except for `bias`, and for a name that only a gas's expressions use.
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
    observable = _checked_observable(observable, points[0])
    goal = checks.choice("goal", goal, GOALS)
    bounds = _checked_bounds(bounds, model, points[0])
    boxes = [_box(point, bounds) for point in points]
    columns, r_max = checked_size(columns, r_max, points)

    attrs = {"method": "optimise", "observable": observable, "goal": goal, "columns": columns, "r_max": r_max}
    labels = {name: label_of(name, is_open=False) for name in bounds}
    for name, (least, greatest) in bounds.items():
        stem = labels[name] if f"{name}_max" in attrs else name  # A rate called r must leave r_max alone.
        attrs |= {f"{stem}_min": least, f"{stem}_max": greatest}
    as_dataset = partial(_with_best_rates, model, attrs, list(labels.values()))
    sweep = Sweep(model, attrs, as_dataset, out, overwrite, progress)

    sign = -1.0 if goal == "max" else 1.0

    def solve(system: System, example: Point, point: GasPoint, box: _Box) -> SolvedPoint:
        objective = partial(_objective, r_max, observable, example, sign)
        result, rates = _search(objective, system, point, box)
        best = {name: rates[name] for name in bounds}
        result.values |= {labels[name]: rate for name, rate in best.items()}
        doubts = doubts_about_start(system, point.with_values(best))
        if not result.values["converged"]:
            doubts.append(_NOT_CONVERGED)
        return SolvedPoint(result.values, result.axes, doubts)

    def searches() -> Iterator[dict[int, SolvedPoint]]:
        for indices in sweep.remaining(group_indices(points, lambda point: point.table.infinite)):
            system = build_system(points[indices[0]], columns)
            example = _without_numbers(points[indices[0]])
            for index in indices:
                yield {index: solve(system, example, points[index], boxes[index])}

    with eager_x64(max(configuration_count(columns, point.table) for point in points)):
        result = sweep.solve(searches())
    return sweep.finish(result)


def _with_best_rates(
    model: Model, attrs: Mapping[str, Any], rate_labels: Sequence[str], results: Sequence[PointResult]
) -> xr.Dataset:
    """Return the Dataset, in whose coordinates the best rates take the place of the model's own."""
    grid = grid_of(model)
    best_rates = {}
    for label in rate_labels:
        best_rates[label] = grid.dims, np.reshape([result.values[label] for result in results], grid.shape)
    without_rates = []
    for result in results:
        values = {name: value for name, value in result.values.items() if name not in best_rates}
        without_rates.append(PointResult(values, result.axes))
    return assemble(model, without_rates, attrs).assign_coords(best_rates)


def _checked_observable(observable: Any, point: Point) -> str:
    if observable is _MAIN_VARIABLE:
        observable = point.main_variable
    scalars = (*point.lane_variables, *flux_variables(move_names(point)))
    return checks.choice("observable", observable, scalars)


def _checked_bounds(bounds: Any, model: Model, point: Point) -> _Bounds:
    if not point.named_rates:
        advice = "this gas has no rate with a name; give a move one, as in Move('10', '01', 'p') with rates={'p': 1}"
        raise refusal("bounds", bounds, advice)
    advice = (
        f"use a dict of (least, greatest), such as (0.1, 10), for some of the rates {list(point.named_rates)}"
    )
    if not isinstance(bounds, Mapping) or not bounds:
        raise refusal("bounds", bounds, advice)
    point.require_changeable(bounds)
    checked = {}
    for name, ends in bounds.items():
        if name not in point.named_rates or np.shape(np.asarray(ends, dtype=object)) != (2,):
            raise refusal("bounds", bounds, advice)
        first_end, second_end = ends
        checked_end = checked_parameter if point.is_only_in_expressions(name) else checks.real
        least = checked_end(f"bounds[{name!r}]", first_end)
        greatest = checked_end(f"bounds[{name!r}]", second_end)
        if least > greatest:
            raise refusal(f"bounds[{name!r}]", ends, "give the least value first")
        if grid_of(model).spans[label_of(name, is_open=False)]:
            raise refusal("bounds", bounds, f"{name} is swept; sweep it or bound it, and not both")
        checked[name] = least, greatest
    return checked


def _box(point: Point, bounds: _Bounds) -> _Box:
    """Return the range of each of the point's rates, or refuse bounds that the solver cannot work with."""
    unused = bounds.keys() - point.rates.keys()
    if unused:  # A gas uses all its rates, so this is a ladder under a control.
        advice = f"{unused.pop()} has no effect with drive={point.parameters['drive']!r}; leave it out"
        raise refusal("bounds", dict(bounds), advice)
    ranges = {name: bounds.get(name, (value, value)) for name, value in point.rates.items()}
    if is_ladder(point) and "bias" in ranges and max(map(abs, ranges["bias"])) > 1:
        raise refusal("bounds['bias']", bounds["bias"], "use values from -1 to 1")

    # The range of an expression is not known, so it is checked where the search begins, and then at each step.
    first_values = {name: np.clip(value, *ranges[name]) for name, value in point.rates.items()}
    needed = needed_rate_keys(point)
    rates = [expressions.value_of(key, first_values) for key in needed]
    for name in ranges.keys() & needed:
        rates += ranges[name]
    if not _are_solvable(np.array(rates)):
        advice = f"all rates, fixed ones too, must be positive and within a factor of {MAX_RATE_RATIO:g}"
        raise refusal("bounds", dict(bounds), advice)
    least, greatest = np.array(list(ranges.values())).T
    return _Box(least, greatest)


def _are_solvable(rates: Any, margin: float = 1) -> Any:
    return (rates.min() > 0) & (rates.max() <= margin * MAX_RATE_RATIO * rates.min())


def _without_numbers(point: Point) -> Point:
    """Return a point with the same moves and names, so that other rates and sizes share the compiled objective."""
    density = 1.0 if point.density else point.density
    size = {"length": None, "particles": None, "density": density}
    return point.with_values(dict.fromkeys(point.named_rates, 1.0) | size)


@partial(jax.jit, static_argnums=(0, 1, 2))
@partial(jax.value_and_grad, argnums=4, has_aux=True)
def _objective(
    r_max: int,
    name: str,
    example: Point,
    sign: Array,
    position: Array,
    box: _Box,
    system: System,
    density: Array,
    start: Array,
) -> tuple[Array, Any]:
    """Return the loss with the means and the distribution, and through the decorator its gradient by `position`."""
    values = box.values_at(position, jnp)
    # Rounding must not take a value past its bound, since beyond a bias of 1 a rate is negative.
    values += lax.stop_gradient(jnp.clip(values, box.least, box.greatest) - values)
    rates = traced_move_rates(example, dict(zip(example.rates, values, strict=True)))
    # A NaN makes the search take a shorter step. The margin is for the rounding of rates at their bounds.
    rates = rates._replace(values=jnp.where(_are_solvable(rates.needed, margin=2), rates.values, jnp.nan))
    means, p = stationary_observables(r_max, system, rates, density, start)
    return sign * named(example, means)[name], (means, p)


def _search(
    objective: Callable[..., Any], system: System, point: GasPoint, box: _Box
) -> tuple[PointResult, dict[str, float]]:
    """Return the result at a local minimum of the loss, and the rates there.

    This is gradient descent in the positions of the rates, projected onto the box. Each rate has a step of its own,
    which grows until the gradient turns round, and then shrinks.
    """
    import optax  # Slow to import, and needed only here.

    low = box.position_of(box.least)
    high = box.position_of(box.greatest)

    def evaluate(position: np.ndarray, start: np.ndarray) -> _Evaluation:
        (loss, (means, p)), gradient = objective(position, box, system, densities_of(point), start)
        # A value that is fixed need have no derivative, as that of sqrt(x) at 0.
        return _Evaluation(loss, np.where(low == high, 0.0, gradient), means, p)

    position = box.position_of(np.clip(list(point.rates.values()), box.least, box.greatest))
    here = evaluate(position, in_equilibrium(system.equations.space, point))
    # Gradients here can be of any size, and differ between rates by orders of magnitude.
    scaling = optax.scale_by_rms(decay=0.5, eps=1e-60)
    scaling_state = scaling.init(position)
    steps = np.full(len(position), 0.5)
    converged = False
    for _ in range(_MAX_STEPS):
        pushes_outward = ((position <= low) & (here.gradient > 0)) | (
            (position >= high) & (here.gradient < 0)
        )
        slope = np.where(pushes_outward, 0.0, here.gradient)
        # The last term is the rounding error of an observable that is 0.
        flat = _FLAT * abs(here.loss) + 1e-13 * abs(here.means["currents"]).max()
        converged = bool(abs(slope).max() <= flat)
        is_stuck = np.where(slope != 0, steps, 0).max() < 1e-10
        if converged or is_stuck or not np.isfinite(slope).all():
            break

        direction, next_scaling_state = scaling.update(slope, scaling_state)
        trial = np.asarray(optax.projections.projection_box(position - steps * direction, low, high))
        there = evaluate(trial, np.asarray(here.p))
        has_turned = np.asarray(there.gradient) * slope < 0
        if there.loss < here.loss and np.isfinite(there.gradient).all():
            here = there
            position = trial
            scaling_state = next_scaling_state
            steps = np.where(has_turned, steps / 2, np.minimum(1.5 * steps, 2))
        elif has_turned.any():
            steps = np.where(has_turned, steps / 3, steps)
        else:
            steps = steps / 3

    result = as_point_result(point, jax.device_get(here.means))
    result.add(converged=converged)
    # A rate at a bound is given as that bound, without the rounding of exp(log(rate)).
    values = np.select(
        [position <= low, position >= high], [box.least, box.greatest], box.values_at(position)
    )
    return result, dict(zip(point.rates, values.tolist(), strict=True))

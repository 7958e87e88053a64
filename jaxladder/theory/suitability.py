"""Which models each method takes. A refusal names only the methods that would take the model."""

from collections.abc import Sequence

from jaxladder.models import GasPoint, LadderPoint, Model, points_of
from jaxladder.models.automaton import TooIntricate
from jaxladder.support.checks import refusal
from jaxladder.theory.cluster.limits import USUAL_COLUMNS, possible_columns
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.master.limits import fits
from jaxladder.theory.uniform.gas import gives_stationary_state
from jaxladder.theory.uniform.ladder import has_measure

MAX_RATE_RATIO = 1e6
"""Past this, a residual at rounding level no longer pins down what the slowest rate does."""


def lattice_points(model: Model, method: str) -> tuple[GasPoint, ...]:
    """Return the points of a model that has a table of moves, with rates that the solvers can resolve."""
    points = points_on_lattice(model)
    if not points:
        raise refusal("model", type(model).__name__, f"{method} needs a Lattice; use {other_methods(model)}")
    _require_close_rates(points)
    return points


def points_with_alike_sites(model: Model, method: str) -> tuple[GasPoint, ...]:
    """Return the points of a ring whose sites are all alike."""
    points = points_on_lattice(model)
    if points and not points[0].sites_are_alike:
        reason = "moves with `at` or `by_site`" if points[0].is_ring else "open ends"
        raise ValueError(
            f"{method} needs a ring whose sites are all alike, and this model has {reason}; "
            f"use {other_methods(model)}"
        )
    return lattice_points(model, method)


def ladder_points(model: Model, method: str) -> tuple[LadderPoint, ...]:
    """Return the points of a model that follows the paper's own rules."""
    points = tuple(filter(is_ladder, points_of(model)))
    if not points:
        advice = f"{method} rests on the rules of the paper's ladder; use {other_methods(model)}"
        raise refusal("model", type(model).__name__, advice)
    return points


def points_on_lattice(model: Model) -> tuple[GasPoint, ...]:
    """Return the model's points if they have a table of moves. In the continuum, return none."""
    return tuple(point for point in points_of(model) if isinstance(point, GasPoint))


def other_methods(model: Model, exact: bool = True) -> str:
    """Return the methods that take this model, each with what it needs, as in "cluster with columns=11 or simulate".

    With `exact=False`, that method is left out. On a lattice, `equilibrium` is named only where it gives a stationary
    state, since a mere reference is no answer to what another method was asked.
    """
    points = points_on_lattice(model)
    methods = _solvers_for(points) if points else []
    if not exact and "exact" in methods:
        methods.remove("exact")
    if _suits_equilibrium(model):
        methods.append("equilibrium")
    methods.append("simulate" if points_of(model)[0].length else "simulate with a length")
    return " or ".join(methods)


def _suits_equilibrium(model: Model) -> bool:
    """Return whether `equilibrium` takes the model, and on a lattice gives its stationary state."""
    ladders = tuple(filter(is_ladder, points_of(model)))
    if not all(map(has_measure, ladders)):
        return False
    points = points_on_lattice(model)
    if ladders and all(point.uniform_measure_is_stationary for point in points):
        return True
    return gives_stationary_state(points)


def _solvers_for(points: Sequence[GasPoint]) -> list[str]:
    """Return those of `exact` and `cluster` that take these points."""
    try:
        _require_close_rates(points)
    except ValueError:
        return []
    methods = []
    one_of_each_size = {(point.table, point.numbers): point for point in points}
    if all(map(fits, one_of_each_size.values())):
        methods.append("exact")
    if not points[0].sites_are_alike:
        return methods
    try:
        columns = possible_columns(points)
    except TooIntricate:
        return methods
    if USUAL_COLUMNS in columns:
        methods.append("cluster")
    elif columns:
        methods.append(f"cluster with columns={columns[0]}")
    return methods


def _require_close_rates(points: Sequence[GasPoint]) -> None:
    for point in points:
        # Where ergodicity is known, each move is needed for it, so a rate of 0 would be bad advice.
        point.require_rates_within(MAX_RATE_RATIO, suggest_zero=not point.ergodicity_is_known)

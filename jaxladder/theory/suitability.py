"""Which models each method takes. A refusal names only the methods that would take the model."""

from collections.abc import Sequence

from jaxladder.models import GasPoint, LadderPoint, Model, points_of
from jaxladder.models.automaton import TooIntricate
from jaxladder.support.checks import refusal
from jaxladder.theory.cluster.limits import USUAL_COLUMNS, possible_columns
from jaxladder.theory.master.limits import fits

MAX_RATE_RATIO = 1e6
"""Past this, a residual at rounding level no longer pins down what the slowest rate does."""


def lattice_points(model: Model, method: str) -> tuple[GasPoint, ...]:
    """Return the points of a model that has a table of moves, with rates that the solvers can resolve."""
    points = _site_points(model)
    if not points:
        raise refusal("model", type(model).__name__, f"{method} needs a Lattice; use {other_methods(model)}")
    _require_close_rates(points)
    return points


def uniform_points(model: Model, method: str) -> tuple[GasPoint, ...]:
    """Return the points of a ring whose sites are all alike."""
    points = _site_points(model)
    if points and not points[0].table.sites_are_alike:
        reason = "open ends" if points[0].table.open else "moves with `at` or `by_site`"
        raise ValueError(
            f"{method} needs a ring whose sites are all alike, and this model has {reason}; "
            f"use {other_methods(model)}"
        )
    return lattice_points(model, method)


def ladder_points(model: Model, method: str) -> tuple[LadderPoint, ...]:
    """Return the points of a model that follows the paper's own rules."""
    points = tuple(each for each in points_of(model) if isinstance(each, LadderPoint))
    if not points:
        advice = f"{method} rests on the rules of the paper's ladder; use {other_methods(model)}"
        raise refusal("model", type(model).__name__, advice)
    return points


def other_methods(model: Model, exact: bool = True) -> str:
    """Return the methods that take this model, each with what it needs, as in "cluster with columns=11 or simulate".

    With `exact=False`, that method is left out.
    """
    points = _site_points(model)
    methods = _theories_for(points) if points else ["equilibrium"]
    if not exact and "exact" in methods:
        methods.remove("exact")
    methods.append("simulate" if points_of(model)[0].length else "simulate with a length")
    return " or ".join(methods)


def _theories_for(points: Sequence[GasPoint]) -> list[str]:
    try:
        _require_close_rates(points)
    except ValueError:
        return []
    by_size = {(point.table, point.particles): point for point in points}
    methods = ["exact"] if all(map(fits, by_size.values())) else []
    try:
        columns = possible_columns(points) if points[0].table.sites_are_alike else range(0)
    except TooIntricate:
        return methods
    if columns:
        methods.append("cluster" if USUAL_COLUMNS in columns else f"cluster with columns={columns[0]}")
    return methods


def _site_points(model: Model) -> tuple[GasPoint, ...]:
    return tuple(each for each in points_of(model) if isinstance(each, GasPoint))


def _require_close_rates(points: Sequence[GasPoint]) -> None:
    for point in points:
        # A zero rate leaves the paper's ladder without a stationary state of its own.
        point.require_rates_within(MAX_RATE_RATIO, suggest_zero=not isinstance(point, LadderPoint))

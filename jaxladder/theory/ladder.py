"""The one place at which the theory asks for the kind of a model."""

from typing import TypeGuard

from jaxladder.models import LadderPoint, Point


def is_ladder(point: Point) -> TypeGuard[LadderPoint]:
    """Return whether the point is one of the paper's own models, `Lattice` or `Continuum`.

    Ask this only for what the paper works out for them alone: its classes of configurations, its adsorption start, its
    smallest clusters, the pinned pair and the closed forms. For all else, ask the point for a property.
    """
    return isinstance(point, LadderPoint)

"""What the theory asks of a lattice model."""

from jaxladder.models import Model, SitePoint, points_of
from jaxladder.support.checks import refusal

MAX_RATE_RATIO = 1e6
"""Past this, a residual at rounding level no longer pins down what the slowest rate does."""


def lattice_points(model: Model, method: str) -> tuple[SitePoint, ...]:
    points = tuple(each for each in points_of(model) if isinstance(each, SitePoint))
    if not points:
        raise refusal("model", type(model).__name__, f"{method} needs a Lattice; use simulate or equilibrium")
    for point in points:
        point.require_rates_within(MAX_RATE_RATIO)
    return points

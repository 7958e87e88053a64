"""The lattice's moves as patterns of sites, derived from its exclusion rule."""

from typing import NamedTuple

import numpy as np

from jaxladder.models import Lattice, Model, Point, points_of
from jaxladder.models.ladder import RATE_NAMES
from jaxladder.support.checks import refusal

Site = tuple[int, int]
"""Column offset and lane. A column's value has bit 0 set for lane u and bit 1 for lane d."""

MAX_RATE_RATIO = 1e6
"""Past this, a residual at rounding level no longer pins down what the slowest rate does."""


class Move(NamedTuple):
    rate: int
    """An index into the rates."""
    filled: tuple[Site, ...]
    empty: tuple[Site, ...]
    toggled: tuple[Site, ...]
    lane: int = 0
    shift: int = 0


def lattice_points(model: Model, method: str) -> tuple[Point, ...]:
    points = points_of(model)
    if not isinstance(model, Lattice):
        raise refusal("model", type(model).__name__, f"{method} needs a Lattice; use simulate or equilibrium")
    for point in points:
        point.require_rates_within(MAX_RATE_RATIO)
    return points


def rates_of(point: Point) -> np.ndarray:
    """Alpha, beta and gamma, with 0 for one that does not act."""
    return np.array([point.rates.get(name, 0.0) for name in RATE_NAMES])


def excluded_by(site: Site, exclusion: str) -> tuple[Site, ...]:
    x, lane = site
    in_lane = () if exclusion == "on_site" else ((x - 1, lane), (x + 1, lane))
    return (site, *in_lane, (x, 1 - lane)) if exclusion == "full" else (site, *in_lane)


def dynamics(point: Point) -> tuple[Move, ...]:
    """The moves of a particle in column 0."""
    alpha, beta, gamma = range(3)
    moves = []
    for lane, driven in enumerate(point.driven):
        hops = [(alpha, 1, lane)] if driven else [(gamma, 1, lane), (gamma, -1, lane)]
        for rate, shift, new_lane in [*hops, (beta, 0, 1 - lane)]:
            source, target = (0, lane), (shift, new_lane)
            empty = tuple(site for site in excluded_by(target, point.exclusion) if site != source)
            moves.append(Move(rate, (source,), empty, (source, target), lane, shift))
    return tuple(moves)


def adsorption(exclusion: str) -> tuple[Move, ...]:
    """Particles appear at rate 0 and vanish at rate 1."""
    sites = ((0, 0), (0, 1))
    appear = [Move(0, (), excluded_by(site, exclusion), (site,)) for site in sites]
    return (*appear, *(Move(1, (site,), (), (site,)) for site in sites))


def neighbours_allowed(exclusion: str) -> np.ndarray:
    """Which column values can stand side by side."""
    left, right = np.ogrid[:4, :4]
    allowed = (left & right == 0) | (exclusion == "on_site")
    return allowed & (left < 3) & (right < 3) if exclusion == "full" else allowed

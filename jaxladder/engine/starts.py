"""The starts of the paper's ladders: exact samples of the uniform measure on the configurations that can move."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betaln, softmax

from jaxladder.models import LadderPoint

_MAX_REDRAWS = 200


class Configurations(NamedTuple):
    """Arrays of shape (ladder, particle). Positions are in grid steps, and may run past the ring's end."""

    positions: np.ndarray
    lanes: np.ndarray


def draw_moving(
    point: LadderPoint,
    ring: int,
    contact: int,
    count: int,
    rng: np.random.Generator,
    can_move: Callable[[Configurations], np.ndarray],
) -> Configurations:
    """`count` starts on a ring of `ring` grid steps, where `contact` is the least distance between lanes."""
    draw = _draw_single_file if point.exclusion == "full" else _draw_free_lanes
    moving = can_move(starts := draw(point, ring, contact, count, rng))
    for _ in range(_MAX_REDRAWS):
        stuck = np.flatnonzero(~moving)
        if not stuck.size:
            return starts
        moving[stuck] = can_move(fresh := draw(point, ring, contact, stuck.size, rng))
        starts.positions[stuck], starts.lanes[stuck] = fresh
    raise ValueError(
        f"particles={point.particles}: with {point.listed_rates}, hardly any configuration can move; "
        "use fewer particles, or positive rates"
    )


def _draw_single_file(
    point: LadderPoint, ring: int, contact: int, count: int, rng: np.random.Generator
) -> Configurations:
    """Draw how many neighbours share a lane, then which, then how the slack is spread over the gaps."""
    particles = point.size[1]
    # The lane changes an even number of times round the ring.
    options = np.arange(particles % 2, min(particles, ring // contact - particles) + 1, 2)
    slacks = ring - contact * (particles + options)
    log_ways = _log_choose(particles, options) + _log_choose(slacks + particles - 1, particles - 1)
    picked = rng.choice(options.size, count, p=softmax(log_ways))

    shares_lane = rng.permuted(np.arange(particles) < options[picked, None], axis=1)
    room = _spread(slacks[picked], particles, rng)
    gaps = room + contact * (1 + shares_lane)
    # Entry i of these arrays describes the gap behind particle i.
    lanes = (np.cumsum(~shares_lane, axis=1) + rng.integers(2, size=(count, 1))) % 2
    positions = np.cumsum(gaps, axis=1) + rng.integers(ring, size=(count, 1))
    return Configurations(positions, lanes)


def _draw_free_lanes(
    point: LadderPoint, ring: int, contact: int, count: int, rng: np.random.Generator
) -> Configurations:
    """The lattice's exclusion controls: draw how many particles each lane has, then fill the lanes apart."""
    particles = point.size[1]
    rod = 1 if point.exclusion == "on_site" else 2
    options = np.arange(max(0, particles - ring // rod), min(particles, ring // rod) + 1)
    # A rod and an empty site count as one place each; the ring's rotations give the factor 1 / places.
    log_ways = sum(
        _log_choose(ring - (rod - 1) * rods, rods) - np.log(ring - (rod - 1) * rods)
        for rods in (options, particles - options)
    )
    in_u = rng.choice(options, count, p=softmax(log_ways))

    occupied = np.zeros((count, 2, ring), bool)
    for ladder, lane in np.ndindex(count, 2):
        rods = int(particles - in_u[ladder] if lane else in_u[ladder])
        places = np.sort(rng.choice(ring - (rod - 1) * rods, rods, replace=False, shuffle=False))
        occupied[ladder, lane, (places + (rod - 1) * np.arange(rods) + rng.integers(ring)) % ring] = True
    _, lanes, positions = (index.reshape(count, particles) for index in np.nonzero(occupied))
    return Configurations(positions, lanes)


def _spread(totals: np.ndarray, parts: int, rng: np.random.Generator) -> np.ndarray:
    """Split each total into whole parts, all splits being equally likely (a flat Dirichlet-multinomial)."""
    return rng.multinomial(totals, rng.dirichlet(np.ones(parts), totals.size))


def _log_choose(total: np.ndarray | int, chosen: np.ndarray | int) -> np.ndarray:
    return -np.log1p(total) - betaln(total - chosen + 1, chosen + 1)

"""Starts that have a name, and the checks on any that a user gives."""

import numpy as np

from jaxladder.models.automaton import TooIntricate, automaton
from jaxladder.models.point import Point
from jaxladder.models.table import Table
from jaxladder.support import machine
from jaxladder.support.checks import refusal

ARRANGED = ("block", "even")
"""Each is one configuration."""
NAMES = (*ARRANGED, "empty", "equilibrium")


def usual_start(point: Point) -> str:
    return "empty" if point.particles is None else "equilibrium"


def require_usual(point: Point, name: str) -> None:
    if name != usual_start(point):
        keeps_particles = point.particles is not None
        reason = (
            "this model keeps its particles" if keeps_particles else "it needs a fixed number of particles"
        )
        raise refusal("start", name, f"{reason}; use 'block', 'even' or {usual_start(point)!r}")


def arranged_occupancy(table: Table, particles: int | None, even: bool) -> np.ndarray:
    """By (lane, site). Where N changes, it has half as many particles as fit."""
    assert table.length
    try:
        walks = automaton(len(table.lanes), table.forbidden, table.open)
    except TooIntricate as error:
        raise ValueError(f"{error}, which is too many to arrange a start; give a configuration") from None
    length, (states, values) = table.length, walks.steps.shape
    total = (int(max(walks.most_particles(length), 0)) + 1) // 2 if particles is None else particles
    machine.require_memory(16 * length * (states + 1), "start", "give a configuration")
    wanted = -(-np.arange(1, length + 1) * total // length) if even else np.full(length, total)
    cells = np.arange(values)[:, None] >> np.arange(len(table.lanes)) & 1
    for first in np.flatnonzero(walks.closing.any(axis=1)):
        # By columns left and by state: the most particles that can follow, and minus the least.
        # The last state stands for a forbidden column.
        room = np.full((length, 2, states + 1), -np.inf)
        room[0, :, :-1], signed = (
            np.where(walks.closing[first], 0, -np.inf),
            [[[1]], [[-1]]] * walks.particles,
        )
        for left in range(1, length):
            room[left, :, :-1] = (room[left - 1][:, walks.steps] + signed).max(axis=-1)
        state, by_lane, columns = first, np.zeros(len(table.lanes), int), []
        for target, ahead in zip(wanted, room[::-1], strict=True):
            placed, (most, least) = by_lane.sum() + walks.particles, ahead[:, walks.steps[state]]
            if not (fitting := np.flatnonzero((-least <= total - placed) & (total - placed <= most))).size:
                break
            # The nearest to the wanted number, and of those the one in the emptiest lanes.
            columns.append(
                fitting[np.lexsort([(cells @ by_lane)[fitting], abs(placed - target)[fitting]])[0]]
            )
            state, by_lane = walks.steps[state, columns[-1]], by_lane + cells[columns[-1]]
        else:
            return cells[columns].T
    raise ValueError(f"start: {total} particles could not be arranged in that way; give a configuration")


def checked_occupancy(point: Point, table: Table, given: np.ndarray) -> np.ndarray:
    """As booleans by (ladder, lane, site)."""
    if given.shape[1:] != (shape := (len(table.lanes), int(point.size[0]))):
        raise ValueError(f"start: a configuration has the shape {given.shape[1:]}; use {shape}")
    occupancy = given.astype(bool)
    if point.particles is not None:
        require_particles(point.particles, occupancy.sum(axis=(1, 2)))
    if (violations := table.violations(occupancy)).any():
        ladder, site = np.argwhere(violations)[0]
        raise ValueError(
            f"start: configuration {ladder} breaks the exclusion at site {site}; use one with no forbidden pattern"
        )
    if not point.is_frozen:
        require_moving(table.can_move(occupancy, table.transitions))
    return occupancy


def empty_occupancy(table: Table) -> np.ndarray:
    """By (lane, site)."""
    empty = np.zeros((len(table.lanes), table.length or 0), bool)
    if table.violations(empty).any():
        raise ValueError("forbid: the empty lattice holds one of these patterns; give a `start`")
    if not table.can_move(empty, table.transitions):
        raise ValueError("ladders begin empty, and no move can happen on the empty lattice; give a `start`")
    return empty


def require_particles(particles: int, counts: np.ndarray) -> None:
    if (wrong := np.flatnonzero(counts != particles)).size:
        raise ValueError(
            f"start: configuration {wrong[0]} has {counts[wrong[0]]} particles, and the model {particles}; "
            "make them agree"
        )


def require_moving(moving: np.ndarray) -> None:
    if not moving.all():
        raise ValueError(f"start: nothing can ever move in configuration {moving.argmin()}; use another")

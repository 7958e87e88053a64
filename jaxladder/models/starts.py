"""The configurations in which ladders begin: the starts that have a name, and the checks on any that a user gives.

A ladder is one copy of the simulated system.

- "block": the particles are packed closely from x = 0 on.
- "even": they are evenly spaced.
- "empty": there are none. This is the usual start where N changes.
- "equilibrium": each ladder gets a uniform sample of the allowed configurations. This is usual where N is fixed.

With species, "block" has one after the other, and "even" mixes them evenly. If only some are conserved, the others are
absent from "block", "even" and "equilibrium".
"""

from collections.abc import Callable

import numpy as np

from jaxladder.models.automaton import Automaton, TooIntricate
from jaxladder.models.point import Numbers, Point
from jaxladder.models.table import Table
from jaxladder.support import machine
from jaxladder.support.checks import refusal

ARRANGED = ("block", "even")
"""The starts that are one definite configuration."""
NAMES = (*ARRANGED, "empty", "equilibrium")


def usual_start(point: Point) -> str:
    """Return the name of the start that a point gets if the user gives none."""
    return "equilibrium" if point.numbers else "empty"


def require_usual(point: Point, name: str) -> None:
    """Refuse "empty" for a point whose N is fixed, and "equilibrium" for any other."""
    if name == usual_start(point):
        return
    reason = "this model keeps its particles" if point.numbers else "it needs a fixed number of particles"
    raise refusal("start", name, f"{reason}; use 'block', 'even' or {usual_start(point)!r}")


def arranged_occupancy(table: Table, numbers: Numbers, even: bool) -> np.ndarray:
    """Return the start "even", or else "block", as an occupancy by (lane, site).

    Where no number is fixed, the start has half as many particles as fit, rounded up.

    Both starts follow a **target**: the number of particles wanted up to and including each column. For "even" it rises
    in proportion to x, and for "block" it is N from the first column on. The configuration is built from left to right,
    as a walk on the graph of automaton.py, and each column comes as near to its target as the exclusions allow.

    Such a greedy walk could find at the end that its last particles do not fit, or that the ring does not close. So a
    pass from right to left first finds out how many particles can still follow each state. A ring's walk may begin in
    any state, and these are tried in turn. That pass knows only the total, so where `forbid` tells species apart, the
    walk can still get stuck.
    """
    assert table.length
    length = table.length
    try:
        walks = table.automaton
    except TooIntricate as error:
        raise ValueError(f"{error}, which is too many to arrange a start; give a configuration") from None
    particles = sum(numbers)
    if not numbers:
        most = int(max(walks.most_particles(length), 0))
        particles = (most + 1) // 2
    # `_room_ahead` keeps two floats for each column and state.
    machine.require_memory(16 * length * (len(walks.steps) + 1), "start", "give a configuration")

    if even:
        columns_so_far = np.arange(1, length + 1)
        targets = (columns_so_far * particles + length - 1) // length  # Rounded up.
    else:
        targets = np.full(length, particles)

    is_next = _values_in_order(table, numbers, particles, even)
    for first_state in np.flatnonzero(walks.closing.any(axis=1)):
        cells = _greedy_walk(walks, int(first_state), particles, targets, is_next)
        if cells is not None:
            return table.planes.occupancy(cells)
    raise ValueError(f"start: {particles} particles could not be arranged in that way; give a configuration")


def _values_in_order(
    table: Table, numbers: Numbers, particles: int, even: bool
) -> Callable[[int], np.ndarray]:
    """Return a function that says, after so many particles, which values of a column hold just the next ones in line.

    In that line the families follow each other, or for "even" are mixed in proportion to their numbers.
    """
    in_column = table.automaton.particles
    if not (table.species and numbers):
        return lambda placed: np.ones(len(in_column), bool)
    line = np.repeat(np.arange(len(numbers)), numbers)
    if even:
        shares = np.concatenate([(np.arange(number) + 0.5) / number for number in numbers])
        line = line[shares.argsort(kind="stable")]
    numbers_so_far = np.zeros((particles + 1, len(numbers)), int)
    numbers_so_far[1:] = np.cumsum(line[:, None] == np.arange(len(numbers)), axis=0)
    has_only_conserved = table.numbers_in_column.sum(axis=1) == in_column

    def is_next(placed: int) -> np.ndarray:
        wanted = numbers_so_far[np.minimum(placed + in_column, particles)] - numbers_so_far[placed]
        return has_only_conserved & (table.numbers_in_column == wanted).all(axis=1)

    return is_next


def _room_ahead(walks: Automaton, first_state: int, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the most particles that the rest of a walk can hold, if it began in `first_state`.

    Both arrays are by (site, state after that site). Where no walk can be completed, the least is infinite and the most
    is minus infinity, so that no number lies between them. That also holds for one extra state at the end, which is
    the one that the index `FORBIDDEN`, -1, selects.
    """
    # The least is minus the greatest of -N. So one recursion gives both, with each particle counted as +1 and as -1.
    signed_particles = np.stack([walks.particles, -walks.particles])[:, None, :]
    greatest = np.full((length, 2, len(walks.steps) + 1), -np.inf)  # By (site, sign, state).
    greatest[-1, :, :-1] = np.where(walks.closing[first_state], 0, -np.inf)
    for site in reversed(range(length - 1)):
        by_next_value = greatest[site + 1][:, walks.steps] + signed_particles  # By (sign, state, value).
        greatest[site, :, :-1] = by_next_value.max(axis=-1)

    most = greatest[:, 0]
    least = greatest[:, 1]
    least *= -1  # In place, since the array may be large.
    return least, most


def _greedy_walk(
    walks: Automaton,
    first_state: int,
    particles: int,
    targets: np.ndarray,
    is_next: Callable[[int], np.ndarray],
) -> np.ndarray | None:
    """Return the cells, by (plane, site), that follow the targets from this first state. None if it gets stuck."""
    least_ahead, most_ahead = _room_ahead(walks, first_state, len(targets))
    all_values = np.arange(len(walks.particles))
    cells = (all_values[:, None] >> np.arange(walks.planes)) & 1  # By (value, plane).

    state = first_state
    placed_by_plane = np.zeros(walks.planes, int)
    chosen_values = []
    for site, target in enumerate(targets):
        # These arrays are by the value that this column may take.
        next_state = walks.steps[state]
        placed = placed_by_plane.sum() + walks.particles
        remaining = particles - placed
        rest_fits = (least_ahead[site][next_state] <= remaining) & (remaining <= most_ahead[site][next_state])
        candidates = np.flatnonzero(rest_fits & is_next(placed_by_plane.sum()))
        if candidates.size == 0:
            return None

        # Take the value that is nearest to the target, and among equals the one that uses the emptiest planes.
        distance = abs(placed - target)[candidates]
        plane_load = (cells @ placed_by_plane)[candidates]
        ranking = np.lexsort([plane_load, distance])  # The last key counts first.
        value = candidates[ranking[0]]

        chosen_values.append(value)
        state = next_state[value]
        placed_by_plane += cells[value]
    return cells[chosen_values].T


def checked_occupancy(point: Point, table: Table, given: np.ndarray) -> np.ndarray:
    """Return a user's configurations as booleans by (ladder, plane, site), or refuse one that cannot be a start."""
    length, _ = point.size
    shape = (len(table.lanes), int(length))
    if given.shape[1:] != shape:
        raise ValueError(f"start: a configuration has the shape {given.shape[1:]}; use {shape}")

    occupancy = table.planes.cells(given)
    for family, number in zip(table.families, point.numbers, strict=True):
        counts = occupancy[:, table.planes.of_species(family)].sum(axis=(1, 2))
        require_particles(number, counts, f"particles of {family}" if table.species else "particles")
    violations = table.violations(occupancy)
    if violations.any():
        ladder, site = np.argwhere(violations)[0]
        raise ValueError(
            f"start: configuration {ladder} breaks the exclusion at site {site}; use one with no forbidden pattern"
        )
    if not point.is_frozen:
        require_moving(table.can_move(occupancy, table.transitions))
    return occupancy


def empty_occupancy(table: Table) -> np.ndarray:
    """Return the start "empty" as booleans by (plane, site), or refuse a table that cannot begin so."""
    empty = np.zeros((len(table.planes), table.length or 0), bool)
    if table.violations(empty).any():
        raise ValueError("forbid: the empty lattice holds one of these patterns; give a `start`")
    if not table.can_move(empty, table.transitions):
        raise ValueError("ladders begin empty, and no move can happen on the empty lattice; give a `start`")
    return empty


def require_particles(particles: int, counts: np.ndarray, what: str = "particles") -> None:
    """Refuse a start unless `counts`, the number of particles in each configuration, is the model's N throughout."""
    wrong = np.flatnonzero(counts != particles)
    if wrong.size > 0:
        raise ValueError(
            f"start: configuration {wrong[0]} has {counts[wrong[0]]} {what}, and the model {particles}; "
            "make them agree"
        )


def require_moving(moving: np.ndarray) -> None:
    """Refuse a start unless `moving`, which says for each configuration whether a move can happen, is all true."""
    if not moving.all():
        raise ValueError(f"start: nothing can ever move in configuration {moving.argmin()}; use another")

"""Whether a gas's stationary state depends on its start. A table does not show that, but a small lattice does."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from jaxladder.models import Point
from jaxladder.models.gas import GasPoint
from jaxladder.models.table import Table
from jaxladder.theory.master import markov
from jaxladder.theory.master.state_space import MACHINE_WORD, StateSpace, log_classes

MOST_CLASSES = 5000
_NEAR_AN_END = 2
_SIZES_THAT_MUST_AGREE = 2


def start_dependence(point: Point) -> str | None:
    """Why the stationary state depends on the start, where the point or a small version of it shows that it does."""
    if point.start_dependence or point.is_frozen or not isinstance(point, GasPoint):
        return point.start_dependence
    return _splitting(point.table, point.particles, tuple(rate > 0 for rate in point.move_rates))


@lru_cache(maxsize=4096)
def _splitting(table: Table, particles: int | None, acting: tuple[bool, ...]) -> str | None:
    found = []
    for small, held in _small_versions(table, particles):
        count = _components(small, held, acting, exact=small is table)
        if count < 2:
            return None
        size = f"length={small.length}" + f" with {held} particles" * bool(held)
        subject = "the model" if small is table else f"tried on {size}, the model"
        found.append(f"{subject} jams or splits: it has {count} sets of configurations that it cannot leave")
        if small is table or len(found) == _SIZES_THAT_MUST_AGREE:
            return found[0]
    return None


def _small_versions(table: Table, particles: int | None) -> Iterator[tuple[Table, int | None]]:
    """From the largest that is quick to solve downwards, at about the same density and with the same parity of L."""
    assert table.length
    longest = MACHINE_WORD // len(table.lanes)
    # Positive factors change no way between configurations, and moves at the ends keep their place at any length.
    shrinks = all(
        all(move.by_site or ()) and all(-_NEAR_AN_END <= site < _NEAR_AN_END for site in move.at or ())
        for move in table.written[1]
    )
    shorter = range(min(table.length - 2, longest - (longest + table.length) % 2), 2 * len(table.columns), -2)
    for length in [table.length] * (table.length <= longest) + list(shorter) * shrinks:
        held = particles and max(1, round(particles * length / table.length))
        with suppress(ValueError):  # At that length a pattern or the particles do not fit.
            small = table if length == table.length else _shrunk(table, length)
            if log_classes(small, held) <= math.log(MOST_CLASSES):
                yield small, held


@lru_cache(maxsize=256)
def _shrunk(table: Table, length: int) -> Table:
    forbid, moves = table.written
    return Table.of(table.lanes, forbid, [replace(move, by_site=None) for move in moves], length, table.open)


@lru_cache(maxsize=4096)
def _components(table: Table, particles: int | None, acting: tuple[bool, ...], exact: bool) -> int:
    """Configurations that can be neither left nor reached get rare as L grows, so they count only if `exact`."""
    transitions = StateSpace(table, particles).transitions(np.array(acting, float))
    isolated = (transitions.sum(axis=0) + transitions.sum(axis=1) == 0).sum()
    return markov.closed_components(transitions)[0] + int(isolated) * exact

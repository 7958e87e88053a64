"""The checks of the arguments of `LatticeGas`, but for those of species, which species.py has."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxladder.models import expressions
from jaxladder.models.moves import Move
from jaxladder.models.point import RATE_RANGE, is_valid_rate
from jaxladder.models.sweep import is_taken
from jaxladder.models.table import Table
from jaxladder.models.written_point import RING_DIMENSIONS, SIZES, WrittenPoint
from jaxladder.support.checks import refusal
from jaxladder.support.move_variables import move_variables
from jaxladder.support.variable_table import RESERVED, lane_variables, species_variables

MAX_LANES = 8
MAX_MOVES = 256
MAX_NAMES = 256
MAX_FORBIDDEN = 256

_LANE = re.compile(r"[A-Za-z0-9]{1,32}")
_RATE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_TAKEN = {*RESERVED, "j", "jammed", "ladder", "mean_density"}
_NO_RATES = {*SIZES, "drive", "exclusion", "rate_q", "rate_r"}
"""Further names that no rate can have."""


def listed(name: str, values: Any, most: int) -> tuple[Any, ...]:
    """Return an argument as a tuple. It may be a list, a single entry, or None."""
    if values is None:
        return ()
    if isinstance(values, str | Move):
        values = (values,)
    if not isinstance(values, Sequence | np.ndarray) or len(values) > most:
        raise refusal(name, values, f"use a list of at most {most}")
    # NumPy's strings become Python's.
    return tuple(str(value) if isinstance(value, str) else value for value in values)


def checked_lanes(lanes: Any) -> tuple[str, ...] | None:
    if lanes is None:
        return None
    names = listed("lanes", lanes, MAX_LANES)
    if not (names and all(isinstance(name, str) and _LANE.fullmatch(name) for name in names)):
        raise refusal("lanes", lanes, "use names of up to 32 letters and digits, such as ['u', 'd']")
    if len(set(names)) < len(names):
        raise refusal("lanes", lanes, "give each lane a name of its own")
    if {"err", "blocks", "t"} & set(names):
        raise refusal("lanes", lanes, "results use j_err, j_blocks and j_t already; use another name")
    return names


def checked_moves(moves: Any) -> tuple[Move, ...]:
    return tuple(_checked_move(number, move) for number, move in enumerate(listed("moves", moves, MAX_MOVES)))


def _checked_move(number: int, move: Any) -> Move:
    if isinstance(move, Move):
        return move
    needed = {"before", "after", "rate"}
    optional = {"at", "by_site", "name"}
    if not (isinstance(move, Mapping) and needed <= move.keys() <= needed | optional):
        advice = "use a Move, or a dict with before, after and rate, and perhaps at, by_site and name"
        raise refusal(f"moves[{number}]", move, advice)
    try:
        return Move(**move)
    except ValueError as error:
        raise ValueError(f"moves[{number}], {error}") from None


def taken_names(lanes: Sequence[str], species: str, moves: Sequence[Move], is_open: bool) -> set[str]:
    """Return the names that all results of a gas use, and that a rate or a swept dimension therefore cannot have."""
    taken = _TAKEN | set(lane_variables(lanes)) | set(species_variables(species))
    taken |= set(move_variables([move.name for move in moves if move.name]))
    if species:
        taken.add("species")  # Pictures put the species along such a dimension.
    if is_open:
        taken -= set(RING_DIMENSIONS)
    return taken


def checked_rate_names(rates: Any, moves: Sequence[Move], taken: set[str]) -> Mapping[str, Any]:
    """Return `rates` if it has just the names that the moves use, and none of those is `taken`."""
    if not isinstance(rates, Mapping):
        raise refusal("rates", rates, "use a dict of values by name, such as {'p': 1}")
    # A rate may be called q or r, since `label_of` gives it another name where results need that one.
    reserved = _NO_RATES | (taken - set(RING_DIMENSIONS))
    first_moves = first_move_by_name(moves)
    if len(first_moves) > MAX_NAMES:
        raise ValueError(f"moves: their rates use {len(first_moves):,} names; use at most {MAX_NAMES}")
    for name, number in first_moves.items():
        subject = f"moves[{number}], {moves[number]!r}: the rate {name!r}"
        if name not in rates:
            raise ValueError(f"{subject} is unknown; give its value in `rates`, which has {list(rates)}")
        if not _RATE.fullmatch(name):
            raise ValueError(f"{subject} needs a name of up to 64 letters, digits and _, with a letter first")
        if is_taken(name, reserved):
            raise ValueError(f"{subject} has a name that results use; give it another")
    for name in rates:
        if name not in first_moves:
            raise refusal("rates", name, "no move has this rate; name it in one, or leave it out")
    return rates


def first_move_by_name(moves: Sequence[Move]) -> dict[str, int]:
    """Return each name in the moves' rates, with the number of the first move that uses it."""
    first_moves: dict[str, int] = {}
    for number, move in enumerate(moves):
        try:
            names = expressions.names_in(move.rate)
        except ValueError as error:
            raise ValueError(f"moves[{number}], {move!r}: {error}") from None
        for name in names:
            first_moves.setdefault(name, number)
    return first_moves


def require_valid_expressions(point: WrittenPoint, moves: Sequence[Move]) -> None:
    """Refuse a point at which some expression comes out as no rate."""
    least, greatest = RATE_RANGE
    for key, rate in zip(point.rate_keys, point.move_rates, strict=True):
        if is_valid_rate(rate):
            continue
        number = [move.rate for move in moves].index(key)
        values = ", ".join(f"{name}={point.named_rates[name]:g}" for name in expressions.names_in(key))
        condition = f" with {values}" if values else ""
        raise ValueError(
            f"moves[{number}], {moves[number]!r}: its rate is {rate:g}{condition}; "
            f"it must be 0, or from {least:g} to {greatest:g}"
        )


def require_size(table: Table, moves: Sequence[Move], density: Any, particles: Any) -> None:
    """Refuse a model unless it gives either `density` or `particles` where N is fixed, and neither elsewhere."""
    given = [size for size in (density, particles) if size is not None]
    if table.conserves_particles and len(given) != 1:
        raise ValueError("no move changes N, so give either density or particles, such as density=0.17")
    if not table.conserves_particles and given:
        number = next(number for number, move in enumerate(table.transitions) if move.gain())
        raise ValueError(
            f"moves[{number}], {moves[number]!r} changes N; leave out density and particles. "
            "To begin with a given N, pass a `start` to simulate or relax"
        )

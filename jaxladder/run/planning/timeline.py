"""A relaxation with a protocol, as the compiled program takes it. `models/protocol.py` defines the words.

Each piece has its own rate of attempts. So the program measures its way by the mean number of attempts since the
start, and not by the time. That measure is the **mileage**. Ticks of equal mileage take equally long to compute,
however fast or slow their pieces are. A piece in which all rates are 0 has no mileage, and is passed over.

Mileages are whole numbers of a tiny unit, which is 2^-60 of the whole run. Whether a switch, a snapshot and the end of
a tick coincide then never hangs on rounding, which could differ between devices and would change the random numbers.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxladder.engine import core
from jaxladder.engine.rule import MAX_RATE_RATIO, Rule
from jaxladder.models import Point
from jaxladder.models.protocol import Protocol

_UNITS_IN_RUN = 2.0**60


class Mileages(NamedTuple):
    """The places of one point's switches and snapshots along its way."""

    piece_ends: Any
    """By piece: the mileage at which it ends in the first cycle. The last is that of a whole cycle."""
    times: Any
    """The mileage at each of the relaxation's times. The last is that of the whole run."""
    piece_at_time: Any
    """The piece that is in force at each of those times."""
    attempts_per_unit: Any
    """The mean number of attempts in one unit of mileage."""


class Timeline(NamedTuple):
    """The data that takes the place of a point's `Parameters`. Changing it compiles nothing."""

    rows: Any
    """As `Parameters.rows`."""
    limits: Any
    """By piece: its `Parameters.limits`."""
    mileages: Mileages


def require_feasible_pieces(point: Point, protocol: Protocol) -> None:
    """Refuse a protocol with a piece whose values the engine would refuse in a model."""

    def check(in_piece: Point) -> None:
        in_piece.require_rates_within(MAX_RATE_RATIO)
        core.rule_for([in_piece], pack=1, anchored=False)  # A rule refuses values that it cannot resolve.

    protocol.require(check, point)


def attempt_rates(rule: Rule, point: Point, protocol: Protocol) -> np.ndarray:
    """Return a pack's attempts per unit time in each piece."""
    rows = point.rows
    return np.array(protocol.by_piece(lambda in_piece: rule.attempt_rate(rows, in_piece.rule_rates), point))


def limits_by_piece(rule: Rule, point: Point, protocol: Protocol) -> np.ndarray:
    """Return the rule's limits in each piece, by (piece, limit)."""
    rows = point.rows

    def limits_of(in_piece: Point) -> np.ndarray:
        rates = in_piece.rule_rates
        if not in_piece.fastest_rate:
            return rule.limits_at_rest(rates)
        return rule.parameters(rows, rates).limits

    return np.stack(protocol.by_piece(limits_of, point))


def mileages_of(protocol: Protocol, rates: np.ndarray, times: Sequence[float]) -> Mileages:
    """Return the mileages of a run with these `times`, given the rate of attempts in each piece."""
    attempts_per_unit = max(1.0, protocol.integral(rates, times[-1])) / _UNITS_IN_RUN

    def in_units(attempts: np.ndarray) -> np.ndarray:
        return np.rint(attempts / attempts_per_unit).astype(np.int64)

    # What lies beyond the last time is cut off, since it could be too long to count.
    lengths = in_units(rates * protocol.durations_until(times[-1]))
    ends = lengths.cumsum()
    starts = ends - lengths

    cycle, piece, elapsed = map(np.array, zip(*map(protocol.moment, times), strict=True))
    within_piece = np.minimum(in_units(rates[piece] * elapsed), lengths[piece])
    at_times = cycle * ends[-1] + starts[piece] + within_piece
    return Mileages(ends, at_times, piece.astype(np.int64), np.float64(attempts_per_unit))


def tick_length(whole_mileage: Any, ticks: Any) -> Any:
    """Return the mileage of each of a run's ticks. It is rounded up, and the last tick stops short at the end."""
    return whole_mileage // ticks + 1

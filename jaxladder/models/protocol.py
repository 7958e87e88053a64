"""Rates that change in time: the arguments `protocol` and `period`.

A **protocol** is a table of times and of the values that some named rates take from then on. Each row is a **piece**.
With a period, the pieces come round again, and each round is a **cycle**. A **stretch** is one piece in one cycle, and
a **switch** is the moment between two stretches. With t = [0, 1.5], alpha = [2, 0] and the period 4:

    time      0        1.5            4        5.5            8
    alpha     |--- 2 ---|----- 0 -----|--- 2 ---|----- 0 -----|
    piece          0           1           0           1
    cycle     |---------- 0 ----------|---------- 1 ----------|

The values are data, so all protocols with equally many pieces share one compiled program. What comes before t = 0 has
the model's own rates: a trajectory's burn-in, the choice of starts that can move, and the stationary part of `exact`.
"""

import json
import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxladder.models.further import checked_further
from jaxladder.models.point import RATE_RANGE, Point, checked_parameter, checked_rate, is_valid_rate
from jaxladder.support import checks
from jaxladder.support.checks import refusal

MAX_PIECES = 100_000
MAX_PIECES_IN_SWEEP = 2_000_000
"""The limit on pieces x points. The rates are worked out for each of them."""
MAX_SWITCHES = 1e10
"""The limit up to the last time. A simulation takes hours for each pack to get through so many."""

_ROUNDING = 1e-14
"""A time that lies before a switch by this fraction of itself counts as at it, as 0.3 does for the period 0.1."""
_EXAMPLE = "{'t': [0, 1.5], 'alpha': [2, 0]}"

T = TypeVar("T")


class Moment(NamedTuple):
    """The place of a time within a protocol."""

    cycle: int
    piece: int
    elapsed: float
    """The time since that piece began."""


@dataclass(frozen=True)
class Protocol:
    """A checked protocol. All points of a sweep share it."""

    starts: tuple[float, ...]
    """The time at which each piece begins, rising from 0."""
    names: tuple[str, ...]
    """The named rates that it sets, in alphabetical order."""
    values: tuple[tuple[float, ...], ...]
    """By (piece, name)."""
    period: float | None

    @property
    def pieces(self) -> int:
        """The number of pieces."""
        return len(self.starts)

    # Time.

    @cached_property
    def durations(self) -> np.ndarray:
        """How long each piece lasts. Without a period, the last one never ends."""
        return np.diff([*self.starts, self.period or math.inf])

    def durations_until(self, time: float) -> np.ndarray:
        """Return how much of each piece of the first cycle lies before this time."""
        return np.clip(time - np.array(self.starts), 0, self.durations)

    def moment(self, time: float) -> Moment:
        """Return where a time lies. Just at a switch, that is the start of the new piece."""
        just_after = time * (1 + _ROUNDING)
        cycle, within_cycle = divmod(just_after, self.period) if self.period else (0, just_after)
        piece = bisect_right(self.starts, within_cycle) - 1
        start_of_cycle = cycle * (self.period or 0)
        elapsed = time - start_of_cycle - self.starts[piece]
        return Moment(int(cycle), piece, max(0.0, elapsed))

    def switches_until(self, time: float) -> int:
        """Return the number of switches up to this time, which is also the number of the stretch that it lies in."""
        cycle, piece, _ = self.moment(time)
        return cycle * self.pieces + piece

    def integral(self, by_piece: np.ndarray, time: float) -> float:
        """Return the integral from 0 to this time of something that has a value for each piece."""
        cycle, piece, elapsed = self.moment(time)
        with np.errstate(over="ignore"):
            in_each_piece = by_piece * self.durations_until(time)
            in_whole_cycles = cycle * in_each_piece.sum() if cycle else 0.0
            return float(in_whole_cycles + in_each_piece[:piece].sum() + by_piece[piece] * elapsed)

    # Rates.

    def point_in(self, piece: int, point: Point) -> Point:
        """Return the point with the rates that are in force during a piece."""
        return point.with_values(dict(zip(self.names, self.values[piece], strict=True)))

    def point_at(self, time: float, point: Point) -> Point:
        """Return the point with the rates that are in force at a time."""
        return self.point_in(self.moment(time).piece, point)

    @cached_property
    def distinct_pieces(self) -> list[int]:
        """The pieces whose values no earlier piece has."""
        first_with_values: dict[tuple[float, ...], int] = {}
        for piece, values in enumerate(self.values):
            first_with_values.setdefault(values, piece)
        return list(first_with_values.values())

    def by_piece(self, function: Callable[[Point], T], point: Point) -> list[T]:
        """Return a function of the point in each piece. It is called once for all pieces that are alike."""
        found = {self.values[piece]: function(self.point_in(piece, point)) for piece in self.distinct_pieces}
        return [found[values] for values in self.values]

    def require(self, check: Callable[[Point], None], point: Point) -> None:
        """Apply a check to the point in each piece. A refusal says which piece is at fault."""
        for piece in self.distinct_pieces:
            try:
                check(self.point_in(piece, point))
            except ValueError as error:
                raise ValueError(f"protocol: from t={self.starts[piece]:g} on, {error}") from None

    def attributes(self) -> dict[str, Any]:
        """Return the attributes by which a result describes it. `arguments_in` reads them."""
        columns = dict(zip(self.names, zip(*self.values, strict=True), strict=True))
        text = json.dumps({"t": self.starts, **columns})
        return {"protocol": text, "period": self.period} if self.period else {"protocol": text}


def arguments_in(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the arguments `protocol` and `period` that gave a result with these attributes."""
    table = json.loads(attrs["protocol"]) if "protocol" in attrs else None
    return {"protocol": table, "period": attrs.get("period")}


def checked_protocol(points: Sequence[Point], table: Any, period: Any, last_time: float) -> Protocol | None:
    """Return the protocol that a user's `protocol` and `period` make, or None without any, or refuse them."""
    if table is None:
        if period is not None:
            raise refusal(
                "period", period, f"there is nothing to repeat; give a protocol too, such as {_EXAMPLE}"
            )
        return None
    if not isinstance(table, Mapping) or "t" not in table or len(table) < 2:
        raise refusal("protocol", table, f"use a dict with the times 't' and some rates, such as {_EXAMPLE}")

    starts = _checked_starts(table["t"])
    if len(starts) * len(points) > MAX_PIECES_IN_SWEEP:
        raise ValueError(
            f"protocol: it has {len(starts):,} pieces for each of {len(points):,} points; "
            f"use at most {MAX_PIECES_IN_SWEEP:,} in all"
        )
    if period is not None:
        period = _checked_period(period, starts, last_time)
    names = sorted(_checked_name(name, points) for name in table if name != "t")
    columns = [_checked_column(name, table[name], len(starts), points[0]) for name in names]
    protocol = Protocol(starts, tuple(names), tuple(zip(*columns, strict=True)), period)
    for point in points:
        protocol.require(_check_of_pieces(point), point)
    return protocol


def _checked_starts(given: Any) -> tuple[float, ...]:
    subject = "protocol['t']"
    listed = checks.listed(subject, given, MAX_PIECES)
    # abs turns -0.0 into 0.0.
    starts = tuple(abs(checks.real(subject, time, zero_allowed=True)) for time in listed)
    if starts[0] != 0:
        raise refusal(subject, list(starts), "begin with 0")
    for earlier, later in pairwise(starts):
        if later <= earlier:
            raise refusal(subject, list(starts), f"{later:g} comes after {earlier:g}; use rising times")
    return starts


def _checked_period(given: Any, starts: Sequence[float], last_time: float) -> float:
    period = checks.real("period", given)
    if period <= starts[-1]:
        raise refusal("period", given, f"use more than the protocol's last t, which is {starts[-1]:g}")
    switches = last_time / period * len(starts)
    if switches > MAX_SWITCHES:
        advice = (
            f"up to t={last_time:g} that makes {switches:.2g} switches; "
            f"use a longer period or a shorter time, for at most {MAX_SWITCHES:.0e}"
        )
        raise refusal("period", given, advice)
    return period


def _checked_name(name: Any, points: Sequence[Point]) -> str:
    known = list(points[0].named_rates)
    if name not in known:
        advice = f"use {' or '.join(map(repr, known))}" if known else "name one in a move, and in `rates`"
        raise ValueError(f"protocol: the model has no rate {name!r}; {advice}")
    if not any(name in point.rates for point in points):
        raise ValueError(f"protocol: no move of this model has the rate {name!r}; leave it out")
    if len({point.named_rates[name] for point in points}) > 1:
        raise ValueError(
            f"protocol: it sets {name!r} at all times, and the model sweeps that rate; give the model one value. "
            "To sweep a protocol's strength, write a gas's rate as a product such as 'strength * switch'"
        )
    return str(name)


def _checked_column(name: str, given: Any, pieces: int, point: Point) -> list[float]:
    subject = f"protocol[{name!r}]"
    listed = checks.listed(subject, given, MAX_PIECES)
    if len(listed) != pieces:
        raise refusal(subject, given, f"give one value for each of the {pieces:,} times in 't'")
    checked = checked_parameter if point.is_only_in_expressions(name) else checked_rate
    return [checked(subject, value) + 0.0 for value in listed]  # Adding 0 turns -0 into 0.


def _check_of_pieces(own: Point) -> Callable[[Point], None]:
    """Return a check that a piece has the same moves as the model's `own` point, and a valid rate for each."""
    least, greatest = RATE_RANGE

    def check(point: Point) -> None:
        if point.structure != own.structure or point.rate_keys != own.rate_keys:
            raise ValueError(
                f"{point.listed_rates} needs other moves than the model has with {own.listed_rates}"
            )
        checked_further(point.move_shapes)
        for key, rate in zip(point.rate_keys, point.move_rates, strict=True):
            if not is_valid_rate(rate):
                raise ValueError(
                    f"the rate {key!r} is {rate:g} with {point.listed_rates}; "
                    f"it must be 0, or from {least:g} to {greatest:g}"
                )

    return check

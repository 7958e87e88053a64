"""`Move`, and the patterns of cells in which moves and exclusions are written."""

import operator
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from jaxladder.models.point import checked_rate
from jaxladder.support import checks
from jaxladder.support.checks import refusal

MAX_WIDTH = 12
MAX_SITES = 1_000_000

Cell = tuple[int, int]
"""A column, counted from some site, and a lane."""
Reader = Callable[[int, int], Any]
"""Gives the occupancy of a cell, as booleans or as bits."""

_WORD = re.compile(r"(?:([^\s:]+):)?([01.]+)")


class Pattern(NamedTuple):
    """Cells that must hold a particle, and cells that must not."""

    filled: frozenset[Cell]
    empty: frozenset[Cell]

    @classmethod
    def of(cls, values: dict[Cell, bool]) -> "Pattern":
        return cls(
            *(frozenset(cell for cell in values if values[cell] == wanted) for wanted in (True, False))
        )

    @property
    def values(self) -> dict[Cell, bool]:
        return dict.fromkeys(sorted(self.filled), True) | dict.fromkeys(sorted(self.empty), False)

    @property
    def columns(self) -> list[int]:
        return sorted({column for column, _ in self.filled | self.empty})

    def shifted(self, columns: int) -> "Pattern":
        return Pattern(*(frozenset((x + columns, lane) for x, lane in cells) for cells in self))

    def matches(self, read: Reader) -> Any:
        needed = [read(*cell) for cell in sorted(self.filled)]
        if self.empty:
            needed.append(~any_of(read(*cell) for cell in sorted(self.empty)))
        return reduce(operator.and_, needed)


def any_of(masks: Iterable[Any]) -> Any:
    return reduce(operator.or_, masks)


def rows_of(name: str, pattern: Any) -> dict[str | None, str]:
    """A written pattern's cells, by the name of their lane."""
    words = [_WORD.fullmatch(word) for word in pattern.split()] if isinstance(pattern, str) else []
    rows = {word[1]: word[2] for word in words if word}
    if not words or len(rows) < len(words) or (None in rows and len(rows) > 1):
        advice = "use a string of 1, 0 and '.' such as '10', or one for each lane, such as 'u:1 d:0'"
        raise refusal(name, pattern, advice)
    if width_of(rows) > MAX_WIDTH:
        raise refusal(name, pattern, f"use at most {MAX_WIDTH} columns")
    return rows


def width_of(rows: dict[str | None, str]) -> int:
    return max(map(len, rows.values()))


def parsed(pattern: str, lanes: Sequence[str], length: int | None) -> Pattern:
    """`length` is a ring's, which the pattern must fit."""
    rows = rows_of("pattern", pattern)
    if length and width_of(rows) > length:
        raise ValueError(f"it has {width_of(rows)} columns, and the ring only {length}; use a longer ring")
    values: dict[Cell, bool] = {}
    for lane, cells in rows.items():
        if lane not in lanes and (lane or len(lanes) > 1):
            known = ", ".join(map(repr, lanes))
            problem = f"the lane {lane!r} is unknown" if lane else "it names no lane"
            raise ValueError(f"{problem}; the lanes are {known}, and `lanes` sets them")
        number = lanes.index(lane) if lane else 0
        values |= {(x, number): cell == "1" for x, cell in enumerate(cells) if cell != "."}
    return Pattern.of(values)


@dataclass(frozen=True, repr=False)
class Move:
    """One row of a `LatticeGas`'s table: where the lattice looks like `before`, it turns into `after` at `rate`.

    A pattern gives each lane's cells from a common first column: `1` is occupied, `0` empty, and `.` either. So
    `"10"` is a particle with an empty site ahead, and `"u:1 d:0"` a particle in lane u beside an empty site in lane d.
    A move's **site** is the leftmost column that it changes.

    Args:
        before: The pattern that must be there, up to 12 columns wide.
        after: What it becomes. It has the same lanes and widths, and `.` in the same places.
        rate: A number, or a name in the model's `rates`.
        at: The only site, or sites, at which it happens. They count as in Python, so -1 is the last.
        by_site: L factors on the rate, one for each site.

    >>> Move("0", "1", rate="enter", at=0)
    Move('0', '1', rate='enter', at=0)
    """

    before: str
    after: str
    rate: float | str
    at: Any = None
    by_site: Any = None

    def __post_init__(self) -> None:
        try:
            for name, value in self._checked().items():
                object.__setattr__(self, name, value)
        except ValueError as error:
            raise ValueError(f"Move({self.before!r:.150}, {self.after!r:.150}): {error}") from None

    def __repr__(self) -> str:
        at = "" if self.at is None else f", at={self.at[0] if len(self.at) == 1 else list(self.at)}"
        factors = self.by_site and (list(self.by_site) if len(self.by_site) <= 20 else None)
        by_site = "" if self.by_site is None else f", by_site={factors or f'[{self.by_site[0]}, ...]'}"
        return f"Move({self.before!r}, {self.after!r}, rate={self.rate!r}{at}{by_site})"

    def _checked(self) -> dict[str, Any]:
        """Plain values, which can be hashed and which no later change can reach."""
        before, after = rows_of("before", self.before), rows_of("after", self.after)
        shapes = [{lane: cells.replace("0", "1") for lane, cells in rows.items()} for rows in (before, after)]
        if shapes[0] != shapes[1]:
            raise ValueError(
                "the patterns differ in shape; give both the same lanes, widths and places of '.'"
            )
        if before == after:
            raise ValueError("it changes nothing; let `after` differ from `before`")
        found: dict[str, Any] = {"before": str(self.before), "after": str(self.after)}
        found["rate"] = str(self.rate) if isinstance(self.rate, str) else _checked_number(self.rate)
        if self.at is not None:
            sites = checks.listed("at", self.at, MAX_SITES)
            found["at"] = tuple(checks.whole("at", site, -MAX_SITES, MAX_SITES) for site in sites)
        if self.by_site is not None:
            found["by_site"] = _checked_factors(self.by_site)
        return found


def _checked_number(rate: Any) -> float:
    if checks.list_length(rate, 1) is not None:
        raise refusal(
            "rate", rate, "to sweep a rate, name it here, and give its values in the model's `rates`"
        )
    return checked_rate("rate", rate)


def _checked_factors(by_site: Any) -> tuple[float, ...]:
    advice = "use a list of L numbers, each 0 or from 1e-30 to 1e30"
    if not 0 < (checks.list_length(by_site, MAX_SITES) or 0) <= MAX_SITES:
        raise refusal("by_site", by_site, advice)
    try:
        factors = np.asarray(by_site)
    except (ValueError, TypeError):
        raise refusal("by_site", by_site, advice) from None
    if factors.ndim != 1 or factors.dtype.kind not in "biuf":
        raise refusal("by_site", by_site, advice)
    factors = factors.astype(float)
    if (wrong := np.flatnonzero((factors != 0) & ~((factors >= 1e-30) & (factors <= 1e30)))).size:
        raise refusal(f"by_site[{wrong[0]}]", factors[wrong[0]], advice)
    return tuple(factors.tolist())

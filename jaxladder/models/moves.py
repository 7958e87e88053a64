"""`Move`, and the patterns of cells in which moves and exclusions are written.

A pattern has two forms. Users write a string such as "u:10 d:0.", and `parsed` turns that into a `Pattern`.
"""

import operator
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxladder.models import expressions
from jaxladder.models.planes import Planes
from jaxladder.models.point import checked_rate
from jaxladder.models.samples import FACTORS_ADVICE, Samples, require_valid_factors
from jaxladder.support import checks
from jaxladder.support.checks import refusal

MAX_WIDTH = 12
"""The most columns that a pattern may have."""
MAX_SITES = 1_000_000

Cell = tuple[int, int]
"""A place on the lattice, as (column, plane). The column is counted from some site. planes.py defines a plane."""
Reader = Callable[[int, int], Any]
"""A function that gives the occupancy of the cell at (column, plane), as an array of booleans or of bits."""

_LaneTexts = dict[str | None, str]
"""A written pattern, split by lanes: "u:10 d:0." is {"u": "10", "d": "0."}, and "10" is {None: "10"}."""

_LANE_TEXT = re.compile(r"(?:(?P<lane>[^\s:]+):)?(?P<cells>[01.A-Z]+)")
_MOST_FACTORS_SHOWN = 20
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")
_ENDINGS_IN_RESULTS = ("_err", "_blocks", "_t", "_variance", "_variance_rate")


class Pattern(NamedTuple):
    """Cells that must hold a particle, and cells that must not."""

    filled: frozenset[Cell]
    empty: frozenset[Cell]

    @classmethod
    def of(cls, values: dict[Cell, bool]) -> "Pattern":
        """Return the pattern in which the cells marked True are filled, and those marked False are empty."""
        filled = frozenset(cell for cell, is_filled in values.items() if is_filled)
        empty = frozenset(cell for cell, is_filled in values.items() if not is_filled)
        return cls(filled, empty)

    @property
    def values(self) -> dict[Cell, bool]:
        """True for each filled cell, and then False for each empty one."""
        return dict.fromkeys(sorted(self.filled), True) | dict.fromkeys(sorted(self.empty), False)

    @property
    def columns(self) -> list[int]:
        """The columns in which it has a cell, from left to right."""
        return sorted({column for column, _ in self.filled | self.empty})

    def shifted(self, columns: int) -> "Pattern":
        """Return the pattern moved to the right by this many columns."""
        filled = frozenset((x + columns, plane) for x, plane in self.filled)
        empty = frozenset((x + columns, plane) for x, plane in self.empty)
        return Pattern(filled, empty)

    def matches(self, read: Reader) -> Any:
        """Return where the lattice looks like this pattern, as booleans or bits like those that `read` gives."""
        conditions = [read(*cell) for cell in sorted(self.filled)]
        if self.empty:
            is_blocked = any_of(read(*cell) for cell in sorted(self.empty))
            conditions.append(~is_blocked)
        return reduce(operator.and_, conditions)


def any_of(masks: Iterable[Any]) -> Any:
    """Return the elementwise "or" of one or more arrays of booleans or bits."""
    return reduce(operator.or_, masks)


def parse_pattern(pattern: str, planes: Planes, length: int | None) -> Pattern:
    """Return the `Pattern` that a string describes, with its first column at 0.

    Args:
        pattern: The pattern as users write it.
        planes: The model's lanes and species.
        length: The length of the ring on which the pattern must fit, or None if there is no such limit.
    """
    texts = _split_by_lane("pattern", pattern)
    if length and _width(texts) > length:
        raise ValueError(f"it has {_width(texts)} columns, and the ring only {length}; use a longer ring")
    values: dict[Cell, bool] = {}
    for lane_name, text in texts.items():
        lane = _lane_number(lane_name, planes.lanes)
        for column, symbol in enumerate(text):
            if symbol == ".":
                continue
            _require_known(symbol, planes.species)
            for plane in planes.of_lane(lane):
                values[column, plane] = symbol == planes.symbol_of(plane)
    return Pattern.of(values)


def _require_known(symbol: str, species: str) -> None:
    if symbol == "0" or symbol in (species or "1"):
        return
    if not species:
        raise ValueError(
            f"it has the letter {symbol}; use 1, 0 and '.', or name the species, as in species='AB'"
        )
    raise ValueError(
        f"it has a {symbol}; with species={species!r}, a cell is 0, one of those letters, or '.'"
    )


def _split_by_lane(argument: str, pattern: Any) -> _LaneTexts:
    """Return each lane's part of a written pattern. A refusal calls the pattern by the name `argument`."""
    words = pattern.split() if isinstance(pattern, str) else []
    matches = [_LANE_TEXT.fullmatch(word) for word in words]
    texts: _LaneTexts = {match["lane"]: match["cells"] for match in matches if match}

    has_bad_or_repeated_lane = len(texts) < len(words)
    has_unnamed_among_several = None in texts and len(texts) > 1
    if not words or has_bad_or_repeated_lane or has_unnamed_among_several:
        advice = (
            "use a string of 1, 0 and '.' such as '10', or one for each lane, such as 'u:1 d:0'; "
            "a species is a capital letter"
        )
        raise refusal(argument, pattern, advice)
    if _width(texts) > MAX_WIDTH:
        raise refusal(argument, pattern, f"use at most {MAX_WIDTH} columns")
    return texts


def _width(texts: _LaneTexts) -> int:
    return max(len(text) for text in texts.values())


def _lane_number(name: str | None, lanes: Sequence[str]) -> int:
    """Return the index of a lane. A pattern may leave out the name if there is only one lane."""
    if name is None and len(lanes) == 1:
        return 0
    if name in lanes:
        return lanes.index(name)
    known_lanes = ", ".join(map(repr, lanes))
    if name is None:
        raise ValueError(
            f"it names no lane; begin it with one of {known_lanes} and a colon, as in '{lanes[0]}:0'"
        )
    raise ValueError(f"the lane {name!r} is unknown; the lanes are {known_lanes}, and `lanes` sets them")


@dataclass(frozen=True, repr=False)
class Move:
    """One row of a `LatticeGas`'s table: where the lattice looks like `before`, it turns into `after` at `rate`.

    A pattern gives each lane's cells from a common first column: `1` is occupied, `0` empty, and `.` either. So
    `"10"` is a particle with an empty site ahead, and `"u:1 d:0"` a particle in lane u beside an empty site in lane d.
    In a gas with `species`, their letters stand in place of `1`, as in `"AB"`. A move's **site** is the leftmost column
    that it changes. If several moves make the same change, their rates add.

    Args:
        before: The pattern that must be there, up to 12 columns wide.
        after: What it becomes. It has the same lanes and widths, and `.` in the same places.
        rate: A number, a name in the model's `rates`, or an expression of those, such as `"min(1, exp(4*J))"`. It may
            have `+ - * / **`, brackets, `exp`, `log`, `sqrt`, `min` and `max`. A sum that cancels to below 1e-12 of
            its terms counts as 0. Where the arguments of `min` or `max` are equal, a derivative is the mean of the
            two sides.
        at: The only site, or sites, at which it happens. They count as in Python, so -1 is the last.
        by_site: L factors on the rate, one for each site. In a DataArray with the dimension `site`, each other
            dimension becomes one of the sweep. Moves whose arrays share a dimension go sample by sample. Samples share
            one compiled program if their factors of 0 lie at the same sites. Give all L with open ends too.
        name: Letters, digits and `_`. Results then have `flux_<name>`, the number of times that it happens on the
            whole lattice per unit time. Moves that share a name are counted together.

    >>> Move("0", "1", rate="enter", at=0)
    Move('0', '1', rate='enter', at=0)
    """

    before: str
    after: str
    rate: float | str
    at: Any = None
    by_site: Any = None
    name: str | None = None

    def __post_init__(self) -> None:
        try:
            _require_a_change(self.before, self.after)
            # Strings, floats and tuples can be hashed, and no later change to the user's arrays reaches them.
            plain_fields = {
                "before": str(self.before),
                "after": str(self.after),
                "rate": _checked_name_or_rate(self.rate),
                "at": None if self.at is None else _checked_sites(self.at),
                "by_site": None if self.by_site is None else _checked_factors(self.by_site),
                "name": None if self.name is None else _checked_name(self.name),
            }
        except ValueError as error:
            raise ValueError(f"Move({self.before!r:.150}, {self.after!r:.150}): {error}") from None
        for name, value in plain_fields.items():
            object.__setattr__(self, name, value)  # The class is frozen.

    def __repr__(self) -> str:
        rate = self.rate
        if isinstance(rate, str) and len(rate) > expressions.MAX_CHARACTERS:
            rate = rate[:20] + "..."  # No model accepts it, and the refusal should be short.
        arguments = [repr(self.before), repr(self.after), f"rate={rate!r}"]
        if self.at is not None:
            sites = self.at[0] if len(self.at) == 1 else list(self.at)
            arguments.append(f"at={sites}")
        if isinstance(self.by_site, Samples):
            arguments.append(f"by_site={self.by_site}")
        elif self.by_site is not None:
            is_short = len(self.by_site) <= _MOST_FACTORS_SHOWN
            factors = str(list(self.by_site)) if is_short else f"[{self.by_site[0]}, ...]"
            arguments.append(f"by_site={factors}")
        if self.name is not None:
            arguments.append(f"name={self.name!r}")
        return f"Move({', '.join(arguments)})"


def symbol_gains(move: Move) -> Counter[str]:
    """Return by how much a move changes the number of cells that hold each symbol, such as "0" or "A"."""
    gains = Counter("".join(_split_by_lane("after", move.after).values()))
    gains.subtract("".join(_split_by_lane("before", move.before).values()))
    return gains


def require_symbols(move: Move, species: str, subject: str) -> None:
    """Refuse a move with a symbol that is none of these species. The refusal begins with `subject`."""
    for symbol in symbol_gains(move).keys() - {"."}:
        try:
            _require_known(symbol, species)
        except ValueError as error:
            raise ValueError(f"{subject}: {error}") from None


def _require_a_change(before: Any, after: Any) -> None:
    """Refuse two written patterns unless they speak of the same cells, and differ in at least one."""
    texts_before = _split_by_lane("before", before)
    texts_after = _split_by_lane("after", after)
    if _shape(texts_before) != _shape(texts_after):
        raise ValueError("the patterns differ in shape; give both the same lanes, widths and places of '.'")
    if texts_before == texts_after:
        raise ValueError("it changes nothing; let `after` differ from `before`")


def _shape(texts: _LaneTexts) -> _LaneTexts:
    """Return a written pattern with 1 in every cell that it speaks of, whether filled or empty."""
    return {lane: re.sub("[^.]", "1", text) for lane, text in texts.items()}


def _checked_name_or_rate(rate: Any) -> float | str:
    if isinstance(rate, str):
        return str(rate)
    if checks.list_length(rate, 1) is not None:
        advice = "to sweep a rate, name it here, and give its values in the model's `rates`"
        raise refusal("rate", rate, advice)
    return checked_rate("rate", rate)


def _checked_name(name: Any) -> str:
    if not (isinstance(name, str) and _NAME.fullmatch(name)):
        raise refusal("name", name, "use up to 64 letters, digits and _, with a letter first, such as 'exit'")
    for ending in _ENDINGS_IN_RESULTS:
        if f"_{name}".endswith(ending):
            advice = f"results add {ending} to the names of their variables; let it end in another way"
            raise refusal("name", name, advice)
    return str(name)


def _checked_sites(at: Any) -> tuple[int, ...]:
    sites = checks.listed("at", at, MAX_SITES)
    return tuple(checks.whole("at", site, -MAX_SITES, MAX_SITES) for site in sites)


def _checked_factors(by_site: Any) -> tuple[float, ...] | Samples:
    if isinstance(by_site, Samples):
        return by_site
    if isinstance(by_site, xr.DataArray) and by_site.ndim > 1:
        return Samples.checked(by_site)

    count = checks.list_length(by_site, MAX_SITES)
    if count is None or not 0 < count <= MAX_SITES:
        raise refusal("by_site", by_site, FACTORS_ADVICE)
    try:
        factors = np.asarray(by_site)
    except (ValueError, TypeError):
        raise refusal("by_site", by_site, FACTORS_ADVICE) from None
    is_real = factors.dtype.kind in "biuf"  # Booleans, integers or floats.
    if factors.ndim > 1:
        advice = (
            f"{FACTORS_ADVICE}; to sweep over samples, use a DataArray with the dimensions ('sample', 'site')"
        )
        raise refusal("by_site", by_site, advice)
    if factors.ndim != 1 or not is_real:
        raise refusal("by_site", by_site, FACTORS_ADVICE)

    factors = factors.astype(float)
    require_valid_factors(factors)
    return tuple(factors.tolist())

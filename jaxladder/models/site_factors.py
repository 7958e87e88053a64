"""The text file that `by_site` may name: a row for each site, which ends in that site's factor.

What could mean two things is refused. A row that is wrongly passed over, or wrongly counted, cannot go unseen
either, since there must be exactly L.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxladder.models.moves import MAX_SITES
from jaxladder.models.point import RATE_RANGE
from jaxladder.support import numerals
from jaxladder.support.text_files import text_in

MAX_MEGABYTES = 64

_MISSING = (
    r"na|n/a|[-+]?(?:nan|inf|infinity)|null|none|missing|[-?.]+|#(?:n/a|div/0!|value!|ref!|num!|name\?)"
)
_COMMENT = re.compile(rf"^\s*(?:%|//|!)|(?<![^\s,;])(?!{_MISSING})#", re.IGNORECASE)
_FIELD = re.compile(r'"([^"]*)"|([^\s,;|]+)')
_FIELD_BESIDE_DECIMAL_COMMAS = re.compile(r'"([^"]*)"|([-+]?\d*,\d+(?:[eE]\S?\d+)?(?![^\s;|])|[^\s,;|]+)')
_COLUMNS_WITHOUT_COMMAS = re.compile(r"[;|]|\S *\t\s*\S")
_COMMA_IN_DIGITS = re.compile(r"(?<![^\s,])[-+]?\d*,\d+(?:[eE]\S?\d+)?(?=[\s,]*$)")
_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL = re.compile(r"[-+]?\d*[.,\N{FULLWIDTH FULL STOP}]\d")


class Row(NamedTuple):
    line: int
    text: str
    fields: list[str]

    def __str__(self) -> str:
        return f"line {self.line}, {self.text[:60] + '...' * (len(self.text) > 60)!r}"


class SiteFactors(NamedTuple):
    values: list[float]
    account: str
    """Which lines gave them, for when their number is wrong."""


def factors_in(path: Path) -> SiteFactors:
    rows = list(_rows(text_in(path, MAX_MEGABYTES)))
    first = next((index for index, row in enumerate(rows) if not _is_header(row)), None)
    if first is None:
        found = f"no row ends in a number, as in {rows[-1]}" if rows else "it has no numbers"
        raise ValueError(f"{found}; give each site a row, with its factor last")
    header, rows = rows[first - 1] if first else None, rows[first:]
    _require_clear_marks(rows, header)
    values = [_factor(row) for row in rows]
    _require_labels(rows)
    columns = re.search("[,;|\t]", rows[0].text + (header.text if header else ""))
    if columns and len(rows[0].fields) == 1 and _are_sites(values):
        raise ValueError(f"{rows[0]}: the rows only count the sites; fill in the column of factors")
    account = f"they run from {rows[0]}, to {rows[-1]}"
    return SiteFactors(values, account + f", and {header}, was taken as a header" * bool(header))


def _rows(text: str) -> Iterator[Row]:
    if text.count("\n") > 3 * MAX_SITES:
        raise ValueError(f"it has too many lines; a lattice has at most {MAX_SITES:,} sites")
    for line, whole in enumerate(text.split("\n"), 1):
        if len(kept := _COMMENT.split(whole, 1)[0].strip()) > 1000:
            raise ValueError(f"{Row(line, kept, [])}: it is too long; give each site a row of its own")
        field = _FIELD_BESIDE_DECIMAL_COMMAS if _COLUMNS_WITHOUT_COMMAS.search(kept) else _FIELD
        if fields := [found for quoted, bare in field.findall(kept) if (found := quoted.strip() or bare)]:
            yield Row(line, kept, fields)


def _number(field: str) -> float | None:
    """Also with a decimal comma, or with Fortran's D for the exponent."""
    if "_" not in field and any(map(str.isdigit, field)):
        with contextlib.suppress(ValueError, OverflowError):
            return float(numerals.number(field.lower().replace(",", ".").replace("d", "e")))
    return None


def _is_numeric(field: str) -> bool:
    """Whether it is a number, or a damaged one such as 0.5x."""
    return bool(_DECIMAL.match(field)) or _number(field) is not None


def _is_header(row: Row) -> bool:
    return not (_is_numeric(row.fields[-1]) or re.fullmatch(_MISSING, row.fields[-1], re.IGNORECASE))


def _are_sites(values: list[float]) -> bool:
    return values == [values[0] + index for index in range(len(values))]


def _require_clear_marks(rows: Sequence[Row], header: Row | None) -> None:
    """A comma between digits may part two columns, or mark decimals, or thousands."""
    pointed, inside = ([row for row in rows if mark in row.fields[-1]] for mark in ".,")
    if pointed and inside:
        raise ValueError(
            f"{inside[0]}, has a comma in its number, and {pointed[0]}, a point; write all as 1234.5"
        )
    # Semicolons part the columns in the countries that write a thousand as 1.000.
    marked = inside or [row for row in pointed if ";" in row.text]
    if marked and all(_THOUSANDS.fullmatch(row.fields[-1]) for row in marked):
        whole, rest = re.split("[.,]", value := marked[0].fields[-1])
        raise ValueError(
            f"{marked[0]}: {value} may mean {whole}.{rest}0 or {whole}{rest}; write one of those"
        )
    named = header and header.text.count(",") == rows[0].text.count(",") > 0
    for row in rows:
        found = "," not in row.fields[-1] and _COMMA_IN_DIGITS.search(row.text)
        if found and not ((pointed or named) and len(row.fields) > 1):
            raise ValueError(
                f"{row}: {found[0]} may be one number or two; write {found[0].replace(',', '.')}, "
                "or name the columns in a header such as site,rate"
            )


def _factor(row: Row) -> float:
    value = _number(row.fields[-1])
    if value is None:
        raise ValueError(
            f"{row}: the factor is missing, since {row.fields[-1][:60]!r} is no number; "
            "end the row with one, or put # before a line that is not a site"
        )
    if value and not RATE_RANGE[0] <= value <= RATE_RANGE[1]:
        raise ValueError(f"{row}: use 0, or a factor from {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g}")
    return value


def _require_labels(rows: Sequence[Row]) -> None:
    """What stands before the factor must not be able to be the factor: words, or the number of the site."""
    start = [_number(field) for field in rows[0].fields[:-1] if _is_numeric(field)]
    for index, row in enumerate(rows):
        numbers = [_number(field) for field in row.fields[:-1] if _is_numeric(field)]
        if len(numbers) > 1 or any(each is None or each % 1 for each in numbers):
            raise ValueError(
                f"{row}: more than one number may be the factor; keep only its column, and perhaps a label"
            )
        if len(numbers) != len(start) or (len(row.fields) > 1) != (len(rows[0].fields) > 1):
            raise ValueError(
                f"{row}: its columns differ from those of {rows[0]}; "
                "give all rows the same, or put # before a line that is not a site"
            )
        if numbers and numbers[0] != (due := (start[0] or 0) + index):
            raise ValueError(
                f"{row}: a number before the factor must count the sites, so {due:.0f} is due here; "
                "list every site in order, or keep only the column of factors"
            )

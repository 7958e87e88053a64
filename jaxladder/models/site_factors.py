"""The text file that `by_site` may name: a table with a row for each site, and one column of factors.

The other columns may number the sites, or hold labels, errors and remarks. support/text_tables.py splits the text into
rows and columns. This file decides which column has the factors, from the headings if there are any, and otherwise
from the numbers. A column **counts** if it holds whole numbers that go up by 1 from row to row, as sites do.

A factor is written as 0.25, 2.5e-1, 2.5D-1 or 1/4. A decimal comma is read where it cannot part two columns. A further
column of numbers needs the heading of an error or a remark, since it could otherwise be the factors. Factors that only
count, or that stand under a heading such as "dwell time", are read with a warning.

What could mean two things is refused:

    1,5             1.5, or the factor 5 at site 1?
    AUG;1,250       decimals, or thousands?
    AUG 0.5 0.02    which number is the factor?

The caller checks that there are exactly L factors, and so notices a row that was wrongly passed over or counted.
"""

import itertools
import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from jaxladder.models.moves import MAX_SITES
from jaxladder.models.point import RATE_RANGE, is_valid_rate
from jaxladder.support.cells import number_in
from jaxladder.support.text_files import text_in
from jaxladder.support.text_tables import Row, TextTable, table_in

MAX_MEGABYTES = 64

# The words by which a heading tells what its column holds, as alternatives of a regular expression.
_FACTOR_WORDS = "rate|factor|speed|weight|multiplier|velocity"
_SITE_WORDS = (
    "site|position|pos|location|index|idx|id|i|number|num|no|nr|row|codon|residue|aa|nt|bond|lattice"
)
_ERROR_WORDS = "error|err|stderr|sd|std|stdev|se|sem|uncertainty"
_TIME_WORDS = "time|dwell|wait|waiting|pause|duration|lifetime|tau"
_REMARK_WORDS = "remark|note|comment|ref|reference|source|label|name|date|year"


class SiteFactors(NamedTuple):
    """The factors that were read from a file, with what a message may need to say about them."""

    values: list[float]
    account: str
    """A clause that says which lines gave them, for the refusal when their number is wrong."""
    doubt: str | None
    """A reason to warn that they may be something else."""


def factors_in(path: Path) -> SiteFactors:
    """Read the factors in a file. Errors leave it to the caller to name the file."""
    text = text_in(path, MAX_MEGABYTES)
    if text.count("\n") > 3 * MAX_SITES:
        raise ValueError(f"it has too many lines; a lattice has at most {MAX_SITES:,} sites")
    table = table_in(text, is_heading=lambda cell: _meaning(cell) is not None)
    column = _column_of_factors(table)
    table.require_clear_numbers(column)
    values = [_factor(row, column) for row in table.rows]
    _require_more_than_sites(table, column)

    account = f"they run from {table.rows[0]}, to {table.rows[-1]}"
    if table.above:
        account += f", and {table.above[-1]}, was taken as a header"
    return SiteFactors(values, account, _doubt(table, column))


@lru_cache(maxsize=256)
def _meaning(heading: str) -> Literal["factors", "sites", "other"] | None:
    """Return what a column's name says that it holds, or None if the name is unknown."""
    without_unit = re.split(r"[(\[]", heading)[0]
    words = re.findall(r"[^\W\d_]+", without_unit.lower())

    if any(_is_one_of(word, _ERROR_WORDS) for word in words):
        return "other"  # This comes first, since "rate error" is no rate.
    if any(_is_one_of(word, _FACTOR_WORDS) for word in words):
        return "factors"
    if any(_is_one_of(word, _REMARK_WORDS) for word in words):
        return "other"
    if words and all(_is_one_of(word, _SITE_WORDS) for word in words):
        return "sites"
    return None


def _is_one_of(word: str, alternatives: str) -> bool:
    """Return whether a word is one of the alternatives, or the plural of one."""
    return re.fullmatch(f"({alternatives})s?", word) is not None


def _column_of_factors(table: TextTable) -> int:
    """Return the one column of numbers that neither counts the sites nor is named as something else."""
    numeric = table.numeric_columns
    # A column that is named for the factors is a candidate even if it is empty, so that no other takes its place.
    named_factors = [column for column in range(len(table.headings)) if _is_named_for_factors(table, column)]
    named_sites = [column for column in numeric if _meaning(table.heading(column)) == "sites"]
    unnamed = [column for column in numeric if _meaning(table.heading(column)) is None]
    sites = named_sites + _unnamed_sites(
        table, unnamed, has_named_factors=bool(named_factors), has_named_sites=bool(named_sites)
    )

    candidates = sorted({*named_factors, *unnamed} - {*sites})
    # Failing those, try columns with other names. The caller refuses one that counts the sites, and warns of the rest.
    if not candidates:
        candidates = [column for column in numeric if column not in sites]
    if not candidates:
        candidates = numeric[-1:]
    if not candidates:
        raise ValueError(
            f"{table.rows[0]}: most rows have no number in the same place; "
            "give each site a row, with its factor in one column"
        )
    for column in sites:
        if column not in candidates:
            _require_counting(table.rows, column)
    if len(candidates) > 1:
        examples = " or ".join(repr(table.rows[0].cell(column)) for column in candidates[:3])
        raise ValueError(
            f"{table.rows[0]}: more than one number may be the factor, such as {examples}; "
            "give each site a row, and keep only the column of factors"
        )
    return candidates[0]


def _is_named_for_factors(table: TextTable, column: int) -> bool:
    """Return whether a column's heading says that it has the factors, and can be believed."""
    if _meaning(table.heading(column)) != "factors":
        return False
    # A heading such as "rate class" may stand above words, but only beside another column that can have the factors.
    has_rival = any(_can_be_factors(table, other) for other in table.numeric_columns if other != column)
    return not (table.holds_words(column) and has_rival)


def _can_be_factors(table: TextTable, column: int) -> bool:
    return _meaning(table.heading(column)) != "sites" and not _counts(table.rows, column)


def _unnamed_sites(
    table: TextTable, unnamed: list[int], has_named_factors: bool, has_named_sites: bool
) -> list[int]:
    """Return those of the `unnamed` columns, whose headings say nothing known, that number the sites."""
    rows = table.rows
    counting = [column for column in unnamed if _counts(rows, column)]
    if has_named_factors:
        return counting
    if has_named_sites:
        return [column for column in counting if not table.heading(column)]  # The index that pandas writes.
    if len(unnamed) < 2:
        return []  # A single column of numbers has to be the factors.

    first = unnamed[0]
    if not _are_whole(rows, first):
        return counting[:1]
    if first in counting:
        return [first]
    # Whole numbers from 0 or 1 on are taken for sites with a slip, which the caller then points out. Others stay in
    # doubt: in the rows "10 1", "20 2" and so on, the first number could be a position, and the second the factor.
    if not counting and number_in(rows[0].cell(first)) in (0, 1):
        return [first]
    return []


def _are_whole(rows: Sequence[Row], column: int) -> bool:
    """Return whether all numbers in a column are whole. Cells without a number are passed over."""
    numbers = (number_in(row.cell(column)) for row in rows)
    return all(number is None or number.is_integer() for number in numbers)


def _counts(rows: Sequence[Row], column: int) -> bool:
    return _first_miscount(rows, column) is None


def _first_miscount(rows: Sequence[Row], column: int) -> int | None:
    """Return the index of the first row at which a column does not count up by 1, or None if it always does."""
    first = number_in(rows[0].cell(column))
    if first is None or not first.is_integer():
        return 0
    for index, row in enumerate(rows):
        if number_in(row.cell(column)) != first + index:
            return index
    return None


def _require_counting(rows: Sequence[Row], column: int) -> None:
    """Refuse a column of sites that skips one or is out of order."""
    index = _first_miscount(rows, column)
    if index is None:
        return
    first = number_in(rows[0].cell(column)) or 0
    raise ValueError(
        f"{rows[index]}: a number beside the factor must count the sites, so {first + index:.0f} is due here; "
        "list every site in order, or keep only the column of factors"
    )


def _factor(row: Row, column: int) -> float:
    """Return the factor in one row, or refuse the row."""
    cell = row.cell(column)
    value = number_in(cell)
    if value is None:
        reason = f"{cell[:60]!r} is no number" if cell else "its place is empty"
        raise ValueError(
            f"{row}: the factor is missing, since {reason}; give one, or put # before a line that is not a site"
        )
    if not is_valid_rate(value):
        raise ValueError(f"{row}: use 0, or a factor from {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g}")
    return value


def _require_more_than_sites(table: TextTable, column: int) -> None:
    """Refuse a file that has lost its factors, so that the column found holds the sites."""
    rows = table.rows
    meaning = _meaning(table.heading(column))
    if meaning == "sites":
        numbers = [_factor(row, column) for row in rows]
        rising = all(before < after for before, after in itertools.pairwise(numbers))
        all_differ = len(set(numbers)) == len(numbers)
        are_sites = rising or (all_differ and _are_whole(rows, column))
    else:
        are_sites = meaning != "factors" and _counts(rows, column) and _has_room_for_factors(table, column)
    if are_sites:
        raise ValueError(
            f"{rows[0]}: the rows only count the sites, from {rows[0].cell(column)} to {rows[-1].cell(column)}; "
            "fill in the column of factors, or if this is it, name it rate in a header"
        )


def _has_room_for_factors(table: TextTable, column: int) -> bool:
    """Return whether the layout suggests that this column leads a table, whose factors stood beside it."""
    rows = table.rows
    if len(table.numeric_columns) > 1:
        return False
    if any(len(row.filled) > 1 for row in rows):
        has_words_after = any(any(row.cells[column + 1 :]) for row in rows)
        return has_words_after

    # Each row has only this one number. A separator or a header may still show that there was a second column.
    header_and_first_row = [*table.above[-1:], rows[0]]
    has_separator = any(re.search("[,;|\t]", row.text) for row in header_and_first_row)
    headers = [row for row in table.above if all(map(_meaning, row.filled))]
    names_the_sites = any(_meaning(cell) == "sites" for row in headers for cell in row.filled)
    return has_separator or names_the_sites


def _doubt(table: TextTable, column: int) -> str | None:
    """Return why the numbers that were read may be no factors, if there is a reason."""
    rows = table.rows
    heading = table.heading(column)
    advice = "if they are the factors, name their column rate in a header"
    if _meaning(heading) == "factors":
        return None
    if _meaning(heading) is not None:
        return f"its only numbers that can be factors stand under {heading!r}; {advice}"
    if re.search(f"(?<![a-z])({_TIME_WORDS})s?(?![a-z])", heading.lower()):
        return f"its numbers stand under {heading!r}, and a rate is the inverse of a time; {advice}"
    # Two sites with the factors 1 and 2 are too ordinary to doubt.
    if len(rows) > 2 and _counts(rows, column):
        return (
            f"its numbers count from {rows[0].cell(column)} to {rows[-1].cell(column)}, as sites do; {advice}"
        )
    return None

"""Read a table of numbers and words from text, as a person or a spreadsheet may have laid it out."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from jaxladder.support.cells import MISSING, is_missing, is_numeric, number_in, ungrouped

MAX_ROW_CHARACTERS = 1000
_MAX_ROWS_ABOVE_HEADER = 20
_MAX_LINES_IN_A_CELL = 10
_SAMPLED_LINES = 2000

_SEPARATORS = "\t;|,"
"""The comma comes last, since beside any of the others it marks decimals."""
_WORD = re.compile(r'"([^"]*)"|([^\s,;|]+)')
_UNIT_IN_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_COMMENT = re.compile(rf"^\s*(?:%|//|!|```)|(?<![^\s,;])(?!{MISSING})#", re.IGNORECASE)
"""The start of a comment. A spreadsheet's #N/A is a missing value, and begins none."""
_QUOTED = re.compile('"[^"]*"')
_OPEN_QUOTE = re.compile(r'(?:^|[\t;|,])"(?:[^"]|"")*$')
_LIKE_A_TITLE = re.compile(r"^[^\W\d].*(\b(of|for|in|at|the|from)\b|=|\d[,:] )")
_FOOTER = re.compile(r"(?:total|sum|mean|average):?$|(?:source|note)s?:", re.IGNORECASE)

_COMMA_IN_DIGITS = re.compile(r"(?:^|(?<![^\s,])[-+]?\d+),\d+(?:[eE]\S?\d+)?(?![^\s,])")
"""As in 1,5 or 1,5e-3, or a line that begins ,5."""
_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
_REST_OF_A_NUMBER = re.compile(r"%|[*/^xeE\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}] ?[-+]?\d")
"""What follows the first space in 5 %, 1 / 4 or 2 x 10^-3."""


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the text in a column, which is empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @property
    def numeric_columns(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if is_numeric(cell)]

    def __str__(self) -> str:
        shown = self.text if len(self.text) <= 60 else self.text[:60] + "..."
        return f"line {self.line}, {shown!r}"


@dataclass(frozen=True)
class TextTable:
    above: list[Row]
    """The title, the header and the units, as far as there are any."""
    headings: list[str]
    """The name of each column. The list is empty if no header fits the rows."""
    rows: list[Row]
    separator: str | None
    """None if spaces part the columns."""

    @cached_property
    def numeric_columns(self) -> list[int]:
        """The columns that have a number in at least half of the rows. In fewer, numbers are taken for remarks."""
        numbers = Counter(column for row in self.rows for column in row.numeric_columns)
        return sorted(column for column, count in numbers.items() if 2 * count >= len(self.rows))

    def heading(self, column: int) -> str:
        return self.headings[column] if column < len(self.headings) else ""

    def holds_words(self, column: int) -> bool:
        filled = [row.cell(column) for row in self.rows if row.cell(column)]
        return bool(filled) and not any(is_numeric(cell) or is_missing(cell) for cell in filled)

    def require_clear_numbers(self, column: int) -> None:
        """Refuse a column whose numbers can be read in two ways."""
        _require_clear_decimals(self, column)
        _require_unbroken_numbers(self, column)


def table_in(text: str, is_heading: Callable[[str], bool]) -> TextTable:
    """Return the table in a text. `is_heading` knows the usual names of columns, which tell a header from a title."""
    lines = list(_lines(text))
    separator = _separator([line for _, line in lines[-_SAMPLED_LINES:]])
    rows = [Row(number, line.strip(), _cells(line, separator)) for number, line in lines]
    rows = [row for row in rows if row.filled]
    if not any(row.numeric_columns for row in rows):
        found = f"no row has a number, as in {rows[-1]}" if rows else "it has no numbers"
        raise ValueError(f"{found}; give each row one, such as 0.5")

    start = _start_of_data(rows, separator, is_heading)
    above, rows = rows[:start], rows[start:]
    while len(rows) > 1 and _FOOTER.match(rows[-1].filled[0]):
        rows.pop()
    if not above:
        above = _header_in_comment(text, rows[0].line, separator, is_heading)
    headings = _headings(above, rows, separator, is_heading)
    if not headings and _has_uneven_labels(rows):
        rows = [_with_one_label(row) for row in rows]
    table = TextTable(above, headings, rows, separator)
    _require_clear_commas(table)
    return table


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that holds more than a comment."""
    lines = text.split("\n")
    for index in range(len(lines)):
        if '"' in lines[index]:
            _join_broken_cell(lines, index)
        line = _without_comment(lines[index])
        if len(line.strip()) > MAX_ROW_CHARACTERS:
            raise ValueError(f"{Row(index + 1, line, [])}: it is too long; give each value a row of its own")
        if line.strip():
            yield index + 1, line


def _join_broken_cell(lines: list[str], index: int) -> None:
    """Join the lines of a quoted cell that runs over several, as a spreadsheet's may, into the first of them."""
    joined = _without_comment(lines[index])
    if joined.count('"') % 2 == 0 or not _OPEN_QUOTE.search(joined[:MAX_ROW_CHARACTERS]):
        return
    for last in range(index + 1, min(index + _MAX_LINES_IN_A_CELL, len(lines))):
        joined += " " + lines[last]
        if joined.count('"') % 2 == 0:
            lines[index : last + 1] = [joined] + [""] * (last - index)
            return


def _without_comment(line: str) -> str:
    outside_quotes = _QUOTED.sub(lambda quoted: "x" * len(quoted[0]), line) if '"' in line else line
    comment = _COMMENT.search(outside_quotes)
    return line[: comment.start()] if comment else line


def _separator(lines: Sequence[str]) -> str | None:
    """Return the mark that sets a number apart in the most lines, or None if that takes spaces."""

    def lines_with_a_number(separator: str | None) -> list[str]:
        return [
            line for line in lines if any(number_in(cell) is not None for cell in _cells(line, separator))
        ]

    counts = {}
    for separator in _SEPARATORS:
        found = lines_with_a_number(separator)
        # A mark in the title alone, or a stray tab at the end of a line, parts no columns.
        if any(len(_cells(line.strip(), separator)) > 1 for line in found):
            counts[separator] = len(found)
    best = max(counts, key=counts.__getitem__, default=None)
    if best is None or 2 * counts[best] < len(lines_with_a_number(None)):
        return None
    return None if _mixes_with_spaces(lines, best) else best


def _mixes_with_spaces(lines: Sequence[str], separator: str) -> bool:
    """Return whether rows of one form are parted by the separator here and by spaces there, as after typing by hand."""
    # Parted by spaces, such rows all have equally many numbers. Parted by the separator, they differ.
    numbers_by_spaces = set()
    forms_by_separator = set()
    for line in lines:
        words = _cells(line, None)
        if not (words and is_numeric(words[-1])):
            continue
        if separator != "," and "," in line:
            return False  # Its commas may mark decimals.
        cells = [cell for cell in _cells(line, separator) if cell]
        last_stands_alone = cells[-1:] == words[-1:]
        numbers_by_spaces.add(sum(map(is_numeric, words)))
        forms_by_separator.add((last_stands_alone, sum(number_in(cell) is not None for cell in cells)))
    return len(numbers_by_spaces) == 1 and len(forms_by_separator) > 1


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.rstrip(_SEPARATORS + " ").strip() for cell in cells]


def _start_of_data(rows: Sequence[Row], separator: str | None, is_heading: Callable[[str], bool]) -> int:
    """Return the index of the first row of data."""
    numeric = [columns for row in reversed(rows[-_SAMPLED_LINES:]) if (columns := row.numeric_columns)]
    usual_column = Counter(columns[0] for columns in numeric).most_common(1)[0][0] if numeric else 0

    header = _index_of_header(rows, is_heading)
    first = 0 if header is None else header
    for index in range(first, len(rows)):
        row = rows[index]
        if is_numeric(row.filled[-1]):
            return index
        may_be_title = header is None and separator is None and _LIKE_A_TITLE.search(row.text)
        usual = row.cell(usual_column)
        if (is_numeric(usual) or is_missing(usual)) and not may_be_title:
            return index
    return next(index for index, row in enumerate(rows) if row.numeric_columns)


def _index_of_header(rows: Sequence[Row], is_heading: Callable[[str], bool]) -> int | None:
    """Return the first row that has a usual name of a column. What stands above it is no data, even with numbers."""
    for index, row in enumerate(rows[:_MAX_ROWS_ABOVE_HEADER]):
        if all(map(is_numeric, row.filled)):
            return None
        if not row.numeric_columns and any(map(is_heading, row.cells)):
            has_data_below = any(below.numeric_columns for below in rows[index:])
            return index if has_data_below else None
    return None


def _header_in_comment(
    text: str, first_line: int, separator: str | None, is_heading: Callable[[str], bool]
) -> list[Row]:
    """Return the comment just above the data if it only names columns, as NumPy's "# site rate" does."""
    if first_line == 1:
        return []
    comment = text.split("\n", first_line)[first_line - 2].strip()[:MAX_ROW_CHARACTERS]
    row = Row(first_line - 1, comment, _cells(comment.lstrip("#%/! "), separator))
    return [row] if row.filled and all(map(is_heading, row.filled)) else []


def _headings(
    above: Sequence[Row], rows: Sequence[Row], separator: str | None, is_heading: Callable[[str], bool]
) -> list[str]:
    """Return the columns' names, from the row above the data that fits them and has the most usual names."""
    widths = {len(row.cells) for row in rows}
    filled_width = max(len(row.filled) for row in rows)
    fitting = []
    for row in reversed(above):
        names = _cells(_UNIT_IN_BRACKETS.sub("", row.text), None) if separator is None else row.cells
        is_title = filled_width > 1 and not any(names[1:])
        if separator is None:
            is_title = is_title or bool(_LIKE_A_TITLE.search(row.text))
        # Only a mark other than the tab keeps its columns in place when a cell is left empty or is long.
        rows_may_be_shorter = separator not in (None, "\t")
        fits = len(names) >= max(widths) if rows_may_be_shorter else widths == {len(names)}
        if fits and not is_title:
            fitting.append(names)
    return max(fitting, key=lambda names: sum(map(is_heading, names)), default=[])


def _has_uneven_labels(rows: Sequence[Row]) -> bool:
    """Return whether the rows differ only in how many cells their labels take, as "Ala 1" and "stop codon 1" do."""
    if not all(len(row.filled) > 1 and is_numeric(row.filled[-1]) for row in rows):
        return False
    places = {tuple(row.numeric_columns) for row in rows}
    return len(places) > 1 and len({len(each) for each in places}) == 1


def _with_one_label(row: Row) -> Row:
    label = " ".join(cell for cell in row.filled if not is_numeric(cell))
    numbers = [cell for cell in row.filled if is_numeric(cell)]
    return row._replace(cells=[label, *numbers])


def _require_clear_commas(table: TextTable) -> None:
    """Refuse a comma between digits that may part two columns, or mark decimals."""
    if table.separator not in (None, ","):
        return
    rows = [row for row in table.rows if "," in row.text]
    has_points = any("." in row.cells[column] for row in table.rows for column in row.numeric_columns)
    header_has_commas = any("," in row.text for row in table.above)
    first_column_is_empty = not any(row.cell(0) for row in table.rows)
    for row in rows:
        found = _COMMA_IN_DIGITS.search(_QUOTED.sub('""', row.text))
        fits_the_header = header_has_commas and len(table.headings) == len(row.cells)
        if not found or fits_the_header:
            continue
        # A decimal point elsewhere shows that commas part columns, but not if this one would leave the first empty.
        if not has_points or (found[0].startswith(",") and not first_column_is_empty):
            raise ValueError(
                f"{row}: {found[0]} may be one number or two; write {found[0].replace(',', '.')}, "
                "or name the columns in a header such as site,rate"
            )


def _require_clear_decimals(table: TextTable, column: int) -> None:
    """Refuse a comma or a point in a number that may mark decimals, or thousands."""
    numeric = [row for row in table.rows if number_in(row.cell(column)) is not None]
    with_point = [row for row in numeric if "." in ungrouped(row.cell(column))]
    with_comma = [row for row in numeric if "," in ungrouped(row.cell(column))]
    if with_point and with_comma:
        raise ValueError(
            f"{with_comma[0]}, has a comma in its number, and {with_point[0]}, a point; write all as 1234.5"
        )
    # Semicolons part the columns in the countries that write a thousand as 1.000.
    marked = with_comma or (with_point if table.separator == ";" else [])
    if marked and all(_THOUSANDS.fullmatch(row.cell(column)) for row in marked):
        value = marked[0].cell(column)
        whole, rest = re.split("[.,]", value)
        raise ValueError(
            f"{marked[0]}: {value} may mean {whole}.{rest}0 or {whole}{rest}; write one of those"
        )


def _require_unbroken_numbers(table: TextTable, column: int) -> None:
    """Refuse a number that may go on in the cell beside it, as 1 250 and 1 / 4 do where spaces part the columns."""
    neighbours = [
        each for each in (column - 1, column + 1) if each >= 0 and each not in table.numeric_columns
    ]
    for row in table.rows:
        # Marks keep the cells of a row in their places, if it has as many as the header.
        if table.separator and len(row.cells) == len(table.headings):
            continue
        after = " ".join(row.cells[column + 1 :])
        goes_on = table.separator is None and _REST_OF_A_NUMBER.match(after)
        if row.cell(column) and (goes_on or any(is_numeric(row.cell(each)) for each in neighbours)):
            raise ValueError(
                f"{row}: its columns differ from the other rows', or {row.cell(column)} is only part of a number; "
                "write it as one word such as 1250 or 2.5e-3, and put # before a remark"
            )

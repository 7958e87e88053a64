"""Read a table of numbers and words from text, as a person or a spreadsheet may have laid it out.

The layout is guessed: text_rows.py finds the cells, and text_headers.py the names of the columns. A number is never
guessed. Where it can be read in two ways, the table is refused with a message that names the line.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from jaxladder.support.cells import is_missing, is_numeric, number_in, ungrouped
from jaxladder.support.text_headers import IsHeading, header_in_comment, headings_for, start_of_data
from jaxladder.support.text_rows import QUOTED, Row, rows_in

_FOOTER = re.compile(r"(?:total|sum|mean|average):?$|(?:source|note)s?:", re.IGNORECASE)
"""The first cell of a row below the data."""
_COMMA_IN_DIGITS = re.compile(r"(?:^|(?<![^\s,])[-+]?\d+),\d+(?:[eE]\S?\d+)?(?![^\s,])")
"""A comma that may be a decimal one, as in 1,5 or 1,5e-3, or in a line that begins ,5."""
_THOUSANDS = re.compile(r"\+?[1-9]\d{0,2}[.,]\d{3}")
"""A number such as 1.250 or 12,500, whose mark may part the decimals or the thousands."""
_REST_OF_A_NUMBER = re.compile(r"%|[*/^xeE\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}] ?[-+]?\d")
"""What follows the first space in 5 %, 1 / 4 or 2 x 10^-3."""


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are still text. Its columns are counted from 0."""

    above: list[Row]
    """The title, the header and the units, as far as there are any."""
    headings: list[str]
    """The name of each column. The list is empty if no header fits the rows."""
    rows: list[Row]
    """The rows of data."""
    separator: str | None
    """The mark that parts the columns, or None if spaces do."""

    @cached_property
    def numeric_columns(self) -> list[int]:
        """The columns that have a number in at least half of the rows. In fewer, numbers are taken for remarks."""
        numbers_by_column = Counter(column for row in self.rows for column in row.numeric_columns)
        return sorted(column for column, count in numbers_by_column.items() if 2 * count >= len(self.rows))

    def heading(self, column: int) -> str:
        """Return the name of a column, which is empty if it has none."""
        return self.headings[column] if column < len(self.headings) else ""

    def holds_words(self, column: int) -> bool:
        """Return whether a column has some text, but no number and no mark for a missing one."""
        filled = [row.cell(column) for row in self.rows if row.cell(column)]
        return bool(filled) and not any(is_numeric(cell) or is_missing(cell) for cell in filled)

    def require_clear_numbers(self, column: int) -> None:
        """Refuse a column whose numbers can be read in two ways."""
        _require_clear_decimals(self, column)
        _require_unbroken_numbers(self, column)


def table_in(text: str, is_heading: IsHeading) -> TextTable:
    """Return the table in a text. `is_heading` knows the usual names of columns, which tell a header from a title."""
    rows, separator = rows_in(text)
    if not any(row.numeric_columns for row in rows):
        problem = f"no row has a number, as in {rows[-1]}" if rows else "it has no numbers"
        raise ValueError(f"{problem}; give each row one, such as 0.5")

    start = start_of_data(rows, separator, is_heading)
    above = rows[:start]
    data = rows[start:]
    while len(data) > 1 and _FOOTER.match(data[-1].filled[0]):
        data.pop()

    if not above:
        comment = header_in_comment(text, data[0].line, separator, is_heading)
        if comment is not None:
            above = [comment]
    headings = headings_for(data, above, separator, is_heading)
    if not headings and _has_uneven_labels(data):
        data = [_with_one_label(row) for row in data]

    table = TextTable(above, headings, data, separator)
    _require_clear_commas(table)
    return table


def _has_uneven_labels(rows: Sequence[Row]) -> bool:
    """Return whether the rows differ only in how many cells their labels take, as "Ala 1" and "stop codon 1" do."""
    if not all(len(row.filled) > 1 and is_numeric(row.filled[-1]) for row in rows):
        return False
    layouts = {tuple(row.numeric_columns) for row in rows}
    counts_of_numbers = {len(layout) for layout in layouts}
    return len(layouts) > 1 and len(counts_of_numbers) == 1


def _with_one_label(row: Row) -> Row:
    """Return the row with all its words in the first cell, and its numbers after that."""
    label = " ".join(cell for cell in row.filled if not is_numeric(cell))
    numbers = [cell for cell in row.filled if is_numeric(cell)]
    return row._replace(cells=[label, *numbers])


def _require_clear_commas(table: TextTable) -> None:
    """Refuse a comma between digits that may part two columns, or mark decimals."""
    if table.separator not in (None, ","):
        return
    has_decimal_points = any("." in row.cells[column] for row in table.rows for column in row.numeric_columns)
    header_has_commas = any("," in row.text for row in table.above)
    first_column_is_used = any(row.cell(0) for row in table.rows)

    for row in table.rows:
        if "," not in row.text:
            continue
        match = _COMMA_IN_DIGITS.search(QUOTED.sub('""', row.text))
        fits_the_header = header_has_commas and len(table.headings) == len(row.cells)
        if not match or fits_the_header:
            continue
        digits = match[0]
        # A decimal point elsewhere shows that commas part columns, but not if this one would leave the first empty.
        leaves_a_gap = digits.startswith(",") and first_column_is_used
        if not has_decimal_points or leaves_a_gap:
            raise ValueError(
                f"{row}: {digits} may be one number or two; write {digits.replace(',', '.')}, "
                "or name the columns in a header such as site,rate"
            )


def _require_clear_decimals(table: TextTable, column: int) -> None:
    """Refuse a comma or a point in a number that may mark decimals, or thousands."""
    with_number = [row for row in table.rows if number_in(row.cell(column)) is not None]
    with_point = [row for row in with_number if "." in ungrouped(row.cell(column))]
    with_comma = [row for row in with_number if "," in ungrouped(row.cell(column))]
    if with_point and with_comma:
        raise ValueError(
            f"{with_comma[0]}, has a comma in its number, and {with_point[0]}, a point; write all as 1234.5"
        )

    doubtful = with_comma
    if with_point and table.separator == ";":
        # Semicolons part the columns in the countries that write a thousand as 1.000.
        doubtful = with_point
    # A single number that cannot be in thousands, such as 0,5, settles it for all.
    if doubtful and all(_THOUSANDS.fullmatch(row.cell(column)) for row in doubtful):
        value = doubtful[0].cell(column)
        before, after = re.split("[.,]", value)
        raise ValueError(
            f"{doubtful[0]}: {value} may mean {before}.{after}0 or {before}{after}; write one of those"
        )


def _require_unbroken_numbers(table: TextTable, column: int) -> None:
    """Refuse a number that may go on in the cell beside it, as 1 250 and 1 / 4 do where spaces part the columns."""
    # A number beside it is suspect only in a column that does not usually have one.
    neighbours = [
        neighbour
        for neighbour in (column - 1, column + 1)
        if neighbour >= 0 and neighbour not in table.numeric_columns
    ]
    for row in table.rows:
        # Marks keep the cells of a row in their places, if it has as many as the header.
        cells_are_in_place = table.separator is not None and len(row.cells) == len(table.headings)
        if cells_are_in_place or not row.cell(column):
            continue
        rest_of_row = " ".join(row.cells[column + 1 :])
        goes_on = table.separator is None and _REST_OF_A_NUMBER.match(rest_of_row)
        has_number_beside = any(is_numeric(row.cell(neighbour)) for neighbour in neighbours)
        if goes_on or has_number_beside:
            raise ValueError(
                f"{row}: its columns differ from the other rows', or {row.cell(column)} is only part of a number; "
                "write it as one word such as 1250 or 2.5e-3, and put # before a remark"
            )

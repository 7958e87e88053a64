"""Tell a table's data from what stands above it, and find the names of its columns.

The *header* is the row that names the columns, and each name is a *heading*. There may also be a title and a row of
units. `is_heading` says whether a cell is one of the usual names of columns, such as "site".
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from jaxladder.support.cells import is_missing, is_numeric
from jaxladder.support.text_rows import MAX_ROW_CHARACTERS, SAMPLED_LINES, Row, cells_in

IsHeading = Callable[[str], bool]

_MAX_ROWS_ABOVE_HEADER = 20
_UNIT_IN_BRACKETS = re.compile(r"\(.*?\)|\[.*?\]")
_LIKE_A_TITLE = re.compile(r"^[^\W\d].*(\b(of|for|in|at|the|from)\b|=|\d[,:] )")
"""A line that begins with a letter and reads like prose, such as "Rates of gene 7" or "Run 3: L = 100"."""


def start_of_data(rows: Sequence[Row], separator: str | None, is_heading: IsHeading) -> int:
    """Return the index of the first row of data. Some row must have a number."""
    usual_column = _usual_column_of_first_number(rows)
    header_index = _index_of_header(rows, is_heading)
    # Among spaces, a number in a title gets a cell of its own. Below a header there are no titles.
    titles_may_look_like_data = separator is None and header_index is None

    for index in range(header_index or 0, len(rows)):
        row = rows[index]
        if is_numeric(row.filled[-1]):
            return index
        if titles_may_look_like_data and _LIKE_A_TITLE.search(row.text):
            continue
        cell = row.cell(usual_column)
        if is_numeric(cell) or is_missing(cell):
            return index
    return next(index for index, row in enumerate(rows) if row.numeric_columns)


def _usual_column_of_first_number(rows: Sequence[Row]) -> int:
    """Return the column in which most rows have their first number. In a tie, the later rows decide."""
    rows_by_column: Counter[int] = Counter()
    for row in reversed(rows[-SAMPLED_LINES:]):
        columns = row.numeric_columns
        if columns:
            rows_by_column[columns[0]] += 1
    return max(rows_by_column, key=lambda column: rows_by_column[column], default=0)


def _index_of_header(rows: Sequence[Row], is_heading: IsHeading) -> int | None:
    """Return the first row that has a usual name of a column. What stands above it is no data, even with numbers."""
    for index, row in enumerate(rows[:_MAX_ROWS_ABOVE_HEADER]):
        if all(is_numeric(cell) for cell in row.filled):
            return None
        if not row.numeric_columns and any(is_heading(cell) for cell in row.cells):
            has_data_below = any(below.numeric_columns for below in rows[index:])
            return index if has_data_below else None
    return None


def header_in_comment(text: str, first_line: int, separator: str | None, is_heading: IsHeading) -> Row | None:
    """Return the comment just above the data if it only names columns, as NumPy's "# site rate" does.

    `first_line` is the number of the line of the text on which the data begin.
    """
    if first_line == 1:
        return None
    comment_line = first_line - 1
    lines = text.split("\n", maxsplit=first_line)
    comment = lines[comment_line - 1].strip()[:MAX_ROW_CHARACTERS]
    row = Row(comment_line, comment, cells_in(comment.lstrip("#%/! "), separator))
    if row.filled and all(is_heading(cell) for cell in row.filled):
        return row
    return None


def headings_for(
    data: Sequence[Row], above: Sequence[Row], separator: str | None, is_heading: IsHeading
) -> list[str]:
    """Return the columns' names, or an empty list if no row above the data fits them.

    Of several rows that fit, the one with the most usual names counts, and in a tie the one nearest to the data.
    """
    widths = {len(row.cells) for row in data}
    has_several_columns = any(len(row.filled) > 1 for row in data)

    candidates = []
    for row in reversed(above):
        if separator is None:
            if _LIKE_A_TITLE.search(row.text):
                continue
            # Among spaces, the unit in "rate (1/s)" would pass for another column.
            names = cells_in(_UNIT_IN_BRACKETS.sub("", row.text), None)
        else:
            names = row.cells
        is_title = has_several_columns and not any(names[1:])
        if not is_title and _fits(len(names), widths, separator):
            candidates.append(names)

    def count_usual(names: list[str]) -> int:
        return len([name for name in names if is_heading(name)])

    return max(candidates, key=count_usual, default=[])


def _fits(headings: int, widths: set[int], separator: str | None) -> bool:
    """Return whether so many headings can name the columns of rows that have these numbers of cells."""
    if separator in (None, "\t"):
        # Spaces and tabs do not keep the columns in place when a cell is left empty or is long.
        return widths == {headings}
    return max(widths) <= headings

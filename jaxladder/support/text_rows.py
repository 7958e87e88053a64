"""Cut a text into the rows and cells of a table, leaving out comments. text_tables.py makes sense of the rows.

A *separator* is the mark that parts the columns, such as a tab or a comma. None stands for spaces.
"""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxladder.support.cells import MISSING, is_numeric, number_in

MAX_ROW_CHARACTERS = 1000
SAMPLED_LINES = 2000
"""The layout is guessed from this many lines at the end, where there are no titles."""
QUOTED = re.compile('"[^"]*"')

_MAX_LINES_IN_A_CELL = 10
_MOST_CHARACTERS_SHOWN = 60
_SEPARATORS = "\t;|,"
"""The comma comes last, since beside any of the others it marks decimals."""
_WORD = re.compile(r'"([^"]*)"|([^\s,;|]+)')
"""A cell among spaces: some text in quotes, or else a bare word."""
_COMMENT = re.compile(rf"^\s*(?:%|//|!|```)|(?<![^\s,;])(?!{MISSING})#", re.IGNORECASE)
"""The start of a comment. A spreadsheet's #N/A is a missing value, and begins none."""
_OPEN_QUOTE = re.compile(r'(?:^|[\t;|,])"(?:[^"]|"")*$')
"""A cell that begins with a quote, and is not closed by the end of the line."""


class Row(NamedTuple):
    """One line of a text, cut into cells. It prints as a message names it."""

    line: int
    """The number of the line, counted from 1."""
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
        shown = self.text
        if len(shown) > _MOST_CHARACTERS_SHOWN:
            shown = shown[:_MOST_CHARACTERS_SHOWN] + "..."
        return f"line {self.line}, {shown!r}"


def rows_in(text: str) -> tuple[list[Row], str | None]:
    """Return the rows of a text that are not empty, and the separator that seems to part their cells."""
    numbered_lines = list(_numbered_lines(text))
    sample = [line for _, line in numbered_lines[-SAMPLED_LINES:]]
    separator = _guess_separator(sample)
    rows = [Row(number, line.strip(), cells_in(line, separator)) for number, line in numbered_lines]
    return [row for row in rows if row.filled], separator


def cells_in(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line, without their quotes and the spaces around them."""
    if separator is None:
        return [quoted.strip() or bare for quoted, bare in _WORD.findall(line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.rstrip(_SEPARATORS + " ").strip() for cell in cells]


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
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
    """Join the lines of a quoted cell that runs over several, as a spreadsheet's may, into the first of them.

    The others become empty, so that all later lines keep their numbers.
    """
    joined = _without_comment(lines[index])
    if _quotes_are_paired(joined) or not _OPEN_QUOTE.search(joined[:MAX_ROW_CHARACTERS]):
        return
    end = min(index + _MAX_LINES_IN_A_CELL, len(lines))
    for last in range(index + 1, end):
        joined += " " + lines[last]
        if _quotes_are_paired(joined):
            lines[index] = joined
            for emptied in range(index + 1, last + 1):
                lines[emptied] = ""
            return


def _quotes_are_paired(line: str) -> bool:
    return line.count('"') % 2 == 0


def _without_comment(line: str) -> str:
    searched = line
    if '"' in line:
        # A # within quotes begins no comment, so quoted text is covered by as many letters.
        searched = QUOTED.sub(lambda quoted: "x" * len(quoted[0]), line)
    comment = _COMMENT.search(searched)
    return line[: comment.start()] if comment else line


def _guess_separator(lines: Sequence[str]) -> str | None:
    """Return the mark that sets a number apart in the most lines, or None if that takes spaces."""
    lines_by_mark = {}
    for mark in _SEPARATORS:
        numeric_lines = _lines_with_a_number(lines, mark)
        # A mark in the title alone, or a stray tab at the end of a line, parts no columns.
        if any(len(cells_in(line.strip(), mark)) > 1 for line in numeric_lines):
            lines_by_mark[mark] = len(numeric_lines)
    if not lines_by_mark:
        return None

    best_mark = max(lines_by_mark, key=lambda mark: lines_by_mark[mark])
    lines_by_spaces = len(_lines_with_a_number(lines, None))
    if lines_by_spaces > 2 * lines_by_mark[best_mark] or _mixes_with_spaces(lines, best_mark):
        return None
    return best_mark


def _lines_with_a_number(lines: Sequence[str], separator: str | None) -> list[str]:
    """Return the lines in which this separator leaves some number in a cell of its own."""
    return [line for line in lines if any(number_in(cell) is not None for cell in cells_in(line, separator))]


def _mixes_with_spaces(lines: Sequence[str], mark: str) -> bool:
    """Return whether rows of one form are parted by the mark here and by spaces there, as after typing by hand.

    Cut at spaces and marks alike, such rows all have equally many numbers. Cut at the mark alone, they differ.
    """
    counts_by_spaces = set()
    forms_by_mark = set()
    for line in lines:
        words = cells_in(line, None)
        if not (words and is_numeric(words[-1])):
            continue
        if mark != "," and "," in line:
            return False  # Its commas may mark decimals.
        counts_by_spaces.add(len([word for word in words if is_numeric(word)]))

        cells = [cell for cell in cells_in(line, mark) if cell]
        numbers = [cell for cell in cells if number_in(cell) is not None]
        last_word_is_a_cell = cells[-1:] == words[-1:]
        forms_by_mark.add((last_word_is_a_cell, len(numbers)))
    return len(counts_by_spaces) == 1 and len(forms_by_mark) > 1

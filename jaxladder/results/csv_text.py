"""A table as CSV that pandas, gnuplot and spreadsheets all read alike.

Those readers guess at a cell's type even within quotes. They would run =A1 as a formula, turn 007 into 7, and take 1/3
for a date. So such a text gets an apostrophe in front. Control characters, such as a line break, are spelled out.

Before version 3.1, pandas keeps the last digits of a number only with float_precision="round_trip".
"""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxladder.results.notation import printable

_ROWS_AT_ONCE = 10_000
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MISREAD_TEXT = re.compile(
    rf"""
    # A formula, a number, a date in digits, or a comment:
    [\W\d].*
    # A missing value, infinity, or a truth value:
    | (nan?|n/a|null|(?-i:None)|inf|infinity|true|false) \s*
    # A date with a month's name, such as SEPT2 or Mon, Jan 1 2024:
    | ((mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)? ({_MONTHS})(uary|ruary|ch|il|e|y|ust|t|t?ember|ober)? \W* \d.*
    """,
    re.IGNORECASE | re.VERBOSE,
)
"""Text that one of those programs might take for something else, even in quotes."""


def as_csv(frame: pd.DataFrame) -> Iterator[str]:
    """Yield the heading, and then the rows in pieces, since a long table takes far more memory as text."""
    yield ",".join(_text_cell(str(name)) for name in frame)
    for first_row in range(0, len(frame), _ROWS_AT_ONCE):
        piece = frame.iloc[first_row : first_row + _ROWS_AT_ONCE]
        columns = [map(_cell, piece[name].tolist()) for name in piece]
        lines = [",".join(row) for row in zip(*columns, strict=True)]
        yield "\n".join(lines)


def _cell(value: object) -> str:
    """Return a value as a cell. A float keeps every bit, a truth value is 0 or 1, and a missing value is empty."""
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    if value is None:
        return ""
    return _text_cell(str(value))


def _text_cell(text: str) -> str:
    """Return text as a cell that lies on one line, as gnuplot needs, and that stays text when it is read."""
    text = printable(text)
    if _MISREAD_TEXT.fullmatch(text):
        text = f"'{text}"  # This is how spreadsheets mark text.
    if re.fullmatch(r"\w*", text):
        return text
    escaped = text.replace('"', '""')
    return f'"{escaped}"'

"""A table as CSV that pandas, gnuplot and spreadsheets all read alike."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxladder.results.notation import printable

_ROWS_AT_ONCE = 10_000
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_NO_TEXT = re.compile(
    rf"""[\W\d].*  # a formula, a number, a date or a comment
    | (nan?|n/a|null|(?-i:None)|inf|infinity|true|false) \s*
    | ((mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)? ({_MONTHS})(uary|ruary|ch|il|e|y|ust|t|t?ember|ober)? \W* \d.*""",
    re.IGNORECASE | re.VERBOSE,
)
"""What one of the readers might take for something else, even in quotes."""


def as_csv(frame: pd.DataFrame) -> Iterator[str]:
    """The heading, and then the rows in pieces, since a long table takes far more memory as text."""
    yield ",".join(_text(str(name)) for name in frame)
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        rows = frame.iloc[first : first + _ROWS_AT_ONCE]
        columns = (map(_cell, rows[name].tolist()) for name in rows)
        yield "\n".join(map(",".join, zip(*columns, strict=True)))


def _cell(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "" if math.isnan(value) else repr(float(value))
    if isinstance(value, int | np.integer | np.bool_):
        return str(int(value))
    return "" if value is None else _text(str(value))


def _text(text: str) -> str:
    """On one line, as gnuplot needs, and after an apostrophe where that keeps it text."""
    text = printable(text)
    if _NO_TEXT.fullmatch(text):
        text = f"'{text}"
    return text if re.fullmatch(r"\w*", text) else '"' + text.replace('"', '""') + '"'

"""Read one cell of a table: a number as people and spreadsheets write it, a word, or a mark for a missing value."""

import contextlib
import re
from functools import lru_cache

from jaxladder.support import numerals

MISSING = r"na|n/a|[-+]?(?:nan|inf|infinity)|null|none|missing|\?+|#(?:n/a|div/0!|value!|ref!|num!|name\?)"
"""A pattern for the ways in which programs and spreadsheets write that a value is missing."""

_DECIMAL = re.compile(r"[-+]?\d*[.,\N{FULLWIDTH FULL STOP}]\d")
"""The beginning of a number with decimals."""
_GROUPED = (
    re.compile(r"[1-9]\d{0,2}(?P<mark>,)\d{3}(,\d{3})*\.\d+"),
    re.compile(r"[1-9]\d{0,2}(?P<mark>\.)\d{3}(\.\d{3})*,\d+"),
    re.compile(r"[1-9]\d{0,2}(?P<mark>['\xa0\u202f])\d{3}((?P=mark)\d{3})*([.,]\d+)?"),
)
"""Numbers in which a mark can only part the thousands, such as 1,250.5 and 1.250,5."""
_SHORTEST_GROUPED = len("1'250")


@lru_cache(maxsize=1024)
def number_in(cell: str) -> float | None:
    """Return a cell's number, if it is one. It may have a decimal comma, or Fortran's D for the exponent."""
    # Python would also read 1_0, "nan" and "inf" as numbers.
    if "_" in cell or not any(map(str.isdigit, cell)):
        return None
    plain = ungrouped(cell).lower().replace(",", ".").replace("d", "e")
    with contextlib.suppress(ValueError, OverflowError):
        return float(numerals.number(plain))
    return None


def ungrouped(cell: str) -> str:
    """Return a cell without the marks that can only part thousands, and with a plain decimal point for a wide one."""
    if len(cell) >= _SHORTEST_GROUPED:
        for pattern in _GROUPED:
            grouped = pattern.fullmatch(cell)
            if grouped:
                return cell.replace(grouped["mark"], "")
    return cell.replace("\N{FULLWIDTH FULL STOP}", ".")


@lru_cache(maxsize=1024)
def is_numeric(cell: str) -> bool:
    """Return whether a cell is a number, or a damaged one such as 0.5x or 1 250."""
    if _DECIMAL.match(cell):
        return True
    return bool(cell) and all(number_in(word) is not None for word in cell.split())


def is_missing(cell: str) -> bool:
    """Return whether a cell says that its value is missing, as NA does."""
    return bool(re.fullmatch(MISSING, cell, re.IGNORECASE))

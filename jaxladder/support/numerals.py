"""Numbers as people type them, in a command or a model file: 2/3, 1e5, and ranges such as 0.05:0.45:9."""

import re
from collections.abc import Iterable
from decimal import Decimal

MAX_POINTS = 100_000
_LISTS = "with spaces, as 0.1 0.2, or in a model file as [0.1, 0.2]"


def number(text: str) -> float:
    if "," in text:
        raise ValueError(f"{text!r}: a comma is ambiguous; write a decimal as 0.5, and a list {_LISTS}")
    plain = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text)
    try:
        if "/" in plain:
            numerator, denominator = plain.split("/")
            return float(numerator) / float(denominator)
        # Seeds need every digit.
        return int(plain) if plain.lstrip("+-").isdecimal() else float(plain)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{text!r}: use a number, such as 0.5, 2/3 or 1e5") from None


def sweep(texts: Iterable[str]) -> float | list[float]:
    """One number stays a scalar. Several, or a range, make a list.

    >>> sweep(["1/4"]), sweep(["0", "1:100:3:log"])
    (0.25, [0, 1.0, 10.0, 100.0])
    """
    values: list[float] = []
    for text in texts:
        values += _range(text) if ":" in text else [number(text)]
        if len(values) > MAX_POINTS:
            raise ValueError(f"use at most {MAX_POINTS:,} values")
    return values[0] if len(values) == 1 else values


def _range(text: str) -> list[float]:
    linear = text.lower().removesuffix(":log")
    logarithmic = linear != text.lower()
    parts = [] if "log" in linear else [number(part) for part in linear.split(":")]
    if (
        len(parts) != 3
        or not 2 <= parts[2] <= MAX_POINTS
        or parts[2] % 1
        or not all(abs(x) < 1e300 for x in parts)
    ):
        raise ValueError(
            f"{text!r}: write a range as first:last:count or first:last:count:log, such as 0.05:0.45:9, "
            f"with 2 to {MAX_POINTS:,} values"
        )
    first, last, steps = float(parts[0]), float(parts[1]), int(parts[2]) - 1
    if not logarithmic:
        inner = [first + step * ((last - first) / steps) for step in range(steps)]
    elif min(first, last) > 0 or max(first, last) < 0:
        # In floats, the exponent's rounding would reach the digits that are kept.
        ratio = (Decimal(last) / Decimal(first)) ** (Decimal(1) / steps)
        inner = [float(Decimal(first) * ratio**step) for step in range(steps)]
    else:
        raise ValueError(f"{text!r}: a logarithmic range cannot reach or cross 0")
    # Rounded, so that 0.1:0.5:5 holds 0.3 and a result can be selected by it.
    return [float(f"{value:.14g}") for value in (*inner, last)]

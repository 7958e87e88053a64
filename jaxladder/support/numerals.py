"""Numbers as people type them, in a command or a model file: 2/3, 1e5, and ranges such as 0.05:0.45:9."""

import re
from collections.abc import Iterable
from decimal import Decimal

MAX_POINTS = 100_000
_LARGEST_END = 1e300
"""The ends of a range lie below this, so that their difference cannot overflow."""


def number(text: str) -> float:
    """Return the number in a text, which may be a fraction. One that is written in digits alone stays an int."""
    if "," in text:
        raise ValueError(
            f"{text!r}: a comma is ambiguous; write a decimal as 0.5, "
            "and a list with spaces, as 0.1 0.2, or in a model file as [0.1, 0.2]"
        )
    plain = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text)
    try:
        if "/" in plain:
            numerator, denominator = plain.split("/")
            return float(numerator) / float(denominator)
        if plain.lstrip("+-").isdecimal():
            return int(plain)  # A seed needs every digit.
        return float(plain)
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{text!r}: use a number, such as 0.5, 2/3 or 1e5") from None


def sweep(texts: Iterable[str]) -> float | list[float]:
    """Return the values of some numbers and ranges: one number as it is, and several as a list.

    >>> sweep(["1/4"]), sweep(["0", "1:100:3:log"])
    (0.25, [0, 1.0, 10.0, 100.0])
    """
    values: list[float] = []
    for text in texts:
        if ":" in text:
            values += _range(text)
        else:
            values.append(number(text))
        if len(values) > MAX_POINTS:
            raise ValueError(f"use at most {MAX_POINTS:,} values")
    return values[0] if len(values) == 1 else values


def _range(text: str) -> list[float]:
    """Return the values of first:last:count, which are evenly spaced, or of first:last:count:log."""
    first, last, count = _ends_and_count(text)
    steps = count - 1
    if text.lower().endswith(":log"):
        same_sign = min(first, last) > 0 or max(first, last) < 0
        if not same_sign:
            raise ValueError(f"{text!r}: a logarithmic range cannot reach or cross 0")
        # In floats, the exponent's rounding would reach the digits that are kept.
        ratio = (Decimal(last) / Decimal(first)) ** (Decimal(1) / steps)
        values = [float(Decimal(first) * ratio**step) for step in range(steps)]
    else:
        spacing = (last - first) / steps
        values = [first + step * spacing for step in range(steps)]
    values.append(last)
    # Rounded, so that 0.1:0.5:5 holds 0.3 and a result can be selected by it.
    return [float(f"{value:.14g}") for value in values]


def _ends_and_count(text: str) -> tuple[float, float, int]:
    """Return the three numbers of a range, or refuse it."""
    refusal = ValueError(
        f"{text!r}: write a range as first:last:count or first:last:count:log, such as 0.05:0.45:9, "
        f"with 2 to {MAX_POINTS:,} values"
    )
    numeric_part = text.lower().removesuffix(":log")
    if "log" in numeric_part:
        raise refusal
    numbers = [number(part) for part in numeric_part.split(":")]
    if len(numbers) != 3:
        raise refusal

    first, last, count = numbers
    count_is_sound = 2 <= count <= MAX_POINTS and count % 1 == 0
    ends_are_sound = abs(first) < _LARGEST_END and abs(last) < _LARGEST_END
    if not (count_is_sound and ends_are_sound):
        raise refusal
    return float(first), float(last), int(count)

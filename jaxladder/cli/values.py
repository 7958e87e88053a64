"""Values as typed on a command line: 2/3, 1e5, lists with spaces, ranges as 0.05:0.45:9, and durations as 1h30m."""

import argparse
import math
import re
from decimal import Decimal
from typing import Any

from jaxladder.cli.parser import spelled
from jaxladder.support.variables import VARIABLES

MAX_POINTS = 100_000
_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = rf"(\d+(?:\.\d*)?|\.\d+) ?({'|'.join(_SECONDS)}) ?"


class Swept(argparse.Action):
    """One number stays a scalar. Several, or a range, make a list."""

    def __call__(self, parser: Any, namespace: Any, texts: Any, option_string: str | None = None) -> None:
        values: list[float] = []
        try:
            for text in texts:
                values += _range(text) if ":" in text else [number(text)]
                if len(values) > MAX_POINTS:
                    raise argparse.ArgumentTypeError(f"use at most {MAX_POINTS:,} values")
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(namespace, self.dest, values[0] if len(texts) == 1 and ":" not in texts[0] else values)


def number(text: str) -> float:
    if "," in text:
        raise argparse.ArgumentTypeError(
            f"{text!r}: a comma is ambiguous; write a decimal as 0.5, and a list with spaces, as 0.1 0.2"
        )
    plain = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text)
    try:
        if "/" in plain:
            numerator, denominator = plain.split("/")
            return float(numerator) / float(denominator)
        # Seeds need every digit.
        return int(plain) if plain.lstrip("+-").isdecimal() else float(plain)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r}: use a number, such as 0.5, 2/3 or 1e5") from None


def number_or_auto(text: str) -> float | str:
    return "auto" if text.lower() == "auto" else number(text)


def duration(text: str) -> float:
    """In seconds.

    >>> duration("90"), duration("10m"), duration("1.5h"), duration("1h30m")
    (90.0, 600.0, 5400.0, 5400.0)
    """
    try:
        if re.fullmatch(f"(?:{_PART})+", text.lower()):
            seconds = sum(float(count) * _SECONDS[unit] for count, unit in re.findall(_PART, text.lower()))
        else:
            seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r}: use a duration above 0, such as 90 (seconds), 10m, 1.5h, 1h30m or 2d"
        )
    return seconds


def bound(text: str) -> tuple[str, tuple[float, float]]:
    name, _, ends = text.partition("=")
    if ends.count(":") != 1:
        raise argparse.ArgumentTypeError(
            f"{text!r}: write a bound as rate=least:greatest, such as beta=0.1:10"
        )
    least, greatest = map(number, ends.split(":"))
    return name.lower(), (least, greatest)


def target(text: str) -> tuple[str, float]:
    name, equals, error = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r}: write a target as name=error, such as R=1e-5")
    return spelled(name, VARIABLES) or name, number(error)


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
        raise argparse.ArgumentTypeError(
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
        raise argparse.ArgumentTypeError(f"{text!r}: a logarithmic range cannot reach or cross 0")
    # Rounded, so that 0.1:0.5:5 holds 0.3 and a result can be selected by it.
    return [float(f"{value:.14g}") for value in (*inner, last)]

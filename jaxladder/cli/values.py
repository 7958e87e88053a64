"""Values as typed on a command line: 2/3, 1e5, lists with spaces, ranges as 0.05:0.45:9, and durations as 1h30m."""

import argparse
import math
import re
from typing import Any

from jaxladder.support import numerals

_SECONDS = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_PART = rf"(\d+(?:\.\d*)?|\.\d+) ?({'|'.join(_SECONDS)}) ?"


class Swept(argparse.Action):
    """One number stays a scalar. Several, or a range, make a list."""

    def __call__(self, parser: Any, namespace: Any, texts: Any, option_string: str | None = None) -> None:
        try:
            setattr(namespace, self.dest, numerals.sweep(texts))
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None


class Rates(argparse.Action):
    """Collects pairs of a name and its values, from words such as p=0.1 0.2 q=1."""

    def __call__(self, parser: Any, namespace: Any, texts: Any, option_string: str | None = None) -> None:
        if "=" not in texts[0]:
            parser.error(f"--rate {texts[0]}: write a rate as NAME=VALUES, such as --rate p=0.1 0.2")
        words: list[tuple[str, list[str]]] = []
        for name, equals, value in (text.rpartition("=") for text in texts):
            words += [(name, [])] * bool(equals)
            words[-1][1].extend([value] * bool(value))
        for name, values in words:
            if not values:
                parser.error(f"the rate {name} needs a value")
            try:
                vars(namespace).setdefault(self.dest, []).append((name, numerals.sweep(values)))
            except ValueError as error:
                parser.error(f"the rate {name}: {error}")


def number(text: str) -> float:
    try:
        return numerals.number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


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
    return name, (least, greatest)


def target(text: str) -> tuple[str, float]:
    name, equals, error = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r}: write a target as name=error, such as R=1e-5")
    return name, number(error)

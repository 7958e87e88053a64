"""Values as typed on a command line: 2/3, 1e5, lists with spaces, ranges as 0.05:0.45:9, and durations as 1h30m.

The classes are argparse's actions, which see all the words of a flag. The functions are its types, which see one.
"""

import argparse
import math
import re
from typing import Any

from jaxladder.support import numerals

_SECONDS_PER_UNIT = {"d": 86_400, "h": 3600, "min": 60, "m": 60, "s": 1}
_COUNT_AND_UNIT = rf"(\d+(?:\.\d*)?|\.\d+) ?({'|'.join(_SECONDS_PER_UNIT)}) ?"


class StoreSweep(argparse.Action):
    """An action that stores one number as a scalar, and several numbers or a range as a list."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option_string: str | None = None) -> None:
        try:
            setattr(namespace, self.dest, numerals.sweep(words))
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None


class StoreFilling(StoreSweep):
    """An action that stores numbers as `StoreSweep` does, and words such as `A=30 B=1 2` as a dict by species."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option_string: str | None = None) -> None:
        if "=" not in words[0]:
            super().__call__(parser, namespace, words, option_string)
            return
        by_species = {}
        for letters, value_words in _grouped_by_name(words):
            if not value_words or letters.upper() in by_species:
                raise argparse.ArgumentError(self, f"give {letters} once, with a value, as in {letters}=10")
            try:
                by_species[letters.upper()] = numerals.sweep(value_words)
            except ValueError as error:
                raise argparse.ArgumentError(self, f"{letters}: {error}") from None
        setattr(namespace, self.dest, by_species)


class AppendRates(argparse.Action):
    """An action that collects the rates in words such as `p=0.1 0.2 q=1`, as [("p", [0.1, 0.2]), ("q", 1)]."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option_string: str | None = None) -> None:
        if "=" not in words[0]:
            parser.error(f"--rate {words[0]}: write a rate as NAME=VALUES, such as --rate p=0.1 0.2")
        rates = vars(namespace).setdefault(self.dest, [])
        for name, value_words in _grouped_by_name(words):
            if not value_words:
                parser.error(f"the rate {name} needs a value")
            try:
                rates.append((name, numerals.sweep(value_words)))
            except ValueError as error:
                parser.error(f"the rate {name}: {error}")


def _grouped_by_name(words: list[str]) -> list[tuple[str, list[str]]]:
    """Return each name with the values that follow it. The first word must have a name.

    >>> _grouped_by_name(["p=0.1", "0.2", "q=", "1"])
    [('p', ['0.1', '0.2']), ('q', ['1'])]
    """
    groups = []
    values: list[str] = []
    for word in words:
        name, equals_sign, value = word.rpartition("=")
        if equals_sign:
            values = []
            groups.append((name, values))
        if value:
            values.append(value)
    return groups


def number(text: str) -> float:
    try:
        return numerals.number(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def number_or_auto(text: str) -> float | str:
    return "auto" if text.lower() == "auto" else number(text)


def duration(text: str) -> float:
    """Return a duration in seconds.

    >>> duration("90"), duration("10m"), duration("1.5h"), duration("1h30m")
    (90.0, 600.0, 5400.0, 5400.0)
    """
    seconds = _seconds_or_nan(text.lower())
    if not 0 < seconds < math.inf:
        raise argparse.ArgumentTypeError(
            f"{text!r}: use a duration above 0, such as 90 (seconds), 10m, 1.5h, 1h30m or 2d"
        )
    return seconds


def _seconds_or_nan(text: str) -> float:
    if re.fullmatch(f"(?:{_COUNT_AND_UNIT})+", text):
        parts = re.findall(_COUNT_AND_UNIT, text)
        return sum(float(count) * _SECONDS_PER_UNIT[unit] for count, unit in parts)
    try:
        return float(text)
    except ValueError:
        return math.nan


def rate_bounds(text: str) -> tuple[str, tuple[float, float]]:
    """Return the rate's name, and its least and greatest value, from a word such as `beta=0.1:10`."""
    name, _, ends = text.partition("=")
    if ends.count(":") != 1:
        raise argparse.ArgumentTypeError(
            f"{text!r}: write a bound as rate=least:greatest, such as beta=0.1:10"
        )
    least, greatest = ends.split(":")
    return name, (number(least), number(greatest))


def label(text: str) -> tuple[str, str]:
    """Return a dimension's name, and a label along it as text, from a word such as `density=0.1`."""
    name, _, value = text.partition("=")
    if not name or not value:
        raise argparse.ArgumentTypeError(f"{text!r}: write a selection as name=label, such as density=0.1")
    return name, value


def target_error(text: str) -> tuple[str, float]:
    """Return the variable's name, and the standard error to reach, from a word such as `R=1e-5`."""
    name, equals_sign, error = text.partition("=")
    if not equals_sign:
        raise argparse.ArgumentTypeError(f"{text!r}: write a target as name=error, such as R=1e-5")
    return name, number(error)

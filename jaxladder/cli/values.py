"""Numbers as typed on a command line: 2/3, 1e5, lists with spaces, and ranges as 0.05:0.45:9."""

import argparse
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxladder.models.sweep import MAX_POINTS


class Parser(argparse.ArgumentParser):
    """Takes -1/3 and -1e-3 for values, so that they are refused as negative and not as unknown flags."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|nan)")

    def error(self, message: str) -> Any:
        self.exit(2, f"jaxladder: error: {message}\nSee '{self.prog} --help'.\n")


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


def repeats(words: Sequence[str], options: Mapping[str, Any]) -> list[str]:
    """The flags, and the names in `--precision` and `--bounds`, of which only the last value counts."""
    flags = [word.partition("=")[0] for word in words if word.startswith("--")]
    names = [f"{name} in --{flag}" for flag in ("precision", "bounds") for name, _ in options.get(flag, ())]
    return [each for each, count in Counter(flags + names).items() if count > 1]


def number(text: str) -> float:
    if "," in text:
        raise argparse.ArgumentTypeError(
            f"{text!r}: a comma is ambiguous; write a decimal as 0.5, and a list with spaces, as 0.1 0.2"
        )
    try:
        if "/" in text:
            numerator, denominator = text.split("/")
            return float(numerator) / float(denominator)
        # Seeds need every digit.
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    except (ValueError, ZeroDivisionError):
        raise argparse.ArgumentTypeError(f"{text!r}: use a number, such as 0.5, 2/3 or 1e5") from None


def number_or_auto(text: str) -> float | str:
    return text if text == "auto" else number(text)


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


def _range(text: str) -> list[float]:
    parts = [number(part) for part in text.split(":")]
    if (
        len(parts) != 3
        or not 2 <= parts[2] <= MAX_POINTS
        or parts[2] % 1
        or not all(abs(x) < 1e300 for x in parts)
    ):
        raise argparse.ArgumentTypeError(
            f"{text!r}: write a range as first:last:count, such as 0.05:0.45:9, with 2 to {MAX_POINTS:,} values"
        )
    # Rounded, so that 0.1:0.5:5 holds 0.3 and a result can be selected by it.
    return [float(f"{value:.14g}") for value in np.linspace(parts[0], parts[1], int(parts[2]))]

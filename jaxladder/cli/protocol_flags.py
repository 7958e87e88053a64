"""The flags `--protocol` and `--period`, for rates that change in time."""

import argparse
from typing import Any

from jaxladder.cli import flags
from jaxladder.support import numerals

_EXAMPLE = "t=0 1.5 alpha=2 0"


class StoreProtocol(argparse.Action):
    """An action that stores words such as `t=0 1.5 alpha=2 0` as {"t": [0, 1.5], "alpha": [2, 0]}."""

    def __call__(self, parser: Any, namespace: Any, words: Any, option_string: str | None = None) -> None:
        if "=" not in words[0]:
            raise argparse.ArgumentError(self, f"{words[0]!r}: write NAME=VALUES, as in {_EXAMPLE}")
        words_by_name: dict[str, list[str]] = {}
        for word in words:
            name, equals_sign, value = word.rpartition("=")
            if equals_sign:
                if name in words_by_name:
                    raise argparse.ArgumentError(self, f"{name} is given twice")
                column = words_by_name[name] = []
            if value:
                column.append(value)
        try:
            table = {name: numerals.sweep(column) for name, column in words_by_name.items()}
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(namespace, self.dest, table)


PROTOCOL = (
    flags.Flag(
        "--protocol",
        nargs="+",
        action=StoreProtocol,
        metavar="NAME=X",
        help=f"rates that change in time, as in {_EXAMPLE}; each value holds from its t until the next",
    ),
    flags.number("--period", "repeat the protocol after this time"),
)

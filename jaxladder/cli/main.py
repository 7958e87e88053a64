"""The entry point of the `jaxladder` command."""

import sys
from collections.abc import Sequence
from time import monotonic

from jaxladder.cli.arguments import build_parser
from jaxladder.cli.streams import drop_broken_streams


def main(argv: Sequence[str] | None = None) -> int:
    """Read a command line, carry it out, and return the exit code.

    The code is 0 for success, 1 for a failed write or check, 2 for bad input, and 130 after Ctrl-C. Help and usage
    errors raise `SystemExit` instead, as argparse does.

    Args:
        argv: The words after `jaxladder`; by default those of this process. If they are given, the command is a
            guest in another program, and leaves JAX's compilation cache alone.
    """
    began = monotonic()
    words = sys.argv[1:] if argv is None else argv
    try:
        parser = build_parser()
        options = vars(parser.parse_args(words or ["--help"]))
        if "json" in options and "csv" in options:
            parser.error("use --json or --csv, and not both")

        # This import is slow, and help and usage errors must not wait for it.
        from jaxladder.cli.commands import run

        command = options.pop("command")
        return run(command, options, began, use_cache=argv is None)
    except KeyboardInterrupt:
        return 130
    finally:
        drop_broken_streams()

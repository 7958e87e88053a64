"""Read the command line, and turn failures into exit codes: 1 a write or a check, 2 bad input, 130 interrupted."""

import sys
from collections.abc import Sequence
from time import monotonic

from jaxladder.cli.arguments import build_parser
from jaxladder.cli.streams import drop_broken_streams


def main(argv: Sequence[str] | None = None) -> int:
    """With `argv`, the command is a guest in another program, and leaves JAX's compilation cache alone."""
    began = monotonic()
    try:
        parser = build_parser()
        options = vars(parser.parse_args((sys.argv[1:] if argv is None else argv) or ["--help"]))
        if "json" in options and "csv" in options:
            parser.error("use --json or --csv, and not both")
        from jaxladder.cli.commands import run  # Only now, so that help and usage errors come at once.

        return run(options.pop("command"), options, began, cached=argv is None)
    except KeyboardInterrupt:
        return 130
    finally:
        drop_broken_streams()

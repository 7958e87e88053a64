"""Print on stdout, whatever its encoding, and even if its reader has left, as `head` does."""

import contextlib
import io
import os
import sys
from collections.abc import Iterable


def say(text: str = "") -> None:
    """Print text for a person to read. A character that stdout's encoding lacks becomes a backslash escape."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    escaped = text.encode(encoding, "backslashreplace").decode(encoding)
    _print([escaped])


def say_in_utf8(pieces: Iterable[str]) -> None:
    """Print the content of a file, such as CSV, whose bytes must not depend on the locale."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper):
        _print(pieces)
        return
    encoding = stream.encoding
    errors = stream.errors
    stream.reconfigure(encoding="utf-8")
    try:
        _print(pieces)
    finally:
        with contextlib.suppress(OSError):
            stream.reconfigure(encoding=encoding, errors=errors)


def _print(pieces: Iterable[str]) -> None:
    """Print each piece with a line end, and stop in silence if the reader has left.

    Other failures, such as a full disk, are raised, since there the text was meant to be kept.
    """
    with contextlib.suppress(BrokenPipeError):
        for piece in pieces:
            print(piece, flush=True)


def drop_broken_streams() -> None:
    """Point stdout and stderr at the null device if they cannot be flushed.

    Python flushes them again as it exits, and a failure there would replace the command's exit code.
    """
    for stream in (sys.stdout, sys.stderr):
        if stream is None:
            continue
        try:
            stream.flush()
        except (OSError, ValueError):
            with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as null_device:
                os.dup2(null_device.fileno(), stream.fileno())

"""Print to a reader that may have left, as `head` does."""

import contextlib
import io
import os
import sys
from collections.abc import Iterable


def say(text: str = "") -> None:
    """Print on stdout, with escapes for what its encoding lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    _print([text.encode(encoding, "backslashreplace").decode(encoding)])


def say_in_utf8(pieces: Iterable[str]) -> None:
    """For a file's content, which must not depend on the locale."""
    if not isinstance(stream := sys.stdout, io.TextIOWrapper):
        return _print(pieces)
    before = stream.encoding, stream.errors
    stream.reconfigure(encoding="utf-8")
    try:
        _print(pieces)
    finally:
        with contextlib.suppress(OSError):
            stream.reconfigure(encoding=before[0], errors=before[1])


def _print(pieces: Iterable[str]) -> None:
    """Other failures, such as a full disk, are raised: there the text was meant to be kept."""
    with contextlib.suppress(BrokenPipeError):
        for piece in pieces:
            print(piece, flush=True)


def drop_broken_streams() -> None:
    """Python would flush them again as it exits, and replace the exit code."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, ValueError):
            with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())

"""Print to a reader that may have left, as `head` does."""

import contextlib
import os
import sys


def say(text: str = "") -> None:
    """Print on stdout. Other failures, such as a full disk, are raised: there the text was meant to be kept."""
    with contextlib.suppress(BrokenPipeError):
        print(text, flush=True)


def drop_broken_streams() -> None:
    """Python would flush them again as it exits, and replace the exit code."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except (OSError, ValueError):
            with contextlib.suppress(OSError, ValueError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())

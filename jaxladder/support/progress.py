"""Progress and notes on stderr. If that stream breaks, they are lost and the run is not."""

import contextlib
import os
import sys
import threading
from time import monotonic

from tqdm import tqdm

_BAR_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"
_LINE_FORMAT = "{desc}: {percentage:.0f}%, {elapsed} elapsed, {remaining} left"
_STREAM_ERRORS = (OSError, ValueError, AttributeError)
"""What a broken stream raises, a closed one, and a `sys.stderr` that is None."""

_SECONDS_BETWEEN_BARS = 0.1
_LEAST_SECONDS_BETWEEN_LINES = 10
_ALMOST_ALL = 0.999999
"""The total is only an estimate, so the work that is done stops at this fraction of it until the run has ended."""


def tell(text: str, end: str = "\n") -> None:
    """Write to stderr at once, if that is possible."""
    with contextlib.suppress(*_STREAM_ERRORS):
        sys.stderr.write(text + end)
        sys.stderr.flush()


class Progress:
    """A display of how much of some work is done. Threads may report to it.

    A terminal or a notebook gets a bar that is redrawn. A log gets whole lines, ever more seldom.

    Args:
        total: All the work, in any unit.
        done: The work that an earlier session did. It does not count towards the speed.
        place: Where the work runs, as in "measuring on cpu".
        shown: Whether to show anything.
        delay: The seconds for which nothing is shown at first.
    """

    def __init__(self, total: float, done: float, place: str, shown: bool, delay: float = 0) -> None:
        self._total = total
        self._done = done
        self._done_earlier = done
        self._place = place
        self._shown = shown
        self._delay = delay
        self._stage = "starting"
        self._stages_seen = {self._stage}

        self._lock = threading.Lock()
        self._start_time = monotonic()
        self._next_draw = 0.0  # In seconds since the start.
        self._has_drawn = False
        self._is_bar = _can_redraw()
        self._bar_length = 0
        self._draw()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self.close(finished=False)

    def close(self, finished: bool) -> None:
        """Draw for the last time, unless nothing has been shown so far."""
        with self._lock:
            if finished:
                self._stage = "done"
                self._done = self._total
            if self._has_drawn:
                self._draw(last=True)
            self._shown = False

    def describe(self, stage: str) -> None:
        """Name what is being done. A log gets a line only for a new stage, since stages may alternate often."""
        with self._lock:
            is_news = stage != self._stage if self._is_bar else stage not in self._stages_seen
            self._stage = stage
            self._stages_seen.add(stage)
            if is_news:
                self._draw()

    def extend(self, work: float) -> None:
        """Add to the work that is to be done."""
        self._total += work

    def advance(self, work: float) -> None:
        """Add to the work that has been done."""
        with self._lock:
            self._done = min(self._done + work, _ALMOST_ALL * self._total)
            if monotonic() - self._start_time >= self._next_draw:
                self._draw()

    def _draw(self, last: bool = False) -> None:
        if not self._shown:
            return
        elapsed = monotonic() - self._start_time
        if elapsed < self._delay:
            return
        self._has_drawn = True

        width = _terminal_width()
        text = tqdm.format_meter(
            self._done,
            self._total,
            elapsed,
            ncols=width,
            prefix=f"{self._stage} on {self._place}",
            ascii=not _has_unicode(),
            bar_format=_BAR_FORMAT if self._is_bar else _LINE_FORMAT,
            initial=self._done_earlier,
        )
        if self._is_bar:
            self._next_draw = elapsed + _SECONDS_BETWEEN_BARS
            # Spaces wipe out the rest of any longer bar before this one.
            self._bar_length = width or max(self._bar_length, len(text))
            tell("\r" + text.ljust(self._bar_length), end="\n" if last else "")
        else:
            self._next_draw = elapsed + max(_LEAST_SECONDS_BETWEEN_LINES, elapsed / 10)
            tell(text)


def _can_redraw() -> bool:
    """Return whether stderr goes to a notebook or a terminal."""
    if "ipykernel" in sys.modules:
        return True
    try:
        return sys.stderr.isatty()
    except _STREAM_ERRORS:
        return False


def _has_unicode() -> bool:
    try:
        return "utf" in sys.stderr.encoding.lower()
    except _STREAM_ERRORS:
        return False


def _terminal_width() -> int | None:
    """Return the number of characters that a line may have, or None if that is not known."""
    try:
        columns = os.get_terminal_size(sys.stderr.fileno()).columns
    except _STREAM_ERRORS:
        return None
    # A line that fills the last column would wrap, and could not be redrawn.
    return columns - 1 if columns > 1 else None

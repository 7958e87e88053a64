"""Progress and notes on stderr. If that stream breaks, they are lost and the run is not."""

import contextlib
import os
import sys
import threading
from time import monotonic

from tqdm import tqdm

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"
_LINE = "{desc}: {percentage:.0f}%, {elapsed} elapsed, {remaining} left"
# ValueError is for a closed stream, and AttributeError for none.
_BROKEN = (OSError, ValueError, AttributeError)


def tell(text: str, end: str = "\n") -> None:
    with contextlib.suppress(*_BROKEN):
        sys.stderr.write(text + end)
        sys.stderr.flush()


class Progress:
    """Counts work in any unit. Threads may report to it.

    A terminal or a notebook gets a bar that is redrawn. A log gets whole lines, ever more seldom. Nothing is
    shown in the first `delay` seconds.
    """

    def __init__(self, total: float, done: float, place: str, shown: bool, delay: float = 0) -> None:
        self._total, self._done, self._resumed, self._place, self._shown = total, done, done, place, shown
        self._lock, self._began, self._due, self._longest = threading.Lock(), monotonic(), 0.0, 0
        self._delay, self._has_drawn = delay, False
        self._stage = "starting"
        self._stages = {self._stage}
        self._redrawn = "ipykernel" in sys.modules
        with contextlib.suppress(*_BROKEN):
            self._redrawn |= sys.stderr.isatty()
        self._draw()

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self.close(finished=False)

    def close(self, finished: bool) -> None:
        with self._lock:
            if finished:
                self._stage, self._done = "done", self._total
            self._draw(last=True)
            self._shown = False

    def describe(self, stage: str) -> None:
        with self._lock:
            is_news = stage != self._stage if self._redrawn else stage not in self._stages
            self._stage = stage
            self._stages.add(stage)
            if is_news:
                self._draw()

    def extend(self, work: float) -> None:
        self._total += work

    def advance(self, work: float) -> None:
        with self._lock:
            self._done = min(self._done + work, 0.999999 * self._total)
            if monotonic() - self._began >= self._due:
                self._draw()

    def _draw(self, last: bool = False) -> None:
        if not self._shown or (last and not self._has_drawn):
            return
        elapsed = monotonic() - self._began
        if elapsed < self._delay:
            return
        self._has_drawn = True
        self._due = elapsed + (0.1 if self._redrawn else max(10, elapsed / 10))
        width, plain = None, True
        with contextlib.suppress(*_BROKEN):
            plain = "utf" not in sys.stderr.encoding.lower()
            # A line that fills the last column would wrap, and could not be redrawn.
            width = max(os.get_terminal_size(sys.stderr.fileno()).columns - 1, 0) or None
        line = tqdm.format_meter(
            self._done,
            self._total,
            elapsed,
            width,
            f"{self._stage} on {self._place}",
            plain,
            bar_format=_BAR if self._redrawn else _LINE,
            initial=self._resumed,
        )
        if self._redrawn:
            self._longest = width or max(self._longest, len(line))
            line = f"\r{line:<{self._longest}}"
        tell(line, end="\n" if last or not self._redrawn else "")

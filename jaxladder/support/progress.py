"""Progress bars and notes on stderr. If that stream breaks, they are lost and the run is not."""

import contextlib
import sys
import threading
from typing import Any

from tqdm import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"


class _Stderr:
    def __init__(self) -> None:
        self._stream = sys.stderr

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def __eq__(self, other: object) -> bool:
        """tqdm fits a bar to the terminal's width only on sys.stderr."""
        return other is self._stream

    def write(self, text: str) -> None:
        self._try("write", text)

    def flush(self) -> None:
        self._try("flush")

    def isatty(self) -> bool:
        return bool(self._try("isatty"))

    def _try(self, method: str, *arguments: str) -> Any:
        # ValueError is for a closed stream, and AttributeError for none.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            return getattr(self._stream, method)(*arguments)


def tell(text: str) -> None:
    _Stderr().write(f"{text}\n")


class _Bar(tqdm):
    @staticmethod
    def status_printer(file: Any) -> Any:
        """tqdm's own flushes sys.stdout and sys.stderr themselves, and raises if either is broken."""
        longest = 0

        def redraw(line: str) -> None:
            nonlocal longest
            longest = max(longest, len(line))
            file.write(f"\r{line:<{longest}}")
            file.flush()

        return redraw


class Progress:
    """Counts work in any unit. Threads may report to it."""

    def __init__(self, total: float, done: float, place: str, shown: bool) -> None:
        self._lock, self._place = threading.Lock(), place
        stream = _Stderr()
        # A log file keeps every redrawn line.
        interval = 0.1 if stream.isatty() or "ipykernel" in sys.modules else 10
        self._bar = _Bar(
            file=stream,
            total=total,
            initial=done,
            desc=f"starting on {place}",
            disable=not shown,
            bar_format=_FORMAT,
            mininterval=interval,
            miniters=0,
            smoothing=0,
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def close(self, finished: bool) -> None:
        if finished:
            self._bar.set_description_str(f"done on {self._place}", refresh=False)
            self._bar.n = self._bar.total
        self._bar.close()

    def describe(self, stage: str) -> None:
        text = f"{stage} on {self._place}"
        if not self._bar.disable and text != self._bar.desc:
            self._bar.set_description_str(text)

    def extend(self, work: float) -> None:
        self._bar.total += work

    def advance(self, work: float) -> None:
        with self._lock:
            self._bar.update(min(work, 0.999999 * self._bar.total - self._bar.n))

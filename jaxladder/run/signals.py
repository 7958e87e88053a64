"""Put off Ctrl-C and SIGTERM until a run has saved what it has, and never for longer."""

import signal
import threading
from typing import Any

_DEFERRED = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
"""SIGHUP comes when a terminal closes. Windows has none."""


def reclaim_sigterm() -> None:
    """Put Python's handler back. jax.distributed replaces it, unknown to Python, by one that only takes note."""
    handler = signal.getsignal(signal.SIGTERM)
    if handler is not None and _may_set_handlers():
        signal.signal(signal.SIGTERM, handler)


def _may_set_handlers() -> bool:
    return threading.current_thread() is threading.main_thread()


class DeferredSignals:
    """A context that only notes a signal, and on leaving hands it to the handler that was there before."""

    def __init__(self) -> None:
        self.caught = 0
        """The number of the latest signal, or 0."""
        self._earlier_handlers: dict[int, Any] = {}

    def __enter__(self) -> "DeferredSignals":
        return self

    def listen(self) -> None:
        """Begin to defer signals. Until then they act as usual, and one that is ignored stays so."""
        if not _may_set_handlers():
            return
        for number in _DEFERRED:
            if signal.getsignal(number) not in (signal.SIG_IGN, None):
                self._earlier_handlers[number] = signal.signal(number, self._note)

    def __exit__(self, error_type: type | None, *_: object) -> None:
        for number, handler in self._earlier_handlers.items():
            signal.signal(number, handler)
        if self.caught and error_type is None:
            signal.raise_signal(self.caught)

    def _note(self, number: int, _: object) -> None:
        # Schedulers may repeat SIGTERM. Only a person repeats Ctrl-C, and does not want to wait.
        if number == self.caught == signal.SIGINT:
            raise KeyboardInterrupt
        self.caught = number

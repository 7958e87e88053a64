"""The batches that wait for a device, which the threads of an ensemble share."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np


class WorkQueue:
    """A queue of batches, each given as the indices of its packs. All threads may use it at once."""

    def __init__(self, batches: Iterable[np.ndarray], report_cost: Callable[[float], None]) -> None:
        self._waiting = deque(batches)
        self.report_cost = report_cost
        """Takes the cost of each piece of work that gets done."""
        self.is_closed = False
        """Whether the threads are to end as soon as their current call of the program has."""

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def take(self) -> np.ndarray | None:
        """Return the next batch, or None if there is none or the queue is closed."""
        if self.is_closed:
            return None
        try:
            return self._waiting.popleft()
        except IndexError:
            return None

    def put_back(self, batch: np.ndarray) -> None:
        """Let an unfinished batch wait behind the others."""
        self._waiting.append(batch)

    def close(self) -> None:
        self.is_closed = True

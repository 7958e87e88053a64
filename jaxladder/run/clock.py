"""When a run pauses: for a checkpoint, to let another compile group have a turn, and before its wall time is up.

No result depends on these moments.
"""

import contextlib
import math
from collections.abc import Iterator
from time import monotonic

from jaxladder.run.dispatcher import CALL_SECONDS
from jaxladder.support import checks

_SAFETY = 2
"""The factor on how long stopping or setting up took before, in allowing for the next time."""
_TURNS = 4
"""The least number that each group can still get, in the time that is left."""


class Clock:
    """It starts when it is made. Each process has its own."""

    def __init__(self) -> None:
        self._began = self._saved = monotonic()
        self._wall_time = self._interval = math.inf
        self._paused: float | None = None
        self._stopping = self._setting_up = 0.0
        self._rehearsed = False

    def set(self, wall_time: float | None, checkpoint_every: float, saved: bool) -> None:
        interval = checks.real("checkpoint_every", checkpoint_every)
        self._interval = interval if saved else math.inf
        self._wall_time = math.inf if wall_time is None else checks.real("wall_time", wall_time)

    @property
    def limited(self) -> bool:
        return self._wall_time < math.inf

    @property
    def elapsed(self) -> float:
        return monotonic() - self._began

    @property
    def left(self) -> float:
        """Seconds for work, after allowing for the calls under way and the last save."""
        return self._wall_time - self.elapsed - 2 * CALL_SECONDS - _SAFETY * self._stopping

    def wants_pause(self) -> bool:
        """The first pause comes by half time, to show how long it takes to stop, make the result and save it."""
        rehearsal = not self._rehearsed and self.elapsed >= self._wall_time / 2
        due = rehearsal or self.left <= 0 or monotonic() - self._saved >= self._interval
        if due and self._paused is None:
            self._paused = monotonic()
        return due

    def go_on(self) -> None:
        """After a pause and its save."""
        self._saved = monotonic()
        if self._paused is not None:
            self._stopping, self._rehearsed = self._saved - self._paused, True
        self._paused = None

    def turn(self, groups: int) -> float:
        """Its seconds. They are few at first, so that all groups soon have estimates, and again near the end."""
        share = min(self.elapsed, self.left) / (_TURNS * groups)
        return max(CALL_SECONDS, share) if self.limited else math.inf

    @contextlib.contextmanager
    def setting_up(self) -> Iterator[None]:
        """Around drawing a group's starts and compiling its code, which nothing can cut short."""
        began = monotonic()
        yield
        self._setting_up = max(self._setting_up, monotonic() - began)

    @property
    def too_late_to_set_up(self) -> bool:
        return self.left <= _SAFETY * self._setting_up

"""When a run pauses: for a checkpoint, and before its wall time is up. No result depends on these moments.

A pause takes time of its own, to stop the threads, make the result and save it. To end within the wall time, a run must
know how long. So it makes one pause by half time, even if no checkpoint is due, and allows for that in the end.
"""

import contextlib
import math
from collections.abc import Iterator
from time import monotonic

from jaxladder.run.executing.dispatcher import CALL_SECONDS
from jaxladder.support import checks

_SAFETY = 2
"""The factor on how long a pause or a set-up took before, in allowing for the next."""
_LEAST_TURNS = 4
"""Each group can still get so many turns in the time that is left."""


class Clock:
    """A call's watch on the wall time. It starts when it is made. Each process has its own."""

    def __init__(self) -> None:
        self._began = monotonic()
        self._wall_time = math.inf
        self._seconds_between_saves = math.inf
        self._last_save = self._began
        self._pause_began: float | None = None
        self._last_pause_seconds: float | None = None
        self._longest_set_up_seconds = 0.0

    def set_limits(self, wall_time: float | None, checkpoint_every: float, has_file: bool) -> None:
        """Check the user's arguments, and take them."""
        interval = checks.real("checkpoint_every", checkpoint_every)
        if has_file:
            self._seconds_between_saves = interval
        if wall_time is not None:
            self._wall_time = checks.real("wall_time", wall_time)

    @property
    def is_limited(self) -> bool:
        """Whether there is a wall time."""
        return self._wall_time < math.inf

    @property
    def elapsed(self) -> float:
        return monotonic() - self._began

    @property
    def seconds_left(self) -> float:
        """The time for work, after allowing for the calls of the program that are under way, and for the last pause."""
        for_last_pause = _SAFETY * (self._last_pause_seconds or 0.0)
        return self._wall_time - self.elapsed - 2 * CALL_SECONDS - for_last_pause

    def wants_pause(self) -> bool:
        """Return whether a pause is due. The first yes starts the timing of that pause."""
        must_time_a_pause = self._last_pause_seconds is None and self.elapsed >= self._wall_time / 2
        save_is_due = monotonic() - self._last_save >= self._seconds_between_saves
        is_due = must_time_a_pause or save_is_due or self.seconds_left <= 0
        if is_due and self._pause_began is None:
            self._pause_began = monotonic()
        return is_due

    def end_pause(self) -> None:
        """Note that a pause is over, with its save if there is a file."""
        self._last_save = monotonic()
        # Another process may have asked for this pause, and then this one has not timed it.
        if self._pause_began is not None:
            self._last_pause_seconds = self._last_save - self._pause_began
        self._pause_began = None

    def seconds_per_turn(self, groups: int) -> float:
        """Return how long one of so many groups may run before the next takes over.

        The time is short at the start of a run, so that every group soon has an estimate.
        It is short again near the deadline, so that the groups end about equally far.
        """
        if not self.is_limited:
            return math.inf
        fair_share = min(self.elapsed, self.seconds_left) / (_LEAST_TURNS * groups)
        return max(CALL_SECONDS, fair_share)

    @contextlib.contextmanager
    def setting_up(self) -> Iterator[None]:
        """Time the drawing of a group's starts and the compiling of its program, which nothing can cut short."""
        began = monotonic()
        yield
        self._longest_set_up_seconds = max(self._longest_set_up_seconds, monotonic() - began)

    @property
    def is_too_late_to_set_up(self) -> bool:
        return self.seconds_left <= _SAFETY * self._longest_set_up_seconds

"""What the rest of a run needs of one point's course, whether that belongs to `simulate` or to `relax`."""

from abc import ABC, abstractmethod
from typing import Any

from jaxladder.results.dataset import PointResult
from jaxladder.run.estimating.measurement import Measurement, PhaseSums
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.planner import Planner


class Course(ABC):
    """The series of phases that one point goes through. It decides them, and never touches a ladder. Use it so:

    while course.phases_ahead:
        measurement = ...  # Take the point's ladders through course.phases_ahead[0].
        course.complete_phase(measurement)
    result = course.result()
    """

    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.options = planner.options
        self.phases_ahead: list[Phase] = []
        """The phases that are planned. The first is the current one. With none left, the point is finished."""
        self.measured: Measurement | None = None
        """The completed phases that count for the result, joined into one measurement."""

    @property
    @abstractmethod
    def is_burning_in(self) -> bool:
        """Whether the current phase is a part of the burn-in."""

    @property
    @abstractmethod
    def time_done(self) -> float:
        """The time in all completed phases."""

    @property
    @abstractmethod
    def cost_ahead(self) -> float:
        """The cost, for all packs, of the whole current phase and all that is sure to follow it."""

    @abstractmethod
    def complete_phase(self, measurement: Measurement) -> None:
        """Take in what the current phase has measured, and plan what comes next."""

    @abstractmethod
    def result(self) -> PointResult:
        """Return the estimates of a finished point."""

    @abstractmethod
    def interim_result(self, gathered: PhaseSums) -> PointResult:
        """Return the estimates of an unfinished point, with what the current phase has `gathered` so far."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """Return the course's state but for `measured`, as a checkpoint stores it in JSON.

        The keys belong to the file format. Every record has `first_time` and `planned_time`.
        """

    @abstractmethod
    def restore(self, record: dict[str, Any], measured: Measurement | None) -> None:
        """Go on from a checkpoint's state, in place of the start."""

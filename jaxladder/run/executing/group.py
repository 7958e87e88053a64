"""One group at work. Each point's course says which phase comes next, and the group's ensemble runs those phases."""

from collections.abc import Callable, Sequence

import numpy as np

from jaxladder.engine.configurations import add_configurations
from jaxladder.results.dataset import PointResult
from jaxladder.run.courses.course import Course
from jaxladder.run.courses.stationary import StationaryCourse
from jaxladder.run.courses.transient import TransientCourse
from jaxladder.run.estimating.measurement import Measurement, PhaseSums
from jaxladder.run.executing.ensemble import Ensemble
from jaxladder.run.hosts import Hosts
from jaxladder.run.planning.phases import Phase
from jaxladder.run.planning.planner import Planner
from jaxladder.run.saving.state import GroupState
from jaxladder.support.progress import Progress


class Group:
    """The points that share a compiled program, with their courses and their ladders."""

    def __init__(self, planners: Sequence[Planner], hosts: Hosts) -> None:
        self._planners = planners
        self._options = planners[0].options
        self._spec = planners[0].spec
        self._hosts = hosts
        course_type = TransientCourse if self._options.is_relaxation else StationaryCourse
        self._courses: list[Course] = [course_type(planner) for planner in planners]
        self._ensemble: Ensemble | None = None
        """None before the starts are drawn, and after the ladders are dropped."""
        self.is_set_up = False
        """Whether this call has made it ready to advance."""
        self.resumed_cost = 0.0
        """The cost of what an earlier call has done of the current phases."""

    def restore(self, state: GroupState) -> None:
        """Go on from a checkpoint."""
        state = state.widened([observable.size for observable in self._spec.observables])
        self._ensemble = Ensemble(self._planners, self._hosts, state.ensemble)
        by_point = zip(self._courses, state.records, state.measured, state.ensemble.ticks, strict=True)
        for course, record, measured, ticks_by_pack in by_point:
            course.restore(record, measured)
            if course.phases_ahead:
                phase = course.phases_ahead[0]
                self.resumed_cost += phase.cost / phase.ticks * ticks_by_pack.sum(dtype=float)

    # How far it is.

    @property
    def is_finished(self) -> bool:
        return not any(course.phases_ahead for course in self._courses)

    @property
    def is_burning_in(self) -> bool:
        """Whether some point is still in its burn-in."""
        return any(course.is_burning_in for course in self._courses)

    @property
    def time_done(self) -> float:
        """The time that the least advanced point has completed."""
        return min(course.time_done for course in self._courses)

    @property
    def cost_ahead(self) -> float:
        return sum(course.cost_ahead for course in self._courses)

    @property
    def executor_names(self) -> set[str]:
        """The names of the executors that have worked on a group which is set up."""
        assert self._ensemble
        return self._ensemble.executor_names

    # Working.

    def draw_starts(self) -> None:
        """Make the ladders, unless they exist."""
        if self._ensemble is None:
            with self._hosts.together():
                self._ensemble = Ensemble(self._planners, self._hosts)

    def set_up(self) -> None:
        """Draw the starts and compile the program. That can take long, and nothing can cut it short."""
        self.draw_starts()
        assert self._ensemble
        self._ensemble.compile()
        self.is_set_up = True

    def advance(self, bar: Progress, should_stop: Callable[[], bool]) -> None:
        """Run phase after phase, until all points are finished, or `should_stop()` is true in some process."""
        assert self._ensemble

        def report_cost(cost: float) -> None:
            # The other processes are taken to do as much.
            bar.advance(cost * self._hosts.count)

        while not self.is_finished:
            bar.describe(self._activity())
            phases = self._current_phases()
            outcome = self._ensemble.advance(phases, report_cost, should_stop)
            completed = phases if outcome.all_done else self._ensemble.completed(phases)
            for place, measurement in self._ensemble.finish(completed).items():
                self._complete_phase(self._courses[place], measurement, bar)
            if outcome.interrupted:
                return

    def drop_ladders(self) -> None:
        """Free the memory of a finished group's ladders."""
        self._ensemble = None

    def _current_phases(self) -> dict[int, Phase]:
        """Return the phase of each unfinished point, by its place in the group."""
        return {
            place: course.phases_ahead[0] for place, course in enumerate(self._courses) if course.phases_ahead
        }

    def _complete_phase(self, course: Course, measurement: Measurement, bar: Progress) -> None:
        """Hand a course its measurement, and lengthen the bar by any work that the course then adds."""
        completed_cost = course.phases_ahead[0].cost * self._options.layout.packs
        expected_cost_ahead = course.cost_ahead - completed_cost
        course.complete_phase(measurement)
        bar.extend(course.cost_ahead - expected_cost_ahead)

    def _activity(self) -> str:
        if not self.is_burning_in:
            return "measuring"
        return "burn-in (may grow)" if self._options.burn_in is None else "burn-in"

    # Reading out.

    def state(self) -> GroupState | None:
        """Return all that a checkpoint needs, from all processes, or None if the group has no ladders."""
        if self._ensemble is None:
            return None
        return GroupState(
            indices=[planner.index for planner in self._planners],
            observables=[observable.name for observable in self._spec.observables],
            state_dims=self._spec.rule.encoding.stored_dims,
            records=[course.record() for course in self._courses],
            measured=[course.measured for course in self._courses],
            ensemble=self._ensemble.state(),
        )

    def results(self, state: GroupState | None, with_configurations: bool) -> dict[int, PointResult]:
        """Return each point's estimates so far, by its index in the sweep. `state` is what `state()` has returned."""
        results = {}
        for place, course in enumerate(self._courses):
            if not course.phases_ahead:
                result = course.result()
            elif state:
                result = course.interim_result(state.ensemble.of_point(place))
            else:
                result = course.interim_result(PhaseSums.at_start(course.planner))
            if state and with_configurations:
                rule = self._spec.rule
                ladders = rule.encoding.from_stored(state.ensemble.packs.state[place])
                axes = {"ladder": np.arange(self._options.ladders)}
                add_configurations(result, rule, course.planner.point, ladders, axes)
            results[course.planner.index] = result
        return results

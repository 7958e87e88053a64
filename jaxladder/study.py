"""All the points of a call: work on them until they are done or a pause is wanted, and say where they stand."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxladder.configurations import add_configurations, point_seed
from jaxladder.course import Course, CourseState
from jaxladder.engine.ensemble import Ensemble, EnsembleState, measurement
from jaxladder.engine.tally import Measurement
from jaxladder.hosts import Hosts
from jaxladder.jobs import Job
from jaxladder.progress import Progress
from jaxladder.results import PointResult
from jaxladder.settings import Settings
from jaxladder.summary import finished_result, interim_result


class JobState(NamedTuple):
    indices: list[int]
    observables: list[str]
    courses: list[CourseState]
    ensemble: EnsembleState


class Study:
    """Jobs run one after another. `earlier` has the states of those that a previous call began."""

    def __init__(
        self,
        jobs: Sequence[Job],
        settings: Settings,
        hosts: Hosts,
        earlier: Sequence[JobState],
        resumable: bool,
    ) -> None:
        self._jobs, self._settings, self._hosts, self._resumable = jobs, settings, hosts, resumable
        self._courses = [
            [Course(planner, settings, job.blueprint.placement.on_cpu) for planner in job.planners]
            for job in jobs
        ]
        self._ensembles: dict[int, Ensemble] = {}
        self._resumed_cost = 0.0
        for number, (job, state) in enumerate(zip(jobs, earlier, strict=False)):
            self._ensembles[number] = Ensemble(job.planners, job.blueprint, hosts, state.ensemble)
            ticks_done = state.ensemble.population.ticks
            for course, stored, ticks in zip(self._courses[number], state.courses, ticks_done, strict=True):
                course.restore(stored)
                self._resumed_cost += sum(
                    phase.cost / phase.ticks * ticks.sum(dtype=float) for phase in course.ahead[:1]
                )

    @property
    def finished(self) -> bool:
        return not any(course.ahead for courses in self._courses for course in courses)

    @property
    def costs(self) -> tuple[float, float]:
        """Of all the phases ahead when the call began, and of what was done of them before."""
        return sum(course.cost(course.ahead) for each in self._courses for course in each), self._resumed_cost

    def work(self, progress: Progress, wants_pause: Callable[[], bool]) -> None:
        burn_in = "burn-in (may grow)" if self._settings.burn_in is None else "burn-in"

        def report(cost: float) -> None:
            progress.advance(cost * self._hosts.count)

        for number, courses in enumerate(self._courses):
            while phases := {place: course.ahead[0] for place, course in enumerate(courses) if course.ahead}:
                ensemble = self._ensemble(number)
                progress.describe(burn_in if any(course.burning_in for course in courses) else "measuring")
                done, pause = ensemble.advance(phases, report, wants_pause)
                if done:
                    for place, measured in ensemble.finish(phases).items():
                        progress.extend(courses[place].absorb(measured))
                if pause:
                    return
            if not (self._resumable or self._settings.final):
                self._ensembles.pop(number, None)

    def states(self) -> list[JobState]:
        return [
            JobState(
                self._jobs[number].indices,
                [each.name for each in self._jobs[number].blueprint.observables],
                [course.state() for course in self._courses[number]],
                ensemble.state(),
            )
            for number, ensemble in self._ensembles.items()
        ]

    def results(self, states: Sequence[JobState]) -> list[PointResult]:
        """In the order of the sweep."""
        found, with_configurations = {}, self._settings.final and self.finished
        for number, job in enumerate(self._jobs):
            for place, (index, course) in enumerate(zip(job.indices, self._courses[number], strict=True)):
                if course.measured and not course.ahead:
                    found[index] = finished_result(course, course.measured)
                else:
                    state = states[number].ensemble if number < len(states) else None
                    found[index] = interim_result(course, _so_far(course, state, place))
                if with_configurations:
                    stored, ladders = states[number].ensemble.population.state[place], self._settings.ladders
                    rule, point = job.blueprint.rule, course.planner.point
                    add_configurations(found[index], rule, point, stored, {"ladder": np.arange(ladders)})
        return [found[index] for index in range(len(found))]

    def _ensemble(self, number: int) -> Ensemble:
        if number not in self._ensembles:
            job = self._jobs[number]
            seeds = [point_seed(self._settings.seed, self._settings.starts, index) for index in job.indices]
            with self._hosts.together():
                self._ensembles[number] = Ensemble(job.planners, job.blueprint, self._hosts, seeds)
        return self._ensembles[number]


def _so_far(course: Course, state: EnsembleState | None, place: int) -> Measurement:
    planner, layout = course.planner, course.planner.layout
    if state is None or course.burning_in:
        sizes = zip(planner.blocks_kept, planner.observables, strict=True)
        nothing = [np.zeros((layout.replicas, blocks, each.size)) for blocks, each in sizes]
        return Measurement.of_phase(planner, course.ahead[-1], nothing, np.zeros(layout.packs))
    sums = [each[place] for each in state.sums]
    current = measurement(planner, course.ahead[0], sums, state.population.ticks[place])
    return course.measured.followed_by(current) if course.measured else current

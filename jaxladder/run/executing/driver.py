"""Work through all groups of a call, and pause on the way: for checkpoints, and when a signal or the clock says stop.

Without a limit on the wall time, the groups run one after another. With one they take turns, so that all have estimates
when the time is up. Either way they begin in their order, so a checkpoint always holds the first so many groups.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from jaxladder.models import Model
from jaxladder.results.dataset import PointResult, assemble
from jaxladder.run.executing.clock import Clock
from jaxladder.run.executing.group import Group
from jaxladder.run.hosts import Hosts
from jaxladder.run.planning.planner import Planner
from jaxladder.run.saving.earlier import EarlierRun
from jaxladder.run.saving.runfile import RunFile
from jaxladder.run.saving.state import GroupState
from jaxladder.run.signals import DeferredSignals
from jaxladder.support import checks
from jaxladder.support.progress import Progress

_LONGER_IN_BURN_IN = 3
"""The factor on the turn of a group in which some point has no estimates yet."""


class Pause(NamedTuple):
    """A run at a moment when no ladder moves, such as its end."""

    result: xr.Dataset
    states: list[GroupState]
    """The states of the groups that have ladders."""
    is_saved: bool = False


class Driver:
    """The conductor of one call's groups. With several processes, each has one, and all take the same decisions."""

    def __init__(
        self,
        model: Model,
        planned_groups: Sequence[Sequence[Planner]],
        hosts: Hosts,
        clock: Clock,
        signals: DeferredSignals,
        keeps_ladders: bool,
    ) -> None:
        """`keeps_ladders` says whether a finished group's ladders are still needed."""
        self._model = model
        self._options = planned_groups[0][0].options
        self._placement = planned_groups[0][0].spec.placement
        self._hosts = hosts
        self._clock = clock
        self._signals = signals
        self._keeps_ladders = keeps_ladders
        self._groups = [Group(planners, hosts) for planners in planned_groups]
        self._waiting: deque[Group] = deque()
        """The groups that this call still means to work on. The first has its turn."""
        self._executor_names: set[str] = set()

    def restore(self, earlier: EarlierRun) -> None:
        """Go on from an earlier run, whose checkpoint may lack the last groups."""
        self._executor_names = set(earlier.result.attrs.get("executor", "").split())
        for group, state in zip(self._groups, earlier.checkpoint.groups, strict=False):
            group.restore(state)

    @property
    def is_finished(self) -> bool:
        return all(group.is_finished for group in self._groups)

    def run(self, file: RunFile | None, shows_progress: bool) -> Pause:
        """Work until all points are finished, a signal has come, or the time is up. Return the run as it then is.

        On the way it saves checkpoints to `file`, which only the leading process has.
        """
        # The least advanced go first, so that a series of short calls starves none.
        unfinished = [group for group in self._groups if not group.is_finished]
        self._waiting = deque(sorted(unfinished, key=lambda group: group.time_done))

        with self._progress_bar(shows_progress) as bar:
            if self._keeps_ladders and self._options.starts:
                # A file does not hold the user's starts, so all ladders must have taken theirs before it is saved.
                for group in self._groups:
                    group.draw_starts()
            while True:
                self._work_until_pause(bar)
                pause = self._take_stock()
                if self._share_signal() or not self._waiting or self._time_is_up():
                    break
                if file:
                    pause = _saved_if_possible(pause, file)
                self._clock.end_pause()
                # The save itself may have used up the time.
                if self._time_is_up():
                    break
            bar.close(self.is_finished)
        return pause

    def _progress_bar(self, is_shown: bool) -> Progress:
        total_cost = sum(group.cost_ahead for group in self._groups)
        resumed_cost = sum(group.resumed_cost for group in self._groups)
        place = self._placement.label(self._hosts.count)
        return Progress(total_cost, resumed_cost, place, is_shown and self._hosts.is_lead)

    def _work_until_pause(self, bar: Progress) -> None:
        """Give the groups turns, until none is waiting or some process wants a pause. Some work always gets done."""
        while self._waiting:
            group = self._waiting[0]
            if not group.is_set_up:
                if self._is_too_late_to_set_up():
                    self._waiting = deque(other for other in self._waiting if other.is_set_up)
                    continue
                with self._clock.setting_up():
                    group.set_up()

            self._give_turn(group, bar)
            if group.is_finished:
                self._waiting.popleft()
                if not self._keeps_ladders:
                    group.drop_ladders()
            elif self._clock.is_limited:
                self._waiting.rotate(-1)
            if self._hosts.in_any(self._wants_pause()):
                return

    def _give_turn(self, group: Group, bar: Progress) -> None:
        seconds = self._clock.seconds_per_turn(groups=len(self._waiting))
        if group.is_burning_in:
            seconds *= _LONGER_IN_BURN_IN
        end_of_turn = self._clock.elapsed + seconds
        group.advance(bar, should_stop=lambda: self._wants_pause() or self._clock.elapsed >= end_of_turn)
        self._executor_names |= group.executor_names

    def _wants_pause(self) -> bool:
        """Return whether this process wants a pause. The others may not."""
        return self._clock.wants_pause() or bool(self._signals.caught)

    def _share_signal(self) -> bool:
        """Return whether any process has caught a signal. If so, all take it as theirs.

        A signal can come at any moment, even during this exchange. Such a one must wait for the next: if its process
        stopped alone, the others would wait for it for ever.
        """
        caught_by_process = self._hosts.texts(str(self._signals.caught))
        shared = max(map(int, caught_by_process))
        if shared:
            self._signals.caught = shared
        return bool(shared)

    def _time_is_up(self) -> bool:
        return self._hosts.in_any(self._clock.seconds_left <= 0)

    def _is_too_late_to_set_up(self) -> bool:
        """Return whether another group's set-up might overrun the wall time. A call's first is always made."""
        has_set_up_any = any(group.is_set_up for group in self._groups)
        return has_set_up_any and self._hosts.in_any(self._clock.is_too_late_to_set_up)

    def _take_stock(self) -> Pause:
        """Gather the states of all processes, and make the result so far."""
        states = [group.state() for group in self._groups]
        with_configurations = self._options.final and self.is_finished
        results: dict[int, PointResult] = {}
        for group, state in zip(self._groups, states, strict=True):
            results |= group.results(state, with_configurations)
        in_order_of_sweep = [results[index] for index in sorted(results)]
        result = assemble(self._model, in_order_of_sweep, self._attributes())
        return Pause(result, [state for state in states if state])

    def _attributes(self) -> dict[str, object]:
        names_by_process = self._hosts.texts(" ".join(self._executor_names))
        executor_names = {name for names in names_by_process for name in names.split()}
        return {
            "method": self._options.method,
            **self._options.attributes(),
            "device": self._placement.kind,
            "executor": " ".join(sorted(executor_names)),
            "finished": int(self.is_finished),
        }


def _saved_if_possible(pause: Pause, file: RunFile) -> Pause:
    """Save a checkpoint. A failure only gives a warning, since stopping for it would cost the rest of the run."""
    try:
        saved_result = file.save(pause.result, pause.states, rescue=False)
    except OSError as error:
        checks.warn(f"no checkpoint: {error}. The file is as it was. The run goes on, and will try again.")
        return pause
    return Pause(saved_result, pause.states, is_saved=True)

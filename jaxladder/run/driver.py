"""Work through all points of a call, and save on the way: at intervals, and when a signal or the clock says stop."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxladder.engine.configurations import add_configurations
from jaxladder.models import Model
from jaxladder.results.dataset import assemble
from jaxladder.run.checkpoint import GroupState
from jaxladder.run.clock import Clock
from jaxladder.run.ensemble import Ensemble
from jaxladder.run.equilibration import PointRun
from jaxladder.run.hosts import Hosts
from jaxladder.run.phases import Phase, Planner
from jaxladder.run.runfile import RunFile
from jaxladder.run.signals import DeferredSignals
from jaxladder.run.transient import Transient
from jaxladder.support import checks
from jaxladder.support.progress import Progress

_LONGER_IN_BURN_IN = 3
"""The factor on the turn of a group in which some point has no estimates yet."""


class Driver:
    """Compile groups run one after another, or in turns if time is limited. They always begin in their order.

    `earlier` has the states of those that a previous call began, and `executor_names` the executors that it used.
    """

    def __init__(
        self,
        model: Model,
        groups: Sequence[Sequence[Planner]],
        hosts: Hosts,
        earlier: Sequence[GroupState],
        executor_names: Sequence[str] = (),
    ) -> None:
        self._model, self._groups, self._hosts = model, groups, hosts
        self._options, self._placement = groups[0][0].options, groups[0][0].spec.placement
        self._runs = [
            [Transient(each) if self._options.times else PointRun(each) for each in group] for group in groups
        ]
        self._ensembles: dict[int, Ensemble] = {}
        self._executor_names = set(executor_names)
        self._resumed_cost = 0.0
        for number, state in enumerate(earlier):
            state = state.widened([each.size for each in groups[number][0].spec.observables])
            self._ensembles[number] = Ensemble(groups[number], hosts, state.ensemble)
            stored = zip(self._runs[number], state.records, state.measured, state.ensemble.ticks, strict=True)
            for run, record, measured, ticks in stored:
                run.restore(record, measured)
                self._resumed_cost += sum(
                    phase.cost / phase.ticks * ticks.sum(dtype=float) for phase in run.ahead[:1]
                )
        # The least advanced go first, so that a series of short calls starves none.
        waiting = (number for number in range(len(groups)) if self._phases(number))
        self._queue = deque(sorted(waiting, key=lambda k: min(run.time_done for run in self._runs[k])))
        self._compiled: set[int] = set()

    @property
    def finished(self) -> bool:
        return not any(run.ahead for runs in self._runs for run in runs)

    def run(
        self, file: RunFile | None, kept: bool, clock: Clock, signals: DeferredSignals, shown: bool
    ) -> xr.Dataset:
        """The result is unfinished if a signal came, or time ran out.

        Only the leading process has a `file`. `kept` says whether a finished group's ladders are still needed.
        """
        hosts, total = self._hosts, sum(run.cost_ahead for runs in self._runs for run in runs)
        place = self._placement.label(hosts.count)
        with Progress(total, self._resumed_cost, place, shown and hosts.is_lead) as bar:
            # A file does not hold the user's starts, so all ladders must have taken theirs before it is saved.
            for number in range(len(self._groups)) if kept and self._options.starts else ():
                self._begin(number)
            while True:
                self._work(bar, clock, signals, kept)
                states = self._states()
                signals.caught = max(map(int, hosts.texts(str(signals.caught))))
                result, saved = self._result(states), None
                if not self._queue or signals.caught or hosts.any(clock.left <= 0)[0]:
                    break
                saved = _checkpoint(file, result, states) if file else None
                clock.go_on()
                if hosts.any(clock.left <= 0)[0]:
                    break
            bar.close(self.finished)
        with hosts.together():
            return saved or (file.save(result, states, rescue=True) if file else result)

    def _work(self, bar: Progress, clock: Clock, signals: DeferredSignals, kept: bool) -> None:
        """Until no group is waiting, or any process wants a pause. Every call gets some work done."""
        while self._queue:
            if (number := self._queue[0]) not in self._compiled:
                if self._compiled and self._hosts.any(clock.too_late_to_set_up)[0]:
                    self._queue = deque(each for each in self._queue if each in self._compiled)
                    continue
                with clock.setting_up():
                    self._begin(number)
                    self._ensembles[number].compile()
                self._compiled.add(number)
            pause = self._take_turn(number, bar, clock, signals)
            self._executor_names |= self._ensembles[number].executor_names
            if self._phases(number):
                self._queue.rotate(-1 if clock.limited else 0)
            else:
                self._queue.popleft()
                if not kept:
                    del self._ensembles[number]
            if pause:
                return

    def _take_turn(self, number: int, bar: Progress, clock: Clock, signals: DeferredSignals) -> bool:
        """Returns whether any process wants a pause."""
        runs, ensemble, over = self._runs[number], self._ensembles[number], False
        burn_in = "burn-in (may grow)" if self._options.burn_in is None else "burn-in"
        longer = _LONGER_IN_BURN_IN if any(run.burning_in for run in runs) else 1
        end = clock.elapsed + longer * clock.turn(len(self._queue))

        def wants_pause() -> bool:
            return clock.wants_pause() or bool(signals.caught)

        while not over and (phases := self._phases(number)):
            bar.describe(burn_in if any(run.burning_in for run in runs) else "measuring")
            done, over = ensemble.advance(
                phases,
                lambda cost: bar.advance(cost * self._hosts.count),
                lambda: wants_pause() or clock.elapsed >= end,
            )
            for place, measured in ensemble.finish(phases if done else ensemble.completed(phases)).items():
                expected = runs[place].cost_ahead - phases[place].cost * self._options.layout.packs
                runs[place].absorb(measured)
                bar.extend(runs[place].cost_ahead - expected)
        return self._hosts.any(wants_pause())[0]

    def _phases(self, number: int) -> dict[int, Phase]:
        """The next one of each unfinished point of that group."""
        return {place: run.ahead[0] for place, run in enumerate(self._runs[number]) if run.ahead}

    def _begin(self, number: int) -> None:
        if number not in self._ensembles:
            with self._hosts.together():
                self._ensembles[number] = Ensemble(self._groups[number], self._hosts)

    def _states(self) -> list[GroupState]:
        return [
            GroupState(
                [planner.index for planner in ensemble.planners],
                [each.name for each in ensemble.planners[0].spec.observables],
                ensemble.planners[0].spec.rule.encoding.stored_dims,
                [run.record() for run in self._runs[number]],
                [run.measured for run in self._runs[number]],
                ensemble.state(),
            )
            for number, ensemble in self._ensembles.items()
        ]

    def _result(self, states: Sequence[GroupState]) -> xr.Dataset:
        found, finished = {}, self.finished
        for number, runs in enumerate(self._runs):
            state = states[number].ensemble if number < len(states) else None
            for place, run in enumerate(runs):
                sums, ticks = (
                    ([each[place] for each in state.sums], state.ticks[place]) if state else (None, None)
                )
                result = found[run.planner.index] = (
                    run.interim_result(sums, ticks) if run.ahead else run.result()
                )
                if state and finished and self._options.final:
                    rule, ladders = run.planner.spec.rule, {"ladder": np.arange(self._options.ladders)}
                    add_configurations(
                        result,
                        rule,
                        run.planner.point,
                        rule.encoding.from_stored(state.packs.state[place]),
                        ladders,
                    )
        attrs = {"method": self._options.method, **self._options.attributes(), "device": self._placement.kind}
        in_all_processes = " ".join(self._hosts.texts(" ".join(self._executor_names))).split()
        attrs["executor"] = " ".join(sorted(set(in_all_processes)))
        return assemble(
            self._model, [found[index] for index in sorted(found)], attrs | {"finished": int(finished)}
        )


def _checkpoint(file: RunFile, result: xr.Dataset, states: list[GroupState]) -> xr.Dataset | None:
    """None if it failed. That costs no data, whereas stopping would cost the rest of the run."""
    try:
        return file.save(result, states, rescue=False)
    except OSError as error:
        checks.warn(f"no checkpoint: {error}. The file is as it was. The run goes on, and will try again.")
        return None

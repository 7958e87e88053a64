"""Work through all points of a call, and save on the way: at intervals, and when a signal asks to stop."""

import math
from collections.abc import Sequence
from time import monotonic

import numpy as np
import xarray as xr

from jaxladder.engine.configurations import add_configurations
from jaxladder.models import Model
from jaxladder.results.dataset import assemble
from jaxladder.run.checkpoint import GroupState
from jaxladder.run.ensemble import Ensemble
from jaxladder.run.equilibration import PointRun
from jaxladder.run.hosts import Hosts
from jaxladder.run.phases import Planner
from jaxladder.run.runfile import RunFile
from jaxladder.run.signals import DeferredSignals
from jaxladder.support import checks
from jaxladder.support.progress import Progress, tell


class Driver:
    """Compile groups run one after another. `earlier` has the states of those that a previous call began."""

    def __init__(
        self, model: Model, groups: Sequence[Sequence[Planner]], hosts: Hosts, earlier: Sequence[GroupState]
    ) -> None:
        self._model, self._groups, self._hosts = model, groups, hosts
        self._options, self._placement = groups[0][0].options, groups[0][0].spec.placement
        self._runs = [[PointRun(planner) for planner in group] for group in groups]
        self._ensembles: dict[int, Ensemble] = {}
        self._resumed_cost = 0.0
        for number, state in enumerate(earlier):
            self._ensembles[number] = Ensemble(groups[number], hosts, state.ensemble)
            stored = zip(self._runs[number], state.records, state.measured, state.ensemble.ticks, strict=True)
            for run, record, measured, ticks in stored:
                run.restore(record, measured)
                self._resumed_cost += sum(
                    phase.cost / phase.ticks * ticks.sum(dtype=float) for phase in run.ahead[:1]
                )

    @property
    def finished(self) -> bool:
        return not any(run.ahead for runs in self._runs for run in runs)

    def run(
        self, file: RunFile | None, interval: float | None, signals: DeferredSignals, shown: bool
    ) -> xr.Dataset:
        """The result is unfinished if a signal came.

        `interval` is the seconds between saves, or None in a run without any. Only the leading process has a `file`.
        """
        hosts, total = self._hosts, sum(run.cost(run.ahead) for runs in self._runs for run in runs)
        with Progress(
            total, self._resumed_cost, self._placement.label(hosts.count), shown and hosts.is_lead
        ) as bar:
            while True:
                self._work(
                    bar,
                    monotonic() + interval if file and interval else math.inf,
                    signals,
                    interval is not None,
                )
                states = self._states()
                signals.caught = max(map(int, hosts.texts(str(signals.caught))))
                if self.finished or signals.caught:
                    break
                if file:
                    self._save_and_go_on(file, states)
            result = self._result(states)
            bar.close(self.finished)
        with hosts.together():
            result = file.save(result, states, rescue=True) if file else result
        if file and not self.finished:
            tell(f"jaxladder: stopped, and saved in {str(file.path)!r}; repeat the call to go on")
        return result

    def _work(self, bar: Progress, until: float, signals: DeferredSignals, saved: bool) -> None:
        """Until all is done, or any process has reached the time `until` or caught a signal."""
        burn_in = "burn-in (may grow)" if self._options.burn_in is None else "burn-in"
        for number, runs in enumerate(self._runs):
            while phases := {place: run.ahead[0] for place, run in enumerate(runs) if run.ahead}:
                if number not in self._ensembles:
                    with self._hosts.together():
                        self._ensembles[number] = Ensemble(self._groups[number], self._hosts)
                ensemble = self._ensembles[number]
                bar.describe(burn_in if any(run.burning_in for run in runs) else "measuring")
                done, pause = ensemble.advance(
                    phases,
                    lambda cost: bar.advance(cost * self._hosts.count),
                    lambda: bool(signals.caught) or monotonic() >= until,
                )
                for place, measured in ensemble.finish(phases).items() if done else ():
                    bar.extend(runs[place].absorb(measured))
                if pause:
                    return
            if not (saved or self._options.final):
                self._ensembles.pop(number, None)

    def _save_and_go_on(self, file: RunFile, states: list[GroupState]) -> None:
        """A failed checkpoint costs no data, whereas stopping would cost the rest of the run."""
        try:
            file.save(self._result(states), states, rescue=False)
        except OSError as error:
            checks.warn(
                f"no checkpoint: {error}. The file is as it was. The run goes on, and will try again."
            )

    def _states(self) -> list[GroupState]:
        return [
            GroupState(
                [planner.index for planner in ensemble.planners],
                [each.name for each in ensemble.planners[0].spec.observables],
                ensemble.planners[0].spec.rule.stored_dims,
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
                        result, rule, run.planner.point, rule.from_stored(state.packs.state[place]), ladders
                    )
        attrs = {"method": "simulate", **self._options.attributes(), "device": self._placement.kind}
        return assemble(
            self._model, [found[index] for index in sorted(found)], attrs | {"finished": int(finished)}
        )

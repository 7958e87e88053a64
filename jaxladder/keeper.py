"""Run a study to its end, and save it along the way: at intervals, and when a signal asks it to stop."""

from dataclasses import dataclass
from time import monotonic
from typing import Any

import xarray as xr

from jaxladder import checks
from jaxladder.hosts import Hosts
from jaxladder.models import Model
from jaxladder.progress import Progress, tell
from jaxladder.results import assemble
from jaxladder.runfile import RunFile
from jaxladder.signals import DeferredSignals
from jaxladder.study import JobState, Study


@dataclass(frozen=True)
class Keeper:
    study: Study
    model: Model
    attributes: dict[str, Any]
    file: RunFile | None
    """Only the leading process has one."""
    hosts: Hosts
    signals: DeferredSignals

    def run(self, progress: Progress, interval: float) -> xr.Dataset:
        """The result is unfinished if a signal came."""
        while True:
            self._work(progress, monotonic() + interval)
            states = self.study.states()
            self.signals.caught = max(map(int, self.hosts.texts(str(self.signals.caught))))
            if self.study.finished or self.signals.caught:
                break
            self._save_and_go_on(states)
        result = self._result(states)
        progress.close(self.study.finished)
        with self.hosts.together():
            if self.file:
                result = self.file.save(result, states, rescue=True)
        if self.file and not self.study.finished:
            tell(f"jaxladder: stopped, and saved in {str(self.file.path)!r}; repeat the call to go on")
        return result

    def _work(self, progress: Progress, until: float) -> None:
        self.study.work(progress, lambda: bool(self.signals.caught or (self.file and monotonic() >= until)))

    def _save_and_go_on(self, states: list[JobState]) -> None:
        """A failed checkpoint costs no data, whereas stopping would cost the rest of the run."""
        try:
            if self.file:
                self.file.save(self._result(states), states, rescue=False)
        except OSError as error:
            checks.warn(
                f"no checkpoint: {error}. The file is as it was. The run goes on, and will try again."
            )

    def _result(self, states: list[JobState]) -> xr.Dataset:
        attributes = {**self.attributes, "finished": int(self.study.finished)}
        return assemble(self.model, self.study.results(states), attributes)

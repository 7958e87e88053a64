"""Make each result that the items ask for once, and keep it in a folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

from jaxladder.models import Model
from jaxladder.paper.runs import all_runs
from jaxladder.results import storage
from jaxladder.run.resumption import resume
from jaxladder.run.simulation import simulate
from jaxladder.run.trajectories import trajectory
from jaxladder.support.progress import tell

SEEDS_PER_REPRODUCTION = 10_000
"""A run's seed is the reproduction's seed times this, plus the one in its plan."""


class Runs:
    """A folder of results, each in the file `<name>.nc`.

    `runs[name]` is the simulation that has this name in `runs.py`. It is made or resumed when it is first asked for.
    """

    def __init__(self, folder: Path, full: bool, seed: int, progress: bool) -> None:
        self._folder = folder
        self._seed = seed
        self._progress = progress
        self._plans = all_runs(full)
        self._finished: dict[str, xr.Dataset] = {}

    def __getitem__(self, name: str) -> xr.Dataset:
        if name not in self._finished:
            self._finished[name] = self._simulate_or_resume(name)
        return self._finished[name]

    def trajectory(self, name: str, model: Model, time: float) -> xr.Dataset:
        """Return the trajectory of one ladder, from its file if there is one."""
        return self.solved(name, trajectory, model, time=time, seed=self._seed)

    def solved(
        self, name: str, method: Callable[..., xr.Dataset], model: Model, **options: Any
    ) -> xr.Dataset:
        """Return `method(model, **options)`, from its file if that is complete.

        This is for theory and trajectories, which take only seconds and so show no progress.
        """
        path = self._folder / f"{name}.nc"
        if path.exists():
            stored = storage.load_quietly(path)
            if stored.attrs.get("finished", True):
                return stored
        return method(model, out=path, progress=False, **options)

    def _simulate_or_resume(self, name: str) -> xr.Dataset:
        plan = self._plans[name]
        if self._progress:
            tell(f"{name}:")
        path = self._folder / f"{name}.nc"
        if path.exists():
            # A stored run keeps its settings, which another version may have chosen.
            run = resume(path, progress=self._progress)
        else:
            seed = self._seed * SEEDS_PER_REPRODUCTION + plan.options["seed"]
            options = plan.options | {"seed": seed}
            run = simulate(plan.model, out=path, progress=self._progress, **options)
        return with_size_judged(run, plan.papers_length)


def with_size_judged(run: xr.Dataset, papers_length: float) -> xr.Dataset:
    """Return the run with the attribute `papers_size`, which says whether all its rings are as long as the paper's."""
    return run.assign_attrs(papers_size=bool(run["length"].min() >= papers_length))

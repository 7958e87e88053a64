import shutil
from types import SimpleNamespace

import pytest
from helpers import simulate_unchecked

import jaxladder as jl
from jaxladder.run import checkpoint
from jaxladder.run.ensemble import Ensemble
from jaxladder.run.runfile import RunFile


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.nc"


@pytest.fixture(scope="session")
def _short_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("short") / "run.nc"
    return simulate_unchecked(jl.Lattice(length=12, particles=3), ladders=512, time=50, out=path), path


@pytest.fixture
def short_run(_short_run, path):
    """A finished run, whose file is at `path`. It is made once, since saving takes longer than running."""
    shutil.copy(_short_run[1], path)
    return _short_run[0]


@pytest.fixture
def clock(monkeypatch):
    """A second does `speed` of the planner's units of cost, in calls of the usual length and in one thread."""
    clock = SimpleNamespace(now=0.0, speed=1e6, compiling=0, saving=0)
    save = RunFile.save

    def spend(seconds):
        clock.now += seconds

    def advance(ensemble, phases, _, wants_pause):
        while batches := ensemble._batches(phases):
            ensemble._dispatcher._cost_per_second = clock.speed
            ensemble._run_batch(batches[0], phases, lambda cost: spend(cost / clock.speed), lambda _: False)
            if wants_pause():
                return False, True
        return True, False

    monkeypatch.setattr("jaxladder.run.clock.monotonic", lambda: clock.now)
    monkeypatch.setattr(Ensemble, "advance", advance)
    monkeypatch.setattr(Ensemble, "compile", lambda _: spend(clock.compiling))
    monkeypatch.setattr(RunFile, "save", lambda *given, **how: spend(clock.saving) or save(*given, **how))
    return clock


@pytest.fixture
def time_begun(monkeypatch):
    """The least time at which the endless run in a file can end, at all of its points.

    Such a run outlasts any interruption, however fast the machine, and yet is soon finished. From then on, runs in
    this process are made in stages too, so that they are the same as that one.
    """

    def find(path):
        monkeypatch.setattr("jaxladder.run.equilibration._STAGED_COST", 0)
        return max(record["planned_time"] for record in checkpoint.read(path.read_bytes()).records)

    return find

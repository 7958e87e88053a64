import shutil
from types import SimpleNamespace

import pytest
from helpers import simulate_unchecked

import jaxladder as jl
from jaxladder.run.executing.ensemble import Ensemble, Outcome
from jaxladder.run.executing.work_queue import WorkQueue
from jaxladder.run.saving import checkpoint
from jaxladder.run.saving.runfile import RunFile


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
    """A pretended clock, which only a run's work, compiling and saving move.

    Work of the cost `speed` takes a second. It is done in one thread, in calls of the usual length. `compiling` and
    `saving` are the seconds that each of those takes.
    """
    clock = SimpleNamespace(now=0.0, speed=1e6, compiling=0, saving=0)
    save = RunFile.save

    def spend(seconds):
        clock.now += seconds

    def advance(ensemble, phases, _, should_stop):
        # A closed queue ends each turn after one call of the program.
        queue = WorkQueue([], report_cost=lambda cost: spend(cost / clock.speed))
        queue.close()
        while batches := ensemble._batches(phases):
            ensemble._dispatcher._cost_per_second = clock.speed
            ensemble._run_batch(batches[0], phases, queue)
            if should_stop():
                return Outcome(all_done=False, interrupted=True)
        return Outcome(all_done=True, interrupted=False)

    def save_slowly(*arguments, **options):
        spend(clock.saving)
        return save(*arguments, **options)

    monkeypatch.setattr("jaxladder.run.executing.clock.monotonic", lambda: clock.now)
    monkeypatch.setattr(Ensemble, "advance", advance)
    monkeypatch.setattr(Ensemble, "compile", lambda _: spend(clock.compiling))
    monkeypatch.setattr(RunFile, "save", save_slowly)
    return clock


@pytest.fixture
def time_begun(monkeypatch):
    """A function that returns the least time at which the endless run in a file can end.

    Such a run outlasts any interruption, however fast the machine, and yet is soon finished. From then on, runs in
    this process double their measuring phases too, so that they are the same as that one.
    """

    def find(path):
        monkeypatch.setattr("jaxladder.run.courses.stationary._LONG_MEASUREMENT_COST", 0)
        return max(record["planned_time"] for record in checkpoint.read(path.read_bytes()).records)

    return find

import shutil

import pytest
from helpers import simulate_unchecked

import jaxladder as jl
from jaxladder.run import checkpoint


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
def time_begun(monkeypatch):
    """The least time at which the endless run in a file can end, at all of its points.

    Such a run outlasts any interruption, however fast the machine, and yet is soon finished. From then on, runs in
    this process are made in stages too, so that they are the same as that one.
    """

    def find(path):
        monkeypatch.setattr("jaxladder.run.equilibration._STAGED_COST", 0)
        return max(record["planned_time"] for record in checkpoint.read(path.read_bytes()).records)

    return find

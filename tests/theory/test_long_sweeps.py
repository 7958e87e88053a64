"""A theory's sweep shows its progress, and an interruption loses no finished point."""

import itertools

import numpy as np
import pytest
import xarray as xr
from helpers import quick_only

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.results import storage
from jaxladder.run.resumption import resume
from jaxladder.support.progress import Progress
from jaxladder.theory import sweeps
from jaxladder.theory.cluster import approximation

MODEL = jl.Lattice(length=[8, 9], particles=3, gamma=[0.5, 1, 2])
METHODS = {
    "exact": lambda **options: jl.exact(MODEL, spectrum=True, times=[1], start="block", **options),
    "cluster": lambda **options: jl.cluster(MODEL, columns=2, times=1, **options),
    "optimise": lambda **options: jl.optimise(MODEL, bounds={"beta": (1, 2)}, columns=2, **options),
}


@pytest.fixture
def interrupt_after(monkeypatch):
    """Return a function that makes the next sweep end by Ctrl-C after so many points, and counts its reports."""
    monkeypatch.setattr(approximation, "_BATCH_CONFIGURATIONS", 1)

    def arm(points):
        counter = itertools.count(1)

        def advance(*_):
            if next(counter) == points:
                raise KeyboardInterrupt

        monkeypatch.setattr(Progress, "advance", advance)
        return counter

    return arm


@pytest.mark.parametrize("method", quick_only([0], METHODS))
def test_the_same_call_goes_on_from_the_finished_points(method, interrupt_after, tmp_path):
    solve = METHODS[method]
    path = tmp_path / "sweep.nc"
    whole = solve()
    interrupt_after(4)
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(out=path)
    with pytest.warns(jl.LadderWarning, match="unfinished sweep.*repeat the call"):
        stored = jl.load(path)
    for part in (stored, caught.value.result):
        np.testing.assert_array_equal(part.R.values.ravel(), [*whole.R.values.flat[:4], np.nan, np.nan])
    with pytest.raises(ValueError, match="repeat the call"):
        resume(path)

    reports = interrupt_after(None)
    xr.testing.assert_identical(solve(out=path), whole)
    assert next(reports) == 2, "of the two missing points, all but the last report their progress"
    xr.testing.assert_identical(jl.load(path), whole)


def test_another_call_does_not_take_the_file_for_its_own(interrupt_after, tmp_path):
    interrupt_after(2)
    with pytest.raises(KeyboardInterrupt):
        jl.exact(MODEL, out=tmp_path / "sweep.nc")
    for model, options in ((MODEL.replace(beta=3), {}), (MODEL, {"r_max": 2})):
        with pytest.raises(ValueError, match="unfinished sweep of another model"):
            jl.exact(model, out=tmp_path / "sweep.nc", **options)


def test_points_are_saved_along_the_way(monkeypatch, tmp_path):
    path = tmp_path / "sweep.nc"
    saved_points = []
    monkeypatch.setattr(sweeps, "_SECONDS_BETWEEN_SAVES", 0)
    monkeypatch.setattr(sweeps, "_WORK_PER_SAVE", 0)

    def look(*_):
        saved_points.append(int(storage.load_quietly(path).R.count()) if path.exists() else 0)

    monkeypatch.setattr(Progress, "advance", look)
    jl.exact(MODEL, out=path)
    assert saved_points == [0, 1, 2, 3, 4]


def test_only_a_long_sweep_shows_progress(monkeypatch, capsys):
    jl.exact(MODEL)
    monkeypatch.setattr(sweeps, "_SECONDS_BEFORE_PROGRESS", 0)
    jl.exact(MODEL, progress=False)
    assert not capsys.readouterr().err
    jl.exact(MODEL)
    assert "6 points" in capsys.readouterr().err


def test_a_command_prints_the_finished_points(interrupt_after, capsys):
    interrupt_after(1)
    assert main(["exact", "lattice", "--length", "12", "--particles", "3", "4"]) == 130
    printed = capsys.readouterr().out
    assert "0.50265" in printed
    assert "unfinished" in printed

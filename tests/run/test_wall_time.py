"""Runs with a limit on their wall time, by a clock that only work, compiling and saving move."""

import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from helpers import REFERENCE, assert_agrees, parameters, quick_only, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.run.courses.burn_in import BurnIn
from jaxladder.run.executing.dispatcher import CALL_SECONDS
from jaxladder.run.resumption import resume

CASE = REFERENCE["exact"][2]
MODEL = jl.Lattice(**parameters(CASE))
LENGTHS = jl.Lattice(length=[12, 18], particles=[3, 4])
SMALL = {"ladders": 512, "r_max": 0}


@pytest.mark.parametrize(("saving", "every"), quick_only([0], [(8, 300), (3, 20), (20, 300)]))
def test_it_stops_in_time_and_not_much_sooner(clock, tmp_path, capsys, saving, every):
    clock.saving = saving
    clock.compiling = 5
    path = tmp_path / "a run.nc"
    run = simulate(MODEL, **SMALL, time=1e9, wall_time=60, out=path, checkpoint_every=every)
    assert 59 - saving <= clock.now <= 60
    assert not run.finished
    with pytest.warns(jl.LadderWarning, match="unfinished"):
        xr.testing.assert_identical(jl.load(path), run)
    told = capsys.readouterr().err
    assert f"time of {run.measured_time.item():.3g}, on its way to time=1e+09" in told
    assert f"jaxladder resume '{path}'" in told


@pytest.mark.parametrize(
    "options",
    quick_only([0, 1], [{"time": 1e9}, {"precision": {"R": 1e-9}}, {"time": 1e9, "pack": 32, "ladders": 32}]),
    ids=str,
)
def test_an_endless_run_gives_the_estimates_that_its_time_buys(clock, capsys, options):
    clock.speed = 3e6
    run = simulate(MODEL, **SMALL | options, wall_time=30)
    assert (run.finished, run.stationary, run.errors_reliable) == (0, True, True)
    assert run.burn_in < run.measured_time / 5
    for name in ("R", "j_d"):
        assert_agrees(run, name, CASE[name])
    assert "Nothing was saved" in capsys.readouterr().err


def test_every_point_of_a_sweep_of_lengths_gets_its_share(clock):
    run = simulate(LENGTHS, **SMALL, time=1e9, wall_time=100)
    assert run.stationary.all()
    assert (run.R_err < 0.002).all()
    work = (run.measured_time * run.length).sum("particles")
    assert work.max() < 2 * work.min()


@pytest.mark.slow
def test_a_ring_is_not_begun_if_compiling_would_take_too_long(clock, tmp_path):
    clock.compiling = 20
    path = tmp_path / "run.nc"
    with pytest.warns(jl.LadderWarning, match=r"no estimates yet at 2 of 4 points \(length=18"):
        run = simulate(LENGTHS, **SMALL, time=1e9, wall_time=39, out=path)
    assert 38 < clock.now <= 39
    assert run.R.notnull().values.tolist() == [[True, True], [False, False]]
    later = resume(path, wall_time=39, progress=False)
    assert later.R.notnull().all()
    xr.testing.assert_equal(later.R[0], run.R[0])


def test_a_stop_in_the_burn_in_says_only_that_there_are_no_estimates(clock):
    with pytest.warns(jl.LadderWarning, match="no estimates yet: .*before the burn-in was over") as caught:
        run = simulate(MODEL, **SMALL, burn_in=1e6, precision={"R": 1e-3}, wall_time=1)
    assert len(caught) == 1
    assert (run.measured_time, run.stationary, run.R.isnull()) == (0, False, True)


@pytest.mark.parametrize(("burn_in", "doubt"), [(200, None), (0, "too early to say"), (2, "does not look")])
def test_within_a_first_measurement_the_burn_in_gives_the_verdict(clock, burn_in, doubt):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run = simulate(MODEL, **SMALL, time=1e5, burn_in=burn_in, wall_time=30)
    assert 0 < run.measured_time < 1e5 / 16
    assert run.stationary == (not doubt)
    assert len(caught) == (1 if doubt else 0)
    assert all(doubt in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("options", "long_cost"),
    [({"time": 300}, 1e5), ({"precision": {"j_d": 1e-4}}, 1e99)],
    ids=["doubling", "target"],
)
@pytest.mark.slow
def test_stopping_and_resuming_gives_the_bits_of_an_unbroken_run(
    clock, monkeypatch, tmp_path, options, long_cost
):
    monkeypatch.setattr("jaxladder.run.courses.stationary._LONG_MEASUREMENT_COST", long_cost)
    clock.speed = 1e7
    options = SMALL | options | {"burn_in": "auto"}
    unbroken = simulate_unchecked(LENGTHS, **options)
    limit = clock.now / 3 + 2 * CALL_SECONDS
    calls = 1
    run = simulate_unchecked(LENGTHS, **options, wall_time=limit, out=tmp_path / "run.nc")
    with warnings.catch_warnings(action="ignore", category=jl.LadderWarning):
        while not run.finished:
            run = resume(tmp_path / "run.nc", wall_time=limit, progress=False)
            calls = calls + 1
    assert calls >= 3
    xr.testing.assert_identical(run, unbroken)


def test_even_the_shortest_limit_gets_some_work_done(clock, tmp_path):
    clock.compiling = 5
    options = SMALL | {"time": 1e4, "wall_time": 1e-3, "out": tmp_path / "run.nc"}
    first, second = (simulate_unchecked(MODEL, **options).measured_time for _ in range(2))
    assert 0 < first < second


def test_measuring_phases_that_turn_out_unsettled_become_burn_in(monkeypatch):
    monkeypatch.setattr("jaxladder.run.courses.stationary._LONG_MEASUREMENT_COST", 1e5)
    usual = simulate(MODEL, **SMALL, time=3000)
    judge = BurnIn.verdict
    count = itertools.count(1)
    monkeypatch.setattr(BurnIn, "verdict", lambda *given: replace(judge(*given), stationary=next(count) != 4))
    run = simulate(MODEL, **SMALL, time=3000)
    assert run.burn_in > 2 * usual.burn_in
    for each in (usual, run):
        np.testing.assert_allclose(each.measured_time, 3000, rtol=0.01)
        assert_agrees(each, "j_d", CASE["j_d"])


@pytest.mark.slow
@pytest.mark.parametrize(("long_cost", "precision"), [(0, None), (1e99, {"R": 1e-9})])
def test_short_first_phases_do_not_look_like_a_drift(monkeypatch, long_cost, precision):
    """The greatest of ten drifts has a median below 2 if their errors are right."""
    monkeypatch.setattr("jaxladder.run.courses.stationary._LONG_MEASUREMENT_COST", long_cost)
    model = jl.Lattice(length=40, density=0.17, alpha=[2 / 3] * 24)
    assert simulate_unchecked(model, **SMALL, time=1920, burn_in=300, precision=precision).drift.median() < 2


@pytest.mark.parametrize("limit", [0, -1, float("nan"), "10m", True])
def test_a_bad_limit_is_refused(limit):
    for call in (lambda: simulate(MODEL, wall_time=limit), lambda: resume("run.nc", wall_time=limit)):
        with pytest.raises(ValueError, match=r"wall_time=.*above 0"):
            call()

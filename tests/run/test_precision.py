"""Runs to a target error."""

import json

import numpy as np
import pytest
import xarray as xr
from helpers import (
    REFERENCE,
    assert_agrees,
    assert_honest,
    honest_sample,
    parameters,
    simulate,
    simulate_unchecked,
)

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.models import points_of
from jaxladder.run.executing.clock import Clock
from jaxladder.run.executing.driver import Driver
from jaxladder.run.planning.precision import auto_ladders

EXACT = REFERENCE["exact"][2]
MODEL = jl.Lattice(**parameters(EXACT))
SMALL = {"ladders": 512, "r_max": 2, "modes": 0}


def test_each_point_stops_soon_after_it_meets_its_targets():
    # The second point is the first in slow motion, and so needs ten times as long.
    pace = xr.DataArray([1, 0.1], dims="pace")
    model = MODEL.replace(**{name: EXACT[name] * pace for name in ("alpha", "beta", "gamma")})
    run = simulate(model, precision={"R": 3e-5, "g": 0.01}, **SMALL)
    assert ((run.R_err > 1.5e-5) & (run.R_err <= 3e-5)).all()
    assert (run.g_err <= 0.01).all()
    assert run.measured_time[1] > 2 * run.measured_time[0]
    assert_agrees(run, "R", EXACT["R"])


@pytest.mark.slow
def test_the_worst_distance_decides():
    run = simulate(MODEL, precision={"g": 5e-4}, **SMALL)
    assert 2.5e-4 < run.g_err.max() <= 5e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ladders", "error", "least_times"), [(512, 1e-4, 100), (32, 3e-4, 100), (512, 5e-4, 1), (32, 1e-3, 1)]
)
def test_stopping_on_the_error_leaves_it_honest(ladders, error, least_times):
    """The fine targets let the error decide when a run stops. The loose ones are met as early as can be."""
    model = jl.Lattice(**{**parameters(EXACT), "particles": [EXACT["particles"]] * honest_sample()})
    run = simulate_unchecked(model, precision={"R": error}, ladders=ladders, pack=32, burn_in=50, r_max=0)
    assert len(np.unique(run.measured_time)) > least_times
    assert_honest(((run.R - EXACT["R"]) / run.R_err).values)
    # The scatter of n runs is known to 1 / sqrt(2 n).
    assert (
        abs(((run.R - EXACT["R"]) ** 2).mean() ** 0.5 / (run.R_err**2).mean() ** 0.5 - 1)
        < 4 / (2 * run.R.size) ** 0.5
    )


@pytest.mark.slow
def test_the_cap_ends_it_with_a_warning_and_a_higher_cap_goes_on(tmp_path):
    options = {"out": tmp_path / "run.nc", **SMALL}
    with pytest.warns(
        jl.LadderWarning, match=r"cap of time=300 .* error of R is .* not 2e-05\. Allow about time="
    ):
        capped = simulate(MODEL, precision={"R": 2e-5}, time=300, **options)
    assert capped.measured_time == pytest.approx(300, rel=0.05)
    reached = simulate(MODEL, precision={"R": 2e-5}, **options)
    finer = simulate(MODEL, precision={"R": 1e-5}, **options)
    assert finer.R_err <= 1e-5 < reached.R_err <= 2e-5 < capped.R_err
    assert finer.burn_in == capped.burn_in
    assert jl.load(options["out"]).precision == "R=1e-05"
    xr.testing.assert_identical(simulate(MODEL, precision={"R": 1e-3}, **options), finer)
    with pytest.raises(ValueError, match="which time=400 would cut short"):
        simulate(MODEL, time=400, **options)
    longer = round(2 * finer.measured_time.item())
    assert simulate(MODEL, time=longer, **options).measured_time == pytest.approx(longer, rel=0.01)


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.slow
def test_a_run_that_is_broken_off_after_every_phase_ends_the_same(tmp_path, monkeypatch, overwrite):
    options = {"precision": {"R": 1e-4}, **SMALL}
    whole = simulate(MODEL, **options)
    work = Driver._work_until_pause
    breaks = []

    def pause_or_die(*arguments):
        if len(breaks) % 2:
            breaks.append("died")
            raise KeyboardInterrupt
        breaks.append("paused")
        work(*arguments)

    monkeypatch.setattr(Driver, "_work_until_pause", pause_or_die)
    monkeypatch.setattr(Clock, "wants_pause", lambda _: True)
    for _ in range(100):
        try:
            resumed = simulate(MODEL, out=tmp_path / "run.nc", overwrite=overwrite, **options)
            break
        except KeyboardInterrupt:
            continue
    assert breaks.count("died") >= 3
    xr.testing.assert_identical(resumed, whole)


def test_a_long_burn_in_calls_for_fewer_ladders():
    points = points_of(jl.Continuum(length=5000, density=0.05))
    loose, fine, finest = (
        auto_ladders(points, {"h": error}, 0.25, None, None) for error in (0.01, 1e-4, 1e-6)
    )
    assert (loose, fine, finest) == (16 * 4, 16 * 128, 64 * 128)
    assert auto_ladders(points, {"h": 0.01}, 0.25, 0.0, None) == finest
    assert auto_ladders(points, {"h": 1e-300}, 0.25, None, 3) == 64 * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 1e-5}, "name an observable"),
        ({"precision": {}}, "name an observable"),
        ({"precision": {"r": 1e-5}}, "'r' is no measured variable; use R, "),
        ({"precision": {"R": 0}}, r"precision\['R'\]=0: use a finite number above 0"),
        ({"precision": {"R": "1e-5"}}, "use a finite number"),
        ({"precision": {"h": 1e-5}, "r_max": 0}, "h is not measured; use r_max"),
        ({"precision": {"S": 1e-5}, "modes": 0}, "S is not measured; use modes"),
    ],
)
def test_bad_targets_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(MODEL, **options)


def test_the_command_line(capsys):
    line = "simulate lattice --length 12 --particles 3 --ladders 512 --r-max 2 --modes 0 --no-progress --precision"
    assert main([*line.split(), "R=5e-5", "h=1/100", "--json"]) == 0
    assert 2.5e-5 < json.loads(capsys.readouterr().out)["R_err"] <= 5e-5
    assert main([*line.split(), "R=2e-4"]) == 0
    assert "measured_time" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main([*line.split(), "2e-4"])
    assert "name=error" in capsys.readouterr().err

import math
from itertools import pairwise

import numpy as np
import pytest
from helpers import REFERENCE, assert_agrees, parameters, simulate

import jaxladder as jl
from jaxladder.analysis.stationarity import Criteria, Diagnostics, Stationarity
from jaxladder.models import points_of
from jaxladder.run.courses.stationary import StationaryCourse

SLOW = jl.Continuum(length=60, density=0.1)


@pytest.mark.slow
def test_no_burn_in_leaks_into_a_very_short_measurement():
    case = REFERENCE["exact"][4]
    run = simulate(jl.Lattice(**parameters(case)), ladders=131_072, time=2, burn_in=100, r_max=1)
    assert_agrees(run, "g", case["g_du"][0], pair="du")
    assert_agrees(run, "j_u", case["j_u"])
    assert run.j_u_err < 0.003 * run.j_u  # The start has j_u = 0, so 1 part in 50 of it would show.
    assert run.burn_in == pytest.approx(100, rel=0.01)


def test_auto_waits_for_the_longest_wave_even_if_the_measurement_is_short():
    settled = simulate(SLOW, ladders=1024, time=5000, burn_in=20_000, r_max=0, modes=2, seed=1)
    run = simulate(SLOW, ladders=1024, time=10, r_max=0, modes=2)
    assert run.stationary
    assert_agrees(run, "S", settled)


@pytest.mark.parametrize("ladders", [1, 16, 1024])
def test_a_short_burn_in_is_reported_and_its_advice_helps(ladders):
    with pytest.warns(jl.LadderWarning) as caught:
        run = simulate(SLOW, ladders=ladders, time=100, burn_in=20, r_max=0)
    assert not run.stationary
    assert "Try burn_in=" in str(caught[0].message)
    assert run.advised_burn_in >= 5 * run.burn_in


def test_a_fast_transient_shows_as_drift():
    with pytest.warns(jl.LadderWarning, match="still drift"):
        run = simulate(
            jl.Lattice(length=12, particles=4), ladders=4096, time=200, burn_in=0, r_max=0, sample_every=0.1
        )
    assert not run.stationary


@pytest.mark.slow
def test_a_warning_names_the_points_of_a_sweep():
    with pytest.warns(jl.LadderWarning, match=r"1 of 2 points \(length=400\)"):
        run = simulate(
            jl.Lattice(length=[12, 400], density=0.25), ladders=512, time=100, burn_in=200, r_max=0
        )
    assert run.stationary.values.tolist() == [True, False]


def test_auto_finds_the_slow_defects_near_close_packing():
    """Same-lane pairs come and go far more slowly than the density relaxes."""
    run = simulate(jl.Lattice(length=60, density=[0.25, 0.46]), ladders=512, time=2000, r_max=0)
    assert run.relaxation_time[1] > 4 * run.relaxation_time[0]
    assert (run.burn_in > 2 * run.relaxation_time).all()


def test_auto_gives_up_with_a_warning(monkeypatch):
    monkeypatch.setattr("jaxladder.run.courses.burn_in._LIMIT_COST", 1.0)
    with pytest.warns(jl.LadderWarning, match="does not look stationary"):
        run = simulate(SLOW, ladders=1024, time=20, r_max=0)
    assert run.burn_in == pytest.approx(200, rel=0.05)


def test_auto_does_not_repeat_a_short_measurement_until_it_passes(monkeypatch):
    verdicts = []

    def never_stationary(self, burn_in, last, measured):
        verdicts.append(burn_in)
        return Stationarity(False, 1.0, 2 * burn_in)

    monkeypatch.setattr(Criteria, "judge", never_stationary)
    monkeypatch.setattr("jaxladder.run.courses.burn_in._LIMIT_COST", 2e7)
    with pytest.warns(jl.LadderWarning, match="does not look stationary"):
        simulate(jl.Lattice(length=12, particles=3), ladders=512, time=5, r_max=0)
    assert verdicts.pop() == verdicts[-1]  # The result judges the last measurement again.
    assert len(verdicts) > 2
    assert all(later >= 2 * earlier for earlier, later in pairwise(verdicts))


@pytest.mark.parametrize(
    "model",
    [
        jl.Lattice(length=16, particles=4),
        jl.Lattice(length=16, particles=3, drive="none", gamma=0.05),
        jl.Lattice(length=14, particles=4, drive="both", alpha=5, beta=5),
        jl.Lattice(length=100, particles=2, alpha=2, beta=1, gamma=1),
    ],
)
def test_the_guessed_relaxation_time_is_within_a_factor_of_2_of_the_exact_one(model):
    exact = 1 / (2 * jl.exact(model, spectrum=True).decay_rate[0].item())
    assert 1 / 2 < points_of(model)[0].relaxation_time / exact < 2


def test_auto_adds_only_what_a_resolved_span_finds_missing(monkeypatch):
    model = jl.Lattice(length=12, particles=3)
    monkeypatch.setattr(type(points_of(model)[0]), "relaxation_time", 100.0)
    monkeypatch.setattr(
        StationaryCourse, "_diagnose", lambda _, measured: Diagnostics(measured.span, 16, 16, 110.0, 0.0)
    )
    run = simulate(model, ladders=4096, time=100, r_max=0)
    assert run.burn_in == pytest.approx(1.3 * 110 * (2 + math.log(4096) / 2), rel=0.01)


def test_controls_start_stationary():
    run = simulate(jl.Continuum(length=500, density=0.1, drive="none"), ladders=256, time=50, r_max=0)
    assert run.burn_in == 0
    assert run.stationary


@pytest.mark.parametrize("rate", ["alpha", "beta", "gamma"])
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_a_zero_rate_runs_with_a_warning(kind, rate):
    with pytest.warns(jl.LadderWarning) as caught:
        run = simulate(kind(length=12, particles=4, **{rate: 0}), ladders=512, time=200, burn_in=200)
    assert f"{rate}=0" in str(caught[0].message)
    assert "depends on the start" in str(caught[0].message)
    assert 0 < run.R < 1


@pytest.mark.parametrize("density", [0.05, 0.2])
@pytest.mark.slow
def test_the_steepening_is_that_of_the_ladder_with_both_lanes_driven(density):
    """The stationary state of that ladder is the uniform measure, so two columns solve it."""
    model = jl.Lattice(density=density + np.array([-1e-3, 0, 1e-3]), alpha=1, drive="both")
    found = jl.cluster(model, columns=2, r_max=60)
    curvature = np.diff(found.j_d + found.j_u, 2)[0] / 2e-3**2
    chi = 2 * density * (1 - 2 * density + 4 * density * found.h[1].sum().item())
    assert points_of(model)[1].steepening == pytest.approx(chi**0.5 * abs(curvature), rel=1e-3)


@pytest.mark.slow
def test_a_short_extension_hardly_moves_the_relaxation_time(tmp_path):
    """The extension adds 5% to the time but doubles the snapshots of S, which must not outweigh the older ones."""
    model = jl.Lattice(length=100, density=[0.2] * 48)
    options = {"ladders": 512, "pack": 32, "burn_in": 2000, "sample_every": 125, "r_max": 0}
    before, after = (
        np.log(simulate(model, time=time, out=tmp_path / "run.nc", **options).relaxation_time)
        for time in (2000, 2100)
    )
    assert np.sqrt(((after - before) ** 2).mean()) < 0.75 * before.std()

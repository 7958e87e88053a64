"""Tail fits, on made-up curves with known exponents and on simulated ones."""

import math
import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import (
    FALSE_ALARM,
    assert_honest,
    honest_sample,
    made_up,
    quick_only,
    simulate,
    without_sensitivity,
)
from scipy import stats

import jaxladder as jl


def fit_quietly(run, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.LadderWarning)
        return jl.fit_tail(run, **options)


def unbiased_deviations(fit, **truths):
    found = {name: ((fit[name] - truth) / fit[f"{name}_err"]).values for name, truth in truths.items()}
    for name, deviations in found.items():
        assert np.isfinite(deviations).all()
        assert stats.ttest_1samp(deviations, 0).pvalue > FALSE_ALARM, name
    return found


def power_law_deviations(phi, amplitude, noise, options, repeats):
    run, offset = made_up(lambda r: amplitude * r**-phi, noise, repeats=repeats, **options)
    fit = fit_quietly(run, r_min=6, r_max=40)
    assert fit.phi_err.median() < 0.02
    assert stats.kstest(fit.p_value, "uniform").pvalue > FALSE_ALARM
    return unbiased_deviations(fit, phi=phi, amplitude=amplitude, offset=offset, phi_sensitivity=0)


POWER_LAWS = [
    (2, 0.2, 5e-6, {}),
    (0.9, 0.5, 3e-4, {"r_max": 60, "width": 2}),
    (2.5, -0.5, 2e-6, {"r_max": 50}),
]


@pytest.mark.parametrize(
    "case", quick_only([0], [(each,) for each in POWER_LAWS[:2]]), ids=["lattice", "continuum"]
)
def test_exponent_amplitude_and_offset_are_recovered(case):
    power_law_deviations(*case, repeats=100)


@pytest.mark.slow
def test_their_errors_are_honest():
    repeats = math.ceil(honest_sample() / len(POWER_LAWS))
    cases = [
        power_law_deviations(*case, options | {"seed": seed}, repeats)
        for seed, (*case, options) in enumerate(POWER_LAWS)
    ]
    for name in cases[0]:
        assert_honest([each[name] for each in cases])


@pytest.mark.slow
@without_sensitivity
def test_errors_from_correlated_blocks_are_honest():
    # A window of 6 blocks either way leaves 64 blocks about 64 / 13 degrees of freedom.
    worth = 6
    run, offset = made_up(
        lambda r: 0.2 / r**2, 5e-6, repeats=honest_sample(worth), r_max=50, blocks=64, memory=0.6
    )
    fit = fit_quietly(run, r_min=6, r_max=40)
    assert fit.phi_err.median() < 0.02
    for deviations in unbiased_deviations(fit, phi=2, amplitude=0.2, offset=offset).values():
        assert_honest(deviations, worth)


@pytest.mark.slow
@without_sensitivity
@pytest.mark.parametrize("noise", [1e-5, 2e-6])
def test_the_automatic_window_leaves_out_the_short_range(noise):
    def curve(r):
        return 0.2 / r**2 + np.exp(-r / 0.8) + 0.3 * (-1) ** r * np.exp(-r)

    fit = fit_quietly(made_up(curve, noise, repeats=60)[0])
    assert abs(np.mean((fit.phi - 2) / fit.phi_err)) < 1
    assert (abs(fit.phi - 2) < 3 * fit.phi_err).mean() > 0.9
    assert fit.r_min.min() >= 5


def lattice_like(memory):
    """Return a tail in r^-2 with the lattice's short-range terms: a smooth one, and one that alternates."""

    def curve(r):
        smooth = 0.012 * np.exp(-(r - 3) / memory)
        alternating = 0.012 * np.exp(-(r - 3) / 0.9)
        return 0.2 / r**2 + smooth - (-1) ** r * alternating

    return curve


@pytest.mark.slow
@without_sensitivity
@pytest.mark.parametrize(("memory", "beta", "noise"), [(1, 1, 4e-5), (1, 1, 1e-5), (2.2, 0.2, 1e-5)])
def test_the_automatic_window_has_honest_errors(memory, beta, noise):
    run, _ = made_up(lattice_like(memory), noise, repeats=150, length=200, r_max=100)
    fit = fit_quietly(run.assign_coords(alpha=2, beta=beta, gamma=1))
    deviations = ((fit.phi - 2) / fit.phi_err).dropna("repeat").values
    assert deviations.size > 130
    assert stats.binomtest(int((abs(deviations) > 2).sum()), deviations.size, 0.05).pvalue > FALSE_ALARM
    assert abs(deviations.mean()) < 0.5


@pytest.mark.slow
def test_a_short_run_starts_its_window_past_the_short_range():
    """A power law with too large a phi can fit such a run well from r = 5 on."""
    runs = [simulate(jl.Lattice(length=200, density=0.125), time=20000, seed=seed) for seed in range(1, 6)]
    fits = [jl.fit_tail(run) for run in runs]
    assert all(fit.r_min >= 8 for fit in fits)
    # The error of so short a run scatters by a factor of 2 from seed to seed.
    assert 2 * np.median([fit.phi_err for fit in fits]) < 0.8
    run, fit = runs[0], fits[0]
    assert abs(fit.phi - 2) < 2 * fit.phi_err
    assert np.isfinite(fit.phi_sensitivity)
    same_window = jl.fit_tail(run, r_min=fit.r_min.item(), r_max=fit.r_max.item())
    assert same_window.phi == fit.phi
    assert same_window.phi_err < fit.phi_err < 1.5 * same_window.phi_err


def test_a_curve_that_steepens_gets_an_effective_exponent_and_a_warning():
    run, _ = made_up(lambda r: np.exp(-r / 40) / r, 1e-5, length=2000, r_max=500, width=1)
    with pytest.warns(jl.LadderWarning, match="effective value"):
        assert jl.fit_tail(run).phi > 2


def test_a_ring_that_is_too_short_for_the_memory_gives_no_number():
    run = made_up(lambda r: 0.2 / r**2, 1e-6)[0].assign_coords(alpha=1, beta=1e-3, gamma=1)
    with pytest.warns(jl.LadderWarning, match="terms of short range"):
        assert jl.fit_tail(run).phi.isnull()


def test_a_window_that_cannot_shrink_says_so():
    run, _ = made_up(lambda r: 0.2 / r**2, 1e-7)
    with pytest.warns(jl.LadderWarning, match="phi_sensitivity is NaN, since"):
        fit = jl.fit_tail(run, r_min=10, r_max=16)
    assert abs(fit.phi - 2) < 0.01


def test_a_raw_fit_keeps_the_offset():
    run, offset = made_up(lambda r: 3 * r**-1.0, 1e-6)
    fit = fit_quietly(run, r_min=4, r_max=20, raw=True).squeeze()
    assert fit.offset == 0
    assert fit.phi > 1.3
    assert fit.h_corrected.sel(r=10) == pytest.approx(0.3 + offset, abs=1e-5)
    assert "poor fit" in fit.message.item()
    assert abs(fit.phi_sensitivity) > 0.1


PAPERS_FORM = {"phi": 1.2, "psi": 1, "amplitude": 0.8}


def fit_of_papers_form(repeats):
    run, offset = made_up(lambda r: 0.8 * r**-1.2 * (1 - r / 70), 1e-5, repeats=repeats, width=1)
    return fit_quietly(run.assign(h_blocks=run.h_blocks - offset), form="paper", raw=True, r_min=5)


@pytest.mark.slow
@without_sensitivity
def test_the_errors_of_the_papers_form_are_honest():
    fit = fit_of_papers_form(honest_sample())
    for name, truth in PAPERS_FORM.items():
        assert_honest((fit[name] - truth) / fit[f"{name}_err"])


@pytest.mark.slow
@without_sensitivity
def test_the_papers_form():
    fit = fit_of_papers_form(60)
    unbiased_deviations(fit, **PAPERS_FORM)
    assert abs(fit.r_star - 70).max() < 1
    with pytest.warns(jl.LadderWarning, match="use raw=True"):
        assert jl.fit_tail(made_up(lambda r: r**-2.0, 1e-6)[0], form="paper").phi.isnull()


@pytest.mark.parametrize(("wavenumber", "width"), [(np.pi, None), (0, 0.5), (2 * np.pi / 3, 0.25)])
def test_the_exponential_envelope(wavenumber, width):
    def curve(r):
        return np.cos(wavenumber * r) * np.exp(-r / 3.4)

    fit = fit_quietly(made_up(curve, 1e-4, repeats=30, length=160, width=width)[0], form="exponential")
    assert (abs(fit.xi - 3.4) < 5 * fit.xi_err).all()
    assert fit.xi_err.median() < 0.02


@pytest.mark.parametrize("window", [{}, {"r_min": 8, "r_max": 40}])
def test_noise_gets_a_message_and_no_number(window):
    with pytest.warns(jl.LadderWarning, match="no fit.*200 of 200 points"):
        fit = jl.fit_tail(made_up(np.zeros_like, 1e-4, repeats=200)[0], **window)
    assert fit[["phi", "phi_err", "amplitude", "h_fit"]].to_dataarray().isnull().all()


@pytest.mark.slow
def test_the_drive_makes_a_tail_and_equilibrium_has_none(tmp_path):
    model = jl.Lattice(length=150, density=0.1, drive=["half", "none"])
    run = simulate(model, ladders=8192, time=3e4, burn_in=4e3, r_max=30, modes=0, out=tmp_path / "run.nc")
    with pytest.warns(jl.LadderWarning, match="no tail.*drive=none"):
        fit = jl.fit_tail(tmp_path / "run.nc", r_min=7, r_max=20, out=tmp_path / "fit.nc")
    xr.testing.assert_identical(fit, jl.load(tmp_path / "fit.nc"))
    driven, undriven = (fit.sel(drive=drive) for drive in ("half", "none"))
    assert abs(driven.phi - 2) < 4 * driven.phi_err < 1
    assert undriven.phi.isnull()
    plateau = jl.equilibrium(jl.Lattice(length=150, density=0.1), r_max=75).h[-1]
    assert abs(undriven.offset - plateau) < 5 * undriven.offset_err < abs(plateau) / 50
    assert run.h.sel(drive="half", r=slice(7, None)).max() < 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"r_min": 40, "r_max": 8}, "r_min=40"),
        ({"r_max": 201}, "up to r = 200"),
        ({"r_min": -1}, "r_min=-1"),
        ({"form": "gauss"}, "'power' or 'paper'"),
        ({"raw": "no"}, "True or False"),
        ({"run": xr.DataArray([1.0])}, "whole result"),
        ({"run": jl.equilibrium(jl.Lattice(density=0.1))}, "block means"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        jl.fit_tail(**{"run": made_up(np.zeros_like, 1e-4)[0], **options})

"""Extrapolation in L, on made-up rings with a known limit and on simulated ones."""

import json
import warnings
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from helpers import FALSE_ALARM, assert_agrees, assert_honest, honest_sample, simulate, without_sensitivity
from made_up_rings import FILLING, ring
from scipy import stats

import jaxladder as jl
from jaxladder.analysis.infinite.estimates import Estimates
from jaxladder.cli.main import main
from jaxladder.plots import overview

LENGTHS = (200, 400, 800)

# These decorators spare a test the fits that it does not look at. They change no other result.
without_sensitivity_of_s = mock.patch.object(Estimates, "_add_sensitivity", mock.Mock())
without_fit_of_h = mock.patch.object(Estimates, "_add_fit_of_h", mock.Mock())


def extrapolated(curve, noise, repeats=1, lengths=LENGTHS, windows=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.LadderWarning)
        return jl.extrapolate(
            [ring(curve, each, noise, repeats, **options) for each in lengths], **windows or {}
        )


def assert_recovered(found, name, truth):
    deviations = ((found[name] - truth) / found[f"{name}_err"]).values
    assert np.isfinite(deviations).all(), name
    assert_honest(deviations)
    assert stats.ttest_1samp(deviations, 0).pvalue > FALSE_ALARM, name


@pytest.mark.parametrize(("phi", "amplitude"), [(2, 0.2), (1.6, -0.1), (2.5, 0.5), (3, 0.6)])
def test_sharp_data_give_the_power_law_by_both_routes(phi, amplitude):
    lengths, windows = (1000, 2000, 3000), {"r_min": 6, "r_max": 30, "q_max": 0.1}
    found = extrapolated(lambda r: amplitude * r**-phi, 2e-8, lengths=lengths, windows=windows).squeeze()
    np.testing.assert_allclose([found.phi, found.phi_S], phi, atol=0.01)
    np.testing.assert_allclose([found.amplitude, found.amplitude_S], amplitude, rtol=0.03)
    np.testing.assert_allclose(found.phi_local.sel(r_smooth=slice(5, 21)), phi, atol=0.03)
    np.testing.assert_allclose(found.h[:10], amplitude * found.r[:10] ** -float(phi), rtol=0.01)


@pytest.mark.slow
@without_sensitivity
@without_sensitivity_of_s
def test_the_errors_are_honest():
    found = extrapolated(
        lambda r: 0.2 / r**2, 2e-5, repeats=honest_sample(), windows={"r_min": 6, "r_max": 40, "q_max": 0.4}
    )
    for name in ("phi", "phi_S"):
        assert_recovered(found, name, 2)
        assert found[f"{name}_err"].median() < 0.03
    assert_recovered(found, "amplitude_r2", 0.2)
    assert_recovered(found, "S0", 0.75 + 0.1 * np.pi**2 / 6)
    assert_recovered(found.sel(r_smooth=16), "phi_local", 2)
    for r in (2, 20):
        assert_recovered(found.sel(r=r), "h", 0.2 / r**2)
    for q in found.q.values[[0, 3, 30]]:
        assert_recovered(found.sel(q=q), "S", 0.75 + 0.1 * (np.pi**2 / 6 - np.pi * q / 2 + q**2 / 4))
    assert (found.nonlinearity < 5).all()


@pytest.mark.slow
@without_sensitivity_of_s
@without_fit_of_h
@pytest.mark.parametrize("amplitude", [0.2, 0])
def test_the_automatic_window_in_q_leaves_out_the_short_range(amplitude):
    def curve(r):
        return amplitude * (r**-2 + 6 * r**-4) + 0.2 * np.exp(-r / 1.2) + 0.3 * (-1) ** r * np.exp(-r)

    found = extrapolated(curve, 2e-5, repeats=60)
    for name, truth in [("amplitude_r2", amplitude), ("phi_S", 2)][: 2 if amplitude else 1]:
        deviations = ((found[name] - truth) / found[f"{name}_err"]).dropna("repeat")
        assert deviations.size > 30
        assert abs(deviations.mean()) < 0.7, name
        assert (abs(deviations) < 2).mean() > 0.85, name
    if not amplitude:
        assert (found.phi_S.fillna(5) > 3).all()


def test_the_zero_moves_out_with_the_length_to_that_of_the_infinite_ring():
    found = extrapolated(lambda r: 0.03 * (1 - r / 25) * np.exp(-r / 12), 1e-7).squeeze()
    assert (found.r_star.diff("length") > 1).all()
    assert found.r_star[-1] < 20
    assert found.r_zero == pytest.approx(25, rel=0.01)
    np.testing.assert_allclose(found.offset * FILLING * found.length, -found.S[0].item(), rtol=0.01)
    assert extrapolated(lambda r: 0.2 / r**2, 1e-6).r_zero.isnull()


@pytest.mark.parametrize("r_max", [200, 400])
def test_the_tail_left_on_the_plateau_is_as_small_as_the_manual_says(r_max):
    rings = [ring(lambda r: 0.2 / r**2, 800 // k, 1e-9, r_max=r_max // k) for k in (1, 2)]
    with pytest.warns(jl.LadderWarning, match="poor fit"):
        h = jl.extrapolate(rings, r_min=6, r_max=200).h.sel(r=70).item()
    assert 1 - h * 70**2 / 0.2 == pytest.approx((3 * 70 / 800) ** 2, rel=0.2)


def test_a_short_range_without_a_sum_rule_is_reported():
    rings = [ring(lambda r: 0.2 / r**2, length, 1e-6, r_max=50).drop_dims("q") for length in (400, 800)]
    with pytest.warns(jl.LadderWarning, match="no sum rule gives its offset"):
        found = jl.extrapolate([run.assign(R=run.R + 0.1) for run in rings], r_min=6, r_max=20).squeeze()
    assert 1 - found.h.sel(r=20) * 20**2 / 0.2 == pytest.approx(2 * (20 / 50) ** 2, rel=0.1)
    assert abs(found.phi - 2) < 0.02


def test_a_ring_that_is_too_short_is_reported():
    with pytest.warns(jl.LadderWarning) as caught:
        jl.extrapolate([ring(lambda r: 0.2 / r**2, each, 1e-6, bend=50) for each in LENGTHS])
    assert any("not linear in 1/L" in str(each.message) for each in caught)


def test_rings_too_short_for_any_fit_still_give_h():
    found = extrapolated(lambda r: 0.2 / r**2, 1e-6, lengths=(16, 24), modes=1)
    assert found.h.notnull().all()
    assert found.sizes["r_smooth"] == 0
    assert "from h, no fit" in found.message.item()
    assert len(overview(found.assign_coords(density=FILLING / 2)).axes) == 2


def test_short_ranges_and_missing_waves_still_give_h():
    rings = [ring(lambda r: 0.2 / r**2, each, 1e-6, r_max=30).drop_dims("q") for each in LENGTHS]
    found = jl.extrapolate(rings).squeeze()
    assert abs(found.phi - 2) < 0.02
    assert found.phi_S.isnull()
    assert "S" not in found


@pytest.mark.parametrize(
    ("kind", "lengths", "options"),
    [
        (jl.Lattice, [30, 60, 120], {"ladders": 8192, "time": 2000}),
        (jl.Continuum, [20, 40, 80], {"ladders": 1024, "time": 30_000}),
    ],
)
@pytest.mark.slow
def test_simulated_equilibrium_rings_reach_the_exact_infinite_one(kind, lengths, options, tmp_path, capsys):
    parameters = {"density": [0.1, 0.2], "drive": "none", "gamma": 2}
    run = simulate(kind(length=lengths, **parameters), out=tmp_path / "run.nc", **options)
    with pytest.warns(jl.LadderWarning, match="no fit"):
        found = jl.extrapolate(run, out=tmp_path / "infinite.nc")
    xr.testing.assert_identical(jl.load(tmp_path / "infinite.nc"), found)
    truth = jl.equilibrium(kind(**parameters), r_max=run.attrs["r_max"]).h
    limit = stats.t.isf(FALSE_ALARM / 2 / found.h.size, 15) * found.h_err + 1e-9
    assert (abs(found.h - truth) < limit).all()
    # Without the extrapolation, even the longest ring is far off.
    assert (abs(run.h.isel(length=-1) - truth) / limit).median() > 1
    assert (abs(found.phi_S.fillna(5)) > 3).all()
    assert_agrees(found, "R", 0.5, error_below=3e-4)

    assert main(["extrapolate", str(tmp_path / "run.nc"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["h"] == found.h.values.tolist()
    assert main(["extrapolate", str(tmp_path / "run.nc")]) == 0
    assert "phi_S" in capsys.readouterr().out
    assert main(["plot", str(tmp_path / "infinite.nc")]) == 0


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda first, _: [first], {}, "two lengths or more"),
        (lambda first, _: [first, first], {}, "too alike"),
        (lambda first, second: [first, second.assign_coords(beta=2)], {}, "beta is 1, not 2"),
        (lambda first, second: [first, second.assign_coords(true_density=0.2)], {}, "another density"),
        (lambda first, second: [first, second.assign_coords(r=second.r / 2)], {}, "another bin_width"),
        (lambda first, second: [first, second.assign(h_blocks=second.h_blocks * np.nan)], {}, "has no h yet"),
        (lambda first, second: [first, second.drop_vars("h_blocks")], {}, "runs: it has no h"),
        (lambda first, _: [first, "missing.nc"], {}, "no such file"),
        (lambda *_: 3, {}, "use a list"),
        (lambda *both: both, {"q_max": -1}, "q_max=-1"),
        (lambda *both: both, {"r_max": 150}, "up to r = 100"),
    ],
)
def test_bad_arguments(change, options, message):
    with pytest.raises(ValueError, match=message):
        jl.extrapolate(change(*(ring(lambda r: r**-2, each, 1e-5) for each in (200, 400))), **options)


def test_unequal_densities_and_unsettled_rings_earn_warnings():
    first, second = (ring(lambda r: 0.2 / r**2, each, 1e-5) for each in (200, 400))
    with pytest.warns(jl.LadderWarning) as caught:
        jl.extrapolate([first.assign_coords(true_density=0.126), second.assign(stationary=second.R > 1)])
    messages = " ".join(str(each.message) for each in caught)
    assert "densities differ by 0.8%" in messages
    assert "length 400 does not look stationary" in messages


def lane_ring(length, *, repeats=1, blocks=16, time=1.0, bend=0.0):
    """A run without pairs, in which R = 0.51 + 0.3 / L and j_d = 0.04 - 0.1 / L have the same noise."""
    noise = (
        np.random.default_rng(length).normal(size=(repeats, blocks)) * 1e-4 / np.sqrt(length * time / blocks)
    )
    found = (
        ring(lambda r: r**-2, length, 0).drop_dims(["r", "q", "block", "repeat"]).assign(measured_time=time)
    )
    for name, values in {"R": 0.51 + 0.3 / length + noise, "j_d": 0.04 - 0.1 / length + noise}.items():
        found[f"{name}_blocks"] = ("repeat", "block"), values + bend / length**2
        found[name] = found[f"{name}_blocks"].mean("block")
    return found.assign(block_weight=("block", np.full(blocks, 1 / blocks)))


def test_r_and_the_currents_have_honest_errors_and_can_be_derived_from():
    sizes = {50: {"time": 9.0}, 100: {"blocks": 24}, 400: {"time": 0.1}}
    found = jl.extrapolate([lane_ring(each, repeats=honest_sample(), **sizes[each]) for each in sizes])
    assert_recovered(found, "R", 0.51)
    assert_recovered(found, "j_d", 0.04)
    assert_honest(found.lane_nonlinearity)
    # No line through these rings does better.
    design = np.array([[1, 1 / each] for each in sizes])
    weights = np.diag([each * sizes[each].get("time", 1) / 1e-8 for each in sizes])
    best = np.linalg.inv(design.T @ weights @ design)[0, 0]
    assert (found.R_err**2).mean() == pytest.approx(best, rel=0.06)
    derived = jl.derive(lambda limit: limit.R + limit.j_d, found)
    np.testing.assert_allclose(derived.value_err, 2 * found.R_err)


def test_a_bend_in_r_is_reported():
    with pytest.warns(jl.LadderWarning, match="R or a current is not linear in 1/L"):
        jl.extrapolate([lane_ring(each, bend=1) for each in (25, 50, 100)])


def test_rings_that_cannot_give_h_still_give_r():
    with_pairs = ring(lambda r: r**-2, 200, 1e-5).drop_vars("R").merge(lane_ring(200), compat="equals")
    with pytest.warns(jl.LadderWarning, match="length 100 has no h.*only R"):
        found = jl.extrapolate([lane_ring(100), with_pairs])
    xr.testing.assert_identical(found, jl.extrapolate([lane_ring(100), lane_ring(200)]))
    with pytest.raises(ValueError, match="no tail to fit"):
        jl.extrapolate([lane_ring(100), with_pairs], r_min=3)
    with pytest.raises(ValueError, match="points without a result"):
        jl.extrapolate([lane_ring(100), lane_ring(200).where(False)])


def test_a_relaxation_is_taken_one_time_at_a_time():
    rings = []
    for length in (100, 200):
        stationary = lane_ring(length).assign_attrs(method="relax", times="1")
        means = [name for name in stationary if name.startswith(("R", "j_d"))]
        rings.append(stationary.assign({name: stationary[name].expand_dims(t=[1]) for name in means}))
    with pytest.raises(ValueError, match="select one time"):
        jl.extrapolate(rings)
    assert abs(jl.extrapolate([ring.sel(t=1) for ring in rings]).R - 0.51) < 1e-3


def test_each_ring_counts_over_its_own_range():
    rings = [
        ring(lambda r: 0.2 / r**2, each, 1e-5, r_max=min(each // 2, 70), modes=12) for each in (50, 100, 400)
    ]
    padded = xr.concat(rings, "length", data_vars="all", coords="different", compat="equals", join="outer")
    assert padded.h_blocks.sel(length=50, r=26).isnull().all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.LadderWarning)
        found, expected = map(jl.extrapolate, (padded, rings))
    assert found.h.notnull().all()
    assert found.r[-1] == 70
    xr.testing.assert_identical(found, expected)


def test_exact_rings_reach_the_closed_form():
    """Two driven lanes with only one particle to a site have j = alpha rho (1 - rho) 2 L / (2 L - 1)."""
    rates = {"alpha": [1, 2], "drive": "both", "exclusion": "on_site"}
    rings = jl.exact(jl.Lattice(length=[4, 6, 8], density=0.25, **rates), r_max=0)
    found = jl.extrapolate(rings)
    truth = np.array([1, 2]) * 0.25 * 0.75
    np.testing.assert_allclose(abs(found.j_d - truth), found.j_d_err, rtol=0.15)
    np.testing.assert_allclose(found.j_d, truth * (1 - 1 / (11 * 15)))
    with pytest.raises(ValueError, match="'j_d', which has no block means"):
        jl.derive(lambda limit: limit.j_d, found)
    with pytest.raises(ValueError, match="three lengths"):
        jl.extrapolate(rings.isel(length=[0, 1]))
    with pytest.raises(ValueError, match="some are exact"):
        jl.extrapolate([rings, lane_ring(100)])


@pytest.mark.slow
def test_simulated_currents_reach_that_of_rods_on_a_line(tmp_path, capsys):
    """Driven lanes that ignore each other hold rods of two sites, with j = alpha rho (1 - 2 rho) / (1 - rho)."""
    model = jl.Lattice(length=[40, 80], density=0.125, alpha=1, drive="both", exclusion="in_lane")
    run = simulate(model, ladders=4096, time=1000, r_max=0, out=tmp_path / "run.nc")
    found = jl.extrapolate(run, out=tmp_path / "limit.nc")
    truth = 0.125 * 0.75 / 0.875
    xr.testing.assert_identical(jl.load(tmp_path / "limit.nc"), found)
    for name, value in {"j_d": truth, "j_u": truth, "R": 0.5, "density_u": 0.125}.items():
        assert_agrees(found, name, value, error_below=1e-4 if name[0] == "j" else 3e-4)
    assert (run.j_d - truth > 10 * found.j_d_err).all()
    assert main(["extrapolate", str(tmp_path / "run.nc")]) == 0
    assert "j_u" in capsys.readouterr().out


@pytest.mark.slow
def test_exact_rings_of_the_driven_ladder_reach_the_clusters():
    rings = jl.exact(jl.Lattice(length=[8, 12, 16], density=0.25), r_max=0)
    found = jl.extrapolate(rings)
    truth = jl.cluster(jl.Lattice(density=0.25), r_max=0)
    for name in ("R", "j_d", "j_u"):
        assert abs(found[name] - truth[name]) < found[f"{name}_err"] < abs(rings[name][-1] - truth[name])

"""`fit_tail` for variables other than h: against made-up curves, exact rings, closed forms and a plain fit."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import (
    FALSE_ALARM,
    PAIRS,
    assert_honest,
    honest_sample,
    made_up,
    simulate,
    with_warnings,
    without_sensitivity,
)
from made_up_rings import as_run_of
from scipy import optimize, stats

import jaxladder as jl
from jaxladder import Move
from jaxladder.cli.main import main
from jaxladder.results.dataset import provenance
from jaxladder.support.variable_table import Variable
from jaxladder.support.variables import described_in_attribute

pytestmark = pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")

TAILS = {"uu": (0.3, 2.0), "dd": (-0.2, 1.5), "ud": (0.5, 2.5), "du": (0.1, 1.0)}
"""The amplitude and the exponent of each pair."""
PLATEAUS = {"uu": 0.99, "dd": 0.97, "ud": 1.02, "du": 0.98}
COME_AND_GO = [Move("0", "1", 1), Move("1", "0", 3)]


def with_pairs(noise, name="g", repeats=1, correction=0.0, seed=0, **options):
    """Return made-up runs in which each pair has its own tail, plateau and noise. No sum rule holds for them."""
    by_pair = []
    for place, pair in enumerate(PAIRS):
        amplitude, phi = TAILS[pair]

        def curve(r, amplitude=amplitude, phi=phi):
            return amplitude * r**-phi * (1 + correction / r)

        run, offset = made_up(curve, noise, repeats=repeats, seed=4 * seed + place, **options)
        by_pair.append(run.h_blocks - offset + PLATEAUS[pair])
    blocks = xr.concat(by_pair, xr.DataArray(list(PAIRS), dims="pair")).transpose(..., "pair", "r")
    return run.assign({f"{name}_blocks": blocks}).assign_attrs(observables="vacancy_pairs hole_pairs")


def with_own(r, values, noise, repeats=1, seed=0, length=400):
    """Return made-up runs with the user's variable `mine`, whose noise is independent between the r."""
    scatter = np.random.default_rng(seed).normal(size=(repeats, 16, len(r)))
    run, _ = made_up(np.zeros_like, 0, repeats=repeats, length=length)
    run = run.drop_dims("r").assign_coords(r=r)
    run["mine_blocks"] = ("repeat", "block", "r"), values + 4 * noise * scatter
    row = Variable("a user's function", "r", merge="mean", source="user_mine")
    return run.assign_attrs(observables="mine:0", variables=described_in_attribute({"mine": row}))


def deviations(fit, **truths):
    return {name: ((fit[name] - truth) / fit[f"{name}_err"]).values.ravel() for name, truth in truths.items()}


def assert_recovers(fit, **truths):
    for name, found in deviations(fit, **truths).items():
        assert abs(found).max() < stats.t.isf(FALSE_ALARM / 2 / found.size / len(truths), 15), name


def covers(found):
    """Return whether 19 in 20 of these deviations may be within two errors. A missing fit counts as a miss."""
    misses = int((~(abs(found) < 2)).sum())
    return stats.binomtest(misses, found.size, 0.05, "greater").pvalue > FALSE_ALARM


def truths_of(pair):
    amplitude, phi = TAILS[pair]
    return {"phi": phi, "amplitude": amplitude, "offset": PLATEAUS[pair]}


# Made-up curves.


@pytest.mark.parametrize(("name", "r_max"), [("g", 200), ("g", 60), ("g_vacancy", 60), ("g_hole", 200)])
def test_each_pair_has_its_own_tail_and_plateau(name, r_max):
    run = with_pairs(1e-7, name, r_max=r_max)
    all_pairs = jl.fit_tail(run, variable=name, r_min=6, r_max=30)
    assert jl.table(all_pairs)["pair"].tolist() == list(PAIRS)
    assert all_pairs.phi_err.max() < 0.002
    for pair in PAIRS:
        fit = all_pairs.sel(pair=pair).squeeze()
        assert_recovers(fit, **truths_of(pair))
        amplitude, phi = TAILS[pair]
        r = np.arange(6, 31.0)
        np.testing.assert_allclose(fit[f"{name}_corrected"].sel(r=r), amplitude * r**-phi, rtol=0.02)
        np.testing.assert_allclose(fit[f"{name}_fit"].dropna("r"), amplitude * r**-phi, rtol=0.01)
        assert_recovers(fit.sel(r_smooth=slice(50)), phi_local=phi)
    one_pair = jl.fit_tail(run, variable=name, pair="du", r_min=6, r_max=30)
    xr.testing.assert_identical(one_pair, all_pairs.sel(pair="du"))


@pytest.mark.parametrize("scale", [1, 1e-6, 1e9])
@pytest.mark.parametrize(
    "r",
    [
        np.arange(400),
        np.arange(-200, 200, 3),
        np.unique(np.geomspace(1, 150, 30).round()),
        np.arange(80, 0, -0.5),
    ],
    ids=["whole ring", "both ways", "uneven", "falling"],
)
def test_a_users_variable_may_have_any_r_and_any_size(r, scale):
    # Beyond L/2 and below 0 it is something else, which must not count.
    values = np.where((r > 0) & (r <= 200), 7 - 2 * np.maximum(r, 0.1) ** -1.3, 100)
    fit = jl.fit_tail(with_own(r, scale * values, scale * 1e-6), variable="mine")
    assert fit.message.item() == ""
    assert fit.phi_err < 0.005
    assert_recovers(fit, phi=1.3, amplitude=-2 * scale, offset=7 * scale)
    np.testing.assert_allclose(fit.phi_local, 1.3, atol=0.01)
    assert fit.r_smooth.max() > 40


def test_the_local_exponent_follows_a_curve_that_is_no_power_law():
    r = np.arange(1, 201.0)
    fit = jl.fit_tail(with_own(r, np.exp(-r / 60) / r, 1e-9), variable="mine", raw=True).squeeze()

    def misfit(phi, centre):
        """Return how far the mean of ln r under a Gaussian differs between the curve and a power law."""
        gaussian = stats.norm.pdf(np.log(r / centre), scale=0.25) / r
        of_curve, of_power = (
            np.average(np.log(r), weights=gaussian * h) for h in (np.exp(-r / 60) / r, r**-phi)
        )
        return of_curve - of_power

    inner = fit.sel(r_smooth=slice(40))
    np.testing.assert_allclose(inner.phi_local, 1 + inner.r_smooth / 60, rtol=0.03)
    expected = [optimize.brentq(misfit, 0, 5, args=(centre,)) for centre in fit.r_smooth.values]
    np.testing.assert_allclose(fit.phi_local, expected, atol=1e-3)
    assert fit.phi_local[-1] > 2.5


def test_a_fit_agrees_with_plain_least_squares():
    """With independent noise, SciPy's fit of all three parameters to all points is the best there is."""
    r = np.arange(8, 201.0)
    run = with_own(r, 0.25 + 3 * r**-1.7, 1e-5, repeats=20)
    fit = jl.fit_tail(run, variable="mine", r_min=8, r_max=100)

    def form(r, amplitude, phi, offset):
        return amplitude * r**-phi + offset

    sigma = np.full(len(r), 1e-5)
    plain = [
        optimize.curve_fit(form, r, means, [1, 2, 0], sigma, absolute_sigma=True)
        for means in run.mine_blocks.mean("block").values
    ]
    values = np.array([parameters for parameters, _ in plain])
    errors = np.sqrt(plain[0][1].diagonal())
    for name, value, error in zip(("amplitude", "phi", "offset"), values.T, errors, strict=True):
        assert np.sqrt(np.mean((fit[name] - value) ** 2)) < error, name
        assert 0.85 * error < fit[f"{name}_err"].mean() < 1.4 * error, name


@pytest.mark.slow
@without_sensitivity
def test_the_errors_are_honest():
    repeats = math.ceil(honest_sample() / 4)
    short_range = jl.fit_tail(
        with_pairs(2e-6, repeats=repeats, r_max=50), variable="g", pair=["dd", "du"], r_min=6, r_max=40
    )
    found = [deviations(short_range.sel(pair=pair), **truths_of(pair)) for pair in ("dd", "du")]
    # The noise of these falls with r, by a factor of 100 or more.
    for seed, r in enumerate([np.arange(1, 101.0), np.unique(np.geomspace(1, 200, 40).round())]):
        run = with_own(r, 0.3 + r**-2, 2e-3 / r, repeats, seed)
        fit = jl.fit_tail(run, variable="mine", r_min=4, r_max=60)
        assert stats.kstest(fit.p_value, "uniform").pvalue > FALSE_ALARM
        found.append(deviations(fit, phi=2, amplitude=1, offset=0.3))
    for name in ("phi", "amplitude", "offset"):
        pooled = np.concatenate([each[name] for each in found])
        assert_honest(pooled)
        assert stats.ttest_1samp(pooled, 0).pvalue > FALSE_ALARM, name


@pytest.mark.slow
@without_sensitivity
@pytest.mark.parametrize("correction", [-1.7, 1.7])
def test_an_automatic_window_allows_for_the_next_power(correction):
    """The ladder's g of the pairs ud and du have about these corrections."""
    run = with_pairs(3e-6, repeats=60, correction=correction, length=200, r_max=100)
    fit = jl.fit_tail(run, variable="g", pair="uu")
    assert fit.phi_err.median() < 0.3
    for name, found in deviations(fit, phi=2, amplitude=0.3).items():
        assert covers(found), name
    # The statistical error alone would not do.
    window = {"r_min": fit.r_min.median().item(), "r_max": fit.r_max.median().item()}
    in_given_window = jl.fit_tail(run, variable="g", pair="uu", **window)
    assert not covers(deviations(in_given_window, phi=2)["phi"])


# The plateaus.


def as_simulated(exact, name):
    """Return an exact result with block means of one variable, which have hardly any noise."""
    blocks = exact[name].expand_dims(block=16)
    blocks = blocks + 1e-12 * np.random.default_rng(0).normal(size=blocks.shape)
    run = exact[["j", name]].assign(
        {f"{name}_blocks": blocks, "block_weight": ("block", np.full(16, 1 / 16))}
    )
    return run.assign_attrs(method="simulate", bin_width=1)


def test_the_g_of_a_single_lane_obeys_the_sum_rule():
    gas = jl.LatticeGas(length=13, particles=3, moves=[Move("10", "01", 1), Move("101", "011", 3)])
    exact = jl.exact(gas)
    fit = jl.fit_tail(as_simulated(exact, "g").sel(r=slice(2)), variable="g")
    assert fit.offset.item() == pytest.approx(exact.g.sel(r=slice(3, 6)).mean().item(), abs=1e-10)
    assert abs(fit.offset - exact.g.sel(r=2)) > 1e-4


def test_a_known_plateau_is_not_estimated():
    gas = jl.LatticeGas(length=400, lanes=["u", "d"], moves=[Move("u:0", "u:1", 1), Move("d:0", "d:1", 1)])
    pairs = with_pairs(1e-7)
    for run, options in ((pairs, {"raw": True}), (as_run_of(gas, pairs), {})):
        run = run.assign(g_blocks=run.g_blocks + 1 - PLATEAUS["uu"])
        fit = jl.fit_tail(run, variable="g", pair="uu", **options)
        assert (fit.offset, fit.offset_err) == (1, 0)
        assert_recovers(fit, phi=2, amplitude=0.3)

    # The plateau of a user's variable is unknown even where nothing is conserved, unless they say that it is 0.
    r = np.arange(1, 101.0)
    assert_recovers(
        jl.fit_tail(as_run_of(gas, with_own(r, 2 - r**-2, 1e-7)), variable="mine"), phi=2, offset=2
    )
    fit = jl.fit_tail(with_own(r, -(r**-2), 1e-7), variable="mine", raw=True)
    assert fit.offset == 0
    assert_recovers(fit, phi=2, amplitude=-1)


def test_noise_gets_a_message_that_names_the_variable():
    run = with_own(np.arange(1, 101), 5, 1e-4, repeats=30)
    fit, (warning,) = with_warnings(jl.fit_tail, run, variable="mine", r_min=5, r_max=40)
    assert fit.phi.isnull().all()
    assert "mine less its offset is" in warning
    assert_recovers(fit, offset=5)


# Simulations.


@pytest.mark.slow
def test_the_decay_lengths_of_particles_that_cannot_be_neighbours():
    """The chain is Markovian: an empty site is followed by a particle with the chance 3/4, a particle by none."""
    r = np.arange(1, 49)

    def both_occupied(occupancy):
        sites = occupancy[0]
        return jnp.mean(sites[None] * sites[(np.arange(96)[None] + r[:, None]) % 96], axis=1)

    gas = jl.LatticeGas(length=96, forbid=["11"], moves=[Move("0", "1", 12), Move("1", "0", 1)])
    observables = ["hole_pairs", "gaps", {"both": jl.Observable(both_occupied, coords={"r": r})}]
    run = simulate(gas, time=500, burn_in=200, observables=observables)
    density = 3 / 7
    xi = 1 / math.log(4 / 3)
    expected = {
        "g": {"xi": xi, "amplitude": (1 - density) / density},
        "g_hole": {"xi": xi, "amplitude": density / (1 - density)},
        "both": {"xi": xi, "amplitude": density * (1 - density), "offset": density**2},
        "p_gap": {"xi": 1 / math.log(4), "amplitude": 12},
    }
    for name, truths in expected.items():
        window = {"r_min": 2, "r_max": 9} if name == "p_gap" else {"r_min": 2, "r_max": 14}
        fit = jl.fit_tail(run, variable=name, form="exponential", **window)
        assert fit.xi_err < 0.02 * fit.xi, name
        assert_recovers(fit, **truths)
        assert "phi_local" not in fit

    connected = jl.derive(lambda run: run.both - run.mean_density**2, run)
    with pytest.raises(ValueError, match="r_min: a result of derive lacks"):
        jl.fit_tail(connected, variable="value")
    assert_recovers(jl.fit_tail(connected, variable="value", form="exponential", r_min=2, raw=True), xi=xi)


# The arguments.


def test_the_command_selects_and_saves(tmp_path, capsys):
    run = with_pairs(1e-7, repeats=2).assign_coords(repeat=[0.1, 1 / 3])
    saved = {name: str(tmp_path / f"{name}.nc") for name in ("run", "fit")}
    run.assign_attrs(provenance({})).to_netcdf(saved["run"], engine="h5netcdf")
    words = ["fit", saved["run"], "--variable", "g", "--pair", "du", "--select"]
    assert main([*words, "repeat=1/3", "--r-min", "6", "--out", saved["fit"]]) == 0
    assert "to g less its offset" in capsys.readouterr().out
    expected = jl.fit_tail(run.isel(repeat=1), variable="g", pair="du", r_min=6)
    xr.testing.assert_identical(jl.load(saved["fit"]), expected)

    assert main([*words, "out=other.nc"]) == 2
    assert "out is an option of its own" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variable": "S"}, "variable='S': use a variable along r that has block means: 'h' or 'g'"),
        ({"variable": ["g"]}, r"variable=\['g'\]"),
        ({"pair": "du"}, "pair='du': h is the mean over all pairs"),
        ({"variable": "g", "pair": "xy"}, "pair='xy': the run has no such label; use one of 'uu', "),
        ({"variable": "g", "pair": []}, "at least one label"),
        ({"variable": "g", "pair": ["du", "du"]}, "each only once"),
        ({"variable": "g", "rmin": 3}, "rmin=3: that is no argument of fit_tail.*use repeat or pair"),
        ({"variable": "g", "r": slice(3, 9)}, "as r_min and r_max"),
        ({"variable": "g", "block": 0}, "block=0"),
        ({"repeat": "first"}, "repeat='first'"),
        ({"variable": "mine", "run": with_own(list("abc"), 0, 1)}, "its r are no numbers"),
        ({"variable": "mine", "run": with_own([-1, 0, 1, 300], 0, 1)}, "fewer than two r"),
        ({"variable": "mine", "run": with_own(np.arange(400), 0, 1), "r_max": 300}, "mine up to r = 200"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        jl.fit_tail(**{"run": with_pairs(1e-4), **options})

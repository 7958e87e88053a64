"""Error bars cover the truth as often as they claim."""

import numpy as np
import pytest
from helpers import (
    REFERENCE,
    assert_honest,
    blocks_behind_errors,
    honest_sample,
    parameters,
    simulate,
    simulate_unchecked,
)
from scipy import signal

import jaxladder as jl
from jaxladder.analysis.errors import standard_error

EXACT = REFERENCE["exact"][2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ladders", "pack", "time"), [(8192, 512, 100), (128, 1, 100), (1, 1, 10_000), (96, 32, 2000)]
)
def test_errors_match_the_scatter_about_the_exact_value(ladders, pack, time):
    model = jl.Lattice(**parameters(EXACT) | {"particles": [EXACT["particles"]] * honest_sample()})
    run = simulate_unchecked(model, ladders=ladders, pack=pack, time=time, burn_in=50, r_max=2, modes=0)
    contact = run.sel(pair="du", r=1)
    for name, exact in (("R", EXACT["R"]), ("j_d", EXACT["j_d"]), ("g", EXACT["g_du"][0])):
        assert_honest((contact[name] - exact) / contact[f"{name}_err"], blocks_behind_errors(run))
    # False alarms are rare.
    assert (run.stationary & run.errors_reliable).mean() > 0.95


@pytest.mark.slow
def test_continuum_errors_match_the_scatter_between_runs():
    model = jl.Continuum(length=6, particles=[4] * honest_sample(), gamma=0.5)
    run = simulate_unchecked(model, ladders=1024, time=100, burn_in=200, r_max=1, bin_width=0.5, modes=1)
    contact = run.sel(pair="du", r=0.75).isel(q=0)
    for name in ("R", "j_d", "g", "h", "S"):
        assert_honest(
            ((contact[name] - contact[name].mean()) / contact[f"{name}_err"]).values, run.sizes["block"]
        )


@pytest.mark.parametrize("replicas", [1, 3])
def test_correlated_blocks_widen_the_error(replicas):
    memory, blocks = 0.7, 128
    noise = np.random.default_rng(0).normal(size=(replicas, blocks + 50, 4000))
    series = signal.lfilter([1], [1, -memory], noise, axis=1)[:, 50:]
    scatter = series.mean(axis=(0, 1)).var()
    weights = np.ones((replicas, blocks))
    assert (standard_error(series, weights, 9) ** 2).mean() == pytest.approx(scatter, rel=0.12)
    assert (standard_error(series, weights, 0) ** 2).mean() < 0.25 * scatter


@pytest.mark.parametrize(("ladders", "blocks"), [(20, 20), (100, 64), (3, 18)])
def test_stored_blocks_reproduce_the_estimates(ladders, blocks):
    run = simulate(jl.Lattice(length=12, particles=3), ladders=ladders, pack=1, time=5000, sample_every=7)
    assert (run.ladders, run.sizes["block"]) == (ladders, blocks)
    weight = run.block_weight
    for name in ("R", "j_d", "j_u", "density_u", "g", "h", "S"):
        np.testing.assert_allclose((weight * run[f"{name}_blocks"]).sum("block"), run[name], atol=1e-13)
        if run.errors_from == "packs":
            variance = ((weight * (run[f"{name}_blocks"] - run[name])) ** 2).sum("block") / (
                1 - (weight**2).sum()
            )
            np.testing.assert_allclose(variance**0.5, run[f"{name}_err"], atol=1e-13)


@pytest.mark.slow
def test_a_short_lone_run_says_that_its_errors_are_doubtful():
    with pytest.warns(jl.LadderWarning, match="errors may be too small.*time="):
        run = simulate(jl.Lattice(length=300, density=0.2, drive="none"), ladders=1, time=300, r_max=0)
    assert not run.errors_reliable

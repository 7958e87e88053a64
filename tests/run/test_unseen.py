"""An error of 0 means that a value is exact. A mean that merely never varied gets a bound."""

import numpy as np
import pytest
from helpers import simulate

import jaxladder as jl
from jaxladder import LatticeGas, Move

ANNIHILATION = LatticeGas(length=2, boundary="open", moves=[Move("11", "00", 10)])
EARLY = 0.004
SURVIVAL = np.exp(-10 * EARLY)


def early_density(**options):
    return jl.relax(ANNIHILATION, start=[[1, 1]], times=[0, EARLY], progress=False, **options)


@pytest.fixture(scope="module")
def runs():
    return [early_density(seed=seed) for seed in range(40)]


@pytest.fixture(scope="module")
def quiet_runs(runs):
    """Return the runs in which no pair has gone yet."""
    return [run for run in runs if run.mean_density.sel(t=EARLY) == 1]


def test_a_relaxation_allows_for_events_that_no_pack_saw(runs, quiet_runs):
    assert len(quiet_runs) >= 2
    for run in runs:
        early = run.sel(t=EARLY)
        assert abs(early.mean_density - SURVIVAL) < 3 * early.mean_density_err < 0.5


def test_a_given_start_is_exact(runs):
    at_start = runs[0].sel(t=0)
    assert at_start.mean_density == 1
    assert at_start.mean_density_err == 0
    assert (at_start.profile_err == 0).all()


def test_a_merge_keeps_the_bound_and_lowers_it(quiet_runs):
    first, second = quiet_runs[:2]
    merged = jl.merge([first, second])
    np.testing.assert_allclose(merged.mean_density_err, first.mean_density_err / np.sqrt(2))
    assert merged.mean_density_err.sel(t=EARLY) > 0


def test_derive_says_that_it_cannot_pass_the_bound_on(runs, quiet_runs):
    with pytest.warns(jl.LadderWarning, match="rests on means that never varied"):
        jl.derive(lambda run: 1 - run.mean_density.sel(t=EARLY), quiet_runs[0])

    def both(*pair):
        return np.array([run.mean_density.sel(t=EARLY) for run in pair])

    noisy = max(runs, key=lambda run: run.mean_density_blocks.sel(t=EARLY).std())
    with pytest.warns(jl.LadderWarning, match="rests on means that never varied at 1 of 2"):
        jl.derive(both, quiet_runs[0], noisy)


@pytest.mark.slow
def test_a_current_through_a_weak_bond_allows_for_particles_that_never_came():
    hop = Move("10", "01", 1, by_site=[1e-5 if site == 4 else 1 for site in range(10)])
    ends = [Move("0", "1", 1, at=0), Move("1", "0", 1, at=-1)]
    model = LatticeGas(length=10, boundary="open", moves=[hop, *ends])
    truth = jl.exact(model, start=[[0] * 10], times=[100]).j_t.item()
    assert truth == pytest.approx(1e-5, rel=1e-3)
    run = jl.relax(model, start=[[0] * 10], times=[100], progress=False)
    assert abs(run.j - truth) < 2 * run.j_err < 0.1


def test_what_cannot_change_has_no_error():
    run = simulate(jl.Lattice(length=12, particles=3), ladders=512, time=500)
    touching = run.sel(r=1, pair=["uu", "dd"])
    assert (touching.g == 0).all()
    assert (touching.g_err == 0).all()
    assert (run.g_err.sel(r=2) > 0).all()


@pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")
def test_a_point_without_estimates_passes_no_check(tmp_path):
    sweep = jl.Lattice(length=[12, 14], particles=3)
    run = simulate(sweep, ladders=512, time=1e7, wall_time=1e-3, out=tmp_path / "run.nc")
    unmeasured = run.R.isnull()
    assert unmeasured.any()
    assert not (run.errors_reliable & unmeasured).any()
    assert not (run.stationary & unmeasured).any()

"""The balance of lane changes, as a control variate for R."""

import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import (
    FILES,
    assert_agrees,
    assert_honest,
    blocks_behind_errors,
    honest_sample,
    make_ensemble,
    occupancies,
    quick_only,
    rods,
    run_phases,
    simulate,
    simulate_unchecked,
    without_balance,
)

import jaxladder as jl
from jaxladder.analysis import control
from jaxladder.run.planning.phases import Phase
from jaxladder.run.resumption import resume


def counted(ensemble):
    return run_phases(ensemble, {0: Phase(1, 0, (1, 0), 1.0)})[0][0].sums[..., -1].sum()


def test_the_lattice_counts_the_particles_that_are_free_to_leave():
    ensemble = make_ensemble(jl.Lattice(length=37, density=0.25), ladders=140, pack=70)
    n = occupancies(ensemble)
    free = n * (1 - np.roll(n[:, ::-1], 1, -1)) * (1 - np.roll(n[:, ::-1], -1, -1))
    assert counted(ensemble) == free[:, 1].sum() - free[:, 0].sum() != 0


@pytest.mark.parametrize("particles", [2, 7])
def test_the_continuum_does_too(particles):
    ensemble = make_ensemble(jl.Continuum(length=12, particles=[particles, 9]), ladders=48, pack=24)
    position, in_d = rods(ensemble)
    distance = abs(position[:, None] - position[:, :, None])
    blocked = (in_d[:, None] != in_d[:, :, None]) & (np.minimum(distance, 12 - distance) < 1)
    assert counted(ensemble) == ((2 * in_d - 1) * ~blocked.any(axis=-1)).sum() != 0


@pytest.mark.parametrize(
    ("model", "least_gains"),
    quick_only(
        [0],
        [
            (jl.Lattice(length=100, density=[0.05, 0.4]), [40, 0.9]),
            (jl.Lattice(length=100, density=0.17, alpha=1, beta=[10, 0.01], gamma=0.1), [0.9, 0.9]),
            (jl.Continuum(length=100, density=[0.02, 0.3]), [4, 0.9]),
        ],
    ),
)
def test_it_gains_much_at_low_density_and_loses_nowhere(model, least_gains):
    options = {"ladders": 2048, "pack": 32, "burn_in": 1000, "time": 2000, "r_max": 0}
    run, plain = simulate_unchecked(model, **options), without_balance(simulate_unchecked)(model, **options)
    assert ((plain.R_err / run.R_err) ** 2 > least_gains).all()
    assert (abs(run.R - plain.R) < 4.5 * plain.R_err).all()
    np.testing.assert_allclose(
        [run.density_u, run.density_d], 2 * run.density.values * np.array([run.R, 1 - run.R])
    )
    xr.testing.assert_equal(run[["j_d", "j_u"]], plain[["j_d", "j_u"]])


@pytest.mark.slow
@pytest.mark.parametrize(("ladders", "time"), [(512, 300), (64, 3000), (32, 3000)])
def test_it_has_no_bias_and_honest_errors(ladders, time):
    model = jl.Lattice(length=20, particles=3)
    repeats = model.replace(particles=[3] * honest_sample())
    run = simulate_unchecked(repeats, ladders=ladders, pack=32, burn_in=200, time=time, r_max=0)
    misses = run.R - jl.exact(model).R.item()
    assert_honest(misses / run.R_err, blocks_behind_errors(run))
    assert abs(misses.mean()) < 4 * misses.std() / misses.size**0.5


@pytest.mark.slow
@pytest.mark.parametrize(("length", "particles"), [(12, 2), (60, 3)])
def test_a_lone_pack_has_honest_errors_where_nearly_all_noise_cancels(length, particles):
    model = jl.Lattice(length=length, particles=particles)
    repeats = model.replace(particles=[particles] * honest_sample())
    run = simulate_unchecked(repeats, ladders=8, pack=8, burn_in=500, time=2000, r_max=0)
    assert_honest((run.R - jl.exact(model).R.item()) / run.R_err, blocks_behind_errors(run))


@pytest.mark.parametrize("model", [jl.Lattice(length=12, particles=2), jl.Continuum(length=12, particles=2)])
def test_two_particles_keep_their_plain_mean(model):
    options = {"ladders": 512, "time": 300, "burn_in": 100, "r_max": 0}
    run, plain = simulate_unchecked(model, **options), without_balance(simulate_unchecked)(model, **options)
    xr.testing.assert_equal(run[["R", "R_err"]], plain[["R", "R_err"]])
    assert_agrees(run, "R", 0.5)


def test_the_slope_of_an_exact_relation_is_exact():
    y = np.random.default_rng(0).normal(0.3, size=(1, 128))
    np.testing.assert_allclose(control.multiples(5 - y / 2, y, np.ones(y.shape)), -0.5, rtol=1e-12)


def test_a_run_that_is_out_of_balance_keeps_its_plain_mean():
    rng, weights = np.random.default_rng(0), np.ones((16, 16))
    y = rng.normal(size=weights.shape)
    x = 3 * y + rng.normal(size=y.shape)
    assert np.allclose(control.multiples(x, y, weights), 3, atol=0.2)
    assert not control.multiples(x, y + 1, weights).any()
    assert not control.multiples(x, 0 * y, weights).any()


@pytest.mark.slow
def test_a_file_without_it_extends_and_merges(tmp_path):
    path = shutil.copy(FILES / "format-2.nc", tmp_path)
    longer = resume(path, time=4 * (first := resume(path, progress=False)).time, progress=False)
    model = jl.Lattice(**{name: first[name] for name in ("length", "particles", "alpha", "beta", "gamma")})
    assert_agrees(longer, "R", jl.exact(model).R)
    assert (longer.R_err < first.R_err).all()
    settings = {name: first.attrs[name] for name in ("r_max", "time")}
    assert_agrees(
        jl.merge([longer, simulate(model, seed=77, ladders=512, **settings)]), "R", jl.exact(model).R
    )

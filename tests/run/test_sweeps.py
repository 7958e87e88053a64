"""Sweeps, compilation and reproducibility."""

import json
import os
import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import FILES, BruteForce, assert_agrees, quick_only, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.run.resumption import resume
from jaxladder.support.xla import x64

SHORT = {"ladders": 512, "time": 50}


@pytest.fixture
def compilations(caplog):
    with jax.log_compiles():
        yield lambda: sum("Finished XLA compilation" in record.getMessage() for record in caplog.records)


def test_each_point_of_a_grid_has_its_own_parameters():
    run = simulate(
        jl.Lattice(length=7, particles=[2, 4], alpha=[0.3, 2], gamma=[0.2, 1]), ladders=512, time=3000
    )
    assert run.g.dims == ("particles", "alpha", "gamma", "pair", "r")
    for index in np.ndindex(2, 2, 2):
        point = run.isel(dict(zip(run.R.dims, index, strict=True)))
        exact = BruteForce(7, point.particles.item(), alpha=point.alpha.item(), gamma=point.gamma.item())
        expected = exact.observables(exact.stationary())
        for name in ("j_d", "j_u", "g"):
            assert_agrees(point, name, expected[name])


@pytest.mark.slow
def test_padding_in_a_continuum_density_sweep_changes_nothing():
    options = {"ladders": 512, "time": 3000, "bin_width": 0.5}
    swept = simulate(jl.Continuum(length=8, particles=[3, 9]), **options).sel(particles=3)
    alone = simulate(jl.Continuum(length=8, particles=3), seed=1, **options)
    for name in ("R", "j_d", "j_u", "g", "S"):
        assert_agrees(swept, name, alone)


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_a_sweep_compiles_once_and_new_values_never(kind, compilations):
    simulate_unchecked(
        kind(length=31, density=[0.1, 0.2], alpha=[1, 2], beta=[1, 3], gamma=[0.1, 1]), **SHORT
    )
    assert compilations() == 1
    simulate_unchecked(
        kind(length=31, density=0.2, alpha=[0.7, 9, 4]), ladders=512, time=333, seed=5, burn_in=40
    )
    simulate_unchecked(kind(length=31, density=0.2, beta=5), **SHORT, sample_every=0.3, burn_in="auto")
    assert compilations() == 1


def test_data_arrays_on_one_dimension_go_point_by_point():
    ratio = xr.DataArray([1.0, 2, 4], coords={"ratio": [1, 2, 4]})
    run = simulate_unchecked(jl.Lattice(length=12, particles=3, alpha=ratio, gamma=1 / ratio), **SHORT)
    assert run.R.dims == ("ratio",)
    assert run.sel(ratio=4).gamma == 0.25


def test_lengths_keep_their_own_modes_and_true_densities():
    run = simulate_unchecked(jl.Lattice(length=[12, 18], density=[0.17, 0.25]), **SHORT)
    assert run.particles.values.tolist() == [[4, 6], [6, 9]]
    np.testing.assert_allclose(run.density, [1 / 6, 0.25])
    np.testing.assert_allclose(run.density_u + run.density_d, 2 * run.true_density)
    for length in (12, 18):
        modes = run.S.sel(length=length, density=0.25).dropna("q").q * length / (2 * np.pi)
        np.testing.assert_allclose(modes, range(1, length // 2 + 1))

    run = simulate_unchecked(jl.Lattice(length=[12, 18], density=[0.2]), **SHORT)
    assert run.density.values.tolist() == [0.2]
    np.testing.assert_allclose(run.true_density, [[5 / 24], [7 / 36]])


def test_controls_can_be_swept():
    run = simulate_unchecked(jl.Lattice(length=12, particles=3, drive=["none", "both"]), **SHORT, r_max=0)
    assert run.j_u.sel(drive="both") > 0.04 > 0.01 > abs(run.j_u.sel(drive="none"))


def test_equal_points_are_independent():
    model = jl.Lattice(length=[12, 12], particles=3, alpha=[1, 1])
    blocks = simulate_unchecked(model, ladders=2048, pack=32, time=50).j_d_blocks.values.reshape(4, 64)
    assert abs(np.corrcoef(blocks)[np.triu_indices(4, 1)]).max() < 4 / np.sqrt(64)


def test_the_result_depends_on_the_seed_and_not_on_x64():
    model = jl.Continuum(length=31, density=0.2)
    first = simulate_unchecked(model, **SHORT)
    with x64():
        xr.testing.assert_identical(first, simulate_unchecked(model, **SHORT))
    assert first.R != simulate_unchecked(model, **SHORT, seed=2**32).R


SCRIPT = """
import hashlib, json, os, sys, warnings

if sys.argv[1] == "one":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import jax, matplotlib, numpy as np

def global_settings():
    numpy = np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist()
    return {**jax.config.values, "numpy": numpy, "matplotlib": repr(dict.copy(matplotlib.rcParams))}

before = global_settings()
import jaxladder as jl
from jaxladder.run.resumption import resume
from jaxladder.plots import overview

warnings.simplefilter("ignore")
digest = hashlib.sha256()
for model in (jl.Lattice(length=500, density=[0.1, 0.3]), jl.Continuum(length=1000, density=0.2)):
    run = jl.simulate(model, ladders=640, pack=128, time=30, burn_in=10, r_max=5, progress=False)
    for variable in run.data_vars.values():
        digest.update(variable.values.tobytes())
overview(run)
after = global_settings()
print(json.dumps([digest.hexdigest(), [name for name in before if before[name] != after[name]]]))
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs a way to limit the cores")
@pytest.mark.slow
def test_one_core_and_all_cores_agree_to_the_bit_and_no_global_setting_changes():
    one, every = (
        json.loads(subprocess.check_output([sys.executable, "-c", SCRIPT, cores])) for cores in ("one", "all")
    )
    assert one == every
    assert one[1] == []


@pytest.mark.parametrize("by_site", quick_only([0], [None, ([1, 2, 3, 4, 5, 6, 7],)]))
def test_a_rate_of_zero_shares_the_program_of_a_gas(by_site, compilations):
    moves = [jl.Move("10", "01", 1, by_site=by_site), jl.Move("1", "0", "leave"), jl.Move("0", "1", "enter")]
    model = jl.LatticeGas(length=7, moves=moves, rates={"enter": [0, 1], "leave": [1, 0]})
    run = simulate_unchecked(model, ladders=512, time=50, burn_in=100, r_max=0)
    assert compilations() == 1
    # Without entry the ring empties, and without exit it fills. With neither, it stays as empty as it starts.
    assert run.jammed.values.tolist() == [[1, 1], [0, 1]]
    simulate_unchecked(model.replace(rates={"enter": 2, "leave": 3}), ladders=512, time=50, r_max=0)
    assert compilations() == 1


@pytest.mark.slow
def test_a_stored_sweep_keeps_its_own_groups(tmp_path):
    """The stored file gives the point with a rate of 0 a group to itself."""
    path = shutil.copy(FILES / "format-2-zero-rate.nc", tmp_path)
    for time in (200, 400):
        run = resume(path, time=time, progress=False)
        assert_agrees(run, "j", (1 - run.back.values) * 2 * 4 / (6 * 5))
        assert (run.measured_time > 0.9 * time).all()

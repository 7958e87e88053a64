"""Input that is reasonable, and so must work or get a clear answer."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.cli.main import main

MODEL = jl.Lattice(length=12, particles=3)
BRIEF = {"ladders": 512, "time": 50}


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_densities_that_round_alike_earn_a_warning(kind):
    with pytest.warns(jl.LadderWarning, match="0.12 and 0.13 both give 3 particles") as caught:
        kind(length=12, density=[0.12, 0.13, 0.2])
    assert caught[0].filename == __file__
    assert kind(length=12, density=[0.12, 0.12]).particles.values.tolist() == [3, 3]


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
@pytest.mark.parametrize("library", [np, jnp])
def test_rounding_noise_leaves_numbers_whole(kind, library):
    values = library.geomspace(100, 1600, 5)
    for lengths in (values, list(values), xr.DataArray(values, dims="size")):
        assert kind(length=lengths, density=0.1).length.values.tolist() == [100, 200, 400, 800, 1600]
    assert kind(length=4000, particles=values).particles.values.tolist() == [100, 200, 400, 800, 1600]
    assert jl.equilibrium(jl.Lattice(density=0.1), r_max=values[1]).sizes["r"] == 200


@pytest.mark.parametrize("length", [100.0001, np.float32(100.01), 100.5])
def test_other_fractions_are_still_refused(length):
    with pytest.raises(ValueError, match="whole number"):
        jl.Lattice(length=length, density=0.1)


@pytest.mark.parametrize(
    "single",
    [
        np.float32,
        jnp.float32,
        lambda x: list(np.float32(x)),
        lambda x: xr.DataArray(np.float32(x), dims="gamma"),
    ],
)
def test_a_float32_is_the_decimal_that_it_prints_as(single):
    result = jl.equilibrium(jl.Lattice(density=0.2, gamma=single([0.1, 0.3])))
    assert result.gamma.values.tolist() == [0.1, 0.3]


def test_a_float32_is_that_decimal_in_the_arguments_of_methods_too():
    tenth = np.float32(0.1)
    rods = jl.equilibrium(jl.Continuum(density=tenth), bin_width=tenth, r_max=1)
    assert (rods.density, rods.r.values[0], rods.sizes["r"]) == (0.1, 0.05, 10)
    assert jl.exact(MODEL, tilt=np.float32([0.1])).tilt.values.tolist() == [0.1]
    assert jl.trajectory(MODEL, burn_in=0, time=1, sample_every=tenth).t.values[3] == 0.3


def test_a_jax_key_is_a_seed():
    expected = simulate_unchecked(MODEL, seed=7, **BRIEF)
    for key in (jax.random.key(7), jax.random.PRNGKey(7), np.array([0, 7], np.uint32)):
        xr.testing.assert_identical(simulate_unchecked(MODEL, seed=key, **BRIEF), expected)
    keys = [*jax.random.split(jax.random.key(0), 8), jax.random.key(3, impl="rbg")]
    assert len({jl.trajectory(MODEL, burn_in=0, time=1, seed=key).seed for key in keys}) == 9
    with pytest.raises(ValueError, match=r"seed=.*whole number"):
        simulate(MODEL, seed=jax.random.split(keys[0]))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: jl.Lattice(length=12, particles=3, gamma=x),
        lambda x: jl.Lattice(length=12, particles=3, gamma=[x, 1]),
        lambda x: simulate(MODEL, time=x),
        lambda x: simulate(MODEL, seed=x),
        lambda x: jl.exact(MODEL, tilt=x[None]),
    ],
)
def test_traced_values_are_refused(call):
    with pytest.raises(ValueError, match=r"(gamma|time|seed|tilt)="):
        jax.jit(call)(1.0)


def test_a_name_may_begin_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    xr.testing.assert_identical(simulate_unchecked(MODEL, out="~run.nc", **BRIEF), jl.load("~run.nc"))
    assert main(["plot", "~run.nc"]) == 0
    assert main(["reproduce", "mechanism", "--out", "~paper"]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["~paper", "~run.nc", "~run.png"]


@pytest.mark.parametrize("method", [simulate, jl.exact, jl.trajectory])
def test_a_name_that_promises_another_format_earns_a_warning_first(method, tmp_path):
    with pytest.raises(jl.LadderWarning, match="will be a NetCDF file"):
        method(MODEL, out=tmp_path / "run.CSV")
    assert jl.exact(MODEL, out=tmp_path / "density-0.17").method == "exact"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--density 0.1 --density=0.2", "--density is given more"),
        ("--density 0.2 --r-max 1 --r-max 2", "--r-max is"),
    ],
)
def test_a_repeated_flag_keeps_its_last_value_with_a_warning(flags, message, capsys):
    assert main(["equilibrium", *flags.split()]) == 0
    out, err = capsys.readouterr()
    assert "density=0.2" in out
    assert message in err


def test_a_repeated_target_keeps_its_last_value_with_a_warning(capsys):
    line = "simulate lattice --length 12 --particles 3 --ladders 512 --precision R=1e-9 R=0.1"
    assert main(line.split()) == 0
    assert "R in --precision is given more than once" in capsys.readouterr().err


FORKING = """
import multiprocessing, warnings
import jaxladder as jl

def attempt(name):
    options = {"simulate": {"ladders": 16, "time": 9, "progress": False}, "cluster": {"columns": 1}}
    try:
        return getattr(jl, name)(jl.Lattice(length=12, particles=3), **options.get(name, {})).method
    except ValueError as error:
        return "spawn" in str(error)

def in_fork(*names):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map_async(attempt, names).get(100))

warnings.simplefilter("ignore")
in_fork("simulate")
attempt("simulate")
in_fork("simulate", "trajectory", "cluster", "differentiable", "exact")
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_worker_forked_from_a_running_jax_is_refused():
    printed = subprocess.check_output([sys.executable, "-c", FORKING], text=True)
    assert printed.splitlines() == ["simulate", "True True True True exact"]

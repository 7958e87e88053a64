"""Parameters, sweeps and refusals."""

import itertools
from fractions import Fraction

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import BruteForce, simulate

import jaxladder as jl
from jaxladder.models import EXCLUSIONS


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        (jl.Lattice, {"density": 0.5}, r"density=0.5: .*below close packing"),
        (jl.Lattice, {"density": [0.1, 0.7]}, "density=0.7"),
        (jl.Lattice, {"density": 0.49}, "density=0.49: .* to 0.45"),
        (jl.Lattice, {"density": 0.001}, "density=0.001: .*from 0.025"),
        (jl.Lattice, {"density": 0}, "density=0"),
        (jl.Lattice, {"particles": 19}, "particles=19: .*at most 18"),
        (jl.Lattice, {"particles": 21, "length": 21}, "particles=21: .*at most 20"),
        (jl.Lattice, {"particles": 2.5}, "particles=2.5"),
        (jl.Lattice, {"particles": True}, "particles=True"),
        (jl.Lattice, {"particles": 4, "length": None}, "give a length"),
        (jl.Lattice, {"particles": 4, "length": 20.5}, "length=20.5: use a whole number"),
        (jl.Lattice, {"particles": 1, "length": 2}, "length=2: .*from 3"),
        (jl.Lattice, {"particles": 4, "length": float("nan")}, "length=nan"),
        (jl.Lattice, {"particles": 4, "length": 10**400}, "length="),
        (jl.Lattice, {"particles": 4, "density": 0.1}, "not both"),
        (jl.Lattice, {}, "density or particles"),
        (jl.Lattice, {"particles": 4, "alpha": -1}, "alpha=-1"),
        (jl.Lattice, {"particles": 4, "beta": float("nan")}, "beta=nan"),
        (jl.Lattice, {"particles": 4, "gamma": [1, np.inf]}, "gamma=inf"),
        (jl.Lattice, {"particles": 4, "gamma": [1, "2"]}, "gamma='2'"),
        (jl.Lattice, {"particles": 4, "gamma": None}, "gamma=None"),
        (jl.Lattice, {"particles": 4, "gamma": 1j}, "gamma=1j"),
        (jl.Lattice, {"particles": 4, "gamma": {1, 2}}, "gamma="),
        (jl.Lattice, {"particles": 4, "alpha": 0, "beta": 0, "gamma": 0}, "nothing can move"),
        (jl.Lattice, {"particles": 4, "drive": "none", "beta": 0, "gamma": 0}, "nothing can move"),
        (jl.Lattice, {"particles": 4, "drive": "up"}, "drive='up': use 'half' or"),
        (jl.Lattice, {"particles": 4, "alpha": []}, "alpha=.*at least one"),
        (jl.Lattice, {"particles": 4, "alpha": [[1, 2], [3, 4]]}, "alpha=.*flat list"),
        (jl.Lattice, {"particles": 4, "alpha": range(10**30)}, "alpha=.*at most 100,000"),
        (jl.Lattice, {"particles": 4, "alpha": range(1000), "beta": range(1000)}, "1,000,000 points"),
        (jl.Lattice, {"particles": 4, "alpha": xr.DataArray([1, 2], dims="r")}, "the name 'r'"),
        (jl.Lattice, {"particles": 4, "alpha": xr.DataArray([1, 2], dims="beta")}, "the name 'beta'"),
        (jl.Lattice, {"particles": [4, 5, 6], "beta": xr.DataArray([1, 2], dims="particles")}, "same size"),
        (jl.Continuum, {"density": 1}, "density=1"),
        (jl.Continuum, {"particles": 39}, "particles=39: .*at most 38"),
        (jl.Continuum, {"particles": 1, "length": 1.5}, "length=1.5"),
    ],
)
def test_bad_models_are_refused(kind, arguments, message):
    with pytest.raises(ValueError, match=message):
        kind(**{"length": 20, **arguments})


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ({"length": None}, {}, "length=None"),
        ({}, {"r_max": 11}, "r_max=11: .*at most 10"),
        ({"length": [20, 100]}, {"r_max": 51}, "r_max=51"),
        ({}, {"r_max": 2.5}, "r_max=2.5"),
        ({}, {"r_max": -1}, "r_max=-1"),
        ({}, {"modes": 11}, "modes=11"),
        ({}, {"bin_width": 0.5}, "bin_width=0.5"),
        ({}, {"ladders": 0}, "ladders=0"),
        ({}, {"ladders": [1, 2]}, "ladders="),
        ({}, {"ladders": 10**12}, "ladders=.*GB of memory"),
        ({"length": 10**6}, {"ladders": 10**7}, "GB of memory"),
        ({}, {"time": 0}, "time=0"),
        ({}, {"time": np.inf}, "time=inf"),
        ({}, {"time": 1e300}, "time=1e\\+300: .*never end"),
        ({}, {"burn_in": -1}, "burn_in=-1"),
        ({}, {"burn_in": "long"}, "burn_in='long'"),
        ({}, {"sample_every": 2e4}, "sample_every=20000.0: .*measured time"),
        ({}, {"sample_every": 5e3, "ladders": 1}, "at least 16 snapshots"),
        ({}, {"pack": 0}, "pack=0"),
        ({}, {"seed": -1}, "seed=-1"),
        ({}, {"seed": 0.5}, "seed=0.5"),
        ({}, {"schedule": "checkerboard"}, "schedule='checkerboard'"),
        ({}, {"out": "no/such/folder/run.nc"}, "out=.*does not exist"),
        ({}, {"out": "."}, "out=.*folder"),
        ({}, {"out": "x" * 300}, "out=.*cannot write"),
        ({"beta": 1e-12}, {}, "beta=1e-12: .*0 or at least"),
    ],
)
def test_bad_runs_are_refused_before_any_work(monkeypatch, model, options, message):
    monkeypatch.delattr("jaxladder.run.executing.group.Ensemble")
    with pytest.raises(ValueError, match=message):
        simulate(jl.Lattice(**{"length": 20, "density": 0.2, **model}), **options)


@pytest.mark.parametrize("width", [0, 1e-9, 4])
def test_bad_bins_are_refused(width):
    with pytest.raises(ValueError, match="bin_width="):
        simulate(jl.Continuum(length=20, density=0.2), r_max=3, bin_width=width)


def test_rates_that_leave_no_moving_start_are_refused():
    with pytest.warns(jl.LadderWarning), pytest.raises(ValueError, match=r"particles=8: .*can move"):
        simulate(jl.Lattice(length=9, particles=8, alpha=0, gamma=0), ladders=16)


@pytest.mark.parametrize(("length", "exclusion"), list(itertools.product(range(3, 7), EXCLUSIONS)))
def test_exactly_the_numbers_with_a_moving_state_are_accepted(length, exclusion):
    for particles in range(1, 2 * length + 1):
        arguments = {"length": length, "particles": particles, "exclusion": exclusion}
        if BruteForce(**arguments).states:
            assert jl.Lattice(**arguments).particles == particles
        else:
            with pytest.raises(ValueError, match="particles="):
                jl.Lattice(**arguments)


@pytest.mark.parametrize(
    "values",
    [
        [1, 2],
        (1.0, 2.0),
        range(1, 3),
        np.arange(1, 3),
        np.float32([1, 2]),
        jnp.array([1.0, 2.0]),
        [Fraction(1), np.int8(2)],
    ],
)
def test_any_flat_sequence_sweeps(values):
    alpha = jl.Lattice(length=np.int64(20), density=np.float32(0.25), alpha=values, beta=np.array(1.0)).alpha
    assert alpha.dims == ("alpha",)
    assert alpha.values.tolist() == [1, 2]


def test_a_density_is_rounded_to_whole_particles():
    model = jl.Lattice(length=1e1, density=0.17)
    assert (model.length, model.particles, model.density) == (10, 3, 0.15)


def test_a_model_cannot_be_changed():
    with pytest.raises(AttributeError, match="cannot be changed"):
        jl.Lattice(density=0.1).alpha = 2

"""Models behave as ordinary values."""

import copy
import itertools

import numpy as np
import pytest
import xarray as xr

import jaxladder as jl

SPEED = xr.DataArray([1, 2], coords={"speed": ["slow", "fast"]})
ARGUMENTS = [
    {"density": 0.17},
    {"length": 10, "density": 0.17},
    {"length": 10, "particles": 4},
    {"length": 10, "particles": [3]},
    {"length": 10, "density": [0.17]},
    {"length": [10, 12], "density": 0.17},
    {"length": [10, 12], "density": [0.17, 0.3]},
    {"length": [12, 10], "density": [0.17, 0.3], "drive": ["none", "both"]},
    {"length": 10, "particles": 3, "alpha": [1, 2]},
    {"length": 10, "particles": 3, "alpha": SPEED},
    {"length": 10, "particles": 3, "alpha": SPEED.assign_coords(speed=["a", "b"])},
    {"length": 10, "particles": 3, "alpha": SPEED, "gamma": 1 / SPEED},
]
MODELS = [kind(**arguments) for kind in (jl.Lattice, jl.Continuum) for arguments in ARGUMENTS]


def test_different_models_are_unequal():
    assert not any(one == other for one, other in itertools.combinations(MODELS, 2))
    assert MODELS[0] != "lattice"


@pytest.mark.parametrize("model", MODELS)
def test_copies_and_the_repr_give_an_equal_model(model):
    names = {"Lattice": jl.Lattice, "Continuum": jl.Continuum, "DataArray": xr.DataArray}
    twins = [copy.copy(model), copy.deepcopy(model), model.replace(), eval(repr(model), names)]
    assert all(twin == model for twin in twins)
    assert len({model, *twins}) == 1


def test_equal_points_make_equal_models_however_they_were_given():
    assert len({jl.Lattice(length=10, density=0.17), jl.Lattice(length=10.0, particles=np.int8(3))}) == 1


def test_the_repr_has_the_true_density():
    assert repr(jl.Lattice(length=10, density=0.17, alpha=1, beta=1, gamma=1)) == (
        "Lattice(length=10, density=0.15, alpha=1.0, beta=1.0, gamma=1.0, drive='half', exclusion='full')"
    )
    assert repr(jl.Continuum(length=10, particles=[3, 4])).endswith("# density=[0.15, 0.2]")
    assert repr(jl.Lattice(length=[10, 20], density=0.17)).endswith("# density=[0.15, 0.175]")
    assert len(repr(jl.Lattice(density=0.1, alpha=range(1, 10_000)))) < 200


def test_replace_changes_only_what_it_names():
    model = jl.Lattice(length=10, density=0.17, alpha=SPEED)
    assert model.replace(gamma=[1, 2]) == jl.Lattice(length=10, density=0.17, alpha=SPEED, gamma=[1, 2])
    assert model.replace(particles=4).density == 0.2
    assert model.replace(particles=4).replace(density=0.25).particles == 5
    assert model.replace(length=None, alpha=1) == jl.Lattice(density=0.17, alpha=1)
    assert model == jl.Lattice(length=10, density=0.17, alpha=SPEED)
    with pytest.raises(ValueError, match=r"density=0\.6"):
        model.replace(density=0.6)
    with pytest.raises(TypeError, match="exclusion"):
        jl.Continuum(density=0.1).replace(exclusion="in_lane")


def test_a_model_does_not_follow_the_arrays_that_it_was_given():
    rates = np.array([1.0, 2])
    labels = np.array([5, 6])
    model = jl.Lattice(density=0.1, alpha=xr.DataArray(rates, {"label": ("case", labels)}, "case"))
    before = repr(model)
    rates[0] = labels[0] = 9
    assert repr(model) == repr(model.replace()) == before


def test_a_lattice_shows_only_what_is_meant_for_users():
    parameters = {"length", "particles", "density", "alpha", "beta", "gamma", "drive", "exclusion"}
    parameters |= {"beta_ud", "beta_du", "bias"}
    methods = {"replace", "as_gas"}
    assert {name for name in dir(MODELS[0]) if not name.startswith("_")} == parameters | methods

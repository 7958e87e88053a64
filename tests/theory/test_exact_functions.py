"""Users' functions in `exact`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import BruteForce, assert_agrees, simulate

import jaxladder as jl
from jaxladder.theory.master import averages


def corner(occupancy):
    """Return values that tell rotations, reflections and lanes apart."""
    return occupancy[:, :3] * occupancy[1, 0] + 2 * occupancy[0, 1] * occupancy[1, 3]


@pytest.mark.parametrize(
    ("options", "entries"),
    [
        ({"length": 8, "particles": 4}, 2**20),
        ({"length": 9, "particles": 3, "gamma": 2}, 300),
        ({"length": 6, "particles": 4, "exclusion": "in_lane"}, 1),
    ],
)
def test_against_brute_force_in_batches_of_any_size(options, entries, monkeypatch):
    monkeypatch.setattr(averages, "BATCH_ENTRIES", entries)
    ring = BruteForce(**options)
    found = jl.exact(jl.Lattice(**options), observables=corner)
    expected = np.tensordot(ring.stationary(), [corner(each) for each in ring.occupancy], 1)
    np.testing.assert_allclose(found.corner, expected, atol=1e-11)
    assert found.corner.dims == ("corner_dim_0", "corner_dim_1")


@pytest.mark.slow
def test_a_sweep_a_file_and_a_name_of_another_method(tmp_path):
    model = jl.Lattice(length=[6, 33], particles=2, gamma=[1, 2])
    found = jl.exact(model, observables=[{"profile": lambda n: n[0].sum()}], out=tmp_path / "a.nc")
    np.testing.assert_allclose(found.profile, 2 * found.R)
    xr.testing.assert_identical(jl.load(tmp_path / "a.nc"), found)
    assert "profile" in jl.table(found)


def test_only_configurations_that_occur_must_have_a_value():
    moving = BruteForce(6, 4).occupancy
    functions = {
        "safe": lambda n: jnp.where((n[None] == moving).all(axis=(1, 2)).any(), 1.0, jnp.nan),
        "unsafe": lambda n: 1 / n[0, 0].astype(float),
    }
    with pytest.warns(jl.LadderWarning, match="^unsafe is NaN"):
        found = jl.exact(jl.Lattice(length=6, particles=4), observables=functions)
    assert found.absorbing_classes > 0
    assert found.safe == pytest.approx(1)
    assert found.unsafe.isnull()


def test_inside_a_traced_function():
    model = jl.Lattice(length=8, particles=4)
    found = []
    jax.jit(lambda: found.append(jl.exact(model, observables=corner)))()
    xr.testing.assert_identical(found[0], jl.exact(model, observables=corner))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": "gaps"}, "only functions"),
        ({"observables": 3}, "use names, functions"),
        ({"observables": lambda n: n}, "name the function"),
        ({"observables": {"R": corner}}, "uses that name"),
        ({"observables": {"entropy": corner}}, "'entropy' twice"),
        ({"observables": {"rotations": corner}, "details": True}, "'rotations' twice"),
        ({"observables": {"cgf": corner}, "tilt": 1}, "'cgf' twice"),
        ({"observables": {"f": lambda n: n if n[0, 0] else 0}}, "jax.jit can trace"),
        ({"observables": {"f": lambda n: n[:0]}}, "return 1 to 1,000,000 numbers"),
    ],
)
def test_bad_functions(options, message):
    with pytest.raises(ValueError, match=message):
        jl.exact(jl.Lattice(length=8, particles=4), **options)


@pytest.mark.slow
def test_against_simulate():
    model = jl.Lattice(length=12, particles=3)
    run = simulate(model, time=1000, sample_every=2, r_max=0, observables=corner)
    found = jl.exact(model, observables=corner)
    assert_agrees(run, "corner", found.corner, error_below=1e-3)
    assert run.corner.coords.equals(found.corner.coords)
    assert run.attrs["observables"] == found.attrs["observables"]

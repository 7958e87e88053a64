"""The undriven ladder, and the pinned pair."""

import numpy as np
import pytest
import xarray as xr
from helpers import BruteForce, assert_agrees, simulate

import jaxladder as jl


@pytest.mark.parametrize(
    ("length", "particles", "exclusion"),
    [
        (3, 1, "full"),
        (6, 4, "full"),
        (7, 6, "full"),
        (8, 3, "full"),
        (8, 6, "full"),
        (6, 5, "in_lane"),
        (5, 6, "on_site"),
    ],
)
def test_a_finite_lattice_matches_enumeration(length, particles, exclusion):
    arguments = {"length": length, "particles": particles, "exclusion": exclusion, "drive": "none"}
    brute = BruteForce(**arguments)
    result = jl.equilibrium(jl.Lattice(**arguments))
    for name, value in brute.observables(brute.uniform()).items():
        np.testing.assert_allclose(result[name], value, atol=1e-12)
    assert result.entropy == pytest.approx(np.log(len(brute.states)) / (2 * length), abs=1e-13)


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_long_rings_approach_the_infinite_one_as_one_over_length(kind):
    infinite = jl.equilibrium(kind(density=[0.1, 0.4]), r_max=8)
    finite = jl.equilibrium(kind(length=[2000, 20_000], density=[0.1, 0.4]), r_max=8)
    distance = abs(finite.g - infinite.g).max(["pair", "r"])
    np.testing.assert_allclose(distance[0] / distance[1], 10, rtol=0.01)
    if kind is jl.Lattice:
        assert abs(finite.entropy[1] - infinite.entropy).max() < 2e-4


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (jl.Lattice(length=60, density=[0.125, 0.35], drive="none"), {}),
        (jl.Lattice(length=24, particles=20, drive="none"), {}),
        (jl.Continuum(length=20.5, particles=[5, 24], gamma=1, drive="none"), {"bin_width": 0.3}),
    ],
    ids=["lattice", "dense", "continuum"],
)
@pytest.mark.slow
def test_matches_the_undriven_simulation(model, options):
    run = simulate(model, ladders=1024, time=40_000 if options else 5000, r_max=6, **options)
    result = jl.equilibrium(model, r_max=6, **options)
    np.testing.assert_array_equal(run.r, result.r)
    for name in {"R", "j_d", "j_u", "g", "h", "S"} & set(result):
        assert_agrees(run, name, result[name].values)
    assert run.g_err.max() < 0.01


def test_rods_keep_the_sum_rule():
    result = jl.equilibrium(jl.Continuum(length=100, particles=[2, 41, 150]), r_max=50, bin_width=0.5)
    others = (result.h + 1).sum("r") * 0.5 * 2 * result.density * 2
    np.testing.assert_allclose(others, result.particles - 1, rtol=1e-9)


def test_pinned_pair_closed_forms():
    result = jl.pinned_pair(jl.Lattice(density=0.1, alpha=2, beta=1, gamma=1))
    assert (result.p1, result.kappa, result.profile.sum()) == pytest.approx((0.6, 0.5, 1))
    assert jl.pinned_pair(jl.Lattice(density=0.1, alpha=1, beta=1e-6, gamma=1)).p1 == pytest.approx(
        1 / 2, abs=1e-3
    )
    assert jl.pinned_pair(jl.Lattice(density=0.1, alpha=1, beta=1, gamma=1e-6)).p1 == pytest.approx(
        2 / 3, abs=1e-3
    )


def test_the_direct_solution_approaches_the_closed_forms_from_above():
    rates = {"alpha": [0.5, 2], "beta": [0.1, 1, 5], "gamma": [0.3, 1]}
    short = jl.pinned_pair(jl.Lattice(length=range(5, 13), particles=3, **rates))
    assert (short.p1 > short.p1_infinite).all()
    assert (short.p1.diff("length") < 0).all()
    long = jl.pinned_pair(jl.Lattice(length=1000, particles=3, **rates))
    infinite = jl.pinned_pair(jl.Lattice(density=0.1, **rates))
    for name in ("p1", "profile"):
        np.testing.assert_allclose(long[name], infinite[name], atol=1e-11)


def test_the_direct_solution_matches_the_general_rules():
    length, pair = 8, {(1, 0), (0, 1)}
    brute = BruteForce(length, 3)
    kept = [index for index, sites in enumerate(brute.states) if pair < set(sites)]
    generator = brute.generator[np.ix_(kept, kept)]
    brute.generator = generator - np.diag(generator.sum(axis=1))
    in_u = brute.occupancy[kept, 0].sum(axis=1) - 1
    assert jl.pinned_pair(jl.Lattice(length=length, particles=3)).p1 == pytest.approx(
        brute.stationary() @ in_u
    )


@pytest.mark.parametrize("arguments", [{"length": 4}, {"beta": 0}, {"drive": "none"}], ids=str)
def test_pinned_pair_refusals(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        jl.pinned_pair(jl.Lattice(**{"length": 10, "particles": 2, **arguments}))


@pytest.mark.parametrize(
    ("method", "kind"), [(jl.exact, jl.Lattice), (jl.equilibrium, jl.Lattice), (jl.equilibrium, jl.Continuum)]
)
def test_each_ring_of_a_sweep_has_its_own_range(method, kind):
    lengths = [9, 14, 6]
    for r_max in (None, 5):
        swept = method(kind(length=lengths, particles=3), r_max=r_max)
        assert swept.attrs["r_max"] == (r_max or 7)
        for length in lengths:
            alone = method(kind(length=length, particles=3), r_max=r_max if length == 14 else None)
            xr.testing.assert_equal(swept.g.sel(length=length), alone.g.reindex(r=swept.r))
    with pytest.raises(ValueError, match="use at most 7"):
        method(kind(length=lengths, particles=3), r_max=8)


def test_a_bin_must_fit_on_the_shortest_ring():
    with pytest.raises(ValueError, match="bin_width=4"):
        jl.equilibrium(jl.Continuum(length=[6, 14], particles=3), bin_width=4)

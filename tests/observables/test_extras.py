"""Mobile particles, vacancies and holes, and users' functions."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import (
    BruteForce,
    advance,
    assert_agrees,
    lattice_observables,
    make_ensemble,
    occupancies,
    simulate,
    simulate_unchecked,
    snapshot,
    without_balance,
)

import jaxladder as jl

BUILT_IN = ["mobility", "vacancy_pairs", "hole_pairs"]


def expected(brute, p):
    """A move's two ends are where its configurations differ."""
    particles, vacancies = np.zeros_like(brute.occupancy), np.zeros_like(brute.occupancy)
    for before, after in np.argwhere(brute.generator > 0):
        change = brute.occupancy[after] - brute.occupancy[before]
        particles[before] |= change < 0
        vacancies[before] |= change > 0
    found = {
        f"mobile_{kind}_{lane}": p @ sites[:, k].mean(axis=1)
        for kind, sites in (("particles", particles), ("vacancies", vacancies))
        for k, lane in enumerate("ud")
    }
    pairs = {"g_vacancy": vacancies, "g_hole": 1 - brute.occupancy}
    return found | {name: lattice_observables(sites, p)["g"] for name, sites in pairs.items()}


@pytest.mark.parametrize(
    ("pack", "controls"),
    [(40, {"drive": "both"}), (1, {"exclusion": "in_lane"}), (96, {"exclusion": "on_site", "drive": "none"})],
)
@pytest.mark.slow
def test_one_snapshot_under_the_controls(pack, controls):
    model = jl.Lattice(length=7, particles=3, **controls)
    ensemble = make_ensemble(model, ladders=96, pack=pack, r_max=3, modes=0, observables=BUILT_IN)
    advance(ensemble, 5)
    brute, found = BruteForce(7, 3, **controls), snapshot(ensemble)
    counts = brute.counts(occupancies(ensemble))
    for name, value in expected(brute, counts / counts.sum()).items():
        np.testing.assert_allclose(found[name], value, rtol=1e-12)


def diagonal_pairs(occupancy):
    return (occupancy[1] * jnp.roll(occupancy[0], -1)).sum()


def test_stationary_values_on_the_lattice():
    functions = {
        "profile": lambda n: n,
        "tiny": lambda n: 1e-13 * n[0].sum(dtype=float),
        "all_in_u": lambda n: ~n[1].any(),
    }
    options = {
        "ladders": 640,
        "pack": 40,
        "time": 3000,
        "burn_in": 200,
        "modes": 0,
        "sample_every": 10,
    }
    run = simulate(
        jl.Lattice(length=9, particles=4), observables=[*BUILT_IN, diagonal_pairs, functions], **options
    )
    brute = BruteForce(9, 4)
    p, n = brute.stationary(), brute.occupancy
    values = expected(brute, p) | {
        "diagonal_pairs": p @ (n[:, 1] * np.roll(n[:, 0], -1, axis=1)).sum(axis=1),
        "profile": np.tensordot(p, n, 1),
        "all_in_u": p @ ~n[:, 1].any(axis=1),
    }
    for name, value in values.items():
        assert_agrees(run, name, value)
        assert (run[f"{name}_err"] <= 0.03 * run[name]).all()
    assert_agrees(run[["tiny", "tiny_err", "tiny_blocks"]] * 1e13, "tiny", p @ n[:, 0].sum(axis=1))


@without_balance
@pytest.mark.slow
def test_a_function_of_rods_sees_sorted_positions_on_the_ring():
    def census(position, in_d):
        gaps = jnp.diff(position, append=position[0] + 10)
        contact = jnp.where(in_d == jnp.roll(in_d, -1), 1.0, 0.5)
        legal = (gaps >= contact).all() & (position[0] >= 0) & (position[-1] < 10)
        close_du = in_d & ~jnp.roll(in_d, -1) & (gaps < 1)
        return jnp.stack([each.astype(float) for each in (legal, position.mean(), close_du.sum())])

    model = jl.Continuum(length=10, particles=[3, 6])
    run = simulate_unchecked(
        model, observables=census, ladders=256, time=3e4, sample_every=30, r_max=1, bin_width=0.5, modes=0
    )
    np.testing.assert_allclose(run.census[:, 0], 1, rtol=1e-12)
    assert_agrees(run, "census", 5, census_dim_0=1)
    from_g = run.g.sel(pair="du", r=0.75) * run.density_u * run.density_d * 0.5 * 10
    np.testing.assert_allclose(run.census[:, 2], from_g, rtol=1e-9)


@pytest.mark.slow
def test_functions_resume_merge_and_run_to_a_precision(tmp_path):
    model, options = jl.Lattice(length=9, particles=4), {"ladders": 512, "r_max": 0}
    first = simulate(model, observables=diagonal_pairs, time=1000, out=tmp_path / "a.nc", **options)
    same = {"diagonal_pairs": lambda n: jnp.vdot(jnp.roll(n[1], 1), n[0])}
    target = first.diagonal_pairs_err.item() / 3
    sharper = simulate(
        model, observables=same, precision={"diagonal_pairs": target}, out=tmp_path / "a.nc", **options
    )
    assert sharper.diagonal_pairs_err <= target
    xr.testing.assert_identical(sharper, jl.load(tmp_path / "a.nc"))

    mirrored = {"diagonal_pairs": lambda n: diagonal_pairs(n[::-1])}
    for changed in (mirrored, None):
        with pytest.raises(ValueError, match="observables is diagonal_pairs:"):
            simulate(model, observables=changed, time=1e6, out=tmp_path / "a.nc", **options)
    other = simulate(model, observables=diagonal_pairs, time=1000, seed=1, **options)
    assert jl.merge([first, other]).diagonal_pairs == pytest.approx((first + other).diagonal_pairs.item() / 2)
    with pytest.raises(ValueError, match="its observables are"):
        jl.merge([first, other.assign_attrs(observables="diagonal_pairs:0")])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": "vacancies"}, "'mobility', 'vacancy_pairs'"),
        ({"observables": "hole_pairs", "r_max": 0}, "r_max above 0"),
        ({"observables": "mobility", "model": jl.Continuum(length=9, particles=2)}, "only the lattice"),
        ({"observables": lambda n: n.sum()}, "name the function"),
        ({"observables": {"a/b": diagonal_pairs}}, "letters, digits"),
        ({"observables": {"R": diagonal_pairs}}, "the result uses that name"),
        ({"observables": ["hole_pairs", {"g_hole": diagonal_pairs}]}, "'g_hole' twice"),
        ({"observables": {"x": 3}}, "use names, functions"),
        ({"observables": {"x": lambda n: 1 if n[0, 0] else 0}}, "jax.jit can trace"),
        ({"observables": {"x": lambda position, in_d: 0}}, r"f\(occupancy\)"),
        ({"observables": {"x": lambda n: n[:0]}}, "return 1 to 1,000,000 numbers"),
        ({"observables": {"x": lambda n: jnp.ones((10**6, 10**6)).sum()}}, "GB of memory"),
        ({"observables": {"x": lambda n: n}, "model": jl.Lattice(length=[8, 9], particles=2)}, "one shape"),
        ({"precision": {"g_hole": 0.1}}, "no measured variable"),
    ],
)
def test_bad_observables(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(**{"model": jl.Lattice(length=9, particles=4), **options})

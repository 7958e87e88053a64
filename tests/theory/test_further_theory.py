"""`equilibrium`, `pinned_pair`, current classes and gradients, for ladders with further parameters."""

import itertools

import jax
import numpy as np
import pytest
from helpers import BruteForce, assert_agrees, simulate, without_balance
from scipy import special, stats

import jaxladder as jl
from jaxladder.results.notation import describe
from jaxladder.support.xla import x64

UNEQUAL = {"beta_ud": 0.2, "beta_du": 0.5}


# Equilibrium.


@pytest.mark.parametrize(
    ("length", "particles", "exclusion"),
    [
        (3, 1, "full"),
        (6, 4, "full"),
        (7, 4, "full"),
        (7, 6, "full"),
        (8, 3, "full"),
        (8, 6, "full"),
        (6, 5, "in_lane"),
        (4, 5, "on_site"),
    ],
)
def test_a_finite_lattice_has_the_weights_of_detailed_balance(length, particles, exclusion):
    arguments = {"length": length, "particles": particles, "exclusion": exclusion, "drive": "none"}
    brute = BruteForce(**arguments, **UNEQUAL)
    in_u = brute.occupancy[:, 0].sum(axis=1)
    np.testing.assert_allclose(2.5**in_u @ brute.generator, 0, atol=1e-11)

    ratios = [2.5, 1, 0.1, 1e8]
    result = jl.equilibrium(jl.Lattice(**arguments, beta_ud=1, beta_du=ratios))
    for ratio in ratios:
        p = special.softmax(np.log(ratio) * in_u)
        expected = brute.observables(p) | {"entropy": special.entr(p).sum() / (2 * length)}
        for name, value in expected.items():
            np.testing.assert_allclose(result[name].sel(beta_du=ratio), value, 1e-6, 1e-12, err_msg=name)


@pytest.mark.parametrize("exclusion", ["full", "in_lane", "on_site"])
def test_the_infinite_lattice_is_the_limit_of_long_ones(exclusion):
    model = jl.Lattice(density=[0.1, 0.4], exclusion=exclusion, beta_ud=1, beta_du=[0.2, 50])
    infinite = jl.equilibrium(model, r_max=6)
    finite = jl.equilibrium(model.replace(length=[500, 5000]), r_max=6)
    for name in ("R", "g", "entropy"):
        np.testing.assert_allclose(finite[name][1], infinite[name], rtol=8e-3, atol=4e-4)
    distance = abs(finite.g - infinite.g).max(["pair", "r"])
    np.testing.assert_allclose(distance[0] / distance[1], 10, rtol=0.05)


def enumerated_rods(length, particles, contact, ratio, edges):
    """Return R and g, from a sum over all orders of the lanes. Each weighs its free volume."""
    total = np.zeros(2)
    pairs = np.zeros((2, 2, len(edges) - 1))
    for lanes in itertools.product((0, 1), repeat=particles):
        packed = np.where(np.equal(lanes, np.roll(lanes, -1)), 1, contact).cumsum()
        slack = length - packed[-1]
        if slack <= 0:
            continue
        weight = slack ** (particles - 1) * ratio ** lanes.count(0)
        total[lanes[0]] += weight
        for k in range(1, particles):
            below = stats.beta.cdf((edges - packed[k - 1]) / slack, k, particles - k)
            pairs[lanes[0], lanes[k]] += weight * np.diff(below)
    shares = total / total.sum()
    g = pairs / total.sum() / np.diff(edges) / np.outer(shares, shares)[..., None] * length / particles
    return shares[0], g[[0, 1, 0, 1], [0, 1, 1, 0]]


@pytest.mark.parametrize(
    ("length", "particles", "contact", "ratio"),
    [
        (6, 1, 0.5, 3),
        (6, 4, 0.7, 1),
        (6, 6, 0.7, 2.5),
        (20, 5, 0.6, 1e-8),
        (6, 5, 1, 0.3),
        (4.0001, 7, 0.5, 9),
    ],
)
def test_a_ring_of_rods_matches_a_sum_over_all_orders(length, particles, contact, ratio):
    model = jl.Continuum(length=length, particles=particles, contact=contact, beta_ud=1, beta_du=ratio)
    result = jl.equilibrium(model, r_max=2, bin_width=0.2)
    in_u, g = enumerated_rods(length, particles, contact, ratio, np.arange(11) * 0.2)
    np.testing.assert_allclose(result.R, in_u, rtol=1e-9)
    np.testing.assert_allclose(result.density_d, (1 - in_u) * particles / length, rtol=1e-9)
    np.testing.assert_allclose(result.g, g, rtol=1e-8, atol=1e-10)


def test_the_infinite_line_of_rods_is_the_limit_of_long_rings():
    model = jl.Continuum(density=[0.1, 0.6], contact=0.7, beta_ud=1, beta_du=[0.2, 50])
    infinite = jl.equilibrium(model, r_max=3)
    finite = jl.equilibrium(model.replace(length=[1000, 10_000]), r_max=3)
    np.testing.assert_allclose(finite.R[1], infinite.R, atol=1e-4)
    distance = abs(finite.g - infinite.g).max(["pair", "r"])
    np.testing.assert_allclose(distance[0] / distance[1], 10, rtol=0.05)


def test_a_result_names_the_rates_that_count():
    model = jl.Lattice(length=8, particles=3, beta=0.5)
    assert "beta" not in describe(jl.equilibrium(model))
    assert "beta=0.5, drive=none, beta_du=2" in describe(jl.equilibrium(model.replace(beta_du=2)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jl.Lattice(length=7, particles=3, bias=0.6, drive="both", **UNEQUAL),
        jl.Continuum(length=8, particles=5, bias=0.6, contact=0.7, drive="both", **UNEQUAL),
    ],
    ids=["lattice", "continuum"],
)
def test_a_control_with_unequal_lanes_starts_in_equilibrium_and_stays_there(model):
    run = simulate(model, time=8000, ladders=1024, pack=32, r_max=3, modes=0)
    assert run.burn_in == 0
    expected = jl.equilibrium(model, r_max=3)
    assert_agrees(run, "R", expected.R, error_below=0.001)
    assert_agrees(run, "g", expected.g)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_the_balance_of_unequal_lane_changes_sharpens_r(kind):
    model = kind(length=60, particles=4, bias=0.2, gamma=0.5, **UNEQUAL)
    options = {"time": 2000, "ladders": 1024, "pack": 32, "r_max": 0, "modes": 0}
    run = simulate(model, **options)
    plain = without_balance(simulate)(model, seed=1, **options)
    assert run.R_err < plain.R_err / 2
    assert_agrees(run, "R", plain, error_below=0.001)


# The pinned pair.


@pytest.mark.parametrize("bias", [-1, -0.4, 0, 0.3, 1])
def test_the_pinned_pair_follows_the_general_rules(bias):
    brute = BruteForce(8, 3, bias=bias, **UNEQUAL)
    kept = [index for index, sites in enumerate(brute.states) if {(1, 0), (0, 1)} < set(sites)]
    generator = brute.generator[np.ix_(kept, kept)]
    brute.generator = generator - np.diag(generator.sum(axis=1))
    by_site = np.tensordot(brute.stationary(), brute.occupancy[kept], 1)
    behind = by_site[:, :1:-1]

    result = jl.pinned_pair(jl.Lattice(length=8, particles=3, bias=bias, **UNEQUAL))
    np.testing.assert_allclose(result.profile[:, :6], behind, atol=1e-12)
    assert result.p1 == pytest.approx(behind[0].sum(), abs=1e-12)


def test_the_pinned_pairs_closed_forms_are_the_limit_of_long_rings():
    rates = {"bias": [-1, -0.4, 0.3, 0.99, 1], "beta_ud": [0.1, 3], "beta_du": [0.05, 2], "gamma": [0.01, 1]}
    long = jl.pinned_pair(jl.Lattice(length=5000, particles=3, **rates))
    infinite = jl.pinned_pair(jl.Lattice(density=0.1, **rates))
    for name in ("p1", "profile"):
        np.testing.assert_allclose(long[name], infinite[name], atol=1e-8)
    case = long.sel(bias=0.3, beta_ud=3, beta_du=2, gamma=1, lane="u")
    assert case.profile[-1] / case.profile[-2] == pytest.approx(case.kappa.item())

    free = jl.pinned_pair(jl.Lattice(density=0.1, bias=[-1e-12, 0, 1e-12], **UNEQUAL))
    np.testing.assert_allclose(free.p1, 5 / 7)
    np.testing.assert_allclose(free.kappa, 1)


# Current classes.


@pytest.mark.parametrize("drive", ["half", "both"])
def test_each_member_of_a_class_has_its_currents_under_a_bias(drive):
    result = jl.exact(jl.Lattice(length=7, particles=3, drive=drive, bias=[-0.4, 1]), details=True)
    for bias in (-0.4, 1):
        brute = BruteForce(7, 3, drive=drive, bias=bias)
        currents = np.zeros((len(brute.states), 2))
        for jump in brute.moves:
            currents[jump.before, jump.source[0]] += jump.rate * jump.step
        states = [brute.counts(each[None].astype(int)).argmax() for each in result.occupancy.values]
        of_members = result.sel(bias=bias).isel(current_class=result.class_index)
        np.testing.assert_allclose(of_members.class_J_u, currents[states, 0], atol=1e-12)
        np.testing.assert_allclose(of_members.class_J_d, currents[states, 1], atol=1e-12)
        np.testing.assert_allclose(of_members.probability, result.rotations * brute.stationary()[states])


def test_a_bias_keeps_the_papers_classes():
    model = jl.Lattice(length=10, particles=4)
    papers = jl.exact(model, details=True)
    biased = jl.exact(model.replace(bias=1), details=True)
    for name in ("class_index", "class_J_d", "class_J_u", "class_p_max"):
        np.testing.assert_allclose(biased[name], papers[name], atol=1e-12)


# Gradients.


@pytest.mark.slow
def test_a_full_bias_has_a_derivative_from_inside():
    step = 1e-4
    model = jl.Lattice(density=0.2, bias=1, **UNEQUAL)
    inside = jl.cluster(model.replace(bias=1 - step * np.arange(3)), columns=3, progress=False).R.values
    slope = inside @ [3, -4, 1] / (2 * step)
    stationary = jl.differentiable(model, columns=3)
    with x64():
        with_slope = jax.jit(jax.value_and_grad(lambda bias, alpha: stationary(alpha, bias=bias)["R"]))
        for sign in (1.0, -1.0):
            value, derivative = with_slope(sign, model.alpha)
            assert value == pytest.approx(inside[0], abs=1e-10)
            assert derivative == pytest.approx(sign * slope, rel=1e-4)
        assert np.isnan(with_slope(1.001, model.alpha)[0])
        assert np.isnan(with_slope(1.0, 0.0)[0])


@pytest.mark.slow
def test_an_optimum_may_lie_at_a_full_bias():
    model = jl.Lattice(density=0.2, bias=0, **UNEQUAL)
    full = jl.cluster(model.replace(bias=1), columns=3, progress=False).j_d.item()
    options = {"columns": 3, "progress": False}
    for goal, bounds, sign in (("max", (-0.3, 1), 1), ("min", (-1, 0.9), -1)):
        best = jl.optimise(model, "j_d", bounds={"bias": bounds}, goal=goal, **options)
        assert (best.bias, best.converged) == (sign, True)
        assert best.j_d.item() == pytest.approx(sign * full)
    fixed = jl.optimise(model.replace(bias=1), "j_d", bounds={"alpha": (0.1, model.alpha)}, **options)
    assert fixed.j_d.item() == pytest.approx(full)

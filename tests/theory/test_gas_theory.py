"""The master equation and the clusters of lattice gases, against brute force and published results."""

import math
import warnings

import jax
import numpy as np
import pytest
from brute_gas import GASES, random_gas
from published import open_tasep, open_tasep_current, rods, rods_current

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.models import points_of
from jaxladder.support.xla import x64
from jaxladder.theory.master.ergodicity import start_dependence

HOP = Move("10", "01", 1)


@pytest.mark.parametrize("case", GASES, ids=range(len(GASES)))
def test_reference_cases(case):
    result = jl.exact(LatticeGas(**case["model"]))
    for name in ("j", "profile"):
        np.testing.assert_allclose(result[name], case[name], rtol=0, atol=1e-10)


def test_the_ladder_as_a_gas_is_the_ladder():
    gas = jl.exact(LatticeGas(**GASES[0]["model"]), spectrum=True, tilt=1)
    ladder = jl.exact(jl.Lattice(length=12, particles=3, alpha=2, beta=1, gamma=1), spectrum=True, tilt=1)
    assert gas.pair.equals(ladder.pair.drop_vars(["drive", "exclusion"]))
    for name in set(ladder) - {"R", "residual"}:
        np.testing.assert_allclose(gas[name], ladder[name], atol=1e-11, err_msg=name)


@pytest.mark.slow
def test_random_tables_match_brute_force():
    compared = 0
    for seed in range(170):
        arguments, brute = random_gas(seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = jl.exact(LatticeGas(**arguments), spectrum=seed % 4 == 0)
        jams = (brute.generator.diagonal() == 0).any()
        assert any("jam" in str(each.message) for each in caught) >= jams, seed
        if (p := brute.stationary()) is not None:
            compared += 1
            for name, value in brute.means(p).items():
                np.testing.assert_allclose(result[name], value, atol=1e-9, err_msg=f"{seed} {name}")
            assert sum(result[f"j_{lane}"].item() for lane in arguments["lanes"]) == pytest.approx(
                result.j.item(), abs=1e-12
            )
            if seed % 4 == 0 and p.min() > 1e-9:
                gap = np.sort(-np.linalg.eigvals(brute.generator).real)[1]
                assert result.spectral_gap == pytest.approx(gap, rel=1e-5), seed
    assert compared > 40


@pytest.mark.parametrize("length", [2, 10, 13])
def test_the_open_tasep(length):
    result = jl.exact(open_tasep(length, [0.3, 1], [0.2, 0.8, 1]))
    expected = [[open_tasep_current(length, a, b) for b in (0.2, 0.8, 1)] for a in (0.3, 1)]
    np.testing.assert_allclose(result.j, expected, rtol=1e-11)
    assert open_tasep_current(10, 1, 1) == pytest.approx(2 / 7)


def test_the_ring_taseps_current_and_its_variance():
    result = jl.exact(LatticeGas(length=10, particles=5, moves=[HOP]), tilt=0)
    assert 10 * result.j == pytest.approx(25 / 9)
    assert 100 * result.Q_variance_rate == pytest.approx(4.2534503513, abs=1e-9)


@pytest.mark.parametrize(("size", "length", "particles"), [(2, 11, 3), (10, 47, 3), (12, 70, 4)])
def test_rods_on_a_ring(size, length, particles):
    result = jl.exact(rods(size, length=length, particles=particles), r_max=0)
    assert result.j == pytest.approx(rods_current(size, length, particles), rel=1e-11)


def test_a_hop_into_another_lane_gives_half_its_current_to_each():
    moves = [Move("a:1. b:.0", "a:0. b:.1", 3), Move("a:0 b:1", "a:1 b:0", 1)]
    result = jl.exact(LatticeGas(length=5, particles=1, lanes=["a", "b"], moves=moves))
    assert (result.j_a, result.j_b) == pytest.approx((0.075, 0.075))


def test_built_in_observables_are_sent_to_simulate():
    with pytest.raises(ValueError, match=r"only functions.*or simulate$"):
        jl.exact(LatticeGas(length=6, particles=3, moves=[HOP]), observables="gaps")


def test_a_rate_may_be_called_q():
    moves = [HOP, Move("01", "10", "q")]
    ring = jl.exact(LatticeGas(length=6, particles=3, moves=moves, rates={"q": [0, 0.5]}))
    assert ring.S.dims == ("rate_q", "q")
    np.testing.assert_allclose(ring.j, [0.3, 0.15])
    box = jl.exact(LatticeGas(length=4, particles=1, moves=moves, rates={"q": [0.5, 1]}, boundary="open"))
    np.testing.assert_allclose(box.profile.sel(q=0.5, lane="0"), np.array([1, 2, 4, 8]) / 15)


SPLIT = {
    "sublattices": LatticeGas(length=1000, density=0.3, moves=[Move("1.0", "0.1", 1)]),
    "jams": LatticeGas(length=1000, density=0.3, moves=[Move("110", "101", 1)]),
    "lanes": LatticeGas(length=1000, density=0.3, lanes=["a", "b"], moves=[Move("a:10", "a:01", 1)]),
    "closed ends": open_tasep(1000, 0, 0),
}
WHOLE = [
    open_tasep(1000, 0.3, 0.3),
    rods(10, length=1000, density=0.05),
    *(LatticeGas(**each["model"]) for each in GASES),
]


def test_a_model_that_splits_is_found_out_at_any_length():
    for name, model in SPLIT.items():
        assert start_dependence(*points_of(model)), name
    for model in [*WHOLE, WHOLE[2].replace(length=1000, density=0.4)]:
        assert not start_dependence(*points_of(model)), model
    with pytest.warns(jl.LadderWarning, match="jams or splits"):
        assert jl.exact(SPLIT["sublattices"].replace(length=8, particles=4)).j.isnull()


def kls(density, epsilon):
    """Hops at the rates 1 + epsilon and 1 - epsilon leave an Ising chain stationary, which clusters hold exactly."""
    rates = {"0100": 1, "1101": 1, "1100": "part", "0101": "join"}
    moves = [Move(before, before[0] + "01" + before[3], rate) for before, rate in rates.items()]
    return LatticeGas(density=density, moves=moves, rates={"part": 1 + epsilon, "join": 1 - epsilon})


def kls_current(density, epsilon):
    """Return j for the chain of sites whose neighbours have P(11) P(00) / P(10)^2 = (1 - epsilon) / (1 + epsilon)."""
    edge = max(
        root for root in np.roots([2 * epsilon / (1 + epsilon), -1, density * (1 - density)]) if root < 0.5
    )
    behind = edge / density
    ahead = edge / (1 - density)
    return edge * (1 + epsilon * ((1 - behind) * (1 - ahead) - behind * ahead))


@pytest.mark.slow
def test_clusters_are_exact_where_the_stationary_state_is_a_markov_chain():
    result = jl.cluster(kls([0.2, 0.5], 0.8), columns=4)
    np.testing.assert_allclose(result.j, [kls_current(each, 0.8) for each in (0.2, 0.5)], rtol=1e-10)


@pytest.mark.slow
def test_clusters_of_rods_of_a_changing_number_and_of_the_ladder():
    assert jl.cluster(rods(10, density=0.06), columns=11).j == pytest.approx(0.06 * 0.4 / 0.46, rel=1e-10)
    langmuir = jl.cluster(LatticeGas(moves=[HOP, Move("0", "1", 0.1), Move("1", "0", 0.4)]), columns=2)
    assert (langmuir.mean_density, langmuir.j) == pytest.approx((0.2, 0.16), rel=1e-10)
    # No three particles in a row, which takes a veto of two cells. With symmetric hops, the uniform measure stays.
    model = LatticeGas(density=0.4, forbid=["111"], moves=[HOP, Move("01", "10", 1)])
    course = jl.cluster(model, columns=4, times=[0, 5], r_max=5)
    np.testing.assert_allclose(course.g_t, [course.g] * 2, atol=1e-10)
    np.testing.assert_allclose(course.g[0, 0], jl.exact(model.replace(length=20)).g[0, 0], atol=0.06)
    gas = jl.cluster(LatticeGas(**GASES[0]["model"]), columns=4)
    ladder = jl.cluster(jl.Lattice(density=0.125, alpha=2, beta=1, gamma=1), columns=4)
    for name in ("j_u", "j_d", "density_u", "g"):
        np.testing.assert_allclose(gas[name], ladder[name], atol=1e-11)


@pytest.mark.slow
def test_gradients_and_optima():
    function = jl.differentiable(kls(0.3, 0.5), columns=4, r_max=0)
    with x64():
        slope = jax.grad(lambda epsilon: function(1 + epsilon, join=1 - epsilon)["j"])(0.5)
    assert slope == pytest.approx((kls_current(0.3, 0.50001) - kls_current(0.3, 0.49999)) / 2e-5, rel=1e-6)
    # j = n (1 - n) is greatest at n = 1/2, where as many particles attach as detach.
    model = LatticeGas(moves=[HOP, Move("0", "1", "q"), Move("1", "0", 0.4)], rates={"q": 0.05})
    best = jl.optimise(model, "j", bounds={"q": (0.01, 5)}, columns=2)
    assert math.isclose(best.rate_q, 0.4, rel_tol=1e-5)


@pytest.mark.slow
def test_optimise_takes_the_current_of_a_gas_by_default():
    asep = jl.LatticeGas(density=0.25, moves=[jl.Move("10", "01", "p")], rates={"p": 1})
    best = jl.optimise(asep, bounds={"p": (0.5, 2)}, columns=2)
    assert best.j.item() == pytest.approx(2 * 0.25 * 0.75)

"""The master equation, against reference values, brute force and the paper's confirmed claims."""

import numpy as np
import pytest
import xarray as xr
from helpers import (
    PAIRS,
    REFERENCE,
    BruteForce,
    advance,
    assert_frequencies,
    make_ensemble,
    occupancies,
    parameters,
)

import jaxladder as jl
from jaxladder.theory.master import markov, steady_state

PAPER_RATES = {"alpha": 2, "beta": 1, "gamma": 1}


@pytest.mark.parametrize(
    "case", REFERENCE["exact"], ids=lambda case: f"L{case['length']}-N{case['particles']}"
)
def test_reference_case(case):
    result = jl.exact(jl.Lattice(**parameters(case)))
    for name in ("classes", "absorbing_classes", "R", "j_d", "j_u", "entropy", "entropy_drop"):
        assert result[name].item() == pytest.approx(case[name], abs=1e-8)
    np.testing.assert_allclose(result.g, [case[f"g_{pair}"] for pair in PAIRS], rtol=0, atol=1e-8)
    assert result.residual < 1e-12


@pytest.mark.parametrize(
    "arguments",
    [
        {"length": 3, "particles": 1},
        {"length": 3, "particles": 2},
        {"length": 4, "particles": 2},
        {"length": 8, "particles": 4},
        {"length": 33, "particles": 1},
        {"length": 8, "particles": 5, "drive": "both"},
        {"length": 6, "particles": 4, "drive": "none"},
        {"length": 6, "particles": 4, "exclusion": "in_lane"},
        {"length": 5, "particles": 7, "exclusion": "on_site"},
        *({"length": 8, "particles": 4, rate: value} for rate in PAPER_RATES for value in (1e-3, 1e3)),
    ],
    ids=str,
)
def test_agrees_with_brute_force(arguments):
    brute = BruteForce(**arguments)
    result = jl.exact(jl.Lattice(**arguments))
    p = brute.stationary()
    for name, value in brute.observables(p).items():
        np.testing.assert_allclose(result[name], value, rtol=1e-9, atol=1e-9)
    assert result.entropy == pytest.approx(-p @ np.log(p) / (2 * arguments["length"]), abs=1e-10)
    if "drive" in arguments or "exclusion" in arguments:
        assert abs(result.entropy_drop) < 1e-12


def test_stiff_rates_converge_and_a_sweep_enumerates_once(monkeypatch):
    built, state_space = [], steady_state.StateSpace
    monkeypatch.setattr(steady_state, "StateSpace", lambda *each: built.append(each) or state_space(*each))
    result = jl.exact(jl.Lattice(length=13, particles=6, alpha=[1, 1000], beta=[1, 1000], gamma=[1, 1000]))
    assert result.residual.max() < 1e-12
    assert result.R[0, 0, 0] == pytest.approx(result.R[1, 1, 1].item(), abs=1e-12)
    assert len(built) == 1


def test_the_second_solver_takes_over_from_a_stalled_first(monkeypatch):
    monkeypatch.setattr(markov, "_bicgstab", lambda operator, right_side, tolerance: right_side * np.nan)
    monkeypatch.setattr(markov, "DENSE_IF_NEEDED", 0)
    case = REFERENCE["exact"][2]
    assert jl.exact(jl.Lattice(**parameters(case))).R.item() == pytest.approx(case["R"], abs=1e-10)


def test_elimination_takes_over_from_both_and_a_failure_is_reported(monkeypatch):
    monkeypatch.setattr(markov, "_ROUNDS", 0)
    case = REFERENCE["exact"][2]
    assert jl.exact(jl.Lattice(**parameters(case))).R.item() == pytest.approx(case["R"], abs=1e-10)
    monkeypatch.setattr(markov, "DENSE_IF_NEEDED", 0)
    with pytest.warns(jl.LadderWarning, match="did not converge"):
        assert not jl.exact(jl.Lattice(length=12, particles=3)).converged


def test_the_largest_class_at_length_16(tmp_path):
    result = jl.exact(
        jl.Lattice(length=16, particles=8, **PAPER_RATES), details=True, out=tmp_path / "run.nc"
    )
    index = result.class_members.values.argmax()
    largest = result.isel(current_class=index)
    assert (largest.class_members, largest.class_n_d, largest.class_J_d, largest.class_J_u) == (1497, 4, 4, 0)
    assert largest.class_p_min == pytest.approx(1.30e-6, abs=0.005e-6)
    assert largest.class_p_max == pytest.approx(1.23e-4, abs=0.005e-4)
    assert largest.class_p_std == pytest.approx(result.probability[result.class_index == index].std().item())
    xr.testing.assert_identical(jl.load(tmp_path / "run.nc"), result)


def test_length_19():
    result = jl.exact(jl.Lattice(length=19, particles=8, **PAPER_RATES), details=True)
    assert result.classes == 153_670
    assert result.R.item() == pytest.approx(0.5035210351, abs=1e-10)
    assert result.entropy_drop == pytest.approx(0.0228420838, abs=1e-10)
    means = result.mean_probability.sel(n_d=[0, 3, 5, 8])
    np.testing.assert_allclose(means, [9.681e-8, 3.533e-7, 3.233e-7, 1.353e-7], rtol=4e-4)


@pytest.mark.parametrize("length", [9, 19, 51])
def test_two_holes_carry_less_than_one(length):
    alpha, gamma = 1.7, 0.6
    result = jl.exact(jl.Lattice(length=length, particles=[length - 1, length - 2], alpha=alpha, gamma=gamma))
    np.testing.assert_allclose([result.j_d[0], result.j_u[0]], alpha * gamma / (alpha + 2 * gamma) / length)
    assert result.j_d[1] + result.j_u[1] < 2 * result.j_d[0]


@pytest.mark.parametrize("length", [6, 12])
def test_absorbing_states_begin_at_two_thirds_and_migration_at_three_particles(length):
    result = jl.exact(jl.Lattice(length=length, particles=range(1, length - 1)))
    np.testing.assert_array_equal(result.absorbing_classes > 0, result.particles >= 2 * length / 3)
    np.testing.assert_allclose(result.R[:2], 0.5, atol=1e-12)
    assert abs(result.R[2] - 0.5) > 1e-4


def test_the_simulator_visits_configurations_at_their_exact_frequencies():
    model = jl.Lattice(length=7, particles=3, **PAPER_RATES)
    result = jl.exact(model, details=True)
    class_of = {
        np.roll(occupancy, shift, axis=1).tobytes(): index
        for index, occupancy in enumerate(result.occupancy.values)
        for shift in range(7)
    }
    ensemble = make_ensemble(model, ladders=20_000, pack=1, batch=2000)
    advance(ensemble, 25)
    counts = np.bincount([class_of[ladder.tobytes()] for ladder in occupancies(ensemble).astype(np.int8)])
    assert_frequencies(counts, result.probability.values)
    with pytest.raises(AssertionError):
        assert_frequencies(counts, result.rotations.values / result.rotations.values.sum())


def test_several_closed_components_give_no_answer():
    with pytest.raises(ValueError, match=r"beta=0.*closed components"):
        jl.exact(jl.Lattice(length=10, particles=3, beta=0))
    with pytest.warns(jl.LadderWarning, match=r"closed components .*1 of 2 points \(beta=0\)"):
        result = jl.exact(jl.Lattice(length=10, particles=3, beta=[0, 1]), details=True)
    assert result.closed_components.values.tolist() == [4, 1]
    assert result.R.isnull().values.tolist() == [True, False]


def test_a_single_jam_that_all_states_reach_is_the_answer():
    result = jl.exact(jl.Lattice(length=9, particles=8, gamma=0))
    assert (result.closed_components, result.j_d, result.j_u) == (1, 0, 0)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (jl.Lattice(length=32, particles=14), {}, r"about \d\.\de9 rotation classes.*GB"),
        (jl.Lattice(length=[8, 200], density=0.25), {}, "length=200.*rotation classes"),
        (jl.Lattice(length=10**6, density=0.25), {}, "no memory holds"),
        (jl.Lattice(length=600, particles=3), {"details": False, "r_max": 301}, "r_max=301"),
        (jl.Lattice(length=2000, particles=2), {}, "L at most 1000"),
        (jl.Lattice(density=0.2), {}, "length=None"),
        (jl.Continuum(length=8, density=0.2), {}, "needs a Lattice"),
        (jl.Lattice(length=8, particles=[2, 3]), {"details": True}, "sweep only rates"),
        (jl.Lattice(length=8, particles=3, beta=1e-9), {}, "beta=1e-09"),
    ],
)
def test_refusals_come_before_any_work(monkeypatch, model, options, message):
    monkeypatch.delattr(steady_state, "StateSpace")
    with pytest.raises(ValueError, match=message):
        jl.exact(model, **options)

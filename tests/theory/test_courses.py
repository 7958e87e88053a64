"""`exact` at times after a start."""

import warnings

import numpy as np
import pytest
from brute_gas import GASES, random_gas
from helpers import BruteForce
from scipy import linalg, sparse

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.theory.master import evolution


@pytest.mark.parametrize("case", [0, 1])
def test_the_reference_courses(case):
    known = GASES[case]["relaxation"]
    found = jl.exact(LatticeGas(**GASES[case]["model"]), start=known["start"], times=[*known["times"], 1e20])
    for name in ("j", "profile"):
        expected = [each[name] for each in [*known["means"], GASES[case]]]
        np.testing.assert_allclose(found[f"{name}_t"], expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_random_tables_from_a_mixture_of_starts(seed):
    model, brute = random_gas(seed)
    starts = np.random.default_rng(seed).choice(np.flatnonzero(brute.generator.diagonal()), 3)
    with warnings.catch_warnings(action="ignore", category=jl.LadderWarning):
        found = jl.exact(LatticeGas(**model), start=brute.occupancy[starts], times=[0, 0.3, 4], r_max=0)
    for time in found.t.values:
        for name, expected in brute.means(brute.after(starts, time).mean(axis=0)).items():
            np.testing.assert_allclose(found[f"{name}_t"].sel(t=time), expected, atol=1e-11)


def test_the_ladder_from_equilibrium_with_pairs_and_a_function():
    brute = BruteForce(7, 4, 2, 1, 0.5)
    model = jl.Lattice(length=7, particles=4, alpha=2, beta=1, gamma=0.5)
    found = jl.exact(model, times=1.5, observables={"corner": lambda n: n[1, 0]}).isel(t=0)
    expected = brute.observables(brute.uniform() @ linalg.expm(1.5 * brute.generator))
    for name in ("R", "j_d", "j_u", "g", "S"):
        np.testing.assert_allclose(found[f"{name}_t"], expected[name], atol=1e-12)
    assert found.corner_t.item() == pytest.approx(found.profile_t.sel(lane="d", site=0).item())
    assert found.attrs["start"] == "equilibrium"
    assert abs(found.R_t - found.R) > 1e-4


def test_adsorption_has_a_course_though_no_single_stationary_state():
    """Flory's dimers cover 1 - exp(-2 (1 - exp(-t))) of a line, and a ring of 14 is close to that."""
    with pytest.warns(jl.LadderWarning, match="but for those along t"):
        found = jl.exact(LatticeGas(length=14, moves=[Move("00", "11", 1)]), times=[0.2, 1, 100], r_max=0)
    np.testing.assert_allclose(found.mean_density_t, 1 - np.exp(-2 * (1 - np.exp(-found.t))), atol=1e-6)


@pytest.mark.parametrize("squaring", [False, True])
def test_both_methods_on_rates_that_lie_far_apart(squaring, monkeypatch):
    monkeypatch.setattr(evolution, "_squaring_is_faster", lambda _, events: squaring and events > 1)
    rates = np.array([[0, 50, 0], [30, 0, 0.2], [0.1, 0, 0]])
    times = [1e-6, 3, 40, 1e6]
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    found = list(evolution.distributions(sparse.csr_array(rates), np.eye(3)[0], times))
    generator = rates - np.diag(rates.sum(axis=1))
    np.testing.assert_allclose(found, [linalg.expm(min(t, 500) * generator)[0] for t in times], atol=1e-11)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"start": "block"}, "give times too"),
        ({"times": -1}, "times=-1"),
        ({"times": 1, "start": np.ones((2, 8))}, "has 16 particles"),
        ({"times": 1, "observables": {"R_t": np.sum}}, "'R_t' twice"),
    ],
)
def test_refusals(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        jl.exact(jl.Lattice(length=8, particles=3), **options)

"""The uniform measure of lattice gases, against brute force, published results and the ladder's closed forms."""

import math

import numpy as np
import pytest
import xarray as xr
from brute_gas import random_gas
from helpers import quick_only
from matplotlib.figure import Figure
from published import open_tasep, open_tasep_current, rods, rods_current
from scipy import optimize, special

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.models import EXCLUSIONS
from jaxladder.theory.uniform import ensembles

HOP = Move("10", "01", 1)
BACK = Move("01", "10", 1)
ADSORB = Move("0", "1", 0.1)
DESORB = Move("1", "0", 0.4)
# Lane b is empty below z = 1, and full above. Then it helps to empty lane a.
TWO_PHASES = {"length": None, "lanes": ["a", "b"], "forbid": ["b:01"]}
TWO_PHASES["moves"] = [Move("a:0", "a:1", 2), Move("a:1", "a:0", 1), Move("a:1 b:1", "a:0 b:1", 5)]


def grand_measure(brute, potential):
    return special.softmax(potential * brute.occupancy.sum(axis=(1, 2)))


def balancing_potentials(brute):
    """Return each ln z at which the mean of dN/dt changes sign. Times Z, that mean is a polynomial in z."""
    particles = brute.occupancy.sum(axis=(1, 2))
    growth = (brute.generator * (particles - particles[:, None])).sum(axis=1)
    coefficients = np.bincount(particles, growth).round(12)

    def mean_growth(potential):
        return np.polyval(coefficients[::-1], math.exp(potential))

    grid = np.linspace(-12, 12, 481) + 0.0123
    crossings = np.flatnonzero(np.diff(np.sign([mean_growth(potential) for potential in grid])))
    return [optimize.brentq(mean_growth, grid[i], grid[i + 1], xtol=1e-14) for i in crossings]


def assert_has_the_means(result, brute, p):
    for name, value in brute.means(p).items():
        np.testing.assert_allclose(result[name], value, atol=1e-10, err_msg=name)
    sites = brute.occupancy[0].size
    assert result.entropy == pytest.approx(special.entr(p).sum() / sites, abs=1e-10)
    densities = p @ brute.occupancy.mean(axis=2)
    np.testing.assert_allclose([result[f"density_{lane}"] for lane in brute.lanes], densities, atol=1e-10)
    if brute.open:
        assert not {"g", "h", "S"} & set(result)
        return

    divisors = np.where(densities > 0, densities, np.nan)
    for r in result.r.values:
        ahead = np.roll(brute.occupancy, -r, axis=2)
        g = (
            np.einsum("c,cmx,cnx->mn", p, brute.occupancy, ahead)
            / brute.length
            / np.outer(divisors, divisors)
        )
        for m, n in np.ndindex(g.shape):
            pair = brute.lanes[m] + brute.lanes[n]
            np.testing.assert_allclose(result.g.sel(pair=pair, r=r), g[m, n], atol=1e-9)
    waves = np.fft.rfft(brute.occupancy.sum(axis=1))[:, 1:]
    np.testing.assert_allclose(result.S, p @ abs(waves) ** 2 / (densities.sum() * brute.length), atol=1e-10)


@pytest.mark.parametrize("seeds", quick_only([0], [range(12), range(12, 120)]), ids=str)
def test_random_tables_match_brute_force(seeds):
    proofs = []
    for seed in seeds:
        arguments, brute = random_gas(seed, most_cells=7)
        potentials = [0] if "particles" in arguments else balancing_potentials(brute)
        if len(potentials) != 1:
            with pytest.raises(ValueError, match="fugacity"):
                jl.equilibrium(LatticeGas(**arguments))
            continue
        result = jl.equilibrium(LatticeGas(**arguments))
        p = grand_measure(brute, potentials[0])
        assert_has_the_means(result, brute, p)
        proofs.append(result.stationary.item())
        if result.stationary:
            assert abs(p @ brute.generator).max() < 1e-10, seed
    assert len(proofs) > len(seeds) / 2
    assert not all(proofs)


@pytest.mark.parametrize(
    ("size", "length", "particles"),
    [(1, 10, 5), (1, 200_000, 7), (2, 11, 3), (10, 20_001, 2000), (12, 70, 4)],
)
def test_the_current_of_rods_on_a_ring(size, length, particles):
    result = jl.equilibrium(rods(size, length=length, particles=particles), r_max=0)
    assert result.j == pytest.approx(rods_current(size, length, particles), rel=1e-9)
    assert result.stationary


def test_the_ring_tasep_has_no_correlations_but_those_of_its_fixed_number():
    length = 5000
    particles = np.array([1, 2, 1500, 5000])
    result = jl.equilibrium(LatticeGas(length=length, particles=particles, moves=[HOP]))
    g = length * (particles - 1) / (particles * (length - 1))
    np.testing.assert_allclose(result.g.isel(pair=0).T, [g] * 50, rtol=1e-10, atol=0)
    np.testing.assert_allclose(result.S.T, [(length - particles) / (length - 1)] * 2500, atol=1e-8)
    log_counts = [math.log(math.comb(length, n)) for n in particles]
    np.testing.assert_allclose(result.entropy * length, log_counts, atol=1e-9)


def test_rods_on_the_infinite_ring_from_empty_to_close_packed():
    densities = np.array([0, 1e-9, 0.06, 0.0999999, 0.1])
    result = jl.equilibrium(rods(10, density=densities), r_max=20)
    free = 1 - 10 * densities
    np.testing.assert_allclose(result.j, densities * free / (free + densities), rtol=1e-8, atol=0)
    np.testing.assert_allclose(result.h[-1] + 1, 10 * (result.r % 10 == 0), atol=1e-12)
    assert result.h[0].isnull().all()
    assert result.stationary.all()
    assert not {"profile", "S"} & set(result)


@pytest.mark.parametrize("exclusion", EXCLUSIONS)
@pytest.mark.parametrize("size", [{"length": [9, 301]}, {"length": 40}, {}], ids=str)
def test_the_ladder_as_a_gas_has_the_ladders_measure(exclusion, size):
    # Jams need an even length and a density of 1/3.
    ladder = jl.Lattice(**size, density=[0.1, 0.3 if size.get("length") == 40 else 0.45], exclusion=exclusion)
    expected = jl.equilibrium(ladder)
    result = jl.equilibrium(ladder.as_gas())
    for name in set(expected) - {"R", "j_d"}:
        np.testing.assert_allclose(result[name], expected[name], atol=1e-10, err_msg=name)
    np.testing.assert_array_equal(result.g == 0, expected.g == 0)
    assert (result.stationary == (exclusion != "full")).all()


def test_the_current_is_that_at_the_start_of_a_relaxation_which_includes_the_jams():
    ladder = jl.Lattice(length=6, particles=4).as_gas()
    gas = ladder.replace(moves=[*ladder.moves, Move("d:01", "d:10", "back")], rates={"back": [0.1, 2 / 3]})
    result = jl.equilibrium(gas)
    with pytest.warns(jl.LadderWarning, match="can jam"):
        start = jl.exact(gas, times=[0]).isel(t=0)
    for name in set(result) - {"stationary"}:
        np.testing.assert_allclose(result[name], start[f"{name}_t"], atol=1e-12, err_msg=name)
    assert result.stationary.values.tolist() == [False, True]


@pytest.mark.parametrize("length", [2, 10, 3000])
def test_the_open_tasep_is_solved_where_its_end_rates_add_up_to_one(length):
    result = jl.equilibrium(open_tasep(length, 0.3, [0.7, 0.700001, 0.2]))
    assert result.stationary.values.tolist() == [True, False, False]
    assert result.j[0] == pytest.approx(open_tasep_current(min(length, 10), 0.3, 0.7), rel=1e-10)
    np.testing.assert_allclose(result.profile[0], 0.3, rtol=1e-10)


@pytest.mark.parametrize("length", [None, 7, 100_000])
def test_langmuir_kinetics_on_a_ring(length):
    result = jl.equilibrium(LatticeGas(length=length, moves=[HOP, ADSORB, DESORB]), r_max=3)
    assert (result.mean_density, result.j) == pytest.approx((0.2, 0.16), rel=1e-9)
    assert result.entropy == pytest.approx(special.entr([0.2, 0.8]).sum(), rel=1e-9)
    np.testing.assert_allclose(result.g, 1, rtol=1e-9)
    assert result.stationary


@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_adsorption_with_desorption_is_the_master_equations_state(boundary):
    uneven = np.linspace(0.5, 2, 9)
    moves = [Move("0", "1", 3, by_site=uneven), Move("1", "0", 0.5, by_site=uneven), HOP, BACK]
    gas = LatticeGas(length=9, boundary=boundary, forbid=["111", "1.1"], moves=moves)
    result = jl.equilibrium(gas)
    expected = jl.exact(gas)
    for name in set(result) - {"stationary"}:
        np.testing.assert_allclose(result[name], expected[name], atol=1e-11, err_msg=name)
    assert result.stationary


def test_a_slow_move_spoils_the_proof_however_slow_it_is():
    moves = [HOP, BACK, Move("10", "01", "push", at=3)]
    box = LatticeGas(length=30, particles=9, boundary="open", moves=moves, rates={"push": [0, 1e-20, 1]})
    assert jl.equilibrium(box).stationary.values.tolist() == [True, False, False]


def test_columns_that_no_lattice_can_end_with_do_not_swamp_the_others():
    # After two particles, all sites would have to be filled, even beyond the end.
    gas = LatticeGas(length=4001, particles=2001, boundary="open", forbid=["110"], moves=[HOP])
    np.testing.assert_allclose(jl.equilibrium(gas).profile[0], np.arange(4001) % 2 == 0, atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"moves": [HOP, ADSORB]}, "no move with a positive rate removes particles"),
        ({"moves": [Move("0", "1", "a"), DESORB], "rates": {"a": [1, 0]}}, "a=0: .* rate adds particles"),
        ({"moves": [Move("10", "11", 0.1), DESORB]}, "removed faster at every fugacity"),
        ({"moves": [Move("10", "11", 1), Move("10", "00", 1)]}, "so at every fugacity"),
        ({"moves": [Move("110", "111", 2.5), DESORB]}, "several: 0.25 and 4;"),
        (TWO_PHASES, "the density jumps"),
        ({"moves": [HOP], "forbid": ["000"], "particles": 2}, "no configuration with that many"),
        ({"moves": [HOP], "forbid": ["000"], "density": 0.2, "length": None}, "no uniform state"),
    ],
)
def test_a_gas_without_a_measure_is_refused_with_the_reason(arguments, message):
    with pytest.raises(ValueError, match=message):
        jl.equilibrium(LatticeGas(**{"length": 12, **arguments}))


def test_the_limits_are_checked_before_any_work(monkeypatch):
    monkeypatch.delattr(ensembles, "at_potential")
    lanes = list("abcdefg")
    moves = [Move("a:0", "a:1", 1), Move("a:1", "a:0", 1)]
    wide = {"lanes": lanes, "forbid": [f"{lane}:11" for lane in lanes], "moves": moves, "boundary": "open"}
    with pytest.raises(ValueError, match=r"128 states needs about .* the limit is 1e\+12; use a shorter"):
        jl.equilibrium(LatticeGas(length=200_000, **wide))
    monkeypatch.setattr("jaxladder.support.machine.free_memory", lambda: 1e7)
    with pytest.raises(ValueError, match=r"128 states: this needs about .* of memory"):
        jl.equilibrium(LatticeGas(length=2000, **wide))


def test_other_methods_advise_it_where_it_gives_the_stationary_state():
    for solved in (rods(2, length=300, particles=100), open_tasep(300, 0.25, 0.75)):
        with pytest.raises(ValueError, match=r"equilibrium or simulate$"):
            jl.exact(solved)
    for unsolved in (open_tasep(300, 0.25, 0.5), open_tasep(300, 0.25, 0)):
        with pytest.raises(ValueError, match=r"shorter lattice, or simulate$"):
            jl.exact(unsolved)


def test_a_sweep_is_saved_and_tabulated(tmp_path):
    result = jl.equilibrium(open_tasep([5, 8], 0.3, [0.7, 0.2]), out=tmp_path / "gas.nc")
    xr.testing.assert_identical(jl.load(tmp_path / "gas.nc"), result)
    assert result.profile.sel(length=5).isnull().sum() == 2 * 3
    frame = jl.table(result)
    np.testing.assert_array_equal(frame["j"], result.j.values.ravel())
    assert frame["stationary"].tolist() == [True, False, True, False]


def test_a_result_is_drawn():
    result = jl.equilibrium(rods(3, length=30, particles=6), r_max=8)
    line = jl.plots.pair_function(result, ax=Figure().subplots()).lines[0]
    np.testing.assert_array_equal(line.get_ydata(), result.g[0])

"""A rare move makes a gas slow if it is the only way between two parts of the state space, and only then."""

import numpy as np
import pytest
from brute_gas import BruteGas
from helpers import assert_agrees, simulate
from random_gases import hard_gas

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.models import points_of
from jaxladder.run.courses import burn_in
from jaxladder.theory.master.bottlenecks import least_relaxation_time

ENDS = [Move("0", "1", 1, at=0), Move("1", "0", 1, at=-1)]
RARE_DETACHMENT = Move("1", "0", 1e-4, at=5)


def weak_bond(length, factor):
    return [factor if site == 4 else 1 for site in range(length)]


def tasep(length, *more, by_site=None):
    return LatticeGas(
        length=length, boundary="open", moves=[Move("10", "01", 1, by_site=by_site), *ENDS, *more]
    )


def dead_end(length, factor):
    """Symmetric hops, with a reservoir at site 0 alone. All sites past the weak bond fill through it."""
    hops = [Move(*cells, 1, by_site=weak_bond(length, factor)) for cells in (("10", "01"), ("01", "10"))]
    return LatticeGas(length=length, boundary="open", moves=[*hops, ENDS[0], Move("1", "0", 1, at=0)])


def least_time(model, start_is_given=False):
    return least_relaxation_time(points_of(model)[0], start_is_given)


def slowest_decay_time(brute):
    rates = np.sort(abs(np.linalg.eigvals(brute.generator)))
    return 1 / rates[rates > 1e-10][0]


@pytest.mark.parametrize("seed", range(28))
def test_on_a_small_lattice_it_is_the_slowest_decay_of_the_master_equation(seed):
    arguments, brute = hard_gas(seed, most_cells=6)
    found = least_time(LatticeGas(**arguments), start_is_given=True)
    assert found == pytest.approx(slowest_decay_time(brute), rel=0.2)


@pytest.mark.parametrize("length", [10, 30, 1000])
def test_a_weak_bond_is_a_bottleneck_only_if_there_is_no_other_way(length):
    # Past the bond, each site takes 1 / factor to fill.
    assert 1e5 <= least_time(dead_end(length, 1e-5)) <= 1.1e5 * (length - 5)
    assert least_time(tasep(length, by_site=weak_bond(length, 1e-5))) < 2
    assert least_time(tasep(length, RARE_DETACHMENT)) < 10


@pytest.mark.parametrize("length", [4, 200])
def test_a_rare_change_of_lane_is_a_bottleneck_unless_there_is_a_common_one(length):
    hops = [Move(f"{lane}:10", f"{lane}:01", 1) for lane in "ab"]

    def changes(rate, **where):
        return [Move("a:1 b:0", "a:0 b:1", rate, **where), Move("a:0 b:1", "a:1 b:0", rate, **where)]

    def gas(*moves):
        return LatticeGas(length=length, density=0.25, lanes=["a", "b"], moves=[*hops, *moves])

    assert least_time(gas(*changes(1e-5))) == pytest.approx(1 / 2e-5, rel=0.5)
    assert least_time(gas(*changes(1e-5), *changes(1, at=0))) < 100


def test_a_barrier_shows_although_it_parts_no_regions():
    """Particles multiply fast, and a lone one dies fast, but the first is rarely born."""
    moves = [{"before": "0", "after": "1", "rate": 1e-6}, {"before": "1", "after": "0", "rate": 1}]
    moves += [{"before": before, "after": "11", "rate": 8} for before in ("10", "01")]
    expected = slowest_decay_time(BruteGas(length=7, moves=moves))
    assert expected > 1e3
    assert least_time(LatticeGas(length=7, moves=moves)) == pytest.approx(expected, rel=0.1)
    assert least_time(LatticeGas(length=300, moves=moves)) > expected


@pytest.mark.slow
def test_a_run_that_cannot_outwait_a_bottleneck_says_so(monkeypatch):
    monkeypatch.setattr(burn_in, "_LIMIT_COST", 0)
    with pytest.warns(jl.LadderWarning, match="does not look stationary"):
        run = simulate(dead_end(10, 1e-5), time=1000, ladders=512)
    assert not run.stationary
    assert run.advised_burn_in > 1e6


@pytest.mark.slow
def test_the_burn_in_outwaits_a_bottleneck():
    assert_agrees(simulate(dead_end(10, 1e-3), time=1000), "profile", 0.5)


@pytest.mark.slow
def test_rare_moves_that_are_no_bottlenecks_leave_the_burn_in_short():
    plain = simulate(tasep(10), time=1000)
    for model in (tasep(10, RARE_DETACHMENT), tasep(10, by_site=weak_bond(10, 1e-5))):
        run = simulate(model, time=1000)
        assert run.burn_in < 3 * plain.burn_in
        assert_agrees(run, "profile", jl.exact(model).profile)

"""The properties that follow from a table, and the ladder as one gas among others."""

import itertools

import pytest
import xarray as xr
from brute_gas import BruteGas, random_gas
from helpers import BruteForce, assert_agrees, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.engine.core import rule_for
from jaxladder.models import DRIVES, EXCLUSIONS, points_of

VARIANTS = list(itertools.product(DRIVES, EXCLUSIONS))
ONE_IN_A_COLUMN = {"lanes": ["a", "b"], "forbid": ["a:1 b:1"]}


def point_of(*moves, **arguments):
    moves = [jl.Move(*text.split(">"), rate) for text, rate in zip(moves, itertools.count(1))]
    return points_of(jl.LatticeGas(**{"length": 12, "particles": 3} | arguments, moves=moves))[0]


@pytest.mark.parametrize(
    ("move", "arguments", "keeps_order"),
    [
        ("10>01", {}, True),
        ("1000>0001", {}, True),
        ("110>011", {}, True),
        ("1010>0101", {}, True),
        ("1.0>0.1", {}, False),
        ("1.0>0.1", {"forbid": ["11"]}, True),
        ("1...0>0...1", {"forbid": ["1.1"]}, False),
        ("10>01", {"boundary": "open"}, True),
        ("1>0", {"particles": None}, False),
        ("a:10>a:01", {"lanes": ["a", "b"]}, False),
        ("a:10>a:01", ONE_IN_A_COLUMN, True),
        ("a:1. b:.0>a:0. b:.1", ONE_IN_A_COLUMN, True),
        ("a:100>a:001", ONE_IN_A_COLUMN, False),
        ("a:100 b:.0.>a:001 b:.0.", ONE_IN_A_COLUMN, True),
        ("a:10 b:01>a:01 b:10", ONE_IN_A_COLUMN, False),
    ],
)
def test_which_moves_keep_the_order(move, arguments, keeps_order):
    assert point_of(move, **arguments).keeps_order == keeps_order


def test_passages_and_displacement():
    (push,) = point_of("11010>00111").table.transitions
    assert (push.passages, push.displacement) == ([1, 2, 1, 1], 5)


def test_a_uniform_measure_is_claimed_only_where_it_is_stationary():
    verdicts = []
    for seed in range(1, 300, 2):
        arguments, _ = random_gas(seed)
        # A random table is never in balance, unless each move has its reverse.
        reverses = [move | {"before": move["after"], "after": move["before"]} for move in arguments["moves"]]
        for moves in (arguments["moves"], arguments["moves"] + reverses):
            (point,) = points_of(jl.LatticeGas(**arguments | {"moves": moves}))
            if point.sites_are_alike and point.conserves_particles and not point.is_frozen:
                is_stationary = (
                    abs(BruteGas(**arguments | {"moves": moves}).generator.sum(axis=0)).max() < 1e-12
                )
                assert is_stationary or not point.uniform_measure_is_stationary
                assert point.uniform_measure_is_stationary or moves is arguments["moves"]
                verdicts.append(is_stationary)
    assert 5 < sum(verdicts) < len(verdicts) - 5


@pytest.mark.parametrize(
    ("moves", "arguments", "is_stationary"),
    [
        (["10>01"], {}, True),
        (["10>01", "01>10"], {"forbid": ["11", "1.1"]}, True),
        (["1.0>0.1"], {}, True),
        (["10>01", "100>001"], {}, True),
        (["10>01", "1100>1001"], {}, False),
        (["110>101", "010>001"], {}, False),
        (["10>01", "01>10"], {"boundary": "open"}, False),
    ],
)
def test_driven_gases_with_a_uniform_measure(moves, arguments, is_stationary):
    assert point_of(*moves, **arguments).uniform_measure_is_stationary == is_stationary


def test_a_gas_that_starts_stationary_has_no_burn_in():
    tasep = jl.LatticeGas(length=10, particles=5, moves=[jl.Move("10", "01", 1)])
    run = simulate(tasep, ladders=512, time=300, r_max=0)
    assert run.burn_in == 0
    assert_agrees(run, "j", 25 / 90)


@pytest.mark.parametrize(("drive", "exclusion"), VARIANTS)
def test_the_ladder_as_a_gas_has_its_rule_and_its_properties(drive, exclusion):
    model = jl.Lattice(
        length=7, particles=3, alpha=0.9, beta=0.2, gamma=0.5, drive=drive, exclusion=exclusion
    )
    (preset,), (gas,) = points_of(model), points_of(model.as_gas())
    # The same rule and parameters make the same attempts, with the same compiled code.
    assert rule_for([gas], 512, False) == rule_for([preset], 512, False)
    assert gas.move_rates == preset.move_rates
    for name in ("uniform_measure_is_stationary", "hop_rate", "lane_change_rate", "keeps_order"):
        assert getattr(gas, name) == getattr(preset, name), name
    assert gas.keeps_order == gas.is_single_file == (exclusion == "full")


def test_the_gas_agrees_with_the_hand_written_ladder():
    run = simulate(jl.Lattice(length=10, particles=3).as_gas(), ladders=2560, pack=40, time=1000, burn_in=100)
    brute = BruteForce(10, 3)
    for name, value in brute.observables(brute.stationary()).items():
        if name != "R":
            assert_agrees(run, name, value)


def test_sweeps_carry_over_to_the_gas():
    beta = xr.DataArray([1, 2], dims="case")
    gas = jl.Lattice(length=[20, 30], density=0.1, beta=beta, gamma=2 * beta, drive="none").as_gas()
    assert gas.particles.values.tolist() == [4, 6]
    assert {name: rate.dims for name, rate in gas.rates.items()} == {"beta": ("case",), "gamma": ("case",)}
    assert gas.replace(length=100).particles == 20
    assert jl.Lattice(density=0.1).as_gas().length is None
    with pytest.raises(ValueError, match="sweeps drive or exclusion"):
        jl.Lattice(length=20, particles=3, drive=["half", "none"]).as_gas()


@pytest.mark.slow
def test_lane_changes_alone_are_not_periodic():
    """In a full ladder every attempt would change a lane, and the parity of lane u would follow their number."""
    full = jl.LatticeGas(
        length=4,
        particles=4,
        **ONE_IN_A_COLUMN,
        moves=[
            jl.Move("a:1 b:0", "a:0 b:1", 1),
            jl.Move("a:0 b:1", "a:1 b:0", 1),
            jl.Move("a:10", "a:01", 0),
        ],
    )
    options = {"ladders": 512, "time": 4000, "burn_in": 200, "sample_every": 20, "r_max": 0}
    run = simulate_unchecked(
        full, start=[[1] * 4, [0] * 4], observables={"odd": lambda n: n[0].sum() % 2}, **options
    )
    assert_agrees(run, "odd", 0.5)

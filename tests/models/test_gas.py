"""`LatticeGas` and `Move` as values, their refusals, and what is worked out from a table."""

import math

import numpy as np
import pytest
import xarray as xr
from brute_gas import GASES, random_gas

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.engine.core import rule_for
from jaxladder.models import DRIVES, EXCLUSIONS, points_of
from jaxladder.models.automaton import automaton, census

HOP = Move("10", "01", "p")
RING = {"length": 10, "particles": 3, "moves": [HOP], "rates": {"p": 1}}
OPEN = RING | {"boundary": "open", "particles": None, "moves": [HOP, Move("0", "1", 1, at=0)]}


def one(before, after, rate=1, **where):
    return {"moves": [HOP, {"before": before, "after": after, "rate": rate, **where}]}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (RING | one("x:10", "x:01"), r"moves\[1\], Move\('x:10', 'x:01'.*lane 'x' is unknown"),
        (RING | {"lanes": ["a", "b"]}, r"moves\[0\].*names no lane"),
        (RING | one("10", "01", "k"), r"moves\[1\].*rate 'k' is unknown"),
        (RING | one("10", "010"), r"moves\[1\].*differ in shape"),
        (RING | one("1.0", "01."), r"moves\[1\].*differ in shape"),
        (RING | one("a:10", "b:01"), r"moves\[1\].*differ in shape"),
        (RING | one("10", "10"), r"moves\[1\].*changes nothing"),
        (RING | one("12", "21"), r"moves\[1\].*string of 1, 0"),
        (RING | one(10, "01"), r"moves\[1\].*string of 1, 0"),
        (RING | one("a:1 a:0", "a:0 a:1"), r"moves\[1\].*one for each lane"),
        (RING | one("1" + "0" * 12, "0" * 12 + "1"), r"moves\[1\].*at most 12 columns"),
        (RING | one("1" + "0" * 10, "0" * 10 + "1"), r"moves\[1\].*11 columns, and the ring only 10"),
        (RING | one("110", "101") | {"forbid": ["11"]}, r"moves\[1\].*never happen.*needs a forbidden"),
        (RING | one("101", "011") | {"forbid": ["11"]}, r"moves\[1\].*never happen.*result holds"),
        (RING | {"forbid": ["011", "010"]}, r"moves\[0\].*never happen.*whatever lies beside"),
        (RING | one("10", "01", by_site=[0] * 10), r"moves\[1\].*never happen"),
        (OPEN | one("10", "01", at=-1), r"moves\[1\].*never happen.*open end"),
        (OPEN | one("10", "11", at=0), r"moves\[1\].*never happen.*open end"),
        (RING | one("10", "01", by_site=[1] * 9), r"moves\[1\].*9 factors.*10 sites"),
        (RING | one("10", "01", by_site=[1] * 9 + [-1]), r"moves\[1\].*by_site\[9\]=-1"),
        (RING | one("10", "01", by_site=[1] * 9 + [math.nan]), r"moves\[1\].*by_site\[9\]=nan"),
        (RING | one("10", "01", by_site="rates.txt"), r"moves\[1\].*list of L numbers"),
        (RING | one("10", "01", at=10), r"moves\[1\].*from -10 to 9"),
        (RING | one("10", "01", at=0.5), r"moves\[1\].*whole number"),
        (RING | one("10", "01", -1), r"moves\[1\].*rate=-1"),
        (RING | one("10", "01", [1, 2]), r"moves\[1\].*to sweep a rate"),
        (RING | one("10", "01", speed=1), r"moves\[1\].*before, after and rate"),
        (RING | one("0", "1"), r"moves\[1\].*changes N; leave out"),
        (RING | {"particles": None}, "give either density or particles"),
        (RING | {"particles": 6, "forbid": ["11"]}, "particles=6.*at most 5"),
        (RING | {"particles": None, "length": None, "density": 0.51, "forbid": ["11"]}, "close packing.*0.5"),
        (RING | {"particles": None, "density": 0.6, "forbid": ["11"]}, "close packing.*0.5"),
        (RING | {"rates": {"p": 1, "k": 2}}, "'k'.*no move has this rate"),
        (RING | {"rates": {"p": 0}}, "nothing can move"),
        (RING | {"lanes": list("abcdefghi")}, "at most 8"),
        (RING | {"lanes": ["a", "a"]}, "name of its own"),
        (RING | {"lanes": ["err"]}, "j_err"),
        (RING | {"lanes": ["a b"]}, "letters and digits"),
        (RING | {"moves": [HOP] * 257}, "at most 256"),
        (RING | {"moves": []}, "at least one"),
        (RING | {"forbid": ["x:11"]}, "forbid 'x:11'.*unknown"),
        (RING | {"forbid": [".."]}, "forbid '..'.*needs a 1"),
        (OPEN | {"forbid": ["000"]}, "forbid '000'.*open ends"),
        (OPEN | {"length": None}, "open ends need a length"),
        (RING | {"boundary": "closed"}, "'periodic' or 'open'"),
        *[
            (
                RING | one("a:10", "a:01", name) | {"lanes": ["a"], "rates": {"p": 1, name: 1}},
                r"moves\[1\].*results use",
            )
            for name in (
                "j",
                "j_err",
                "j_a",
                "profile",
                "density",
                "length",
                "site",
                "S",
                "h_blocks",
                "rate_q",
                "t",
            )
        ],
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        LatticeGas(**arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jl.simulate(LatticeGas(**OPEN), r_max=3), "ends are open"),
        (lambda: jl.simulate(LatticeGas(**OPEN), modes=2), "modes=2"),
        (lambda: jl.simulate(LatticeGas(**OPEN), observables="hole_pairs"), "it needs a ring"),
        (lambda: jl.simulate(LatticeGas(**RING), observables={"p": sum}), "uses that name"),
        (lambda: jl.simulate(LatticeGas(**RING), precision={"R": 1}), "use j, g, h, S, profile"),
        (
            lambda: jl.simulate(LatticeGas(**RING | one("10", "01", by_site=[1] * 9 + [1e-9]))),
            "factors by site lie too far apart",
        ),
        (lambda: jl.simulate(LatticeGas(**OPEN, forbid=["11"]), start=[[0] * 8 + [1, 1]]), "at site 8"),
        (lambda: jl.simulate(LatticeGas(**RING), start=[[1] + [0] * 9]), "has 1 particles"),
        (
            lambda: jl.stepper(
                LatticeGas(**RING, forbid=["010", "111"]).replace(moves=[Move("110", "011", 1)])
            ).init(0),
            "no configuration",
        ),
        (lambda: jl.exact(LatticeGas(**OPEN | {"length": 60})), r"1\.2e18 configurations"),
        (lambda: jl.exact(LatticeGas(**RING), details=True), "paper's classes"),
        (lambda: jl.cluster(LatticeGas(**OPEN)), "open ends"),
        (lambda: jl.cluster(LatticeGas(**RING | one("10", "01", at=3))), "`at` or `by_site`"),
        (lambda: jl.cluster(LatticeGas(**RING, forbid=["11", "1.1"]), columns=3), "spans 4 columns"),
        (lambda: jl.cluster(LatticeGas(**RING), start="adsorption"), "paper's start"),
        (lambda: jl.optimise(LatticeGas(**RING), "R", bounds={"p": (1, 2)}), "use 'j'"),
        (lambda: jl.pinned_pair(LatticeGas(**RING)), "paper's ladder"),
    ],
)
def test_what_does_not_apply_is_refused_with_the_reason(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("case", GASES, ids=range(len(GASES)))
def test_a_gas_is_a_value_and_its_repr_makes_it(case):
    model = LatticeGas(**case["model"])
    twin = eval(repr(model))
    assert (twin, hash(twin)) == (model, hash(model))
    name = next(iter(model.rates))
    changed = model.replace(rates={name: [5, 6]})
    assert changed != model
    assert changed.rates[name].values.tolist() == [5, 6]
    assert eval(repr(changed)) == changed
    assert changed.replace(rates={name: model.rates[name]}) == model


def test_later_changes_to_the_arguments_do_not_reach_it():
    factors, moves = np.ones(10), [HOP]
    moves.append(Move("01", "10", 1, by_site=factors))
    model = LatticeGas(**RING | {"moves": moves})
    factors[0] = 7
    moves.pop()
    assert model.moves[1].by_site == (1,) * 10


def test_the_density_counts_all_lanes_and_sweeps_go_point_by_point():
    p = xr.DataArray([1, 2], dims="case")
    model = LatticeGas(
        length=10 * p, density=0.2, lanes=list("abc"), moves=[Move("a:10", "a:01", "p")], rates={"p": p}
    )
    assert model.particles.values.tolist() == [6, 12]
    assert [point.move_rates for point in points_of(model)] == [(1,), (2,)]


@pytest.mark.parametrize("exclusion", EXCLUSIONS)
@pytest.mark.parametrize("drive", DRIVES)
def test_moves_that_exclude_each_other_share_a_draw(drive, exclusion):
    for length in range(3, 8):
        model = jl.Lattice(
            length=length, particles=1, alpha=5, beta=1, gamma=2, drive=drive, exclusion=exclusion
        )
        (point,) = points = points_of(model)
        hops = (max if exclusion == "full" else sum)(point.hop_rates)
        assert rule_for(points, 64, False).attempt_rate(length, point.move_rates) == length * (1 + hops)


def test_the_ends_of_a_tasep_need_no_attempts_of_their_own():
    (point,) = points = points_of(
        LatticeGas(**OPEN | {"moves": [*OPEN["moves"], Move("1", "0", 0.8, at=-1)]})
    )
    assert [rule_for(points, pack, False).attempt_rate(10, point.move_rates) for pack in (1, 64)] == [
        10 * 33 / 32,
        20,
    ]


@pytest.mark.parametrize("seed", range(40))
def test_the_configurations_are_counted_rightly(seed):
    arguments, brute = random_gas(seed)
    (point,) = points_of(LatticeGas(**arguments))
    walks, held = (
        automaton(len(point.lanes), point.table.forbidden, point.table.open),
        brute.occupancy.sum((1, 2)),
    )
    for particles in set(held.tolist()) - {0}:
        assert math.exp(census(walks, point.length, particles).log_count) == pytest.approx(
            (held == particles).sum()
        )
    if not point.particles:
        assert math.exp(walks.log_partition(point.length)) == pytest.approx(len(held))
        assert walks.most_particles(point.length) == held.max()


@pytest.mark.parametrize("particles", [1, 30_000, 99_999, 100_000])
def test_rods_on_a_long_ring_are_counted_up_to_close_packing(particles):
    length, free = 10**6, 10**6 - 9 * particles
    rods = LatticeGas(**RING | {"length": 12, "particles": 1}, forbid=["1" + "." * k + "1" for k in range(9)])
    found = census(automaton(1, points_of(rods)[0].table.forbidden, False), length, particles).log_count
    ways = math.lgamma(free + 1) - math.lgamma(particles + 1) - math.lgamma(free - particles + 1)
    assert found == pytest.approx(ways + math.log(length / free), abs=1e-5)


@pytest.mark.parametrize("particles", [1000, 2001])
def test_walks_that_cannot_end_do_not_swamp_the_count(particles):
    """Beyond an open end all is empty, so forbidding 110 forbids 11. Yet a walk can begin with any number of 1s."""
    gas = LatticeGas(length=4001, particles=1, boundary="open", forbid=["110"], moves=[Move("10", "01", 1)])
    found = census(automaton(1, points_of(gas)[0].table.forbidden, True), 4001, particles).log_count
    assert found == pytest.approx(math.log(math.comb(4002 - particles, particles)), abs=1e-5)


def test_replacing_the_moves_or_a_rate_of_a_fixed_n():
    gas = jl.Lattice(length=10, particles=3).as_gas()
    assert gas.replace(moves=[*gas.moves, Move("d:0", "d:1", 0.1)]).particles is None
    assert gas.replace(moves=[*gas.moves, Move("d:100", "d:001", 0.1)]).particles == 3
    with pytest.raises(TypeError, match=r"use replace\(rates=\{'alpha'"):
        gas.replace(alpha=2)

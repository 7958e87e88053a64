"""The rule that is derived from a table, and its starts, against brute force."""

import jax
import numpy as np
import pytest
from brute_gas import GASES, BruteGas, random_gas
from helpers import FALSE_ALARM, assert_frequencies, quick_only
from published import open_tasep, rods
from scipy import stats

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.engine.core import rule_for
from jaxladder.models import points_of
from jaxladder.models.uniform import uniform_occupancies


def assert_distribution(counts, p):
    """States that are seldom expected are pooled with the commonest."""
    assert not counts[p < 1e-12].any()
    rare = p * counts.sum() < 6
    groups = np.unique(np.where(rare, p.argmax(), np.arange(len(p))), return_inverse=True)[1]
    if groups.max():
        assert_frequencies(np.bincount(groups, counts), np.bincount(groups, p))


@pytest.mark.parametrize("seed", range(30))
def test_one_attempt_has_the_generators_rates(seed):
    """Exactly: for every state, row and word, over the pieces into which the limits cut the draw's range."""
    arguments, brute = random_gas(seed)
    (point,) = points = points_of(LatticeGas(**arguments))
    rule = rule_for(points, 1, False)
    limits, found = rule.parameters(point.rows, point.move_rates).limits, np.zeros_like(brute.generator)
    states = rule.encoding.encode((brute.occupancy.astype(bool),))
    number = {state.tobytes(): index for index, state in enumerate(states)}
    for at in range(point.rows):
        own = np.hstack(rule.limits_at(limits, np.uint32(at)))
        # The first ladder of a word takes the draw with its top bit flipped.
        edges = np.unique([0, 2**32, *own, *np.add.outer(own, own.astype(np.int64)).ravel()]).clip(max=2**32)
        edges = np.unique(edges)
        draws = np.broadcast_to(
            (edges[:-1].astype(np.uint32) ^ np.uint32(2**31))[:, None, None], (len(edges) - 1, len(states), 1)
        )
        rows = np.broadcast_to(states, (len(draws), *states.shape)).copy()
        window = [rule.split(rows[:, :, (at + x) % point.rows]) for x in rule.reads]
        for x, planes in zip(
            rule.writes,
            rule.attempt([tuple(map(np.copy, each)) for each in window], [draws], list(own)),
            strict=True,
        ):
            rows[:, :, (at + x) % point.rows] = np.stack(planes, axis=-2)
        for share, after in zip(np.diff(edges) / 2**32, rows, strict=True):
            found[np.arange(len(states)), [number[state.tobytes()] for state in after]] += share
    found *= rule.attempt_rate(point.rows, point.move_rates) / point.rows
    np.testing.assert_allclose(found - np.diag(found.sum(axis=1)), brute.generator, atol=1e-7)


@pytest.mark.parametrize(("seed", "pack"), quick_only([0, 1], list(enumerate([70, 70, 1, 32, 300]))))
def test_ladders_follow_the_master_equation_in_time(seed, pack):
    """With each pack's last ladder, whose word is staggered furthest. The others must stay allowed."""
    arguments, brute = random_gas(100 + 2 * seed, most_cells=9)
    start, packs = brute.generator.diagonal().argmin(), 3000
    init, step = jl.stepper(LatticeGas(**arguments), ladders=packs * pack, pack=pack)
    first = init(seed, brute.occupancy[start])
    # Under jit, so that the rates are constants, which the compiler is free to work on.
    occupancy = np.asarray(jax.jit(lambda state: step(state, 0.7))(first).occupancy)
    counts = brute.counts(occupancy[pack - 1 :: pack])
    assert_distribution(counts, brute.after(start, 0.7))
    assert brute.counts(occupancy[: 20 * pack]).sum() == 20 * pack
    with pytest.raises(AssertionError):
        assert_distribution(counts, brute.after(start, 0.56))


@pytest.mark.slow
def test_eight_lanes_and_twelve_columns():
    lanes = list("abcdefgh")
    moves = [
        {"before": f"{m}:1 {n}:0", "after": f"{m}:0 {n}:1", "rate": 1}
        for m, n in zip(lanes, np.roll(lanes, -1), strict=True)
    ]
    moves.append({"before": "a:1..........0", "after": "a:0..........1", "rate": "far", "at": [0, 2, -1]})
    arguments = {"length": 13, "particles": 1, "lanes": lanes, "moves": moves, "rates": {"far": 3}}
    brute, (init, step) = (
        BruteGas(**arguments),
        jl.stepper(LatticeGas(**arguments), ladders=80_000, pack=40),
    )
    state = jax.jit(lambda far: step(init(0, brute.occupancy[0]), 2.0, {"far": far}))(1.5)
    expected = BruteGas(**arguments | {"rates": {"far": 1.5}}).after(0, 2.0)
    assert_distribution(brute.counts(np.asarray(state.occupancy)[39::40]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("case", GASES[:2], ids=["ladder", "open"])
def test_trajectories_relax_as_the_reference_does(case):
    relaxation, ladders = case["relaxation"], 2000
    run = jl.trajectory(
        LatticeGas(**case["model"]),
        start=relaxation["start"],
        time=relaxation["times"][1],
        sample_every=relaxation["times"][0],
        ladders=ladders,
    )
    for time, means in zip(relaxation["times"][:2], relaxation["means"], strict=False):
        held = run.occupancy.sel(t=time).sum("ladder").values
        tails = np.minimum(
            stats.binom.cdf(held, ladders, means["profile"]),
            stats.binom.sf(held - 1, ladders, means["profile"]),
        )
        assert tails.min() > FALSE_ALARM / 4 / tails.size


@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.slow
def test_the_ladders_of_a_tasep_do_not_merge(boundary):
    model = open_tasep(100, 1, 1) if boundary == "open" else rods(1, length=100, particles=50)
    init, step = jl.stepper(model, ladders=64, pack=64)
    state = step(init(0, [np.arange(100) % 2]), 20_000.0)
    assert len(np.unique(np.asarray(state.occupancy), axis=0)) == 64


def test_starts_are_uniform_over_the_allowed_configurations():
    tested = 0
    for seed in range(100):
        arguments, brute = random_gas(seed, most_cells=9)
        (point,) = points_of(LatticeGas(**arguments))
        if point.particles and len(brute.states) > 1:
            tested += 1
            drawn = uniform_occupancies(point.table, point.particles, 3000, np.random.default_rng(seed))
            assert stats.chisquare(brute.counts(drawn)).pvalue > FALSE_ALARM / 30, seed
    assert tested > 20


@pytest.mark.parametrize("particles", [1, 40, 99])
def test_rods_start_with_the_right_gaps_on_a_long_ring(particles):
    """Each rod has no room ahead with the chance (N - 1) / (free sites + N - 1)."""
    count, (point,) = 2000, points_of(rods(10, length=1001, particles=particles))
    occupancy = uniform_occupancies(point.table, particles, count, np.random.default_rng(0))
    sites = np.nonzero(occupancy)[2].reshape(count, particles)
    gaps = np.diff(sites, axis=1, append=sites[:, :1] + 1001)
    touching = (gaps == 10).mean(axis=1)
    assert gaps.min() >= 10
    expected = (particles - 1) / (1001 - 9 * particles - 1)
    assert abs(touching.mean() - expected) <= stats.norm.isf(FALSE_ALARM / 2) * touching.std() / count**0.5
    assert (
        stats.chisquare(
            np.bincount(
                sites[np.arange(count), np.random.default_rng(1).integers(particles, size=count)] // 91
            )
        ).pvalue
        > FALSE_ALARM
    )


def test_a_gas_whose_number_changes_starts_empty():
    assert not jl.stepper(open_tasep(20, 1, 1), ladders=40).init(0).occupancy.any()
    with pytest.raises(ValueError, match="empty lattice"):
        jl.stepper(LatticeGas(length=9, forbid=["000"], moves=[Move("0", "1", 1), Move("1", "0", 1)])).init(0)
    with pytest.raises(ValueError, match="no move can happen on the empty lattice"):
        jl.simulate(LatticeGas(length=9, moves=[Move("10", "11", 1), Move("1", "0", 0.1)]))

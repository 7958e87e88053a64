"""Invariants and transition probabilities of the engine itself."""

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import (
    FALSE_ALARM,
    BruteForce,
    PretendGpu,
    advance,
    assert_frequencies,
    make_ensemble,
    make_planners,
    occupancies,
    quick_only,
    rods,
    run_phases,
    states,
)
from jax.extend.random import threefry2x32_p
from scipy import stats

import jaxladder as jl
from jaxladder.engine.stream import threefry
from jaxladder.models import DRIVES, EXCLUSIONS
from jaxladder.run.planning.phases import Phase
from jaxladder.support.xla import x64


def random_rates(rng, count):
    return {name: by_point(10 ** rng.uniform(-1, 1, count)) for name in ("alpha", "beta", "gamma")}


def by_point(values):
    return xr.DataArray(values, dims="point")


SEEDS = quick_only([0, 1, 4], range(6))


@pytest.mark.parametrize("seed", SEEDS)
def test_lattice_keeps_exclusion_and_number(seed):
    rng = np.random.default_rng(seed)
    length, exclusion = int(rng.integers(5, 60)), EXCLUSIONS[seed % 3]
    most = {"full": length - 2 + length % 2, "in_lane": length - 1, "on_site": 2 * length - 1}[exclusion]
    numbers = [1, most, *rng.integers(2, most, 4)]
    model = jl.Lattice(
        length=length,
        particles=by_point(numbers),
        exclusion=exclusion,
        drive=rng.choice(DRIVES),
        **random_rates(rng, 6),
    )
    ensemble = make_ensemble(model, ladders=130, pack=(1, 20, 70)[seed // 2], seed=seed)
    for _ in range(4):
        for point, particles in enumerate(numbers):
            n = occupancies(ensemble, point)
            assert (n.sum(axis=(1, 2)) == particles).all()
            assert exclusion == "on_site" or not (n & np.roll(n, 1, axis=2)).any()
            assert exclusion != "full" or not (n[:, 0] & n[:, 1]).any()
        advance(ensemble, 20)


@pytest.mark.parametrize("seed", SEEDS)
def test_continuum_keeps_exclusion_and_order(seed):
    rng = np.random.default_rng(seed)
    length = float(rng.uniform(3, 40)) if seed else 20_000
    most = 2 * (int(np.ceil(length)) - 1)
    numbers = [1, 2, 3, most - 1, most, int(rng.integers(2, most))] if seed else [2, 40]
    model = jl.Continuum(
        length=length, particles=by_point(numbers), drive=DRIVES[seed % 3], **random_rates(rng, len(numbers))
    )
    ensemble = make_ensemble(model, ladders=130, pack=(16, 1, 5)[seed // 2], seed=seed)
    rule = ensemble.planners[0].spec.rule
    for _ in range(4):
        for point in range(len(numbers)):
            x, lane = rods(ensemble, point)
            gaps = np.diff(x, axis=1, append=rule.ring / rule.unit)
            assert (gaps >= np.where(lane == np.roll(lane, -1, axis=1), 1, 0.5)).all()
        # On the long ring, enough for positions to overflow 32 bits.
        advance(ensemble, 20 if seed else 20_000)


CONTROLS = [{}, {"drive": "none"}, {"drive": "both"}, {"exclusion": "in_lane"}, {"exclusion": "on_site"}]


@pytest.mark.parametrize(
    ("control", "pack"),
    quick_only([1, 6], [(control, pack) for control in CONTROLS for pack in (1, 64)]),
    ids=str,
)
def test_a_ladder_follows_the_exact_transition_matrix(control, pack):
    """From one fixed start, so that wrong dynamics cannot hide behind the right stationary state."""
    arguments = {"length": 5, "particles": 2, "alpha": 1.0, "beta": 0.6, "gamma": 0.7, **control}
    exact = BruteForce(**arguments)

    start = [[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]]
    ensemble = make_ensemble(
        jl.Lattice(**arguments), ladders=12_000 * pack, pack=pack, batch=4000, start=start
    )
    attempts = 16
    run_phases(ensemble, {0: Phase(1, attempts, (0, 0), 1.0)})

    step = np.eye(len(exact.states)) + exact.generator / ensemble.planners[0].rate
    expected = np.linalg.matrix_power(step, attempts)[exact.states.index(((0, 0), (1, 4)))]
    assert stats.chisquare(expected * 12_000, exact.uniform() * 12_000).pvalue < 1e-20
    # One ladder of each pack, since a pack's ladders are not independent.
    assert_frequencies(exact.counts(occupancies(ensemble)[pack - 1 :: pack]), expected)


def test_the_symmetric_step_has_no_drift_and_the_right_width():
    model = jl.Continuum(length=200_000, particles=1, drive="none", beta=1e-3, gamma=1)
    ensemble = make_ensemble(model, ladders=4096, pack=64)
    before = states(ensemble, 0)
    time = 100_000
    advance(ensemble, time)
    unit = ensemble.planners[0].spec.rule.unit
    shift = ((states(ensemble, 0) | 1) - (before | 1)).view(np.int32).ravel() / 2 / unit
    error = np.sqrt(time / 12 / shift.size)
    assert abs(shift.mean()) < 4 * error
    assert time * 0.5 / unit > 4 * error  # A bias of half a grid step would show.
    assert abs(shift.var() / (time / 12) - 1) < 4 * np.sqrt(2 / shift.size)


@pytest.mark.slow
def test_lattice_ladders_of_a_pack_never_merge():
    """Two ladders may meet on a tiny ring, but only as often as independent ones do, and not for good."""
    ensemble = make_ensemble(jl.Lattice(length=8, particles=3), ladders=64, pack=64)
    advance(ensemble, 20_000)
    equal = np.zeros((64, 64))
    for _ in range(200):
        advance(ensemble, 50)
        flat = occupancies(ensemble).reshape(64, -1)
        equal += (flat[:, None] == flat[None]).all(axis=-1) / 200
    met = equal[np.triu_indices(64, 1)]
    chance = (BruteForce(8, 3).stationary() ** 2).sum()
    assert met.max() < 0.15
    assert met.mean() < 5 * chance


@pytest.mark.parametrize(
    ("model", "decode"),
    [
        (jl.Lattice(length=100, density=0.2), occupancies),
        (jl.Continuum(length=50, density=0.2), lambda ensemble: rods(ensemble)[0]),
    ],
    ids=["lattice", "continuum"],
)
@pytest.mark.slow
def test_identical_ladders_of_a_pack_part_for_good(model, decode):
    one = jl.stepper(model, ladders=1).init(0)
    start = one.occupancy if isinstance(model, jl.Lattice) else (one.position, one.in_d)
    ensemble = make_ensemble(model, ladders=256, pack=256, start=start)
    assert len(np.unique(decode(ensemble), axis=0)) == 1
    for _ in range(3):
        advance(ensemble, 10_000)
        assert len(np.unique(decode(ensemble), axis=0)) == 256


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
@pytest.mark.parametrize("schedule", ["serial", "parallel"])
@pytest.mark.slow
def test_the_program_for_a_gpu_gives_the_same_ladders_and_sums_as_that_for_a_cpu(kind, schedule):
    model = kind(length=20, density=[0.1, 0.3], alpha=[0.5, 4])
    runs = []
    for size, placement in ((1, None), (5, PretendGpu.local())):
        ensemble = make_ensemble(
            model, ladders=120, pack=40, batch=size, r_max=4, schedule=schedule, placement=placement
        )
        phases = {
            index: planner.measuring(100 + 77 * index) for index, planner in enumerate(ensemble.planners)
        }
        tallies = run_phases(ensemble, phases)
        runs.append(
            [(states(ensemble, point), [tally.sums for tally in tallies[point]]) for point in range(4)]
        )
    np.testing.assert_equal(*runs)


@pytest.mark.parametrize(
    "arguments",
    [
        {"length": 6, "particles": 4},
        {"length": 7, "particles": 3},
        {"length": 7, "particles": 5},
        {"length": 7, "particles": 6},
        {"length": 8, "particles": 6},
        {"length": 6, "particles": 4, "beta": 0},
        {"length": 6, "particles": 3, "exclusion": "in_lane"},
        {"length": 6, "particles": 5, "exclusion": "in_lane"},
        {"length": 4, "particles": 5, "exclusion": "on_site"},
    ],
    ids=str,
)
def test_lattice_starts_are_uniform_on_the_states_that_move(arguments):
    exact = BruteForce(**arguments)
    ensemble = make_ensemble(jl.Lattice(**arguments), ladders=16_384, pack=256)
    assert_frequencies(exact.counts(occupancies(ensemble)), exact.uniform())


def test_continuum_starts_match_rejection_sampling():
    length, particles = 4.3, 4
    rng = np.random.default_rng(0)
    x, lane = (
        np.sort(rng.uniform(0, length, (1_000_000, particles))),
        rng.integers(2, size=(1_000_000, particles)),
    )

    def describe(x, lane):
        return np.diff(x, axis=1, append=x[:, :1] + length), lane == np.roll(lane, -1, axis=1)

    gaps, same = describe(x, lane)
    fits = (gaps >= np.where(same, 1, 0.5)).all(axis=1)
    model = jl.Continuum(length=length, particles=particles)
    our_gaps, our_same = describe(*rods(make_ensemble(model, ladders=16_384, pack=128)))
    for ours, theirs in ((our_gaps.max(axis=1), gaps.max(axis=1)), (our_same.sum(axis=1), same.sum(axis=1))):
        assert stats.ks_2samp(ours, theirs[fits]).pvalue > FALSE_ALARM


def test_the_random_words_are_those_of_jaxs_threefry():
    key, high, low = np.random.default_rng(0).integers(2**32, size=(3, 1000), dtype=np.uint32)
    with x64():
        ours = jax.jit(threefry)(key[:2], high.astype(np.uint64) << 32 | low)
        np.testing.assert_array_equal(ours, threefry2x32_p.bind(key[0], key[1], high, low))


def test_every_ladder_of_a_word_draws_each_lattice_move_at_its_rate():
    """A lone particle in lane d, so that every move that is drawn is made."""
    (planner,) = make_planners(jl.Lattice(length=9, particles=1, alpha=0.3, beta=0.7), ladders=32, pack=32)
    words = np.random.default_rng(0).integers(2**32, size=200_000, dtype=np.uint32)
    empty, full = np.zeros_like(words), ~np.zeros_like(words)
    window = [(empty, full if offset == 0 else empty) for offset in planner.spec.rule.reads]
    limits = list(planner.spec.rule.parameters(planner.point.rows, planner.point.move_rates).limits)
    (flipped, stayed), (_, hopped) = planner.spec.rule.attempt(window, [words], limits)
    shares = np.array([0.7, 0.3, 1 / 3 - 0.3]) / (0.7 + 1 / 3)
    for ladder in range(32):
        assert_frequencies([int((each >> ladder & 1).sum()) for each in (flipped, hopped, stayed)], shares)

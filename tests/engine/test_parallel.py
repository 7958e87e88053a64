"""What makes the parallel schedule exact. Its statistics are tested beside those of the serial one."""

import jax
import numpy as np
import pytest
from helpers import (
    BruteForce,
    advance,
    assert_agrees,
    make_ensemble,
    make_planners,
    quick_only,
    simulate,
    simulate_unchecked,
    states,
)

import jaxladder as jl
from jaxladder.engine import clocks, parallel
from jaxladder.engine.choices import auto_schedule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import points_of
from jaxladder.run import dispatcher
from jaxladder.support.xla import x64


@pytest.fixture
def events(monkeypatch):
    """(clock, pack, row, words) of every firing, as the compiled schedule makes them."""
    found, draw = [], parallel.draw

    def note(role, times, words, multipliers):
        for pack, row in zip(*np.nonzero(np.asarray(role) == 1), strict=True):
            own = [
                np.asarray(w)[pack, row] * np.asarray(m)[pack, 0]
                for w, m in zip(words, multipliers, strict=True)
            ]
            found.append((int(np.asarray(times)[pack, row]), pack, row, own))

    def spying_draw(rule, role, times, drawn, skipped, constants):
        later, words = draw(rule, role, times, drawn, skipped, constants)
        jax.debug.callback(note, role, times, words, constants.multipliers)
        return later, words

    monkeypatch.setattr(parallel, "draw", spying_draw)
    monkeypatch.setattr(dispatcher, "compiled", dispatcher.compiled.__wrapped__)
    return found


def replay(rule, parameters, state, events):
    """One attempt after the other, in NumPy but for the rule itself."""
    state, rows, attempt = state.copy(), int(parameters.rows), jax.jit(rule.attempt)
    turn = 0 if isinstance(rule, LatticeRule) else 2 * rule.ring
    for _, _, row, words in events:
        laps_and_rows = [divmod(row + offset, rows) for offset in rule.reads]
        window = [rule.split(state[at] + np.uint32(int(laps) * turn % 2**32)) for laps, at in laps_and_rows]
        for offset, planes in zip(rule.writes, attempt(window, words, list(parameters.limits)), strict=True):
            state[(row + offset) % rows] = np.squeeze(planes, 0) if len(planes) == 1 else planes
    return state


@pytest.mark.parametrize(
    "coarse", quick_only([1], [False, True]), ids=["true clocks", "clocks that would tie"]
)
@pytest.mark.parametrize(
    ("model", "pack"),
    [
        (jl.Lattice(length=31, particles=[9, 20]), 40),
        pytest.param(jl.Lattice(length=4, particles=[1, 2]), 32, marks=pytest.mark.slow),
        (jl.Continuum(length=20, particles=[1, 2, 3, 17], gamma=1), 3),
    ],
    ids=["lattice", "short lattice", "continuum"],
)
def test_its_events_replayed_in_clock_order_give_the_same_state(monkeypatch, events, model, pack, coarse):
    if coarse:
        monkeypatch.setattr(
            clocks, "waiting_time", lambda word, _: ((word >> 30) + 1) * (clocks.MEAN_WAIT // 2)
        )
    points = len(points_of(model))
    ensemble = make_ensemble(model, ladders=pack, pack=pack, schedule="parallel", batch=points)
    rule = ensemble.planners[0].spec.rule
    before = [rule.from_stored(states(ensemble, point))[0] for point in range(points)]
    advance(ensemble, 20)
    jax.effects_barrier()
    for point, planner in enumerate(ensemble.planners):
        own = sorted((each for each in events if each[1] == point), key=lambda each: each[0])
        expected = 20 * planner.rate / (1.25 if coarse else 1)
        assert abs(len(own) - expected) < 5 * expected**0.5
        after, parameters = (
            rule.from_stored(states(ensemble, point))[0],
            rule.parameters(planner.point.rows, planner.point.move_rates),
        )
        np.testing.assert_array_equal(replay(rule, parameters, before[point], own), after)
    # The order matters, so that the test can fail.
    assert (replay(rule, parameters, before[point], own[::-1]) != after).any()


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_equal_waits_never_give_conflicting_rows_equal_clocks(kind):
    rule = make_ensemble(kind(length=12, particles=3), ladders=1, pack=1).planners[0].spec.rule
    sizes = np.arange(1, 40, dtype=np.uint32)
    times = np.asarray(clocks.fresh(rule, np.full((len(sizes), 40), 12345, np.uint32), sizes[:, None]))
    for size, ring in zip(sizes, times, strict=True):
        for offset in range(1, min(size, clocks.reach(rule) + 1)):
            assert (ring[:size] != np.roll(ring[:size], offset)).all()


def test_waiting_times_are_exponential_to_the_step_of_a_clock():
    words = np.random.default_rng(0).integers(2**32, size=1_000_000, dtype=np.uint32)
    words = np.concatenate([words, words >> 16, [0, 1, 2**31 - 1, 2**31, 2**32 - 1]]).astype(np.uint32) | 1
    with x64():
        errors = np.asarray(jax.jit(clocks.waiting_time)(words)) + np.log(words / 2**32) * clocks.MEAN_WAIT
    assert abs(errors[:1_000_000]).max() < 16
    assert abs(errors).max() < 24
    assert abs(errors[:1_000_000].mean()) < 1


@pytest.mark.parametrize("sample_every", ["auto", 1e11])
def test_no_duration_makes_a_tick_overflow_the_clocks(sample_every):
    model = jl.Continuum(length=50, particles=[1, 30])
    for planner in make_planners(
        model, ladders=16, pack=1, schedule="parallel", time=1e12, sample_every=sample_every
    ):
        for phase in (
            planner.unobserved(1e12),
            planner.monitoring(1e12),
            planner.measuring(1e12),
        ):
            assert (phase.attempts / planner.point.particles + np.log(2**32)) * clocks.MEAN_WAIT < 2**32


@pytest.mark.slow
def test_each_point_of_a_sweep_has_its_own_rates():
    model = jl.Lattice(length=7, particles=[2, 4], alpha=[0.3, 2])
    run = simulate(model, ladders=512, time=2000, schedule="parallel")
    assert run.schedule == "parallel"
    for particles, alpha in np.ndindex(2, 2):
        point = run.isel(particles=particles, alpha=alpha)
        exact = BruteForce(7, point.particles.item(), alpha=point.alpha.item())
        for name, value in exact.observables(exact.stationary()).items():
            assert_agrees(point, name, value)


def test_auto_picks_by_platform_and_size():
    def on_gpu(model, pack, packs):
        return auto_schedule(points_of(model), pack, packs, on_cpu=False)

    assert simulate_unchecked(jl.Lattice(length=12, particles=3), ladders=512, time=50).schedule == "serial"
    assert on_gpu(jl.Lattice(length=1000, density=0.125), 512, 16) == "parallel"
    assert on_gpu(jl.Continuum(length=5000, density=0.05), 128, 16) == "parallel"
    assert on_gpu(jl.Lattice(length=6, particles=2), 512, 16) == "serial"
    assert on_gpu(jl.Continuum(length=200, density=0.1), 128, 100_000) == "serial"
    # So many packs would do for the serial schedule, if they could all run at once.
    assert on_gpu(jl.Continuum(length=20_000, density=0.05), 64, 1024) == "parallel"
    assert on_gpu(jl.Continuum(length=10_000, density=[0.02, 0.05, 0.1, 0.15, 0.2]), 32, 313) == "parallel"
    assert on_gpu(jl.Continuum(length=20_000, density=0.05), 64, 10**6) == "serial"
    assert on_gpu(jl.Continuum(length=200_000, density=0.05), 32, 10**6) == "parallel"
    assert on_gpu(jl.Continuum(length=range(200, 300), density=0.1), 128, 1000) == "parallel"

"""Every executor gives the bits of the sequence of attempts. The statistics of that sequence are tested elsewhere."""

import contextlib
import functools

import jax
import numpy as np
import pytest
import xarray as xr
from cuda_rig import needs_compiler, pretend_cards
from executor_cases import DISORDERED, NAMED, OPEN, RANDOM, resident, rule_of, trial_for
from helpers import quick_only, simulate_unchecked
from jax.extend.random import threefry2x32_p

import jaxladder as jl
from jaxladder.engine import poisson
from jaxladder.engine.executors import rounds, selection
from jaxladder.engine.executors.comparison import are_equal, new_trial, outcome, reference_outcome
from jaxladder.engine.executors.native import Native
from jaxladder.engine.executors.serial import Serial
from jaxladder.models.moves import MAX_WIDTH
from jaxladder.models.point import MAX_PARTICLES
from jaxladder.support import xla
from jaxladder.support.placement import Placement

# Each executor's schedule, and whether it is generated.
SETTINGS = {
    "xla-serial": ("serial", False),
    "native": ("serial", True),
    "xla-rounds": ("parallel", False),
    "resident": ("parallel", True),
}


def attempts_in_numpy(rule, key, drawn, rows, count):
    """The rows and own words of some attempts, written straight from the description in sequence.py."""

    def pairs(first, size):
        counters = int(drawn) + first + np.arange(size, dtype=np.uint64)
        halves = (counters >> 32).astype(np.uint32), counters.astype(np.uint32)
        return np.stack(threefry2x32_p.bind(*key, *halves), axis=1)

    width, per_chunk = rule.shape[-1], 128 * (1 + rule.words)
    multipliers = pairs(0, width).T | 1
    dither = int(pairs(width, 1)[0, 0]) * rows >> 32
    in_chunks = pairs(width + 1, per_chunk * -(-count // 256))
    for number in range(count):
        chunk, step = in_chunks[number // 256 * per_chunk :], number % 256
        place, first = chunk[step]
        words = [first * multipliers[0] if not rule.shortcuts else np.full(width, first)]
        if rule.words == 2:
            words.append(chunk[256 + step // 2, step % 2] * multipliers[1])
        yield (int(place) * rows + dither) >> 32, words


def replayed(rule, state, parameters, attempts):
    """One attempt after the other, in NumPy but for the rule itself."""
    state, rows, attempt = state.copy(), int(parameters.rows), jax.jit(rule.attempt)
    lap = 2 * rule.ring if rule.space == "continuum" else 0
    for row, words in attempts:
        laps_and_rows = [divmod(row + offset, rows) for offset in rule.reads]
        window = [rule.split(state[at] + np.uint32(laps * lap % 2**32)) for laps, at in laps_and_rows]
        for offset, planes in zip(rule.writes, attempt(window, words, list(parameters.limits)), strict=True):
            state[(row + offset) % rows] = np.reshape(planes, rule.shape[1:])
    return state


@pytest.mark.parametrize("case", quick_only([1], ["ladder", "crowded rods", "many rods"]))
def test_the_reference_makes_the_attempts_of_the_definition(case):
    rule, _ = rule_of(case)
    count = 3 * rule.shape[0] + 300
    trial = new_trial(rule, [count], False, np.random.default_rng(1))
    (state, stream, _), parameters, _ = jax.tree.map(lambda array: array[0], trial)
    attempts = list(attempts_in_numpy(rule, *stream, int(parameters.rows), count))
    found = reference_outcome(rule, trial).state.reshape(rule.shape)
    np.testing.assert_array_equal(found, replayed(rule, state.reshape(rule.shape), parameters, attempts))
    # The order matters, so that the tests of equality can fail.
    assert (found != replayed(rule, state.reshape(rule.shape), parameters, attempts[::-1])).any()


@functools.cache
def with_reference(case):
    rule, trial = trial_for(case)
    expected = reference_outcome(rule, trial)
    assert (expected.state[0] != trial.packs.state[0]).any()
    assert expected.passages is None or (expected.passages != trial.packs.passages).any()
    return rule, trial, expected


def gives_the_reference(case, make_executor):
    rule, trial, expected = with_reference(case)
    return are_equal(outcome(make_executor(rule), Placement.local(), trial), expected)


@needs_compiler
@pytest.mark.parametrize("case", quick_only([1, 2, 4], [*NAMED, *RANDOM]))
def test_the_native_loop(case):
    assert gives_the_reference(case, Native)


@needs_compiler
@pytest.mark.parametrize("case", quick_only([1, 2, 4], [*NAMED, *RANDOM]))
def test_the_resident_kernel(case):
    with pretend_cards():
        assert gives_the_reference(case, resident)


@pytest.mark.parametrize("case", quick_only([2], [*NAMED, *RANDOM[::3]]))
def test_xla_in_rounds(case):
    assert gives_the_reference(case, functools.partial(rounds.Rounds, unrolled=2))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["ladder with passages", "rods"])
def test_the_forms_for_a_gpu(case, monkeypatch):
    assert gives_the_reference(case, functools.partial(Serial, whole_chunks=True))
    monkeypatch.setattr(rounds, "sorted_type", lambda _: np.uint64)  # As on a ring of more than 11,000 rows.
    assert gives_the_reference(case, rounds.Rounds)


def test_a_clock_and_a_role_fit_one_word_on_the_longest_ring():
    assert MAX_WIDTH < rounds._ROLES
    assert rounds.SWEEPS_PER_LOT * MAX_PARTICLES * rounds._ROLES <= 2**32


def test_a_gpu_finds_the_same_poisson_numbers():
    rng = np.random.default_rng(0)
    uniforms, means = rng.random(2000), np.append(10 ** rng.uniform(-3, 6, 1999), 0)
    with xla.x64():
        on_cpu, on_gpu = (
            np.asarray(jax.jit(jax.vmap(functools.partial(poisson.inverted, steps)))(uniforms, means))
            for steps in (1, poisson.STEPS_PER_WAIT)
        )
    np.testing.assert_array_equal(on_gpu, on_cpu)
    assert abs(on_cpu - means).max() > 2 * poisson.STEPS_PER_WAIT


# Whole calls.


@contextlib.contextmanager
def using(executor):
    """Yield the schedule that leads to this executor."""
    schedule, is_generated = SETTINGS[executor]
    with (
        selection.switched(is_generated),
        pretend_cards() if executor == "resident" else contextlib.nullcontext(),
    ):
        yield schedule


SHORT = {"time": 60, "burn_in": 20, "final": True}
LAGGED = {"observables": ["tagged", "integrated_current"], "lags": [0.3, 4], "r_max": 0}
RELAXED = {"start": "block", "times": [0, 0.2, 9], "final": True, "progress": False}
CALLS = {
    "sweep": (simulate_unchecked, jl.Lattice(length=30, particles=[4, 9], beta=[0.1, 3]), SHORT),
    "lags": (simulate_unchecked, jl.Lattice(length=11, particles=3), SHORT | LAGGED),
    "lags of rods": (simulate_unchecked, jl.Continuum(length=12, particles=[1, 7]), SHORT | LAGGED),
    "open ends": (simulate_unchecked, OPEN, SHORT),
    "rates by site": (simulate_unchecked, DISORDERED, SHORT),
    "single ladders": (simulate_unchecked, jl.Continuum(length=9, particles=4), SHORT | {"pack": 1}),
    "relaxation": (jl.relax, jl.Lattice(length=14, particles=4), RELAXED),
    "relaxation of rods": (jl.relax, jl.Continuum(length=9, particles=[3, 5]), RELAXED),
}


@needs_compiler
@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
def test_a_call_has_one_result_and_names_its_executor(call):
    method, model, options = CALLS[call]
    runs = []
    for executor in SETTINGS:
        with using(executor) as schedule:
            runs.append(method(model, **{"ladders": 16 * 40, "pack": 40} | options, schedule=schedule))
        assert (runs[-1].executor, runs[-1].schedule) == (executor, schedule)
        xr.testing.assert_equal(runs[-1], runs[0])


@needs_compiler
@pytest.mark.slow
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_a_stepper_has_one_result(kind):
    def states(schedule):
        init, step = jl.stepper(kind(length=15, particles=4), ladders=100, pack=34, schedule=schedule)
        swept = jax.jit(jax.vmap(lambda beta: step(init(3), 700.0, {"beta": beta})))(np.float32([0, 0.5]))
        return jax.tree.map(np.asarray, jax.tree.leaves((swept, step(init(3), 2.5))))

    found = []
    for executor in SETTINGS:
        with using(executor) as schedule:
            found.append(states(schedule))
        np.testing.assert_equal(found[-1], found[0])


@pytest.mark.slow
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_the_snapshots_of_a_gpu_are_those_of_a_cpu(kind, monkeypatch):
    def run(schedule):
        # Only a new spec is compiled anew, so the two runs differ in their schedule.
        model = kind(length=75, density=0.2)
        return simulate_unchecked(model, ladders=640, pack=40, time=30, r_max=30, schedule=schedule)

    on_cpu = run("serial")
    monkeypatch.setattr(xla, "by_device", lambda _, on_gpu, *arguments: on_gpu(*arguments))
    xr.testing.assert_equal(run("parallel"), on_cpu)

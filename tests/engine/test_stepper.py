"""`init` and `step`, alone and within users' own JAX programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FALSE_ALARM, REFERENCE, BruteForce, assert_frequencies, parameters
from jax import export
from scipy import linalg, stats

import jaxladder as jl
from jaxladder.engine import step_values, wide_call
from jaxladder.engine.wide_call import Target
from jaxladder.support.xla import x64

RATES = {"alpha": 1.0, "beta": 0.6, "gamma": 0.7}
RING, RODS = jl.Lattice(length=5, particles=2, **RATES), jl.Continuum(length=9, particles=4, **RATES)
PAIR = np.array([[1, 0, 0, 0, 0], [0, 0, 0, 0, 1]])
KEY = 7
CASES = [
    (RING, "serial"),
    pytest.param(RODS, "serial", marks=pytest.mark.slow),
    pytest.param(RING, "parallel", marks=pytest.mark.slow),
    pytest.param(RODS, "parallel", marks=pytest.mark.slow),
]


def assert_same(state, other):
    jax.tree.map(np.testing.assert_array_equal, state, other)


def entry(states, index):
    return jax.tree.map(lambda leaf: leaf[index], states)


@pytest.mark.parametrize(
    "control", [{}, pytest.param({"exclusion": "in_lane", "drive": "none"}, marks=pytest.mark.slow)]
)
def test_ladders_follow_the_master_equation_in_continuous_time(control):
    """The steps hold 2.4 and 5.6 attempts, so any fixed number of them would show. So would the model's own rates."""
    init, step = jl.stepper(RING.replace(gamma=0.1, **control), ladders=30_000, pack=3)
    brute, state = BruteForce(5, 2, **RATES, **control), init(jax.random.key(KEY), PAIR)
    first = np.eye(len(brute.states))[brute.states.index(((0, 0), (1, 4)))]
    for elapsed, time in ((0.3, 0.3), (1.0, 0.7)):
        state = step(state, time, rates={"gamma": 0.7})
        expected = first @ linalg.expm(elapsed * brute.generator)
        counts, common = brute.counts(np.asarray(state.occupancy, int)[2::3]), expected > 1e-3
        order = np.argsort(expected)
        # The rarest configurations are counted together.
        firsts = [0, *range((~common).sum() + 1, len(order))]
        assert_frequencies(*(np.add.reduceat(each[order], firsts) for each in (counts, expected)))


def test_a_lone_rod_makes_a_poisson_number_of_steps_and_keeps_its_place_over_many_laps():
    model = jl.Continuum(length=1000, particles=1, alpha=2, beta=0)
    init, step = jl.stepper(model, ladders=2000, pack=1)
    state = init(KEY, ([100.0], [True]))
    unmoved = int((step(state, 0.4).position == 100).sum())
    assert stats.binomtest(unmoved, 2000, np.exp(-0.8)).pvalue > FALSE_ALARM
    # 4500 is more than a position's 32 bits can hold. The sum of uniform steps has variance rate x time / 3.
    deviations = (np.asarray(step(state, 4500).position[:, 0]) - 600) / np.sqrt(2 * 4500 / 3)
    assert stats.kstest(deviations, "norm").pvalue > FALSE_ALARM


@pytest.mark.slow
def test_the_continuum_reaches_the_reference():
    case = REFERENCE["continuum"][0]
    init, step = jl.stepper(jl.Continuum(**parameters(case)), ladders=1024, pack=32)

    def measure(state, _):
        state = step(state, 10.0)
        return state, (~state.in_d).reshape(32, -1).mean(axis=1, dtype=float)

    by_pack = np.mean(jax.lax.scan(measure, step(init(KEY), 5e4), length=1000)[1], axis=0)
    error = np.hypot(stats.sem(by_pack), case["R_err"])
    assert abs(by_pack.mean() - case["R"]) < stats.t.isf(FALSE_ALARM / 2, 15) * error < abs(case["R"] - 0.5)


@pytest.mark.slow
def test_it_starts_where_simulate_does_and_keeps_exclusion():
    init, step = jl.stepper(RODS, ladders=50, pack=8)
    state = init(jax.random.key(KEY))
    np.testing.assert_allclose(
        jl.stepper(RODS, ladders=3, pack=1).init(KEY).position,
        jl.trajectory(RODS, ladders=3, burn_in=0, time=1, seed=KEY).position.sel(t=0),
        atol=1e-6,
    )
    for _ in range(5):
        state = step(state, 30)
        with x64():
            x, in_d = np.asarray(state.position), np.asarray(state.in_d)
        gaps = (np.roll(x, -1, axis=1) - x) % 9
        assert x.shape == (50, 4)
        assert (gaps >= np.where(in_d == np.roll(in_d, -1, axis=1), 1, 0.5)).all()
        assert (gaps.sum(axis=1) == 9).all()


@pytest.mark.parametrize(("model", "schedule"), CASES, ids=lambda each: type(each).__name__)
def test_jit_vmap_scan_and_x64_change_no_bit(model, schedule):
    init, step = jl.stepper(model, ladders=50, pack=8, schedule=schedule)
    keys, gammas, times = (
        jax.random.split(jax.random.key(KEY)),
        np.float32([0.25, 2]),
        np.float32([0.5, 0, 700]),
    )

    def history(key, gamma):
        return jax.lax.scan(lambda state, t: (step(state, t, {"gamma": gamma}),) * 2, init(key), times)[1]

    traced = jax.jit(jax.vmap(history))(keys, gammas)
    for point, (key, gamma) in enumerate(zip(keys, gammas, strict=True)):
        state = init(key)
        for frame, time in enumerate(times):
            before, state = state, step(state, time, {"gamma": gamma})
            assert_same(entry(traced, (point, frame)), state)
            assert np.array_equal(before.packed, state.packed) == (time == 0)
    name = "occupancy" if model is RING else "position"
    np.testing.assert_array_equal(getattr(traced, name)[-1, -1], getattr(state, name))
    with x64():
        assert_same(jax.jit(step)(before, 700.0, {"gamma": 2.0}), state)
    assert not jax.config.jax_enable_x64


@pytest.mark.slow
@pytest.mark.parametrize(("model", "schedule"), CASES, ids=lambda each: type(each).__name__)
def test_the_program_for_a_gpu_gives_the_same_bits_and_lowers_for_cuda(model, schedule, monkeypatch):
    def sweep():
        init, step = jl.stepper(model, ladders=50, pack=8, schedule=schedule)
        return jax.jit(jax.vmap(step, (None, 0))), init(KEY), np.float32([0.5, 0, 700])

    function, *arguments = sweep()
    on_cpu = function(*arguments)
    monkeypatch.setattr(wide_call, "Target", lambda *_: Target(on_cpu=False, devices=()))
    function, state, times = sweep()
    assert_same(function(state, times), on_cpu)
    flat = jax.jit(lambda times: jax.tree.leaves(function(state, times)))
    text = export.export(flat, platforms=["cuda"])(times).mlir_module()
    assert "callback" not in text
    assert "xla_cpu" not in text


@pytest.mark.parametrize("model", [RING, RODS], ids=["lattice", "continuum"])
def test_a_start_may_be_traced(model):
    init, _ = jl.stepper(model, ladders=50, pack=8)
    start = PAIR if model is RING else (np.array([0, 1, 1.5, 8.25]), np.array([1, 1, 0, 0], bool))
    assert_same(jax.jit(init)(KEY, start), init(KEY, start))
    assert_same(jax.jit(lambda key: init(key, start))(jax.random.PRNGKey(KEY)), init(KEY, start))
    crowded = jax.jit(init)(KEY, np.ones_like(PAIR) if model is RING else (start[0] / 2, start[1]))
    assert crowded.failed
    assert (crowded.occupancy == -1).all() if model is RING else jnp.isnan(crowded.position).all()
    with pytest.raises(ValueError, match="start: it has the shape"):
        jax.jit(init)(KEY, jax.tree.map(lambda each: each[..., :3], start))


@pytest.mark.slow
def test_traced_values_that_are_invalid_spoil_only_their_own_state_and_for_good():
    init, step = jl.stepper(RING, ladders=50, pack=8)
    times = np.float32([1, 1, -1, np.nan, np.inf, 1, 1, 1, 1e7])
    gammas = np.float32([1, 0, 1, 1, 1, -1, np.nan, np.inf, 1e-9])
    states = jax.vmap(lambda time, gamma: step(init(KEY), time, {"gamma": gamma}))(times, gammas)
    later = step(states, 1)
    assert later.failed.tolist() == [False] * 2 + [True] * 7
    assert (later.occupancy[:2].sum(axis=(2, 3)) == 2).all()
    assert (later.occupancy[2:] == -1).all()


def test_what_rounding_leaves_of_a_rate_or_a_time_of_0_counts_as_0():
    init, step = jl.stepper(RING, ladders=50, pack=8)
    first = init(KEY)
    halted = step(first, 5, {"gamma": 0})
    assert not np.array_equal(halted.packed, step(first, 5).packed)
    compiled = jax.jit(step)
    for pi in (np.pi, np.float32(np.pi)):
        for residue in (np.sin(pi) ** 2, -abs(np.sin(pi)), -abs(np.sin(20 * pi)), np.exp(-100 * pi)):
            assert_same(step(first, 5, {"gamma": residue}), halted)
            assert_same(compiled(first, 5.0, {"gamma": np.float32(residue)}), halted)
    assert_same(step(first, 0.3 - 0.1 - 0.2), first)
    assert_same(compiled(first, -1e-7, {"gamma": np.float32(1)}), first)


def test_a_rate_may_fade_away_smoothly():
    init, step = jl.stepper(RING, ladders=50, pack=8)
    state = init(KEY)
    for rate in 10.0 ** -np.arange(50):
        state = step(state, 1, {"gamma": rate})
        state = step(state, 1, dict.fromkeys(RATES, rate))
    assert not state.failed


def test_a_slow_rate_is_refused_only_where_a_site_would_notice():
    def too_slow(time, rate, factors=(1, 1)):
        factor_ranges = [[1, factor] for factor in factors]
        return step_values.too_slow(time, np.array([1, rate]), factor_ranges, np).tolist()

    assert too_slow(1e12, 0) == too_slow(1e12, 1e-7) == too_slow(0.9e6, 1e-9) == [False, False]
    assert too_slow(1.1e6, 1e-9) == [False, True]
    # Between its slowest and its fastest site, some site may lie just below what is resolved.
    assert too_slow(0.9e4, 1e-3, (1e-6, 1)) == [False, False]
    assert too_slow(1.1e4, 1e-3, (1e-6, 1)) == [False, True]


@pytest.mark.parametrize(
    "differentiated",
    [
        jax.grad,
        jax.jacfwd,
        lambda f: jax.grad(jax.jit(f)),
        lambda f: jax.jit(jax.grad(jax.checkpoint(f))),
        lambda f: lambda x: jax.jvp(jax.vmap(f), (jnp.array([x]),), (jnp.ones(1),)),
        lambda f: jax.grad(lambda x: jax.lax.scan(lambda y, _: (f(y), None), x, length=2)[0]),
    ],
)
def test_a_derivative_through_the_dynamics_is_refused(differentiated):
    init, step = jl.stepper(RING, ladders=50, pack=8)
    first = init(KEY)
    for function in (
        lambda x: step(first, 1, {"gamma": x}).occupancy[:, 0].mean(dtype=float),
        lambda x: step(first, x).occupancy[:, 0].mean(dtype=float),
        lambda x: init(KEY, x * PAIR.astype(np.float32)).occupancy[:, 0].mean(dtype=float),
    ):
        with pytest.raises(ValueError, match=r"jaxladder\.differentiable"):
            differentiated(function)(1.0)


def test_a_derivative_beside_the_dynamics_is_not():
    init, step = jl.stepper(RING, ladders=50, pack=8)
    first = init(KEY)

    @jax.jit
    def weighted(weight, gamma):
        def advance(carry, time):
            state = step(carry[0], time, {"gamma": gamma, "beta": jax.lax.stop_gradient(weight)})
            return (state, carry[1] + weight * state.occupancy[:, 0].mean(dtype=float)), None

        return jax.lax.scan(advance, (first, 0.0), jnp.ones(1))[0][1]

    in_u = step(first, 1, {"gamma": 0.5, "beta": 2}).occupancy[:, 0].mean(dtype=float)
    assert jax.grad(weighted)(2.0, 0.5) == pytest.approx(in_u)
    assert in_u > 0


def test_a_trace_may_close_over_keys_and_states():
    init, step = jl.stepper(RING, ladders=50, pack=8)
    key = jax.random.key(KEY)
    first = init(key)
    assert_same(jax.jit(lambda: (init(key), step(first, 1.0)))(), (first, step(first, 1.0)))
    assert_same(jax.jit(lambda start: init(key, start))(PAIR), init(key, PAIR))


@pytest.mark.slow
def test_states_may_be_shared_among_devices():
    init, step = jl.stepper(RING, ladders=50, pack=8)
    states, spec = jax.vmap(init)(jnp.arange(2)), jax.sharding.PartitionSpec("states")
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("states",))
    shared = jax.shard_map(
        lambda own: step(own, 1.0), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False
    )
    assert_same(jax.jit(shared)(states), step(states, 1.0))


def test_with_no_rates_nothing_moves():
    init, step = jl.stepper(RING, ladders=50, pack=8)
    assert_same(step(init(KEY), 5, dict.fromkeys(RATES, 0)), init(KEY))


@pytest.mark.parametrize("value", [1 / 3, 1e-20, 12345.678901234567])
def test_a_python_float_keeps_all_its_digits_with_x64_off(value):
    assert step_values.in_parts(value).astype(float).sum() == value


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda *_: jl.stepper(RING.replace(gamma=[1, 2])), "use a single point"),
        (lambda *_: jl.stepper(jl.Lattice(density=0.1)), "needs a finite ring"),
        (lambda *_: jl.stepper(RING, ladders=10**12), "GB of memory"),
        (lambda *_: jl.stepper(RING, pack=0), "pack=0"),
        (lambda *_: jl.stepper(RING, schedule="sweep"), "schedule='sweep'"),
        (lambda init, _: init(0.5), "key=0.5"),
        (lambda init, _: init(jax.random.split(jax.random.key(0))), "one JAX key"),
        (lambda init, _: init(0, np.ones_like(PAIR)), "has 10 particles"),
        (lambda init, step: step(init(0), -1), "time=-1"),
        (lambda init, step: step(init(0), 1e300), "never end"),
        (lambda init, step: step(init(0), np.ones(2)), "time="),
        (lambda init, step: jax.jit(step)(init(0), np.ones(2)), "jax.vmap can sweep"),
        (lambda init, step: step(init(0), 1, {"delta": 1}), "some of alpha, beta and gamma"),
        (lambda init, step: step(init(0), 1, {"beta": -1}), "beta=-1"),
        (lambda init, step: step(init(0), 1e7, {"beta": 1e-9}), "beside the other rates"),
        (lambda init, step: step(init(0), 1, {"beta": -1e-4}), "beta=-0.0001"),
        (lambda init, step: step(init(0), 1, {"beta": 1e40}), "at most 1e.30"),
        (lambda init, step: step(init(0), 1, {"beta": "0"}), "finite number of at least 0"),
        (lambda _, step: step(jl.stepper(RODS, ladders=8).init(0), 1), "use one from `init`"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(*jl.stepper(RING, ladders=50, pack=8))

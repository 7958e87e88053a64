"""Time-dependent observables, against master equations, closed forms and a plain simulation."""

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import (
    FALSE_ALARM,
    BruteForce,
    PretendGpu,
    assert_agrees,
    assert_honest,
    blocks_behind_errors,
    honest_sample,
    moments,
    simulate,
    simulate_unchecked,
)
from scipy import linalg, stats

import jaxladder as jl
from jaxladder.engine.poisson import poisson
from jaxladder.engine.stream import Stream
from jaxladder.support.xla import x64

LAGGED = ["dynamic_structure", "tagged", "integrated_current"]
LAGS = [0.3, 1, np.pi, 12]
CYCLES = {"lags": LAGS, "sample_every": 12}
TIMES = np.array([0, *LAGS])
slow = pytest.mark.slow


def assert_all_agree(run, expected, errors=None):
    for name, values in expected.items():
        # The imaginary part may be nearly zero, so the whole wave sets its scale.
        limit = 0.01 * np.max(expected["S_real"]) if name == "S_imag" else None
        assert_agrees(run, name, values, errors[name] if errors else 0.0, error_below=limit)


def on_small_lattice(truth, times, modes):
    p, length, particles = truth.stationary(), truth.length, truth.particles

    def summed(term):
        return moments([(move.before, move.after, move.rate, term(move)) for move in truth.moves], p, times)

    waves = truth.occupancy.sum(axis=1) @ np.exp(
        2j * np.pi / length * np.outer(range(length), range(1, modes + 1))
    )
    dynamic = np.array([p @ (waves.conj() * (linalg.expm(t * truth.generator) @ waves)) for t in times])
    q, q_variance = summed(lambda move: move.step / length)
    _, point_variance = summed(lambda move: move.step * ({move.source[1], move.target[1]} == {1, 2}))
    return {
        "S_real": dynamic.real / particles,
        "S_imag": dynamic.imag / particles,
        "Q": q,
        "Q_variance": q_variance,
        "Q_point_variance": point_variance,
    }


def tagged_on_small_lattice(truth, times):
    """A state is now a configuration and the place of the tagged particle among its sites."""
    count, jumps = truth.particles, []
    for move in truth.moves:
        for tag, site in enumerate(truth.states[move.before]):
            moved = site == move.source
            new_tag = truth.states[move.after].index(move.target if moved else site)
            jumps.append(
                (move.before * count + tag, move.after * count + new_tag, move.rate, move.step * moved)
            )
    mean, variance = moments(jumps, np.repeat(truth.stationary(), count) / count, times)
    return {"displacement": mean, "displacement_variance": variance}


@pytest.mark.parametrize(
    ("pack", "ladders", "modes"),
    [
        (40, 2560, 5),
        pytest.param(1, 512, 2, marks=slow),
        pytest.param(256, 16_384, 4, marks=slow),
    ],
)
def test_a_small_lattice_follows_its_master_equation(pack, ladders, modes):
    case = {"length": 10, "particles": 3, "alpha": 1, "beta": 0.4, "gamma": 0.6}
    options = {"pack": pack, "ladders": ladders, "modes": modes, "r_max": 0}
    run = simulate(jl.Lattice(**case), observables=LAGGED, **CYCLES, time=1200, burn_in=60, **options)
    truth = BruteForce(**case)
    expected = on_small_lattice(truth, TIMES, modes) | tagged_on_small_lattice(truth, TIMES)
    assert_all_agree(run, expected | {"R": truth.observables(truth.stationary())["R"]})
    assert_agrees(
        run, "S_abs", np.hypot(expected["S_real"], expected["S_imag"])[:3, 0], lag=TIMES[:3], q=run.q[0]
    )
    assert (run.Q_variance_err < 0.011 * run.Q_variance)[1:].all()
    assert run.measured_time == 1200


@slow
def test_currents_and_waves_where_particles_pass():
    case = {"length": 5, "particles": 4, "exclusion": "on_site"}
    names = ["dynamic_structure", "integrated_current"]
    run = simulate(jl.Lattice(**case), observables=names, **CYCLES, ladders=2048, time=1200)
    assert_all_agree(run, on_small_lattice(BruteForce(**case), TIMES, 2))


@slow
def test_long_lags_show_the_exact_gap_and_generating_function():
    model = jl.Lattice(length=14, particles=4)
    theory = jl.exact(model, spectrum=True, tilt=0)
    run = simulate(
        model,
        observables=LAGGED,
        lags=[10, 20, 200, 400],
        sample_every=400,
        time=40_000,
        pack=64,
        r_max=0,
        modes=1,
    )

    def assert_near(blocks, expected, sharpness):
        error = blocks.std(ddof=1) / np.sqrt(len(blocks))
        assert abs(blocks.mean() - expected) < stats.t.isf(FALSE_ALARM / 2, len(blocks) - 1) * error
        assert error < sharpness * expected

    wave = (run.S_real_blocks + 1j * run.S_imag_blocks).isel(q=0)
    exponent = np.log((wave.sel(lag=20) / wave.sel(lag=10)).values) / 10
    assert_near(-exponent.real, theory.spectral_gap.item(), 0.02)
    assert_near(exponent.imag, theory.frequency[0].item(), 0.02)
    for name, scale in (("Q_variance", 1), ("Q_point_variance", 1), ("displacement_variance", (4 / 14) ** 2)):
        growth = run[f"{name}_blocks"].diff("lag").sel(lag=400).values / 200
        assert_near(scale * growth, theory.Q_variance_rate.item(), 0.015)


def one_particle(continuous, alpha, beta, gamma, times, q):
    """Its speed is a telegraph signal, to which the steps add shot noise."""
    speed, noise = (alpha / 2, alpha / 3 + gamma / 12) if continuous else (alpha, alpha + 2 * gamma)
    variance = noise * times / 2 + speed**2 / (4 * beta) * (times + np.expm1(-2 * beta * times) / (2 * beta))
    u, d = (
        (np.sinc(q / (2 * np.pi)), np.expm1(1j * q) / (1j * q))
        if continuous
        else (2 * np.cos(q) - 1, np.exp(1j * q))
    )
    generator = np.array([[gamma * (u - 1) - beta, beta], [beta, alpha * (d - 1) - beta]])
    wave = np.array([linalg.expm(t * generator).sum() / 2 for t in times])
    return speed * times / 2, variance, wave


@pytest.mark.parametrize("kind", [jl.Continuum, pytest.param(jl.Lattice, marks=slow)])
def test_one_particle_over_many_turns_of_the_ring(kind):
    length, rates, times = 5, {"alpha": 1.5, "beta": 0.7, "gamma": 0.9}, np.array([0, 0.01, 0.5, 4, 100])
    model = kind(length=length, particles=1, **rates)
    # A pack that shares the kinds of its attempts has its lone particles change lane together.
    ladders = 4096 if kind is jl.Continuum else 1024
    options = {"ladders": ladders, "pack": 32, "time": 10_000, "burn_in": 20, "r_max": 0, "modes": 1}
    run = simulate(model, observables=LAGGED, lags=times, sample_every=100, **options)
    mean, variance, wave = one_particle(kind is jl.Continuum, *rates.values(), times, 2 * np.pi / length)
    expected = {"displacement": mean, "displacement_variance": variance, "Q": mean / length}
    expected |= {
        "Q_variance": variance / length**2,
        "S_real": wave.real[:, None],
        "S_imag": wave.imag[:, None],
    }
    assert_all_agree(run, expected)
    assert run.displacement_variance_err[-1] < 0.01 * variance[-1]


def plain_continuum(length, particles, ladders, rng):
    """Default rates, with positions that are never folded. Returns them at `TIMES`, after a burn-in."""
    x = np.linspace(0, length, particles, endpoint=False)[None] + rng.uniform(0, length, (ladders, 1))
    in_d, frames = np.zeros(x.shape, bool), []
    for span in np.diff(TIMES, prepend=-200):
        attempts = rng.poisson(1.9 * particles * span, ladders)
        for number in range(attempts.max()):
            rows = np.flatnonzero(attempts > number)
            i, (kind, size) = rng.integers(particles, size=len(rows)), rng.uniform(size=(2, len(rows)))
            lane, kind = in_d[rows, i], 1.9 * kind
            step = np.where(lane, size * (kind < 0.8), (size - 0.5) * (kind < 0.1))
            new_x, new_lane, fits = x[rows, i] + step, lane ^ (kind > 0.9), True
            for side in (-1, 1):
                turn, other = np.divmod(i + side, particles)
                gap = side * (x[rows, other] + turn * length - new_x)
                fits &= gap >= np.where(in_d[rows, other] == new_lane, 1, 0.5)
            x[rows[fits], i[fits]], in_d[rows[fits], i[fits]] = new_x[fits], new_lane[fits]
        frames.append(x.copy())
    return np.array(frames)


@pytest.mark.parametrize("pack", [32, 8])
@pytest.mark.slow
def test_the_continuum_agrees_with_a_plain_simulation(pack):
    length, particles = 6.5, 3
    x = plain_continuum(length, particles, 30_000, np.random.default_rng(0))
    moved, wave = x - x[0], np.exp(2j * np.pi / length * x).sum(axis=2)
    passed, dynamic = (x // length - x[0] // length).sum(axis=2), wave * wave[0].conj() / particles

    def scatter(values):
        return (values - values.mean(axis=1, keepdims=True)) ** 2

    samples = {
        "displacement": moved.mean(axis=2),
        "displacement_variance": scatter(moved).mean(axis=2),
        "Q_variance": scatter(moved.sum(axis=2) / length),
        "Q_point_variance": scatter(passed),
        "S_real": dynamic.real[..., None],
        "S_imag": dynamic.imag[..., None],
    }
    # The second point leaves the first with unused rows.
    model = jl.Continuum(length=length, particles=[particles, 4])
    options = {"ladders": 32 * pack, "pack": pack, "time": 3000, "burn_in": 200, "r_max": 0, "modes": 1}
    run = simulate(model, observables=LAGGED, **CYCLES, **options).isel(particles=0)
    errors = {name: each.std(axis=1) / np.sqrt(x.shape[1]) for name, each in samples.items()}
    assert_all_agree(run, {name: each.mean(axis=1) for name, each in samples.items()}, errors)


@pytest.mark.parametrize("mean", [0, 0.02, 0.999, 3, 40.5, 300_000.25])
def test_counts_of_attempts_are_poisson(mean):
    size = 100_000 if mean < 100 else 20_000
    with x64():
        streams = Stream(np.tile(np.uint32([1, 2]), (size, 1)), np.arange(size, dtype=np.uint64))
        counts = np.asarray(jax.jit(jax.vmap(poisson))(streams, np.full(size, float(mean)))[0])
    # A uniform place within each count's own probability makes the ranks continuous.
    place = np.random.default_rng(0).random(size)
    ranks = stats.poisson.cdf(counts, mean) - place * stats.poisson.pmf(counts, mean)
    assert stats.kstest(ranks, "uniform").pvalue > FALSE_ALARM
    assert stats.kstest(abs(2 * ranks - 1), "uniform").pvalue > FALSE_ALARM


@slow
@pytest.mark.parametrize("layout", [{"ladders": 512, "time": 240}, {"ladders": 64, "time": 2400}])
def test_the_errors_are_honest(layout):
    case = {"length": 8, "particles": 3}
    model = jl.Lattice(**case, alpha=xr.DataArray(np.full(honest_sample(), 2 / 3), dims="repeat"))
    run = simulate_unchecked(
        model, observables=LAGGED, lags=[6], sample_every=6, pack=32, burn_in=60, r_max=0, modes=1, **layout
    )
    truth = BruteForce(**case)
    expected = on_small_lattice(truth, [6], 1) | tagged_on_small_lattice(truth, [6])
    for name, value in expected.items():
        assert_honest(((run[name] - value.item()) / run[f"{name}_err"]).sel(lag=6), blocks_behind_errors(run))


SHORT = {
    "observables": LAGGED,
    "lags": [0.5, 2, 7],
    "sample_every": 7,
    "ladders": 128,
    "pack": 8,
    "time": 70,
    "r_max": 0,
    "modes": 2,
}


@slow
@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_a_batch_of_unlike_points_gives_what_single_packs_do(kind, monkeypatch):
    model = kind(length=12, particles=[3, 4], alpha=[0.5, 3])
    alone = simulate_unchecked(model, schedule="serial", **SHORT)
    placement = PretendGpu.local()
    monkeypatch.setattr("jaxladder.run.call.Placement.local", lambda: placement)
    xr.testing.assert_equal(simulate_unchecked(model, schedule="serial", **SHORT), alone)


@slow
def test_lagged_runs_extend_merge_and_reach_a_precision(tmp_path):
    model, path = jl.Lattice(length=12, particles=4), tmp_path / "run.nc"
    first = simulate_unchecked(model, out=path, **SHORT)
    assert first.lag.values.tolist() == [0, 0.5, 2, 7]
    np.testing.assert_allclose(first.displacement * 4 / 12, first.Q)
    longer = simulate_unchecked(model, out=path, **SHORT | {"time": 700})
    assert longer.Q_err[-1] < 0.6 * first.Q_err[-1]
    with pytest.raises(ValueError, match=r"lags is 0\.0 0\.5 2\.0 7\.0, not 0\.0 7\.0"):
        simulate_unchecked(model, out=path, **SHORT | {"time": 700, "lags": 7})

    other = simulate(model, seed=1, precision={"Q_variance": 0.001}, **SHORT | {"time": None})
    assert other.Q_variance_err.max() <= 0.001
    merged = jl.merge([other, simulate(model, seed=2, **SHORT | {"time": 700})])
    assert_agrees(merged, "Q_variance", longer)
    with pytest.raises(ValueError, match="another list of lags"):
        jl.merge([merged, other.assign_coords(lag=other.lag * 2)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observables": "tagged"}, "such as lags="),
        ({"lags": [1]}, "nothing is measured at them"),
        ({"observables": "tagged", "lags": [1, -1]}, "lags=-1"),
        ({"observables": "tagged", "lags": "1"}, "lags='1'"),
        ({"observables": "tagged", "lags": [[1, 2]]}, "use a finite number"),
        ({"observables": "tagged", "lags": 0}, "use times of 0.0015 or more"),
        ({"observables": "tagged", "lags": [1e-9, 1]}, "use times of 0.0015 or more"),
        ({"observables": "tagged", "lags": range(10**30)}, "use 1 to 10,000 values"),
        ({"observables": "tagged", "lags": 200, "time": 100}, "lags up to 200 need time=200 or more$"),
        (
            {"observables": "tagged", "lags": 10, "time": 100, "ladders": 1},
            "need time=1280 or more, or 16 packs",
        ),
        ({"observables": "dynamic_structure", "lags": 1, "r_max": 0}, "use modes above 0"),
        ({"observables": ["tagged", {"lag": np.sum}], "lags": 1}, "'lag' twice"),
        ({"observables": "dynamic_structure", "lags": range(10_000), "ladders": 1e7, "pack": 1}, "memory"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(jl.Lattice(length=12, particles=4), **options)


@pytest.mark.parametrize("name", ["tagged", "gaps", "clusters"])
def test_what_needs_an_order_of_the_particles_is_refused_without(name):
    with pytest.raises(ValueError, match="keep their order"):
        simulate(jl.Lattice(length=12, particles=4, exclusion=["full", "on_site"]), observables=name, lags=1)

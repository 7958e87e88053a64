"""Every optional observable takes each gas for which it has a meaning, and agrees with brute force there."""

import json
import shutil

import brute_observables as truth
import numpy as np
import pytest
import xarray as xr
from brute_gas import BruteGas, random_gas
from helpers import (
    FILES,
    assert_agrees,
    assert_honest,
    honest_sample,
    quick_only,
    simulate,
    simulate_unchecked,
    without_balance,
)
from scipy import special, stats

import jaxladder as jl
from jaxladder.models import points_of
from jaxladder.run.resumption import resume

TIMES = np.array([0, 0.3, 1, 4])


def move(before, after, rate, **where):
    return {"before": before, "after": after, "rate": rate, **where}


HOP = move("10", "01", 1)
OPEN_TASEP = {"boundary": "open", "moves": [HOP, move("0", "1", 1, at=0), move("1", "0", 1, at=-1)]}
NAMED = {
    "pushes and long hops": {
        "length": 8,
        "particles": 3,
        "moves": [HOP, move("110", "011", 0.7), move("0001", "1000", 0.4), move("1010", "0101", 0.5)],
    },
    "open ends": {
        "length": 6,
        "boundary": "open",
        "moves": [
            HOP,
            move("1.0", "0.1", 0.5),
            move("0", "1", 0.7, at=0),
            move("1", "0", 0.4, at=-1),
            move("11", "00", 0.2),
        ],
    },
    "three lanes in single file": {
        "length": 6,
        "particles": 2,
        "lanes": ["a", "b", "c"],
        "forbid": ["a:1 b:1", "a:1 c:1", "b:1 c:1", "a:11", "b:1. c:.1"],
        "moves": [
            move("a:10", "a:01", 1),
            move("a:1 b:0", "a:0 b:1", 0.6),
            move("b:1. c:.0", "b:0. c:.1", 0.8),
            move("c:1 a:0", "c:0 a:1", 0.5),
            move("c:01", "c:10", 0.3),
            move("b:1 a:0", "b:0 a:1", 0.4),
            move("c:1 b:0", "c:0 b:1", 0.7),
        ],
    },
    "rods in a box": {
        "length": 9,
        "particles": 3,
        "boundary": "open",
        "forbid": ["11"],
        "moves": [HOP, move("01", "10", 0.8), move("100", "001", 0.3)],
    },
    "rates by site": {
        "length": 7,
        "particles": 3,
        "moves": [
            move("10", "01", 1, by_site=np.linspace(0.3, 1, 7).tolist()),
            move("001", "100", 0.3, at=[1, 6]),
        ],
    },
    "dimers come and go": {
        "length": 8,
        "forbid": ["11"],
        "moves": [HOP, move("0", "1", 0.5), move("1", "0", 0.4), move("100", "001", 0.3)],
    },
}


def lively_random_gas(number):
    """The first table from some seed on that has one stationary state, hops, and particles in every lane."""
    for seed in range(100 * number, 100 * number + 100):
        arguments, brute = random_gas(seed)
        p = brute.stationary()
        rates = -np.linalg.eigvals(brute.generator).real
        is_lively = p is not None and len(p) > 3 and (p > 1e-4).sum() > 3 and np.sort(rates)[1] > 0.1
        if is_lively and p @ abs(brute.flow) > 0.01 and (p @ brute.occupancy.mean(axis=-1)).min() > 0.05:
            return arguments, brute
    raise AssertionError


def case_of(name):
    return (NAMED[name], BruteGas(**NAMED[name])) if name in NAMED else lively_random_gas(int(name))


def static_values(point, brute, p):
    """The observables of one configuration that the gas has, and their variables."""
    r_max, names, values = brute.length // 2, ["mobility"], truth.mobility(brute, p)
    if point.is_single_file:
        assert truth.is_single_file(brute)
        names += ["gaps", "clusters"]
        values |= truth.gaps_and_clusters(brute, p, r_max)
        assert not values["p_cluster"][point.capacity :].any()
        values["p_cluster"] = values["p_cluster"][: point.capacity]
    if not brute.open:
        names += ["vacancy_pairs", "hole_pairs"]
        values["g_vacancy"] = truth.pair_functions(truth.mobile_sites(brute)[1], p, r_max)
        values["g_hole"] = truth.pair_functions(1 - brute.occupancy, p, r_max)
    return names, values


CASES = [*NAMED, *map(str, range(6))]


@pytest.mark.parametrize("case", quick_only([1, 2], CASES))
def test_snapshots_are_exact(case):
    """The ladders take the configurations that can move in turn, in packs that leave spare bits."""
    arguments, brute = case_of(case)
    model = jl.LatticeGas(**arguments)
    moving = np.flatnonzero(brute.generator.diagonal())
    p = np.bincount(moving[np.arange(16 * 40) % len(moving)], minlength=len(brute.states)) / (16 * 40)
    names, expected = static_values(points_of(model)[0], brute, p)
    r_max = brute.length // 2 if "gaps" in names or not brute.open else 0
    options = {"ladders": 16 * 40, "pack": 40, "r_max": r_max, "modes": 0, "progress": False}
    run = jl.relax(model, times=[0], start=brute.occupancy[moving], observables=names, **options)
    for name, values in expected.items():
        np.testing.assert_allclose(run[name].sel(t=0), values, atol=1e-12, err_msg=name)


@pytest.mark.filterwarnings("ignore:.*depends on the start")
@pytest.mark.parametrize("case", quick_only([0, 1], CASES))
def test_lags_follow_the_master_equation(case):
    arguments, brute = case_of(case)
    model, p = jl.LatticeGas(**arguments), brute.stationary()
    (point,) = points_of(model)
    names, expected = ["integrated_current"], truth.integrated_current(brute, p, TIMES)
    if not brute.open:
        names.append("dynamic_structure")
        expected |= truth.dynamic_structure(brute, p, TIMES)
    if point.keeps_order:
        names.append("tagged")
        expected |= truth.tagged(brute, p, TIMES)
    options = {"ladders": 32 * 70, "pack": 70, "sample_every": 4, "time": 1000, "burn_in": 200}
    run = simulate_unchecked(model, observables=names, lags=TIMES[1:], **options)
    for name, values in expected.items():
        # A mean may be nearly 0, so the fluctuations set its scale.
        scale = {"S_imag": "S_real", "Q": "Q_variance", "displacement": "displacement_variance"}.get(
            name, name
        )
        assert_agrees(run, name, values, error_below=0.02 * max(np.max(expected[scale]), 0.1))
    # With the control variate, where lanes exchange particles or N changes.
    densities = p @ brute.occupancy.mean(axis=-1)
    for lane, density in zip(model.lanes or (), densities, strict=False):
        assert_agrees(run, f"density_{lane}", density, error_below=2e-3)
    if not point.conserves_particles:
        assert_agrees(run, "mean_density", densities.mean(), error_below=2e-3)


def ring_tasep_variance(length, particles):
    """The rate at which the variance of all hops together grows (Derrida, Evans and Mukamel)."""
    holes, ways = (
        length - particles,
        special.comb(2 * length, 2 * particles) / special.comb(length, particles) ** 2,
    )
    return length * particles * holes / ((length - 1) * (2 * length - 1)) * ways


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "current", "variance_rate"),
    [
        ({"length": 10, "particles": 5, "moves": [HOP]}, 25 / 90, ring_tasep_variance(10, 5) / 100),
        ({"length": 3, **OPEN_TASEP}, 5 / 14, 0.1042274052),  # Lazarescu and Mallick.
    ],
)
def test_the_published_fluctuations_of_the_tasep(arguments, current, variance_rate):
    assert ring_tasep_variance(10, 5) == pytest.approx(4.2534503513)
    options = {"lags": [30, 60], "sample_every": 60, "time": 30_000, "ladders": 4096, "pack": 128, "r_max": 0}
    run = simulate(jl.LatticeGas(**arguments), observables="integrated_current", **options)
    assert_agrees(run, "Q", 60 * current, lag=60, error_below=0.02)
    for name in ("Q_variance", "Q_point_variance"):
        growth = run[f"{name}_blocks"].diff("lag").sel(lag=60).values / 30
        assert stats.ttest_1samp(growth, variance_rate).pvalue > 1e-4
        assert stats.sem(growth) < 0.01 * variance_rate


LADDER = jl.Lattice(length=100, density=0.05).as_gas()
RARELY_BLOCKED = {"length": 30, "forbid": ["11"], "moves": [HOP, move("0", "1", 0.05), move("1", "0", 1)]}


@pytest.mark.parametrize(
    ("model", "name"),
    quick_only(
        [1],
        [
            (LADDER.replace(moves=[*LADDER.moves, jl.Move("d:100", "d:001", 0.1)]), "density_u"),
            (jl.LatticeGas(**RARELY_BLOCKED), "mean_density"),
        ],
    ),
)
def test_the_control_variate_gains_much_where_particles_are_nearly_free(model, name):
    options = {"ladders": 2048, "pack": 40, "burn_in": 500, "time": 1000, "r_max": 0}
    run, plain = simulate_unchecked(model, **options), without_balance(simulate_unchecked)(model, **options)
    assert (plain[f"{name}_err"] / run[f"{name}_err"]) ** 2 > 20
    assert abs(run[name] - plain[name]) < 4.5 * plain[f"{name}_err"]


@pytest.mark.slow
def test_the_control_variate_has_no_bias_and_honest_errors():
    arguments, brute = case_of("dimers come and go")
    repeats = jl.LatticeGas(**arguments).replace(length=[brute.length] * honest_sample())
    run = simulate_unchecked(repeats, ladders=512, pack=32, burn_in=60, time=100, r_max=0)
    misses = run.mean_density - brute.stationary() @ brute.occupancy.mean(axis=(1, 2))
    assert_honest(misses / run.mean_density_err)
    assert abs(misses.mean()) < 4 * misses.std() / misses.size**0.5


def test_free_particles_keep_their_plain_mean():
    """Their balance fixes N exactly, which would leave an error of 0."""
    model = jl.LatticeGas(**RARELY_BLOCKED | {"forbid": []})
    options = {"ladders": 2048, "pack": 40, "burn_in": 50, "time": 200, "r_max": 0}
    xr.testing.assert_equal(
        simulate_unchecked(model, **options), without_balance(simulate_unchecked)(model, **options)
    )


ROAD = {"length": 6, "particles": 3, "lanes": ["a", "b"], "moves": [move("a:10", "a:01", 1)]}
JUMPS = {"length": 6, "particles": 3, "moves": [move("1.0", "0.1", 1)]}


@pytest.mark.parametrize(
    ("arguments", "names", "missing"),
    [
        (NAMED["open ends"], ["vacancy_pairs", "hole_pairs", "dynamic_structure"], "a ring"),
        (NAMED["dimers come and go"], ["tagged"], "a fixed number of particles"),
        (ROAD, ["gaps", "clusters"], "particles in single file"),
        (ROAD, ["tagged"], "particles that keep their order"),
        (JUMPS, ["tagged"], "particles that keep their order"),
    ],
)
def test_a_refusal_names_the_missing_property(arguments, names, missing):
    for name in names:
        with pytest.raises(ValueError, match=f"observables='{name}': it needs {missing}"):
            simulate(jl.LatticeGas(**arguments), observables=name, lags=[1])


@pytest.mark.slow
def test_such_a_run_is_saved_resumed_merged_and_shown(tmp_path):
    """With open ends and a changing N, it has an `r` without g, two counts of passages, and rows of its own."""
    model = jl.LatticeGas(
        **NAMED["open ends"] | {"moves": [*NAMED["open ends"]["moves"], move("01", "10", "r")]},
        rates={"r": [0, 1]},
    )
    names = ["gaps", "clusters", "mobility", "integrated_current"]
    options = {"observables": names, "lags": [1], "ladders": 512, "time": 300, "burn_in": 100}
    whole = simulate(model, **options)
    begun = simulate_unchecked(model, out=tmp_path / "run.nc", wall_time=0.01, **options)
    assert not begun.finished
    xr.testing.assert_equal(resume(tmp_path / "run.nc", progress=False), whole)

    both = jl.merge([jl.load(tmp_path / "run.nc"), simulate(model, seed=1, **options)])
    assert both.p_gap.dims == ("rate_r", "r")
    assert "g" not in both
    assert (both.mobile_vacancies_err < whole.mobile_vacancies_err.max()).all()
    assert "mobile_vacancies_err" in jl.table(both).columns
    jl.plots.overview(both).draw_without_rendering()


@pytest.mark.slow
@pytest.mark.parametrize("particles", [0, 6])
def test_an_empty_or_full_lattice_has_nothing_that_moves(particles):
    names = [
        "gaps",
        "clusters",
        "mobility",
        "hole_pairs",
        "dynamic_structure",
        "tagged",
        "integrated_current",
    ]
    model = jl.LatticeGas(length=6, particles=particles, moves=[HOP])
    run = simulate(model, observables=names, lags=[1], ladders=512, time=20)
    assert run.mobile_particles == run.Q_variance[1] == run.Q_variance_err[1] == 0
    np.testing.assert_array_equal(run.p_gap, [1, 0, 0] if particles else [np.nan] * 3)
    np.testing.assert_array_equal(run.displacement, [0, 0] if particles else [np.nan] * 2)


@pytest.mark.slow
def test_an_unfinished_gas_of_an_earlier_release_goes_on(tmp_path):
    """Release 0598fd2 wrote it in the middle of a measurement, with spare attempts and without the balance."""
    run = resume(shutil.copy(FILES / "format-2-gas.nc", tmp_path), progress=False)
    rules = json.loads(run.attrs["table"])
    brute = BruteGas(length=10, particles=3, rates={"beta": 0.5}, **rules)
    p = brute.stationary()
    np.testing.assert_allclose(run.measured_time, 200_000, rtol=0.01)
    assert_agrees(run, "j", brute.means(p)["j"], error_below=1e-4)
    assert_agrees(run, "density_u", brute.means(p)["profile"][0].mean(), error_below=1e-4)

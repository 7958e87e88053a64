"""Functions of results: on made-up blocks with known errors, on stored runs, and on simulated ones."""

import itertools
import warnings

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from helpers import FALSE_ALARM, FILES, BruteForce, assert_honest, honest_sample, made_up, simulate_unchecked
from scipy import optimize, stats

import jaxladder as jl
from jaxladder.engine.configurations import source_of
from jaxladder.engine.core import new_packs, rule_for
from jaxladder.models import points_of
from jaxladder.results.storage import load_quietly
from jaxladder.results.tables import as_tables

REPEATS = honest_sample()


def run_of(blocks, weights=None, **attrs):
    """A result whose R has these means by (repeat, block)."""
    weights = np.broadcast_to(1.0 if weights is None else weights, blocks.shape)
    weights = weights / weights.sum(axis=1, keepdims=True)
    variables = {
        "R": ("repeat", np.nansum(weights * blocks, axis=1)),
        "R_blocks": (("repeat", "block"), blocks),
        "block_weight": (("repeat", "block"), weights),
    }
    return xr.Dataset(variables, attrs={"method": "simulate", "model": "lattice", "seed": 0, **attrs})


def noise(seed, blocks=16, repeats=REPEATS):
    return np.random.default_rng(seed).normal(size=(repeats, blocks))


def in_time(seed, packs, per_pack, memory=0.5, repeats=REPEATS):
    series = noise(seed, packs * per_pack, repeats).reshape(repeats, packs, per_pack)
    for k in range(1, per_pack):
        series[..., k] = memory * series[..., k - 1] + np.sqrt(1 - memory**2) * series[..., k]
    run = run_of(series.reshape(repeats, -1), seed=seed, packs=packs, errors_from="time blocks")
    return run.assign(measured_time=float(per_pack), relaxation_time=-1 / np.log(memory))


def difference(one, other):
    return one.R - other.R


@pytest.fixture(scope="module")
def stored():
    return jl.load(FILES / "format-1.nc")


@pytest.mark.parametrize("file", ["format-1.nc", "format-2.nc"])
@pytest.mark.filterwarnings("ignore:the run is unfinished")
def test_a_variable_keeps_its_own_error_and_blocks(file):
    """The first file is padded in q, and the second is unfinished."""
    run = load_quietly(FILES / file)
    names = ["R", "j_d", "g", "h", "S"]
    found = jl.derive(lambda run: run[names], run)
    for name in names:
        xr.testing.assert_equal(found[name], run[name])
        xr.testing.assert_allclose(found[f"{name}_err"], run[f"{name}_err"], rtol=1e-9, atol=1e-15)
    if run.attrs.get("finished", True):
        xr.testing.assert_allclose(found.g_blocks, run.g_blocks, atol=1e-13)


def test_it_is_the_textbook_jackknife():
    blocks = 3 + noise(1, repeats=1)
    without = np.log([np.delete(blocks, k).mean() for k in range(16)])
    found = jl.derive(lambda run: np.log(run.R), run_of(blocks)).squeeze()
    assert found.value == pytest.approx(np.log(blocks.mean()))
    assert found.value_err == pytest.approx(np.sqrt(15 * without.var()))


def test_correlated_variables(stored):
    found = jl.derive(lambda run: run.density_u - run.density_d, stored)
    np.testing.assert_allclose(found.value_err, 2 * stored.density_u_err)


@pytest.mark.parametrize(("blocks", "shared"), list(itertools.product((16, 24, 64), (0, 0.7))))
def test_runs_with_any_numbers_of_blocks_and_any_weights(blocks, shared):
    """The second run's first 16 blocks share noise with the first run's. Some of its blocks are not measured yet."""
    first = noise(2)
    second = noise(3, blocks)
    second[:, :16] = shared * first + np.sqrt(1 - shared**2) * second[:, :16]
    weights = np.random.default_rng(4).choice([0, 1, 1.2, 1.4], second.shape, p=[0.04, 0.32, 0.32, 0.32])
    runs = run_of(first), run_of(np.where(weights > 0, second, np.nan), weights)
    found = jl.derive(difference, *runs)
    own = runs[1].block_weight.values
    variance = 1 / 16 + (own**2).sum(axis=1) - 2 * shared * own[:, :16].sum(axis=1) / 16
    assert (found.value_err**2 / variance).mean() == pytest.approx(1, abs=0.06)
    assert_honest(found.value / found.value_err)


def test_a_derived_result_can_stand_for_its_runs(tmp_path):
    runs = [run_of(5 + noise(k, blocks, 3) / 100, seed=k) for k, blocks in enumerate((16, 40, 24))]
    jl.derive(lambda a, b: a.R / b.R, *runs[:2], out=tmp_path / "ratio.nc")
    chained = jl.derive(lambda ratio, b, c: ratio.value * b.R - c.R, tmp_path / "ratio.nc", *runs[1:])
    direct = jl.derive(difference, runs[0], runs[2])
    np.testing.assert_allclose(chained.value, direct.value, atol=1e-13)
    np.testing.assert_allclose(chained.value_err, direct.value_err, rtol=0.01)


@pytest.mark.parametrize("layouts", [[(8, 8)], [(1, 256)], [(1, 256), (8, 32)]])
def test_time_blocks_count_as_correlated_and_stay_so(layouts):
    runs = [in_time(seed, *layout, repeats=300) for seed, layout in enumerate(layouts)]
    found = jl.derive(lambda *runs: sum(run.R for run in runs), *runs)
    variance = 0
    for packs, count in layouts:
        variance += (0.5 ** abs(np.subtract.outer(range(count), range(count)))).mean() / packs
    # Taken as independent, they would give less than half of it.
    assert (found.value_err**2).mean() / variance == pytest.approx(1, abs=0.12)
    if len(found.block) < 100:
        np.testing.assert_allclose(jl.derive(lambda each: each.value, found).value_err, found.value_err)


def test_a_fit_with_scipy_across_a_sweep():
    x = np.arange(1.0, 7)
    run = run_of(2 * x[:, None] + noise(5, repeats=6) / 10).assign(R_err=("repeat", x))

    def line(run):
        (slope, intercept), _ = optimize.curve_fit(lambda x, a, b: a * x + b, x, run.R, sigma=run.R_err)
        return {"slope": slope, "both": [slope, intercept]}

    found = jl.derive(line, run)
    by_block = np.polyfit(x, run.R_blocks, 1, w=1 / x)
    np.testing.assert_allclose(found.both_err, stats.sem(by_block, axis=1), rtol=1e-4)
    np.testing.assert_allclose(found.slope_blocks, by_block[0], rtol=1e-5)
    assert found.both_blocks.dims == ("block", "both_dim_0")


def test_selections_broadcast_and_the_result_is_like_any_other(stored, tmp_path):
    def values(run, first):
        return {"excess": run.h - first.h, "contact": run.g.sel(pair="du", r=1), "mean": run.R.mean()}

    found = jl.derive(values, stored.transpose(), stored.isel(particles=0, drop=True), out=tmp_path / "a.nc")
    xr.testing.assert_identical(jl.load(tmp_path / "a.nc"), found)
    assert found.excess_blocks.dims == ("particles", "block", "r")
    assert (found.excess_err[0] < 1e-15).all()
    np.testing.assert_allclose(found.contact_err, stored.g_err.sel(pair="du", r=1))
    assert jl.table(found)["mean_err"].tolist() == [found.mean_err.item()] * 2
    assert jl.table(found, "excess")["excess_err"].tolist() == found.excess_err.values.ravel().tolist()
    assert "contact" in as_tables(found)
    with pytest.raises(ValueError, match="the file exists"):
        jl.derive(values, stored, stored, out=tmp_path / "a.nc")


def test_exact_results_are_constants(stored):
    theory = jl.equilibrium(jl.Lattice(density=0.1))
    alone = jl.derive(lambda theory: 2 * theory.R, theory)
    assert (alone.value, alone.value_err, alone.density) == (1, 0, 0.1)
    found = jl.derive(lambda run, theory, alone: run.R - theory.R * alone.value, stored, theory, alone)
    np.testing.assert_allclose(found.value_err, stored.R_err)


def test_the_function_cannot_spoil_its_runs_and_has_64_bits():
    run = run_of(1 + 1e-9 * noise(6, repeats=1))
    before = run.copy(deep=True)

    def careless(run):
        run["R"] *= 2
        return jnp.log(run.R.values)

    assert jl.derive(careless, run).value_err.item() == pytest.approx(stats.sem(run.R_blocks[0]), rel=1e-4)
    xr.testing.assert_identical(run, before)


@pytest.mark.filterwarnings("ignore:.*has no error")
def test_what_is_masked_becomes_nan(stored):
    point = stored.isel(dict.fromkeys(stored.R.dims, 0))
    derived = jl.derive(lambda run: np.ma.array([run.R, run.R], mask=[False, True]), point)
    np.testing.assert_allclose(derived.value, [point.R, np.nan])


def test_no_error_is_dropped_in_silence(stored):
    fit = jl.fit_tail(made_up(lambda r: 0.2 / r**2, 1e-6)[0], r_min=6, r_max=40)
    cases = {
        "phi": fit,
        "h_fit": fit,
        "twice": stored.assign(twice=2 * stored.R),
        "R": stored.assign(R=2 * stored.R),
        "j_d": stored[["j_d"]],
        "j_u": stored.drop_vars("block_weight"),
        "R_blocks": stored,
    }
    for name, run in cases.items():
        for function in (lambda run, name=name: run[name], lambda run, name=name: getattr(run, name)):
            with pytest.raises(ValueError, match=f"reads '{name}', which has no block means"):
                jl.derive(function, run)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda run: np.round(run.R), "its error is 0"),
        (lambda run: 1 / run.R, "far from linear"),
        (lambda run: np.where(run.R > 0.09, run.R, np.nan), "has no error"),
    ],
)
def test_functions_that_a_jackknife_cannot_follow_earn_warnings(function, message):
    blocks = noise(7, repeats=1) / 2
    with pytest.warns(jl.LadderWarning, match=message):
        jl.derive(function, run_of(blocks - blocks.mean() + 0.1))


def test_the_doubts_of_a_run_are_passed_on(stored):
    for name, message in [("stationary", "not look stationary"), ("errors_reliable", "too small")]:
        with pytest.warns(jl.LadderWarning, match=message):
            jl.derive(lambda run: run.R, stored.assign({name: ~stored[name]}))


def merged(seeds, blocks=16):
    return run_of(noise(sum(seeds) + blocks, blocks * len(seeds), 1), method="merge", seed=seeds)


@pytest.mark.parametrize(
    ("one", "other", "can_be_paired"),
    [
        (merged([1, 2]), merged([1, 2]).assign(R_blocks=lambda run: run.R_blocks[:, ::-1]), True),
        (merged([1, 2]), merged([1, 2, 3]), True),
        (merged([1, 2]), merged([3, 4], 20), True),
        (merged([1, 2]), run_of(noise(0, 32, 1), seed=1), True),
        (merged([1, 2]), merged([2, 1]), False),
        (merged([1, 2]), merged([1, 2], 32), False),
        (merged([1, 2]), run_of(noise(0, 16, 1), seed=2), False),
        (in_time(1, 4, 4, repeats=1), run_of(noise(0, 16, 1), seed=2), True),
        (in_time(1, 4, 4, repeats=1), run_of(noise(0, 16, 1), seed=1), False),
        (in_time(1, 4, 4, repeats=1), in_time(1, 2, 8, repeats=1), False),
    ],
)
def test_one_seed_at_two_places_is_refused_also_after_deriving(one, other, can_be_paired):
    for first in (one, jl.derive(lambda run: {"R": run.R}, one)):
        if can_be_paired:
            assert jl.derive(difference, first, other).value_err > 0
        else:
            with pytest.raises(ValueError, match="cannot be paired"):
                jl.derive(difference, first, other)


def test_shared_numbers_that_may_be_unpaired_earn_a_warning():
    one, other = (run_of(noise(k, 16, 1)).assign_coords(length=50, particles=5) for k in (1, 2))
    timed = in_time(0, 4, 4, repeats=1)
    cases = {
        "5 particles on rings of different lengths": (one, other.assign_coords(length=60)),
        "a zero rate": (one.assign_coords(beta=0), other.assign_coords(beta=0).assign_attrs(pack=2)),
        "time blocks": (timed, timed.assign(burn_in=5.0, R_blocks=timed.R_blocks[:, ::-1])),
    }
    for reason, (first, second) in cases.items():
        with pytest.warns(jl.LadderWarning, match=f"seed=0, and with {reason}"):
            jl.derive(difference, first, second)
        jl.derive(difference, first, second.assign_attrs(seed=1))


@pytest.mark.slow
def test_packs_with_one_key_have_one_number():
    """The pairing rests on this. Only one N on two lengths breaks it, and that earns a warning."""
    sizes, layouts = [(100, 25), (200, 50), (200, 52)], [(256, 16), (256, 20), (128, 32), (32, 70)]
    places = {}
    for (length, particles), (pack, packs), gamma, index in itertools.product(sizes, layouts, (1, 2), (0, 1)):
        (point,) = points_of(jl.Lattice(length=length, particles=particles, gamma=gamma))
        made = new_packs(
            rule_for([point], pack, False), [source_of(point, index, 0, None)], np.ones((1, packs), bool)
        )
        for number, key in enumerate(made.stream.key):
            places.setdefault(key.tobytes(), []).append((index, number))
    assert max(map(len, places.values())) > 2
    assert all(len(set(each)) == 1 for each in places.values())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda run: jl.derive(run, np.log), "the function first"),
        (lambda _: jl.derive(np.log), "at least one result"),
        (lambda run: jl.derive(np.log, run.R), "is a DataArray"),
        (lambda run: jl.derive(difference, [run, run]), "is a list"),
        (lambda _: jl.derive(np.log, "missing.nc"), "no such file"),
        (lambda run: jl.derive(lambda run: run.R, run.isel(block=[0, 1])), "lacks some of its blocks"),
        (lambda run: jl.derive(lambda run: run.R, run.isel(block=0)), "lacks some of its blocks"),
        (lambda run: jl.derive(lambda _: None, run), "real numbers"),
        (lambda run: jl.derive(lambda run: 1j * run.R, run), "real numbers"),
        (lambda run: jl.derive(lambda run: [run.R, run.h], run), "use a dict"),
        (lambda run: jl.derive(lambda run: run.R[:1] - run.R[1:], run), "no labels in common"),
        (lambda run: jl.derive(lambda _: {}, run), "no values"),
        (lambda run: jl.derive(lambda run: {"R_err": run.R}, run), "leave errors"),
        (lambda run: jl.derive(lambda run: {"a/b": run.R}, run), "letters, digits"),
        (lambda run: jl.derive(lambda run: {"r": run.h}, run), "a coordinate too"),
        (
            lambda run: jl.derive(lambda each: each.h[:, : 1 + each.R.equals(run.R)], run),
            "change when a block",
        ),
    ],
)
def test_bad_arguments(stored, call, message):
    with pytest.raises(ValueError, match=message):
        call(stored)


@pytest.mark.slow
def test_coverage_in_simulations_where_quadrature_fails():
    """Each repeat is a place in a sweep, and so has random numbers of its own. The two calls share theirs."""
    gammas = (1 / 3, 0.36)
    repeats = xr.DataArray(np.ones(REPEATS), dims="repeat")
    options = {"pack": 32, "time": 60, "burn_in": 60, "r_max": 0}
    one, other = (
        simulate_unchecked(jl.Lattice(length=12, particles=3, gamma=gamma * repeats), ladders=512, **options)
        for gamma in gammas
    )
    a, b = (xr.Dataset(exact_lanes(gamma)) for gamma in gammas)

    def values(one, other):
        return {
            "excess": one.density_u - one.density_d,
            "ratio": one.j_d / one.j_u,
            "change": one.j_d - other.j_d,
            "migration": one.R - other.R,  # What the balance leaves of its noise is hardly shared.
        }

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "run . is unfinished or does not look stationary")
        found = jl.derive(values, one, other)
    in_quadrature = {
        "excess": np.hypot(one.density_u_err, one.density_d_err),
        "change": np.hypot(one.j_d_err, other.j_d_err),
    }
    for name, truth in values(a, b).items():
        deviations = (found[name] - truth) / found[f"{name}_err"]
        assert_honest(deviations)
        assert stats.ttest_1samp(deviations, 0).pvalue > FALSE_ALARM
        if name in in_quadrature:
            with pytest.raises(AssertionError, match="of what the errors claim"):
                assert_honest((found[name] - truth) / in_quadrature[name])


def exact_lanes(gamma):
    ring = BruteForce(12, 3, gamma=gamma)
    return {name: value for name, value in ring.observables(ring.stationary()).items() if not np.ndim(value)}

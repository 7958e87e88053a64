"""`Observable`: labelled axes, complex values, dicts, and functions of two times."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from brute_gas import BruteGas
from helpers import (
    BruteForce,
    assert_agrees,
    assert_honest,
    honest_sample,
    simulate,
    simulate_unchecked,
)
from matplotlib.figure import Figure
from scipy import linalg

import jaxladder as jl
from jaxladder.results.tables import as_tables

CASE = {"length": 6, "particles": 2, "alpha": 1, "beta": 0.4, "gamma": 0.6}
LADDER = jl.Lattice(**CASE)
TIMES = np.array([0, 0.3, 1, 4])
KINDS = ["same", "other"]
"""They are not in alphabetical order."""


def at_once(occupancy, xp=jnp):
    """Pairs by (kind, r), a complex number, and a vector along the first axis alone."""
    u, d = occupancy
    pairs = xp.array([[(u * xp.roll(lane, -r)).sum() for r in (1, 2, 3)] for lane in (u, d)])
    waves = xp.fft.fft(occupancy.astype(float))[:, 1]
    return {"pairs": pairs, "cross": waves[0] * waves[1].conj(), "in_lane": occupancy.sum(axis=1)}


def in_time(before, after, xp=jnp):
    waves = xp.fft.fft(xp.stack([before[1], after[1]]).astype(float))[:, 1]
    return {"echo": before[1, 0] * after[1], "wave": waves[0].conj() * waves[1]}


AT_ONCE = jl.Observable(at_once, coords={"kind": KINDS, "r": [1.0, 2.0, 3.0]})
IN_TIME = jl.Observable(in_time, coords={"place": 0.5 * np.arange(6)}, lagged=True)
OPTIONS = {"observables": [AT_ONCE, IN_TIME], "lags": TIMES, "ladders": 640, "pack": 40, "burn_in": 40}
OPTIONS["sample_every"] = 4


def as_variables(means):
    variables = {name: value for name, value in means.items() if not np.iscomplexobj(value)}
    for name in means.keys() - variables.keys():
        variables |= {f"{name}_real": means[name].real, f"{name}_imag": means[name].imag}
    return variables


def means_at_once(brute, p):
    values = [at_once(occupancy, np) for occupancy in brute.occupancy]
    return as_variables({key: np.tensordot(p, [each[key] for each in values], 1) for key in values[0]})


def means_in_time(brute, function=in_time):
    joint = np.array([brute.stationary()[:, None] * linalg.expm(t * brute.generator) for t in TIMES])
    values = [[function(before, after, np) for after in brute.occupancy] for before in brute.occupancy]
    by_key = {key: [[each[key] for each in row] for row in values] for key in values[0][0]}
    return as_variables({key: np.tensordot(joint, by_pair, 2) for key, by_pair in by_key.items()})


@pytest.fixture(scope="module")
def run():
    return simulate(LADDER, time=4000, **OPTIONS)


@pytest.fixture(scope="module")
def expected():
    brute = BruteForce(**CASE)
    return means_at_once(brute, brute.stationary()) | means_in_time(brute)


@pytest.mark.slow
def test_a_run_agrees_with_brute_force(run, expected):
    assert abs(expected["wave_imag"]).max() > 0.1  # So the order of the two times counts.
    for name, values in expected.items():
        assert_agrees(run, name, values, error_below=2e-3)
    assert run.pairs_blocks.dims == ("block", "kind", "r")
    assert run.in_lane.dims == ("kind",)
    assert run.echo.dims == ("lag", "place")
    assert run.wave_real.dims == ("lag",)
    assert run.kind.values.tolist() == KINDS
    assert run.r.dtype.kind == "i"  # The run's own labels stay as they are.


def test_exact_agrees_with_brute_force():
    brute = BruteForce(**CASE)
    found = jl.exact(LADDER, observables=AT_ONCE, times=[2])
    for name, values in means_at_once(brute, brute.stationary()).items():
        np.testing.assert_allclose(found[name], values, atol=1e-10)
    for name, values in means_at_once(brute, brute.uniform() @ linalg.expm(2 * brute.generator)).items():
        np.testing.assert_allclose(found[f"{name}_t"].sel(t=2), values, atol=1e-10)
    assert found.pairs_t.dims == ("t", "kind", "r")


@pytest.mark.slow
def test_a_relaxation_agrees_with_brute_force():
    brute = BruteForce(**CASE)
    options = {"times": [1, 3], "ladders": 64 * 512, "progress": False}
    run = jl.relax(LADDER, start=brute.occupancy[0], observables=AT_ONCE, **options)
    for time in (1, 3):
        for name, values in means_at_once(brute, linalg.expm(time * brute.generator)[0]).items():
            assert_agrees(run, name, values, error_below=0.02, t=time)
    assert run.pairs.dims == ("t", "kind", "r")
    jl.plots.overview(run)


@pytest.mark.slow
def test_two_times_with_open_ends_agree_with_brute_force():
    """Here each ladder is held at an offset of its own, and N changes."""

    def echo(before, after, xp=jnp):
        return {"echo": xp.outer(before[0], after[0])}

    ends = [
        {"before": "0", "after": "1", "rate": 0.7, "at": 0},
        {"before": "1", "after": "0", "rate": 0.4, "at": -1},
    ]
    arguments = {
        "length": 4,
        "boundary": "open",
        "moves": [{"before": "10", "after": "01", "rate": 1}, *ends],
    }
    observable = jl.Observable(echo, coords={"source": range(4), "site": range(4)}, lagged=True)
    run = simulate(jl.LatticeGas(**arguments), time=2000, **OPTIONS | {"observables": observable})
    assert_agrees(run, "echo", means_in_time(BruteGas(**arguments), echo)["echo"], error_below=4e-3)


@pytest.mark.slow
def test_two_times_in_the_continuum():
    """The built-in S(q, t) sees the same pairs of configurations, and test_lags.py checks that one."""
    q = 2 * np.pi * np.array([1, 2]) / 12

    def compare(before, after):
        waves = [
            jnp.exp(1j * jnp.outer(q, position).astype(complex)).sum(axis=1)
            for position, _ in (before, after)
        ]
        rises = (jnp.diff(before[0]) > 0).all() & (jnp.diff(after[0]) > 0).all()
        return {"F": waves[1] * waves[0].conj() / 3, "rises": rises}

    def same_lane(before, after):
        return before[1][0] == after[1][0]

    options = {"lags": TIMES, "sample_every": 4, "time": 400, "ladders": 512, "pack": 32, "r_max": 0}
    observables = ["dynamic_structure", jl.Observable(compare, coords={"q": q}, lagged=True)]
    run = simulate_unchecked(
        jl.Continuum(length=12, particles=3), observables=observables, modes=2, **options
    )
    np.testing.assert_allclose(run.F_real_blocks, run.S_real_blocks, atol=1e-6)
    np.testing.assert_allclose(run.F_imag_blocks, run.S_imag_blocks, atol=1e-6)
    np.testing.assert_allclose(run.rises, 1)

    # A lone particle changes its lane at the rate beta.
    alone = jl.Continuum(length=12, particles=1, beta=0.4)
    run = simulate_unchecked(
        alone, observables=jl.Observable(same_lane, lagged=True), **options | {"time": 4000}
    )
    assert_agrees(run, "same_lane", (1 + np.exp(-0.8 * TIMES)) / 2, error_below=5e-3)


@pytest.mark.slow
def test_errors_cover_the_truth_at_the_stated_rate(expected):
    """Each point of the sweep has random numbers of its own."""
    repeats = LADDER.replace(beta=xr.DataArray(np.full(honest_sample(), CASE["beta"]), dims="repeat"))
    runs = simulate_unchecked(repeats, time=20, **OPTIONS)
    for name, entry in [
        ("echo", (2, 1)),
        ("echo", (0, 0)),
        ("wave_imag", (3,)),
        ("pairs", (1, 1)),
        ("cross_real", ()),
    ]:
        misses = (runs[name] - expected[name]) / runs[f"{name}_err"]
        assert_honest(misses[:, *entry])


@pytest.mark.slow
def test_runs_are_merged_by_their_labels(run, expected):
    other = simulate(LADDER, time=4000, seed=1, **OPTIONS)
    both = jl.merge([run, other.isel(kind=[1, 0], place=slice(None, None, -1))])
    assert both.kind.values.tolist() == KINDS
    for name, values in expected.items():
        xr.testing.assert_allclose(both[name], (run[name] + other[name]) / 2)
        assert_agrees(both, name, values, error_below=2e-3)
    with pytest.raises(ValueError, match="another place"):
        jl.merge([run, other.assign_coords(place=np.arange(6))])


@pytest.mark.slow
def test_a_run_is_tabled_derived_and_drawn(run):
    frame = jl.table(run, "echo")
    assert frame.columns[:4].tolist() == ["lag", "place", "echo", "echo_err"]
    assert frame.set_index(["lag", "place"]).echo[1.0, 1.5] == run.echo.sel(lag=1, place=1.5)
    assert "in_lane" in as_tables(run)

    doubled = jl.derive(lambda run: 2 * run.echo.sel(lag=1), run)
    np.testing.assert_allclose(doubled.value_err, 2 * run.echo_err.sel(lag=1))

    ax = jl.plots.sweep(run, "in_lane", ax=Figure().add_subplot())
    assert [label.get_text() for label in ax.get_xticklabels()] == KINDS
    ax = jl.plots.sweep(run, "echo", x="lag", ax=Figure().add_subplot())
    assert len(ax.containers) == 6
    ax = jl.plots.heat_map(run, "echo", ax=Figure().add_subplot())
    np.testing.assert_array_equal(ax.collections[0].get_array(), run.echo)
    drawn = {ax.get_ylabel() for ax in jl.plots.overview(run).axes}
    assert drawn >= {"echo", "pairs", "wave_imag", "in_lane"}


@pytest.mark.parametrize(
    ("coords", "message"),
    [
        ([0, 1], "coords=.*use a dict"),
        ({"a b": [0]}, "letters, digits"),
        ({"shift": [0]}, r"xarray's own `\.shift`"),
        ({"lag": [0]}, "lagged=True adds"),
        ({"block": [0]}, "results use that name"),
        ({"x_err": [0]}, "results use that name"),
        ({"x": [1, 2, 1]}, r"coords\['x'\].*1 twice"),
        *(
            ({"x": labels}, r"coords\['x'\].*flat list")
            for labels in (
                3,
                "ab",
                [],
                [[0, 1]],
                [0, [1]],
                [0, "a"],
                [np.nan],
                [1j],
                [None],
                {1, 2},
                range(10**12),
            )
        ),
    ],
)
def test_bad_coords(coords, message):
    with pytest.raises(ValueError, match=message):
        jl.Observable(jnp.sum, coords)


def by_lane(**coords):
    return jl.Observable(lambda n: n.sum(axis=1), coords)


@pytest.mark.parametrize("method", [simulate, jl.exact])
@pytest.mark.parametrize(
    ("observables", "message"),
    [
        ({"x": by_lane(a=[1, 2, 3])}, r"observables\['x'\].*shape \(2,\).*lengths \(a: 3\)"),
        ({"x": by_lane(a=[1, 2], b=[1, 2, 3])}, r"shape \(2,\).*lengths \(a: 2, b: 3\)"),
        ({"x": by_lane(a=[1, 2], b=[1, 2])}, r"fits both \(a\) and \(b\)"),
        ({"x": by_lane(r=[1, 2])}, "axis 'r' has the labels 1, 2, but the result's has 1, 2, 3;.*r_max=0"),
        ({"x": by_lane(lane=["d", "u"])}, "axis 'lane' has the labels"),
        ({"x": by_lane(alpha=[1, 2])}, "axis 'alpha', but the result uses that name"),
        ({"x": by_lane(R=[1, 2])}, "axis 'R', but the result uses that name"),
        ({"x": by_lane(x=[1, 2])}, "axis 'x', but the result uses that name"),
        ({"x": by_lane(a=[1, 2]), "y": by_lane(a=[2, 1])}, "other labels along 'a'"),
        ({"x": lambda n: {"R": n.sum()}}, "variable 'R', but the result uses that name"),
        ({"x": lambda n: {"y": n.sum()}, "y": jnp.sum}, "variable 'y', but"),
        ({"x": lambda n: n.astype(complex), "x_real": jnp.sum}, "variable 'x_real', but"),
        ({"x": lambda n: {"y_err": n.sum()}}, "variable 'y_err', but"),
        ({"x": lambda n: {3: n.sum()}}, "the key 3"),
        ({"x": lambda n: {}}, "a dict of 0 values"),
        ({"x": lambda n: {"y": {"z": n}}}, "a number, an array or a dict of those"),
        ({"x": IN_TIME}, "observables='x': it compares two times; give their differences"),
    ],
)
def test_bad_observables(method, observables, message):
    with pytest.raises(ValueError, match=message):
        method(LADDER, observables=observables)


def test_more_bad_calls():
    with pytest.raises(ValueError, match="function=3"):
        jl.Observable(3)
    with pytest.raises(ValueError, match="lagged='yes'"):
        jl.Observable(jnp.sum, lagged="yes")
    with pytest.raises(ValueError, match="use simulate, with lags"):
        jl.relax(LADDER, times=[1], observables=IN_TIME)
    with pytest.raises(ValueError, match=r"f\(before, after\)"):
        simulate(LADDER, observables={"x": jl.Observable(lambda n: n, lagged=True)}, lags=[1])
    with pytest.raises(ValueError, match="'cluster_size' twice"):
        simulate(LADDER, observables=["clusters", {"x": by_lane(cluster_size=[1, 2])}])
    with pytest.raises(ValueError, match="'a' twice"):
        simulate(LADDER.replace(beta=xr.DataArray([1, 2], dims="a")), observables={"x": by_lane(a=[1, 2])})


@pytest.mark.parametrize("container", [np.array, list])
def test_labels_in_float32_stand_for_their_decimals(container):
    labels = container(np.float32([0.1, 0.2]))
    assert jl.Observable(sum, coords={"x": labels}).coords["x"].tolist() == [0.1, 0.2]

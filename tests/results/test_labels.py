"""Results that users have sorted, sliced, transposed or concatenated, as the input of every function."""

import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import simulate_unchecked
from matplotlib.figure import Figure

import jaxladder as jl

GRID = {"density": [0.125, 0.25], "gamma": [1, 0.3]}


def shuffled(result, seed=0):
    """Return the same result, with every labelled dimension in another order, and its axes too."""
    rng = np.random.default_rng(seed)
    orders = {}
    for dim in result.indexes:
        if dim == "ladder":
            continue
        size = result.sizes[dim]
        # A random order of two would often be the old one.
        orders[dim] = rng.permutation(size) if size > 2 else slice(None, None, -1)
    return result.isel(orders).transpose(*reversed(list(result.dims)))


def quietly(function, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.LadderWarning)
        return function(*arguments, **options)


def assert_same(found, expected):
    found = found.sel({dim: expected[dim] for dim in expected.indexes}).transpose(*expected.dims)
    numbers = [name for name in expected if name != "message"]
    xr.testing.assert_allclose(found[numbers], expected[numbers].transpose(*expected.dims), rtol=1e-7)


@pytest.fixture(scope="module")
def runs():
    options = {"ladders": 512, "time": 2000, "burn_in": 300}
    return [
        simulate_unchecked(jl.Lattice(length=length, **GRID), seed=seed, **options)
        for seed, length in enumerate((24, 24, 48))
    ]


@pytest.mark.parametrize("which", [0, 1])
def test_merge_aligns_every_dimension(runs, which):
    parts = [shuffled(run) if k == which else run for k, run in enumerate(runs[:2])]
    merged = quietly(jl.merge, parts)
    assert (merged.g.sel(pair="uu", r=1) == 0).all()
    assert_same(merged, quietly(jl.merge, runs[:2]))


def test_merge_takes_equal_selections_and_concatenations(runs):
    whole = quietly(jl.merge, runs[:2])
    selection = {"pair": "du", "r": [5, 1], "gamma": 0.3}
    assert_same(quietly(jl.merge, [run.sel(selection) for run in runs[:2]]), whole.sel(selection))
    rejoined = xr.concat([runs[0].isel(gamma=k) for k in (1, 0)], "gamma", data_vars="all")
    with_additions = runs[1].assign(phi=1, phi_err=0.1, profile=("site", [1, 2]))
    assert_same(quietly(jl.merge, [rejoined, with_additions]), whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a, b: (a.sel(pair="uu"), b.sel(pair="du")), "another pair"),
        (lambda a, b: (a.sel(pair=["uu", "dd"]), b.sel(pair=["ud", "du"])), "another pair"),
        (lambda a, b: (a.sel(r=1), b.sel(r=2)), "another r_max"),
        (lambda a, b: (a.sel(pair="uu", drop=True), b.sel(pair="du", drop=True)), "lacks 'pair'"),
        (lambda a, b: (a.sel(gamma=1, drop=True), b.sel(gamma=0.3, drop=True)), "lacks 'gamma'"),
        (lambda a, b: (a.sel(gamma=1), b.sel(gamma=0.3)), "gamma is 0.3, not 1"),
        (lambda a, b: (a, b.drop_vars("stationary")), "lacks 'stationary'"),
        (lambda a, b: (a, b.drop_vars("burn_in")), "lacks 'burn_in'"),
        (lambda a, b: (a, b.drop_vars("g_err")), "lacks 'g_err'"),
        (lambda a, b: (a, b.isel(block=0)), "lacks some of its blocks"),
        (lambda a, b: (a.isel(r=[0, 0]), b.isel(r=[0, 0])), "r=1 twice"),
        (lambda a, b: (a, xr.concat([b, b], "block", data_vars="all")), "varies along 'block'"),
        (
            lambda a, b: (a, xr.concat([b.isel(gamma=0), a.isel(gamma=1)], "gamma", data_vars="all")),
            "the same data",
        ),
    ],
)
def test_merge_refuses_what_it_cannot_align(runs, change, message):
    with pytest.raises(ValueError, match=message):
        quietly(jl.merge, change(*runs[:2]))


def test_a_fit_reads_labels(runs):
    window = {"r_min": 2, "r_max": 11}
    expected = quietly(jl.fit_tail, runs[2], **window)
    assert expected.offset.notnull().all()
    assert_same(quietly(jl.fit_tail, shuffled(runs[2]), **window), expected)
    both = xr.concat(runs[1:], "length", data_vars="all", coords="different", compat="equals", join="outer")
    for place, run in enumerate(runs[1:]):
        assert_same(
            quietly(jl.fit_tail, both, **window).isel(length=place), quietly(jl.fit_tail, run, **window)
        )
    with pytest.raises(ValueError, match="not those of one run"):
        jl.fit_tail(runs[2].isel(block=[*range(16)] * 2))
    with pytest.raises(ValueError, match="lacks 'particles'"):
        jl.fit_tail(runs[2].drop_vars("particles"))


def test_an_extrapolation_reads_labels(runs):
    expected = quietly(jl.extrapolate, runs[1:])
    both = xr.concat(runs[1:], "length", data_vars="all", coords="different", compat="equals", join="outer")
    for given in ([shuffled(runs[1]), runs[2]], [runs[1], shuffled(runs[2])], shuffled(both)):
        assert_same(quietly(jl.extrapolate, given), expected)
    with pytest.raises(ValueError, match="gaps in r"):
        jl.extrapolate([run.drop_sel(r=3) for run in runs[1:]])


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
@pytest.mark.slow
def test_a_start_and_its_pictures_read_labels(kind):
    model = kind(length=[9, 12], particles=[3, 5], gamma=[0.1, 1])
    path = jl.trajectory(model, burn_in=5, ladders=2, time=3)
    expected = jl.trajectory(model, start=path, time=1)
    xr.testing.assert_identical(jl.trajectory(model, start=shuffled(path), time=1), expected)

    def pictures(one):
        shapes = jl.plots.configuration(one, ax=Figure().add_subplot()).collections[0].get_paths()
        image = jl.plots.space_time(one, ax=Figure().add_subplot()).images[0].get_array()
        return sorted(shape.vertices.tolist() for shape in shapes), image.tolist()

    one = path.sel(length=9, particles=3, gamma=1)
    assert pictures(shuffled(one)) == pictures(one)
    with pytest.raises(ValueError, match="unevenly spaced"):
        pictures(one.isel(t=[0, 1, 3]))


def test_lanes_with_names_of_the_users_keep_their_order():
    start = xr.DataArray([[1, 0, 0, 1, 0, 0], [0] * 6], {"lane": ["undriven", "driven"]}, ("lane", "site"))
    path = jl.trajectory(jl.Lattice(length=6, particles=2), start=start, time=1)
    np.testing.assert_array_equal(path.occupancy[0, 0], start)


def test_one_lane_is_drawn_as_that_lane():
    path = jl.trajectory(
        jl.Lattice(length=6, particles=2), start=[[0, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, 0]], time=1
    )
    for lane in ("d", ["d"]):
        ax = jl.plots.configuration(path.sel(t=0, lane=lane), ax=Figure().add_subplot())
        (shape,) = ax.collections[0].get_paths()
        np.testing.assert_allclose(shape.get_extents().get_points().mean(axis=0), (1, 1))


@pytest.mark.parametrize("plot", ["pair_function", "structure_factor", "tail"])
def test_curves_are_drawn_by_their_labels(runs, plot):
    def lines(result):
        return [
            line.get_xydata().tolist()
            for line in getattr(jl.plots, plot)(result, ax=Figure().add_subplot()).lines
        ]

    one = runs[2].isel(density=0, gamma=0)
    assert lines(shuffled(one)) == lines(one)

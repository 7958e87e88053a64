"""The pictures hold the numbers that they claim to."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from helpers import simulate_unchecked
from pictures import drawn, new_axes

import jaxladder as jl

MODEL = jl.Lattice(length=12, particles=3, alpha=[4, 0.1, 1], beta=[1, 2])


@pytest.fixture(scope="module")
def run():
    return simulate_unchecked(MODEL, ladders=512, time=50)


def test_a_sweep_has_its_errors_and_each_curve_its_own_theory(run):
    theory = jl.exact(jl.Lattice(length=12, particles=3, alpha=[0.5, 2], beta=[2, 3, 1]))
    ax = drawn(jl.plots.sweep, run, "j_d", theory=theory)
    for beta, (points, _, (bars,)) in zip((1, 2), ax.containers, strict=True):
        expected = run.sel(beta=beta).sortby("alpha")
        np.testing.assert_array_equal(points.get_xydata().T, [expected.alpha, expected.j_d])
        bar_lengths = np.ptp(bars.get_segments(), axis=1)[:, 1]
        np.testing.assert_allclose(bar_lengths, 2 * expected.j_d_err)

        same_colour = [line for line in ax.lines if line.get_color() == points.get_color()]
        (theory_line,) = [line for line in same_colour if line is not points]
        np.testing.assert_array_equal(theory_line.get_ydata(), theory.j_d.sel(beta=beta))


def last_line(ax):
    return [line for line in ax.lines if len(line.get_xdata())][-1]


@pytest.mark.parametrize("drives", [["both", "none", "half"], ["half", "none"], ["both"]])
def test_a_theory_stands_at_the_labels_that_it_shares_with_the_result(drives):
    on_axis = ["none", "half", "both"]
    result = jl.exact(jl.Lattice(length=8, particles=2, drive=on_axis))
    theory = jl.exact(jl.Lattice(length=8, particles=2, drive=drives))
    theory_line = last_line(drawn(jl.plots.sweep, result, "j_d", theory=theory))
    expected = [(on_axis.index(drive), result.j_d.sel(drive=drive).item()) for drive in drives]
    np.testing.assert_allclose(theory_line.get_xydata(), sorted(expected), atol=1e-12)


def test_a_theory_with_one_value_is_a_visible_point(run):
    theory = jl.exact(jl.Lattice(length=12, particles=3, alpha=[2], beta=[1, 2]))
    theory_point = last_line(drawn(jl.plots.sweep, run, "j_d", theory=theory))
    assert theory_point.get_xydata().tolist() == [[2, theory.j_d.sel(beta=2).item()]]
    assert theory_point.get_marker() == "x"


def test_a_heat_map_puts_each_value_at_its_parameters(run):
    ax = drawn(jl.plots.heat_map, run, "j_d", x="alpha")
    assert (ax.get_xlabel(), ax.get_ylabel()) == (r"$\alpha$", r"$\beta$")
    np.testing.assert_array_equal(ax.collections[0].get_array(), run.j_d.sortby("alpha").T)


def test_correlations_have_error_bands(run):
    point = run.sel(alpha=1, beta=2)
    theory = jl.equilibrium(jl.Lattice(length=12, particles=3))
    axes = {
        "g": drawn(jl.plots.pair_function, point, pairs="ud", theory=theory),
        "S": drawn(jl.plots.structure_factor, point, theory=theory),
    }
    expected = point.sel(pair="ud")
    for name, ax in axes.items():
        np.testing.assert_array_equal(ax.lines[0].get_ydata(), expected[name])
        np.testing.assert_array_equal(ax.lines[1].get_ydata(), theory.sel(pair="ud")[name])
        top_of_band = ax.collections[0].get_paths()[0].vertices[:, 1].max()
        assert top_of_band == (expected[name] + expected[f"{name}_err"]).max()


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
def test_particles_stand_in_their_lanes(kind):
    start = [[0, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, 0]] if kind is jl.Lattice else ([1, 4], [True, False])
    path = jl.trajectory(kind(length=6, particles=2), start=start, time=3)
    shapes = drawn(jl.plots.configuration, path.sel(t=0)).collections[0].get_paths()
    centres = sorted(tuple(shape.get_extents().get_points().mean(axis=0).round(6)) for shape in shapes)
    assert centres == [(1, 1), (4, 0)]
    picture = drawn(jl.plots.space_time, path).images[0].get_array()
    assert picture.count(axis=1).tolist() == [2] * 4
    cells_per_unit = picture.shape[1] // 6
    assert picture[0, ::cells_per_unit].tolist() == [None, 1, None, None, 0, None]


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        ("sweep", {"name": "Q"}, "it has no 'Q'; it has R, "),
        ("sweep", {"name": "g"}, "choose one value"),
        ("sweep", {"x": "gamma"}, "not swept"),
        ("sweep", {"theory": xr.DataArray(0)}, "whole result"),
        (
            "sweep",
            {"theory": jl.equilibrium(jl.Lattice(density=0.1, alpha=[1, 2], beta=[5, 6]))},
            "other values",
        ),
        ("sweep", {"ax": "left"}, "one matplotlib Axes"),
        ("sweep", {"color": "reddish"}, "color='reddish'"),
        ("sweep", {"color": ["red"] * 3}, "a list of 2"),
        ("heat_map", {"color": "reddish"}, "colour map"),
        ("heat_map", {"name": "g"}, "choose one value"),
        ("heat_map", {"x": "gamma"}, "use 'alpha' and 'beta'"),
        ("pair_function", {"pairs": "xy"}, "pairs='xy'"),
        ("pair_function", {"name": "S"}, "use a pair function"),
        ("configuration", {}, "final=True"),
    ],
)
def test_bad_input(run, plot, options, message):
    with pytest.raises(ValueError, match=message):
        getattr(jl.plots, plot)(run, **{"ax": new_axes(), **options})


@pytest.mark.slow
def test_importing_loads_no_matplotlib_and_drawing_sets_nothing():
    program = (
        "import sys, jaxladder as jl; assert 'matplotlib' not in sys.modules;"
        "import matplotlib; matplotlib.use('agg'); before = dict(matplotlib.rcParams);"
        "jl.plots.tail(jl.equilibrium(jl.Lattice(density=0.3))); assert before == dict(matplotlib.rcParams)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0

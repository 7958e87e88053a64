"""Pictures of relaxations."""

import numpy as np
import pytest
from pictures import entries, new_axes, panels, y_values

import jaxladder as jl
from jaxladder.plots import overview

MODEL = jl.Lattice(length=12, particles=3, alpha=2, beta=1, gamma=1)
COURSE = {"start": "block", "times": [0, 0.1, 1, 30]}


@pytest.fixture(scope="module")
def run():
    return jl.relax(MODEL, **COURSE, ladders=8192, progress=False)


@pytest.fixture(scope="module")
def theory():
    return jl.exact(MODEL, **COURSE)


def test_means_against_time(run, theory):
    ax = jl.plots.relaxation(run, ["j_d", "j_u"], theory=theory, ax=new_axes())
    np.testing.assert_array_equal(y_values(ax), [run.j_d, theory.j_d_t, run.j_u, theory.j_u_t])
    assert ax.get_xscale() == "symlog"
    assert "exact" in entries(ax)

    without_time_zero = run.isel(t=slice(1, None))
    assert jl.plots.relaxation(without_time_zero, ax=new_axes()).get_xscale() == "log"

    places = {"lane": "d", "site": [1, 5]}
    ax = jl.plots.relaxation(run.sel(places), "profile", theory=theory, ax=new_axes())
    theory_lines = y_values(ax)[1::2]
    np.testing.assert_array_equal(theory_lines, theory.profile_t.sel(places).T)


def test_profiles_at_some_times(run, theory):
    ax = jl.plots.profile(run.sel(t=[1, 30]), lanes="d", theory=theory, ax=new_axes())
    # Each curve is followed by its theory.
    np.testing.assert_array_equal(y_values(ax)[::2], run.profile.sel(t=[1, 30], lane="d"))
    np.testing.assert_array_equal(y_values(ax)[1::2], theory.profile_t.sel(t=[1, 30], lane="d"))


def test_the_map_has_each_time_in_its_own_row(run, theory):
    for result, values in [(run, run.profile.mean("lane")), (theory.sel(lane="u"), theory.profile_t[:, 0])]:
        (mesh,) = jl.plots.space_time(result, ax=new_axes()).collections
        assert np.array_equal(mesh.get_array(), values)
        edges = np.array(mesh.get_coordinates()[:, 0, 1])
        assert np.digitize(run.t.values, edges).tolist() == [1, 2, 3, 4]


def test_an_overview(run, theory):
    for result in (run, theory):
        figure = overview(result)
        assert "from the start 'block'" in figure.get_suptitle()
        assert [ax.get_xlabel() for ax in figure.axes[:4]] == ["$t$", "$t$", "$t$", "site $x$"]


def test_an_overview_of_one_time_has_the_optional_curves(run):
    gaps = np.random.default_rng(0).random((run.sizes["t"], 3))
    with_gaps = (
        run.assign(p_gap=(("t", "r"), gaps)).assign_coords(r=[1, 2, 3]).assign_attrs(observables="gaps")
    )
    ax = panels(overview(with_gaps.isel(t=1)))[r"$p_\mathrm{gap}(r)$"]
    np.testing.assert_array_equal(y_values(ax), [gaps[1]])


def test_refusals(run):
    with pytest.raises(ValueError, match="no means over time"):
        jl.plots.relaxation(jl.exact(MODEL), ax=new_axes())
    with pytest.raises(ValueError, match="two or more times"):
        jl.plots.space_time(run.sel(t=1), ax=new_axes())
    with pytest.raises(ValueError, match="choose it with"):
        jl.plots.space_time(jl.exact(MODEL.replace(beta=[1, 2]), **COURSE), ax=new_axes())

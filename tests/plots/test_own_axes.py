"""Plots over the axes of users' own observables, and of the arrays that they derive."""

import numpy as np
import pytest
import xarray as xr
from pictures import new_axes, y_values

import jaxladder as jl

ENTER = [0.2, 0.5, 0.9]


def pairs_of_sites(occupancy):
    return occupancy[0, :2, None] * occupancy[0, None, :]


@pytest.fixture(scope="module")
def result():
    moves = [jl.Move("10", "01", 1), jl.Move("0", "1", "enter", at=0), jl.Move("1", "0", 1, at=-1)]
    tasep = jl.LatticeGas(length=4, boundary="open", moves=moves, rates={"enter": ENTER})
    functions = {"n": lambda occupancy: occupancy[0], "nn": pairs_of_sites}
    return jl.exact(tasep, observables=functions, times=[0.5, 1])


def colours(ax):
    ax.figure.draw_without_rendering()
    return ax.collections[0].get_array()


@pytest.mark.parametrize("choice", [{}, {"x": "n_dim_0"}, {"y": "enter"}, {"x": "n_dim_0", "y": "enter"}])
def test_a_heat_map_of_a_vector_in_a_sweep(result, choice):
    ax = jl.plots.heat_map(result, "n", ax=new_axes(), **choice)
    np.testing.assert_allclose(colours(ax), result["profile"].isel(lane=0))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("n_dim_0", "enter")


def test_either_axis_may_run_across(result):
    ax = jl.plots.heat_map(result, "n", x="enter", ax=new_axes())
    np.testing.assert_array_equal(colours(ax), result["n"].T)


@pytest.mark.parametrize("name", ["nn", "n_t", "profile_t"])
def test_a_heat_map_at_one_point(result, name):
    point = result.sel(enter=0.5)
    np.testing.assert_array_equal(
        colours(jl.plots.heat_map(point, name, ax=new_axes())), point[name].squeeze()
    )


def test_a_heat_map_follows_labels_that_the_user_added(result):
    labelled = result.assign_coords(distance=("n_dim_0", [3.0, 2.0, 1.0, 0.0]))
    ax = jl.plots.heat_map(labelled, "n", x="distance", ax=new_axes())
    np.testing.assert_array_equal(colours(ax), result["n"].values[:, ::-1])


@pytest.mark.parametrize(
    "function",
    [lambda run: run["n"].values, lambda run: xr.DataArray(run["n"].values, dims=["row", "column"])],
    ids=["NumPy", "no labels"],
)
def test_plots_of_a_derived_array(result, function):
    derived = jl.derive(function, result)
    np.testing.assert_array_equal(colours(jl.plots.heat_map(derived, ax=new_axes())), result["n"])
    np.testing.assert_array_equal(y_values(jl.plots.sweep(derived, ax=new_axes())), result["n"])


def test_a_sweep_along_an_own_axis_has_a_curve_and_a_theory_for_each_point(result):
    ax = jl.plots.sweep(result, "n", x="n_dim_0", theory=result.isel(enter=[2, 0, 1]), ax=new_axes())
    np.testing.assert_array_equal(y_values(ax), np.repeat(result["n"].values, 2, axis=0))


def test_a_sweep_of_a_matrix_has_a_curve_and_a_theory_for_each_row(result):
    ax = jl.plots.sweep(result.sel(enter=0.5), "nn", theory=result, ax=new_axes())
    np.testing.assert_array_equal(y_values(ax), np.repeat(result["nn"].sel(enter=0.5).values, 2, axis=0))


def test_a_relaxation_has_a_curve_and_a_theory_for_each_component(result):
    ax = jl.plots.relaxation(result.sel(enter=0.5), "n", theory=result, ax=new_axes())
    np.testing.assert_array_equal(y_values(ax), np.repeat(result["n_t"].sel(enter=0.5).values.T, 2, axis=0))

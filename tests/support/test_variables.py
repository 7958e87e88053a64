"""The table of variables decides which dimensions are the sweep's, and what a variable is called."""

import pytest
import xarray as xr
from helpers import simulate_unchecked
from matplotlib.mathtext import MathTextParser

import jaxladder as jl
from jaxladder.results.labels import sweep_dims
from jaxladder.results.tables import as_tables
from jaxladder.support.variable_table import AXIS_SYMBOLS, VARIABLES


@pytest.fixture(scope="module")
def run():
    # A sweep may have the name of a dimension that this run does not use.
    model = jl.Lattice(length=12, particles=3, gamma=xr.DataArray([1, 2], dims="lag"))
    functions = {"entropy": lambda n: n[0].sum(), "cgf": lambda n: n[:, :2]}
    return simulate_unchecked(model, ladders=512, time=50, r_max=0, observables=["clusters", functions])


def test_any_selection_of_variables_has_the_same_sweep(run):
    assert {sweep_dims(run[[name]]) for name in run} == {("lag",)}
    assert sweep_dims(run[["p_cluster"]].isel(lag=0)) == ()


def test_a_function_may_have_the_name_of_another_methods_variable(run):
    assert "long_name" in jl.equilibrium(jl.Lattice(density=0.1)).entropy.attrs
    assert run.entropy.attrs == run.cgf.attrs == {}
    assert run.cgf.dims == ("lag", "cgf_dim_0", "cgf_dim_1")
    assert as_tables(run).count("entropy") == 1
    jl.plots.overview(run).draw_without_rendering()


def test_every_symbol_can_be_drawn():
    curves = [row for row in VARIABLES.values() if row.merge == "mean" or row.scales]
    assert all(row.symbol for row in curves)
    for symbol in {*AXIS_SYMBOLS.values(), *(row.symbol for row in VARIABLES.values())} - {""}:
        assert symbol[0] == symbol[-1] == "$"
        assert MathTextParser("path").parse(symbol).width > 0

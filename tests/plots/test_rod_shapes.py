"""The shapes of rods, which must touch at the model's least distances."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxladder as jl


@pytest.mark.parametrize("contact", [0.5, 0.6, 0.9, 1])
def test_rods_in_different_lanes_touch_at_the_contact(contact):
    variables = {"position": ("particle", [3, 3 + contact]), "in_d": ("particle", [False, True])}
    attrs = {"model": "continuum", "method": "trajectory", "further_parameters": "contact"}
    ladder = xr.Dataset(variables, {"length": 8.0, "contact": contact}, attrs)
    in_u, in_d = jl.plots.configuration(ladder, ax=Figure().subplots()).collections[0].get_paths()
    assert in_u.get_extents().width == pytest.approx(1, abs=1e-3)
    # Two such shapes that touch do so halfway between their centres.
    halfway = np.array([3 + contact / 2, 0.5])
    for shape, inward in ((in_u, [-0.005, 0]), (in_d, [0.005, 0])):
        finely_drawn = type(shape)(1000 * shape.vertices, shape.codes)
        assert finely_drawn.contains_point(1000 * (halfway + inward))
        assert not finely_drawn.contains_point(1000 * (halfway - inward))

"""The picture of a tail shows its window, its fit, every point and the local exponent."""

import numpy as np
import pytest
import xarray as xr
from helpers import made_up
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from pictures import assert_legible, curves, drawn, entries, new_axes

import jaxladder as jl
from jaxladder.plots import overview
from jaxladder.plots.palette import BLACK

pytestmark = pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")


def with_negative_start(r):
    return 0.2 / r**2 - 3 * np.exp(-2 * r) - 0.04 * (abs(r - 3) < 1.5)


@pytest.fixture(scope="module")
def fit():
    return jl.fit_tail(made_up(with_negative_start, 1e-7)[0], r_min=10, r_max=40).squeeze()


def lines_in_style(ax, linestyle):
    return [line for line in curves(ax) if line.get_linestyle() == linestyle]


def markers(ax, keep):
    """Return the r and the heights of those markers whose line passes the test `keep`."""
    return np.concatenate([line.get_xydata() for line in lines_in_style(ax, "None") if keep(line)]).T


def test_the_window_the_fit_and_the_points_outside(fit):
    ax = drawn(jl.plots.tail, fit)
    assert ax.figure.axes == [ax]
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert entries(ax)[0].startswith((r"$\phi$ = $2.00", r"$\phi$ = $1.99"))

    (shading,) = ax.patches
    corners = ax.transData.inverted().transform(shading.get_window_extent())
    np.testing.assert_allclose(corners[:, 0], [10, 40])
    (solid,), (broken,) = lines_in_style(ax, "-"), lines_in_style(ax, "--")
    assert (solid.get_xdata()[0], solid.get_xdata()[-1]) == (10, 40)
    assert broken.get_xdata()[0] < 3
    assert broken.get_xdata()[-1] > 150
    for line in (solid, broken):
        np.testing.assert_allclose(line.get_ydata(), 0.2 / line.get_xdata() ** 2, rtol=0.01)

    r, sizes = markers(ax, lambda line: to_hex(line.get_color()) == BLACK)
    assert 10 <= r.min() < 11
    assert 35 < r.max() <= 40
    np.testing.assert_allclose(sizes, 0.2 / r**2, rtol=0.02)
    r, _ = markers(ax, lambda line: to_hex(line.get_color()) != BLACK)
    assert ((r < 10) | (r > 40)).all()
    assert r.min() == 1
    assert r.max() > 180


def test_negative_points_are_open_and_explained(fit):
    ax = drawn(jl.plots.tail, fit)
    r, sizes = markers(ax, lambda line: line.get_markerfacecolor() == "white")
    assert r.tolist() == [1, 2, 3, 4]
    np.testing.assert_allclose(sizes, -with_negative_start(r), rtol=1e-3)
    assert set(entries(ax)[1:]) == {
        "standard error",
        "open: negative",
        "pale: outside the window",
        "fit, over its window",
        "fit, continued",
        "window, $r$ = $10$ to $40$",
    }
    assert ax.get_ylim()[0] < min(line.get_ydata().min() for line in curves(ax))


def test_a_new_figure_has_the_local_exponent_below(fit):
    pyplot.switch_backend("agg")
    upper = jl.plots.tail(fit)
    pyplot.close(upper.figure)
    assert_legible(upper.figure)
    assert upper.figure.axes[0] is upper
    lower = upper.figure.axes[1]
    assert lower.bbox.y1 < upper.bbox.y0
    assert lower.get_xlim() == upper.get_xlim()
    assert (lower.get_xlabel(), lower.get_ylabel()) == ("$r$", r"$\phi(r)$")

    (level,) = lines_in_style(lower, "-")
    assert set(level.get_ydata()) == {fit.phi.item()}
    r, exponents = markers(lower, lambda line: True)
    np.testing.assert_array_equal(exponents, fit.phi_local.sel(r_smooth=r))
    np.testing.assert_allclose(exponents[(r > 15) & (r < 60)], 2, atol=0.02)

    # Near the change of sign the exponent is far off. Those points are marked at the edge, and do not set the scale.
    assert np.ptp(lower.get_ylim()) < 3
    at_edge = [x for line in lower.lines if line.get_marker() in ("1", "2") for x in line.get_xdata()]
    assert at_edge
    assert sorted([*r, *at_edge]) == fit.phi_local.dropna("r_smooth").r_smooth.values.tolist()
    assert "off the scale" in entries(upper)


def test_a_long_legend_does_not_part_the_panels():
    pyplot.switch_backend("agg")
    upper = jl.plots.tail(jl.fit_tail(made_up(lambda r: 0.2 / r**2, 2e-5, repeats=9)[0], r_min=6, r_max=40))
    pyplot.close(upper.figure)
    assert_legible(upper.figure)
    assert upper.get_legend().get_window_extent().x0 > upper.bbox.x1
    assert upper.bbox.width > 4 * upper.figure.dpi


def test_both_panels_can_be_given(fit):
    upper, lower = Figure().subplots(2)
    assert jl.plots.tail(fit, ax=upper, exponent_ax=lower, color="red") is upper
    assert lower.get_xlim() == upper.get_xlim()
    assert {line.get_color() for line in lines_in_style(lower, "-")} == {"red"}
    for options in (
        {"exponent_ax": lower},
        {"ax": upper, "exponent_ax": upper},
        {"ax": upper, "exponent_ax": 2},
    ):
        with pytest.raises(ValueError, match=r"exponent_ax=.*give another as ax"):
            jl.plots.tail(fit, **options)
    with pytest.raises(ValueError, match="no phi_local"):
        jl.plots.tail(fit.drop_dims("r_smooth"), ax=upper, exponent_ax=lower)


def test_another_variable_is_named_with_its_pair():
    run, _ = made_up(lambda r: 0.2 / r**2, 1e-7)
    run["g_blocks"] = 1 + run.h_blocks * xr.DataArray([1, 3], {"pair": ["ud", "du"]})
    fit = jl.fit_tail(run, variable="g", r_min=6, r_max=40)
    assert [text[:8] for text in entries(drawn(jl.plots.tail, fit))[:2]] == ["pair ud,", "pair du,"]

    tail_ax, exponent_ax = overview(fit.sel(pair="du")).axes
    assert tail_ax.get_ylabel() == "$|$$g(r)$ $-$ offset$|$, pair du"
    (solid,) = lines_in_style(tail_ax, "-")
    np.testing.assert_allclose(solid.get_ydata(), 0.6 / solid.get_xdata() ** 2, rtol=1e-3)
    assert exponent_ax.get_ylabel() == r"$\phi(r)$"


def test_a_poor_fit_and_a_failed_one_say_so():
    run, _ = made_up(lambda r: np.exp(-r / 20) / r, 1e-7)
    assert entries(drawn(jl.plots.tail, jl.fit_tail(run, r_min=6, r_max=40)))[0].endswith(", poor fit")
    upper, lower = Figure().subplots(2)
    jl.plots.tail(jl.fit_tail(made_up(np.zeros_like, 1e-4)[0]), ax=upper, exponent_ax=lower)
    assert entries(upper)[0] == "no fit"
    assert not upper.patches
    assert_legible(upper.figure)


def test_windows_that_differ_are_not_shaded(fit):
    other = jl.fit_tail(made_up(with_negative_start, 1e-7)[0], r_min=15, r_max=60).squeeze()
    both = xr.concat([fit, other], xr.DataArray([1, 2], dims="case"), data_vars="all")
    ax = jl.plots.tail(both, ax=new_axes())
    assert not ax.patches
    assert [line.get_xdata()[0] for line in lines_in_style(ax, "-")] == [10, 15]

"""A picture can be read: nothing is lost, overprinted or left unexplained. The results are made up, to be cheap."""

import base64
import io
import itertools
import re

import numpy as np
import pytest
import xarray as xr
from helpers import FILES, PAIRS
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.lines import Line2D
from matplotlib.offsetbox import HPacker
from matplotlib.text import Text
from pictures import assert_legible, curves, entries, new_axes, y_values

import jaxladder as jl
from jaxladder.plots import overview, ticks, words

DEMO = {"length": 200, "density": np.linspace(0.05, 0.4, 8)}
GRID = {"length": 50, "beta": [0.1, 1, 3], "gamma": [0.1, 1 / 3, 1]}
AWKWARD = [r"_$\no$", r"a\$b_\c$", "$"]


def invented(**parameters):
    """Return a made-up run, with the user's `mine` and `vector`. Each ring has NaN beyond its own r."""
    coords = {"length": 50, "density": 0.17, "alpha": 2 / 3, "beta": 1 / 3, "gamma": 1 / 3} | parameters
    lengths = np.ravel(coords["length"])
    r = np.arange(1, lengths.max() // 2 + 1)
    q = np.unique([2 * np.pi * k / length for length in lengths for k in range(1, 17)])
    run = xr.Dataset(coords=coords | {"pair": list(PAIRS), "r": r, "q": q})

    # Each point of the sweep has a factor of its own, so that no two curves are alike.
    sizes = {name: len(values) for name, values in parameters.items() if np.ndim(values)}
    factor = xr.DataArray(np.random.default_rng(0).uniform(1, 2, tuple(sizes.values())), dims=tuple(sizes))
    h = (factor / run.r**2 - 0.003).where(run.r <= run.length / 2)
    values = {
        "R": 0.5 + factor / 1000,
        "j_d": factor / 30,
        "j_u": factor / 50,
        "g": 1 + h * xr.DataArray([1, 2, 3, 4], dims="pair"),
        "h": h,
        "S": factor * np.cos(run.q / 2),
        "mine": factor,
        "vector": factor * xr.DataArray([1, 3, 2], dims="vector_dim_0"),
    }
    errors = {f"{name}_err": abs(value) / 1e4 for name, value in values.items()}
    return run.assign(values | errors).assign_attrs(
        model="lattice", method="simulate", observables="mine:() vector:(3,)"
    )


def path(occupancy):
    """Return a ladder's trajectory with this occupancy, by time, lane and site."""
    frames, _, length = occupancy.shape
    coords = {"t": np.arange(frames), "lane": ["u", "d"], "site": np.arange(length), "length": length}
    return xr.Dataset({"occupancy": (("t", "lane", "site"), occupancy)}, coords, {"method": "trajectory"})


def laid_out_axes():
    """Return axes like those that a plot makes for itself."""
    return new_axes(layout="constrained")


def colours(ax):
    return [line.get_color() for line in curves(ax)]


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1 / 3, 0.1 + 0.2, 2.0], "0.333 0.3 2"),
        ([0.1234, 0.1232, 1 / 3], "0.1234 0.1232 0.3333"),
        ([20000.0, 1250.0, -0.0], "20000 1250 0"),
        ([1e-7, 2.5e9], r"10^{-7} 2.5{\times}10^{9}"),
        ([1, 1 + 2**-52], "1 1.0000000000000002"),
    ],
)
def test_numbers_are_short_and_distinct(values, expected):
    assert words.short(values) == [f"${text}$" for text in expected.split()]


@pytest.mark.parametrize(
    "parameters",
    [
        GRID,
        pytest.param(DEMO, marks=pytest.mark.slow),
        pytest.param({"length": [12, 50, 400]}, marks=pytest.mark.slow),
        pytest.param(
            {"beta": np.geomspace(0.1, 10, 8), "gamma": np.geomspace(0.01, 10, 9)}, marks=pytest.mark.slow
        ),
        pytest.param({"alpha": [1, 2], "beta": [1, 2, 3, 4], "gamma": [1, 2, 3, 4]}, marks=pytest.mark.slow),
    ],
)
def test_an_overview_draws_every_point_in_a_look_of_its_own(parameters):
    run = invented(**parameters)
    figure = overview(run)
    assert_legible(figure)
    panels = {ax.get_ylabel(): ax for ax in figure.axes}
    assert list(panels)[:8] == [
        "$R$",
        "$j_d$",
        "$j_u$",
        "$g(r)$, pair du",
        "$h(r)$",
        "$S(q)$",
        "mine",
        "vector",
    ]

    for label, name in {"$R$": "R", "mine": "mine", "vector": "vector", "$h(r)$": "h", "$S(q)$": "S"}.items():
        values_drawn = np.concatenate(y_values(panels[label]))
        assert sorted(values_drawn) == sorted(run[name].to_series().dropna())

    looks = {(line.get_color(), line.get_marker()) for line in curves(panels["vector"])}
    assert len(looks) == run.R.size
    assert colours(panels["vector"]) == colours(panels["$h(r)$"]) == colours(panels["$S(q)$"])


def test_a_colour_means_one_thing_in_a_figure():
    run = invented(**GRID)
    first, second, third = Figure().subplots(3)
    jl.plots.sweep(run, x="beta", ax=first)
    jl.plots.tail(run.sel(beta=1).isel(gamma=[2, 0]), ax=second)
    jl.plots.pair_function(run.isel(beta=0, gamma=0), ax=third)
    by_gamma = colours(first)
    # A tail has two lines for each curve, with filled and with open markers.
    assert colours(second)[::2] == [by_gamma[2], by_gamma[0]]
    assert len(set(colours(third)) - set(by_gamma)) == 4
    jl.plots.sweep(run, "j_d", x="beta", ax=first)
    assert len(set(colours(first))) == 6


def test_a_colour_scale_rises_with_the_parameter():
    ax = jl.plots.structure_factor(invented(gamma=[9, 1, 2, 3, 4, 5, 6, 1 / 3]), ax=laid_out_axes())
    bar = ax.figure.axes[1]
    assert bar.get_ylabel() == r"$\gamma$"
    assert [tick.get_text() for tick in bar.get_yticklabels()] == ["$0.333$", *(f"${k}$" for k in "1234569")]
    shades = [to_hex(shade) for shade in bar.collections[-1].cmap.colors]
    assert [shades.index(colour) for colour in colours(ax)] == [7, 1, 2, 3, 4, 5, 6, 0]


@pytest.mark.parametrize("plot", ["sweep", "pair_function", "structure_factor", "tail"])
def test_color_and_label(plot):
    run = invented(gamma=[1, 2])
    if plot != "sweep":
        run = run.isel(gamma=0, pair=0)
    ax = laid_out_axes()
    for label, color in zip(AWKWARD, ("red", "C2", (0, 0, 1)), strict=True):
        before = len(curves(ax))
        getattr(jl.plots, plot)(run, color=color, label=label, ax=ax)
        assert set(colours(ax)[before:]) == {color}
    assert entries(ax)[:3] == [label.replace("$", r"\$") for label in AWKWARD]
    assert_legible(ax.figure)
    assert len(ax.legend().texts) >= 4


def test_users_words_are_printed_as_they_are():
    run = invented(beta=[1, 2, 3], gamma=[1, 2, 3]).assign_coords(beta=AWKWARD).rename(beta=AWKWARD[0])
    left, right, low = Figure().subplots(3)
    jl.plots.sweep(run.assign({AWKWARD[1]: run.R}), AWKWARD[1], x="gamma", ax=left)
    jl.plots.heat_map(run, color="magma", label=AWKWARD[0], ax=right)
    jl.plots.space_time(path(np.ones((2, 2, 2), int)), color=["red", "blue"], label=AWKWARD[0], ax=low)
    picture = io.StringIO()
    left.figure.savefig(picture, format="svg")
    assert entries(left)[0] == r"_\$\no\$ = _\$\no\$"
    assert (right.collections[0].cmap.name, low.images[0].cmap.colors[:2]) == ("magma", ["red", "blue"])
    assert entries(low) == ["u (undriven)", "d (driven)", "both lanes"]
    # Mathtext would take a backslash as a command. Its glyph has two names, by the version of matplotlib.
    assert len(re.findall(r'href="#DejaVuSans-(?:5c|3f)"', picture.getvalue())) >= 10


@pytest.mark.parametrize("layout_engine", ["constrained", None])
@pytest.mark.parametrize("count", [6, 9])
def test_a_legend_leaves_axes_that_are_full(layout_engine, count):
    run = invented(beta=np.arange(1, 41), gamma=np.arange(count))
    assert_legible(jl.plots.sweep(run, ax=new_axes(layout=layout_engine)).figure)


@pytest.mark.slow
@pytest.mark.parametrize("width", [2.5, 6])
def test_log_ticks_stay_apart_on_any_range(width):
    ax = new_axes(figsize=(width, 2.5))
    ax.set(xscale="log", yscale="log")
    ticks.space_ticks(ax)
    for low, factor in itertools.product([3e-7, 0.0031, 640], [1.3, 4, 7, 16, 90, 2e3, 1e6]):
        ax.set(xlim=(low, low * factor), ylim=(low, low * factor))
        assert_legible(ax.figure)


def test_what_cannot_be_drawn_is_named():
    run = invented(gamma=[1, 2, 3], beta=[1, 2])
    unfinished = run.where(run.gamma != 2).assign_attrs(finished=0)
    assert "$R$: 2 points\nwithout an estimate" in entries(jl.plots.sweep(unfinished, ax=laid_out_axes()))
    assert entries(jl.plots.heat_map(unfinished, ax=laid_out_axes())) == ["no estimate"]
    for plot in (jl.plots.tail, jl.plots.structure_factor, jl.plots.pair_function):
        assert r"no estimate for $\gamma$ = $2$" in entries(plot(unfinished.sel(beta=1), ax=laid_out_axes()))
    assert "UNFINISHED" in overview(unfinished[["R", "R_err"]]).get_suptitle()

    gaps = xr.Dataset(
        {"p_gap": ("r", [0, 0.5, 0.1, 0])}, {"r": [1, 2, 3, 4]}, run.attrs | {"observables": "gaps"}
    )
    assert entries(overview(gaps)) == ["$p_\\mathrm{gap}(r)$: 2 points\n$\\leq 0$, off the log axis"]

    # A corner at or below 0 would be left out of the band's outline, and so tear it.
    gaps["p_gap_err"] = "r", [0.01, 0.05, 0.2, 0.01]
    (band,) = overview(gaps).axes[0].collections
    corners = {tuple(corner) for corner in band.get_paths()[0].vertices.round(9)}
    assert corners == {(2, 0.45), (2, 0.55), (3, 0.01), (3, 0.3)}


def marks_of_entry(owner, text):
    """Return the marker, the line style and the colour of each line that a legend draws before this text."""
    legend = owner.legends[0] if isinstance(owner, Figure) else owner.get_legend()
    rows = [row for row in legend.findobj(HPacker) if len(row.findobj(Text)) == 1]
    (row,) = [row for row in rows if row.findobj(Text)[0].get_text() == text]
    return [(line.get_marker(), line.get_linestyle(), line.get_color()) for line in row.findobj(Line2D)]


def test_an_overview_explains_bars_and_bands_in_one_entry():
    figure = overview(invented(gamma=[1, 2])[["R", "R_err", "S", "S_err"]])
    marks = marks_of_entry(figure, "standard error")
    assert [(marker, style) for marker, style, _ in marks] == [("|", "None"), ("None", "-")]


def test_no_text_is_repeated_when_several_plots_share_axes():
    run = invented(gamma=[1, 2])
    ax = laid_out_axes()
    jl.plots.sweep(run, "h", x="r", ax=ax)
    jl.plots.pair_function(run, ax=ax)
    jl.plots.tail(run, ax=ax)
    assert entries(ax)[:4] == [r"$\gamma$ = $1$", r"$\gamma$ = $2$", "standard error", "open: negative"]
    # No curve goes unexplained for that.
    explained = {colour for text in entries(ax)[:2] for *_, colour in marks_of_entry(ax, text)}
    assert explained == set(colours(ax))
    assert [text.get_text() for text in ax.legend().texts].count("standard error") == 1


def test_two_theories_of_one_method_share_an_entry():
    run = invented()
    theory = run.assign_attrs(method="exact")
    ax = jl.plots.structure_factor(run, theory=[theory, theory], ax=laid_out_axes())
    assert [style for _, style, _ in marks_of_entry(ax, "exact")] == ["--", ":"]


def test_users_observables():
    run = invented(gamma=[1, 2])
    for x, rows in ((None, run.vector.T), ("vector_dim_0", run.vector)):
        ax = jl.plots.sweep(run, "vector", x=x, ax=laid_out_axes())
        np.testing.assert_array_equal(y_values(ax), rows)
    stored = jl.load(FILES / "format-2-function.nc")
    name = stored.observables.partition(":")[0].split()[-1]
    assert overview(stored.isel(length=0)).axes[-1].get_ylabel() == name


@pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")
def test_derived_values():
    run = jl.load(FILES / "format-2-function.nc")
    ratio = jl.derive(lambda run: run.j_d / run.j_u, run)
    ((points, _, (bars,)),) = jl.plots.sweep(ratio, ax=laid_out_axes()).containers
    np.testing.assert_array_equal(points.get_ydata(), ratio.value)
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * ratio.value_err)
    several = jl.derive(lambda run: {"h": run.R.mean(), "both": run.R, "list": [run.R[0], run.j_d[0]]}, run)
    assert [ax.get_ylabel() for ax in overview(several).axes] == ["h", "both", "list"]


def saved(figure, file_format):
    """Return the bytes of the figure's file."""
    file = io.BytesIO()
    figure.savefig(file, format=file_format)
    return file.getvalue()


@pytest.mark.parametrize("length", [pytest.param(37, marks=pytest.mark.slow), 5000])
def test_a_space_time_diagram_is_never_blurred(length):
    # Each site holds 0 for a particle in lane u, 1 for one in lane d, or 2 for none.
    lanes = np.random.default_rng(0).integers(3, size=(30, 1, length))
    ax = jl.plots.space_time(path(lanes == [[0], [1]]), color=["red", "blue"], ax=laid_out_axes())
    svg = saved(ax.figure, "svg").decode()
    pdf = saved(ax.figure, "pdf")
    png = saved(ax.figure, "png")

    pixels = imread(io.BytesIO(png))[::-1]
    left, bottom, right, top = ax.bbox.extents.astype(int)
    above_the_note = pixels[bottom + 30 : top - 3, left + 3 : right - 3]
    colours_seen = np.unique(above_the_note.reshape(-1, 4), axis=0)
    assert set(map(to_hex, colours_seen)) == {"#ff0000", "#0000ff", "#ffffff"}
    corner = pixels[bottom + 4 : bottom + 20, right - 90 : right - 9]
    has_dark_text = (corner[..., :3].max(axis=-1) < 0.5).any()
    assert has_dark_text == (length > right - left)

    encoded_image = re.search(r'base64,([^"]*)"', svg)[1]
    image = imread(io.BytesIO(base64.b64decode(encoded_image)))
    opaque_red = image[..., 0] * image[..., 3]
    np.testing.assert_array_equal(opaque_red, lanes[:, 0] == 0)
    assert "pixelated" in svg
    assert "more cells" not in svg

    assert b"/Width %d /Height 30" % length in re.sub(rb"\s+", b" ", pdf)
    assert b"/Interpolate true" not in pdf

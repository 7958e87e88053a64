"""A picture can be read: nothing is lost, overprinted or left unexplained. The results are made up, to be cheap."""

import base64
import io
import itertools
import re

import numpy as np
import pytest
import xarray as xr
from helpers import FILES, PAIRS, made_up
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.image import imread

import jaxladder as jl
from jaxladder.plots import layout, overview, words

DEMO = {"length": 200, "density": np.linspace(0.05, 0.4, 8)}
GRID = {"length": 50, "beta": [0.1, 1, 3], "gamma": [0.1, 1 / 3, 1]}
AWKWARD = [r"_$\no$", r"a\$b_\c$", "$"]


def invented(**parameters):
    """Like a run, with the user's `mine` and `vector`. Each ring has NaN beyond its own r and q."""
    coords = {"length": 50, "density": 0.17, "alpha": 2 / 3, "beta": 1 / 3, "gamma": 1 / 3} | parameters
    lengths = np.ravel(coords["length"])
    q = np.unique([2 * np.pi * k / length for length in lengths for k in range(1, 17)])
    run = xr.Dataset(coords=coords | {"pair": list(PAIRS), "r": np.arange(1, lengths.max() // 2 + 1), "q": q})
    sizes = {name: len(values) for name, values in parameters.items() if np.ndim(values)}
    x = xr.DataArray(np.random.default_rng(0).uniform(1, 2, tuple(sizes.values())), dims=tuple(sizes))
    h = (x / run.r**2 - 0.003).where(run.r <= run.length / 2)
    values = {
        "R": 0.5 + x / 1000,
        "j_d": x / 30,
        "j_u": x / 50,
        "g": 1 + h * xr.DataArray([1, 2, 3, 4], dims="pair"),
    }
    values |= {
        "h": h,
        "S": x * np.cos(run.q / 2),
        "mine": x,
        "vector": x * xr.DataArray([1, 3, 2], dims="vector_dim_0"),
    }
    errors = {f"{name}_err": abs(each) / 1e4 for name, each in values.items()}
    return run.assign(values | errors).assign_attrs(
        model="lattice", method="simulate", observables="mine:() vector:(3,)"
    )


def path(occupancy):
    frames, _, length = occupancy.shape
    coords = {"t": np.arange(frames), "lane": ["u", "d"], "site": np.arange(length), "length": length}
    return xr.Dataset({"occupancy": (("t", "lane", "site"), occupancy)}, coords, {"method": "trajectory"})


def new_axes(**options):
    return Figure(**{"layout": "constrained"} | options).add_subplot()


def entries(owner):
    return [
        text.get_text()
        for text in (owner.legends[0] if isinstance(owner, Figure) else owner.get_legend()).texts
    ]


def curves(ax):
    return [line for line in ax.lines if len(line.get_xdata()) and line.get_transform() == ax.transData]


def assert_legible(figure):
    figure.draw_without_rendering()
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    for box in (legend.get_window_extent() for legend in legends):
        assert figure.bbox.padded(1).count_contains(box.corners()) == 4
        for ax in figure.axes:
            assert not (ax.get_label() == "<colorbar>" and box.overlaps(ax.bbox))
            assert not any(
                box.count_contains(ax.transData.transform(each.get_xydata())) for each in curves(ax)
            )
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        ticks = [
            tick
            for minor in (False, True)
            for place, tick in zip(
                axis.get_ticklocs(minor=minor), axis.get_ticklabels(minor=minor), strict=False
            )
            if low <= place <= high and tick.get_text() and not tick.get_rotation()
        ]
        assert len({tick.get_text() for tick in ticks}) == len(ticks) != 1
        boxes = [tick.get_window_extent().padded(1) for tick in ticks]
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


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
    assert words.short(values) == [f"${each}$" for each in expected.split()]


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
    assert_legible(figure := overview(run))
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
    looks = []
    for label, name in (
        ("$R$", "R"),
        ("mine", "mine"),
        ("vector", "vector"),
        ("$h(r)$", "h"),
        ("$S(q)$", "S"),
    ):
        lines = curves(panels[label])
        assert sorted(np.concatenate([line.get_ydata() for line in lines])) == sorted(
            run[name].to_series().dropna()
        )
        looks.append([(line.get_color(), line.get_marker() * (name != "R")) for line in lines])
    assert len(set(looks[2])) == run.R.size
    assert (
        [colour for colour, _ in looks[2]]
        == [colour for colour, _ in looks[3]]
        == [colour for colour, _ in looks[4]]
    )


def test_a_colour_means_one_thing_in_a_figure():
    run, (first, second, third) = invented(**GRID), Figure().subplots(3)
    jl.plots.sweep(run, x="beta", ax=first)
    jl.plots.tail(run.sel(beta=1).isel(gamma=[2, 0]), ax=second)
    jl.plots.pair_function(run.isel(beta=0, gamma=0), ax=third)
    by_gamma = [line.get_color() for line in curves(first)]
    assert [line.get_color() for line in curves(second)[::2]] == [by_gamma[2], by_gamma[0]]
    assert len({line.get_color() for line in curves(third)} - set(by_gamma)) == 4
    jl.plots.sweep(run, "j_d", x="beta", ax=first)
    assert len({line.get_color() for line in curves(first)}) == 6


def test_a_colour_scale_rises_with_the_parameter():
    ax = jl.plots.structure_factor(invented(gamma=[9, 1, 2, 3, 4, 5, 6, 1 / 3]), ax=new_axes())
    bar = ax.figure.axes[1]
    assert bar.get_ylabel() == r"$\gamma$"
    assert [tick.get_text() for tick in bar.get_yticklabels()] == ["$0.333$", *(f"${k}$" for k in "1234569")]
    shades = [to_hex(each) for each in bar.collections[-1].cmap.colors]
    assert [shades.index(line.get_color()) for line in curves(ax)] == [7, 1, 2, 3, 4, 5, 6, 0]


@pytest.mark.parametrize("plot", ["sweep", "pair_function", "structure_factor", "tail"])
def test_color_and_label(plot):
    run, ax = invented(gamma=[1, 2]), new_axes()
    run = run if plot == "sweep" else run.isel(gamma=0, pair=0)
    for label, color in zip(AWKWARD, ("red", "C2", (0, 0, 1)), strict=True):
        before = len(curves(ax))
        getattr(jl.plots, plot)(run, color=color, label=label, ax=ax)
        assert {line.get_color() for line in curves(ax)[before:]} == {color}
    assert entries(ax)[:3] == [label.replace("$", r"\$") for label in AWKWARD]
    assert_legible(ax.figure)
    assert len(ax.legend().texts) >= 4


def test_users_words_are_printed_as_they_are():
    run = invented(beta=[1, 2, 3], gamma=[1, 2, 3]).assign_coords(beta=AWKWARD).rename(beta=AWKWARD[0])
    left, right, low = Figure().subplots(3)
    jl.plots.sweep(run.assign({AWKWARD[1]: run.R}), AWKWARD[1], x="gamma", ax=left)
    jl.plots.heat_map(run, color="magma", label=AWKWARD[0], ax=right)
    jl.plots.space_time(path(np.ones((2, 2, 2), int)), color=["red", "blue"], label=AWKWARD[0], ax=low)
    left.figure.savefig(picture := io.StringIO(), format="svg")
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
    ax = new_axes(figsize=(width, 2.5), layout=None)
    ax.set(xscale="log", yscale="log")
    layout.space_ticks(ax)
    for low, factor in itertools.product([3e-7, 0.0031, 640], [1.3, 4, 7, 16, 90, 2e3, 1e6]):
        ax.set(xlim=(low, low * factor), ylim=(low, low * factor))
        assert_legible(ax.figure)


def test_what_cannot_be_drawn_is_named():
    run = invented(gamma=[1, 2, 3], beta=[1, 2])
    unfinished = run.where(run.gamma != 2).assign_attrs(finished=0)
    assert "$R$: 2 points\nwithout an estimate" in entries(jl.plots.sweep(unfinished, ax=new_axes()))
    assert entries(jl.plots.heat_map(unfinished, ax=new_axes())) == ["no estimate"]
    for plot in (jl.plots.tail, jl.plots.structure_factor, jl.plots.pair_function):
        assert r"no estimate for $\gamma$ = $2$" in entries(plot(unfinished.sel(beta=1), ax=new_axes()))
    assert "UNFINISHED" in overview(unfinished[["R", "R_err"]]).get_suptitle()

    gaps = xr.Dataset(
        {"p_gap": ("r", [0, 0.5, 0.1, 0])}, {"r": [1, 2, 3, 4]}, run.attrs | {"observables": "gaps"}
    )
    assert entries(overview(gaps)) == ["$p_\\mathrm{gap}(r)$: 2 points\n$\\leq 0$, off the log axis"]


def test_a_tail_explains_its_marks_and_crops_none():
    run = made_up(lambda r: 0.2 / r**2, 1e-4)[0]
    ax = jl.plots.tail(jl.fit_tail(run, r_min=4, r_max=20), ax=new_axes())
    assert set(entries(ax)[1:]) == {
        "open: negative",
        "fit, over its window",
        "standard error",
    }
    assert ax.get_ylim()[0] < min(line.get_ydata().min() for line in curves(ax))


def test_users_observables():
    run = invented(gamma=[1, 2])
    for x, rows in ((None, run.vector.T), ("vector_dim_0", run.vector)):
        lines = curves(jl.plots.sweep(run, "vector", x=x, ax=new_axes()))
        np.testing.assert_array_equal([line.get_ydata() for line in lines], rows)
    stored = jl.load(FILES / "format-2-function.nc")
    name = stored.observables.partition(":")[0].split()[-1]
    assert overview(stored.isel(length=0)).axes[-1].get_ylabel() == name


@pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")
def test_derived_values():
    run = jl.load(FILES / "format-2-function.nc")
    ratio = jl.derive(lambda run: run.j_d / run.j_u, run)
    ((points, _, (bars,)),) = jl.plots.sweep(ratio, ax=new_axes()).containers
    np.testing.assert_array_equal(points.get_ydata(), ratio.value)
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * ratio.value_err)
    several = jl.derive(lambda run: {"h": run.R.mean(), "both": run.R, "list": [run.R[0], run.j_d[0]]}, run)
    assert [ax.get_ylabel() for ax in overview(several).axes] == ["h", "both", "list"]


@pytest.mark.parametrize("length", [pytest.param(37, marks=pytest.mark.slow), 5000])
def test_a_space_time_diagram_is_never_blurred(length):
    lanes = np.random.default_rng(0).integers(3, size=(30, 1, length))
    ax = jl.plots.space_time(path(lanes == [[0], [1]]), color=["red", "blue"], ax=new_axes())
    files = {kind: io.BytesIO() for kind in ("svg", "pdf", "png")}
    for kind, file in files.items():
        ax.figure.savefig(file, format=kind)
    pixels, (left, bottom, right, top) = (
        imread(io.BytesIO(files["png"].getvalue()))[::-1],
        ax.bbox.extents.astype(int),
    )
    inside, corner = (
        pixels[bottom + 30 : top - 3, left + 3 : right - 3],
        pixels[bottom + 4 : bottom + 20, right - 90 : right - 9],
    )
    assert set(map(to_hex, np.unique(inside.reshape(-1, 4), axis=0))) == {"#ff0000", "#0000ff", "#ffffff"}
    has_note = (corner[..., :3].max(axis=-1) < 0.5).any()
    assert has_note == (length > right - left)

    svg, pdf = files["svg"].getvalue().decode(), files["pdf"].getvalue()
    embedded = imread(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]*)"', svg)[1])))
    np.testing.assert_array_equal(embedded[..., 0] * embedded[..., 3], lanes[:, 0] == 0)
    assert "pixelated" in svg
    assert "more cells" not in svg
    assert b"/Width %d /Height 30" % length in re.sub(rb"\s+", b" ", pdf)
    assert b"/Interpolate true" not in pdf

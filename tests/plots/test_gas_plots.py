"""Pictures of lattice gases: any number of lanes, a changing N, open ends, and users' own names."""

import numpy as np
import pytest
import xarray as xr
from helpers import simulate_unchecked
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from pictures import assert_legible, curves, drawn, entries, new_axes, panels, y_values

import jaxladder as jl
from jaxladder import Move
from jaxladder.plots import overview
from jaxladder.results import labels
from jaxladder.support.variable_table import Variable
from jaxladder.support.variables import look_up

# The lanes are in no alphabetical order. The ladder's results use R and position, and its pictures use lag.
ROAD = jl.LatticeGas(
    length=4,
    boundary="open",
    lanes=["slow", "d"],
    moves=[
        Move("slow:0", "slow:1", "R", at=0),
        Move("slow:10", "slow:01", "position"),
        Move("slow:1 d:0", "slow:0 d:1", "lag"),
        Move("d:1", "d:0", 1),
    ],
    rates={"R": [0.2, 0.5, 0.9], "position": 1, "lag": 0.3},
)
TASEP = jl.LatticeGas(
    length=[4, 6],
    boundary="open",
    moves=[Move("10", "01", 1), Move("0", "1", "r", at=0), Move("1", "0", 0.5, at=-1)],
    rates={"r": [0.2, 0.5, 0.9]},
)
NAMES = ["z", "u", "d", "4", "fast", "B", "a", "lane"]


@pytest.fixture(scope="module")
def road():
    """Return the exact result with made-up errors, which need no compiling."""
    result = jl.exact(ROAD)
    return result.assign(profile_err=result.profile / 10, j_err=result.j / 10)


def ring(lanes, **sweep):
    """Return the exact result for one particle, which hops faster in each later lane, and goes round the lanes."""
    names = NAMES[:lanes]
    hop_rates = ["hop_1", *range(2, lanes + 1)]
    moves = [Move(f"{name}:10", f"{name}:01", rate) for name, rate in zip(names, hop_rates, strict=True)]
    if lanes > 1:
        for index, old in enumerate(names):
            new = names[(index + 1) % lanes]
            moves.append(Move(f"{old}:1 {new}:0", f"{old}:0 {new}:1", index + 1))
    gas = jl.LatticeGas(length=4, particles=1, lanes=names, moves=moves, rates={"hop_1": 1} | sweep)
    return jl.exact(gas)


def path(occupancy):
    """Return a gas's trajectory with this occupancy, by time, lane and site."""
    frames, lanes, length = occupancy.shape
    coords = {"t": np.arange(frames), "lane": NAMES[:lanes], "site": np.arange(length), "length": length}
    attrs = {"method": "trajectory", "model": "gas", "lanes": " ".join(NAMES[:lanes])}
    return xr.Dataset({"occupancy": (("t", "lane", "site"), occupancy.astype(np.int8))}, coords, attrs)


def test_each_profile_has_its_band_and_its_own_theory(road):
    theory = jl.exact(ROAD.replace(rates={"R": [0.9, 0.1, 0.5, 0.2]})).isel(lane=[1, 0])
    ax = drawn(jl.plots.profile, road.transpose("site", ...), theory=theory)
    places = [{"R": rate, "lane": lane} for rate in (0.2, 0.5, 0.9) for lane in ROAD.lanes]
    lines = curves(ax)[::2]
    theory_lines = curves(ax)[1::2]
    for place, line, theory_line, band in zip(places, lines, theory_lines, ax.collections, strict=True):
        point = road.sel(place)
        np.testing.assert_array_equal(line.get_xydata().T, [point.site, point.profile])
        np.testing.assert_array_equal(theory_line.get_ydata(), theory.profile.sel(place))
        assert band.get_paths()[0].vertices[:, 1].max() == (point.profile + point.profile_err).max()
        assert line.get_label() == "R = ${R}$, lane {lane}".format(**place)
        assert line.get_color() == theory_line.get_color()
    assert ax.get_ylim()[0] <= 0


def test_a_lane_is_chosen_by_argument_or_by_sel(road):
    for result, options in ((road, {"lanes": "d"}), (road, {"lanes": ["d"]}), (road.sel(lane="d"), {})):
        ax = drawn(jl.plots.profile, result, **options)
        np.testing.assert_array_equal(y_values(ax), road.profile.sel(lane="d"))
        assert ax.get_ylabel().endswith(", lane d")


def test_lattices_of_different_lengths_share_their_ends():
    result = jl.exact(TASEP).sel(r=0.2)
    for ax in (
        drawn(jl.plots.profile, result),
        drawn(jl.plots.profile, result.sel(length=4), theory=result.sel(length=6)),
    ):
        for line, length in zip(curves(ax), (4, 6), strict=True):
            np.testing.assert_allclose(line.get_xdata(), (np.arange(length) + 0.5) / length)
            np.testing.assert_array_equal(
                line.get_ydata(), result.profile.sel(length=length, lane="0")[:length]
            )
        assert "L" in ax.get_xlabel()
        assert "lane" not in ax.get_ylabel()


def test_a_profile_that_cannot_be_drawn_is_refused(road):
    for result, options, message in (
        (road, {"lanes": "u"}, "lanes='u'.*use 'slow' or 'd'"),
        (road, {"theory": jl.exact(TASEP)}, "theory: lanes='slow'"),
        (road.sel(site=0), {}, "does not run along `site`"),
        (road.drop_vars("profile"), {}, "it has no 'profile'"),
    ):
        with pytest.raises(ValueError, match=message):
            jl.plots.profile(result, ax=new_axes(), **options)


def test_sweeps_draw_the_current_against_the_users_names(road):
    ax = drawn(jl.plots.sweep, road)
    np.testing.assert_array_equal(curves(ax)[0].get_xydata().T, [road.R, road.j])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("R", "$j$")
    result = jl.exact(TASEP)
    ax = drawn(jl.plots.heat_map, result)
    np.testing.assert_array_equal(ax.collections[0].get_array(), result.j)
    assert ax.get_xlabel() == "r"


def test_the_overview_of_an_open_gas(road):
    figure = overview(road)
    assert_legible(figure)
    axes = panels(figure)
    assert len(axes) == 5
    for stem, name in (("j", "current by lane"), ("density", "density by lane")):
        for lane, line in zip(ROAD.lanes, curves(axes[name]), strict=True):
            np.testing.assert_array_equal(line.get_ydata(), road[f"{stem}_{lane}"])
    assert figure.get_suptitle().startswith("gas with open ends, $L$ = $4$, position = $1$, lag = $0.3$")
    assert "JAMMED" not in figure.get_suptitle()
    assert "JAMMED" in overview(road.isel(R=0).assign(jammed=0.1)).get_suptitle()


def test_the_overview_draws_a_curve_that_only_the_result_describes(road, monkeypatch):
    row = Variable("chance of a longer wait", "delay lane", symbol="$w$", scales="linear log", source="waits")

    def look_up_with_waits(name, *arguments):
        return row if name == "wait" else look_up(name, *arguments)

    monkeypatch.setattr(labels, "look_up", look_up_with_waits)
    waits = xr.DataArray([[0.9, 0.5], [0.8, 0.2], [0.7, 0.1]], dims=("delay", "lane"))
    point = road.isel(R=0).assign(wait=waits).assign_coords(delay=[1, 2, 3])
    ax = panels(overview(point))["$w$"]
    np.testing.assert_array_equal(y_values(ax), waits.T)
    assert (ax.get_title(), ax.get_yscale()) == (row.description, "log")


@pytest.mark.slow
@pytest.mark.parametrize(("lanes", "sweep"), [(1, {"hop_1": [1, 2]}), (8, {})])
def test_the_overview_of_a_ring(lanes, sweep):
    result = ring(lanes, **sweep)
    figure = overview(result)
    assert_legible(figure)
    titles = [ax.get_title() for ax in figure.axes]
    assert {"pair function", "mean pair function minus 1", "structure factor"} < {*titles}
    assert ("mean occupancy" in titles) == (not sweep)
    if sweep:
        np.testing.assert_array_equal(y_values(panels(figure)["$j$"])[0], result.j)
    else:
        currents = [result[f"j_{name}"] for name in NAMES]
        np.testing.assert_array_equal(y_values(panels(figure)["current by lane"])[0], currents)


@pytest.mark.parametrize("lanes", range(1, 9))
def test_any_number_of_lanes_has_its_profiles_and_pair_functions(lanes):
    result = ring(lanes)
    top, bottom = Figure().subplots(2)
    jl.plots.profile(result, ax=top)
    np.testing.assert_array_equal(y_values(top), result.profile)

    result["g"] = result.g + np.arange(lanes**2)[:, None]  # No two pairs are alike then.
    jl.plots.pair_function(result, ax=bottom)
    pairs_shown = 4 if lanes == 2 else lanes
    np.testing.assert_array_equal(y_values(bottom), result.g[:pairs_shown])


def test_a_swept_pair_function_has_a_swept_theory():
    result = ring(2, hop_1=[1, 2])
    theory = result.assign(g=result.g + result.hop_1)
    ax = drawn(jl.plots.pair_function, result, theory=theory)
    theory_lines = y_values(ax)[1::2]
    np.testing.assert_array_equal(theory_lines, theory.g.isel(pair=-1))


@pytest.mark.parametrize("lanes", range(1, 9))
def test_particles_that_come_and_go_stand_in_their_lanes(lanes):
    falling_density = np.linspace(1, 0, 6)[:, None, None]
    occupancy = np.random.default_rng(lanes).random((6, lanes, 9)) < falling_density
    for t in (2, 5):
        ax = jl.plots.configuration(path(occupancy).sel(t=t), ax=new_axes())
        centres = [shape.get_extents().get_points().mean(axis=0) for shape in ax.collections[0].get_paths()]
        assert sorted(np.round(centres).tolist()) == np.argwhere(occupancy[t].T).tolist()
        assert [tick.get_text() for tick in ax.get_yticklabels()] == NAMES[:lanes]
    ax = jl.plots.space_time(path(occupancy), ax=new_axes())
    # Two lanes have a bit each in the image, and more lanes are counted.
    weights = np.array([1, 2] if lanes == 2 else [1] * lanes)
    picture = ax.images[0]
    np.testing.assert_array_equal((picture.get_array() + 1).filled(0), weights @ occupancy)
    assert len(entries(ax)) == (3 if lanes == 2 else lanes)
    for value, handle in enumerate(ax.get_legend().legend_handles):
        assert to_hex(picture.to_rgba(value)) == to_hex(handle.get_color())


@pytest.mark.slow
def test_a_simulation_has_its_errors_and_its_last_configurations():
    run = simulate_unchecked(ROAD, ladders=512, time=20, burn_in=5, final=True)
    point = run.isel(R=2)
    fullest = point.occupancy.sum(["lane", "site"]).argmax("ladder")
    ladder = point.isel(ladder=fullest)
    ax = drawn(jl.plots.configuration, ladder)
    assert len(ax.collections[0].get_paths()) == ladder.occupancy.sum() > 0
    assert "open ends" in ax.get_xlabel()
    _, _, (bars,) = panels(overview(run))["current by lane"].containers[1]
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], 2 * run.j_d_err, atol=1e-15)


def test_a_diagram_of_a_chosen_lane():
    occupancy = np.random.default_rng(0).random((4, 8, 9)) < 0.5
    ax = drawn(jl.plots.space_time, path(occupancy).sel(lane="fast"))
    np.testing.assert_array_equal(~ax.images[0].get_array().mask, occupancy[:, 4])
    assert entries(ax) == ["fast"]
    assert_legible(overview(path(occupancy)))

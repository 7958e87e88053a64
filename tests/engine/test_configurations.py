"""Users' starts, final configurations and trajectories."""

import numpy as np
import pytest
import xarray as xr
from helpers import FALSE_ALARM, BruteForce, assert_agrees, assert_frequencies, simulate, simulate_unchecked
from scipy import linalg, stats

import jaxladder as jl

RING = jl.Lattice(length=6, particles=2)
PAIR = np.array([[0, 1, 0, 0, 0, 0], [1, 0, 0, 0, 0, 0]])
BRIEF = {"ladders": 32, "pack": 2, "r_max": 0}


def test_a_trajectory_from_a_given_start_follows_the_master_equation_in_time():
    brute = BruteForce(6, 2)
    path = jl.trajectory(RING, start=PAIR, ladders=4000, time=1.5, sample_every=0.75)
    assert (path.occupancy.sel(t=0) == PAIR).all()
    for t in (0.75, 1.5):
        counts = brute.counts(path.occupancy.sel(t=t).values.astype(int))
        p = brute.counts(PAIR[None]) @ linalg.expm(brute.generator * t)
        common = p > 0.002
        assert_frequencies([*counts[common], counts[~common].sum()], [*p[common], p[~common].sum()])


@pytest.mark.slow
def test_a_trajectory_begins_stationary(tmp_path):
    brute = BruteForce(6, 2)
    path = jl.trajectory(RING, ladders=2000, time=1, out=tmp_path / "path.nc")
    assert_frequencies(brute.counts(path.occupancy.sel(t=0).values.astype(int)), brute.stationary())
    xr.testing.assert_identical(path, jl.load(tmp_path / "path.nc"))


@pytest.mark.slow
def test_a_lone_rod_keeps_its_true_place_over_many_turns():
    """It goes 6000 units, and an entry overflows every 2048."""
    model, start = jl.Continuum(length=1500, particles=1, alpha=1, drive="both"), ([700.0], [1])
    time, spread = 12_000, np.sqrt(12_000 / 3)
    ends = [jl.trajectory(model, start=start, ladders=32, time=time, sample_every=time).position.sel(t=time)]
    options = {"ladders": 32, "pack": 2, "r_max": 0}
    ends.append(simulate_unchecked(model, start=start, time=time, final=True, **options).position)
    for position in ends:
        assert abs(position - 700).max() < stats.norm.isf(FALSE_ALARM / 200) * spread
        assert position.std() > spread / 3


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
@pytest.mark.slow
def test_final_configurations_of_a_sweep_come_back_as_starts(kind, tmp_path):
    model = kind(length=[9, 12], particles=[3, 5], gamma=[0.1, 1])
    path = jl.trajectory(model, burn_in=5, ladders=3, time=1)
    again = jl.trajectory(model, start=path, ladders=6, time=1).sel(t=0, drop=True)
    last = path.sel(t=1, drop=True).isel(ladder=[0, 1, 2, 0, 1, 2]).assign_coords(ladder=range(6))
    if kind is jl.Lattice:
        xr.testing.assert_equal(again, last)
        assert (last.occupancy.sum(["lane", "site"]) == last.particles).all()
    else:
        np.testing.assert_array_equal(*(np.sort(each.position + 100 * each.in_d) for each in (again, last)))
        assert (last.position.count("particle") == last.particles).all()


def test_final_configurations_are_saved_extended_and_left_out_of_a_merge(tmp_path):
    options = {**BRIEF, "start": PAIR, "final": True, "out": tmp_path / "a.nc"}
    first = simulate_unchecked(RING, time=50, **options)
    assert first.occupancy.sizes == {"ladder": 32, "lane": 2, "site": 6}
    BruteForce(6, 2).counts(first.occupancy.values.astype(int))
    longer = simulate_unchecked(RING, time=100, **options)
    assert not longer.occupancy.equals(first.occupancy)
    xr.testing.assert_identical(longer, jl.load(tmp_path / "a.nc"))
    for change, message in (
        ({"start": PAIR[::-1]}, "start is"),
        ({"start": None}, "start is"),
        ({"final": False}, "final"),
    ):
        with pytest.raises(ValueError, match=message):
            simulate_unchecked(RING, time=100, **options | change)
    second = simulate(RING, time=100, seed=1, start=tmp_path / "a.nc", **BRIEF)
    assert "ladder" not in jl.merge([longer.assign(stationary=True), second]).dims


def test_each_ladder_gets_its_own_start_and_a_control_then_needs_a_burn_in():
    model = jl.Lattice(length=6, particles=2, drive="none", beta=[0, 0.01])
    in_u, in_d = np.array([[1, 0, 1, 0, 0, 0], [0] * 6]), np.array([[0] * 6, [1, 0, 1, 0, 0, 0]])
    with pytest.warns(jl.LadderWarning, match="your starts"):
        run = simulate(model, start=[in_u, in_u, in_u, in_d], final=True, ladders=512, time=500, r_max=0)
    assert run.R.sel(beta=0) == 0.75
    assert (run.occupancy.sel(beta=0, lane="d").sum("site") == [0, 0, 0, 2] * 128).all()
    assert_agrees(run, "R", 0.5, beta=0.01)


def test_rods_in_contact_are_accepted():
    position = 0.3 + np.array([0, 1, 1.5, 2.5, 3]) + np.random.default_rng(0).uniform(size=(200, 1))
    path = jl.trajectory(
        jl.Continuum(length=9, particles=5), start=(position, [1, 1, 0, 0, 1]), ladders=200, time=1
    )
    np.testing.assert_allclose(path.position.sel(t=0), position, atol=1e-6)


RODS = jl.Continuum(length=5, particles=2)


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        (RING, PAIR[:, :5], r"use \(2, 6\)"),
        (RING, PAIR[0], "by .lane, site."),
        (RING, 2 * PAIR, "only 0 and 1"),
        (RING, [["a"] * 6] * 2, "other than numbers"),
        (RING, [[1, 0, 1, 0, 1, 0], [0] * 6], "has 3 particles, and the model 2"),
        (RING, [[1, 0, 0, 0, 0, 1], [0] * 6], "breaks the exclusion at site 5"),
        (RING, [[0, 0, 1, 0, 0, 0]] * 2, "breaks the exclusion at site 2"),
        (jl.Lattice(length=6, particles=2, exclusion="in_lane"), [[0] * 6, [1, 1, 0, 0, 0, 0]], "at site 0"),
        (
            jl.Lattice(length=6, particles=4),
            [[1, 0, 1, 0, 0, 0], [0, 0, 0, 1, 0, 1]],
            "nothing can ever move",
        ),
        (RING, jl.equilibrium(RING), "final=True"),
        (RING, "absent.nc", "no such file"),
        (
            RING,
            xr.DataArray(np.tile(PAIR, (2, 2, 1, 1)), dims=("a", "b", "lane", "site")),
            "select all but one",
        ),
        (RODS, [0.0, 2.0, 3.0], "position, in_d"),
        (RODS, ([0.1, 4.7], [0, 1]), "particle at 0.(1|0999)"),
        (RODS, ([1, 1.99], [1, 1]), "too near"),
        (RODS, ([1, 5], [1, 1]), "below the length"),
        (RODS, ([np.nan, 3], [1, 1]), "below the length"),
        (RODS, ([1, 3], [1, 2]), "only 0 and 1"),
    ],
)
def test_bad_starts(model, start, message):
    with pytest.raises(ValueError, match=message):
        simulate(model, start=start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 1e13}, "GB of memory"),
        ({"burn_in": 1e15}, "weeks"),
        ({"burn_in": "long"}, "burn_in='long'"),
        ({"sample_every": 300}, "at most the recorded time"),
        ({"ladders": 0}, "ladders=0"),
    ],
)
def test_bad_trajectories(options, message):
    with pytest.raises(ValueError, match=message):
        jl.trajectory(RING, **options)


def test_a_sweep_may_use_a_name_until_a_call_needs_it():
    model = jl.Lattice(length=6, particles=2, gamma=xr.DataArray([1, 2], dims="ladder"))
    assert simulate_unchecked(model, time=50, **BRIEF).R.dims == ("ladder",)
    with pytest.raises(ValueError, match="'ladder' twice"):
        simulate(model, final=True)

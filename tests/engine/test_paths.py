"""A trajectory's path is a process in continuous time, and does not depend on when it is looked at."""

import numpy as np
import pytest
import xarray as xr
from helpers import FALSE_ALARM, quick_only
from published import open_tasep
from scipy import stats

import jaxladder as jl
from jaxladder.run import trajectories

RING = jl.Lattice(length=6, particles=2)
LONE_ROD = jl.Continuum(length=1500, particles=1, alpha=1, beta=0, drive="both")
MODELS = [RING, LONE_ROD, jl.Continuum(length=9, particles=[4, 5]), open_tasep(2100, 1, 1)]


def frames(model, **options):
    path = jl.trajectory(model, **{"burn_in": 0, "ladders": 2, "seed": 5, **options})
    return path[["occupancy"] if "occupancy" in path else ["position", "in_d"]]


@pytest.mark.parametrize("model", quick_only([0, 1], MODELS), ids=lambda each: type(each).__name__)
def test_looking_does_not_change_the_path(model, monkeypatch):
    fine = frames(model, time=1500, sample_every=0.5)
    assert not fine.sel(t=1500, drop=True).equals(fine.sel(t=0, drop=True))
    for time, sample_every in [(1500, 1500), (2000, 750), (700, 3.5), (2, 0.1), (0.5, 0.5)]:
        xr.testing.assert_equal(*xr.align(frames(model, time=time, sample_every=sample_every), fine))

    later = frames(model, burn_in=1400, time=100)
    later = later.assign_coords(t=later.t + 1400)
    xr.testing.assert_equal(later, fine.sel(t=later.t))

    # A long wait between two frames takes several calls of the compiled program.
    monkeypatch.setattr(trajectories, "_ATTEMPTS_PER_LEG", 1)
    xr.testing.assert_equal(frames(model, time=1500, sample_every=1500), fine.sel(t=[0, 1500]))


@pytest.mark.slow
def test_nor_does_it_change_an_automatic_burn_in():
    coarse, fine = (frames(RING, burn_in="auto", time=time, sample_every=time / 10) for time in (100, 10))
    xr.testing.assert_equal(coarse.sel(t=[0, 10]), fine.sel(t=[0, 10]))


def lone_rod_steps(sample_every, count):
    position = frames(LONE_ROD, ladders=1, time=count * sample_every, sample_every=sample_every).position
    return np.diff(position.values.ravel()) % 1500


def test_a_lone_rod_hops_at_the_moments_of_a_poisson_process():
    moved = lone_rod_steps(0.5, 20_000) > 0
    assert stats.binomtest(int(moved.sum()), moved.size, 1 - np.exp(-0.5)).pvalue > FALSE_ALARM
    twice = moved[::2] & moved[1::2]
    assert stats.binomtest(int(twice.sum()), twice.size, (1 - np.exp(-0.5)) ** 2).pvalue > FALSE_ALARM


@pytest.mark.parametrize("time", [200, 1300])
def test_its_steps_over_parts_of_a_tick_and_over_several_are_independent(time):
    """A fixed number of hops, each uniform up to 1, would give a quarter of this variance."""
    deviations = (lone_rod_steps(time, 4000) - time / 2) / np.sqrt(time / 3)
    limit = stats.norm.isf(FALSE_ALARM / 2) / np.sqrt(deviations.size)
    assert abs(deviations.mean()) < limit
    assert abs((deviations**2).mean() - 1) < np.sqrt(2) * limit
    assert abs((deviations[1:] * deviations[:-1]).mean()) < limit

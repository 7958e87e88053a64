"""On tables with absorbing states, rates far apart and weak sites, a simulation is right or it warns."""

import numpy as np
import pytest
from helpers import FALSE_ALARM, quick_only, with_warnings
from random_gases import closed_sets, hard_gas, stationary_on
from scipy import linalg, stats

import jaxladder as jl
from jaxladder.run.courses import burn_in

TIMES = [0, 0.003, 0.3, 30, 3000]
SIZE = {"ladders": 4096, "pack": 256, "r_max": 0, "progress": False}


def true_means(brute, p):
    means = brute.means(p)
    lanes = {f"density_{lane}": means["profile"][k].mean() for k, lane in enumerate(brute.lanes)}
    return means | lanes | {"jammed": p @ (brute.generator.diagonal() == 0)}


def deviations(run, means):
    """Return the distances from the exact means, in reported errors. An error of 0 allows for rounding alone."""
    return np.concatenate(
        [
            np.ravel(abs(run[name].values - truth) / (run[f"{name}_err"].values + 1e-11))
            for name, truth in means.items()
            if name in run
        ]
    )


def assert_within_errors(found):
    assert found.max() < stats.t.isf(FALSE_ALARM / 2 / found.size, 15)


def relaxation_deviations(seed):
    arguments, brute = hard_gas(seed)
    start = np.random.default_rng(seed).choice(np.flatnonzero(brute.generator.diagonal()))
    model = jl.LatticeGas(**arguments)
    run, caught = with_warnings(jl.relax, model, start=brute.occupancy[start], times=TIMES, **SIZE)
    assert not caught
    by_time = [linalg.expm(time * brute.generator)[start] for time in TIMES]
    return np.array([deviations(run.isel(t=k), true_means(brute, p)) for k, p in enumerate(by_time)])


def stationary_deviations(seed):
    """None if the run warned of anything but jams, which say nothing of the means' errors."""
    arguments, brute = hard_gas(seed)
    start = np.random.default_rng(seed).choice(np.flatnonzero(brute.generator.diagonal()))
    # Every other run begins as it would by default, if it can.
    empty_is_stuck = "particles" not in arguments and not brute.generator[0].any()
    needs_start = empty_is_stuck or brute.occupancy[0].any() or seed % 2
    options = {"start": brute.occupancy[start]} if needs_start else {}
    run, caught = with_warnings(jl.simulate, jl.LatticeGas(**arguments), time=300, **SIZE, **options)
    if any("the model jams:" not in message for message in caught):
        return None
    (closed,) = closed_sets(brute)
    return deviations(run, true_means(brute, stationary_on(brute, closed)))


@pytest.mark.parametrize("seed", quick_only([0], range(7)))
def test_relax_agrees_with_the_master_equation(seed):
    assert_within_errors(relaxation_deviations(seed))


@pytest.mark.slow
def test_simulate_agrees_with_the_master_equation_or_warns(monkeypatch):
    monkeypatch.setattr(burn_in, "_LIMIT_COST", 5e8)
    silent = [found for found in map(stationary_deviations, range(7)) if found is not None]
    assert len(silent) >= 3
    assert_within_errors(np.concatenate(silent))

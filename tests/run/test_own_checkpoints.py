"""A run with a user's `Observable` of two times, which keeps a time origin across a pause."""

import numpy as np
import pytest
import xarray as xr
from helpers import simulate, simulate_unchecked

import jaxladder as jl

MODEL = jl.Lattice(length=6, particles=2, alpha=1, beta=0.4, gamma=0.6)


def echo(before, after):
    return (before[1, 0] * after[0]).astype(complex) + 1j * (before[1, 0] * after[1]).astype(complex)


@pytest.mark.slow
def test_a_run_to_a_precision_is_paused_and_goes_on(clock, path):
    options = {"lags": [1, 4], "ladders": 640, "pack": 40, "burn_in": 40, "precision": {"echo_imag": 1e-3}}
    observable = jl.Observable(echo, coords={"place": list("fedcba")}, lagged=True)
    whole = simulate(MODEL, observables=observable, **options)
    assert 3e-4 < whole.echo_imag_err.max() <= 1e-3

    clock.speed *= clock.now / 100
    part = simulate_unchecked(MODEL, observables=observable, out=path, wall_time=50, **options)
    assert 0 < part.measured_time < whole.measured_time
    relabelled = jl.Observable(echo, coords={"place": np.arange(6)}, lagged=True)
    with pytest.raises(ValueError, match="holds another run"):
        simulate(MODEL, observables=relabelled, out=path, **options)
    xr.testing.assert_equal(simulate(MODEL, observables=observable, out=path, **options), whole)
    xr.testing.assert_equal(jl.load(path), whole)

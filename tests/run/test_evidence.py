"""No certainty without evidence: what never moved, was never seen, or is NaN."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BruteForce, assert_agrees, simulate

import jaxladder as jl

MODEL = jl.Lattice(length=12, particles=3)
ALL_IN_U = [[1, 0, 0, 1, 0, 0, 1, 0, 0, 0, 0, 0], [0] * 12]
BRIEF = {"ladders": 512, "r_max": 0}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (jl.Lattice(length=12, particles=3, beta=1e-6), {"start": ALL_IN_U, "ladders": 512}),
        (jl.Lattice(length=12, particles=3, beta=1e-6, drive="none"), {"start": ALL_IN_U, "ladders": 512}),
        (jl.Continuum(length=12, particles=3, beta=1e-6), {"start": ([0, 3, 6], [0] * 3), "ladders": 512}),
        (jl.Lattice(length=12, particles=3, beta=1e-6), {"ladders": 1}),
        (jl.Lattice(length=12, particles=3, gamma=1e-6), {"ladders": 1}),
    ],
)
def test_a_move_too_slow_to_be_seen_leaves_the_run_unsettled(model, options):
    with pytest.warns(jl.LadderWarning) as caught:
        run = simulate(model, time=100, burn_in=100, r_max=0, **options)
    assert "does not look stationary" in str(caught[0].message)
    assert not run.stationary
    assert run.advised_burn_in > 1e6


def test_a_control_that_starts_stationary_doubts_its_errors_instead():
    with pytest.warns(jl.LadderWarning, match="errors may be too small|R never varied"):
        run = simulate(
            jl.Lattice(length=12, particles=3, beta=1e-6, drive="none"), ladders=1, time=100, r_max=0
        )
    assert not run.errors_reliable


def test_lanes_that_are_too_crowded_to_change_are_reported_and_those_that_cannot_are_not():
    with pytest.warns(jl.LadderWarning, match=r"R never varied at 1 of 2 points \(particles=22\)"):
        run = simulate(jl.Continuum(length=12.01, particles=[22, 24], drive="none"), time=50, **BRIEF)
    assert run.R_err.sel(particles=22) > 0
    assert run.R_err.sel(particles=24) == 0
    assert simulate(jl.Lattice(length=7, particles=6), time=500, **BRIEF).R_err == 0


def queue(occupancy):
    """Three in a row in lane d, at one place."""
    return occupancy[1, 0:5:2].all()


@pytest.mark.slow
def test_an_event_that_was_not_seen_does_not_meet_a_target():
    brute = BruteForce(12, 3, alpha=1, beta=1, gamma=1)
    chance = brute.stationary() @ brute.occupancy[:, 1, 0:5:2].all(axis=1)
    # The first measurement of most of these points sees no such event.
    model = jl.Lattice(length=12, particles=3, alpha=[1] * 10, beta=1, gamma=1)
    options = {"ladders": 16, "r_max": 0, "burn_in": 200, "observables": queue}
    run = simulate(model, precision={"queue": chance / 10}, **options)
    assert ((run.queue_err > 0) & (run.queue_err <= chance / 10)).all()
    assert_agrees(run, "queue", chance)


@pytest.mark.parametrize(("target", "least", "most"), [(1e-3, 0, 1000), (1e-6, 2000, 1e5)])
def test_a_target_that_never_varies_runs_until_one_event_would_meet_it(target, least, most):
    with pytest.warns(jl.LadderWarning, match="never varied, so its error of 0 is no evidence"):
        run = simulate(
            MODEL, observables={"never": lambda n: n.sum() > 3}, precision={"never": target}, **BRIEF
        )
    assert least < run.measured_time < most


@pytest.mark.slow
def test_without_a_target_only_functions_that_can_vary_are_reported():
    functions = {
        "all_in_d": lambda n: ~n[0].any(),
        "too_small": lambda n: 1e-30 * n[0].sum(dtype=float),
        "particles_seen": lambda n: n.sum(),
        "no_overlaps": lambda n: n[0] @ n[1] == 0,
        "rarest": lambda n: n[0, :24:2].all(),
    }
    with pytest.warns(jl.LadderWarning) as caught:
        simulate(jl.Lattice(length=60, particles=24), observables=functions, time=100, **BRIEF)
    assert [str(each.message).split(" never varied")[0] for each in caught] == [
        "all_in_d",
        "rarest",
        "too_small",
    ]


@pytest.mark.parametrize("precision", [None, {"ratio": 1e-3}])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_function_that_is_not_finite_ends_soon_with_a_warning(bad, precision):
    def ratio(occupancy):
        return jnp.stack([jnp.where(occupancy[0].any(), 1.0, bad), 1.0])

    with pytest.warns(jl.LadderWarning, match="ratio is NaN: on some configuration"):
        run = simulate(
            MODEL, observables=ratio, precision=precision, **BRIEF, time=None if precision else 500
        )
    assert run.ratio.isnull().values.tolist() == [True, False]
    assert run.measured_time < 1000


def test_doubts_about_errors_pass_on_to_merges():
    runs = [simulate(MODEL, time=500, seed=seed, **BRIEF) for seed in (1, 2)]
    with pytest.warns(jl.LadderWarning, match="may be too small"):
        jl.merge([runs[0], runs[1].assign(errors_reliable=False)])

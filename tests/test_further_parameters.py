"""`beta_ud`, `beta_du` and `bias` in both of the paper's models, and `step` and `contact` in the continuum."""

import itertools
import json

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import (
    FALSE_ALARM,
    BruteForce,
    assert_agrees,
    assert_frequencies,
    lattice_observables,
    make_planners,
    simulate,
    simulate_unchecked,
)
from scalar_rods import scalar_means
from scipy import linalg, stats

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.engine import starts
from jaxladder.models import points_of
from jaxladder.plots import words
from jaxladder.results.model import model_of
from jaxladder.results.notation import describe

UNEQUAL = {"beta_ud": 0.2, "beta_du": 0.5}
CURRENTS = ("R", "j_u", "j_d")
REFERENCE = xr.Dataset(
    {
        "length": ("case", [20, 24]),
        "particles": ("case", [8, 6]),
        "alpha": ("case", [0.8, 0.9]),
        "gamma": ("case", [0.1, 0.4]),
        "beta_ud": ("case", [0.3, 0.5]),
        "beta_du": ("case", [1.2, 0.35]),
        "bias": ("case", [1, 0.5]),
        "step": ("case", [0.4, 0.8]),
        "contact": ("case", [0.75, 0.7]),
    }
)
REFERENCE_MEANS = {
    "R": ([0.53628, 0.42974], [21e-5, 5e-5]),
    "j_d": ([0.0015597, 0.0188118], [32e-7, 66e-7]),
    "j_u": ([0.0007373, 0.0006983], [9e-7, 13e-7]),
}
"""Values and their errors, from an independent scalar program."""


def weighted(brute, ratio):
    """Return the measure in which each particle in lane u weighs `ratio`."""
    weights = ratio ** brute.occupancy[:, 0].sum(axis=1)
    return weights / weights.sum()


def lane_densities(fugacity_u, fugacity_d):
    """Return those of the infinite lattice in equilibrium, whose columns are empty, u or d."""
    root_weights = np.sqrt([1, fugacity_u, fugacity_d])
    transfer_matrix = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 0]]) * np.outer(root_weights, root_weights)
    return np.linalg.eigh(transfer_matrix)[1][1:, -1] ** 2


# The models.


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bias": 1.1}, "bias=1.1"),
        ({"bias": "much"}, "bias='much'"),
        ({"beta_ud": -1}, "beta_ud=-1"),
        ({"step": 0}, "step=0"),
        ({"step": 1.5}, "step=1.5"),
        ({"contact": 0.4}, "contact=0.4"),
        ({"contact": 0.8, "density": 0.7}, "close packing, which is 0.625"),
        ({"beta": [1, 2], **UNEQUAL}, "beta: it has no effect"),
        ({"alpha": 0, "gamma": 0, "beta_ud": 0, "beta_du": 0, "step": 0.5}, "nothing can move"),
    ],
)
def test_bad_values_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jl.Continuum(**{"length": 20, "density": 0.2, **arguments})


def test_a_model_mentions_only_what_it_was_given():
    plain = jl.Lattice(length=8, particles=3)
    biased = plain.replace(bias=[0, 0.5], beta_du=2)
    assert (plain.bias, plain.beta_ud, biased.beta_ud, biased.beta_du) == (1, 1 / 3, 1 / 3, 2)
    assert "bias" not in repr(plain)
    assert "beta_du=2.0, bias=[0.0, 0.5]" in repr(biased)
    assert biased.replace(bias=None, beta_du=None) == plain
    assert "bias" not in jl.exact(plain).coords

    result = jl.exact(biased)
    assert model_of(result) == biased
    assert {"bias", "beta_du"} <= set(jl.table(result).columns)
    assert "beta_du=2, bias=0.5" in describe(result.sel(bias=0.5))
    assert r"$\beta_{du}$ = $2$, bias = $0.5$" in words.model(result.sel(bias=0.5))


def test_a_users_own_label_may_have_the_name_of_a_further_parameter():
    model = jl.Lattice(length=8, particles=3, alpha=xr.DataArray([1, 2], {"bias": [0.1, 0.2]}))
    assert model_of(jl.exact(model)) == model


@pytest.mark.parametrize(("contact", "length"), list(itertools.product((0.6, 0.7, 1), (4.2, 4.5, 5, 5.2))))
def test_the_continuum_takes_just_the_particles_that_fit_with_room_to_move(contact, length):
    needed = {count: (count - count % 2) * contact + count % 2 for count in range(1, 12)}
    most = max(count for count in needed if needed[count] < length - 1e-9)
    (point,) = points_of(jl.Continuum(length=length, particles=most, contact=contact))
    for even in (False, True):
        starts.checked(point, tuple(array[None] for array in point.arranged(even)))
    with pytest.raises(ValueError, match=f"use at most {most}"):
        jl.Continuum(length=length, particles=most + 1, contact=contact)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda model: jl.equilibrium(model.replace(beta_ud=0)), "beta_ud=0, beta_du=0.333333: equilibrium"),
        (lambda model: jl.pinned_pair(model.replace(beta_du=0)), "beta_du=0.0: the pinned pair"),
        (lambda model: jl.optimise(model, bounds={"bias": (0, 1.1)}), "bias.*from -1 to 1"),
        (lambda model: jl.optimise(model, bounds={"beta_ud": (1, 2)}), "beta_ud: only a model"),
        (lambda model: jl.optimise(model.replace(**UNEQUAL), bounds={"beta": (1, 2)}), "beta: it has no"),
        (lambda _: simulate(jl.Continuum(length=20, particles=3, step=1e-5)), "step=1e-05: positions"),
    ],
)
def test_what_cannot_follow_a_further_parameter_refuses_it(call, message):
    with pytest.raises(ValueError, match=message):
        call(jl.Lattice(length=8, particles=3, bias=1))


def test_the_flags(capsys):
    line = "exact --length 7 --particles 3 --bias -0.5 --beta-ud 0.2 --beta-du 0.5 --json"
    assert main(line.split()) == 0
    brute = BruteForce(7, 3, bias=-0.5, **UNEQUAL)
    assert f"{brute.observables(brute.stationary())['R']:.12f}"[:10] in json.dumps(capsys.readouterr().out)
    assert main(["exact", "--length", "7", "--particles", "3", "--step", "0.5"]) == 2
    assert "only the continuum" in capsys.readouterr().err


# The lattice.


@pytest.mark.parametrize(
    "arguments",
    [
        {"bias": 0.4},
        {"bias": -1, "beta_du": 0.7},
        {"bias": 1, **UNEQUAL},
        {"bias": -0.3, "drive": "both", **UNEQUAL},
        {"bias": 0.5, "exclusion": "in_lane", "beta_ud": 2},
    ],
    ids=str,
)
def test_exact_agrees_with_brute_force_for_the_ladder_and_as_a_gas(arguments):
    model = jl.Lattice(length=7, particles=3, **arguments)
    brute = BruteForce(7, 3, **arguments)
    result = jl.exact(model)
    expected = brute.observables(brute.stationary())
    for name, value in expected.items():
        np.testing.assert_allclose(result[name], value, atol=1e-9, err_msg=name)
    as_gas = jl.exact(model.as_gas())
    for name in ("j_u", "j_d", "density_u"):
        np.testing.assert_allclose(as_gas[name], expected[name], atol=1e-9, err_msg=name)


def test_exact_starts_from_the_equilibrium_of_unequal_lanes():
    brute = BruteForce(7, 3, bias=0.5, **UNEQUAL)
    course = jl.exact(jl.Lattice(length=7, particles=3, bias=0.5, **UNEQUAL), times=[0, 1.5])
    expected = [
        brute.observables(weighted(brute, 2.5) @ linalg.expm(t * brute.generator))["R"] for t in (0, 1.5)
    ]
    np.testing.assert_allclose(course.R_t, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("length", "particles", "exclusion"),
    [(7, 3, "full"), (7, 4, "full"), (5, 3, "in_lane"), (3, 3, "on_site")],
)
def test_drawn_starts_are_the_stationary_state_without_a_drive(length, particles, exclusion):
    arguments = {"length": length, "particles": particles, "exclusion": exclusion, "drive": "none"}
    arguments |= {"beta_ud": 0.3, "beta_du": 0.5}
    brute = BruteForce(**arguments)
    (point,) = points_of(jl.Lattice(**arguments))
    (occupancy,) = starts.drawn(point, 10_000, np.random.default_rng(0))
    assert_frequencies(brute.counts(occupancy.astype(int)), brute.stationary())


def test_starts_on_a_long_ring_have_the_lanes_of_the_transfer_matrix():
    """Corrections in 1/L are far below the noise."""
    in_u, in_d = lane_densities(0.9, 0.3)
    (point,) = points_of(jl.Lattice(length=20_000, density=(in_u + in_d) / 2, beta_ud=1, beta_du=3))
    (occupancy,) = starts.drawn(point, 50, np.random.default_rng(0))
    fractions = occupancy[:, 0].sum(axis=1) / point.particles
    assert stats.ttest_1samp(fractions, in_u / (in_u + in_d)).pvalue > FALSE_ALARM


def test_a_sweep_is_one_program_and_agrees_with_brute_force():
    biases = [-1, 0, 0.6]
    model = jl.Lattice(length=7, particles=3, bias=biases, **UNEQUAL)
    assert len(make_planners(model)) == len(biases)
    run = simulate(model, time=8000, ladders=2048, r_max=0, modes=0)
    for bias in biases:
        brute = BruteForce(7, 3, bias=bias, **UNEQUAL)
        expected = brute.observables(brute.stationary())
        for name in CURRENTS:
            assert_agrees(run, name, expected[name], error_below=3e-4, bias=bias)


def test_runs_that_differ_in_a_further_parameter_are_kept_apart(tmp_path):
    model = jl.Lattice(length=7, particles=3, bias=0.5, **UNEQUAL)
    options = {"ladders": 2048, "r_max": 0, "modes": 0}
    path = tmp_path / "run.nc"
    run = simulate_unchecked(model, time=50, out=path, **options)
    for other in (model.replace(bias=0.6), model.replace(beta_du=0.2)):
        with pytest.raises(ValueError, match="it holds another run"):
            simulate_unchecked(other, time=50, out=path, **options)
        with pytest.raises(ValueError, match="does not match"):
            jl.merge([run, simulate_unchecked(other, time=50, seed=1, **options)])
    with pytest.raises(ValueError, match="further parameters are beta_ud, beta_du, bias, not none"):
        simulate_unchecked(jl.Lattice(length=7, particles=3), time=50, out=path, **options)

    assert model_of(jl.merge([path, simulate_unchecked(model, time=50, seed=1, **options)])) == model
    assert main(["resume", str(path), "--time", "80", "--no-progress"]) == 0
    assert model_of(jl.load(path)) == model
    assert jl.load(path).attrs["time"] == 80


@pytest.mark.slow
def test_a_full_bias_switches_a_hop_off_for_mobility():
    model = jl.Lattice(length=7, particles=3, bias=[-1, 0.6, 1], **UNEQUAL)
    run = simulate(
        model, time=2000, ladders=2048, r_max=3, modes=0, observables=["mobility", "vacancy_pairs"]
    )
    for bias in (-1, 0.6, 1):
        brute = BruteForce(7, 3, bias=bias, **UNEQUAL)
        particles, vacancies = np.zeros((2, *brute.occupancy.shape))
        for jump in brute.moves:
            particles[jump.before, *jump.source] = vacancies[jump.before, *jump.target] = 1
        p = brute.stationary()
        assert_agrees(
            run, "mobile_particles_d", p @ particles[:, 1].mean(axis=1), error_below=1e-3, bias=bias
        )
        assert_agrees(
            run, "mobile_vacancies_d", p @ vacancies[:, 1].mean(axis=1), error_below=1e-3, bias=bias
        )
        assert_agrees(run, "g_vacancy", lattice_observables(vacancies, p)["g"], bias=bias)


@pytest.mark.slow
def test_the_stepper_takes_a_traced_bias_on_the_lattice():
    init, step = jl.stepper(jl.Lattice(length=5, particles=2, bias=1, beta_ud=1), ladders=20_000, pack=1)
    brute = BruteForce(5, 2, bias=-0.4, beta_ud=0.6)
    traced = jax.jit(lambda state, bias: step(state, 3.0, {"bias": bias, "beta_ud": 0.6}))
    start = init(0, brute.occupancy[0])
    counts = brute.counts(np.asarray(traced(start, -0.4).occupancy, int))
    assert_frequencies(counts, linalg.expm(3 * brute.generator)[0])
    assert traced(start, 1.5).failed


@pytest.mark.slow
def test_the_cluster_theory_follows_the_further_parameters():
    in_u, in_d = lane_densities(0.75, 0.3)
    model = jl.Lattice(density=(in_u + in_d) / 2, bias=[-0.5, 0, 0.5], **UNEQUAL)
    result = jl.cluster(model, columns=3, times=[0, 1], progress=False)
    np.testing.assert_allclose(result.R.sel(bias=-0.5), result.R.sel(bias=0.5), atol=1e-9)
    np.testing.assert_allclose(result.j_d.sel(bias=-0.5), -result.j_d.sel(bias=0.5), atol=1e-9)
    # At bias=0 the start is stationary, and the theory exact.
    np.testing.assert_allclose(result.R_t.sel(bias=0), result.R.sel(bias=0).item(), atol=1e-8)
    assert result.R.sel(bias=0).item() == pytest.approx(in_u / (in_u + in_d), abs=1e-8)

    best = jl.optimise(model.replace(bias=0), "j_d", bounds={"bias": (-0.5, 0.5)}, columns=3, progress=False)
    assert best.bias == 0.5
    assert best.j_d.item() == pytest.approx(result.j_d.sel(bias=0.5).item(), rel=1e-7)


# The continuum.


@pytest.mark.slow
def test_the_continuum_reaches_the_reference():
    run = simulate(jl.Continuum(**REFERENCE), time=40_000, ladders=512, r_max=0, modes=0)
    for name, (values, errors) in REFERENCE_MEANS.items():
        for case in range(2):
            assert_agrees(
                run.isel(case=case), name, values[case], errors[case], error_below=0.005 * values[case]
            )


@pytest.mark.slow
def test_the_continuum_agrees_with_a_scalar_program_when_driven_backward():
    arguments = {"length": 8, "particles": 5, "alpha": 1, "gamma": 0.6, "beta_ud": 0.7, "beta_du": 0.3}
    arguments |= {"bias": -0.8, "step": 1, "contact": 0.6}
    run = simulate(jl.Continuum(**arguments), time=2000, ladders=512, r_max=0, modes=0)
    for name, (value, error) in scalar_means(**arguments, attempts=3_000_000).items():
        assert_agrees(run, name, value, error, error_below=0.03 * abs(value))


def test_without_bias_the_continuum_has_the_closed_form_of_its_contact():
    model = jl.Continuum(length=8, particles=5, gamma=1, bias=0, step=[0.5, 1], contact=[0.5, 0.7, 1])
    assert len(make_planners(model)) == 6
    run = simulate(model, time=3000, ladders=512, r_max=3, modes=0)
    assert_agrees(run, "g", jl.equilibrium(model, r_max=3).g)
    for name, value in zip(CURRENTS, (0.5, 0, 0), strict=True):
        assert_agrees(run, name, value, error_below=0.002)


def test_the_closed_form_of_the_infinite_ring_is_that_of_a_long_one():
    model = jl.Continuum(density=0.35, contact=0.7)
    on_long_ring = jl.equilibrium(model.replace(length=20_000), r_max=3)
    np.testing.assert_allclose(jl.equilibrium(model, r_max=3).g, on_long_ring.g, atol=1e-3)


def test_the_continuums_starts_weigh_each_order_of_lanes_by_its_free_volume():
    (point,) = points_of(jl.Continuum(length=6, particles=4, contact=0.7, beta_ud=0.3, beta_du=0.5))
    positions, lanes = starts.drawn(point, 10_000, np.random.default_rng(0))
    orders = np.array(list(itertools.product((0, 1), repeat=4)))
    packed_lengths = np.where(orders == np.roll(orders, 1, axis=1), 1, 0.7).sum(axis=1)
    weights = (6 - packed_lengths) ** 3 * (5 / 3) ** (orders == 0).sum(axis=1)
    assert_frequencies(np.bincount(lanes @ [8, 4, 2, 1], minlength=16), weights / weights.sum())
    least_gaps = np.where(lanes[:, 1:] == lanes[:, :-1], 1, 0.7)
    assert 0 <= (np.diff(positions) / 2**20 - least_gaps).min() + 2**-20 < 1e-3


@pytest.mark.slow
def test_a_lone_rod_takes_the_traced_steps():
    model = jl.Continuum(length=1000, particles=1, alpha=2, beta=0, bias=1, step=1)
    init, step = jl.stepper(model, ladders=4000, pack=1)
    start = init(0, ([500.0], [True]))
    traced = jax.jit(lambda bias, width: step(start, 500.0, {"bias": bias, "step": width}))
    # These are 1000 steps on average, each uniform from -0.3 to 0.1.
    mean_square = 0.1**2 + 0.4**2 / 12
    deviations = (np.asarray(traced(-0.5, 0.4).position[:, 0]) - 400) / np.sqrt(1000 * mean_square)
    assert stats.kstest(deviations, "norm").pvalue > FALSE_ALARM
    assert traced(0.0, 1.5).failed
    assert traced(1.5, 0.5).failed
    with pytest.raises(ValueError, match="contact: only a model"):
        step(start, 1.0, {"contact": 0.6})


def test_each_contact_of_a_sweep_has_its_own_start_and_clusters():
    """Two rods form one cluster if they are less than 1 + contact apart. All rates are 0 at the snapshot."""
    model = jl.Continuum(length=8, particles=2, contact=[0.6, 0.9])
    resting = {"t": [0], "alpha": [0], "beta": [0], "gamma": [0]}
    options = {"times": [1], "ladders": 32, "pack": 1, "progress": False, "protocol": resting}
    run = jl.relax(model, start=([1, 2.7], [False, True]), observables="clusters", **options)
    np.testing.assert_allclose(run.p_cluster.sel(t=1), [[1, 0], [0, 1]])
    with pytest.raises(ValueError, match=r"0\.9 between lanes"):
        jl.relax(model, start=([1, 1.7], [False, True]), **options)


@pytest.mark.slow
def test_the_stepper_takes_a_traced_contact():
    model = jl.Continuum(length=4, particles=2, gamma=1, bias=0, contact=0.9)
    init, step = jl.stepper(model, ladders=4000, pack=1)
    start = init(0)
    traced = jax.jit(lambda state, contact: step(state, 100.0, {"contact": contact}))
    closer = traced(start, 0.6)
    # The gap is uniform over the room that its lanes leave it: from 1 to 3 in one lane, and 0.6 to 3.4 otherwise.
    gaps = np.asarray(closer.position[:, 1] - closer.position[:, 0]) % 4
    widths = np.array([0.2, 0.2, 2, 0.2, 0.2])
    weights = widths * [1, 1, 2, 1, 1]
    counts, _ = np.histogram(gaps, 0.6 + np.append(0, widths.cumsum()))
    assert counts.sum() == 4000
    assert_frequencies(counts, weights / weights.sum())

    assert not traced(closer, 0.6).failed
    assert traced(closer, 0.7).failed
    assert traced(start, 0.4).failed
    with pytest.raises(ValueError, match="the model's contact: the state has particles"):
        step(closer, 1.0)
    with pytest.raises(ValueError, match=r"contact=0\.4"):
        step(start, 1.0, {"contact": 0.4})

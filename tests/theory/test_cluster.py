"""The cluster approximation, its gradients and the optimiser."""

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import REFERENCE, assert_agrees, quick_only, simulate

import jaxladder as jl
from jaxladder.models import DRIVES, EXCLUSIONS, points_of
from jaxladder.support.xla import x64
from jaxladder.theory.cluster import solver as cluster_solver
from jaxladder.theory.cluster.equations import rate_tensor, time_derivative
from jaxladder.theory.cluster.starts import in_equilibrium
from jaxladder.theory.cluster.system import build_system

DENSITIES = [0.17, 0.4]


@pytest.mark.parametrize("columns", quick_only([2], [2, 3, 4, 7]))
def test_reference_cases(columns):
    result = jl.cluster(jl.Lattice(density=DENSITIES), columns=columns)
    cases = [case for case in REFERENCE["cluster"] if case["columns"] == columns]
    assert [case["density"] for case in cases] == DENSITIES
    for name in ("R", "j_d", "j_u"):
        np.testing.assert_allclose(result[name], [case[name] for case in cases], rtol=0, atol=1e-7)
    assert (result.R.sel(density=0.4) < 0.5 - 1e-6) == (columns >= 4)
    assert result.residual.max() < 1e-12


@pytest.mark.slow
def test_one_column_is_simple_mean_field():
    result = jl.cluster(jl.Lattice(density=0.2, alpha=3), columns=1)
    assert result.j_d == pytest.approx(3 * 0.2 * (1 - 2 * 0.2) * (1 - 0.2))
    np.testing.assert_allclose(result.g, 1)


@pytest.mark.slow
def test_nine_columns_approach_the_simulated_pair_functions():
    case = REFERENCE["lattice"][1]
    ring = jl.Lattice(length=case["length"], particles=case["particles"])
    result = jl.cluster(ring, columns=9, r_max=4)
    # The reference is for a finite ring. Its shift from the infinite one is close to that in equilibrium.
    shift = jl.equilibrium(ring, r_max=4).g - jl.equilibrium(jl.Lattice(density=ring.density), r_max=4).g
    for pair in result.pair.values:
        np.testing.assert_allclose((result.g + shift).sel(pair=pair), case[f"g_{pair}"], atol=4e-3)


@pytest.mark.parametrize("control", [{"drive": "both"}, {"exclusion": "in_lane"}], ids=str)
@pytest.mark.slow
def test_controls_relax_to_the_uniform_measure(control):
    model = jl.Lattice(density=0.3, **control)
    result = jl.cluster(model, columns=3, r_max=10, start="adsorption")
    np.testing.assert_allclose(result.g, jl.equilibrium(model, r_max=10).g, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("exclusion", EXCLUSIONS)
@pytest.mark.parametrize("drive", DRIVES)
def test_the_uniform_measure_solves_the_equations_of_the_controls_alone(drive, exclusion):
    (point,) = points_of(jl.Lattice(density=0.3, alpha=0.9, beta=0.5, drive=drive, exclusion=exclusion))
    with x64():
        equations = build_system(point, 3).equations
        slope = jax.jit(
            lambda p: time_derivative(equations, rate_tensor(equations, np.array(point.move_rates)), p)
        )
        change = abs(np.array(slope(in_equilibrium(equations.space, point)))).max()
    assert change > 1e-3 if (drive, exclusion) == ("half", "full") else change < 1e-15


@pytest.mark.slow
def test_a_control_converges_with_slow_hops():
    model = jl.Lattice(density=[0.34, 0.8], alpha=1e-6, beta=1, drive="both", exclusion="on_site")
    result = jl.cluster(model, columns=2)
    assert result.converged.all()
    # Rounding errors grow by the ratio of the rates.
    np.testing.assert_allclose(result.g, 1, rtol=1e-9)
    np.testing.assert_allclose(result.j_d, 1e-6 * result.density * (1 - result.density), rtol=1e-9)


@pytest.mark.slow
def test_rk4_from_the_papers_start_keeps_the_invariants_and_reaches_the_same_state():
    model = jl.Lattice(density=DENSITIES)
    result = jl.cluster(model, columns=4, start="adsorption", times=[0, 0.3, 1, 10, 100, 3000])
    assert abs((result.density_u_t + result.density_d_t) / 2 - result.density).max() < 1e-12
    assert result.inconsistency_t.max() < 1e-12
    assert abs(result.j_u_t.sel(t=0)).max() < 1e-12
    assert abs(result.g_t.sel(t=0) - jl.equilibrium(model, r_max=3).g).max() > 0.01
    for stationary in (result, jl.cluster(model, columns=4)):
        for name in ("R", "j_d", "g"):
            np.testing.assert_allclose(result[f"{name}_t"].sel(t=3000), stationary[name], atol=1e-9)


@pytest.mark.slow
def test_the_time_course_runs_in_the_rates_units():
    density, alpha, time = 1e-6, 3, 1e-4
    result = jl.cluster(jl.Lattice(density=density, alpha=alpha), columns=4, times=[0, time])
    # Among two particles, pairs at contact arrive at rate alpha, and in equilibrium all else balances.
    growth = result.g_t.sel(pair="du", r=1).diff("t").item() / time
    assert growth == pytest.approx(alpha, rel=2e-3)


def test_densities_near_both_ends():
    result = jl.cluster(jl.Lattice(density=[1e-8, 0.4999]), columns=4)
    assert result.j_d[0] == pytest.approx(2 / 3 * 1e-8, rel=1e-6)
    assert result.j_u[1] == pytest.approx(result.j_d[1].item(), rel=1e-3)
    assert 0.4999 < result.R[1] < 0.5


@pytest.mark.slow
def test_a_run_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(cluster_solver, "_ITERATIONS", 1)
    with pytest.warns(jl.LadderWarning, match="did not converge at 17 of 17 points"):
        # No other batch has 17 points, so nothing compiled is shared.
        result = jl.cluster(jl.Lattice(density=np.linspace(0.4, 0.45, 17)), columns=3)
    assert not result.converged.any()


def test_without_lane_changes_the_lanes_keep_their_share():
    with pytest.warns(jl.LadderWarning, match="beta=0.*depends on the start"):
        result = jl.cluster(jl.Lattice(density=0.2, beta=0), columns=4)
    assert result.R.item() == pytest.approx(0.5, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [4, 9])
def test_gradients_match_finite_differences(columns):
    """Nine columns take the iterative linear solver."""
    function = jl.differentiable(jl.Lattice(density=0.3), columns=columns, r_max=1)

    def observed(rates):
        values = function(*rates)
        return jax.numpy.array([values["R"], values["j_u"], values["g"][3, 0]])

    rates = np.array([0.9, 0.5, 0.2])
    step = 1e-4
    with x64():
        gradient = np.array(jax.jacrev(observed)(rates))
        differences = [
            np.array(observed(rates + dx) - observed(rates - dx)) / (2 * step) for dx in step * np.eye(3)
        ]
    np.testing.assert_allclose(gradient.T, differences, rtol=1e-5, atol=1e-8)


@pytest.mark.slow
def test_the_function_works_under_jit_and_vmap_and_needs_x64():
    function = jl.differentiable(jl.Lattice(density=0.17), columns=3)
    with pytest.raises(ValueError, match="float64"):
        function()
    with x64():
        found = np.array(jax.jit(jax.vmap(lambda beta: function(beta=beta)["R"]))(np.array([1 / 3, -1])))
    np.testing.assert_allclose(found, [REFERENCE["cluster"][1]["R"], np.nan], atol=1e-8)


@pytest.mark.slow
def test_the_function_can_be_built_under_jit_vmap_and_grad():
    def current(alpha):
        return jl.differentiable(jl.Lattice(density=0.2), columns=1, r_max=0)(alpha=alpha)["j_d"]

    with x64():
        found = np.array(jax.jit(jax.vmap(jax.value_and_grad(current)))(np.array([1.0, 3.0])))
    np.testing.assert_allclose(found, 0.2 * (1 - 2 * 0.2) * (1 - 0.2) * np.array([[1, 3], [1, 1]]))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (jl.equilibrium, {}),
        (jl.exact, {"spectrum": True, "tilt": 1}),
        (jl.pinned_pair, {}),
        (jl.cluster, {"columns": 1}),
        pytest.param(jl.optimise, {"columns": 1, "bounds": {"beta": (1, 2)}}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_methods_give_plain_results_inside_a_traced_function(method, options):
    model = jl.Lattice(length=8, particles=3)
    results = []
    jax.jit(lambda: results.append(method(model, **options)))()
    xr.testing.assert_identical(results[0], method(model, **options))


@pytest.mark.slow
def test_simulation_confirms_the_greatest_migration():
    best = jl.optimise(jl.Lattice(density=0.17, alpha=1), bounds={"beta": (0.1, 10), "gamma": (0.1, 10)})
    assert best.beta == 10
    assert best.gamma == pytest.approx(0.1, abs=0.01)
    model = jl.Lattice(length=200, density=0.17, alpha=1, beta=10, gamma=best.gamma)
    run = simulate(model, ladders=4096, time=2000, r_max=0)
    # The paper gives 0.5065, and an independent program 0.5064 on this ring: good to half a last digit.
    assert_agrees(run, "R", 0.5064, 5e-5)
    assert_agrees(run, "R", best.R.item(), 5e-5)
    assert run.R_err < 5e-5


@pytest.mark.slow
def test_an_inner_minimum_beats_a_grid():
    model = jl.Lattice(density=[0.35, 0.4], alpha=1, beta=0.05)
    best = jl.optimise(model, goal="min", bounds={"gamma": (0.01, 100)}, columns=4)
    grid = jl.cluster(
        jl.Lattice(density=[0.35, 0.4], alpha=1, beta=0.05, gamma=np.geomspace(0.01, 100, 201)), columns=4
    )
    np.testing.assert_allclose(best.gamma, grid.R.idxmin("gamma"), rtol=0.03)
    assert (grid.R.min("gamma").values >= best.R.values).all()
    assert (best.gamma > 0.02).all()


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (jl.cluster, {"columns": 0}, "columns=0"),
        (jl.cluster, {"columns": 30}, "columns=30.*GB"),
        (jl.cluster, {"start": "empty"}, "start='empty'"),
        (jl.cluster, {"start": "adsorption"}, "too slow for density=0.49"),
        (jl.cluster, {"times": -5}, "times=-5"),
        (jl.cluster, {"times": [1e30]}, "too long"),
        (jl.optimise, {"bounds": {}}, "bounds="),
        (jl.optimise, {"bounds": {"delta": (1, 2)}}, "bounds="),
        (jl.optimise, {"bounds": {"beta": (0, 2)}}, "above 0"),
        (jl.optimise, {"bounds": {"beta": (2, 1)}}, "least value first"),
        (jl.optimise, {"bounds": {"beta": (1e-9, 1)}}, "within a factor"),
        (jl.optimise, {"bounds": {"alpha": (1, 2)}}, "alpha is swept"),
        (jl.optimise, {"bounds": {"beta": (1, 2)}, "goal": "up"}, "goal='up'"),
        (jl.differentiable, {}, "single point"),
    ],
)
def test_refusals(method, options, message):
    with pytest.raises(ValueError, match=message):
        method(jl.Lattice(density=0.49, alpha=[1, 2]), **options)

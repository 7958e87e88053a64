"""`fit_tail` and `extrapolate` for gases: against exact small rings, closed forms and made-up tails."""

import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import FALSE_ALARM, assert_agrees, made_up, simulate, with_warnings
from made_up_rings import FILLING, as_run_of, ring, with_noise
from scipy import stats

import jaxladder as jl
from jaxladder import Move
from jaxladder.analysis.traits import traits_of
from jaxladder.cli.main import main
from jaxladder.models.model import frame_of
from jaxladder.results.model import model_of

HOP = Move("10", "01", 1)
ENDS = [Move("0", "1", "enter", at=0), Move("1", "0", 1, at=-1)]
LANGMUIR = [HOP, Move("0", "1", "attach"), Move("1", "0", "detach")]


def lanes_in_a_circle(lanes, rates=None, single_file=True):
    """Return the rules of a gas whose first lane is driven, and whose particles go on from each lane to the next."""
    moves = [Move(f"{lanes[0]}:10", f"{lanes[0]}:01", 1)]
    forbid = []
    for place, lane in enumerate(lanes):
        following = lanes[(place + 1) % len(lanes)]
        rate = rates[place] if rates else 1
        moves.append(Move(f"{lane}:1 {following}:0", f"{lane}:0 {following}:1", rate))
        forbid.append(f"{lane}:1 {following}:1")
    return {"lanes": list(lanes), "moves": moves, "forbid": forbid if single_file else []}


def ising_flips(t):
    """Return Glauber's moves, under which the half-filled infinite chain has h(r) = t^r."""
    bias = 2 * t / (1 + t**2)
    moves = []
    for left, middle, right in np.ndindex(2, 2, 2):
        agreement = (2 * middle - 1) * (left + right - 1)
        moves.append(Move(f"{left}{middle}{right}", f"{left}{1 - middle}{right}", 1 - bias * agreement))
    return moves


def quietly(method, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.LadderWarning)
        return method(*arguments, **options)


def assert_within_errors(result, name, truth, error_below):
    """Check an estimate that has no block means. Its errors come from 16 blocks."""
    error = result[f"{name}_err"]
    assert (error < error_below).all(), name
    assert (abs(result[name] - truth) < stats.t.isf(FALSE_ALARM / 2 / error.size, 15) * error).all(), name


# The offset.


@pytest.mark.parametrize(
    "rules",
    [
        {"moves": [HOP, Move("1.0", "0.1", 0.7)], "forbid": ["111"]},
        {"moves": [HOP, Move("110", "011", 2), Move("101", "011", 3)], "lanes": ["a"]},
        lanes_in_a_circle("abc"),
    ],
    ids=["jumps", "pushes", "three lanes"],
)
def test_the_sum_rule_gives_the_mean_of_h_where_it_was_not_measured(rules):
    exact = jl.exact(jl.LatticeGas(length=13, particles=3, **rules))
    fit = quietly(jl.fit_tail, with_noise(exact, 1e-12).sel(r=slice(2)))
    assert fit.offset.item() == pytest.approx(exact.h.sel(r=slice(3, 6)).mean().item(), abs=1e-10)
    assert abs(fit.offset - exact.h.sel(r=2)) > 1e-4


@pytest.mark.parametrize(
    ("rules", "further_moves"),
    [
        # Unequal lanes break the sum rule only if a particle's lane depends on its neighbours.
        (lanes_in_a_circle("abc", rates=[1, 1, 0.2]), [Move("a:11 b:0", "a:01 b:1", 20)]),
        (lanes_in_a_circle("ab", single_file=False), []),
    ],
    ids=["unequal lanes", "shared columns"],
)
def test_where_the_sum_rule_fails_the_offset_is_read_from_h(rules, further_moves):
    gas = jl.LatticeGas(length=13, particles=3, **rules)
    exact = jl.exact(gas.replace(moves=[*gas.moves, *further_moves]))
    assert abs(2 * exact.h.sum() - (1 - 13 / 3)) > 0.01
    fit = quietly(jl.fit_tail, with_noise(exact, 1e-12).sel(r=slice(2)))
    assert fit.offset.item() == pytest.approx(exact.h.sel(r=2).item(), abs=1e-10)


def test_a_ring_that_conserves_nothing_has_no_offset_and_may_have_a_negative_tail():
    run, offset = made_up(lambda r: -0.2 / r**2, 1e-6, r_max=60)
    gas = jl.LatticeGas(length=400, moves=LANGMUIR, rates={"attach": 1, "detach": 3})
    fit = jl.fit_tail(as_run_of(gas, run.assign(h_blocks=run.h_blocks - offset)))
    assert fit.offset == 0
    assert_within_errors(fit, "phi", 2, error_below=0.02)
    assert_within_errors(fit, "amplitude", -0.2, error_below=0.01)


@pytest.mark.parametrize(
    "rules",
    [
        {"moves": LANGMUIR, "rates": {"attach": 0, "detach": 0}},
        {
            "lanes": ["a", "b"],
            "moves": [Move("a:10", "a:01", 1), Move("b:0", "b:1", 1), Move("b:1", "b:0", 1)],
        },
        {"lanes": ["a", "b"], "moves": [Move("a:0 b:0", "a:1 b:1", 1), Move("a:1 b:1", "a:0 b:0", 1)]},
    ],
    ids=["zero rates", "one lane", "a difference"],
)
def test_any_conserved_number_gives_a_plateau(rules):
    run, offset = made_up(lambda r: 0.2 / r**2, 1e-6, r_max=60)
    fit = jl.fit_tail(as_run_of(jl.LatticeGas(length=400, **rules), run), r_min=6, r_max=30)
    assert_within_errors(fit, "offset", offset, error_below=1e-5)
    assert_within_errors(fit, "phi", 2, error_below=0.02)


# The window.


@pytest.mark.parametrize(
    ("rules", "interaction_range", "memory_length"),
    [
        ({"moves": [HOP], "particles": 9}, 1, 1),
        ({"moves": [HOP], "particles": 9, "forbid": ["11", "1.1", "1..1"]}, 3, 3),
        ({"moves": [Move("1...0", "0...1", 1)], "particles": 9}, 4, 4),
        ({"moves": LANGMUIR, "rates": {"attach": 0.01, "detach": 0.03}}, 1, 5),
        ({"moves": [Move("010", "001", 1), Move("110", "101", 1), Move("1", "0", 0.01)]}, 1, 10),
        ({**lanes_in_a_circle("ab", rates=[0.03, 0.01]), "particles": 9}, 1, 5),
    ],
)
def test_the_lengths_of_short_range_follow_from_the_moves(rules, interaction_range, memory_length):
    traits = traits_of(frame_of(jl.LatticeGas(length=100, **rules)))
    assert traits.interaction_range == interaction_range
    assert traits.memory_length == pytest.approx(memory_length)


@pytest.mark.parametrize(("drive", "diffusion"), [("half", 18), ("none", 8), ("both", 18)])
def test_only_the_rates_that_act_enter_the_memory_length(drive, diffusion):
    ladder = jl.Lattice(length=100, particles=9, alpha=18, beta=1, gamma=4, drive=drive)
    for model in (ladder, ladder.as_gas()):
        point = frame_of(model).assign(R=0.5)
        assert traits_of(point).memory_length == pytest.approx(np.sqrt(diffusion / 2))


def test_a_lane_that_is_cut_off_never_forgets():
    gas = jl.LatticeGas(length=100, particles=9, **lanes_in_a_circle("abc", rates=[0.7, 0, 0]))
    assert traits_of(frame_of(gas)).memory_length == np.inf


def test_the_automatic_window_starts_past_the_cores_of_long_rods():
    def curve(r):
        return np.where(r < 4, -1, 0.2 / r**2 + 0.3 * np.cos(np.pi * r / 2) * np.exp(-r / 2.5))

    rods = jl.LatticeGas(length=1000, particles=250, moves=[HOP], forbid=["11", "1.1", "1..1"])
    fit = jl.fit_tail(as_run_of(rods, made_up(curve, 1e-7, length=1000)[0]))
    assert fit.r_min > 30
    assert_within_errors(fit, "phi", 2, error_below=0.03)


@pytest.mark.parametrize("changes", [{}, {"beta": 0.2}, {"beta": 0}, {"exclusion": "on_site"}])
def test_the_same_data_give_the_same_results_as_the_ladder_and_as_its_gas(changes):
    parameters = {"alpha": 1, "beta": 1, "gamma": 1, **changes}
    of_ladder = []
    of_gas = []
    for length in (200, 400):
        run = ring(lambda r: 0.2 / r**2, length, 1e-5, r_max=45).assign_coords(parameters)
        of_ladder.append(run)
        of_gas.append(as_run_of(jl.Lattice(length=length, density=FILLING / 2, **parameters).as_gas(), run))
    for method, place in ((jl.fit_tail, 1), (jl.extrapolate, slice(None))):
        expected = quietly(method, of_ladder[place]).reset_coords(drop=True)
        result = quietly(method, of_gas[place]).reset_coords(drop=True)
        assert expected.phi.isnull() == (parameters["beta"] == 0)
        xr.testing.assert_allclose(result, expected, rtol=1e-6, atol=0)


# The infinite ring.


@pytest.mark.parametrize(
    "rules", [{"moves": [HOP]}, lanes_in_a_circle("abc")], ids=["one lane", "three lanes"]
)
def test_both_routes_give_the_amplitude_for_any_number_of_lanes(rules):
    rings = []
    for length in (1000, 2000):
        gas = jl.LatticeGas(length=length, particles=length // 4, **rules)
        rings.append(as_run_of(gas, ring(lambda r: 0.2 / r**2, length, 2e-8)))
    limit = quietly(jl.extrapolate, rings, r_min=6, r_max=30, q_max=0.1).squeeze()
    np.testing.assert_allclose([limit.phi, limit.phi_S], 2, atol=0.01)
    np.testing.assert_allclose([limit.amplitude, limit.amplitude_S, limit.amplitude_r2], 0.2, rtol=0.03)


def test_where_n_changes_the_amplitude_from_s_rests_on_the_mean_density():
    rings = []
    for length in (1000, 2000):
        gas = jl.LatticeGas(length=length, moves=LANGMUIR, rates={"attach": 1, "detach": 3})
        rings.append(as_run_of(gas, ring(lambda r: 0.2 / r**2, length, 2e-8)))
    limit = quietly(jl.extrapolate, rings, q_max=0.1)
    assert limit.amplitude_r2.item() == pytest.approx(0.2, rel=0.01)


@pytest.mark.parametrize(("size", "lengths"), [(1, [8, 12, 16]), (2, [12, 16, 20])])
def test_exact_rings_of_rods_reach_the_closed_form(size, lengths):
    forbid = ["11"] if size == 2 else []
    rings = jl.exact(jl.LatticeGas(length=lengths, density=0.25, moves=[HOP], forbid=forbid), r_max=0)
    limit = jl.extrapolate(rings)
    truth = 0.25 * (1 - 0.25 * size) / (1 - 0.25 * (size - 1))
    assert abs(limit.j - truth).item() == pytest.approx(limit.j_err.item(), rel=0.15)
    assert limit.j_err < abs(rings.j[-1] - truth) / 5
    assert model_of(limit) == jl.LatticeGas(density=0.25, moves=[HOP], forbid=forbid)


def test_an_open_tasep_reaches_the_maximal_current():
    """The current is (L + 2) / (4 L + 2) = 1/4 + 3 / (8 L) - ..."""
    lattices = jl.exact(
        jl.LatticeGas(length=[6, 8, 10], boundary="open", moves=[HOP, *ENDS], rates={"enter": 1})
    )
    limit = jl.extrapolate(lattices)
    assert abs(limit.j - 0.25).item() == pytest.approx(limit.j_err.item(), rel=0.15)
    assert limit.j_err < (lattices.j[-1] - 0.25) / 10
    assert limit.mean_density.item() == pytest.approx(0.5)


def test_an_exact_ring_that_conserves_nothing_stands_for_the_limit():
    """Particles with no neighbours come and go at one rate. The infinite chain has the density (5 - sqrt 5) / 10."""
    gas = jl.LatticeGas(length=[7, 14], moves=[Move("0", "1", 1), Move("1", "0", 1)], forbid=["11"])
    rings = jl.exact(gas, r_max=0)
    limit = jl.extrapolate(rings)
    assert limit.mean_density.item() == pytest.approx((5 - 5**0.5) / 10, abs=1e-6)
    # A line in 1/L would move it by the whole difference between these two rings.
    assert limit.mean_density_err.item() == pytest.approx(abs(rings.mean_density.diff("length")).item())
    assert limit.mean_density_err > 1e-4


def test_a_ring_that_conserves_nothing_is_tested_against_the_next():
    """On a ring of length L, this chain has h(r) = (t^r + t^(L - r)) / (1 + t^L), and no term in 1/L."""
    rings = []
    for length in (60, 120):
        r = np.arange(1, length // 2 + 1)
        h = (0.8**r + 0.8 ** (length - r)) / (1 + 0.8**length)
        gas = jl.LatticeGas(length=length, moves=ising_flips(0.8))
        rings.append(frame_of(gas).assign(j=0.0, mean_density=0.5, h=xr.DataArray(h, {"r": r})))
    noisy = [with_noise(ring, 1e-3) for ring in rings]
    limit, messages = with_warnings(jl.extrapolate, noisy)
    assert_within_errors(limit, "h", 0.8**limit.r, error_below=1e-3)
    assert (limit.offset == 0).all()
    assert limit.mean_density.item() == pytest.approx(noisy[1].mean_density.item(), rel=1e-12)
    assert not any("changes with L" in message for message in messages)

    sharp = [with_noise(ring, 1e-8) for ring in rings]
    sharp[0] = with_noise(rings[0].assign(mean_density=0.501), 1e-8)
    _, messages = with_warnings(jl.extrapolate, sharp)
    for subject in ("h", "a current or a density"):
        assert any(message.startswith(f"{subject} still changes with L") for message in messages)


def test_each_point_of_a_sweep_follows_its_own_law():
    rates = xr.DataArray([0, 1], dims="case")
    rings = []
    for length in (100, 200, 400):
        gas = jl.LatticeGas(length=length, moves=LANGMUIR, rates={"attach": rates, "detach": rates})
        current = 0.25 + xr.DataArray([0.25 / length, np.exp(-length / 10)], dims="case")
        rings.append(
            frame_of(gas).assign(j=current, mean_density=0.5 + 0 * rates).assign_attrs(method="exact")
        )
    np.testing.assert_allclose(jl.extrapolate(rings).j, 0.25, atol=1e-13)
    limit = quietly(jl.extrapolate, [with_noise(ring, 1e-12) for ring in rings])
    np.testing.assert_allclose(limit.j, 0.25, atol=1e-11)


def test_an_empty_lane_leaves_the_currents():
    moves = [Move("a:10", "a:01", 1), Move("b:10", "b:01", 1), Move("a:0 b:1", "a:1 b:0", 1)]
    rings = []
    for length in (20, 40):
        gas = jl.LatticeGas(length=length, density=0.125, lanes=["a", "b"], moves=moves)
        h = xr.DataArray(np.full(10, np.nan), {"r": np.arange(1, 11)})
        rings.append(with_noise(frame_of(gas).assign(j=0.2 + 1 / length, density_b=0.0, h=h), 0))
    with pytest.warns(jl.LadderWarning, match="no fit: a lane is always empty"):
        jl.fit_tail(rings[0])
    with pytest.warns(jl.LadderWarning, match="always empty.*only the currents"):
        assert jl.extrapolate(rings).j.item() == pytest.approx(0.2)


def test_rates_may_be_called_like_a_fits_variables_or_the_ladders():
    rates = {"phi": [1.0, 2.0], "R": 1.0, "q": 1.0, "lane_nonlinearity": 1.0}
    rings = []
    for length in (200, 400):
        gas = jl.LatticeGas(
            length=length, density=0.25, moves=[Move("10", "01", name) for name in rates], rates=rates
        )
        run = as_run_of(gas, ring(lambda r: 0.2 / r**2, length, 1e-6).squeeze("repeat"))
        run = run.assign(j_blocks=0 * run.block_weight)
        rings.append(run.assign({name: run[name].expand_dims(phi=2) for name in run}))
    fit = quietly(jl.fit_tail, rings[1], r_min=6, r_max=20)
    limit = quietly(jl.extrapolate, rings, r_min=6, r_max=20)
    for result in (fit, limit):
        assert result.phi.dims == ("rate_phi",)
        np.testing.assert_allclose(result.phi, 2, atol=0.02)
    assert limit.rate_lane_nonlinearity == 1
    assert model_of(fit) == gas


# Refusals.


def small_run(length=8, **rules):
    return with_noise(jl.exact(jl.LatticeGas(length=length, **rules)), 1e-6)


def test_a_refusal_names_the_missing_property():
    open_ends = {"boundary": "open", "moves": [HOP, *ENDS], "rates": {"enter": 1}}
    lattices = [small_run(length, **open_ends) for length in (4, 6)]
    with pytest.raises(ValueError, match="needs a ring, and this model has open ends"):
        jl.fit_tail(lattices[0])
    with pytest.raises(ValueError, match=r"h needs a ring, and this model has open ends.*give no r_min"):
        jl.extrapolate(lattices, r_min=2)

    fast_bond = small_run(particles=2, moves=[HOP, Move("10", "01", 1, at=0)])
    disordered = small_run(4, **open_ends | {"moves": [Move("10", "01", 1, by_site=[1, 2, 3, 4]), *ENDS]})
    for method, run in ((jl.fit_tail, fast_bond), (jl.extrapolate, fast_bond), (jl.extrapolate, disordered)):
        with pytest.raises(ValueError, match="needs a ring whose sites are all alike"):
            method(run)


def test_runs_must_keep_their_model_and_share_it():
    moves = [Move("10", "01", "p")]
    run = small_run(particles=2, moves=moves, rates={"p": 1})
    with pytest.raises(ValueError, match="lacks 'p'"):
        jl.fit_tail(run.drop_vars("p"))
    with pytest.raises(ValueError, match="cannot be rebuilt"):
        jl.fit_tail(run.drop_vars("particles"))
    others = {
        "p is 1.0, not 2.0": {"particles": 3, "moves": moves, "rates": {"p": 2}},
        "another table": {"particles": 3, "moves": [HOP]},
        "another density": {"particles": 2, "moves": moves, "rates": {"p": 1}},
    }
    for message, rules in others.items():
        with pytest.raises(ValueError, match=message):
            jl.extrapolate([run, small_run(12, **rules)])


# Simulated runs.


@pytest.mark.slow
def test_a_simulated_tasep_has_its_plateau_and_its_limit(tmp_path, capsys):
    """All configurations are equally likely, so h = -(1 - rho) / (rho (L - 1)) at every r."""
    gas = jl.LatticeGas(length=[40, 80], density=[0.25, 0.5], moves=[HOP])
    halves = [simulate(gas, ladders=2048, time=1000, r_max=8, seed=seed) for seed in (1, 2)]
    run = jl.merge(halves, out=tmp_path / "run.nc")
    rho = run.density
    fit = quietly(jl.fit_tail, run, out=tmp_path / "fit.nc")
    assert fit.phi.isnull().all()
    assert_within_errors(fit, "offset", -(1 - rho) / (rho * (run.length - 1)), error_below=1e-3)
    selected = quietly(jl.fit_tail, run.sel(length=80, density=0.25))
    assert selected.offset == fit.offset.sel(length=80, density=0.25)

    limit = quietly(jl.extrapolate, run, out=tmp_path / "limit.nc")
    xr.testing.assert_identical(jl.load(tmp_path / "limit.nc"), limit)
    # j = rho (1 - rho) L / (L - 1), so a line through two lengths misses the limit by a known term in 1/L^2.
    assert_agrees(limit, "j", rho * (1 - rho) * (1 - 1 / (39 * 79)), error_below=3e-4)
    assert_within_errors(limit, "h", 0, error_below=3e-3)
    # Krug and Meakin's shift, L (j_L - j) = -chi j'' / 2, is rho (1 - rho) here, but for that term too.
    # derive cannot tell that the two share their random numbers block by block, and would warn.
    shift = quietly(jl.derive, lambda run, limit: 80 * (run.j.sel(length=80) - limit.j), run, limit)
    assert_agrees(shift, "value", rho * (1 - rho) * (80 / 39 - 80 / 79), error_below=0.03)

    assert main(["extrapolate", str(tmp_path / "run.nc")]) == 0
    assert "gas on a ring" in capsys.readouterr().out
    for name in ("fit.nc", "limit.nc"):
        assert main(["plot", str(tmp_path / name)]) == 0


@pytest.mark.slow
def test_a_simulated_ising_chain_has_its_correlation_length():
    t = 0.7
    run = simulate(jl.LatticeGas(length=[48, 96], moves=ising_flips(t)), ladders=2048, time=2000, burn_in=200)
    fit = jl.fit_tail(run.sel(length=96), form="exponential")
    assert_within_errors(fit, "xi", -1 / np.log(t), error_below=0.03)
    limit = quietly(jl.extrapolate, run)
    assert_agrees(limit, "mean_density", 0.5)
    assert_within_errors(limit, "h", t**limit.r, error_below=2e-3)
    assert_within_errors(limit, "S", (1 - t**2) / (1 - 2 * t * np.cos(limit.q) + t**2) / 2, error_below=0.03)
    assert limit.nonlinearity < 5


@pytest.mark.slow
def test_a_simulated_open_tasep_reaches_its_current_and_density(tmp_path):
    """Entry at 0.2 gives j = 0.2 x 0.8 and the density 0.2, to which a boundary layer adds a term in 1/L."""
    gas = jl.LatticeGas(length=[20, 40], boundary="open", moves=[HOP, *ENDS], rates={"enter": 0.2})
    run = simulate(gas, time=20_000, burn_in=500)
    limit = jl.extrapolate(run, out=tmp_path / "limit.nc")
    assert_agrees(limit, "j", 0.16, error_below=3e-4)
    assert_agrees(limit, "mean_density", 0.2, error_below=4e-4)
    assert (abs(run.mean_density - 0.2) > 5 * limit.mean_density_err).all()
    assert main(["plot", str(tmp_path / "limit.nc")]) == 0


@pytest.mark.slow
def test_the_simulated_ladder_agrees_with_its_gas():
    ladder = jl.Lattice(length=[80, 160], density=0.125)
    options = {"time": 1e4, "burn_in": 3000, "r_max": 30, "modes": 0}
    runs = [simulate(ladder, seed=1, **options), simulate(ladder.as_gas(), seed=2, **options)]
    fits = [quietly(jl.fit_tail, run.sel(length=160), r_min=5, r_max=20) for run in runs]
    limits = [quietly(jl.extrapolate, run, r_min=5, r_max=20) for run in runs]
    compared = [(fits, "phi", 0.3), (fits, "offset", 3e-4), (limits, "phi", 0.5), (limits, "h", 1e-3)]
    compared += [(limits, name, 1e-4) for name in ("j_d", "j_u", "density_u")]
    for (of_ladder, of_gas), name, error_below in compared:
        error = np.hypot(of_ladder[f"{name}_err"], of_gas[f"{name}_err"])
        assert_within_errors({name: of_gas[name], f"{name}_err": error}, name, of_ladder[name], error_below)

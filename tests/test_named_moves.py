"""Named moves: their fluxes in every method, and their counts at lags."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from brute_counts import BruteCounts, named_random_gas
from helpers import assert_agrees, assert_honest, honest_sample, quick_only, simulate, simulate_unchecked
from scipy import linalg

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.results.model import model_of

LAGS = [0, 0.3, 2, 8]
PUBLISHED_VARIANCE_RATE = 0.1042274052
"""Of the particles that enter an open TASEP of three sites with all rates 1 (Lazarescu and Mallick)."""


def move(before, after, rate, name=None, **where):
    return {"before": before, "after": after, "rate": rate, "name": name, **where}


TASEP = {
    "length": 3,
    "boundary": "open",
    "moves": [move("10", "01", 1), move("0", "1", "a", "enter", at=0), move("1", "0", 1, "exit", at=-1)],
    "rates": {"a": 1},
}
MOTORS = {
    "length": 5,
    "boundary": "open",
    "moves": [
        move("10", "01", 1, "hop", by_site=[0.3, 0.5, 0.7, 0.9, 1.1]),
        move("0", "1", 0.7, "land", at=0),
        move("0", "1", 0.1, "land"),
        move("1", "0", 0.4, "exit", at=-1),
        move("1", "0", 0.2, "detach"),
    ],
}
RING = {"length": 6, "particles": 3, "moves": [move("10", "01", 1, "right"), move("011", "101", 0.5, "left")]}
WRITTEN = {"motors": MOTORS, "ring": RING}
CASES = [*WRITTEN, *map(str, range(4))]
TASEP_FILE = """
length = 3
boundary = "open"
moves = [
    { before = "10", after = "01", rate = 1 },
    { before = "0", after = "1", rate = "a", at = 0, name = "enter" },
    { before = "1", after = "0", rate = 1, at = -1, name = "exit" },
]
rates = { a = 1 }
"""

tasep = jl.LatticeGas(**TASEP)
COUNTING = {"observables": "counts", "lags": LAGS, "ladders": 640, "pack": 40, "burn_in": 30}


@cache
def case_of(name):
    return (WRITTEN[name], BruteCounts(**WRITTEN[name])) if name in WRITTEN else named_random_gas(int(name))


def without_names(arguments):
    return jl.LatticeGas(**arguments | {"moves": [each | {"name": None} for each in arguments["moves"]]})


# The model.


def test_a_name_is_kept_in_every_form_of_a_model(tmp_path):
    assert repr(tasep.moves[2]) == "Move('1', '0', rate=1.0, at=-1, name='exit')"
    (tmp_path / "tasep.toml").write_text(TASEP_FILE)
    assert jl.LatticeGas.from_file(tmp_path / "tasep.toml") == tasep != without_names(TASEP)
    jl.exact(tasep, out=tmp_path / "exact.nc")
    assert model_of(jl.load(tmp_path / "exact.nc")).moves == tasep.moves
    assert "name" not in jl.exact(without_names(TASEP)).attrs["table"]


@pytest.mark.parametrize("name", ["", "2nd", "a b", "é", 3, "x" * 65, "a_err", "t", "a_variance", "a_blocks"])
def test_a_bad_name_is_refused(name):
    with pytest.raises(ValueError, match=r"Move\('1', '0'\): name="):
        jl.Move("1", "0", 1, name=name)


@pytest.mark.parametrize("taken", ["flux_exit", "flux_exit_err", "count_exit", "count_enter_variance_rate"])
def test_nothing_else_can_have_the_name_of_a_flux_or_a_count(taken):
    with pytest.raises(ValueError, match=f"{taken}.* a name that results use"):
        tasep.replace(moves=[*tasep.moves, jl.Move("01", "10", taken)], rates={taken: 1})
    with pytest.raises(ValueError, match=taken):
        tasep.replace(rates={"a": xr.DataArray([1, 2], dims=taken)})
    for method in (simulate, jl.exact):
        with pytest.raises(ValueError, match=taken):
            method(tasep, observables={taken: lambda occupancy: occupancy.sum()})


def test_counts_are_refused_where_they_cannot_be_had():
    many = tasep.replace(moves=[*tasep.moves, *(jl.Move("1", "0", 1, name=f"n{k}") for k in range(31))])
    for model, advice in [
        (without_names(TASEP), "some move has a name"),
        (jl.Lattice(length=10, particles=2), "some move has a name"),
        (many, "at most 32 different names"),
    ]:
        with pytest.raises(ValueError, match=advice):
            simulate(model, observables="counts", lags=1)
    with pytest.raises(ValueError, match="give their differences"):
        simulate(tasep, observables="counts")
    with pytest.raises(ValueError, match="use simulate, with lags"):
        jl.relax(tasep, times=1, observables="counts")


# The theories.


@pytest.mark.parametrize("case", CASES)
def test_exact_agrees_with_brute_force(case):
    arguments, brute = case_of(case)
    model = jl.LatticeGas(**arguments)
    result = jl.exact(model, tilt=0, times=[0, 0.7], start=brute.gas.occupancy[1])
    for name in brute.names:
        assert result[f"flux_{name}"] == pytest.approx(brute.flux(name), rel=1e-8)
        in_time = [brute.flux(name, brute.gas.after(1, time)) for time in (0, 0.7)]
        np.testing.assert_allclose(result[f"flux_{name}_t"], in_time, atol=1e-8)
        _, (earlier, later) = brute.count(name, [200, 201])
        assert result[f"count_{name}_variance_rate"] == pytest.approx(later - earlier, rel=1e-6)


@pytest.mark.parametrize("case", CASES)
def test_exact_tilts_by_a_count(case):
    arguments, brute = case_of(case)
    tilts = [-5, -0.5, 0, 1, 5]
    for name in brute.names:
        result = jl.exact(jl.LatticeGas(**arguments), tilt=tilts, tilt_by=name)
        np.testing.assert_allclose(
            result.cgf, [brute.cgf(name, tilt) for tilt in tilts], rtol=1e-7, atol=1e-9
        )
        assert result.cgf.long_name.endswith(name)


@pytest.mark.parametrize(
    ("model", "options", "advice"),
    [
        (tasep, {"tilt": 1, "tilt_by": "leave"}, "tilt_by='leave'.*'exit'"),
        (tasep, {"tilt_by": "exit"}, "give the values of the tilt too"),
        (tasep, {"tilt": 6, "tilt_by": "exit"}, "tilt=6"),
        (without_names(TASEP), {"tilt": 1, "tilt_by": "exit"}, "some move has a name"),
    ],
)
def test_a_bad_tilt_is_refused(model, options, advice):
    with pytest.raises(ValueError, match=advice):
        jl.exact(model, **options)


def test_exact_gives_the_published_variance():
    result = jl.exact(tasep, tilt=0)
    assert result.count_enter_variance_rate == pytest.approx(PUBLISHED_VARIANCE_RATE, abs=1e-10)


def langmuir(**size):
    """Sites fill at 0.3 and empty at 0.2, so they are independent, and each is occupied 60% of the time."""
    moves = [move("10", "01", 2, "hop"), move("0", "1", 0.3, "land"), move("1", "0", "off", "leave")]
    return jl.LatticeGas(moves=moves, rates={"off": 0.2}, **size)


@pytest.mark.parametrize("length", [None, 7])
def test_the_infinite_ring_has_the_flux_of_one_column_or_of_its_length(length):
    columns = length or 1
    approximation = jl.cluster(langmuir(length=length), columns=2, start="empty", times=[1, 3])
    for result in (approximation, jl.equilibrium(langmuir(length=length))):
        assert result.flux_hop == pytest.approx(2 * 0.6 * 0.4 * columns)
        assert result.flux_land == pytest.approx(0.3 * 0.4 * columns)
        assert result.flux_leave == pytest.approx(0.2 * 0.6 * columns)
    density = 0.6 * (1 - np.exp(-0.5 * approximation.t))
    np.testing.assert_allclose(approximation.flux_leave_t, 0.2 * density * columns, rtol=1e-5)


def test_cluster_counts_a_move_once_whatever_its_exclusions():
    """The veto of this hop has two cells, and so gives it several cases."""
    moves = [move("10", "01", 1, "right"), move("01", "10", 0.3, "left")]
    result = jl.cluster(jl.LatticeGas(density=0.4, forbid=["111"], moves=moves), columns=5)
    assert result.flux_left > 0.01
    assert result.flux_right - result.flux_left == pytest.approx(result.j.item())


@pytest.mark.slow
def test_a_flux_can_be_optimised():
    """The hops are most frequent where half of the sites are occupied."""
    best = jl.optimise(langmuir(), "flux_hop", bounds={"off": (0.05, 2)}, columns=2)
    assert best.off == pytest.approx(0.3, rel=1e-3)
    assert best.flux_hop == pytest.approx(0.5)


# Simulations.


@pytest.mark.parametrize("case", quick_only([0], CASES))
def test_simulate_agrees_with_brute_force(case):
    arguments, brute = case_of(case)
    options = COUNTING | {"burn_in": 150, "time": 6000, "r_max": 0}
    run = simulate_unchecked(jl.LatticeGas(**arguments), **options)
    for name in brute.names:
        assert_agrees(run, f"flux_{name}", brute.flux(name))
        mean, variance = brute.count(name, LAGS)
        assert_agrees(run, f"count_{name}", mean)
        assert_agrees(run, f"count_{name}_variance", variance)


@pytest.mark.slow
def test_a_simulation_finds_the_published_variance():
    """After a few relaxation times the variance is a straight line, but not one through 0."""
    run = simulate(tasep, **COUNTING | {"lags": [15, 30, 45], "time": 200_000})
    slope = jl.derive(lambda run: run.count_enter_variance.sel(lag=[15, 45]).diff("lag").sum() / 30, run)
    assert slope.value_err < 0.01 * PUBLISHED_VARIANCE_RATE
    assert abs(slope.value - PUBLISHED_VARIANCE_RATE) < 5.2 * slope.value_err


@pytest.mark.slow
def test_the_events_of_each_species_in_the_bridge_model():
    """Each species has the published current 5/18 on four sites."""
    hops = [move("A0", "0A", 1), move("0B", "B0", 1), move("AB", "BA", 1)]
    entries = [move("0", "A", 1, "enter", at=0), move("0", "B", 1, "enter", at=-1)]
    exits = [move("A", "0", 1, "exit_A", at=-1), move("B", "0", 1, at=0)]
    bridge = jl.LatticeGas(length=4, boundary="open", species="AB", moves=[*hops, *entries, *exits])
    run = simulate_unchecked(bridge, **COUNTING, time=3000)
    for name, flux in {"enter": 10 / 18, "exit_A": 5 / 18}.items():
        assert jl.exact(bridge)[f"flux_{name}"] == pytest.approx(flux)
        assert_agrees(run, f"flux_{name}", flux)
        assert_agrees(run, f"count_{name}", flux * np.array(LAGS))


@pytest.mark.slow
def test_the_errors_cover_the_truth():
    repeats = tasep.replace(length=[3] * honest_sample())
    run = simulate_unchecked(repeats, **COUNTING | {"time": 300})
    brute = BruteCounts(**TASEP)
    mean, variance = brute.count("exit", LAGS)
    assert_honest((run.flux_exit - brute.flux("exit")) / run.flux_exit_err)
    for place in (1, 3):
        at_lag = run.isel(lag=place)
        assert_honest((at_lag.count_exit - mean[place]) / at_lag.count_exit_err)
        assert_honest((at_lag.count_exit_variance - variance[place]) / at_lag.count_exit_variance_err)


def test_a_move_that_is_too_rare_to_be_seen_has_an_error_and_one_that_is_off_has_none():
    run = simulate_unchecked(tasep.replace(rates={"a": [0, 3e-7]}), **COUNTING | {"time": 16, "burn_in": 0})
    assert not run.count_enter.any()
    assert not run.count_enter_err.sel(a=0).any()
    assert (run.count_enter_err.sel(a=3e-7, lag=LAGS[1:]) > 3e-7 * np.array(LAGS[1:])).all()
    assert not run.count_enter_err.sel(lag=0).any()


@pytest.mark.slow
def test_neither_names_nor_counts_change_any_other_number():
    options = COUNTING | {"observables": "integrated_current", "burn_in": "auto", "time": 100}
    plain = simulate_unchecked(without_names(TASEP), **options)
    counted = simulate_unchecked(tasep, **options | {"observables": ["integrated_current", "counts"]})
    for name in plain.data_vars:
        xr.testing.assert_equal(counted[name], plain[name])


@pytest.mark.slow
def test_each_sample_of_factors_has_its_own_flux():
    factors = np.array([[0.3, 0.5, 0.7, 0.9, 1.1], [2, 0.2, 1, 0.4, 1]])
    hop, *others = MOTORS["moves"]
    swept_hop = hop | {"by_site": xr.DataArray(factors, dims=("sample", "site"))}
    run = simulate_unchecked(jl.LatticeGas(**MOTORS | {"moves": [swept_hop, *others]}), **COUNTING, time=2000)
    for sample, own_factors in enumerate(factors):
        brute = BruteCounts(**MOTORS | {"moves": [hop | {"by_site": own_factors}, *others]})
        assert_agrees(run.isel(sample=sample), "flux_hop", brute.flux("hop"))
        assert_agrees(run.isel(sample=sample), "count_hop", brute.count("hop", LAGS)[0])


@pytest.mark.slow
def test_a_flux_follows_the_rates_of_a_protocol():
    first, second = (BruteCounts(**TASEP | {"rates": {"a": rate}}) for rate in (2, 0.25))
    at_switch = first.gas.after(0, 1)
    states = [first.gas.after(0, 0.5), at_switch @ linalg.expm(0.5 * second.gas.generator)]
    options = {"times": [0.5, 1.5], "protocol": {"t": [0, 1], "a": [2, 0.25]}, "progress": False}
    run = jl.relax(tasep, ladders=2**19, pack=64, **options)
    solved = jl.exact(tasep, **options)
    for name in ("enter", "exit"):
        expected = [first.flux(name, states[0]), second.flux(name, states[1])]
        assert_agrees(run, f"flux_{name}", expected)
        np.testing.assert_allclose(solved[f"flux_{name}_t"], expected, atol=1e-8)


def test_counts_are_saved_extended_merged_and_tabulated(tmp_path):
    path = tmp_path / "run.nc"
    simulate_unchecked(tasep, **COUNTING, time=1000, out=path)
    extended = simulate_unchecked(tasep, **COUNTING, time=3000, out=path)
    merged = jl.merge([jl.load(path), simulate_unchecked(tasep, **COUNTING, time=3000, seed=1)])
    brute = BruteCounts(**TASEP)
    assert_agrees(merged, "flux_exit", brute.flux("exit"))
    assert_agrees(merged, "count_exit_variance", brute.count("exit", LAGS)[1])
    assert merged.sizes["block"] == 2 * extended.sizes["block"]
    assert jl.table(merged)["flux_exit_err"].item() == merged.flux_exit_err
    np.testing.assert_array_equal(jl.table(merged, "count_exit")["count_exit"], merged.count_exit)


def test_a_flux_and_a_count_can_be_targets():
    targets = {"flux_exit": 5e-4, "count_exit_variance": 5e-3}
    run = simulate(tasep, **COUNTING, precision=targets)
    assert all(0.2 * error < run[f"{name}_err"].max() <= error for name, error in targets.items())


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("tasep.toml").write_text(TASEP_FILE)
    counting = "--observables counts --lags 0.3 2 8 --ladders 640 --pack 40"
    assert not main(f"simulate tasep.toml {counting} --precision FLUX_exit=1e-3 --out run.nc".split())
    printed = capsys.readouterr().out
    assert "flux_exit" in printed
    assert "count_exit_variance" in printed
    assert not main(["exact", "tasep.toml", "--csv", "flux_exit"])
    assert "0.35714" in capsys.readouterr().out
    assert not main(["exact", "tasep.toml", "--tilt", "1", "--tilt-by", "exit", "--out", "tilted.nc"])
    assert jl.load("tilted.nc").cgf.item() == pytest.approx(BruteCounts(**TASEP).cgf("exit", 1))
    assert "count_exit_variance_rate" in capsys.readouterr().out
    assert main(["simulate", "tasep.toml", "--csv", "count_exit"])
    assert "add --observables counts" in capsys.readouterr().err

"""`relax` and `trajectory` with rates that change in time. tests/theory/test_switching.py has the refusals."""

import numpy as np
import pytest
import xarray as xr
from brute_protocol import BruteProtocol, random_case, stretches
from cuda_rig import needs_compiler, pretend_cards
from helpers import PretendGpu, assert_agrees, assert_frequencies, quick_only
from scipy import stats

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.cli.main import main
from jaxladder.engine.executors import selection
from jaxladder.results.tables import as_tables
from jaxladder.run.executing import dispatcher
from jaxladder.run.resumption import resume
from jaxladder.support.placement import Placement

LADDER = jl.Lattice(length=12, particles=3)
RODS = jl.Continuum(length=7.5, particles=3)
CYCLE = {"t": [0, 1.5, 2], "alpha": [2, 0, 0.3], "beta": [0.5, 0, 1.5], "gamma": [0.2, 0, 1]}
COURSE = {"start": "block", "times": [0, 1.5, 2, 7, 12.5], "protocol": CYCLE, "period": 3}
"""Calls with as many times and pieces as this share a compiled program."""


def relax(model, **options):
    return jl.relax(model, progress=False, **options)


@pytest.mark.parametrize(("seed", "pack"), quick_only([0], [(4, 32), (1, 1), (3, 32)]))
def test_random_tables(seed, pack):
    brute, start, occupancy = random_case(seed)
    times = [0, 0.2, 0.3, 0.4, 0.5, 1.7, 3.3]
    rates = {"protocol": brute.protocol, "period": brute.period}
    run = relax(LatticeGas(**brute.model), start=occupancy, times=times, ladders=2**18, pack=pack, **rates)
    for name, expected in brute.means(start, times).items():
        assert_agrees(run, name, expected, error_below=0.005)


def test_a_sweep_of_the_ladder():
    protocol = {name: CYCLE[name] for name in ("t", "alpha", "beta")}
    model = LADDER.replace(gamma=[0, 1])
    run = relax(model, ladders=2**17, pack=512, **COURSE | {"protocol": protocol})
    exact = jl.exact(model, r_max=0, **COURSE | {"protocol": protocol})
    for name in ("R", "j_d", "j_u"):
        assert_agrees(run, name, exact[f"{name}_t"])
    assert (run.j_d_err.sel(t=1.5) == 0).all()


@pytest.mark.slow
def test_a_sweep_over_factors_by_site():
    """Each site fills by itself, at its factor times the rate."""
    factors = xr.DataArray(np.random.default_rng(0).uniform(0.2, 2, (2, 6)), dims=("sample", "site"))
    model = LatticeGas(length=6, moves=[Move("0", "1", "p", by_site=factors)], rates={"p": 1})
    run = relax(model, times=2.25, protocol={"t": [0, 0.5], "p": [0.8, 0]}, period=1, ladders=2**17, pack=32)
    assert_agrees(run, "profile", 1 - np.exp(-factors), t=2.25, lane="0")


def by_hand(time, ladders, rng):
    """Return the rods' positions and lanes under CYCLE. Attempts come at one steady rate, and are thinned."""
    ceiling = 3
    x = np.tile([0, 0.5, 1], (ladders, 1))
    in_d = np.tile([False, True, False], (ladders, 1))
    each = np.arange(ladders)
    clock = rng.exponential(1 / (3 * ceiling), ladders)
    while (clock < time).any():
        piece = np.searchsorted(CYCLE["t"], clock % 3, side="right") - 1
        alpha, beta, gamma = (np.take(CYCLE[name], piece) for name in ("alpha", "beta", "gamma"))
        k = rng.integers(3, size=ladders)
        kind = rng.uniform(0, ceiling, ladders)
        lane = in_d[each, k]
        hops = kind < np.where(lane, alpha, gamma)
        new = x[each, k] + hops * (rng.random(ladders) - 0.5 * ~lane)
        new_lane = lane ^ (kind > ceiling - beta)
        fits = clock < time
        for way in (1, -1):
            laps, other = np.divmod(k + way, 3)
            least = np.where(in_d[each, other] == new_lane, 1, 0.5)
            fits &= way * (x[each, other] + laps * 7.5 - new) >= least
        x[each[fits], k[fits]] = new[fits]
        in_d[each[fits], k[fits]] = new_lane[fits]
        clock += rng.exponential(1 / (3 * ceiling), ladders)
    return x % 7.5, in_d


def test_the_continuum_follows_its_definition():
    run = relax(RODS, ladders=2**16, pack=64, **COURSE)
    x, in_d = by_hand(12.5, 2**15, np.random.default_rng(0))
    edges = np.array([*range(8), 7.5])
    inside = (edges[:-1] <= x[..., None]) & (x[..., None] < edges[1:])
    counts = np.stack([(inside & (in_d == lane)[..., None]).sum(axis=1) for lane in (0, 1)], 1)
    profiles = counts / np.diff(edges)
    assert_agrees(run, "profile", profiles.mean(axis=0), stats.sem(profiles), t=12.5)
    assert_agrees(run, "R", 1 - in_d.mean(), stats.sem(in_d.mean(axis=1)), t=12.5)
    # Nothing moves from 1.5 to 2, so the currents at those times differ only by the rates.
    xr.testing.assert_equal(run.profile.sel(t=1.5, drop=True), run.profile.sel(t=2, drop=True))
    assert run.j_d.sel(t=1.5) == 0 < run.j_d.sel(t=2)


@pytest.mark.slow
def test_ten_thousand_pieces_compile_once_and_keep_time_continuous():
    """A site fills at the rate exp(J), and a stretch has far less than one attempt."""
    model = LatticeGas(length=4, moves=[Move("0", "1", "exp(J)")], rates={"J": 0})
    starts = np.arange(10_000) / 10_000
    programs = dispatcher.compiled.cache_info().misses
    for seed, times in enumerate(([0.25, 1], [0.5, 0.75])):
        energies = np.random.default_rng(seed).normal(2 * starts - 1)
        run = relax(model, times=times, protocol={"t": starts, "J": energies}, ladders=2**14, pack=64)
        exposure = [np.exp(energies[starts < time]).sum() / 10_000 for time in times]
        assert_agrees(run, "mean_density", -np.expm1(-np.array(exposure)), error_below=0.01)
    assert dispatcher.compiled.cache_info().misses == programs + 1


@pytest.mark.slow
@pytest.mark.parametrize("kernels_on", [True, False])
def test_a_single_piece_and_a_single_time(kernels_on):
    """XLA simplifies the look-ups in such short tables away, and must still compile the rest."""
    model = LatticeGas(length=4, moves=[Move("0", "1", "p")], rates={"p": 1})
    with selection.switched(kernels_on):
        run = relax(model, times=2, protocol={"t": 0, "p": 0.3}, period=0.7, ladders=2**14, pack=64)
    assert_agrees(run, "mean_density", 1 - np.exp(-0.6))


def test_a_run_in_which_nothing_ever_moves():
    still = {name: [0, 0, 0] for name in ("alpha", "beta", "gamma")}
    run = relax(LADDER, ladders=8192, pack=512, **COURSE | {"protocol": CYCLE | still})
    assert (run.profile == run.profile.sel(t=0)).all()
    assert run.profile.sum() == 3 * 5


@pytest.mark.slow
@needs_compiler
def test_all_executors_give_the_same_bits(monkeypatch):
    options = {"ladders": 1024, "pack": 64, "final": True, **COURSE}
    runs = [relax(RODS, **options), relax(RODS, schedule="parallel", **options)]
    with selection.switched(False):
        runs.append(relax(RODS, **options))
    local = Placement.local()
    monkeypatch.setattr("jaxladder.run.call.Placement.local", lambda: PretendGpu(local.devices[:1]))
    with pretend_cards():
        runs.append(relax(RODS, schedule="parallel", **options))
    assert [run.executor for run in runs] == ["native", "xla-rounds", "xla-serial", "resident"]
    for run in runs[1:]:
        xr.testing.assert_equal(run, runs[0])


@pytest.mark.slow
def test_pauses_change_nothing(clock, path, monkeypatch):
    monkeypatch.setattr("jaxladder.run.courses.transient._SWITCHES_PER_TICK", 1)
    options = {"ladders": 8192, "pack": 512, **COURSE}
    whole = relax(LADDER, **options)
    clock.speed *= clock.now / 100
    part = relax(LADDER, **options, out=path, wall_time=45)
    assert 0 < part.measured_time < 12.5
    xr.testing.assert_equal(part.R.dropna("t"), whole.R.sel(t=slice(part.measured_time.item())))
    xr.testing.assert_identical(resume(path, progress=False), whole)
    xr.testing.assert_identical(relax(LADDER, **options, out=path), whole)
    for change, complaint in [
        ({"protocol": CYCLE | {"alpha": [2, 0, 0.4]}}, "another protocol"),
        ({"protocol": None, "period": None}, "another protocol"),
        ({"period": 4}, "period is 3.0, not 4.0"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            relax(LADDER, **options | change, out=path)


def test_merging_tables_and_plots():
    def run(**changes):
        return relax(LADDER, ladders=8192, pack=512, **COURSE | changes)

    first = run()
    merged = jl.merge([first, run(seed=1, protocol=dict(reversed(CYCLE.items())))])
    assert (merged.attrs["protocol"], merged.attrs["period"]) == (first.attrs["protocol"], 3)
    words = "alpha, beta, gamma set by a protocol of 3 piece(s) with period 3"
    assert words in as_tables(merged)
    assert words in jl.plots.overview(merged).get_suptitle()
    constant = run(seed=1)
    del constant.attrs["protocol"], constant.attrs["period"]
    for other, complaint in [
        (run(seed=1, protocol=CYCLE | {"alpha": [2, 0, 0.4]}), "another protocol"),
        (run(seed=1, period=4), "another period"),
        (constant, "another protocol"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            jl.merge([first, other])


def test_the_command_line(path):
    line = (
        "relax lattice --length 12 --particles 3 --start block --times 0 1.5 2 7 12.5 --pack 512 --period 3 "
        "--protocol t=0 3/2 2 alpha=2 0 0.3 beta= 0.5 0 1.5 gamma=0.2 0 1"
    )
    assert main([*line.split(), "--out", str(path)]) == 0
    xr.testing.assert_identical(jl.load(path), relax(LADDER, pack=512, **COURSE))


def test_a_model_file_may_have_a_rate_called_period(tmp_path, path):
    file = tmp_path / "gas.toml"
    file.write_text(
        'length = 3\nmoves = [{ before = "0", after = "1", rate = "period" }]\n[rates]\nperiod = 1\n'
    )
    command = ["exact", str(file), "--times", "3", "--out", str(path), "--overwrite"]
    assert main([*command, "--period", "0.5"]) == 0
    assert jl.load(path).mean_density_t.item() == pytest.approx(1 - np.exp(-1.5))
    assert (
        main([*command, "--rate", "period=1", "--protocol", "t=0", "1", "period=1", "0", "--period", "2"])
        == 0
    )
    assert jl.load(path).mean_density_t.item() == pytest.approx(1 - np.exp(-2))


@pytest.mark.parametrize(
    ("rates", "complaint"),
    [
        ([1, 1e-9], "from t=1 on, alpha=1e-09: beside the other rates"),
        ([1, 1e6], r"1e\+20: .*(never end|weeks)"),
    ],
)
def test_rates_that_cannot_be_simulated(rates, complaint):
    protocol = {"t": [0, 1], "alpha": rates}
    with pytest.raises(ValueError, match=complaint):
        relax(LADDER, times=1e20, protocol=protocol)
    with pytest.raises(ValueError, match=complaint):
        jl.trajectory(LADDER, time=1e20, sample_every=1e20, protocol=protocol)


# Trajectories.

HOPS = {
    "length": 4,
    "particles": 1,
    "moves": [{"before": "10", "after": "01", "rate": "p"}, {"before": "01", "after": "10", "rate": "q"}],
    "rates": {"p": 0.2, "q": 1.0},
}
RATCHET = {"t": [0, 0.3, 0.5], "p": [3, 0, 0.1], "q": [0, 0, 1]}


def test_trajectories_after_a_burn_in_at_the_models_own_rates():
    start = [[1, 0, 0, 0]]
    rates = {"protocol": RATCHET, "period": 0.7}
    run = jl.trajectory(
        LatticeGas(**HOPS), start=start, burn_in=0.5, time=1.2, sample_every=0.4, ladders=2000, **rates
    )
    brute = BruteProtocol(HOPS, **rates)
    own = BruteProtocol(HOPS, {"t": [0]})
    after_burn_in, gas = own.after(0, 0.5)
    assert gas.occupancy[0].tolist() == start
    for time in run.t.values:
        propagator, _ = brute.after(slice(None), time)
        assert_frequencies(gas.counts(run.occupancy.sel(t=time)), after_burn_in @ propagator)


def test_a_path_does_not_depend_on_its_frames():
    """The fast piece has several legs, and some frames fall on switches."""
    rates = {"protocol": RATCHET | {"p": [1e5, 0, 30]}, "period": 0.7}
    options = {"start": "block", "ladders": 4, **rates}
    coarse = jl.trajectory(LatticeGas(**HOPS), time=6, sample_every=0.5, **options)
    fine = jl.trajectory(LatticeGas(**HOPS), time=7, sample_every=0.05, **options)
    xr.testing.assert_equal(fine.occupancy.sel(t=coarse.t), coarse.occupancy)
    assert (fine.occupancy.sel(t=slice(0.3, 0.5)) == fine.occupancy.sel(t=0.3)).all()


@pytest.mark.slow
def test_a_lone_rod_drifts_by_the_integral_of_its_rate():
    """Its steps are uniform from 0 to 1, so their sum has the mean A / 2 and the variance A / 3, for A attempts."""
    model = jl.Continuum(length=5000, particles=1, drive="both")
    protocol = {"t": [0, 0.01, 1], "alpha": [70_000, 0, 40]}
    run = jl.trajectory(
        model, start="block", time=9, sample_every=4.5, ladders=400, protocol=protocol, period=2
    )
    for time in (4.5, 9):
        attempts = sum(rates["alpha"] * duration for rates, duration in stretches(protocol, 2, time))
        scaled = (run.position.sel(t=time).values.ravel() - attempts / 2) / np.sqrt(attempts / 3)
        assert_frequencies(np.histogram(stats.norm.cdf(scaled), 8, (0, 1))[0], np.full(8, 1 / 8))

"""`relax`: against the master equation, the TASEP's fan, and a continuum written out here."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from brute_gas import GASES
from helpers import PretendGpu, assert_agrees, assert_honest, honest_sample, quick_only, simulate_unchecked
from published import open_tasep
from scipy import stats

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.models import points_of
from jaxladder.results.tables import as_tables
from jaxladder.run.planning import memory
from jaxladder.run.planning.options import checked_options
from jaxladder.run.planning.plan import plan
from jaxladder.run.resumption import resume
from jaxladder.support.placement import Placement

HOP = Move("10", "01", 1)
LADDER = jl.Lattice(length=12, particles=3, alpha=2, beta=1, gamma=1)
TIMES = [0.5, 2, 8]
SCHEDULES = ("serial", "parallel")


def relax(model, **options):
    return jl.relax(model, progress=False, **options)


def first_column(occupancy):
    return occupancy[:, 0] * jnp.array([1, 2])


@pytest.fixture(scope="module")
def block():
    return relax(LADDER, start="block", times=[0, *TIMES], ladders=2**15, pack=512)


@pytest.mark.parametrize(
    ("case", "pack"), quick_only([2], [(case, pack) for case in (0, 1) for pack in (512, 1)])
)
def test_reference_relaxations(case, pack):
    model = LatticeGas(**GASES[case]["model"])
    known = GASES[case]["relaxation"]
    ladders = 2**19 if pack > 1 else 2**15
    run = relax(model, start=known["start"], times=known["times"], ladders=ladders, pack=pack)
    assert_agrees(run, "j", [each["j"] for each in known["means"]], error_below=0.002)
    # Where hardly any ladder has a particle, the blocks are not Gaussian.
    expected = np.array([each["profile"] for each in known["means"]])
    common = expected > 0.005
    deviation = (run.profile.values - expected)[common] / run.profile_err.values[common]
    assert abs(deviation).max() < stats.t.isf(1e-4 / 2 / common.sum(), 63)
    assert run.profile_err.max() < 0.005
    assert abs(run.profile.values - expected)[~common].max(initial=0) < 0.002


def test_the_block_of_the_ladder_is_the_reference_start(block):
    known = GASES[0]["relaxation"]
    assert block.profile.dims == ("t", "lane", "site")
    assert block.profile.sel(t=0).values.tolist() == known["start"]
    assert (block.profile_err.sel(t=0) == 0).all()
    assert block.R_err.sel(t=0) == 0
    assert_agrees(block, "profile", [each["profile"] for each in known["means"][1:]], t=TIMES[1:])


@pytest.mark.slow
@pytest.mark.parametrize("start", ["block", "even", "equilibrium"])
def test_a_sweep_has_all_the_means_of_the_master_equation(start):
    model = jl.Lattice(length=[10, 12], particles=3, alpha=[0.7, 2])
    shared = {"start": start, "times": [1.5, 3, 30], "r_max": 4, "observables": first_column}
    run = relax(model, ladders=2**18, **shared)
    exact = jl.exact(model, **shared)
    for name in ("R", "j_d", "j_u", "density_u", "g", "h", "first_column"):
        assert_agrees(run, name, exact[f"{name}_t"].transpose(*run[name].dims), error_below=0.03)
    for length in (10, 12):
        own = exact.sel(length=length)
        assert_agrees(run, "S", own.S_t.dropna("q"), length=length, q=own.S_t.dropna("q").q.values)
        assert_agrees(run, "profile", own.profile_t.dropna("site"), length=length, site=range(length))


def test_time_is_continuous_at_any_spacing():
    """A site fills at the rate 1. A fixed number of attempts would get the earliest times far wrong."""
    model = LatticeGas(length=4, moves=[Move("0", "1", 1)])
    times = [*np.geomspace(0.01, 3, 9), 3 + 1e-9, 5000]
    run = relax(model, times=times[::-1], ladders=2**15, pack=32)
    assert run.t.values.tolist() == times
    assert_agrees(run, "mean_density", 1 - np.exp(-run.t), error_below=0.01)
    assert_agrees(run, "jammed", (1 - np.exp(-run.t[5:])) ** 4, t=times[5:])


def test_a_step_of_the_tasep_opens_into_a_fan():
    """The density is (1 - x/t) / 2 within abs(x) < t, and t/4 particles cross the origin."""
    model = LatticeGas(length=1000, particles=500, boundary="open", moves=[HOP])
    run = relax(model, start="block", times=[50, 400], ladders=8192)
    profile = run.profile.isel(lane=0)
    speed = (run.site - 499.5) / run.t
    inside = speed.where(abs(speed) < 0.8)
    # The number beyond x exceeds the fan's by this times t^(1/3) (1 - (x/t)^2)^(2/3). 1.7711 is Tracy and Widom's mean.
    excess = 2 ** (-4 / 3) * 1.7711
    correction = 4 / 3 * excess * run.t ** (-2 / 3) * inside * (1 - inside**2) ** (-1 / 3)
    misfit = (profile - (1 - inside) / 2).coarsen(site=20).mean().sel(t=400)
    assert 0.01 < abs(misfit).max() < 0.025
    assert abs(misfit - correction.coarsen(site=20).mean().sel(t=400)).max() < 0.004
    assert profile.where(speed > 1.6).max() < 1e-3
    # The next term is a constant of order 1.
    rest = profile.sel(site=slice(500, None)).sum("site") - run.t / 4 - excess * run.t ** (1 / 3)
    assert abs(rest).max() < 0.7
    assert abs(rest.diff("t")) < 0.15


def by_hand(length, position, in_d, rates, time, ladders, rng):
    """The continuum, one attempt after another: positions and lanes by (ladder, particle)."""
    (alpha, _, gamma) = rates
    count = len(position)
    x = np.tile(position, (ladders, 1))
    d = np.tile(in_d, (ladders, 1))
    rows = np.arange(ladders)
    attempts = rng.poisson(time * count * sum(rates), ladders)
    for attempt in range(attempts.max()):
        k = rng.integers(count, size=ladders)
        kind = rng.uniform(0, sum(rates), ladders)
        here = x[rows, k]
        lane = d[rows, k]
        size = rng.random(ladders)
        hops = np.where(lane, kind < alpha, (alpha <= kind) & (kind < alpha + gamma))
        new = here + hops * np.where(lane, size, size - 0.5)
        new_lane = lane ^ (kind > alpha + gamma)
        fits = attempt < attempts
        for way in (1, -1):
            laps, other = np.divmod(k + way, count)
            fits &= way * (x[rows, other] + laps * length - new) >= np.where(
                d[rows, other] == new_lane, 1, 0.5
            )
        x[rows, k] = np.where(fits, new, here)
        d[rows, k] = np.where(fits, new_lane, lane)
    return x % length, d


def test_the_continuum_follows_its_definition():
    """The last bin is narrower, and the smaller N leaves rows unused."""
    rates = {"alpha": 1.5, "beta": 0.6, "gamma": 0.9}
    ladders = 2**16
    model = jl.Continuum(length=7.5, particles=[3, 5], **rates)
    run = relax(model, start="block", times=[0, 6], ladders=ladders)
    edges = np.array([*range(8), 7.5])
    assert run.x.values.tolist() == ((edges[1:] + edges[:-1]) / 2).tolist()
    assert run.profile.sel(t=0, particles=3).values[:, :3].tolist() == [[1, 1, 0], [1, 0, 0]]
    for count in (3, 5):
        start = np.arange(count) / 2, np.arange(count) % 2 == 1
        x, d = by_hand(7.5, *start, tuple(rates.values()), 6, ladders, np.random.default_rng(count))
        inside = (edges[:-1] <= x[..., None]) & (x[..., None] < edges[1:])
        each = np.stack([(inside & (d == lane)[..., None]).sum(axis=1) for lane in (0, 1)], 1) / np.diff(
            edges
        )
        assert_agrees(run, "profile", each.mean(axis=0), stats.sem(each), t=6, particles=count)
        assert_agrees(run, "R", 1 - d.mean(), stats.sem(d.mean(axis=1)), t=6, particles=count)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "name", "place"),
    [
        (LADDER, "profile", {"lane": "d", "site": 3}),
        (LADDER, "j_d", {}),
        (open_tasep(10, 0.3, 0.8), "profile", {"site": 5}),
    ],
)
def test_errors_are_honest_though_ladders_share_a_start_and_their_sites(model, name, place):
    options = {"start": "block", "times": 2}
    expected = jl.exact(model, **options)[f"{name}_t"].sel(place).item()
    repeats = model.replace(length=xr.DataArray([model.length] * honest_sample(), dims="repeat"))
    runs = relax(repeats, **options, ladders=8192).sel(place)
    assert_honest((runs[name] - expected) / runs[f"{name}_err"])


@pytest.mark.parametrize(
    ("model", "least_worth"),
    quick_only(
        [0], [(jl.Lattice(length=256, particles=64), 200), (jl.Continuum(length=256, particles=128), 50)]
    ),
)
def test_a_pack_is_worth_many_ladders(model, least_worth):
    """Were each row the same place in all its ladders, it would be worth fewer than 30."""
    run = relax(model, start="even", times=2, ladders=8192).isel(t=0)
    variance_of_one = run.profile * (1 - run.profile)
    variance_of_pack = run.profile_blocks.var("block", ddof=1)
    assert variance_of_one.sum() / variance_of_pack.sum() > least_worth * run.packs / run.sizes["block"]


@pytest.mark.parametrize(
    ("model", "schedule"),
    [(each, schedule) for each in (LADDER, jl.Continuum(length=9, particles=3)) for schedule in SCHEDULES],
)
@pytest.mark.slow
def test_pauses_change_nothing(model, schedule, clock, path, capsys, monkeypatch):
    monkeypatch.setattr("jaxladder.run.courses.transient._SNAPSHOT_COST_PER_TICK", 2000)
    options = {
        "start": "block",
        "times": np.linspace(0, 40, 9),
        "ladders": 512,
        "schedule": schedule,
        "final": True,
    }
    whole = relax(model, **options)
    seconds = clock.now
    clock.speed *= seconds / 100
    part = relax(model, **options, out=path, wall_time=45)
    assert not part.finished
    assert 0 < part.measured_time < 40
    assert f"go up to t={part.measured_time.item():g}, of 40" in capsys.readouterr().err
    assert (part.R.notnull() == (part.t <= part.measured_time)).all()
    xr.testing.assert_equal(part.R.dropna("t"), whole.R.sel(t=slice(part.measured_time.item())))
    assert not resume(path, wall_time=20, progress=False).finished
    xr.testing.assert_identical(resume(path, progress=False), whole)
    xr.testing.assert_identical(relax(model, **options, out=path), whole)
    xr.testing.assert_identical(jl.load(path), whole)
    for call, complaint in [
        (lambda: relax(model, **options | {"times": [1, 40]}, out=path), "other times"),
        (lambda: relax(model, **options | {"start": "even"}, out=path), "start is block, not even"),
        (lambda: simulate_unchecked(model, out=path), "holds a run of relax"),
        (lambda: resume(path, time=100), "times are fixed"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            call()


@pytest.mark.slow
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_batches_change_nothing(schedule, monkeypatch):
    model = jl.Continuum(length=9, particles=[2, 3], alpha=[0.3, 3])
    options = {"start": "block", "times": [0, 0.1, 300], "ladders": 64, "schedule": schedule}
    alone = relax(model, **options)
    local = Placement.local()
    monkeypatch.setattr("jaxladder.run.call.Placement.local", lambda: PretendGpu(local.devices[:1]))
    xr.testing.assert_equal(relax(model, **options), alone)


@pytest.mark.slow
def test_final_configurations_are_those_of_the_last_time():
    run = relax(LADDER, start="block", times=[1, 2], ladders=1024, final=True)
    assert np.allclose(run.occupancy.mean("ladder"), run.profile.sel(t=2))
    run = relax(jl.Continuum(length=9, particles=3), start="even", times=2, ladders=256, final=True)
    assert np.allclose(np.histogram(run.position, range(10))[0] / 256, run.profile.sum(["t", "lane"]))


def test_memory_does_not_grow_with_ladders_times_times():
    def needed(ladders, times):
        model = jl.Lattice(length=500, density=0.2)
        options = checked_options(model, True, ladders=ladders, r_max=0, times=tuple(range(1, times + 1)))
        return memory.host_bytes(plan(points_of(model), options, Placement.local()), 1, False)

    assert needed(2**20, 200) - needed(2**20, 2) == pytest.approx(needed(2**16, 200) - needed(2**16, 2))


def test_tables_merging_and_derived_values(block):
    assert "from the start 'block'" in as_tables(block)
    assert jl.table(block).columns[:3].tolist() == ["t", "R", "R_err"]
    assert len(jl.table(block, "profile")) == 4 * 2 * 12
    total = jl.derive(lambda run: run.j_d + run.j_u, block.sel(t=TIMES))
    assert_agrees(total, "value", [each["j"] for each in GASES[0]["relaxation"]["means"]])
    other = relax(LADDER, start="block", times=block.t, ladders=2**13, pack=512, seed=1)
    merged = jl.merge([block, other])
    assert np.allclose(merged.profile, 0.8 * block.profile + 0.2 * other.profile)
    assert_agrees(merged, "R", jl.exact(LADDER, start="block", times=block.t).R_t)
    assert jl.table(merged).columns[:3].tolist() == ["t", "R", "R_err"]
    for change, complaint in [
        (other.assign_attrs(start="even"), "another start"),
        (other.isel(t=[1]), "times"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            jl.merge([block, change])


def test_few_packs_get_a_warning():
    with pytest.warns(jl.LadderWarning, match="only 3 packs"):
        relax(LADDER, start="block", times=[0, *TIMES], ladders=1536, pack=512)


@pytest.mark.parametrize(
    ("model", "options", "complaint"),
    [
        (LADDER, {"times": []}, "times"),
        (LADDER, {"times": [1, -1]}, "times=-1"),
        (LADDER, {"times": [np.nan]}, "times=nan"),
        (LADDER, {"times": range(10**9)}, "1 to 10,000"),
        (LADDER, {"times": 1e30}, "times=1e.30: that would never end"),
        (LADDER, {"start": "empty"}, "keeps its particles"),
        (LADDER, {"start": "blok"}, "no such file; use one, or 'block'"),
        (open_tasep(8, 1, 1), {"start": "equilibrium"}, "fixed number"),
        (LADDER, {"ladders": 512, "pack": 512}, "two packs"),
        (LADDER, {"observables": "tagged"}, "use simulate"),
        (LADDER, {"observables": {"profile": first_column}}, "'profile' twice"),
        (LADDER, {"bin_width": 2}, "one bin per site"),
        (jl.Continuum(length=9, particles=3), {"bin_width": 1e-9}, "at least 0.001"),
        (jl.Continuum(length=9, particles=xr.DataArray([2, 3], dims="x")), {}, "'x'"),
        (jl.Lattice(length=10**6, density=0.1), {"times": range(10**4)}, "fewer times"),
    ],
)
def test_refusals(model, options, complaint):
    with pytest.raises(ValueError, match=complaint):
        relax(model, **{"times": 1} | options)

"""`simulate` for lattice gases: against references, closed forms and the master equation."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from brute_gas import GASES
from helpers import (
    assert_agrees,
    assert_honest,
    blocks_behind_errors,
    honest_sample,
    quick_only,
    simulate,
    simulate_unchecked,
)
from published import open_tasep, open_tasep_current, rods, rods_current

import jaxladder as jl
from jaxladder import LatticeGas, Move
from jaxladder.results.tables import as_tables
from jaxladder.run.courses import burn_in
from jaxladder.run.resumption import resume

HOP = Move("10", "01", 1)
TASEP = open_tasep(10, [0.3, 1], 0.8)


@pytest.mark.parametrize("case", quick_only([2, 5], range(len(GASES))))
def test_reference_cases(case):
    model = LatticeGas(**GASES[case]["model"])
    run = simulate(model, time=20_000)
    assert_agrees(run, "j", GASES[case]["j"], error_below=0.001)
    assert_agrees(run, "profile", GASES[case]["profile"])
    exact = jl.exact(model)
    for name in (set(run) & set(exact)) - {"j", "profile"}:
        assert_agrees(run, name, exact[name])
    assert run.jammed == 0


@pytest.mark.parametrize("pack", quick_only([0], [256, 1]))
def test_a_sweep_of_the_open_tasep_has_the_published_currents(pack):
    run = simulate(TASEP, time=3000, pack=pack, ladders=4096 if pack > 1 else 256)
    assert run.profile.dims == ("enter", "lane", "site")
    assert_agrees(run, "j", [open_tasep_current(10, enter, 0.8) for enter in (0.3, 1)], error_below=0.001)


@pytest.mark.slow
def test_long_lattices_have_the_published_currents():
    assert_agrees(
        simulate(open_tasep(64, 1, 1), time=5000), "j", open_tasep_current(64, 1, 1), error_below=2e-4
    )
    run = simulate(rods(10, length=300, particles=[12, 27]), time=5000, r_max=0)
    assert_agrees(run, "j", [rods_current(10, 300, each) for each in (12, 27)], error_below=2e-5)


@pytest.mark.slow
def test_a_ring_with_a_slow_bond_a_changing_number_and_a_users_function():
    moves = [
        Move("a:10", "a:01", 1, by_site=[1, 1, 0.2, 1, 1]),
        Move("a:1. b:.0", "a:0. b:.1", 0.3),
        Move("a:0", "a:1", 0.2),
        Move("b:1", "b:0", 0.5),
    ]
    model = LatticeGas(length=5, lanes=["a", "b"], moves=moves)
    functions = {"empty": lambda n: jnp.all(n == 0), "sites": lambda n: n}
    run = simulate(model, ladders=1600, pack=100, observables=functions)
    exact = jl.exact(model, observables=functions)
    for name in ("j", "j_a", "j_b", "density_b", "mean_density", "profile", "g", "h", "S", "empty", "sites"):
        assert_agrees(run, name, exact[name])
    np.testing.assert_allclose(exact.sites, exact.profile, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("ladders", "pack"), [(4096, 256), (256, 256)], ids=["packs", "time blocks"])
def test_the_errors_of_the_profile_are_honest(ladders, pack):
    """One site from each of many runs, since the sites of a run are correlated."""
    repeats = xr.DataArray(np.ones(honest_sample()), dims="repeat")
    time = 100 if ladders > pack else 3000
    run = simulate_unchecked(
        open_tasep(10, 0.3 * repeats, 0.8), ladders=ladders, pack=pack, time=time, burn_in=100
    )
    deviations = (run.profile - jl.exact(open_tasep(10, 0.3, 0.8)).profile) / run.profile_err
    assert_honest(deviations.isel(site=repeats.cumsum().astype(int) % 10), blocks_behind_errors(run))


@pytest.mark.slow
def test_files_extend_merge_and_refuse_another_table(tmp_path):
    path = tmp_path / "run.nc"
    options = {"burn_in": 200, "pack": 256, "ladders": 4096}
    first = simulate(TASEP, time=1000, out=path, **options)
    xr.testing.assert_identical(first, jl.load(path))
    longer = simulate(TASEP, time=3000, out=path, **options)
    exact = jl.exact(TASEP)
    assert_agrees(longer, "profile", exact.profile)
    assert (longer.profile_err.mean("site") < 0.8 * first.profile_err.mean("site")).all()
    merged = jl.merge([path, simulate(TASEP, time=3000, seed=1, **options)])
    assert_agrees(merged, "profile", exact.profile)
    assert all(merged.attrs[name] == first.attrs[name] for name in ("lanes", "rates", "table"))
    assert list(jl.table(merged, "profile"))[:4] == ["enter", "site", "profile", "profile_err"]
    assert jl.table(merged, "profile").profile.tolist() == merged.profile.values.ravel().tolist()
    assert jl.derive(lambda run: run.j / run.enter, merged).value_err.max() < 0.002
    assert "profile" in as_tables(merged.isel(enter=0)).split("site")[1]
    assert (resume(path, time=4000, progress=False).measured_time > 3900).all()
    others = [
        TASEP.replace(moves=[Move("10", "01", 2), *TASEP.moves[1:]]),
        TASEP.replace(rates={"leave": 0.7}),
    ]
    for other, message in zip(others, ("table of moves", "leave is"), strict=True):
        with pytest.raises(ValueError, match=message):
            simulate(other, time=4000, out=path, **options)
        with pytest.raises(ValueError, match=message):
            jl.merge(
                [path, simulate(other, time=1000, seed=2, **options)]
                if message == "leave is"
                else [path, first.assign_attrs(seed=2, table="{}")]
            )


@pytest.mark.slow
def test_a_run_reaches_a_target_on_the_profile_and_its_last_states_start_another():
    run = simulate(TASEP, precision={"profile": 5e-4}, final=True)
    assert run.profile_err.max() <= 5e-4
    assert_agrees(run, "profile", jl.exact(TASEP).profile)
    assert_agrees(simulate(TASEP, start=run, burn_in=0, time=3000), "profile", jl.exact(TASEP).profile)


@pytest.mark.slow
def test_the_burn_in_outwaits_a_slow_shock_or_warns(monkeypatch):
    model = open_tasep(60, 0.2, 0.2)
    run = simulate(model, time=2000)
    assert run.burn_in > 5000
    assert_agrees(run, "mean_density", 0.5)
    monkeypatch.setattr(burn_in, "_LIMIT_COST", 0)
    with pytest.warns(jl.LadderWarning, match="does not look stationary"):
        simulate(model, time=100)


@pytest.mark.slow
def test_jams_and_splits_get_a_warning():
    with pytest.warns(jl.LadderWarning) as caught:
        run = simulate(LatticeGas(length=100, density=0.3, moves=[Move("110", "101", 1)]), time=200, r_max=0)
    assert run.jammed == 1
    assert run.burn_in < 1000
    assert "jams or splits" in str(caught[0].message)
    assert "100% of the ladders" in str(caught[-1].message)
    with pytest.warns(jl.LadderWarning, match="model jams at 1 of 2 points"):
        run = simulate(TASEP.replace(rates={"enter": 0.3, "leave": [0, 0.8]}), time=1000)
    assert run.jammed.values.tolist() == [1, 0]


@pytest.mark.slow
def test_a_gas_that_could_move_at_every_attempt_visits_all_its_configurations():
    """An even number of attempts after the empty start would always leave an even number of particles."""
    flips = LatticeGas(length=2, moves=[Move("0", "1", 1), Move("1", "0", 1)])
    run = simulate(flips, ladders=64, pack=1, burn_in=320, time=4000, sample_every=10)
    assert_agrees(run, "g", [[1]])

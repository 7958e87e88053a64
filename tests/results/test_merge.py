"""Pooling runs: their weights, their errors, and what is refused."""

import json

import numpy as np
import pytest
import xarray as xr
from helpers import FALSE_ALARM, FILES, REFERENCE, assert_agrees, parameters, simulate, simulate_unchecked
from scipy import stats

import jaxladder as jl
from jaxladder.cli.main import main

CASE = REFERENCE["exact"][2]
MODEL = jl.Lattice(**parameters(CASE))


def run(seed, **options):
    return simulate(MODEL, **{"ladders": 512, "time": 500, "burn_in": 100, "seed": seed, **options})


def test_runs_count_by_their_data_in_any_grouping():
    parts = [run(1), run(2, time=1500), run(3, ladders=1024, pack=32)]
    merged = jl.merge(parts)
    amounts = [part.ladders * part.measured_time for part in parts]
    assert pytest.approx(np.average([part.R for part in parts], weights=amounts), rel=1e-14) == merged.R
    assert (merged.seed, merged.ladders, merged.sizes["block"]) == ([1, 2, 3], 2048, 64)
    assert set(merged) == set(parts[0])
    assert_agrees(merged, "g", CASE["g_du"], pair="du")
    np.testing.assert_allclose((merged.g_blocks * merged.block_weight).sum("block"), merged.g, atol=1e-13)
    xr.testing.assert_allclose(jl.merge([jl.merge(parts[:2]), parts[2]]), merged, rtol=1e-10, atol=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("ladders", [512, 64], ids=["packs", "time blocks"])
def test_merged_errors_are_honest(ladders):
    many = jl.Lattice(**parameters(CASE) | {"alpha": [CASE["alpha"]] * 100})
    options = {"ladders": ladders, "pack": 32, "burn_in": 50, "r_max": 0}
    parts = [simulate_unchecked(many, seed=seed, time=time, **options) for seed, time in ((1, 200), (2, 400))]
    merged = jl.merge([part.assign(stationary=part.stationary | True) for part in parts])
    deviations = (merged.j_d - CASE["j_d"]) / merged.j_d_err
    # The errors are estimates themselves, so the deviations have the larger variance of Student's t.
    students_variance = 1.08
    squares = float((deviations**2).mean()) * 100 / students_variance
    assert FALSE_ALARM < stats.chi2.cdf(squares, 100) < 1 - FALSE_ALARM
    assert merged.j_d_err.mean() < 0.9 * parts[1].j_d_err.mean()


def test_what_cannot_be_pooled_is_refused():
    first = run(1)
    other_model = simulate(jl.Lattice(length=12, particles=3), ladders=512, time=500, seed=2)
    for runs, message in [
        ([first, run(1, time=600)], "seed=1 occurs more than once"),
        ([jl.merge([first, run(2)]), run(2)], "seed=2 occurs more than once"),
        ([first, other_model], "alpha is 0.66+, not 2"),
        ([first, run(2, r_max=3)], "another r_max"),
        ([first, jl.exact(MODEL)], "no block means"),
        ([first, run(2).isel(block=slice(5))], "lacks some of its blocks"),
        ([first], "at least two"),
        ("run.nc", "at least two"),
        ([first, 3], "path of a result"),
    ]:
        with pytest.raises(ValueError, match=message):
            jl.merge(runs)


def test_a_doubtful_part_makes_the_whole_doubtful():
    with pytest.warns(jl.LadderWarning, match="do not look stationary"):
        assert not jl.merge([run(1), run(2).assign(stationary=False)]).stationary


def test_the_attribute_that_describes_further_variables_is_carried_over():
    stored = jl.load(FILES / "format-1.nc")
    other = stored.roll(block=1).assign_attrs(seed=stored.seed + 1)
    assert "variables" not in jl.merge([stored, other]).attrs
    described = [part.assign_attrs(variables="{}") for part in (stored, other)]
    assert jl.merge(described).attrs["variables"] == "{}"


def test_a_run_with_gaps_but_no_pair_function_loses_its_padding():
    stored = jl.load(FILES / "format-1.nc")
    gaps = stored.drop_vars(["g", "g_err", "g_blocks", "pair"]).assign_attrs(observables="gaps")
    gaps = gaps.rename(h="p_gap", h_err="p_gap_err", h_blocks="p_gap_blocks")
    # This is how a ring looks that was selected from a sweep of lengths.
    padded = gaps.roll(block=1).reindex(r=[*gaps.r.values, 99]).assign_attrs(seed=stored.seed + 1)
    merged = jl.merge([gaps, padded])
    xr.testing.assert_allclose(merged.p_gap, gaps.p_gap)


def test_the_command_merges_files_of_either_format(tmp_path, capsys):
    old = FILES / "format-1.nc"
    stored = jl.load(old)
    model = jl.Lattice(length=12, particles=stored.particles.values, alpha=2, beta=1, gamma=1)
    simulate(model, ladders=512, time=500, seed=2**63 - 1, r_max=stored.r_max, out=tmp_path / "new.nc")
    assert (
        main(["merge", str(old), str(tmp_path / "new.nc"), "--json", "--out", str(tmp_path / "all.nc")]) == 0
    )
    merged = jl.load(tmp_path / "all.nc")
    assert json.loads(capsys.readouterr().out)["R"] == merged.R.values.tolist()
    assert merged.seed == [stored.seed, 2**63 - 1]
    assert main(["merge", str(tmp_path / "all.nc"), str(old)]) == 2
    assert "more than once" in capsys.readouterr().err

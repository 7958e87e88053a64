"""`resume` finds in a file the call that began its run."""

import shutil
import warnings

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import FILES, BruteForce, assert_agrees, quick_only, simulate_unchecked

import jaxladder as jl
from jaxladder.models import points_of
from jaxladder.models.model import frame_of
from jaxladder.results.model import model_of
from jaxladder.run import resumption
from jaxladder.run.executing.driver import Driver

MODEL = jl.Lattice(length=12, particles=3)
SHORT = {"ladders": 512, "time": 50}
CASES = xr.DataArray(
    [1.0, 2.0], dims="case", coords={"case": ["é $x$", "b"], "rank": ("case", [7, 5]), "series": "A"}
)
START = np.array([[1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0], [0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0]])


def resume(path, **changes):
    with warnings.catch_warnings(action="ignore", category=jl.LadderWarning):
        return resumption.resume(path, progress=False, **changes)


@pytest.mark.parametrize("kind", [jl.Lattice, jl.Continuum])
@pytest.mark.parametrize("length", [40, [40, 26], 20 * CASES, xr.DataArray([26, 40], dims="ring")])
@pytest.mark.parametrize(
    "size",
    [
        *(
            {"density": each}
            for each in (0.17, [0.17], [0.5 / 2, 0.17], CASES / 9, xr.DataArray([0.17], dims="x"))
        ),
        *({"particles": each} for each in (5, [5, 3], 3 * CASES)),
    ],
)
def test_every_form_of_sweep_is_rebuilt_from_its_coordinates(kind, length, size):
    grid = xr.DataArray([[1, 2, 3]], dims=("b", "a"))
    model = kind(length=length, **size, alpha=grid, beta=1 / CASES, gamma=grid.T, drive=["half", "none"])
    rebuilt = model_of(frame_of(model))
    assert rebuilt == model
    assert points_of(rebuilt) == points_of(model)


@pytest.mark.parametrize(
    ("model", "options"),
    quick_only(
        [0],
        [
            (
                jl.Lattice(length=[12, 18], density=[0.17], alpha=CASES),
                {"seed": jax.random.key(2**31 - 1), "r_max": 0},
            ),
            (MODEL, {"start": START, "final": True, "sample_every": 0.7, "burn_in": 3, "ladders": 500}),
            (
                jl.Continuum(length=12, particles=[3, 4]),
                {
                    "observables": ["tagged"],
                    "lags": [0.1, 3],
                    "modes": 2,
                    "r_max": 2,
                    "bin_width": 0.3,
                },
            ),
        ],
    ),
)
@pytest.mark.slow
def test_extending_from_the_file_is_repeating_the_call(path, model, options):
    simulate_unchecked(model, **SHORT | options, out=path)
    copy = shutil.copy(path, path.with_name("copy.nc"))
    repeated = simulate_unchecked(model, **SHORT | options | {"time": 120}, out=copy)
    xr.testing.assert_identical(resume(path, time=120), repeated)


@pytest.mark.slow
def test_targets_join_those_of_the_run(path, short_run):
    first = short_run
    sharper = resume(path, precision={"R": first.R_err.item() / 3})
    assert sharper.R_err <= first.R_err / 3
    both = resume(path, precision={"j_d": sharper.j_d_err.item() / 2})
    assert both.j_d_err <= sharper.j_d_err / 2
    assert both.precision.startswith(f"{sharper.precision} j_d=")
    assert both.measured_time > 2 * sharper.measured_time > 8 * first.measured_time


@pytest.mark.slow
def test_an_unfinished_file_of_an_earlier_release_goes_on(path):
    run = resume(shutil.copy(FILES / "format-2.nc", path))
    assert run.finished
    np.testing.assert_allclose(run.measured_time, 3000, rtol=0.01)


@pytest.mark.slow
def test_a_run_that_was_stored_with_a_dynamics_of_random_clocks_goes_on_from_its_ladders(path, tmp_path):
    """Release 0598fd2 had those for the parallel schedule. It wrote the file in the middle of a measurement."""
    run = resume(shutil.copy(FILES / "format-2-parallel.nc", path))
    assert (run.finished, run.schedule, run.executor) == (1, "parallel", "xla-rounds")
    np.testing.assert_allclose(run.measured_time, 6000, rtol=0.01)
    truth = BruteForce(12, 3)
    for name in ("R", "j_d", "j_u"):
        assert_agrees(run, name, truth.observables(truth.stationary())[name])
    options = {"ladders": 512, "time": 6000, "burn_in": 100, "r_max": 0}
    copy = shutil.copy(FILES / "format-2-parallel.nc", tmp_path / "copy.nc")
    xr.testing.assert_equal(simulate_unchecked(jl.Lattice(length=12, particles=3), **options, out=copy), run)


@pytest.mark.parametrize("name", ["format-1.nc", "format-2-function.nc"])
def test_a_finished_run_is_returned_and_its_file_stays(path, name):
    xr.testing.assert_identical(resume(shutil.copy(FILES / name, path)), jl.load(FILES / name))
    assert path.read_bytes() == (FILES / name).read_bytes()


@pytest.mark.slow
def test_rings_that_have_not_begun_keep_their_start(path, monkeypatch):
    model = MODEL.replace(drive=["half", "none"])
    options = SHORT | {"start": START, "r_max": 0}
    with monkeypatch.context() as patch:
        patch.setattr(Driver, "_work_until_pause", lambda *_: None)
        assert not simulate_unchecked(model, **options, wall_time=1e-9, out=path).finished
    xr.testing.assert_identical(resume(path), simulate_unchecked(model, **options))


def test_what_cannot_go_on_is_refused_with_the_fix(tmp_path, short_run):
    short_run[["R"]].to_netcdf(tmp_path / "selection.nc", engine="h5netcdf")
    short_run[["R"]].assign_attrs(method="merge").to_netcdf(tmp_path / "merged.nc", engine="h5netcdf")
    jl.equilibrium(MODEL, out=tmp_path / "theory.nc")
    (tmp_path / "text.nc").write_text("precious")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    for name, changes, message in [
        ("selection.nc", {}, "no ladders.*use the file that out="),
        ("merged.nc", {}, "resume its parts"),
        ("theory.nc", {}, "result of equilibrium"),
        ("text.nc", {}, "no NetCDF-4 file"),
        ("missing.nc", {}, "no such file"),
        ("run.nc", {"time": 40}, "time=50, which time=40 would cut short. Use at least that time$"),
        ("run.nc", {"time": "long"}, "time='long'"),
        ("run.nc", {"precision": {}}, "name an observable"),
        (FILES / "format-1.nc", {"time": 1e5}, "format 1.*merge"),
        (FILES / "format-2-function.nc", {"time": 1e5}, r"functions \(mean_x\).*repeat the call"),
    ]:
        with pytest.raises(ValueError, match=message):
            resume(tmp_path / name, **changes)
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before

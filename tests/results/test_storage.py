import errno
import os
import shutil

import numpy as np
import pytest
import xarray as xr
from helpers import FILES, REFERENCE, assert_agrees, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.results import storage

MODEL = jl.Lattice(length=12, particles=3)
SHORT = {"ladders": 512, "time": 50}


@pytest.fixture(scope="module")
def run():
    return simulate_unchecked(MODEL, **SHORT)


def test_a_saved_sweep_loads_identically(tmp_path):
    labelled = xr.DataArray([1, 2], coords={"case": ["é $x$", "b"]})
    model = jl.Lattice(length=[12, 18], density=0.2, alpha=labelled)
    run = simulate_unchecked(model, **SHORT, seed=2**63 - 1, out=tmp_path / "a run.nc")
    loaded = jl.load(tmp_path / "a run.nc")
    xr.testing.assert_identical(run, loaded)
    assert loaded.stationary.dtype == bool
    assert type(loaded.seed) is int
    assert os.listdir(tmp_path) == ["a run.nc"]


@pytest.mark.parametrize("coords", [{"a/b": [1, 2]}, {"case": np.array([{}, 1], object)}])
def test_labels_that_cannot_be_stored_are_refused_before_the_run(tmp_path, monkeypatch, coords):
    monkeypatch.delattr("jaxladder.run.executing.group.Ensemble")
    with pytest.raises(ValueError, match="cannot hold this sweep's coordinates"):
        simulate(
            jl.Lattice(length=12, particles=3, alpha=xr.DataArray([1, 2], coords)), out=tmp_path / "run.nc"
        )


def test_format_version_1_opens_whole():
    run = jl.load(FILES / "format-1.nc")
    assert run.format_version == 1
    assert run.g_blocks.dims == ("particles", "block", "pair", "r")
    assert run.stationary.values.tolist() == [True, True]
    for case in REFERENCE["exact"][2:4]:
        assert_agrees(run, "g", case["g_du"], pair="du", particles=case["particles"])


def test_format_version_2_opens_whole_and_goes_on(tmp_path):
    """The file's first length is finished, and its second was broken off."""
    path = shutil.copy(FILES / "format-2.nc", tmp_path)
    with pytest.warns(jl.LadderWarning, match="unfinished"):
        stored = jl.load(path)
    assert stored.format_version == 2
    assert stored.measured_time[0] == pytest.approx(3000, rel=0.01)
    assert 0 < stored.measured_time[1] < 2900
    cases = [REFERENCE["exact"][0], REFERENCE["exact"][2]]
    sizes = {
        name: xr.DataArray([case[name] for case in cases], dims="case") for name in ("length", "particles")
    }
    model = jl.Lattice(**sizes, alpha=2, beta=1, gamma=1)
    run = simulate(model, ladders=512, time=3000, burn_in=100, r_max=3, out=path)
    np.testing.assert_allclose(run.g[0], stored.g[0], rtol=1e-12)
    np.testing.assert_allclose(run.measured_time, 3000, rtol=0.01)
    for place, case in enumerate(cases):
        for result in (stored, run):
            assert_agrees(result.isel(case=place), "g", case["g_du"][:3], pair="du")


def test_an_existing_file_is_replaced_only_on_request(tmp_path):
    path = tmp_path / "run.nc"
    path.write_text("precious")
    with pytest.raises(ValueError, match=r"exists.*overwrite"):
        simulate(MODEL, out=path)
    assert path.read_text() == "precious"
    simulate_unchecked(MODEL, **SHORT, out=path, overwrite=True)
    assert jl.load(path).ladders == 512


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_during_the_run_costs_neither_result(tmp_path, monkeypatch, run, links):
    def no_links(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not links:
        monkeypatch.setattr(os, "link", no_links)
    path = storage.destination(tmp_path / "run.nc", overwrite=False)
    path.write_text("precious")
    with pytest.raises(OSError, match="The result is in"):
        storage.save(run, path, overwrite=False)
    assert path.read_text() == "precious"
    (rescued,) = tmp_path.glob("run-*.nc")
    xr.testing.assert_identical(jl.load(rescued), run)


def test_a_full_disk_keeps_the_old_file_and_hands_back_the_result(tmp_path, monkeypatch, run):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "run.nc"
    path.write_text("precious")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space left") as caught:
        storage.save(run, path, overwrite=True)
    assert caught.value.result is run
    assert path.read_text() == "precious"
    assert os.listdir(tmp_path) == ["run.nc"]


def test_files_that_are_no_results_are_refused(tmp_path, run):
    storage.save(run, tmp_path / "whole.nc", overwrite=False)
    (tmp_path / "cut.nc").write_bytes((tmp_path / "whole.nc").read_bytes()[:5000])
    (tmp_path / "text.nc").write_text("R = 0.5")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    storage.save(run.assign_attrs(format_version=99), tmp_path / "newer.nc", overwrite=False)
    messages = {
        "cut": "cut short",
        "text": "no NetCDF",
        "other": "not a jaxladder",
        "newer": "upgrade",
        "gone": "no such",
    }
    for name, message in messages.items():
        with pytest.raises(ValueError, match=message):
            jl.load(tmp_path / f"{name}.nc")

"""Flags, streams and files that must not cost a run, or what a user keeps beside it."""

import errno
import gc
import inspect
import io
import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import h5netcdf
import numpy as np
import pytest
import xarray as xr
from helpers import as_process, made_up, simulate, simulate_unchecked

import jaxladder as jl
from jaxladder.cli.main import main
from jaxladder.results.labels import added_by_user

MODEL = jl.Lattice(length=12, particles=3)
BRIEF = {"ladders": 512, "burn_in": 100}
PUBLIC = [getattr(jl, name) for name in jl.__all__]
FUNCTIONS = [member for member in PUBLIC if inspect.isfunction(member)]
FLAGS = [
    (function, name)
    for function in FUNCTIONS
    for name, parameter in inspect.signature(function).parameters.items()
    if isinstance(parameter.default, bool)
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.nc"
    simulate(MODEL, time=500, out=path, **BRIEF)
    return path


@pytest.fixture(scope="module")
def stored(finished):
    return jl.load(finished)


@pytest.fixture
def path(finished, tmp_path):
    return Path(shutil.copy(finished, tmp_path))


@pytest.mark.parametrize("value", ["no", 2, [False]])
@pytest.mark.parametrize(("function", "flag"), FLAGS, ids=lambda value: getattr(value, "__name__", value))
def test_every_flag_refuses_what_is_neither_true_nor_false(function, flag, value, path, stored):
    ring = stored.assign_coords(length=16, particles=4)
    rings = [ring, ring.assign_coords(length=32, particles=8)]
    subject = {jl.merge: [path, path], jl.fit_tail: ring, jl.extrapolate: rings}
    arguments = [lambda run: run.R, ring] if function is jl.derive else [subject.get(function, MODEL)]
    options = {jl.optimise: {"bounds": {"beta": (1, 2)}}, jl.relax: {"times": 1}}.get(function, {})
    content = path.read_bytes()
    with pytest.raises(ValueError, match=f"{flag}=.*True or False"):
        function(*arguments, out=path, **options | {flag: value})
    assert path.read_bytes() == content


def test_0_and_1_are_flags(path):
    with pytest.raises(ValueError, match="exists"):
        jl.equilibrium(MODEL, out=path, overwrite=0)
    assert jl.simulate(MODEL, time=500, **BRIEF, out=path, overwrite=np.int64(1), final=1, progress=0).final


class Broken(io.StringIO):
    def write(self, *_):
        raise BrokenPipeError(errno.EPIPE, "Broken pipe")

    flush = write


def closed():
    with io.StringIO() as stream:
        return stream


@pytest.mark.parametrize("stream", [Broken, closed, lambda: None], ids=["broken", "closed", "none"])
@pytest.mark.filterwarnings("default::jaxladder.LadderWarning")
def test_a_broken_stream_does_not_cost_the_run(stream, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(sys, "stdout", Broken())
    assert jl.simulate(MODEL, time=500, **BRIEF).finished
    line = "simulate lattice --length 12 --particles 3 --beta 0 --ladders 512 --time 500 --burn-in 9"
    assert main([*line.split(), "--out", str(tmp_path / "p.nc")]) == 0
    assert jl.load(tmp_path / "p.nc").finished


@pytest.mark.slow
@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
@pytest.mark.parametrize(("full", "code"), [(False, 0), (True, 1)])
def test_a_command_whose_reader_leaves_still_saves(tmp_path, full, code):
    line = as_process("simulate lattice --length 12 --particles 3 --ladders 512 --time 500 --out p.nc")
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with (
        open("/dev/full", "w") as disk,
        subprocess.Popen(
            line,
            cwd=tmp_path,
            env=buffered,
            stdout=disk if full else subprocess.PIPE,
            stderr=subprocess.STDOUT,
        ) as process,
    ):
        if not full:
            process.stdout.read(20)
            process.stdout.close()
        assert process.wait(120) == code
    assert jl.load(tmp_path / "p.nc").finished


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
@pytest.mark.slow
def test_a_file_keeps_its_mode(path, mode):
    picture = path.with_suffix(".png")
    picture.touch()
    for target, write in (
        (path, lambda: simulate(MODEL, time=600, out=path, **BRIEF)),
        (picture, lambda: main(["plot", str(path), "--overwrite"])),
        (path, lambda: jl.equilibrium(MODEL, out=path, overwrite=True)),
    ):
        target.chmod(mode)
        before = target.read_bytes()
        write()
        assert target.read_bytes() != before
        assert stat.S_IMODE(target.stat().st_mode) == mode


def test_a_new_file_has_the_usual_mode(finished, tmp_path):
    (tmp_path / "usual").touch()
    assert finished.stat().st_mode == (tmp_path / "usual").stat().st_mode


def add_notes(path):
    notes = xr.Dataset(
        {"excess": 2 * jl.load(path).h.variable, "profile": ("k", [1.0, 2]), "R_t": 1.0},
        {"k": [5, 6], "sample": "A", "nm": ("r", np.arange(6))},
    )
    notes.assign_attrs(author="me").to_netcdf(path, mode="a", engine="h5netcdf")
    xr.Dataset({"x": ("n", [1, 2, 3])}).to_netcdf(path, mode="a", group="mine/raw", engine="h5netcdf")
    with h5netcdf.File(path, "a") as file:
        file["R"].attrs["units"] = "1"
    return notes


def test_extending_keeps_what_the_user_added(path):
    notes = add_notes(path)
    with pytest.warns(jl.LadderWarning, match="kept as it is.*excess, profile, R_t, /mine"):
        run = simulate(MODEL, time=1000, out=path, **BRIEF)
    xr.testing.assert_identical(run, jl.load(path))
    assert run.measured_time == pytest.approx(1000, rel=0.01)
    assert (run.author, run.R.units, run["sample"], run.profile.sel(k=6), run.nm[5]) == ("me", "1", "A", 2, 5)
    np.testing.assert_array_equal(run.excess, notes.excess)
    assert xr.load_dataset(path, group="mine/raw", engine="h5netcdf").x.values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "method", [lambda **how: simulate(MODEL, time=500, **BRIEF, **how), lambda **how: jl.exact(MODEL, **how)]
)
def test_replacing_names_what_the_user_added_before_any_work(path, method):
    add_notes(path)
    content = path.read_bytes()
    with pytest.raises(jl.LadderWarning, match=r"discards what was added.*excess, profile"):
        method(out=path, overwrite=True)
    assert path.read_bytes() == content


@pytest.mark.slow
def test_no_methods_own_variables_pass_for_the_users(tmp_path):
    extras = {
        "observables": [
            "mobility",
            "vacancy_pairs",
            "hole_pairs",
            "gaps",
            "clusters",
            {"mine_t": lambda n: n[0]},
        ]
    }
    run = made_up(lambda r: 0.2 / r**2, 1e-6)[0]
    for result in (
        simulate_unchecked(MODEL, ladders=16, time=20, final=True, **extras),
        jl.exact(MODEL, details=True, spectrum=True, tilt=1),
        jl.cluster(MODEL, columns=2, times=[1]),
        jl.pinned_pair(MODEL),
        jl.fit_tail(run, r_min=6, r_max=40),
    ):
        assert added_by_user(result) == []


def test_a_finished_run_in_a_read_only_folder_is_handed_back(path, monkeypatch):
    def refuse(name, flags, *rest, open_file=os.open, **options):
        if flags & os.O_CREAT and Path(name).parent == path.parent:
            raise PermissionError(errno.EACCES, "Permission denied")
        return open_file(name, flags, *rest, **options)

    monkeypatch.setattr(os, "open", refuse)  # Permissions would not bind a superuser.
    xr.testing.assert_identical(simulate(MODEL, time=500, out=path, **BRIEF), jl.load(path))
    for other in ({"time": 600, "out": path}, {"time": 1e9, "out": path.with_name("new.nc")}):
        with pytest.raises(ValueError, match="cannot write there"):
            simulate(MODEL, **BRIEF, **other)


def test_a_file_that_is_open_for_writing_is_not_called_damaged(path):
    hold = "import sys, h5py; file = h5py.File(sys.argv[1], 'a'); print(flush=True); input()"
    with subprocess.Popen(
        [sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        for call in (
            lambda: jl.load(path),
            lambda: simulate(MODEL, time=600, out=path, **BRIEF),
            lambda: simulate(MODEL, out=path, overwrite=True),
            lambda: jl.exact(MODEL, out=path, overwrite=True),
        ):
            with pytest.raises(ValueError, match="has the file open for writing; close it"):
                call()
        writer.communicate(b"\n")
    with h5netcdf.File(path, "a"):
        assert jl.load(path).finished
        with pytest.raises(ValueError, match="has the file open for writing"):
            simulate(MODEL, time=600, out=path, **BRIEF)


def test_loaded_results_can_be_combined_and_saved(tmp_path):
    for name in ("full", "in_lane"):
        jl.equilibrium(jl.Lattice(density=0.1, exclusion=name), out=tmp_path / f"{name}.nc")
    both = xr.concat(
        [jl.load(tmp_path / f"{name}.nc") for name in ("full", "in_lane")], "exclusion", data_vars="all"
    )
    both.to_netcdf(tmp_path / "both.nc", engine="h5netcdf")
    assert jl.load(tmp_path / "both.nc").exclusion.values.tolist() == ["full", "in_lane"]


@pytest.mark.parametrize("command", ["exact", "simulate --ladders 512 --burn-in 100 --time 500"])
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_command_on_a_full_disk_prints_its_result_and_says_so(command, tmp_path, monkeypatch, capsys):
    def full(_, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    name, *flags = command.split()
    model = ["lattice", "--length", "12", "--particles", "3"]
    assert main([name, *model, *flags, "--out", str(tmp_path / "run.nc")]) == 1
    gc.collect()
    printed, said = capsys.readouterr()
    assert "0.50" in printed
    assert said.endswith("(No space left on device). Nothing is saved, so keep what is printed above\n")

"""The notebooks' cells that matter only on Colab, with a made-up pip, card and Drive."""

import contextlib
import importlib.metadata
import json
import re
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
import xarray as xr

import jaxladder as jl
from jaxladder.support import notebook

NOTEBOOKS = sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))
T4_BYTES, A100_BYTES = 11.8e9, 31.8e9
"""Three quarters of each card's memory, which is what JAX takes."""


def cell_with(text):
    cells = [cell for path in NOTEBOOKS for cell in json.loads(path.read_text("utf-8"))["cells"]]
    sources = {"".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"}
    (source,) = [source for source in sources if text in source]
    return source


def run_first_cell(source):
    """Return the arguments of each `%pip` that the cell ran. CI runs the real one."""
    cell = cell_with('SOURCE = ""').replace('SOURCE = ""', f"SOURCE = {source!r}")
    commands = []
    exec(re.sub(r"%pip (.*)", r"pip(f'\1')", cell), {"pip": commands.append})
    return commands


@pytest.fixture
def set_up(monkeypatch, capsys):
    """Run the cell where installing leaves JAX at `becomes`. Returns what else it installed, and what it said."""

    def set_up(becomes, cuda="cuda12", card=True, backend="gpu", loaded=None, numpy=None, failure=""):
        versions, asked = dict.fromkeys(["jax", "jaxlib", f"jax-{cuda}-plugin"], "1"), []
        versions["numpy"] = numpy

        def pip(command, **_):
            asked.extend(command[command.index("install") + 1 :])
            versions.update(jax=becomes, jaxlib=becomes)
            return SimpleNamespace(returncode=bool(failure), stderr=failure)

        jax = SimpleNamespace(__version__=loaded or becomes, default_backend=lambda: backend)
        with monkeypatch.context() as patch:
            patch.setattr("subprocess.run", pip)
            patch.setattr(importlib.metadata, "requires", lambda _: ["jax>=1", "pytest; extra == 'test'"])
            patch.setattr(notebook, "_version", versions.get)
            patch.setattr("shutil.which", lambda _: "nvidia-smi" if card else None)
            patch.setitem(sys.modules, "jax", jax)
            assert run_first_cell("git+file:///clone") == ['install --quiet --no-deps "git+file:///clone"']
        assert asked[0] == "jax>=1"
        return asked[1:], capsys.readouterr().out

    return set_up


@pytest.mark.parametrize("cuda", ["cuda12", "cuda13"])
def test_the_plugin_follows_jax_and_is_otherwise_left_alone(set_up, cuda):
    assert set_up("2", cuda) == ([f"jax[{cuda}]==2"], "")
    assert set_up("1", cuda) == set_up("2", cuda, card=False, backend="cpu") == ([], "")


def test_xarray_is_held_back_only_where_it_would_replace_numpy(set_up):
    assert set_up("1", numpy="2.1.3")[0] == ["xarray<2026.12"]
    assert set_up("1", numpy="2.2.0")[0] == set_up("1", numpy="2.10.0")[0] == []


def test_a_lost_gpu_a_stale_jax_and_a_failure_of_pip_are_pointed_out(set_up):
    for cuda in ("cuda12", "cuda13"):
        assert f"does not use the GPU. Run %pip install 'jax[{cuda}]'" in set_up("2", cuda, backend="cpu")[1]
    with pytest.raises(RuntimeError, match="Restart the kernel"):
        set_up("2", loaded="1")
    with pytest.raises(RuntimeError, match=r"pip could not install.*\nno space left"):
        set_up("1", failure="no space left")


def test_without_a_source_nothing_is_installed_and_a_missing_jaxladder_stops_the_notebook(monkeypatch):
    monkeypatch.setattr("subprocess.run", mock.Mock(side_effect=AssertionError))
    assert run_first_cell("") == []
    monkeypatch.setitem(sys.modules, "jaxladder.support.notebook", None)
    with pytest.raises(RuntimeError, match="Set SOURCE"):
        run_first_cell("")


def names_on(monkeypatch, *card_bytes):
    """Run the GPU notebook's cell that sizes the study, on cards with this much memory, and return its names."""
    cards = [
        SimpleNamespace(device_kind="card", memory_stats=lambda size=size: {"bytes_limit": size})
        for size in card_bytes
    ]
    names = {}
    with monkeypatch.context() as patch:
        patch.setattr("jax.default_backend", lambda: "gpu")
        patch.setattr("jax.local_devices", lambda: cards)
        exec(cell_with("memory_stats"), names)
    return names


@pytest.mark.parametrize(
    ("cards", "shares"), [([3e9], 1), ([T4_BYTES], 1), ([A100_BYTES], 3), ([T4_BYTES, T4_BYTES], 2)]
)
def test_the_ensemble_grows_with_the_cards(monkeypatch, cards, shares):
    assert names_on(monkeypatch, *cards)["ladders"] == 262_144 * shares


class Drive:
    """A Drive that keeps only what was flushed, and is absent unless it is mounted."""

    def __init__(self, folder):
        self.cloud = folder / "cloud"
        self.mount_point = folder / "drive"
        (self.cloud / "MyDrive").mkdir(parents=True)

    def mount(self, mount_point):
        shutil.copytree(self.cloud, mount_point)

    def flush_and_unmount(self):
        shutil.rmtree(self.cloud)
        self.mount_point.rename(self.cloud)


@pytest.fixture
def drive(monkeypatch, tmp_path):
    drive = Drive(tmp_path)
    monkeypatch.setitem(sys.modules, "google.colab", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "google.colab.drive", drive)
    monkeypatch.chdir(tmp_path)
    return drive


def run_study(names, drive, wall_time=3600):
    exec(cell_with("USE_DRIVE =").replace("/content/drive", drive.mount_point.as_posix()), names)
    exec(cell_with("out=file").replace("wall_time=3600", f"wall_time={wall_time}"), names)
    return names["run"]


@pytest.mark.parametrize("interruption", [None, KeyboardInterrupt])
def test_drive_is_flushed_after_each_run(monkeypatch, drive, interruption):
    def simulate(model, out, **_):
        xr.Dataset(attrs={"ladders": 8}).to_netcdf(out, engine="h5netcdf")
        if interruption:
            raise interruption
        return mock.MagicMock()

    monkeypatch.setattr(jl, "simulate", simulate)
    names = names_on(monkeypatch, T4_BYTES)
    for _ in range(2):
        with contextlib.suppress(KeyboardInterrupt):
            run_study(names, drive)
        assert (drive.cloud / "MyDrive/jaxladder/tail-L500.nc").is_file()
        assert not drive.mount_point.exists()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxladder.LadderWarning")  # The run is short, and at first unfinished.
def test_a_run_resumes_from_drive_on_another_card(monkeypatch, drive, capsys):
    small = {"length": 200, "burn_in": 1000, "time": 5000}
    cut_short = run_study(names_on(monkeypatch, T4_BYTES) | small | {"ladders": 1024}, drive, wall_time=1e-3)
    assert not cut_short.attrs["finished"]

    resumed = run_study(names_on(monkeypatch, A100_BYTES) | small | {"ladders": 3072}, drive)
    said = capsys.readouterr().out
    assert "Going on with the 1024 ladders" in said
    assert re.search("Executor: (native|xla-serial)\nFinished: True", said)

    model = jl.Lattice(length=200, density=0.125)
    unbroken = jl.simulate(model, ladders=1024, burn_in=1000, time=5000, r_max=100, modes=64)
    xr.testing.assert_equal(resumed.h, unbroken.h)

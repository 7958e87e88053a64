"""The notebooks' cells that matter only on Colab, with a made-up pip and Drive."""

import contextlib
import importlib
import json
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest

NOTEBOOKS = sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))


def cell_with(text):
    cells = [cell for path in NOTEBOOKS for cell in json.loads(path.read_text())["cells"]]
    (source,) = {source for cell in cells if text in (source := "".join(cell["source"]))}
    return source


@pytest.fixture
def set_up(monkeypatch, capsys):
    """Run the cell where installing jaxladder leaves JAX at `becomes`. Returns what else it installed, and said."""

    def set_up(becomes, cuda="cuda12", card=True, backend="gpu", loaded=None, numpy=None):
        versions, asked = dict.fromkeys(["jax", "jaxlib", f"jax-{cuda}-plugin"], "1"), []
        if numpy:
            versions["numpy"] = numpy

        def pip(command, **_):
            asked.extend(reversed(command[command.index("install") + 1 :]))
            versions.update(jax=becomes, jaxlib=becomes)
            return SimpleNamespace(returncode=0)

        def distributions(name):
            return [SimpleNamespace(version=versions[name])] if name in versions else []

        jax = SimpleNamespace(__version__=loaded or becomes, default_backend=lambda: backend)
        with monkeypatch.context() as patch:
            patch.setattr("subprocess.run", pip)
            patch.setattr("importlib.metadata.distributions", distributions)
            patch.setattr("shutil.which", lambda _: card)
            patch.setitem(sys.modules, "jax", jax)
            exec(cell_with('GIT_URL = ""').replace('GIT_URL = ""', 'GIT_URL = "file:///clone"'), {})
        assert asked[0] == "git+file:///clone"
        return asked[1:], capsys.readouterr().out

    return set_up


@pytest.mark.parametrize("cuda", ["cuda12", "cuda13"])
def test_the_plugin_follows_jax_and_is_otherwise_left_alone(set_up, cuda):
    assert set_up("2", cuda) == ([f"jax[{cuda}]==2"], "")
    assert set_up("1", cuda) == set_up("2", cuda, card=False, backend="cpu") == ([], "")


def test_xarray_is_held_back_only_where_it_would_replace_numpy(set_up):
    assert set_up("1", numpy="2.1.3")[0] == ["xarray<2026.12"]
    assert set_up("1", numpy="2.2.0")[0] == set_up("1", numpy="2.10.0")[0] == []


def test_a_lost_gpu_and_a_stale_jax_are_pointed_out(set_up):
    for cuda in ("cuda12", "cuda13"):
        assert f"does not use the GPU. Run %pip install 'jax[{cuda}]'" in set_up("2", cuda, backend="cpu")[1]
    with pytest.raises(RuntimeError, match="Restart the kernel"):
        set_up("2", loaded="1")


@pytest.mark.parametrize("interruption", [None, KeyboardInterrupt])
def test_drive_is_flushed_after_each_run(monkeypatch, interruption):
    calls = mock.MagicMock()
    calls.simulate.side_effect = interruption
    monkeypatch.setitem(sys.modules, "google.colab.drive", calls)
    names = {"contextlib": contextlib, "importlib": importlib, "Path": Path, "jl": calls}
    names |= dict.fromkeys(["length", "ladders", "burn_in", "time"], 1)
    exec(cell_with("USE_DRIVE = False").replace("USE_DRIVE = False", "USE_DRIVE = True"), names)
    for _ in range(2):
        with contextlib.suppress(KeyboardInterrupt):
            exec(cell_with("out=folder"), names)
    assert [name for name, *_ in calls.method_calls] == [
        "Lattice",
        "mount",
        "simulate",
        "flush_and_unmount",
    ] * 2
    assert calls.simulate.call_args.kwargs["out"].is_relative_to(calls.mount.call_args.args[0])

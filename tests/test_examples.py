"""The notebooks, and the examples in the README and the docs, as a user would run them."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import pytest

pytestmark = pytest.mark.examples

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.toml)")
TAKES_LONG = re.compile(r"#.*(minutes|hours)")


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    """Commands keep their compiled programs out of the user's home. Examples share those of the other tests."""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", jax.config.jax_compilation_cache_dir)
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def command(words):
    """As Python, so that a page imports JAX once. The words may end in `> file`."""
    target = "nullcontext(sys.stdout)"
    if words[-2:-1] == [">"]:
        words, target = words[:-2], f"open({words[-1]!r}, 'w')"
    return (
        "import sys\nfrom contextlib import nullcontext, redirect_stdout\nfrom jaxladder.cli.main import main\n"
        f"with {target} as _output, redirect_stdout(_output):\n    assert main({words!r}) == 0"
    )


def script(page):
    """The page's Python, and its jaxladder commands but those whose comment says that they take minutes or hours.

    A model file is written first, if its first line names it.
    """
    parts = []
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            parts.append(text)
            continue
        if language == "toml":
            names = FILE_NAME.findall(text.partition("\n")[0])
            parts += [f"import pathlib\npathlib.Path({name!r}).write_text({text!r})" for name in names]
            continue
        for line in text.replace("\\\n", "").splitlines():
            if line.startswith("jaxladder ") and not TAKES_LONG.search(line):
                parts.append(command(shlex.split(line, comments=True)[1:]))
    return "\n".join(parts)


@pytest.mark.parametrize(
    "page",
    [each for each in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if script(each)],
    ids=lambda p: p.name,
)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(ROOT / "gallery", tmp_path / "gallery")
    ended = subprocess.run([sys.executable, "-c", script(page)], cwd=tmp_path, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert not re.search("LadderWarning|jaxladder: warning", ended.stderr), ended.stderr


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        cell.get("outputs", []).clear()
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    nbformat.write(notebook, tmp_path / path.name)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)

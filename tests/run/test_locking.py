"""Only a live holder may keep a run from its file."""

import errno
import fcntl
import os
import subprocess
import sys

import pytest

from jaxladder.run.saving import locking
from jaxladder.run.saving.locking import locked

MARKER = "4321\nanother-node\n"
"""What filelock writes where it falls back from flock."""


def assert_held(lock_file):
    with pytest.raises(ValueError, match=r"^taken$"), locked(lock_file, "taken"):
        pass


def test_a_holder_is_respected_until_it_is_killed(tmp_path):
    lock_file = tmp_path / "lock"
    hold = (
        f"import pathlib, runpy\nlocked = runpy.run_path({locking.__file__!r})['locked']\n"
        "with locked(pathlib.Path('lock'), ''): input('!')"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold], cwd=tmp_path, **pipes) as holder:
        assert holder.stdout.read(1) == b"!"
        assert_held(lock_file)
        assert_held(lock_file)  # A refusal does not free it.
        holder.kill()
    assert lock_file.exists()
    with locked(lock_file, "stale"):
        assert_held(lock_file)
    assert not os.listdir(tmp_path)


def test_a_marker_from_a_node_without_locks_is_taken_over(tmp_path):
    (tmp_path / "lock").write_text(MARKER)
    with locked(tmp_path / "lock", "stale"):
        assert_held(tmp_path / "lock")


@pytest.mark.parametrize("left_over", [False, True])
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL])
def test_without_locks_nothing_blocks(tmp_path, monkeypatch, code, left_over):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    if left_over:
        (tmp_path / "lock").write_text(MARKER)
    with locked(tmp_path / "lock", "stale"):
        assert os.listdir(tmp_path) == ["lock"] * left_over
    assert not os.listdir(tmp_path)


def test_an_error_inside_passes_through_and_frees_the_lock(tmp_path):
    with pytest.raises(OSError, match="full"), locked(tmp_path / "lock", "taken"):
        raise OSError("full")
    with locked(tmp_path / "lock", "taken"):
        assert_held(tmp_path / "lock")

"""The command's compilation cache: where it lies, whose it is, and that it spares the compiler."""

import contextlib
import errno
import json
import os
import subprocess
import sys

import filelock
import jax
import numpy as np
import pytest

import jaxladder as jl
from jaxladder.cli import cache
from jaxladder.cli.main import main

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions")


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv("JAX_ENABLE_COMPILATION_CACHE", raising=False)
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    with settings(jax_enable_compilation_cache=True, jax_compilation_cache_dir=None):
        yield tmp_path / "jaxladder"


@contextlib.contextmanager
def settings(**values):
    before = {name: jax.config.values[name] for name in values}
    try:
        for name, value in values.items():
            jax.config.update(name, value)
        yield
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


def test_the_folder_is_private_and_lies_where_caches_do(root, tmp_path, monkeypatch):
    folder = cache.private_folder()
    assert folder.parent == root
    assert root.stat().st_mode & 0o777 == folder.stat().st_mode & 0o777 == 0o700
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert cache.private_folder() == tmp_path / ".cache" / "jaxladder" / folder.name


@pytest.mark.parametrize("flaw", ["open to other users", "another user owns", "anyone may write"])
def test_a_folder_that_others_could_fill_is_refused(flaw, root, monkeypatch):
    root.mkdir(0o700)
    if flaw == "open to other users":
        root.chmod(0o720)
    elif flaw == "anyone may write":
        root.parent.chmod(0o777)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: root.stat().st_uid + 1)
    with pytest.warns(jl.LadderWarning, match=flaw), cache.compilation_cache():
        assert jax.config.jax_compilation_cache_dir is None
    assert not list(root.iterdir())


def test_where_no_folder_can_be_made_there_is_no_cache_and_no_complaint(root):
    root.touch()
    with cache.compilation_cache():
        assert jax.config.jax_compilation_cache_dir is None


def test_a_folder_that_has_become_read_only_is_left_alone(monkeypatch):
    assert cache.private_folder()
    monkeypatch.setattr(os, "access", lambda _, mode: mode != os.W_OK)  # Permissions would not bind root.
    assert cache.private_folder() is None


def test_each_kind_of_cpu_has_a_folder_of_its_own(monkeypatch):
    def folder(flags, speed):
        text = f"model name\t: X\ncpu MHz\t: {speed}\nflags\t: {flags}\n"
        monkeypatch.setattr(cache.Path, "read_text", lambda _: text)
        return cache.private_folder()

    assert folder("avx2", 2000) == folder("avx2", 3000) != folder("avx2 avx512f", 2000)


@pytest.mark.parametrize(
    "users_settings", [{"jax_enable_compilation_cache": False}, {"jax_compilation_cache_dir": "mine"}]
)
def test_a_users_own_cache_or_none_comes_first(users_settings, root):
    with settings(**users_settings):
        before = dict(jax.config.values)
        with cache.compilation_cache():
            assert jax.config.values == before
    assert not root.exists()


def test_the_size_is_bounded_unless_the_user_has_set_it(monkeypatch):
    with cache.compilation_cache():
        assert jax.config.jax_compilation_cache_max_size == 10**8
    monkeypatch.setenv("JAX_COMPILATION_CACHE_MAX_SIZE", "5")
    with settings(jax_compilation_cache_max_size=5), cache.compilation_cache():
        assert jax.config.jax_compilation_cache_max_size == 5


def test_only_a_process_that_is_the_command_has_a_cache_and_nothing_lingers(root, monkeypatch):
    line = ["equilibrium", "--density", "0.1"]
    config_before = dict(jax.config.values)
    environment_before = dict(os.environ)
    assert main(line) == 0
    assert not root.exists()
    monkeypatch.setattr(sys, "argv", ["jaxladder", *line])
    assert main() == 0
    assert root.exists()
    with cache.compilation_cache():
        assert os.environ == environment_before
    assert jax.config.values == config_before
    assert os.environ == environment_before


def entries_after_compiling(root, *terms):
    """Compile a program for each term, as one command would, and return the entries in the cache."""
    with cache.compilation_cache():
        for term in terms:
            assert jax.jit(lambda x, term=term: x + term)(np.float32(1)).item() == 1 + term
    return set(root.glob("*/*-cache"))


@pytest.mark.parametrize("bytes_kept", [0, 100])
def test_a_damaged_entry_is_replaced_in_silence(root, bytes_kept):
    (entry,) = entries_after_compiling(root, 1)
    entry.write_bytes(entry.read_bytes()[:bytes_kept])
    assert entries_after_compiling(root, 1) == {entry}
    assert entry.stat().st_size > 100


def test_an_entry_without_its_time_stamp_does_not_block_the_cache(root):
    (first,) = entries_after_compiling(root, 1)
    (stamp,) = root.glob("*/*-atime")
    stamp.unlink()
    assert entries_after_compiling(root, 2, 3) - {first}


def test_a_busy_cache_is_left_whole_and_waited_for_only_once(root, monkeypatch):
    before = entries_after_compiling(root, 1)
    waits = []
    acquire = filelock.FileLock.acquire

    def acquire_without_waiting(lock, timeout=None, **options):
        waits.append(timeout)
        return acquire(lock, timeout=0, **options)

    with filelock.FileLock(cache.private_folder() / cache._LOCK_NAME), monkeypatch.context() as patch:
        patch.setattr(filelock.FileLock, "acquire", acquire_without_waiting)
        assert entries_after_compiling(root, 1, 2, 3) == before
    assert waits == [cache._LOCK_SECONDS]
    assert entries_after_compiling(root, 2) > before


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.ESTALE, errno.EIO])
def test_a_full_or_failing_disk_is_no_damage(root, monkeypatch, code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    before = entries_after_compiling(root, 1)
    monkeypatch.setattr(cache.Path, "write_bytes", fail)
    assert entries_after_compiling(root, 1, 2) == before


COUNTING = """
import collections, json, sys, jax.monitoring
from jaxladder.cli.main import main
events = collections.Counter()
jax.monitoring.register_event_listener(lambda name, **_: events.update([name.rpartition("/")[2]]))
assert main() == 0
print(json.dumps([events["compile_requests_use_cache"], events["cache_hits"]]))
"""


@pytest.mark.slow
def test_a_repeated_command_compiles_nothing_and_gives_the_same_bits():
    def command():
        line = "simulate lattice --length 12 --particles 3 --ladders 512 --time 1e3 --r-max 0 --json --no-progress"
        ended = subprocess.run(
            [sys.executable, "-c", COUNTING, *line.split()], capture_output=True, text=True
        )
        assert (ended.returncode, ended.stderr) == (0, "")
        result_line, counts_line = ended.stdout.splitlines()
        requests, hits = json.loads(counts_line)
        return json.loads(result_line), requests, hits

    first_result, first_requests, _ = command()
    second_result, second_requests, second_hits = command()
    assert first_result == second_result
    assert first_requests > 0
    assert second_requests > 0
    assert second_hits == second_requests

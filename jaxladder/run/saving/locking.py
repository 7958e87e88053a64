"""A lock that only a live process can hold, since the system frees it when its holder dies."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import filelock


@contextlib.contextmanager
def locked(lock_file: Path, refusal: str) -> Iterator[None]:
    """Hold a lock, or raise ValueError(refusal) if another holds it. Where the system offers none, go on without."""
    lock = filelock.FileLock(lock_file, timeout=0)
    try:
        _try_a_lock_in(lock_file.parent)
        lock.acquire()
    except filelock.Timeout:
        raise ValueError(refusal) from None
    except OSError:
        pass
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            lock_file.unlink()
        lock.release()


def _try_a_lock_in(folder: Path) -> None:
    """Raise OSError if this folder's file system has no locks.

    filelock cannot be left to find that out. An old release then blames a holder, and a new one leaves a marker that
    outlives its process.
    """
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as unshared:
            fcntl.flock(unshared, fcntl.LOCK_EX | fcntl.LOCK_NB)

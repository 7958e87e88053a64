"""Write a file whole or not at all.

The content goes into a hidden *partial file* in the same folder, which takes the real name only when it is complete.
A crash or a full disk therefore leaves the old file as it was.
"""

import contextlib
import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Callable
from pathlib import Path

_PARTIAL = ".partial"
_OWNER_ONLY = 0o600
_USUAL_MODE = 0o666
"""The user's umask is taken off this."""
_UNCHANGED = -1
"""What os.chown takes for an owner or a group that is to stay."""


def helper_name(path: Path, ending: str) -> Path:
    """Return a hidden name beside `path`. It has a hash of that name, so that it is short whatever that one is."""
    digest = hashlib.sha256(os.fsencode(path.name)).hexdigest()
    return path.with_name(f".jaxladder-{digest[:16]}.{ending}")


def partial_name(path: Path) -> Path:
    """Return a new name for a partial file of `path`. It is random, since two processes may write at once."""
    return helper_name(path, f"{secrets.token_hex(8)}{_PARTIAL}")


def remove_leftovers(path: Path) -> None:
    """Delete the partial files of writes that were killed. Call it only while no other process writes `path`."""
    pattern = helper_name(path, f"*{_PARTIAL}").name
    for leftover in path.parent.glob(pattern):
        with contextlib.suppress(OSError):
            leftover.unlink()


def write_atomically(
    path: Path, write: Callable[[Path], object], overwrite: bool, like: Path | None = None
) -> None:
    """Have `write` fill a partial file, and then give that the name `path`.

    The file gets the permissions of `like`, or else of the file that it replaces. Without `overwrite`, a file that
    exists by then is a FileExistsError.
    """
    like = like or path
    partial = partial_name(path)
    try:
        # Until it has its permissions, a private result must not be readable.
        partial.touch(_OWNER_ONLY if like.exists() else _USUAL_MODE)
        write(partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        _copy_permissions(like, partial)
        if overwrite:
            partial.replace(path)
        else:
            _name_without_replacing(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _name_without_replacing(partial: Path, path: Path) -> None:
    """Give a partial file its real name, unless another file has taken that."""
    try:
        # Unlike a rename, a link fails if its name is taken.
        os.link(partial, path)
    except OSError:
        if os.path.lexists(path):
            raise FileExistsError(errno.EEXIST, "the file exists, and another program wrote it") from None
        # This file system has no links, as on Google Drive.
        partial.replace(path)


def _copy_permissions(source: Path, target: Path) -> None:
    """Copy the group, the owner and the mode, as far as the source exists and the system allows."""
    with contextlib.suppress(OSError):
        status = source.stat()
        # A user may be allowed to set the group but not the owner. Windows has no os.chown.
        with contextlib.suppress(OSError, AttributeError):
            os.chown(target, _UNCHANGED, status.st_gid)
        with contextlib.suppress(OSError, AttributeError):
            os.chown(target, status.st_uid, _UNCHANGED)
        # This copies access control lists too. It also copies the times, which are then set to the present.
        shutil.copystat(source, target)
        os.utime(target)

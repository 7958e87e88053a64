"""The file behind `out=`, as held by the one run that may write it."""

import contextlib
import io
import secrets
import shutil
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from jaxladder.results import storage
from jaxladder.results.additions import Additions
from jaxladder.run import checkpoint
from jaxladder.run.checkpoint import Checkpoint, GroupState
from jaxladder.run.locking import locked
from jaxladder.support import checks
from jaxladder.support.machine import free_memory, require_memory

_COPIES_WHILE_READING = 3


class RunFile:
    def __init__(self, path: Path, overwrite: bool, asked: dict[str, Any]) -> None:
        self.path, self._overwrite, self._asked = path, overwrite, asked
        self._stamp: str | None = None
        self._replaced = path.with_name(f"{path.name[:200]}.replaced")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system frees the lock when a process dies. Where it has no locks, the stamp still guards the file."""
        refusal = f"out={str(self.path)!r}: another run is using this file; wait for it, or use another name"
        with locked(storage.helper_name(self.path, "lock"), refusal):
            storage.remove_leftovers(self.path)
            yield

    def content(self) -> bytes | None:
        if not self.path.exists():
            return None
        storage.require_closed(self.path, f"out={str(self.path)!r}:")
        needed = _COPIES_WHILE_READING * self.path.stat().st_size
        if self._overwrite and needed > free_memory():
            return None
        require_memory(needed, f"out={str(self.path)!r}", "resume it on a machine with more")
        return self.path.read_bytes()

    def adopt(self, earlier: Checkpoint) -> None:
        self._stamp = earlier.stamp

    def prepare(self) -> None:
        """Before any work. A finished run needs none, and so may lie in a read-only folder."""
        storage.require_writable(self.path)
        if self._stamp is None:
            storage.warn_of_replacing(self.path)
        elif names := Additions.in_file(self.path).names:
            checks.warn(
                f"what was added to {str(self.path)!r} is kept as it is, though the run goes on: {', '.join(names)}"
            )

    def save(self, result: xr.Dataset, groups: Sequence[GroupState], rescue: bool) -> xr.Dataset:
        """Returns the result as the file has it. With `rescue`, a failure puts the data under another name."""
        stamp = secrets.token_hex(16)
        ours = self._stamp is not None and checkpoint.stamp_of(self.path) == self._stamp
        foreign = self._overwrite and self._stamp is None and self.path.exists()
        # Read at every save, since users may add to a file while its run goes on.
        additions = Additions.in_file(self.path) if ours else Additions()

        def append(buffer: io.BytesIO) -> None:
            additions.append_groups(buffer)
            checkpoint.append(buffer, Checkpoint(stamp, self._asked, list(groups)))

        if foreign and not result.attrs["finished"] and not self._replaced.exists():
            # Someone who stops a run that they began by mistake expects the old result to be there still.
            storage.write_atomically(self._replaced, partial(shutil.copyfile, self.path), False, self.path)
        result = additions.joined_to(result)
        storage.save(result, self.path, ours or foreign, append, rescue)
        self._stamp = stamp
        if self._overwrite and result.attrs["finished"]:
            self._replaced.unlink(missing_ok=True)
        return result

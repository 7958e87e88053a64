"""The file behind `out=`, as held by the one run that may write it.

Two things keep a run from destroying another's data. It holds a lock while it runs. And it replaces only a file that
bears the stamp of its own last save, or of the checkpoint that it goes on from, unless the user said `overwrite`.
"""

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
from jaxladder.run.saving import checkpoint
from jaxladder.run.saving.locking import locked
from jaxladder.run.saving.state import Checkpoint, GroupState
from jaxladder.support import checks
from jaxladder.support.machine import free_memory, require_memory

_COPIES_WHILE_READING = 3


class RunFile:
    """A file that a run saves to again and again. `asked` is the `Options.asked` that its checkpoints get."""

    def __init__(self, path: Path, overwrite: bool, asked: dict[str, Any]) -> None:
        self.path = path
        self._overwrite = overwrite
        self._asked = asked
        self._stamp: str | None = None
        """The stamp that the file should have, or None while this run has no claim to it."""
        self._backup = path.with_name(f"{path.name[:200]}.replaced")
        """Where an overwritten file is kept until this run is finished."""

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the file's lock. Where the system has no locks, the stamp still guards the file."""
        refusal = f"out={str(self.path)!r}: another run is using this file; wait for it, or use another name"
        with locked(storage.helper_name(self.path, "lock"), refusal):
            storage.remove_leftovers(self.path)
            yield

    def content(self) -> bytes | None:
        """Return the file's bytes. Return None if there is no file, or it is too large to read and may be replaced."""
        if not self.path.exists():
            return None
        storage.require_closed(self.path, f"out={str(self.path)!r}:")
        needed = _COPIES_WHILE_READING * self.path.stat().st_size
        if self._overwrite and needed > free_memory():
            return None
        require_memory(needed, f"out={str(self.path)!r}", "resume it on a machine with more")
        return self.path.read_bytes()

    def adopt(self, earlier: Checkpoint) -> None:
        """Claim the file, since this run goes on from the checkpoint in it."""
        self._stamp = earlier.stamp

    def prepare(self) -> None:
        """Refuse a file that cannot be written, and warn of what saving will do to its content.

        Call it only if there is work to do, since a finished run may lie in a read-only folder.
        """
        storage.require_writable(self.path)
        if self._stamp is None:
            storage.warn_of_replacing(self.path)
            return
        added_names = Additions.in_file(self.path).names
        if added_names:
            checks.warn(
                f"what was added to {str(self.path)!r} is kept as it is, though the run goes on: "
                f"{', '.join(added_names)}"
            )

    def save(self, result: xr.Dataset, groups: Sequence[GroupState], rescue: bool) -> xr.Dataset:
        """Save the result with a checkpoint, and return it as the file has it: with whatever the user has added there.

        With `rescue`, a failure puts the data under another name.
        """
        is_ours = self._stamp is not None and checkpoint.stamp_of(self.path) == self._stamp
        overwrites_another = self._overwrite and self._stamp is None and self.path.exists()
        # Read at every save, since users may add to a file while its run goes on.
        additions = Additions.in_file(self.path) if is_ours else Additions()
        new_stamp = secrets.token_hex(16)

        def append_groups(buffer: io.BytesIO) -> None:
            additions.append_groups(buffer)
            checkpoint.append(buffer, Checkpoint(new_stamp, self._asked, list(groups)))

        if overwrites_another and not result.attrs["finished"] and not self._backup.exists():
            # Someone who stops a run that they began by mistake expects the old result to be there still.
            copy_to = partial(shutil.copyfile, self.path)
            storage.write_atomically(self._backup, copy_to, overwrite=False, like=self.path)
        result = additions.joined_to(result)
        may_replace = is_ours or overwrites_another
        storage.save(result, self.path, may_replace, append_groups, rescue)
        self._stamp = new_stamp
        if self._overwrite and result.attrs["finished"]:
            self._backup.unlink(missing_ok=True)
        return result

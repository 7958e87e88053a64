"""Save results as NetCDF files, and read them back.

A method calls `optional_destination` before its work, and `save_if_asked` after it. Other folders also reach the
checks of paths (paths.py) and the safe way of writing (atomic.py) through this module.

Where a function takes a `prefix`, that is the text with which its refusals begin, such as "path='run.nc':".
"""

import contextlib
import io
import os
import re
import secrets
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from jaxladder.models import Model, grid_of
from jaxladder.results.additions import Additions
from jaxladder.results.atomic import helper_name, remove_leftovers, write_atomically
from jaxladder.results.dataset import FORMAT_VERSION
from jaxladder.results.paths import destination, existing, named, require_writable
from jaxladder.support import checks

__all__ = [
    "SaveError",
    "Unreadable",
    "check_format",
    "destination",
    "existing",
    "helper_name",
    "load",
    "load_quietly",
    "named",
    "optional_destination",
    "read",
    "remove_leftovers",
    "require_closed",
    "require_writable",
    "save",
    "save_if_asked",
    "warn_of_replacing",
    "write_atomically",
]

_READ_ERRORS = (OSError, ValueError, KeyError, RuntimeError)
_OTHER_FORMATS = (
    "csv|tsv|txt|dat|json|xlsx?|ods|np[yz]|pkl|pickle|mat|parquet|zarr|png|pdf|svg|jpe?g|html|gz|zip"
)
"""A pattern for the endings of file names that promise something other than NetCDF."""


class Unreadable(ValueError):
    """A file is no result that this release can read."""


class SaveError(OSError):
    """The run ended, but its file could not be written. `result` holds the Dataset."""

    result: xr.Dataset
    problem: str
    """What went wrong, without advice."""
    rescued: Path | None
    """Another file that the result went into, if one could be written."""


# Before the work


def optional_destination(out: Any, overwrite: Any, model: Model | None = None) -> Path | None:
    """Check `out` and `overwrite` for a result that is saved once. Return the file, or None if there is no `out`."""
    overwrite = checks.flag("overwrite", overwrite)
    if out is None:
        return None
    path = destination(out, overwrite)
    check_format(path, model)
    warn_of_replacing(path)
    return path


def check_format(path: Path, model: Model | None) -> None:
    """Warn if the name promises another format, and refuse a sweep whose names or labels NetCDF cannot hold."""
    ending = path.suffix.removeprefix(".").lower()
    if re.fullmatch(_OTHER_FORMATS, ending):
        checks.warn(
            f"out={str(path)!r} will be a NetCDF file, whatever its name says; end it in .nc. "
            "For other formats, convert the result with xarray, or use --json or the plot command"
        )
    if model is None:
        return
    try:
        grid = grid_of(model)
        # No swept dimension can have the name of this variable.
        trial = xr.Dataset({"block_weight": (grid.dims, np.zeros(grid.shape))}, grid.labels)
        _as_netcdf(trial)
    except (ValueError, TypeError) as error:
        advice = "use numbers or strings as labels, and plain names"
        raise ValueError(
            f"out={str(path)!r}: NetCDF cannot hold this sweep's coordinates ({error}); {advice}"
        ) from None


def warn_of_replacing(path: Path) -> None:
    """Warn if replacing a file would discard what the user added to it. Refuse if it is open for writing."""
    require_closed(path, f"out={str(path)!r}:")
    added = Additions.in_file(path).names
    if added:
        checks.warn(f"replacing {str(path)!r} discards what was added to that file: {', '.join(added)}")


def require_closed(path: Path, prefix: str, here_too: bool = True) -> None:
    """Refuse a file that another program has open for writing, or with `here_too` also this one.

    What such a file holds is incomplete, and yet not damaged. This process can still read a file that it has open
    itself, but its later writes would be lost if the file were replaced.
    """
    if (here_too and _is_being_written_here(path)) or _is_locked(path):
        raise ValueError(f"{prefix} a program has the file open for writing; close it there, or use a copy")


def _is_being_written_here(path: Path) -> bool:
    """Return whether this process has the file open for writing. HDF5's lock does not show that."""
    for handle in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        with contextlib.suppress(OSError):
            if handle.get_intent() == h5py.h5f.ACC_RDWR and path.samefile(os.fsdecode(handle.name)):
                return True
    return False


def _is_locked(path: Path) -> bool:
    """Return whether HDF5 has locked the file, as it does while a program has it open for writing."""
    try:
        with h5netcdf.File(path, "r", phony_dims="sort"):
            return False
    except BlockingIOError:
        return True
    except _READ_ERRORS as error:
        return re.search("already open|unable to lock", str(error)) is not None


# Saving


def save_if_asked(result: xr.Dataset, path: Path | None, overwrite: bool) -> xr.Dataset:
    """Save the result if there is a path, and return it."""
    if path is not None:
        save(result, path, overwrite)
    return result


def save(
    result: xr.Dataset,
    path: Path,
    overwrite: bool,
    append: Callable[[io.BytesIO], None] = lambda _: None,
    rescue: bool = True,
) -> None:
    """Write a result to a file, whole or not at all. `append` may add groups to the file while it is in memory.

    Writing can fail, as when another run has taken the name meanwhile. With `rescue`, the result then goes into
    another file if possible, and the error is a SaveError. Without, it is a plain OSError.
    """
    buffer = _as_netcdf(result)
    append(buffer)

    def write(target: Path) -> None:
        # Released at once, since an error's traceback would keep the view, and then the buffer could not be closed.
        with buffer.getbuffer() as content:
            target.write_bytes(content)

    try:
        write_atomically(path, write, overwrite)
    except OSError as error:
        problem = f"could not write {str(path)!r} ({error.strerror})"
        if not rescue:
            raise OSError(problem) from error
        rescued = _write_elsewhere(path, write)
        raise _save_error(result, problem, rescued) from error


def _write_elsewhere(path: Path, write: Callable[[Path], None]) -> Path | None:
    """Write under a new name beside `path`, or else in the temporary folder. Return that file, if either works."""
    for folder in (path.parent, Path(tempfile.gettempdir())):
        other = folder / f"{path.stem[:100]}-{secrets.token_hex(4)}.nc"
        with contextlib.suppress(OSError):
            write_atomically(other, write, overwrite=False, like=path)
            return other
    return None


def _save_error(result: xr.Dataset, problem: str, rescued: Path | None) -> SaveError:
    if rescued is None:
        error = SaveError(f"{problem}. The exception's `result` holds the data.")
    else:
        error = SaveError(f"{problem}. The result is in {str(rescued)!r}.")
    error.result = result
    error.problem = problem
    error.rescued = rescued
    return error


def _as_netcdf(result: xr.Dataset) -> io.BytesIO:
    """Build the file in memory, so that a full disk is an ordinary OSError and leaves HDF5 no half-closed file."""
    buffer = io.BytesIO()
    result.to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    return buffer


# Loading


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that `out=` or `--out` wrote. It is loaded whole, and the file is closed.

    Args:
        path: The file. One whose run is unfinished, or still going on, is read with a warning.
    """
    result = load_quietly(path)
    if "sweep_state" in result.attrs:
        checks.warn(
            f"{os.fspath(path)!r} holds an unfinished sweep, whose missing points are NaN. "
            "To go on, repeat the call that began it."
        )
    elif not result.attrs.get("finished", True):
        checks.warn(
            f"{os.fspath(path)!r} holds an unfinished run: `measured_time` says how far each point is, and those "
            "with too little data are NaN. To go on, use `jaxladder resume`, or repeat the call that began it."
        )
    return result


def load_quietly(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result as `load` does, but without a warning if it is unfinished."""
    file = existing(path)
    prefix = f"path={os.fspath(path)!r}:"
    require_closed(file, prefix, here_too=False)
    return read(file, prefix)


def read(source: Path | io.BytesIO, prefix: str) -> xr.Dataset:
    """Return the result in a file or in a file's content. Anything else that it holds is `Unreadable`."""
    try:
        with xr.open_dataset(source, engine="h5netcdf", decode_timedelta=False, phony_dims="sort") as result:
            # Another program's file may be huge, so it is not loaded.
            if _is_ours(result):
                result.load()
    except PermissionError:
        raise ValueError(f"{prefix} you lack the permission to read it") from None
    except _READ_ERRORS as error:
        raise Unreadable(f"{prefix} it is cut short, or it is no NetCDF-4 file ({error})") from None

    if not _is_ours(result):
        raise Unreadable(f"{prefix} it is not a jaxladder result, as out= and --out write them")
    version = result.attrs["format_version"]
    if version > FORMAT_VERSION:
        raise Unreadable(
            f"{prefix} its format version, {version}, is newer than this release; upgrade jaxladder"
        )

    result.attrs = {name: _without_numpy_types(value) for name, value in result.attrs.items()}
    # The file's string lengths and chunks would cut or refuse what users make of the result and save.
    return result.drop_encoding()


def _is_ours(dataset: xr.Dataset) -> bool:
    version = dataset.attrs.get("format_version")
    return "jaxladder_version" in dataset.attrs and isinstance(version, int | np.integer)


def _without_numpy_types(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value

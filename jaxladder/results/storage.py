"""Write files whole or not at all, and read results back."""

import contextlib
import errno
import hashlib
import io
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from jaxladder.models import Model, grid_of
from jaxladder.results.additions import Additions
from jaxladder.results.dataset import FORMAT_VERSION
from jaxladder.support import checks

_PARTIAL = ".partial"
_READ_ERRORS = (OSError, ValueError, KeyError, RuntimeError)
_OTHER_FORMATS = (
    "csv|tsv|txt|dat|json|xlsx?|ods|np[yz]|pkl|pickle|mat|parquet|zarr|png|pdf|svg|jpe?g|html|gz|zip"
)


class Unreadable(ValueError):
    """A file is no result that this release can read."""


class SaveError(OSError):
    """The run ended, but its file could not be written. `result` holds the Dataset."""

    result: xr.Dataset
    problem: str
    """What went wrong, without advice."""
    rescued: Path | None
    """Another file that the result went into, if one could be written."""


def named(out: Any) -> Path:
    """The file that `out` stands for, if a file can have that name."""
    if not isinstance(out, str | os.PathLike):
        raise ValueError(f"out={out!r}: use a file path")
    path, prefix = _absolute(out), f"out={os.fspath(out)!r}"
    with _write_errors(out):
        if path.is_dir() or os.fspath(out).endswith(("/", os.sep)):
            raise ValueError(f"{prefix}: that is a folder; add a file name")
        if not path.parent.is_dir():
            raise ValueError(f"{prefix}: the folder {str(path.parent)!r} does not exist; create it first")
        if path.exists() and not path.is_file():
            raise ValueError(f"{prefix}: that is not a regular file; use another name")
        with contextlib.suppress(FileNotFoundError):
            path.stat()  # Fails for a name that is too long.
    return path.resolve()


def require_writable(path: Path) -> None:
    """tempfile would not do: on Windows it tries two billion names in a folder that it may not write."""
    trial = helper_name(path, f"{secrets.token_hex(8)}{_PARTIAL}")
    with _write_errors(path):
        trial.touch(exist_ok=False)
        trial.unlink(missing_ok=True)


def destination(out: Any, overwrite: bool) -> Path:
    """Check before long work that a file can be written there."""
    path = named(out)
    if os.path.lexists(_absolute(out)) and not overwrite:
        raise ValueError(
            f"out={os.fspath(out)!r}: the file exists; use another name, or overwrite=True (--overwrite)"
        )
    require_writable(path)
    return path


def optional_destination(out: Any, overwrite: Any, model: Model | None = None) -> Path | None:
    """Check `out` and `overwrite` for a result that is saved once. None if there is no `out`."""
    overwrite = checks.flag("overwrite", overwrite)
    if out is None:
        return None
    path = destination(out, overwrite)
    check_format(path, model)
    warn_of_replacing(path)
    return path


def check_format(path: Path, model: Model | None) -> None:
    """Whether NetCDF is what the name promises, and can hold the sweep's own names and labels."""
    if re.fullmatch(_OTHER_FORMATS, path.suffix[1:].lower()):
        checks.warn(
            f"out={str(path)!r} will be a NetCDF file, whatever its name says; end it in .nc. "
            "For other formats, convert the result with xarray, or use --json or the plot command"
        )
    try:
        if grid := model and grid_of(model):
            _as_netcdf(xr.Dataset({"block_weight": (grid.dims, np.zeros(grid.shape))}, grid.labels))
    except (ValueError, TypeError) as error:
        advice = "use numbers or strings as labels, and plain names"
        raise ValueError(
            f"out={str(path)!r}: NetCDF cannot hold this sweep's coordinates ({error}); {advice}"
        ) from None


def warn_of_replacing(path: Path) -> None:
    require_closed(path, f"out={str(path)!r}:")
    if names := Additions.in_file(path).names:
        checks.warn(f"replacing {str(path)!r} discards what was added to that file: {', '.join(names)}")


def require_closed(path: Path, prefix: str, here_too: bool = True) -> None:
    """HDF5 locks a file that is open for writing. What it holds then is incomplete, and yet not damaged.

    The lock does not bind this process, whose later writes would be lost if the file were replaced.
    """
    refusal = ValueError(f"{prefix} a program has the file open for writing; close it there, or use a copy")
    for handle in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE) if here_too else ():
        with contextlib.suppress(OSError):
            if handle.get_intent() == h5py.h5f.ACC_RDWR and path.samefile(os.fsdecode(handle.name)):
                raise refusal
    try:
        with h5netcdf.File(path, "r", phony_dims="sort"):
            pass
    except _READ_ERRORS as error:
        if isinstance(error, BlockingIOError) or re.search("already open|unable to lock", str(error)):
            raise refusal from None


@contextlib.contextmanager
def _write_errors(out: Any) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"out={os.fspath(out)!r}: cannot write there ({error.strerror}); use another path"
        ) from None


def _absolute(path: str | os.PathLike[str]) -> Path:
    """Path.expanduser would raise for a name such as ~run.nc, which a shell leaves as it is."""
    return Path(os.path.expanduser(path)).absolute()


def keep(result: xr.Dataset, path: Path | None, overwrite: bool) -> xr.Dataset:
    if path is not None:
        save(result, path, overwrite)
    return result


def helper_name(path: Path, ending: str) -> Path:
    """A hidden name beside `path`, short whatever that one's length."""
    return path.with_name(f".jaxladder-{hashlib.sha256(os.fsencode(path.name)).hexdigest()[:16]}.{ending}")


def remove_leftovers(path: Path) -> None:
    """Delete the partial files of writes that were killed. Call it only while no other process writes `path`."""
    for leftover in path.parent.glob(helper_name(path, f"*{_PARTIAL}").name):
        with contextlib.suppress(OSError):
            leftover.unlink()


def write_atomically(
    path: Path, write: Callable[[Path], object], overwrite: bool, like: Path | None = None
) -> None:
    """Have `write` fill a file beside `path`, then give it that name.

    It gets the permissions of the file that it replaces, or of `like`.
    """
    like = like or path
    partial = helper_name(path, f"{secrets.token_hex(8)}{_PARTIAL}")
    try:
        # Until it has its permissions, a private result must not be readable.
        partial.touch(0o600 if like.exists() else 0o666)
        write(partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        _copy_permissions(like, partial)
        if overwrite or not _link(partial, path):
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def save(
    result: xr.Dataset,
    path: Path,
    overwrite: bool,
    append: Callable[[io.BytesIO], None] = lambda _: None,
    rescue: bool = True,
) -> None:
    """If `path` fails, as when another run took it meanwhile, `rescue` keeps the result under another name."""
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
        kept, rescued = "The exception's `result` holds the data.", None
        for folder in (path.parent, Path(tempfile.gettempdir())):
            other = folder / f"{path.stem[:100]}-{secrets.token_hex(4)}.nc"
            with contextlib.suppress(OSError):
                write_atomically(other, write, overwrite=False, like=path)
                kept, rescued = f"The result is in {str(other)!r}.", other
                break
        failure = SaveError(f"{problem}. {kept}")
        failure.result, failure.problem, failure.rescued = result, problem, rescued
        raise failure from error


def load(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result that `out=` or `--out` wrote. It is loaded whole, and the file is closed."""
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
    local, prefix = existing(path), f"path={os.fspath(path)!r}:"
    require_closed(local, prefix, here_too=False)
    return read(local, prefix)


def existing(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path={path!r}: use the path of a result file")
    if not os.path.isfile(local := _absolute(path)):
        raise _MissingFile(f"path={os.fspath(path)!r}: there is no such file; use the path of a saved result")
    return local


def read(source: Path | io.BytesIO, prefix: str) -> xr.Dataset:
    try:
        with xr.open_dataset(source, engine="h5netcdf", decode_timedelta=False, phony_dims="sort") as result:
            version = result.attrs.get("format_version")
            ours = "jaxladder_version" in result.attrs and isinstance(version, int | np.integer)
            if ours:
                result.load()
    except PermissionError:
        raise ValueError(f"{prefix} you lack the permission to read it") from None
    except _READ_ERRORS as error:
        raise Unreadable(f"{prefix} it is cut short, or it is no NetCDF-4 file ({error})") from None
    if not ours:
        raise Unreadable(f"{prefix} it is not a jaxladder result, as out= and --out write them")
    if result.attrs["format_version"] > FORMAT_VERSION:
        raise Unreadable(
            f"{prefix} its format version, {version}, is newer than this release; upgrade jaxladder"
        )
    result.attrs = {
        name: value.tolist() if isinstance(value, np.generic | np.ndarray) else value
        for name, value in result.attrs.items()
    }
    # The file's string lengths and chunks would cut or refuse what users make of the result and save.
    return result.drop_encoding()


class _MissingFile(ValueError, FileNotFoundError):
    """Bad input like any other, and also what Python programs expect of a missing file."""


def _as_netcdf(result: xr.Dataset) -> io.BytesIO:
    """Built in memory, so that a full disk is an ordinary OSError and leaves HDF5 no half-closed file."""
    buffer = io.BytesIO()
    result.to_netcdf(buffer, engine="h5netcdf")  # type: ignore[call-overload]
    return buffer


def _copy_permissions(source: Path, target: Path) -> None:
    """As far as there is a source, and the system allows."""
    with contextlib.suppress(OSError):
        status = source.stat()
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with contextlib.suppress(OSError, AttributeError):
                os.chown(target, owner, group)
        shutil.copystat(source, target)  # Access control lists too, but also the times.
        os.utime(target)


def _link(source: Path, target: Path) -> bool:
    """Unlike a rename, a link fails if the target exists. False where links are missing, as on Google Drive."""
    try:
        os.link(source, target)
    except OSError:
        if os.path.lexists(target):
            raise FileExistsError(errno.EEXIST, "the file exists, and another program wrote it") from None
        return False
    return True

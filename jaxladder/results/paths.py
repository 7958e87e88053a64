"""Check the paths that users give for results, so that a bad one is refused before any long work."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxladder.results.atomic import partial_name


class _MissingFile(ValueError, FileNotFoundError):
    """A missing file is bad input like any other, and also what Python programs expect of a missing file."""


def existing(path: Any) -> Path:
    """Return the absolute path of a file that is to be read, or refuse it if there is no such file."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path={path!r}: use the path of a result file")
    absolute = _absolute(path)
    if not os.path.isfile(absolute):
        raise _MissingFile(f"path={os.fspath(path)!r}: there is no such file; use the path of a saved result")
    return absolute


def named(out: Any) -> Path:
    """Return the file that the argument `out` stands for, or refuse it if no file can have that name."""
    if not isinstance(out, str | os.PathLike):
        raise ValueError(f"out={out!r}: use a file path")
    path = _absolute(out)
    prefix = f"out={os.fspath(out)!r}"
    with _refusing_on_error(out):
        if path.is_dir() or os.fspath(out).endswith(("/", os.sep)):
            raise ValueError(f"{prefix}: that is a folder; add a file name")
        if not path.parent.is_dir():
            raise ValueError(f"{prefix}: the folder {str(path.parent)!r} does not exist; create it first")
        if path.exists() and not path.is_file():
            raise ValueError(f"{prefix}: that is not a regular file; use another name")
        with contextlib.suppress(FileNotFoundError):
            path.stat()  # Fails for a name that is too long.
    return path.resolve()


def destination(out: Any, overwrite: bool) -> Path:
    """Return the file that `out` stands for, or refuse it if it cannot be written or must not be replaced."""
    path = named(out)
    if os.path.lexists(_absolute(out)) and not overwrite:
        raise ValueError(
            f"out={os.fspath(out)!r}: the file exists; use another name, or overwrite=True (--overwrite)"
        )
    require_writable(path)
    return path


def require_writable(path: Path) -> None:
    """Refuse a path beside which no file can be created."""
    # tempfile would not do: on Windows it tries two billion names in a folder that it may not write.
    trial = partial_name(path)
    with _refusing_on_error(path):
        trial.touch(exist_ok=False)
        trial.unlink(missing_ok=True)


@contextlib.contextmanager
def _refusing_on_error(out: Any) -> Iterator[None]:
    """Turn an error of the operating system into a refusal of the argument `out`."""
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"out={os.fspath(out)!r}: cannot write there ({error.strerror}); use another path"
        ) from None


def _absolute(path: str | os.PathLike[str]) -> Path:
    # Path.expanduser would raise for a name such as ~run.nc, which a shell leaves as it is.
    return Path(os.path.expanduser(path)).absolute()

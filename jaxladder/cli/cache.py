"""Keep compiled programs between commands, in JAX's persistent cache."""

import contextlib
import hashlib
import logging
import os
import platform
import re
import stat
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import jax
from jax.experimental.compilation_cache.compilation_cache import reset_cache

from jaxladder.support import checks

_SETTINGS = {
    "jax_compilation_cache_max_size": 100 * 10**6,
    "jax_persistent_cache_min_compile_time_secs": 0.0,
    # XLA's own caches for a GPU would grow without bound.
    "jax_persistent_cache_enable_xla_caches": "none",
}
_TROUBLE = r"Error (?P<action>reading|writing) persistent compilation cache entry for '.*?': (?P<error>\w+)"
_LOCK_NAME, _LOCK_SECONDS = ".lockfile", 10
"""JAX's own lock on the folder, and how long it waits for it."""


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """For this process, until the scope ends. What the user has set for JAX's cache comes first."""
    values = jax.config.values
    wanted = values["jax_enable_compilation_cache"] and values["jax_compilation_cache_dir"] is None
    if not (wanted and (folder := private_folder())):
        yield
        return
    settings = {name: value for name, value in _SETTINGS.items() if name.upper() not in os.environ}
    with contextlib.ExitStack() as stack:
        reset_cache()  # JAX decides only once whether it has a cache.
        stack.callback(reset_cache)
        for name, value in {**settings, "jax_compilation_cache_dir": str(folder)}.items():
            stack.callback(jax.config.update, name, values[name])
            jax.config.update(name, value)
        if _loading_is_noisy():
            stack.callback(_set_xla_log_level, "WARNING")
            _set_xla_log_level("CRITICAL")
        stack.enter_context(_trouble_handled(folder))
        yield


def private_folder() -> Path | None:
    """None where there can be none, as in a read-only home. It holds machine code, so others must have no way in."""
    base = os.environ.get("XDG_CACHE_HOME", "")
    base = base if os.path.isabs(base) else os.path.expanduser("~/.cache")
    if not os.path.isabs(base):
        return None
    try:
        Path(base).mkdir(0o700, exist_ok=True)
        Path(base, "jaxladder").mkdir(0o700, exist_ok=True)
        root = Path(base, "jaxladder").resolve()
        if flaw := _flaw(root):
            checks.warn(f"compiled programs are not kept in {str(root)!r}, because {flaw}")
            return None
        (folder := root / _processor()).mkdir(0o700, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _flaw(root: Path) -> str | None:
    if not hasattr(os, "geteuid"):  # On Windows, a profile is private by its access lists.
        return None
    if root.stat().st_uid != os.geteuid():
        return "another user owns it; set XDG_CACHE_HOME to a folder of your own"
    if root.stat().st_mode & 0o077:
        return "it is open to other users; delete it, and it is made anew"
    for parent in root.parents:
        if parent.stat().st_mode & (stat.S_IWOTH | stat.S_ISVTX) == stat.S_IWOTH:
            return f"anyone may write in {str(parent)!r}; set XDG_CACHE_HOME to a folder of your own"
    return None


def _processor() -> str:
    """A name for this kind of CPU. Machines may share a home, and code for one can crash on another."""
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        first = ""
    kind = (
        re.findall(r"^(?:model|cpu family|flags|Features|CPU part).*", first, re.MULTILINE) or platform.node()
    )
    return f"{platform.machine()}-{hashlib.sha256(str(kind).encode()).hexdigest()[:12]}"


@contextlib.contextmanager
def _trouble_handled(folder: Path) -> Iterator[None]:
    """Take over JAX's warnings about its cache. Whatever the trouble, JAX compiles anew, and the result is the same."""
    show = warnings.showwarning

    def show_or_handle(message: Warning | str, *details: Any, **named: Any) -> None:
        trouble = re.match(_TROUBLE, str(message))
        if not trouble:
            show(message, *details, **named)
        elif _is_damage(trouble["action"], trouble["error"], str(message)):
            _empty(folder)
        elif trouble["error"] == "Timeout":
            _go_on_without_cache()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _TROUBLE)
        warnings.showwarning = show_or_handle  # type: ignore[assignment]
        yield


def _is_damage(action: str, error: str, message: str) -> bool:
    """Return whether an entry is at fault. A busy lock, a full disk or a failing server says nothing of the entries."""
    if error == "FileNotFoundError":
        # A killed process left an entry without its time stamp, and an older JAX can add no more.
        return True
    of_the_system = error in ("Timeout", "NotImplementedError", "MemoryError") or "[Errno " in message
    return action == "reading" and not of_the_system


def _empty(folder: Path) -> None:
    """Delete all entries, since JAX would keep a damaged one for ever. Other commands wait at the lock meanwhile."""
    with contextlib.suppress(OSError), filelock.FileLock(folder / _LOCK_NAME, timeout=_LOCK_SECONDS):
        for entry in folder.iterdir():
            if entry.name != _LOCK_NAME:
                entry.unlink(missing_ok=True)


def _go_on_without_cache() -> None:
    """Stop using a busy cache. JAX would wait for its lock twice for each program, which is slower than compiling."""
    jax.config.update("jax_compilation_cache_dir", None)
    reset_cache()


def _loading_is_noisy() -> bool:
    """These versions log a false alarm for each program that they load (jax#38445). A user's own log level stands."""
    levels = jax.config.values["jax_logging_level"], os.environ.get("TF_CPP_MIN_LOG_LEVEL")
    return (0, 8) <= jax.__version_info__ < (0, 12) and levels == ("NOTSET", "1")


def _set_xla_log_level(level: str) -> None:
    """XLA keeps the level when JAX's option is put back. Its failures still come as exceptions."""
    loggers = {logger: logger.level for logger in map(logging.getLogger, ("jax", "jaxlib"))}
    jax.config.update("jax_logging_level", level)
    jax.config.update("jax_logging_level", "NOTSET")
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "1"  # Some versions change it too.
    for logger, before in loggers.items():
        logger.setLevel(before)

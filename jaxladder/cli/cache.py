"""Keep compiled programs between commands, in JAX's persistent cache.

JAX does the storing and loading. This file gives it a private folder and a bound on its size, and deals with a
damaged or busy cache, so that such trouble costs no more than compiling anew.

Each kind of CPU that shares a home has a folder of its own. Any number of commands may share it, as the jobs of an
array do. If an entry is damaged, the folder is emptied. Runs with --distributed do not use the cache.

With some versions of JAX the command silences XLA's log. JAX_LOGGING_LEVEL=WARNING brings it back.
"""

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

_JAX_SETTINGS = {
    "jax_compilation_cache_max_size": 100 * 10**6,
    "jax_persistent_cache_min_compile_time_secs": 0.0,
    # XLA's own caches for a GPU would grow without bound.
    "jax_persistent_cache_enable_xla_caches": "none",
}
_CACHE_WARNING = (
    r"Error (?P<action>reading|writing) persistent compilation cache entry for '.*?': (?P<error>\w+)"
)
"""The warning that JAX gives for any trouble with its cache. `error` is the name of the exception's class."""
_LOCK_NAME = ".lockfile"
"""The file with which JAX locks the folder."""
_LOCK_SECONDS = 10
"""How long JAX waits for that lock."""

_OWNER_ONLY = 0o700


@contextlib.contextmanager
def compilation_cache() -> Iterator[None]:
    """Turn the cache on for this process, and put all of JAX's settings back when the scope ends.

    What the user has set comes first: a cache that is turned off, a folder of their own, or any single setting.
    """
    config = jax.config.values
    is_wanted = config["jax_enable_compilation_cache"] and config["jax_compilation_cache_dir"] is None
    folder = private_folder() if is_wanted else None
    if folder is None:
        yield
        return

    # A user sets an option of JAX by the environment variable that has its name in capitals.
    settings = {name: value for name, value in _JAX_SETTINGS.items() if name.upper() not in os.environ}
    settings["jax_compilation_cache_dir"] = str(folder)
    with contextlib.ExitStack() as on_exit:
        reset_cache()  # JAX decides only once whether it has a cache.
        on_exit.callback(reset_cache)
        for name, value in settings.items():
            on_exit.callback(jax.config.update, name, config[name])
            jax.config.update(name, value)
        if _should_silence_xla():
            on_exit.callback(_set_xla_log_level, "WARNING")
            _set_xla_log_level("CRITICAL")
        with _cache_warnings_handled(folder):
            yield


def private_folder() -> Path | None:
    """Return the cache's folder for this kind of CPU, after making it if need be.

    The result is None if there can be no such folder, as in a read-only home. It is also None, with a warning, if
    other users could put files in, since the folder holds machine code that this process would run.
    """
    cache_home = os.environ.get("XDG_CACHE_HOME", "")
    if not os.path.isabs(cache_home):
        cache_home = os.path.expanduser("~/.cache")
    if not os.path.isabs(cache_home):  # The user has no home.
        return None
    try:
        Path(cache_home).mkdir(_OWNER_ONLY, exist_ok=True)
        Path(cache_home, "jaxladder").mkdir(_OWNER_ONLY, exist_ok=True)
        root = Path(cache_home, "jaxladder").resolve()
        reason = _why_not_private(root)
        if reason:
            checks.warn(f"compiled programs are not kept in {str(root)!r}, because {reason}")
            return None
        folder = root / _processor_name()
        folder.mkdir(_OWNER_ONLY, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def _why_not_private(folder: Path) -> str | None:
    """Return how another user could get into the folder or replace it, with the remedy, or None if nobody could."""
    if not hasattr(os, "geteuid"):  # On Windows, a profile is private by its access lists.
        return None
    status = folder.stat()
    if status.st_uid != os.geteuid():
        return "another user owns it; set XDG_CACHE_HOME to a folder of your own"
    if status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
        return "it is open to other users; delete it, and it is made anew"
    for parent in folder.parents:
        mode = parent.stat().st_mode
        anyone_may_write = mode & stat.S_IWOTH
        # In a sticky folder, such as /tmp, only an entry's owner may rename or delete it.
        is_sticky = mode & stat.S_ISVTX
        if anyone_may_write and not is_sticky:
            return f"anyone may write in {str(parent)!r}; set XDG_CACHE_HOME to a folder of your own"
    return None


def _processor_name() -> str:
    """Return a name for this kind of CPU. Machines may share a home, and code for one can crash on another."""
    try:
        first_core = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        first_core = ""
    model_and_features = re.findall(
        r"^(?:model|cpu family|flags|Features|CPU part).*", first_core, re.MULTILINE
    )
    # Where the system does not describe its CPU, each machine gets a folder of its own.
    description = str(model_and_features or platform.node())
    digest = hashlib.sha256(description.encode()).hexdigest()
    return f"{platform.machine()}-{digest[:12]}"


@contextlib.contextmanager
def _cache_warnings_handled(folder: Path) -> Iterator[None]:
    """Act on JAX's warnings about its cache, in place of showing them.

    Whatever the trouble, JAX compiles anew and the result is the same, so the user need not hear of it.
    """
    show_warning = warnings.showwarning

    def show_or_handle(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        trouble = re.match(_CACHE_WARNING, str(message))
        if not trouble:
            show_warning(message, *args, **kwargs)
        elif _is_damage(trouble["action"], trouble["error"], str(message)):
            _delete_entries(folder)
        elif trouble["error"] == "Timeout":
            _go_on_without_cache()

    with warnings.catch_warnings():
        warnings.filterwarnings("always", _CACHE_WARNING)
        warnings.showwarning = show_or_handle  # type: ignore[assignment]
        yield


def _is_damage(action: str, error: str, message: str) -> bool:
    """Return whether an entry is at fault. A busy lock, a full disk or a failing server says nothing of the entries."""
    if error == "FileNotFoundError":
        # A killed process left an entry without its time stamp, and an older JAX can add no more.
        return True
    system_is_at_fault = error in ("Timeout", "NotImplementedError", "MemoryError") or "[Errno " in message
    return action == "reading" and not system_is_at_fault


def _delete_entries(folder: Path) -> None:
    """Delete all entries, since JAX would keep a damaged one for ever. Other commands wait at the lock meanwhile."""
    with contextlib.suppress(OSError), filelock.FileLock(folder / _LOCK_NAME, timeout=_LOCK_SECONDS):
        for entry in folder.iterdir():
            if entry.name != _LOCK_NAME:
                entry.unlink(missing_ok=True)


def _go_on_without_cache() -> None:
    """Stop using a busy cache. JAX would wait for its lock twice for each program, which is slower than compiling."""
    jax.config.update("jax_compilation_cache_dir", None)
    reset_cache()


def _should_silence_xla() -> bool:
    """Return whether XLA would log a false alarm for each program that it loads, and the user has set no log level.

    JAX 0.8 to 0.11 do that (jax#38445).
    """
    gives_false_alarms = (0, 8) <= jax.__version_info__ < (0, 12)
    jax_level_is_default = jax.config.values["jax_logging_level"] == "NOTSET"
    xla_level_is_default = os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "1"  # JAX sets this when it is imported.
    return gives_false_alarms and jax_level_is_default and xla_level_is_default


def _set_xla_log_level(level: str) -> None:
    """Set the level of XLA's log alone. XLA's failures still come as exceptions.

    The way to it is JAX's option, which also sets the levels of Python's loggers. XLA keeps its level when that option
    is put back, so everything else is restored at once.
    """
    loggers = [logging.getLogger("jax"), logging.getLogger("jaxlib")]
    levels_before = {logger: logger.level for logger in loggers}
    jax.config.update("jax_logging_level", level)
    jax.config.update("jax_logging_level", "NOTSET")
    os.environ["TF_CPP_MIN_LOG_LEVEL"] = "1"  # Some versions change it too.
    for logger, level_before in levels_before.items():
        logger.setLevel(level_before)

"""Compile C for this machine's CPU, and let XLA's programs call it.

Nothing is kept on disk. The code uses every instruction that this CPU has, and a cluster's nodes may share their home
folders but not their kind of CPU.
"""

import ctypes
import hashlib
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from functools import cache
from pathlib import Path

import jax

from jaxladder.support.cuda.terms import KernelError

_MOST_SECONDS = 120
_OPTIONS = ["-O3", "-std=gnu11", "-shared", "-fPIC", "-w"]
_X86_TUNING = ["-march=native", "-mprefer-vector-width=512"]
_OTHER_TUNING = ["-mcpu=native"]

_lock = threading.Lock()
_libraries: dict[str, ctypes.CDLL] = {}
"""By the name of their target. They must stay loaded, since XLA never forgets a target."""


def command() -> list[str] | None:
    """Return the command of the C compiler, which is $CC if that is set. None if there is no compiler."""
    if os.name != "posix":
        return None
    found = _search(os.environ.get("CC", ""), os.environ.get("PATH"))
    return list(found) if found else None


@cache
def _search(wanted: str, folders: str | None) -> tuple[str, ...] | None:
    """Look for the compiler once for each setting, since every call of a stepper asks for it."""
    try:
        chosen = shlex.split(wanted)
    except ValueError:
        return None
    for words in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        path = shutil.which(words[0], path=folders)
        if path and not _is_apple_stub(path):
            return os.path.abspath(path), *words[1:]
    return None


def register(source: str, handler: str) -> str:
    """Compile the source, and return the name under which `jax.ffi.ffi_call` reaches its function `handler`."""
    target = f"jaxladder_{handler}_{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    with _lock:
        if target not in _libraries:
            library = _compiled(source)
            try:
                jax.ffi.register_ffi_target(target, jax.ffi.pycapsule(library[handler]), platform="cpu")
            except RuntimeError as error:
                raise KernelError(f"XLA refused it ({error})") from None
            _libraries[target] = library
    return target


def _compiled(source: str) -> ctypes.CDLL:
    compiler = command()
    if compiler is None:
        raise KernelError("there is no C compiler")
    tuning = _X86_TUNING if platform.machine() == "x86_64" else _OTHER_TUNING
    # The folder's name stays out of the messages, so that one reason always gives one message.
    try:
        with tempfile.TemporaryDirectory(prefix="jaxladder-", ignore_cleanup_errors=True) as folder:
            Path(folder, "loop.c").write_text(source, encoding="utf-8")
            files = ["-I", jax.ffi.include_dir(), "loop.c", "-o", "loop.so"]
            complaint = _complaint([*compiler, *_OPTIONS, *tuning, *files], folder)
            if complaint:
                # An older compiler may not know this CPU, or those options.
                complaint = _complaint([*compiler, *_OPTIONS, *files], folder)
            if complaint:
                raise KernelError(f"{compiler[0]} could not compile it ({complaint})")
            return ctypes.CDLL(str(Path(folder, "loop.so")))
    except (OSError, subprocess.TimeoutExpired) as error:
        reason = re.sub(r"jaxladder-\w+", "jaxladder-...", str(error))
        raise KernelError(f"it could not be built or loaded ({reason})") from None


def _complaint(words: list[str], folder: str) -> str | None:
    """Run the compiler, and return its first error. None if it succeeded."""
    # In a session of its own it gets no Ctrl-C, which a run that is being saved handles by itself.
    finished = subprocess.run(
        words,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_MOST_SECONDS,
        start_new_session=True,
    )
    if finished.returncode == 0:
        return None
    errors = (line for line in finished.stderr.splitlines() if "error" in line)
    return next(errors, f"exit status {finished.returncode}")


def _is_apple_stub(path: str) -> bool:
    """Return whether this is the `cc` of a Mac without developer tools, which opens a window to offer them."""
    if sys.platform != "darwin" or not path.startswith("/usr/bin/"):
        return False
    return subprocess.run(["/usr/bin/xcode-select", "--print-path"], capture_output=True).returncode != 0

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
"""The compiled libraries, by the name under which XLA calls them. They must stay loaded, since it never forgets one."""


def command() -> list[str] | None:
    """Return the command of the C compiler, which is $CC if that is set, or None if there is no compiler."""
    if os.name != "posix":
        return None
    words = _search(os.environ.get("CC", ""), os.environ.get("PATH"))
    return list(words) if words else None


@cache
def _search(users_command: str, search_path: str | None) -> tuple[str, ...] | None:
    """Look for the compiler. The answer is kept for each setting, since every call of a stepper asks for it."""
    try:
        users_words = shlex.split(users_command)
    except ValueError:
        return None
    candidates = [users_words] if users_words else [["cc"], ["gcc"], ["clang"]]
    for program, *options in candidates:
        path = shutil.which(program, path=search_path)
        if path and not _is_apple_stub(path):
            return (os.path.abspath(path), *options)
    return None


def register(source: str, handler: str) -> str:
    """Compile the source, and return the name under which `jax.ffi.ffi_call` reaches its function `handler`."""
    digest = hashlib.sha256(source.encode()).hexdigest()
    target = f"jaxladder_{handler}_{digest[:32]}"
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
    """Compile the source into a shared library, and load that. Any failure is a KernelError."""
    compiler = command()
    if compiler is None:
        raise KernelError("there is no C compiler")
    tuning = _X86_TUNING if platform.machine() == "x86_64" else _OTHER_TUNING
    try:
        with tempfile.TemporaryDirectory(prefix="jaxladder-", ignore_cleanup_errors=True) as folder:
            Path(folder, "loop.c").write_text(source, encoding="utf-8")
            files = ["-I", jax.ffi.include_dir(), "loop.c", "-o", "loop.so"]
            complaint = _run_compiler([*compiler, *_OPTIONS, *tuning, *files], folder)
            if complaint:
                # An older compiler may not know this CPU, or those options.
                complaint = _run_compiler([*compiler, *_OPTIONS, *files], folder)
            if complaint:
                raise KernelError(f"{compiler[0]} could not compile it ({complaint})")
            return ctypes.CDLL(str(Path(folder, "loop.so")))
    except (OSError, subprocess.TimeoutExpired) as error:
        # The folder's random name stays out, so that one reason always gives one message.
        reason = re.sub(r"jaxladder-\w+", "jaxladder-...", str(error))
        raise KernelError(f"it could not be built or loaded ({reason})") from None


def _run_compiler(words: list[str], folder: str) -> str | None:
    """Run the compiler in a folder, and return its first complaint, or None if it succeeded."""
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
    for line in finished.stderr.splitlines():
        if "error" in line:
            return line
    return f"exit status {finished.returncode}"


def _is_apple_stub(path: str) -> bool:
    """Return whether this is the `cc` of a Mac without developer tools, which opens a window to offer them."""
    if sys.platform != "darwin" or not path.startswith("/usr/bin/"):
        return False
    query = subprocess.run(["/usr/bin/xcode-select", "--print-path"], capture_output=True)
    return query.returncode != 0

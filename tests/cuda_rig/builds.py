"""Compiling a CUDA source for the CPU. What has been built is kept for all workers, until the tests end."""

import functools
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
COMPILER = shutil.which("g++") or shutil.which("clang++")

# Kernels read the same bytes as several types. Hidden names cannot be mistaken for those of the C library.
_COMMON_FLAGS = ("-std=c++17", "-O1", "-fno-strict-aliasing", "-fno-exceptions", "-fvisibility=hidden")
_BOUNDS = r"__launch_bounds__\s*\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)\)"
_KERNEL = re.compile(rf"(?:{_BOUNDS}\s*)?__global__\s+(?:{_BOUNDS}\s*)?void\s+(?:{_BOUNDS}\s*)?(\w+)\s*\(")


class BuildError(Exception):
    """The C++ compiler refused a source."""


def kernels_in(source):
    """Return the arguments of each kernel's `__launch_bounds__` as text, by the kernel's name and in order."""
    code = re.sub(r"//[^\n]*|/\*.*?\*/", " ", source, flags=re.DOTALL)
    return {name: "".join(bounds) for *bounds, name in _KERNEL.findall(code)}


def build(source, runner, flags):
    """Compile a source, link it with the runner (fibers.cpp or threads.cpp), and return the product's path."""
    compile_flags = [flag for flag in flags if flag != "-shared"]
    runner_object = compile_text((HERE / runner).read_text(), ["-c", *compile_flags])
    rows = [
        f'{{"{name}", [](void **pointers) {{ emulator::call(::{name}, pointers); }}, '
        f"emulator::parameter_count(::{name}), emulator::most_threads({bounds})}},"
        for name, bounds in kernels_in(source).items()
    ]
    lines = [
        '#include "emulator.h"',
        '#line 1 "kernels.cu"',
        source,
        "const emulator::Kernel emulator::kernels[] = {",
        *rows,
        "{}};",
    ]
    return compile_text("\n".join(lines), [*flags, str(runner_object)])


def compile_text(text, flags=()):
    """Compile C++ text, and return the product's path."""
    header = (HERE / "emulator.h").read_text()
    digest = hashlib.sha256(repr((text, header, list(flags))).encode()).hexdigest()
    product = _folder() / digest[:32]
    if product.exists():
        return product
    with tempfile.TemporaryDirectory(dir=_folder()) as scratch:
        Path(scratch, "text.cpp").write_text(text)
        command = [COMPILER or "g++", *_COMMON_FLAGS, f"-I{HERE}", "text.cpp", *flags, "-o", "product"]
        outcome = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if outcome.returncode:
            raise BuildError(outcome.stderr)
        # Another worker sees the whole file or none.
        os.replace(Path(scratch, "product"), product)
    return product


@functools.cache
def _folder():
    # Under pytest, conftest.py points this at a temporary folder.
    cache = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    folder = Path(cache, "jaxladder-cuda-rig").absolute()
    folder.mkdir(parents=True, exist_ok=True)
    return folder

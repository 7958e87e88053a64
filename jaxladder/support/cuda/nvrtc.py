"""Finding NVRTC, NVIDIA's compiler in the form of a library, and compiling CUDA source with it. It needs no card.

NVRTC turns the source into PTX, an assembly language for all cards, and that into a CUBIN, the machine code for one
architecture. We give the driver the CUBIN, since a driver refuses PTX from an NVRTC that is newer than itself.
"""

import functools
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxladder.support.cuda import foreign
from jaxladder.support.cuda.terms import KernelError

DECLARATIONS = """
const char *nvrtcGetErrorString(int status);
int nvrtcVersion(int *major, int *minor);
int nvrtcGetNumSupportedArchs(int *count);
int nvrtcGetSupportedArchs(int *architectures);
int nvrtcCreateProgram(void **program, const char *source, const char *name,
                       int header_count, const char *const *headers, const char *const *header_names);
int nvrtcDestroyProgram(void **program);
int nvrtcCompileProgram(void *program, int option_count, const char *const *options);
int nvrtcGetProgramLogSize(void *program, size_t *size);
int nvrtcGetProgramLog(void *program, char *log);
int nvrtcGetPTXSize(void *program, size_t *size);
int nvrtcGetPTX(void *program, char *ptx);
int nvrtcGetCUBINSize(void *program, size_t *size);
int nvrtcGetCUBIN(void *program, char *cubin);
"""

_WHEEL_FOLDERS = {12: "nvidia/cuda_nvrtc/lib", 13: "nvidia/cu13/lib"}
"""Where pip puts the NVRTC of each major version of CUDA. Code from 12 suits every driver that JAX accepts."""
_LONGEST_REASON = 600


class Resources(NamedTuple):
    """What one kernel takes of a card."""

    registers: int
    """The 32-bit registers of each thread."""
    spill_bytes: int
    """The bytes that the code stores to memory for lack of registers."""
    local_bytes: int
    """The slow private memory of each thread. It holds the spills, and arrays whose indices are not constants."""
    static_shared_bytes: int
    """The shared memory that the source declares with a size."""


class Binary(NamedTuple):
    """A source, compiled for one architecture."""

    cubin: bytes
    ptx: str
    log: str
    """The compiler's warnings, and its report on each kernel."""

    def parameter_counts(self) -> dict[str, int]:
        """Return the number of parameters of each kernel, by its name."""
        entries = re.findall(r"\.entry\s+([\w$]+)\s*\(([^)]*)\)", self.ptx)
        return {kernel: parameters.count(".param") for kernel, parameters in entries}

    def resources(self) -> dict[str, Resources]:
        """Return the resources of each kernel, by its name, as the compiler reported them."""
        by_kernel = {}
        for report in self.log.split("Compiling entry function '")[1:]:
            kernel = report.partition("'")[0]
            # The report leaves out the shared memory if there is none.
            shared = re.search(r"(\d+) bytes smem", report)
            by_kernel[kernel] = Resources(
                registers=_number_before("registers", report),
                spill_bytes=_number_before("bytes spill stores", report),
                local_bytes=_number_before("bytes stack frame", report),
                static_shared_bytes=int(shared[1]) if shared else 0,
            )
        return by_kernel


def compile_for(source: str, capability: tuple[int, int], driver_major: int | None = None) -> Binary:
    """Compile a source for cards of this compute capability, with the first NVRTC that knows them.

    `driver_major` is the major version of CUDA that the driver offers. It cannot load code from a later one.
    """
    obstacles = []
    for path in _candidates(driver_major):
        try:
            compiler = _opened(path)
        except (OSError, AttributeError) as error:
            # Most candidates do not exist, which is not worth telling.
            if os.path.isabs(path):
                obstacles.append(str(error))
            continue
        architecture = compiler.architecture_for(capability)
        if architecture is not None:
            return compiler.compile(source, architecture)
        major, minor = capability
        obstacles.append(f"NVRTC {compiler.version} does not know cards of capability {major}.{minor}")
    if obstacles:
        raise KernelError("no NVRTC here can be used: " + "; ".join(dict.fromkeys(obstacles)))
    raise KernelError("NVIDIA's compiler NVRTC was not found; install jaxladder with its cuda extra")


def _candidates(driver_major: int | None) -> Iterator[str]:
    """Yield the libraries to try: those from pip, then those on the loader's path, then a toolkit's."""
    majors = [major for major in _WHEEL_FOLDERS if driver_major is None or major <= driver_major]
    for major in majors:
        for packages in sys.path:
            yield from _library_in(Path(packages, _WHEEL_FOLDERS[major]), major)
    toolkits = [os.environ.get("CUDA_HOME"), os.environ.get("CUDA_PATH"), "/usr/local/cuda"]
    for major in majors:
        yield f"libnvrtc.so.{major}"
        for toolkit in filter(None, toolkits):
            yield from _library_in(Path(toolkit, "lib64"), major)


def _library_in(folder: Path, major: int) -> Iterator[str]:
    """Yield the path of NVRTC in a folder, if it is there."""
    path = folder / f"libnvrtc.so.{major}"
    if os.path.isfile(path):
        yield os.path.abspath(path)


class _Compiler:
    """One copy of NVRTC."""

    def __init__(self, path: str) -> None:
        ffi = foreign.interface(DECLARATIONS)
        self._ffi = ffi
        self._library = ffi.dlopen(path)
        major = ffi.new("int *")
        minor = ffi.new("int *")
        self._check(self._library.nvrtcVersion(major, minor))
        self._release = (major[0], minor[0])
        self.version = f"{major[0]}.{minor[0]}"

        # NVRTC opens its second library by name alone, and some releases do not look beside themselves for it.
        builtins = os.path.join(os.path.dirname(path), f"libnvrtc-builtins.so.{self.version}")
        if os.path.isabs(builtins) and os.path.isfile(builtins):
            self._builtins = ffi.dlopen(builtins)

        count = ffi.new("int *")
        self._check(self._library.nvrtcGetNumSupportedArchs(count))
        architectures = ffi.new("int[]", count[0])
        self._check(self._library.nvrtcGetSupportedArchs(architectures))
        self._architectures: list[int] = list(architectures)

    def architecture_for(self, capability: tuple[int, int]) -> int | None:
        """Return the best architecture for a card, such as 75 for (7, 5), or None if there is none.

        A card also runs the machine code for earlier cards with its own major capability.
        """
        major, minor = capability
        earliest = 10 * major
        suitable = [number for number in self._architectures if earliest <= number <= earliest + minor]
        return max(suitable, default=None)

    def compile(self, source: str, architecture: int) -> Binary:
        """Compile a source, or raise a KernelError with the compiler's first complaints."""
        ffi = self._ffi
        library = self._library
        options = [f"--gpu-architecture=sm_{architecture}", "--std=c++17", "--ptxas-options=-v"]
        if self._release >= (12, 9):
            # A result from NVRTC's own cache comes without the report on registers.
            options.append("--no-cache")
        c_options = [ffi.new("char[]", option.encode()) for option in options]
        program = ffi.new("void **")
        self._check(
            library.nvrtcCreateProgram(program, source.encode(), b"kernels.cu", 0, ffi.NULL, ffi.NULL)
        )
        try:
            status = library.nvrtcCompileProgram(program[0], len(c_options), c_options)
            log = _as_text(self._output(program[0], "ProgramLog"))
            self._check(status, log)
            cubin = self._output(program[0], "CUBIN")
            ptx = _as_text(self._output(program[0], "PTX"))
        finally:
            library.nvrtcDestroyProgram(program)
        if not cubin:
            raise KernelError(f"NVRTC {self.version} gave no machine code for sm_{architecture}")
        return Binary(cubin, ptx, log)

    def _output(self, program: Any, kind: str) -> bytes:
        """Fetch one of a program's outputs. For each, NVRTC has a function for the size and one for the bytes."""
        size = self._ffi.new("size_t *")
        self._check(getattr(self._library, f"nvrtcGet{kind}Size")(program, size))
        output = self._ffi.new("char[]", size[0] + 1)
        self._check(getattr(self._library, f"nvrtcGet{kind}")(program, output))
        return self._ffi.unpack(output, size[0])

    def _check(self, status: int, log: str = "") -> None:
        """Raise a KernelError, with the complaints in the log, unless a function's status means success."""
        if status == 0:
            return
        name = _as_text(self._ffi.string(self._library.nvrtcGetErrorString(status)))
        complaints = [line.strip() for line in log.splitlines() if re.search("error|fatal", line)]
        reason = "; ".join([name, *complaints])
        error = KernelError(f"NVRTC failed with {reason[:_LONGEST_REASON]}")
        # A traceback shows the note, and a warning that is made from the message does not.
        error.add_note(log)
        raise error


@functools.cache
def _opened(path: str) -> _Compiler:
    return _Compiler(path)


def _as_text(output: bytes) -> str:
    return output.rstrip(b"\0").decode(errors="replace")


def _number_before(words: str, report: str) -> int:
    match = re.search(rf"(\d+) {words}", report)
    if match is None:
        raise KernelError(f"NVRTC's report does not give the {words}")
    return int(match[1])

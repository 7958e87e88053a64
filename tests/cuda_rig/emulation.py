"""Running a CUDA source on the CPU, over NumPy arrays: quickly, or under a sanitizer."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from cuda_rig import builds

_SANITIZER_FLAGS = {
    "thread": ["-fsanitize=thread"],
    "address": ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}
_SANITIZER_OPTIONS = {
    "TSAN_OPTIONS": "halt_on_error=1",
    # Wide margins around each array catch an index that is off by more than a little.
    "ASAN_OPTIONS": "detect_leaks=0:redzone=2048:detect_stack_use_after_return=0",
}
_LONGEST_REPORT = 6000


class KernelFault(AssertionError):
    """A kernel did what CUDA forbids or leaves undefined."""


class Emulated:
    """A source, compiled to run on fibers."""

    def __init__(self, source, flags=()):
        path = builds.build(source, "fibers.cpp", ["-fPIC", "-shared", *flags])
        self._library = ctypes.CDLL(str(path))
        self._library.emulator_run.restype = ctypes.c_char_p
        self._library.emulator_run.argtypes = [*[ctypes.c_uint] * 4, ctypes.c_void_p, ctypes.c_uint64]
        self.kernels = list(builds.kernels_in(source))

    def parameter_count(self, kernel):
        return self._library.emulator_parameter_count(self.kernels.index(kernel))

    def most_threads(self, kernel):
        return min(1024, self._library.emulator_most_threads(self.kernels.index(kernel)))

    def run(self, kernel, blocks, threads, shared_bytes, addresses, seed):
        """Run one grid. The seed sets the order of the threads, and the garbage in the shared memory."""
        if len(addresses) != self.parameter_count(kernel):
            raise KernelFault(f"{kernel}: its parameters are not as many as the buffers")
        if not 1 <= threads <= self.most_threads(kernel):
            raise KernelFault(f"{kernel}: a block exceeds the launch bounds")
        pointers = (ctypes.c_void_p * len(addresses))(*addresses)
        place = self.kernels.index(kernel)
        complaint = self._library.emulator_run(place, blocks, threads, shared_bytes, pointers, seed)
        if complaint:
            raise KernelFault(f"{kernel}: {complaint.decode()}")


emulated = functools.cache(Emulated)


def run_emulated(source, launches, buffers, entries=None, seed=0):
    """Run the launches on fibers. Update the buffers in place, and return them.

    There is a buffer for each parameter, and the same array may stand in several places. Each grid has `entries`
    times the launch's blocks. By default that is the length of the first buffer.
    """
    entries = len(buffers[0]) if entries is None else entries
    _check_buffers(buffers)
    addresses = [buffer.ctypes.data for buffer in buffers]
    for number, launch in enumerate(launches):
        sizes = (launch.blocks * entries, launch.threads, launch.shared_bytes)
        emulated(source).run(launch.kernel, *sizes, addresses, seed=(seed << 32) + number)
    return buffers


def run_sanitized(source, launches, buffers, sanitizer, entries=None):
    """Do as `run_emulated`, but on real threads, and raise a KernelFault with the report of a sanitizer.

    The sanitizer "thread" finds races. "address" finds accesses out of bounds or out of alignment, and undefined
    arithmetic. Races between blocks are found within each group of 1024 threads, or two blocks if that is more.
    """
    entries = len(buffers[0]) if entries is None else entries
    _check_buffers(buffers)
    program = builds.build(source, "threads.cpp", ["-g", "-pthread", *_SANITIZER_FLAGS[sanitizer]])
    arrays = {id(buffer): buffer for buffer in buffers}
    kernels = list(builds.kernels_in(source))

    # The head of threads.cpp describes these numbers.
    numbers = [len(arrays), *(array.nbytes for array in arrays.values())]
    numbers += [len(buffers), *(list(arrays).index(id(buffer)) for buffer in buffers)]
    for launch in launches:
        numbers += [
            kernels.index(launch.kernel),
            launch.blocks * entries,
            launch.threads,
            launch.shared_bytes,
        ]

    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, str(place)) for place in range(len(arrays))]
        for array, file in zip(arrays.values(), files, strict=True):
            array.tofile(file)
        outcome = subprocess.run(
            [program],
            input=" ".join(map(str, numbers)),
            cwd=folder,
            env=os.environ | _SANITIZER_OPTIONS,
            capture_output=True,
            text=True,
        )
        if outcome.returncode:
            raise KernelFault(outcome.stderr[:_LONGEST_REPORT] or f"it ended with {outcome.returncode}")
        for array, file in zip(arrays.values(), files, strict=True):
            array[...] = np.fromfile(file, array.dtype).reshape(array.shape)
    return buffers


def _check_buffers(buffers):
    for buffer in buffers:
        if not (buffer.flags.c_contiguous and buffer.flags.writeable):
            raise ValueError("each buffer must be a contiguous and writable NumPy array")

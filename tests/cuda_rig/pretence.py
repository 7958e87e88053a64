"""Making the CPU devices pass for NVIDIA cards, so that the real handler runs inside real jitted programs."""

import contextlib
import functools
import hashlib
import math
import threading
from unittest import mock

import jax
import numpy as np

from cuda_rig.builds import BuildError
from cuda_rig.emulation import emulated
from cuda_rig.mock_driver import ELF_HEADER_BYTES, MockDriver, Status
from jaxladder.support.cuda import driver, foreign, handler, kernels, nvrtc
from jaxladder.support.cuda.terms import Card, KernelError

T4 = Card("Tesla T4", (7, 5), 64 * 1024)
L4 = Card("NVIDIA L4", (8, 9), 99 * 1024)
A100 = Card("NVIDIA A100-SXM4-40GB", (8, 0), 163 * 1024)
H100 = Card("NVIDIA H100 80GB HBM3", (9, 0), 227 * 1024)

FAILURES = ("no driver", "no nvrtc", "compile", "load", "launch")

DEVICE_ORDINAL_PLACE = 23
"""The place of XLA_FFI_DeviceOrdinal_Get in XLA's table of functions, counted in pointers."""
_ORDINAL_REQUEST = "typedef struct { size_t struct_size; void *extension, *ctx; int32_t ordinal; } Request;"
_DTYPES = {1: "?", 2: "i1", 3: "i2", 4: "i4", 5: "i8", 6: "u1", 7: "u2", 8: "u4", 9: "u8", 11: "f4", 12: "f8"}
"""NumPy's type for each of XLA's codes."""

_real_compile = nvrtc.compile_for
_remembered_compile = functools.cache(_real_compile)


@contextlib.contextmanager
def pretend_cards(card=T4, *, real_nvrtc=False, fail=None, at_launch=1, corrupt=None, seed=0):
    """Treat the CPU devices as cards of this kind, and yield their MockDriver. A list gives each device its own.

    Kernels run in the emulator, with their threads in an order that depends on the seed. With `real_nvrtc` they are
    also compiled as for a card. Results that are not aliased start as garbage.

    `fail` is one of FAILURES. With "launch", the launch number `at_launch` fails, counted from 1, and so do all later
    ones. `corrupt` is the place of a parameter whose first element grows by 1 after each launch. It may also be a
    function, which gets the kernel's name and the parameters as NumPy arrays, and may change them.

    Calls are asynchronous, so fetch their results before the scope ends. What a kernel did wrong is raised then.
    """
    assert fail is None or fail in FAILURES, f"{fail!r} is not one of {FAILURES}"
    cards = [card] * len(jax.local_devices(backend="cpu")) if isinstance(card, Card) else list(card)
    cuda = MockDriver(cards, seed=seed)
    if fail == "load":
        cuda.refusals["cuModuleLoadData"] = (Status.OUT_OF_MEMORY, None)
    if fail == "launch":
        cuda.refusals["cuLaunchKernel"] = (Status.LAUNCH_OUT_OF_RESOURCES, range(at_launch, 2**62))
    call = threading.local()

    def open_library(ffi):
        if fail == "no driver":
            raise OSError("libcuda.so.1: cannot open shared object file")
        return cuda.library

    def compile_for(source, capability, driver_major=None):
        if fail == "no nvrtc":
            with mock.patch.object(nvrtc, "_candidates", return_value=[]):
                return _real_compile(source, capability, driver_major)
        text = "#error a planted fault" if fail == "compile" else source
        compile_text = _remembered_compile if real_nvrtc else _imitate_nvrtc
        binary = compile_text(text, capability, driver_major)
        cuda.sources[binary.cubin] = source
        return binary

    def ask_for_stream(frame, request):
        ffi = foreign.interface(handler.DECLARATIONS)
        operands = [_as_array(ffi, frame.args.args[k]) for k in range(frame.args.size)]
        results = [_as_array(ffi, frame.rets.rets[k]) for k in range(frame.rets.size)]
        for result in results:
            if not any(np.may_share_memory(result, operand) for operand in operands):
                result.reshape(-1).view(np.uint8)[:] = 0xCD
        call.arrays = operands + results
        request.stream = ffi.cast("void *", cuda.streams[_device_ordinal(frame)])
        return ffi.NULL

    def after_launch(kernel):
        if callable(corrupt):
            corrupt(kernel, call.arrays)
        elif corrupt is not None:
            call.arrays[corrupt].reshape(-1)[:1] += 1

    cuda.after_launch = after_launch
    with (
        mock.patch.object(
            kernels, "_xla_platform", lambda device: "cpu" if device.platform == "cpu" else None
        ),
        mock.patch.object(driver, "_open_library", open_library),
        # All that is compiled or loaded is kept under its Driver, so a new one starts with nothing.
        mock.patch.object(driver, "_only_driver", functools.cache(driver.Driver)),
        mock.patch.object(nvrtc, "compile_for", compile_for),
        mock.patch.object(handler, "_ask_for_stream", ask_for_stream),
    ):
        try:
            yield cuda
        finally:
            # The code under test may have caught the error, and gone on without the kernels.
            if cuda.faults:
                raise cuda.faults[0]


def _imitate_nvrtc(source, capability, driver_major):
    """Return a Binary with only what the launcher and the mock driver read."""
    try:
        code = emulated(source)
    except BuildError as error:
        raise KernelError(f"NVRTC failed with NVRTC_ERROR_COMPILATION; {error}") from error
    header = bytearray(ELF_HEADER_BYTES)
    header[:4] = b"\x7fELF"
    header[16:48] = hashlib.sha256(source.encode()).digest()
    header[48] = 10 * capability[0] + capability[1]
    entries = [f".entry {kernel}({'.param ' * code.parameter_count(kernel)})" for kernel in code.kernels]
    return nvrtc.Binary(bytes(header), "\n".join(entries), log="")


def _device_ordinal(frame):
    """Ask XLA which device a call is for."""
    ffi = foreign.interface(_ORDINAL_REQUEST)
    table = ffi.cast("void **", frame.api)
    ask = ffi.cast("void *(*)(Request *)", table[DEVICE_ORDINAL_PLACE])
    request = ffi.new("Request *", {"struct_size": ffi.sizeof("Request"), "ctx": frame.ctx})
    assert not ask(request)
    return request.ordinal


def _as_array(ffi, buffer):
    """Return a view of one of XLA's buffers."""
    shape = [buffer.dims[axis] for axis in range(buffer.rank)]
    dtype = np.dtype(_DTYPES[buffer.dtype])
    memory = ffi.buffer(buffer.data, math.prod(shape) * dtype.itemsize)
    return np.frombuffer(memory, dtype).reshape(shape)

"""A stand-in for NVIDIA's driver. It enforces the rules that NVIDIA documents, and runs kernels in the emulator.

Its functions are C functions with the declared signatures, so arguments pass through cffi as they would on a card.
"""

import itertools
import re
import threading
from collections import Counter
from dataclasses import dataclass
from enum import IntEnum
from types import SimpleNamespace

from cuda_rig.emulation import Emulated, KernelFault, emulated
from jaxladder.support.cuda import driver, foreign

ELF_HEADER_BYTES = 64
"""A CUBIN is a file in the format ELF, whose header names the architecture."""


class Status(IntEnum):
    """The driver's answers, whose names in cuda.h begin with CUDA_ERROR_."""

    INVALID_VALUE = 1
    OUT_OF_MEMORY = 2
    NOT_INITIALIZED = 3
    INVALID_DEVICE = 101
    INVALID_IMAGE = 200
    INVALID_CONTEXT = 201
    NO_BINARY_FOR_GPU = 209
    INVALID_HANDLE = 400
    NOT_FOUND = 500
    LAUNCH_OUT_OF_RESOURCES = 701
    LAUNCH_FAILED = 719
    UNKNOWN = 999


class Refusal(Exception):
    """Ends one of the driver's functions with a status."""


def require(condition, status):
    if not condition:
        raise Refusal(status)


@dataclass
class Context:
    device: int


@dataclass
class Stream:
    context: int


@dataclass
class Module:
    context: int
    code: Emulated


@dataclass
class Function:
    module: Module
    kernel: str
    allowed_shared_bytes: int = 48 * 1024


def capability_of(cubin):
    """Read from a CUBIN's header the capability for which it was compiled."""
    abi_version, flags = cubin[8], cubin[48:52]
    architecture = flags[0] if abi_version < 8 else flags[1]
    return divmod(architecture, 10)


class MockDriver:
    """The driver of a machine with these cards.

    `calls` counts the calls of each function. `launched` holds the device, kernel, blocks, threads and shared bytes
    of each launch that was carried out. `faults` holds what went wrong inside kernels, or in this class.
    """

    def __init__(self, cards, cuda_version=12040, seed=0):
        self.cards = cards
        self.calls = Counter()
        self.launched = []
        self.faults = []
        self.sources = {}
        """The source of each CUBIN that may be loaded."""
        self.refusals = {}
        """For a function's name, the status with which it fails, and the numbers of those calls (None for all)."""
        self.after_launch = lambda kernel: None
        self._cuda_version = cuda_version
        self._seed = seed
        self._ffi = foreign.interface(driver.DECLARATIONS)
        self._names = {each: self._ffi.new("char[]", f"CUDA_ERROR_{each.name}".encode()) for each in Status}
        self._lock = threading.Lock()
        self._thread = threading.local()
        self._is_started = False
        self._objects = {}
        self._handles = itertools.count(0x7F0000001000, 16)
        self._primary_contexts = [self._add(Context(device)) for device in range(len(cards))]
        self.streams = [self._add(Stream(context)) for context in self._primary_contexts]
        signatures = re.findall(r"int (\w+)(\([^)]*\));", driver.DECLARATIONS)
        self.library = SimpleNamespace(**{name: self._c_function(name, each) for name, each in signatures})

    @property
    def launches(self):
        """The number of launches that were carried out."""
        return len(self.launched)

    @property
    def context_stack(self):
        """The contexts of this thread. The last is the current one."""
        return vars(self._thread).setdefault("stack", [])

    def move_to_new_context(self, device):
        """Give a device's stream a context other than the primary one."""
        context = self._add(Context(device))
        self.streams[device] = self._add(Stream(context))

    def context_of(self, stream):
        return self._objects[stream].context

    def _c_function(self, name, parameters):
        method = getattr(self, name)

        def answer(*arguments):
            with self._lock:
                self.calls[name] += 1
                number = self.calls[name]
            try:
                needs_start = name not in ("cuInit", "cuGetErrorName", "cuDriverGetVersion")
                require(self._is_started or not needs_start, Status.NOT_INITIALIZED)
                if name in self.refusals:
                    status, numbers = self.refusals[name]
                    require(numbers is not None and number not in numbers, status)
                method(*arguments)
            except Refusal as refusal:
                return refusal.args[0]
            except Exception as error:
                self.faults.append(error)
                return Status.LAUNCH_FAILED if isinstance(error, KernelFault) else Status.UNKNOWN
            return 0

        return self._ffi.callback(f"int{parameters}", answer, error=Status.UNKNOWN)

    def _add(self, thing):
        handle = next(self._handles)
        self._objects[handle] = thing
        return handle

    def _address(self, pointer):
        return int(self._ffi.cast("uintptr_t", pointer))

    def _pointer(self, handle):
        return self._ffi.cast("void *", handle)

    def _find(self, pointer, kind, status=Status.INVALID_HANDLE):
        thing = self._objects.get(self._address(pointer))
        require(isinstance(thing, kind), status)
        return thing

    def _current_context(self):
        require(self.context_stack, Status.INVALID_CONTEXT)
        return self.context_stack[-1]

    def _card(self, device):
        require(0 <= device < len(self.cards), Status.INVALID_DEVICE)
        return self.cards[device]

    def _card_in(self, context):
        return self.cards[self._objects[context].device]

    def cuInit(self, flags):
        require(flags == 0, Status.INVALID_VALUE)
        self._is_started = True

    def cuDriverGetVersion(self, version):
        version[0] = self._cuda_version

    def cuGetErrorName(self, status, name):
        name[0] = self._names.get(status, self._ffi.NULL)
        require(name[0], Status.INVALID_VALUE)

    def cuDeviceGet(self, device, ordinal):
        self._card(ordinal)
        device[0] = ordinal

    def cuDeviceGetName(self, name, length, device):
        text = self._card(device).name.encode()[: length - 1] + b"\0"
        self._ffi.memmove(name, text, len(text))

    def cuDeviceGetAttribute(self, value, attribute, device):
        card = self._card(device)
        known = {75: card.capability[0], 76: card.capability[1], 97: card.shared_bytes}
        require(attribute in known, Status.INVALID_VALUE)
        value[0] = known[attribute]

    def cuDevicePrimaryCtxRetain(self, context, device):
        self._card(device)
        context[0] = self._pointer(self._primary_contexts[device])

    def cuCtxGetCurrent(self, context):
        context[0] = self._pointer(self.context_stack[-1] if self.context_stack else 0)

    def cuCtxGetDevice(self, device):
        device[0] = self._objects[self._current_context()].device

    def cuCtxPushCurrent_v2(self, context):
        self._find(context, Context, Status.INVALID_CONTEXT)
        self.context_stack.append(self._address(context))

    def cuCtxPopCurrent_v2(self, context):
        context[0] = self._pointer(self._current_context())
        self.context_stack.pop()

    def cuStreamGetCtx(self, stream, context):
        context[0] = self._pointer(self._find(stream, Stream).context)

    def cuModuleLoadData(self, module, image):
        context = self._current_context()
        # The header gives the places of the file's parts, so one with the same header is as long.
        header = self._ffi.buffer(image, ELF_HEADER_BYTES)[:]
        alike = [cubin for cubin in list(self.sources) if cubin.startswith(header)]
        same = [cubin for cubin in alike if self._ffi.buffer(image, len(cubin))[:] == cubin]
        require(same, Status.INVALID_IMAGE)
        major, minor = capability_of(header)
        card = self._card_in(context)
        require(major == card.capability[0] and minor <= card.capability[1], Status.NO_BINARY_FOR_GPU)
        code = emulated(self.sources[same[0]])
        module[0] = self._pointer(self._add(Module(context, code)))

    def cuModuleGetFunction(self, function, module, name):
        found = self._find(module, Module)
        require(found.context == self._current_context(), Status.INVALID_HANDLE)
        kernel = self._ffi.string(name).decode()
        require(kernel in found.code.kernels, Status.NOT_FOUND)
        # Asking twice gives the same function, with the attributes that it has been given.
        for handle, thing in list(self._objects.items()):
            if isinstance(thing, Function) and thing.module is found and thing.kernel == kernel:
                function[0] = self._pointer(handle)
                return
        function[0] = self._pointer(self._add(Function(found, kernel)))

    def cuFuncGetAttribute(self, value, attribute, function):
        found = self._find(function, Function)
        require(attribute == 0, Status.INVALID_VALUE)
        value[0] = found.module.code.most_threads(found.kernel)

    def cuFuncSetAttribute(self, function, attribute, value):
        found = self._find(function, Function)
        require(attribute == 8, Status.INVALID_VALUE)
        require(0 <= value <= self._card_in(found.module.context).shared_bytes, Status.INVALID_VALUE)
        found.allowed_shared_bytes = value

    def cuLaunchKernel(self, function, *arguments):
        blocks, grid_y, grid_z, threads, block_y, block_z, shared_bytes, stream, parameters, extra = arguments
        found = self._find(function, Function)
        context = self._current_context()
        require(found.module.context == context, Status.INVALID_HANDLE)
        # The null stream is refused too: it is valid on a card, but not ordered with XLA's work.
        require(self._find(stream, Stream).context == context, Status.INVALID_HANDLE)
        require(grid_y == grid_z == block_y == block_z == 1, Status.INVALID_VALUE)
        require(1 <= blocks < 2**31, Status.INVALID_VALUE)
        code = found.module.code
        require(1 <= threads <= code.most_threads(found.kernel), Status.INVALID_VALUE)
        require(shared_bytes <= found.allowed_shared_bytes, Status.INVALID_VALUE)
        require(parameters and not extra, Status.INVALID_VALUE)

        places = self._ffi.cast("uintptr_t **", parameters)
        addresses = [places[k][0] for k in range(code.parameter_count(found.kernel))]
        seed = (self._seed << 32) + len(self.launched)
        code.run(found.kernel, blocks, threads, shared_bytes, addresses, seed)
        self.launched.append((self._objects[context].device, found.kernel, blocks, threads, shared_bytes))
        self.after_launch(found.kernel)

"""The few functions of NVIDIA's driver that load and start kernels.

A *context* is the driver's state for one card in this process. Each thread has a *current* context, on which most
functions act. A *module* is compiled code that has been loaded into a context. A *stream* is a queue of work for a
card, and belongs to one context.
"""

import contextlib
import functools
import threading
from collections.abc import Iterator, Sequence
from typing import Any

from jaxladder.support.cuda import foreign
from jaxladder.support.cuda.terms import Card, KernelError, Launch

# Contexts, modules, functions and streams are pointers that only the driver looks into. Where cuda.h turns a name
# into one with "_v2", the library's function of the plain name is an outdated one.
DECLARATIONS = """
int cuInit(unsigned flags);
int cuDriverGetVersion(int *version);
int cuGetErrorName(int status, const char **name);
int cuDeviceGet(int *device, int ordinal);
int cuDeviceGetName(char *name, int length, int device);
int cuDeviceGetAttribute(int *value, int attribute, int device);
int cuDevicePrimaryCtxRetain(void **context, int device);
int cuCtxGetCurrent(void **context);
int cuCtxGetDevice(int *device);
int cuCtxPushCurrent_v2(void *context);
int cuCtxPopCurrent_v2(void **context);
int cuStreamGetCtx(void *stream, void **context);
int cuModuleLoadData(void **module, const void *image);
int cuModuleGetFunction(void **function, void *module, const char *name);
int cuFuncGetAttribute(int *value, int attribute, void *function);
int cuFuncSetAttribute(void *function, int attribute, int value);
int cuLaunchKernel(void *function, unsigned grid_x, unsigned grid_y, unsigned grid_z,
                   unsigned block_x, unsigned block_y, unsigned block_z,
                   unsigned shared_bytes, void *stream, void **parameters, void **extra);
"""

CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR = 75
CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR = 76
CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN = 97
CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK = 0
CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES = 8

_PLAIN_SHARED_BYTES = 48 * 1024
"""A kernel may have this much shared memory on any card. For more it must ask beforehand."""
_LONGEST_NAME = 256


class Driver:
    """The started driver. Any failure is a KernelError that names the driver's function and its reason."""

    def __init__(self) -> None:
        self._ffi = foreign.interface(DECLARATIONS)
        self._cards: dict[int, Card] = {}
        try:
            self._library = _open_library(self._ffi)
        except OSError as error:
            raise KernelError(f"NVIDIA's driver cannot be loaded ({error})") from error
        self._call("cuInit", 0)
        # The driver writes CUDA 12.4 as 12040.
        self.cuda_major: int = self._ask("int *", "cuDriverGetVersion") // 1000

    def device(self, ordinal: int) -> int:
        """Return the driver's handle of a card. The ordinal counts the cards that this process can see."""
        return self._ask("int *", "cuDeviceGet", ordinal)

    def current_device(self) -> int:
        """Return the handle of the current context's card."""
        return self._ask("int *", "cuCtxGetDevice")

    def card(self, device: int) -> Card:
        """Describe the card with this handle."""
        if device not in self._cards:
            name = self._ffi.new("char[]", _LONGEST_NAME)
            self._call("cuDeviceGetName", name, _LONGEST_NAME, device)
            major = self._attribute(device, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)
            minor = self._attribute(device, CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)
            shared_bytes = self._attribute(device, CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN)
            self._cards[device] = Card(self._text(name), (major, minor), shared_bytes)
        return self._cards[device]

    def primary_context(self, device: int) -> Any:
        """Return the context that all libraries in a process share for this card, XLA among them.

        We never release it, since the kernels that we load into it must last as long as the process.
        """
        return self._ask("void **", "cuDevicePrimaryCtxRetain", device)

    def context_of(self, stream: Any) -> Any:
        """Return the context to which a stream belongs."""
        context = self._ffi.new("void **")
        self._call("cuStreamGetCtx", stream, context)
        return context[0]

    @contextlib.contextmanager
    def inside(self, context: Any) -> Iterator[None]:
        """Make a context the current one of this thread, until the scope ends."""
        if self._ask("void **", "cuCtxGetCurrent") == context:
            yield
            return
        self._call("cuCtxPushCurrent_v2", context)
        try:
            yield
        finally:
            # XLA remembers which context it left current, so we must put that one back.
            self._ask("void **", "cuCtxPopCurrent_v2")

    def load_module(self, cubin: bytes) -> Any:
        """Load compiled code into the current context."""
        return self._ask("void **", "cuModuleLoadData", self._ffi.from_buffer(cubin))

    def function(self, module: Any, kernel: str) -> Any:
        """Return the handle by which a module's kernel is started."""
        return self._ask("void **", "cuModuleGetFunction", module, kernel.encode())

    def most_threads(self, function: Any) -> int:
        """Return the size of the largest block that a kernel's registers and launch bounds allow."""
        return self._ask("int *", "cuFuncGetAttribute", CU_FUNC_ATTRIBUTE_MAX_THREADS_PER_BLOCK, function)

    def allow_shared_memory(self, function: Any, shared_bytes: int) -> None:
        """Let a kernel be started with this much dynamic shared memory."""
        if shared_bytes > _PLAIN_SHARED_BYTES:
            attribute = CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES
            self._call("cuFuncSetAttribute", function, attribute, shared_bytes)

    def start(
        self, work: Sequence[tuple[Any, Launch]], entries: int, stream: Any, pointers: Sequence[Any]
    ) -> None:
        """Queue each kernel's function with its launch, and return without waiting for the card.

        Each grid has `entries` times the launch's blocks. The pointers are the parameters of every kernel.
        """
        # The driver wants the address of each parameter. It copies the values before it returns.
        values = self._ffi.new("void *[]", pointers)
        addresses = self._ffi.new("void *[]", [values + place for place in range(len(pointers))])
        for function, launch in work:
            grid = (launch.blocks * entries, 1, 1)
            block = (launch.threads, 1, 1)
            status = self._library.cuLaunchKernel(
                function, *grid, *block, launch.shared_bytes, stream, addresses, self._ffi.NULL
            )
            if status:
                raise self._failure(f"cuLaunchKernel for {launch.kernel}", status)

    def _attribute(self, device: int, attribute: int) -> int:
        return self._ask("int *", "cuDeviceGetAttribute", attribute, device)

    def _ask(self, pointer_type: str, name: str, *arguments: Any) -> Any:
        """Call a function that writes its answer through its first parameter, and return the answer."""
        answer = self._ffi.new(pointer_type)
        self._call(name, answer, *arguments)
        return answer[0]

    def _call(self, name: str, *arguments: Any) -> None:
        """Call one of the driver's functions, all of which return 0 for success."""
        try:
            function = getattr(self._library, name)
        except AttributeError as error:
            raise KernelError(f"NVIDIA's driver lacks the function {name}") from error
        status = function(*arguments)
        if status:
            raise self._failure(name, status)

    def _failure(self, action: str, status: int) -> KernelError:
        name = self._ffi.new("const char **")
        is_known = self._library.cuGetErrorName(status, name) == 0
        reason = self._text(name[0]) if is_known else f"error {status}"
        return KernelError(f"NVIDIA's driver answered {action} with {reason}")

    def _text(self, characters: Any) -> str:
        return self._ffi.string(characters).decode(errors="replace")


def started() -> Driver:
    """Return the process's one driver, which the first call loads."""
    with _starting:
        return _only_driver()


_starting = threading.Lock()
"""The cache alone would let two threads that come at once each make a driver."""


@functools.cache
def _only_driver() -> Driver:
    return Driver()


def _open_library(ffi: Any) -> Any:
    # XLA opens it by this name too, so we get the same copy. A plain libcuda.so may be the toolkit's stub.
    return ffi.dlopen("libcuda.so.1")

"""Letting XLA call a Python function from inside a program, with the addresses of arrays on the card.

XLA's foreign function interface (FFI) calls a C function, the *handler*, with a *frame* that describes the call. The
handler returns null for success, or an error that it has had XLA create. cffi makes such a C function from ours.
"""

import threading
from collections.abc import Callable
from types import TracebackType
from typing import Any

import jax

from jaxladder.support.cuda import foreign
from jaxladder.support.cuda.terms import KernelError

# The structures of xla/ffi/api/c_api.h. Those that XLA makes are given only as far as we read them.
DECLARATIONS = """
typedef struct { size_t struct_size; void *extension_start; int major_version; int minor_version; }
    XLA_FFI_Api_Version;
typedef struct { size_t struct_size; XLA_FFI_Api_Version api_version; uint32_t traits; } XLA_FFI_Metadata;
typedef struct { size_t struct_size; int type; void *next; } Extension;
typedef struct { Extension extension_base; XLA_FFI_Metadata *metadata; } XLA_FFI_Metadata_Extension;

typedef struct { size_t struct_size; void *extension_start; const char *message; int errc; }
    XLA_FFI_Error_Create_Args;
typedef struct { size_t struct_size; void *extension_start; void *ctx; void *stream; } XLA_FFI_Stream_Get_Args;
typedef struct {
    size_t struct_size;
    void *extension_start;
    XLA_FFI_Api_Version api_version;
    void *internal_api;
    void *(*XLA_FFI_Error_Create)(XLA_FFI_Error_Create_Args *);
    void *unused[3];
    void *(*XLA_FFI_Stream_Get)(XLA_FFI_Stream_Get_Args *);
} XLA_FFI_Api;

typedef struct { size_t struct_size; void *extension_start; int dtype; void *data; int64_t rank; int64_t *dims; }
    XLA_FFI_Buffer;
typedef struct { size_t struct_size; void *extension_start; int64_t size; int *types; XLA_FFI_Buffer **args; }
    XLA_FFI_Args;
typedef struct { size_t struct_size; void *extension_start; int64_t size; int *types; XLA_FFI_Buffer **rets; }
    XLA_FFI_Rets;
typedef struct {
    size_t struct_size;
    Extension *extension_start;
    XLA_FFI_Api *api;
    void *ctx;
    int stage;
    XLA_FFI_Args args;
    XLA_FFI_Rets rets;
} XLA_FFI_CallFrame;
"""

XLA_FFI_Extension_Metadata = 1
XLA_FFI_ExecutionStage_EXECUTE = 3
XLA_FFI_Error_Code_CANCELLED = 1
XLA_FFI_Error_Code_INTERNAL = 13

API_VERSION = (0, 1)
"""The version of the interface in JAX 0.7.2. Later ones accept it, and have kept the parts that we use."""

Action = Callable[[Any, list[Any], int], None]
"""What a call does, given XLA's stream, the addresses of the operands and then the results, and the length of the
first operand's leading axis."""

_lock = threading.Lock()
_callbacks: dict[tuple[str, str], Any] = {}
"""The C function for each name and platform. XLA never forgets one, so none may ever be freed."""
_registered: set[tuple[str, str]] = set()


def register(name: str, platform: str, action: Action) -> None:
    """Have programs on this platform run the action where they call the name. A name keeps its first action."""
    key = (name, platform)
    with _lock:
        if key in _registered:
            return
        ffi = foreign.interface(DECLARATIONS)
        try:
            # Keep the function before XLA gets it, in case we are interrupted just after that.
            if key not in _callbacks:
                _callbacks[key] = _as_c_function(ffi, action)
            address = int(ffi.cast("uintptr_t", _callbacks[key]))
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(address), platform=platform)
        except Exception as error:
            raise KernelError(f"the kernels cannot be registered with XLA ({error})") from error
        _registered.add(key)


def _as_c_function(ffi: Any, action: Action) -> Any:
    """Return a handler that XLA can call. It runs the action, and turns any exception into an error of XLA's."""

    def handle(frame: Any) -> Any:
        return _answer(ffi, frame, action)

    def report(kind: type[BaseException], error: BaseException, traceback: TracebackType) -> Any:
        # cffi does not pass the arguments of the failed call, but the traceback begins in `handle`.
        frame = traceback.tb_frame.f_locals["frame"]
        if not frame.api:
            # JAX 0.7.2 offers no way to create an error while it asks about the handler, so we can only answer.
            return _answer(ffi, frame, action)
        return _as_xla_error(ffi, frame, error)

    # Without `onerror`, an exception would return null, which means success. A `try` in `handle` would not do:
    # Python raises a pending KeyboardInterrupt as it enters the function, before the first statement.
    return ffi.callback("void *(XLA_FFI_CallFrame *)", handle, onerror=report)


def _answer(ffi: Any, frame: Any, action: Action) -> Any:
    """Do what the frame asks for, and return null or an error of XLA's."""
    extension = frame.extension_start
    if extension and extension.type == XLA_FFI_Extension_Metadata:
        _describe_handler(ffi, extension)
        return ffi.NULL
    if frame.stage != XLA_FFI_ExecutionStage_EXECUTE:
        raise KernelError(f"XLA called the kernels at stage {frame.stage}, which is not that of execution")

    request = ffi.new("XLA_FFI_Stream_Get_Args *")
    request.struct_size = ffi.sizeof("XLA_FFI_Stream_Get_Args")
    request.ctx = frame.ctx
    error = _ask_for_stream(frame, request)
    if error:
        return error

    operands = ffi.unpack(frame.args.args, frame.args.size) if frame.args.size else []
    results = ffi.unpack(frame.rets.rets, frame.rets.size) if frame.rets.size else []
    if not operands or operands[0].rank == 0:
        raise KernelError("the kernels need a first operand with a leading axis")
    addresses = [buffer.data for buffer in operands + results]
    action(request.stream, addresses, operands[0].dims[0])
    return ffi.NULL


def _ask_for_stream(frame: Any, request: Any) -> Any:
    """Have XLA write its stream into the request. This fails on a CPU, so the tests replace it."""
    return frame.api.XLA_FFI_Stream_Get(request)


def _describe_handler(ffi: Any, extension: Any) -> None:
    """Answer the question that XLA asks at registration: which version of the interface the handler speaks."""
    metadata = ffi.cast("XLA_FFI_Metadata_Extension *", extension).metadata
    version = metadata.api_version
    version.struct_size = ffi.sizeof("XLA_FFI_Api_Version")
    version.extension_start = ffi.NULL
    version.major_version, version.minor_version = API_VERSION
    # The only trait would let XLA record the launches in a CUDA graph (a command buffer), and replay them.
    metadata.traits = 0


def _as_xla_error(ffi: Any, frame: Any, error: BaseException) -> Any:
    text = f"jaxladder's CUDA kernels failed: {type(error).__name__}: {error}"
    message = ffi.new("char[]", text.encode(errors="replace"))
    request = ffi.new("XLA_FFI_Error_Create_Args *")
    request.struct_size = ffi.sizeof("XLA_FFI_Error_Create_Args")
    request.message = message
    is_interruption = not isinstance(error, Exception)
    request.errc = XLA_FFI_Error_Code_CANCELLED if is_interruption else XLA_FFI_Error_Code_INTERNAL
    return frame.api.XLA_FFI_Error_Create(request)

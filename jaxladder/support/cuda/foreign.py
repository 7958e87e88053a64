"""The one place that imports cffi, the package through which Python calls C libraries and is called by them."""

import functools
from typing import Any

from jaxladder.support.cuda.terms import KernelError


@functools.cache
def interface(declarations: str) -> Any:
    """Return a `cffi.FFI` that knows these C types and functions. It needs no compiler."""
    try:
        import cffi

        ffi = cffi.FFI()
        ffi.cdef(declarations)
    except Exception as error:
        # A cffi whose parts are of different versions raises a bare Exception.
        raise KernelError(f"the package cffi cannot be used ({error}); try pip install cffi") from error
    return ffi

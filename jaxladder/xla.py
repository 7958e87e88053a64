"""The two places where JAX versions differ, or where its interface is experimental."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.experimental
from jax.experimental.xla_metadata import set_xla_metadata


def x64() -> AbstractContextManager[Any]:
    """64-bit types for this thread, until the scope ends. Convert results to NumPy inside it."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True)


def as_one_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` as a single CPU kernel, in place of one dispatch per operation and iteration.

    It must hold no scatter, sort, FFT or custom call.
    """
    return set_xla_metadata(jax.jit(function)(*arguments), xla_cpu_small_call="true", inlineable="false")

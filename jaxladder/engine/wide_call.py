"""Call code that needs 64-bit types from a user's program, which may be traced with x64 off.

`with x64()` alone would not do, since JAX lowers a trace after that scope has ended. To the user's trace the code is
therefore one operation on narrower types, whose inside is traced only as it is lowered.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxladder.models import group_indices
from jaxladder.support import machine
from jaxladder.support.xla import CPU_OPTIONS, joining_batches, x64

Function = Callable[..., list[Array]]


class Target(NamedTuple):
    """The place where a program is going to run."""

    on_cpu: bool
    devices: tuple[Any, ...]
    """One of each kind that it may run on. There are none if it is exported, and so must hold nothing but XLA."""


_operation = Primitive("jaxladder_wide_call")
_operation.multiple_results = True


def wide_call(
    function_for: Callable[[Target], Function], changed: Sequence[Any], others: Sequence[Any]
) -> list[Array]:
    """Return `function_for(target)(*changed, *others)`, which are new values for `changed`.

    `function_for`, and the function that it returns, must be hashable.

    All arrays have a first axis of independent entries. Under `jax.vmap` the batch joins that axis, which keeps the
    fast kernels. Outside any trace, the entries are shared among a CPU's cores.
    """

    def call(*arrays: Array) -> list[Array]:
        return _operation.bind(*arrays, function_for=function_for, results=len(changed))

    is_traced = any(isinstance(array, jax.core.Tracer) for array in (*changed, *others))
    return (joining_batches(call) if is_traced else call)(*changed, *others)


@_operation.def_abstract_eval
def _result_types(*arrays: Any, function_for: Callable[[Target], Function], results: int) -> Any:
    return arrays[:results]


def _lower(context: Any, *arrays: Any, function_for: Callable[[Target], Function], results: int) -> Any:
    """Trace the function in 64 bits, and put it into the user's program as that is compiled."""
    platforms = tuple(context.module_context.platforms)
    is_exported = context.module_context.lowering_parameters.for_export or len(platforms) > 1
    target = Target(platforms == ("cpu",), () if is_exported else _likely_devices(platforms[0]))
    function = function_for(target)
    with x64():
        return mlir.lower_fun(function, multiple_results=True)(context, *arrays)


def _likely_devices(platform: str) -> tuple[Any, ...]:
    """Return devices that stand for those of a program that is being lowered, which are not known yet."""
    try:
        devices = jax.local_devices(backend=platform)
    except RuntimeError:  # The program is lowered for a platform that this process lacks.
        return ()
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return _one_of_each_kind([chosen, *devices] if chosen in devices else devices)


def _one_of_each_kind(devices: Sequence[Any]) -> tuple[Any, ...]:
    """Return the first of each kind. A trial on them leaves alone the other cards, which someone else may be using."""
    kinds = group_indices(devices, lambda device: device.device_kind)
    return tuple(devices[indices[0]] for indices in kinds)


mlir.register_lowering(_operation, _lower)


@_operation.def_impl
def _call_at_once(*arrays: Any, function_for: Callable[[Target], Function], results: int) -> list[Array]:
    """Run the function outside any trace."""
    first = arrays[0]
    devices = list(first.devices() if isinstance(first, Array) else jnp.zeros(()).devices())
    on_cpu = devices[0].platform == "cpu"
    function = function_for(Target(on_cpu, _one_of_each_kind(devices)))

    def call(*arrays: Any) -> list[Array]:
        with x64(), jax.disable_jit(False):
            return _jitted(function)(*arrays)

    cores, _ = _workers()
    if on_cpu and len(devices) == 1 and cores > 1 and len(first) > 1:
        return _on_all_cores(call, arrays, devices[0])
    return call(*arrays)


def _on_all_cores(call: Function, arrays: Sequence[Any], device: Any) -> list[Array]:
    """Give each of a CPU's cores an equal share of the arrays' first axis, and join the results."""
    cores, pool = _workers()
    entries = len(arrays[0])
    share = math.ceil(entries / cores)

    def call_on_share(start: int) -> list[np.ndarray]:
        # The last share may overlap the one before, so that all use one program.
        first = min(start, entries - share)
        parts = [np.asarray(array)[first : first + share] for array in arrays]
        results = call(*jax.device_put(parts, device))
        return [np.asarray(result)[start - first :] for result in results]

    by_share = pool.map(call_on_share, range(0, entries, share))
    with jax.default_device(device):
        return jax.device_put([np.concatenate(parts) for parts in zip(*by_share, strict=True)])


@cache
def _workers() -> tuple[int, ThreadPoolExecutor]:
    """Return the number of cores, and a thread for each. Both are kept, since making them outlasts a short step."""
    return machine.cores(), ThreadPoolExecutor(machine.cores())


@lru_cache(maxsize=64)
def _jitted(function: Function) -> Any:
    return jax.jit(function, compiler_options=CPU_OPTIONS)

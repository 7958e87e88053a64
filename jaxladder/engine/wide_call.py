"""Call code that needs 64-bit types from a user's program, which may be traced with x64 off.

`with x64()` alone would not do, since JAX lowers a trace after that scope has ended. To the user's trace the code is
therefore one operation on narrower types, whose inside is traced only as it is lowered.
"""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import mlir

from jaxladder.support import machine
from jaxladder.support.xla import CPU_OPTIONS, x64

Function = Callable[..., list[Array]]

_operation = Primitive("jaxladder_wide_call")
_operation.multiple_results = True


def wide_call(function: Function, changed: Sequence[Any], others: Sequence[Any]) -> list[Array]:
    """`function(*changed, *others)`, which is hashable and returns new values for `changed`.

    All arrays have a first axis of independent entries. Under `jax.vmap` the batch joins that axis, which keeps the
    fast kernels. Outside any trace, the entries are shared among a CPU's cores.
    """

    def call(*arrays: Array) -> list[Array]:
        return _operation.bind(*arrays, function=function, results=len(changed))

    if not any(isinstance(each, jax.core.Tracer) for each in (*changed, *others)):
        return call(*changed, *others)
    mappable = jax.custom_batching.custom_vmap(call)

    @mappable.def_vmap
    def mapped(size: int, batched: list[bool], *arrays: Array) -> tuple[list[Array], list[bool]]:
        pairs = zip(arrays, batched, strict=True)
        full = [each if has else jnp.broadcast_to(each, (size, *each.shape)) for each, has in pairs]
        found = mappable(*(each.reshape(-1, *each.shape[2:]) for each in full))
        return [new.reshape(old.shape) for new, old in zip(found, full, strict=False)], [True] * len(found)

    return mappable(*changed, *others)


@_operation.def_abstract_eval
def _result_types(*arrays: Any, function: Function, results: int) -> Any:
    return arrays[:results]


def _lower(context: Any, *arrays: Any, function: Function, results: int) -> Any:
    with x64():
        return mlir.lower_fun(function, multiple_results=True)(context, *arrays)


mlir.register_lowering(_operation, _lower)


@_operation.def_impl
def _call_at_once(*arrays: Any, function: Function, results: int) -> list[Array]:
    def call(*arrays: Any) -> list[Array]:
        with x64(), jax.disable_jit(False):
            return _jitted(function)(*arrays)

    first = arrays[0]
    device, *more = first.devices() if isinstance(first, Array) else jnp.zeros(()).devices()
    cores, pool = _workers()
    share = -(-len(first) // cores)
    if share == len(first) or more or device.platform != "cpu":
        return call(*arrays)

    def call_on(start: int) -> list[np.ndarray]:
        # The last share may overlap the one before, so that all use one program.
        early = min(start, len(first) - share)
        found = call(*jax.device_put([np.asarray(each)[early : early + share] for each in arrays], device))
        return [np.asarray(each)[start - early :] for each in found]

    parts = zip(*pool.map(call_on, range(0, len(first), share)), strict=True)
    with jax.default_device(device):
        return jax.device_put([np.concatenate(each) for each in parts])


@cache
def _workers() -> tuple[int, ThreadPoolExecutor]:
    """They stay, since starting threads and asking for the cores would outlast a short step."""
    return machine.cores(), ThreadPoolExecutor(machine.cores())


@lru_cache(maxsize=64)
def _jitted(function: Function) -> Any:
    return jax.jit(function, compiler_options=CPU_OPTIONS)

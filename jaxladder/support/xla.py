"""Where JAX versions differ, its interface is experimental, or its compiler needs a hand."""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.custom_batching
import jax.experimental
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.backend import get_backend

CPU_OPTIONS: dict[str, Any] = {
    # CPUs without AVX-512 use the widest vectors that they have.
    "xla_cpu_prefer_vector_width": 512,
    # Packs fill the cores already, and a loop that is marked for splitting runs up to 30 times slower.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
"""Options that we give to our own compilations, and never set globally. Other platforms ignore them."""

_UNROLL_LIMIT = 300
_COPY_COST = 3
_EXTREMUM_COST = 2
_LEAST_VECTOR_COPY = 32


_forked_from_running_jax = False


def _note_fork() -> None:
    global _forked_from_running_jax
    # Asking JAX for its devices would start it, but it counts such questions. (In 0.12, `currsize` stays 0.)
    _forked_from_running_jax = hasattr(get_backend, "cache_info") and get_backend.cache_info().misses > 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_own_jax() -> None:
    """A forked process lacks the threads of the JAX that it inherits, and would wait for them for ever."""
    if _forked_from_running_jax:
        raise ValueError(
            "this process was forked from one that had used JAX, which would hang here; start workers with "
            'multiprocessing.get_context("spawn"). One call with a sweep uses all cores without any workers'
        )


def x64() -> AbstractContextManager[Any]:
    """64-bit types for this thread, until the scope ends. Convert results to NumPy inside it."""
    require_own_jax()
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64(True)


def scope(name: str) -> AbstractContextManager[Any]:
    """Name the open-ended loop or the branch that is traced within this context. `cards.py` lists its work by that."""
    return jax.named_scope(f"scope_{name}")


def by_device(on_cpu: Callable[..., Any], on_gpu: Callable[..., Any], *arguments: Any) -> Any:
    """Call whichever of two functions suits the device that the program is compiled for. They give the same result."""
    return lax.platform_dependent(*arguments, cpu=on_cpu, default=on_gpu)


def as_one_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call `function` as a single CPU kernel, in place of one dispatch per operation and iteration.

    It must hold no scatter, sort, FFT or custom call.
    """
    jitted = jax.jit(function)

    def marked(*arguments: Any) -> Any:
        return set_xla_metadata(jitted(*arguments), xla_cpu_small_call="true", inlineable="false")

    return lax.platform_dependent(*arguments, cpu=marked, default=jitted)


@jax.custom_batching.custom_vmap
def greatest_in_batch(value: Array) -> Array:
    """Under vmap, the greatest of the batch. A loop of that length stays one loop, without a mask."""
    return value


@greatest_in_batch.def_vmap
def _(size: int, batched: Sequence[bool], values: Array) -> tuple[Array, bool]:
    return greatest_in_batch(values.max(axis=0)), False


def joining_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function whose arrays all have a first axis of independent entries, so that vmap lengthens that axis."""
    mappable = jax.custom_batching.custom_vmap(function)

    @mappable.def_vmap
    def mapped(size: int, batched: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
        def joined(array: Array, is_batched: bool) -> Array:
            whole = array if is_batched else jnp.broadcast_to(array, (size, *array.shape))
            return whole.reshape(-1, *whole.shape[2:])

        results = mappable(*jax.tree.map(joined, arguments, tuple(batched)))
        parted = jax.tree.map(lambda array: array.reshape(size, -1, *array.shape[1:]), results)
        return parted, jax.tree.map(lambda _: True, results)

    return mappable


def for_vector_copy(words: Array, zero: Array) -> Array:
    """The same words, given a `zero` that the compiler cannot know.

    LLVM unrolls a short, plain copy into scalar moves. Idle operations make the loop too long for that, and it then
    becomes a few vector moves. A minimum or maximum counts double there, and is still one vector instruction.
    """
    if words.size >= _LEAST_VECTOR_COPY:
        for count in range((_UNROLL_LIMIT // words.size - _COPY_COST) // _EXTREMUM_COST + 1):
            words = jnp.maximum(words, zero) if count % 2 else jnp.minimum(words, ~zero)
    return words


def stacks_fast(words: int) -> bool:
    """Whether `jnp.stack` of a few arrays so long beats `stacked`. Otherwise it is up to three times slower."""
    return jax.__version_info__ >= (0, 12) and words != 8


def stacked(arrays: Sequence[Array], axis: int = 0) -> Array:
    """As jnp.stack, but by selects on an index, which a CPU runs as one vector loop."""
    result, *others = (jnp.expand_dims(array, axis) for array in arrays)
    shape = (*result.shape[:axis], len(arrays), *result.shape[axis + 1 :])
    for place, other in enumerate(others, 1):
        result = jnp.where(lax.broadcasted_iota(jnp.uint32, shape, axis) == place, other, result)
    return result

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

# LLVM unrolls a loop if its passes times the cost of one stay within a limit. See `for_vector_copy`.
_UNROLL_LIMIT = 300
_COPY_COST = 3
_EXTREMUM_COST = 2
_LEAST_VECTOR_COPY = 32
"""A copy of fewer words than this is left as it is."""

_forked_from_running_jax = False


def _note_fork() -> None:
    """Note in a new child process whether its parent had started JAX."""
    global _forked_from_running_jax
    # Asking JAX for its devices would start it, but it counts such questions. (In 0.12, `currsize` stays 0.)
    _forked_from_running_jax = hasattr(get_backend, "cache_info") and get_backend.cache_info().misses > 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def require_own_jax() -> None:
    """Refuse to go on in a process that was forked from one that had used JAX.

    It lacks the threads of the JAX that it inherits, and would wait for them for ever.
    """
    if _forked_from_running_jax:
        raise ValueError(
            "this process was forked from one that had used JAX, which would hang here; start workers with "
            'multiprocessing.get_context("spawn"). One call with a sweep uses all cores without any workers'
        )


def x64() -> AbstractContextManager[Any]:
    """Return a context in which this thread's JAX has 64-bit types. Convert results to NumPy inside it."""
    require_own_jax()
    # Older versions of JAX have it among the experimental functions.
    module: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return module.enable_x64(True)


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
    """Return the value itself, or under vmap the greatest value in the batch.

    Under vmap, a loop whose length differs within the batch gets a mask. A loop of this length stays a plain loop.
    """
    return value


@greatest_in_batch.def_vmap
def _greatest_under_vmap(size: int, batched: Sequence[bool], values: Array) -> tuple[Array, bool]:
    # The call of itself serves any further vmap. False says that the result has no batch axis.
    return greatest_in_batch(values.max(axis=0)), False


def joining_batches(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function whose arrays all have a first axis of independent entries, so that vmap lengthens that axis.

    Under a vmap over b arrays of shape (n, ...), the function is called once, with arrays of shape (b * n, ...).
    """
    mappable = jax.custom_batching.custom_vmap(function)

    @mappable.def_vmap
    def mapped(size: int, batched: Sequence[Any], *arguments: Any) -> tuple[Any, Any]:
        def joined(array: Array, is_batched: bool) -> Array:
            if not is_batched:
                array = jnp.broadcast_to(array, (size, *array.shape))
            return array.reshape(-1, *array.shape[2:])

        def parted(array: Array) -> Array:
            return array.reshape(size, -1, *array.shape[1:])

        joined_arguments = jax.tree.map(joined, arguments, tuple(batched))
        results = mappable(*joined_arguments)
        all_are_batched = jax.tree.map(lambda _: True, results)
        return jax.tree.map(parted, results), all_are_batched

    return mappable


def for_vector_copy(words: Array, zero: Array) -> Array:
    """Return the same unsigned words, in a form that a CPU copies fast. `zero` is a 0 that the compiler cannot know.

    LLVM unrolls a short, plain copy into scalar moves. Idle operations make the loop too long for that, and it then
    becomes a few vector moves. A minimum or maximum counts double there, and is still one vector instruction.
    """
    if words.size < _LEAST_VECTOR_COPY:
        return words
    unrolled_cost_per_word = _UNROLL_LIMIT // words.size
    idle_operations = (unrolled_cost_per_word - _COPY_COST) // _EXTREMUM_COST + 1
    for index in range(idle_operations):
        # The two alternate, since the compiler would drop a repeated one.
        words = jnp.minimum(words, ~zero) if index % 2 == 0 else jnp.maximum(words, zero)
    return words


def stacks_fast(words: int) -> bool:
    """Return whether `jnp.stack` beats `stacked` for a few arrays so long. If not, it is up to three times slower."""
    return jax.__version_info__ >= (0, 12) and words != 8


def stacked(arrays: Sequence[Array], axis: int = 0) -> Array:
    """Return what `jnp.stack` does, but by selecting on an index, which a CPU runs as one vector loop."""
    layers = [jnp.expand_dims(array, axis) for array in arrays]
    result = layers[0]
    shape = (*result.shape[:axis], len(layers), *result.shape[axis + 1 :])
    for place in range(1, len(layers)):
        index = lax.broadcasted_iota(jnp.uint32, shape, axis)
        result = jnp.where(index == place, layers[place], result)
    return result

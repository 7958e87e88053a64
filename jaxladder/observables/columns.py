"""Sums over a lattice's columns or a continuum's particles, in the form that XLA turns into vector code.

On a CPU its own reductions are scalar. These sums add a block of them at a time to a running array.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxladder.support import xla

_ENTRIES_PER_BLOCK = 128


def padded(columns: Array, block: int) -> Array:
    """With empty columns at the end, up to whole blocks."""
    return jnp.pad(columns, [(0, -len(columns) % block)] + [(0, 0)] * (columns.ndim - 1))


def sum_of_blocks(term: Callable[[Array], Any], length: int, block: int) -> Any:
    """The sum of `term(first)` over each block's first column. A term is an array, or a tuple of them."""

    def add(number: Array, total: Any) -> Any:
        return jax.tree.map(jnp.add, total, term(number * block))

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(term, jnp.uint32(0)))
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(-(-length // block)), add, zero)


def sum_of_rows(
    terms: Callable[..., Sequence[Array]], rows: Array | int, *arrays: Array, ahead: int = 0
) -> list[Array]:
    """Each of the terms, summed over the first `rows` rows of arrays that have one shape.

    `terms(read)` works entry by entry. `read(x, k)` is array k, seen from x rows before, where x is at most `ahead`.
    """
    capacity, width = len(arrays[0]) - ahead, arrays[0].shape[1]

    def in_blocks(block: int, *arrays: Array) -> list[Array]:
        # On flat entries, since short loops stay scalar.
        flat, size = [jnp.pad(each.ravel(), (0, -capacity % block * width)) for each in arrays], block * width

        def of_block(first: Array) -> list[Array]:
            windows = [columns_from(each, first * width, size + ahead * width) for each in flat]
            counts = jnp.arange(size, dtype=jnp.uint32) + first * width < rows * width
            return [jnp.where(counts, each, 0) for each in terms(lambda x, k: windows[k][x * width :][:size])]

        totals = sum_of_blocks(of_block, capacity, block) if block < capacity else of_block(jnp.uint32(0))
        return [each.reshape(block, width).sum(axis=0, dtype=each.dtype) for each in totals]

    on_cpu = partial(in_blocks, min(capacity, -(-_ENTRIES_PER_BLOCK // width)))
    return xla.by_device(on_cpu, partial(in_blocks, capacity), *arrays)


def widened(state: Array) -> Array:
    """With two words in each. Without AVX-512, a popcount of 64 bits takes fewer instructions than one of 32."""
    if state.shape[-1] == 1:
        return state
    return lax.bitcast_convert_type(state.reshape(*state.shape[:-1], -1, 2), jnp.uint64)


def columns_from(columns: Array, first: Array, count: int, axis: int = 0) -> Array:
    return lax.dynamic_slice_in_dim(columns, first, count, axis, allow_negative_indices=False)


def set_bits(words: Sequence[Array]) -> Array:
    """In all the words together. Popcounts are slow before AVX-512, so full adders leave only about one per digit."""
    level, total, digit = list(words), [], 0
    while level:
        carries = []
        while len(level) >= 3:
            first, second, third = level.pop(), level.pop(), level.pop()
            level.append(first ^ second ^ third)
            carries.append(first & second | (first ^ second) & third)
        total += [lax.population_count(word) << digit for word in level]
        level, digit = carries, digit + 1
    return sum(total[1:], total[0])

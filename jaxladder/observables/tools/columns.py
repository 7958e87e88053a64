"""Sums over a lattice's columns or a continuum's particles, in the form that XLA turns into vector code.

On a CPU, XLA's own reductions are scalar. These sums add a block of rows at a time to a running array instead.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxladder.support import xla

_ENTRIES_PER_BLOCK = 128


def padded(columns: Array, block: int) -> Array:
    """Return the columns with empty ones at the end, up to a whole number of blocks."""
    margins = [(0, 0)] * columns.ndim
    margins[0] = (0, -len(columns) % block)
    return jnp.pad(columns, margins)


def columns_from(columns: Array, first: Array, count: int, axis: int = 0) -> Array:
    """Return `count` columns from a traced index on."""
    return lax.dynamic_slice_in_dim(columns, first, count, axis, allow_negative_indices=False)


def sum_of_blocks(term: Callable[[Array], Any], length: int, block: int) -> Any:
    """Return the sum of `term(first)` over the first column of each block. A term is an array, or a list of them."""

    def add(number: Array, total: Any) -> Any:
        return jax.tree.map(jnp.add, total, term(number * block))

    zero = jax.tree.map(jnp.zeros_like, jax.eval_shape(term, jnp.uint32(0)))
    return lax.fori_loop(jnp.uint32(0), jnp.uint32(math.ceil(length / block)), add, zero)


def sum_of_rows(
    terms: Callable[..., Sequence[Array]], rows: Array | int, *arrays: Array, ahead: int = 0
) -> list[Array]:
    """Return each of the terms, summed over the first `rows` rows. The arrays are all by (row, entry).

    `terms(read)` must work entry by entry. `read(x, k)` gives the entries of array k that lie x rows further on. The
    arrays have `ahead` rows to spare at their end, and x is at most that.
    """
    capacity = len(arrays[0]) - ahead
    width = arrays[0].shape[1]

    def in_blocks(block: int, *arrays: Array) -> list[Array]:
        # The entries are flat, since a loop over a short row would stay scalar.
        entries = block * width
        flat = [jnp.pad(array.ravel(), (0, -capacity % block * width)) for array in arrays]

        def of_block(first: Array) -> list[Array]:
            windows = [columns_from(array, first * width, entries + ahead * width) for array in flat]
            is_in_use = jnp.arange(entries, dtype=jnp.uint32) + first * width < rows * width

            def read(further: int, array: int) -> Array:
                return windows[array][further * width :][:entries]

            return [jnp.where(is_in_use, term, 0) for term in terms(read)]

        totals = sum_of_blocks(of_block, capacity, block) if block < capacity else of_block(jnp.uint32(0))
        return [total.reshape(block, width).sum(axis=0, dtype=total.dtype) for total in totals]

    cpu_block = min(capacity, math.ceil(_ENTRIES_PER_BLOCK / width))
    return xla.by_device(partial(in_blocks, cpu_block), partial(in_blocks, capacity), *arrays)


def widened(state: Array) -> Array:
    """Return a lattice's state with each two words as one uint64. Without AVX-512, its bits are counted faster so."""
    if state.shape[-1] == 1:
        return state
    return lax.bitcast_convert_type(state.reshape(*state.shape[:-1], -1, 2), jnp.uint64)


def set_bits(words: Sequence[Array]) -> Array:
    """Return the number of set bits in several arrays of words together, entry by entry.

    Counting a word's bits is slow without AVX-512. So a full adder first turns any three words of one weight into one
    of that weight, their sum, and one of twice the weight, their carry. About one word of each weight is left to count.
    """
    counts = []
    of_this_weight = list(words)
    digit = 0
    while of_this_weight:
        carries = []
        while len(of_this_weight) >= 3:
            first = of_this_weight.pop()
            second = of_this_weight.pop()
            third = of_this_weight.pop()
            of_this_weight.append(first ^ second ^ third)
            carries.append(first & second | (first ^ second) & third)
        counts += [lax.population_count(word) << digit for word in of_this_weight]
        of_this_weight = carries
        digit += 1
    return sum(counts[1:], counts[0])

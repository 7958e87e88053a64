"""Every row's Poisson clock, and which rows fire in a round. None of it depends on the state.

Clocks start afresh at each tick, which their lack of memory allows. They so keep their precision in a run of any
length, and need not be saved. A clock's lowest bits hold a mark that no conflicting row shares, so there are no ties.
Arrays run over (pack, row).
"""

import math
from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine.rule import Rule

MEAN_WAIT = 2**25
"""Steps of a clock in one mean waiting time."""

_LEAST_MARKS = 8
_NEVER = 2**32 - 1
_LOG_STEPS = 13


def reach(rule: Rule) -> int:
    """How far apart two rows can be when an attempt at one writes what an attempt at the other reads."""
    return max(1, *(abs(written - read) for written in rule.writes for read in rule.reads))


def marks_of(rule: Rule) -> int:
    return max(_LEAST_MARKS, 1 << (2 * reach(rule)).bit_length())


def fresh(rule: Rule, words: Array, rows: Array) -> Array:
    row, distance = lax.broadcasted_iota(jnp.uint32, words.shape, 1), reach(rule)
    # The repeating marks may not fit the ring, so its last rows have marks of their own.
    marks = jnp.where(row + distance < rows, row % (distance + 1), distance + rows - row)
    return jnp.where(row < rows, waiting_time(words, marks_of(rule)) + marks, jnp.uint32(_NEVER))


def roles(rule: Rule, clocks_at: Callable[[int], Array], horizon: Array) -> Array:
    """0 for a row that stays as it is, and k + 1 for one that a firing row writes at offset `rule.writes[k]`."""
    distance, role = reach(rule), jnp.uint8(0)
    for place, offset in enumerate(rule.writes, 1):
        own = clocks_at(-offset)
        earliest = reduce(jnp.minimum, [clocks_at(k - offset) for k in range(-distance, distance + 1) if k])
        # Equality is for a lone particle, which is its own neighbour.
        role = jnp.where((own < horizon) & (own <= earliest), jnp.uint8(place), role)
    return role


def waiting_time(word: Array, marks: int = _LEAST_MARKS) -> Array:
    """-ln(word / 2^32) in clock steps, clear of the marks. In integers, since devices round logarithms differently."""
    halvings = lax.clz(word | 1)
    scaled, logarithm = (word | 1) << halvings, jnp.uint32(0)
    # Multiply by each 1 + 2^-k that keeps it below 2^32. So close to that, the logarithm is linear.
    for k in range(1, _LOG_STEPS + 1):
        grown = scaled + (scaled >> k)
        logarithm += jnp.where(grown > scaled, jnp.uint32(round(math.log1p(2.0**-k) * 2**32)), jnp.uint32(0))
        scaled = jnp.maximum(grown, scaled)
    steps = halvings * round(math.log(2) * MEAN_WAIT) + (logarithm + ~scaled) // (2**32 // MEAN_WAIT)
    return (steps + marks // 2) // marks * marks

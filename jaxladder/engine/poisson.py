"""The number of attempts in a span of true time. jax.random.poisson works in float32, which spoils large means.

A CPU and a GPU may round a logarithm differently. That can change the number by a little, and with it the rest of that
pack's sample. For a mean of n attempts, the chance is about 1e-15 n^(3/2) or less.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, xlogy

from jaxladder.engine.stream import Stream
from jaxladder.support import xla

STEPS_PER_WAIT = 128
"""A GPU waits for the host whenever it tests a loop's condition, so it takes this many steps between two tests."""
_STEPS_PER_KERNEL = 8
_NEGLIGIBLE = 1e-18


class _Search(NamedTuple):
    """How far the search has got. It takes the counts in the order mode, mode + 1, mode - 1, mode + 2, ..."""

    left: Array
    """The uniform number, less the probabilities of all counts up to this distance from the mode."""
    distance: Array
    below: Array
    """The probability of the count that lies so far below the mode."""
    above: Array
    """The probability of the count that lies so far above it."""


def poisson(stream: Stream, mean: Array) -> tuple[Array, Stream]:
    """Return a Poisson number, and the stream after it. A mean of 0 draws nothing."""
    uniform = stream.uniforms(1)[0]
    count = xla.by_device(partial(inverted, 1), partial(inverted, STEPS_PER_WAIT), uniform, mean)
    return count, stream.skip(mean > 0)


def inverted(steps_per_test: int, uniform: Array, mean: Array) -> Array:
    """Return the count that a uniform number stands for. The search from the mode takes about sqrt(mean) steps."""
    mode = jnp.floor(mean)
    peak = jnp.exp(xlogy(mode, mean) - mean - gammaln(mode + 1))

    def is_open(search: _Search) -> Array:
        return (search.left >= 0) & (search.above > _NEGLIGIBLE)

    def widened(search: _Search) -> _Search:
        below = search.below * jnp.maximum(mode - search.distance, 0) / mean
        above = search.above * mean / (mode + search.distance + 1)
        return _Search(search.left - above - below, search.distance + 1, below, above)

    def widened_if_open(_: Array, search: _Search) -> _Search:
        return jax.tree.map(partial(jnp.where, is_open(search)), widened(search), search)

    def after_many_steps(search: _Search) -> _Search:
        return lax.fori_loop(0, steps_per_test, widened_if_open, search, unroll=_STEPS_PER_KERNEL)

    start = _Search(uniform - peak, jnp.zeros_like(mean), peak, peak)
    with xla.scope("poisson"):
        end = lax.while_loop(is_open, widened if steps_per_test == 1 else after_many_steps, start)
    # The count above came first, so it is the answer if the search had ended without the count below.
    count = jnp.where(end.left + end.below < 0, mode + end.distance, mode - end.distance)
    # The probabilities may add up to 1 less some rounding, which goes to the mode.
    return jnp.where(end.left >= 0, mode, count).astype(jnp.uint32)

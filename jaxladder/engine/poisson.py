"""The number of attempts in a span of true time. jax.random.poisson works in float32, which spoils large means."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, xlogy

from jaxladder.engine.stream import Stream

_NEGLIGIBLE = 1e-18

# What is left of the uniform number, the distance from the mode, and the probabilities of the counts there.
_Search = tuple[Array, Array, Array, Array]


def poisson(stream: Stream, mean: Array) -> tuple[Array, Stream]:
    """A Poisson number, by inversion from the mode outwards, in about sqrt(mean) steps. Mean 0 draws nothing."""
    uniform = stream.uniforms(1)[0]
    mode = jnp.floor(mean)
    peak = jnp.exp(xlogy(mode, mean) - mean - gammaln(mode + 1))

    def widen(search: _Search) -> _Search:
        left, distance, below, above = search
        below, above = below * jnp.maximum(mode - distance, 0) / mean, above * mean / (mode + distance + 1)
        return left - above - below, distance + 1, below, above

    start = uniform - peak, jnp.zeros_like(mean), peak, peak
    left, distance, below, _ = lax.while_loop(lambda at: (at[0] >= 0) & (at[3] > _NEGLIGIBLE), widen, start)
    # The probabilities may add up to 1 less some rounding, which goes to the mode.
    count = jnp.where(left >= 0, mode, jnp.where(left + below < 0, mode + distance, mode - distance))
    return count.astype(jnp.uint32), stream.skip(mean > 0)

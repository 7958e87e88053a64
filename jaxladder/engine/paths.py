"""The path of a single ladder through continuous time, which can be seen at any moment without changing it.

Time is cut into ticks of a length that depends on the model alone. A tick has a Poisson number of attempts, each at
a uniformly random moment within it. To see the ladder at some moment, a copy of it makes the attempts that come earlier
in that tick. The ladder itself only ever goes through whole ticks. All that is traced here needs `x64()`.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine import sequence
from jaxladder.engine.core import Packs
from jaxladder.engine.executors.base import Moving
from jaxladder.engine.executors.serial import Serial
from jaxladder.engine.poisson import poisson
from jaxladder.engine.rule import ATTEMPTS_PER_FOLD, Parameters, Rule
from jaxladder.engine.stream import Stream

_ROWS_PER_ATTEMPT = 4
"""On a long ring, a tick is this much shorter than a sweep. Repeating it then costs about as much as a frame's copy."""
_COUNTERS_OF_MOMENTS = np.uint64(2**63)
"""The moments take their random numbers from this far ahead in the stream, where the attempts never get."""


def attempts_per_tick(rule: Rule) -> int:
    """Return the mean number of attempts in a tick."""
    return max(ATTEMPTS_PER_FOLD, rule.shape[0] // _ROWS_PER_ATTEMPT)


def follow(
    rule: Rule, ladder: Packs, parameters: Parameters, ticks: Array, fraction: Array
) -> tuple[Packs, Array]:
    """Return one ladder after so many whole ticks, and the state that is seen that fraction of a tick later."""
    mean = jnp.float64(attempts_per_tick(rule))
    executor = Serial(rule)

    def through_tick(_: Array, moving: Moving) -> Moving:
        return executor.evolve(moving, parameters, mean)

    start = Moving(ladder.state.reshape(rule.shape[0], -1), ladder.stream)
    end = lax.fori_loop(jnp.int64(0), ticks, through_tick, start)
    # These are the same draws as `evolve` will make in the next tick.
    attempts, stream = poisson(end.stream, jnp.where(fraction > 0, mean, 0.0))
    earlier = _attempts_before(fraction, attempts, stream)
    seen = executor.advance(Moving(end.state, stream), parameters, earlier)
    return Packs(end.state.reshape(rule.shape), end.stream), seen.state.reshape(rule.shape)


def _attempts_before(fraction: Array, attempts: Array, stream: Stream) -> Array:
    """Return how many of a tick's attempts have their moment before this fraction of it."""

    def count_chunk(chunk: Array, count: Array) -> Array:
        first = chunk * sequence.CHUNK
        moments = stream.skip(_COUNTERS_OF_MOMENTS).skip(first).uniforms(sequence.CHUNK)
        in_tick = first + jnp.arange(sequence.CHUNK, dtype=jnp.uint32) < attempts
        return count + (in_tick & (moments < fraction)).sum(dtype=jnp.uint32)

    return lax.fori_loop(jnp.uint32(0), sequence.chunks(attempts), count_chunk, jnp.uint32(0))

"""A user's JAX function of one configuration, as an observable."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.functions import Function
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.sums import STEP, order_free
from jaxladder.observables.tools import bits, rods
from jaxladder.support import costs


@dataclass(frozen=True)
class Custom(Observable):
    """The mean of a user's function.

    Sums hold only multiples of 2^-28, and the function's values may be far smaller. So the vector has a **coarse** half
    with the values rounded to that, and a **fine** half with what the rounding left, magnified by 2^28.
    """

    function: Function

    time_share = 0.5

    @property
    def name(self) -> str:
        return f"user_{self.function.label}"

    @property
    def size(self) -> int:
        return 2 * math.prod(self.function.shape)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return self.function.axes

    @property
    def pack_size(self) -> costs.PackSize:
        for_unpacking = 8 * self.rule.shape[0]
        return self.rule.size._replace(values=self.function.entries + 4 * self.size + for_unpacking)

    def measure(self, state: Array, rows: Array) -> Array:
        def vector_of(*configuration: Array) -> Array:
            values = self.function(*configuration).ravel()
            coarse = order_free(values)
            fine = order_free((values - coarse) / STEP)
            return jnp.concatenate([coarse, fine])

        if isinstance(self.rule, LatticeRule):
            return _sum_over_lattices(self.rule, state, vector_of, self.size)
        assert isinstance(self.rule, ContinuumRule)
        return _sum_over_continua(self.rule, state, vector_of)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        coarse, fine = np.split(means, 2, axis=-1)
        values = (coarse + fine * STEP).reshape((*means.shape[:-1], *self.function.shape))
        return {self.function.label: np.where(np.isfinite(values), values, np.nan)}

    def event_sizes(self, point: Point) -> np.ndarray:
        ranges = self.function.fingerprint.ranges
        # A value that no probe changed may just change rarely, and then probably by as much as the others.
        ranges = np.where(ranges > 0, ranges, ranges.max())
        # The coarse half cannot show a change below its rounding.
        is_coarse = ranges >= STEP
        return np.append(np.where(is_coarse, ranges, 0), np.where(is_coarse, 0, ranges / STEP))


def _sum_over_lattices(rule: LatticeRule, state: Array, function: Callable[..., Array], size: int) -> Array:
    """Return the sum over a pack of `function(occupancy)`, which is a vector of that size."""

    def of_word(lanes: Array, is_ladder: Array) -> Array:
        occupancy = lanes.swapaxes(0, 1).astype(jnp.int64)
        values = jax.vmap(function)(occupancy)
        return jnp.where(is_ladder[:, None], values, 0.0).sum(axis=0)

    zero = jnp.zeros(size, jnp.float64)
    is_ladder = jnp.ones(rule.pack, bool)
    return bits.sum_over_words(rule, bits.by_site(rule, state), of_word, zero, is_ladder)


def _sum_over_continua(rule: ContinuumRule, state: Array, function: Callable[..., Array]) -> Array:
    """Return the sum over a pack of `function(position, in_d)`. The state must be anchored, and use all its rows."""
    steps = rods.unfolded(state).T
    # The particles that are past the end of the ring have the least positions, and so come first.
    before_end = (steps < rule.ring).sum(axis=1, keepdims=True)
    rising = (jnp.arange(rule.capacity)[None] + before_end) % rule.capacity
    position = (steps % rule.ring).astype(jnp.float64) / rule.unit
    in_d = state.T & 1 == 1
    values = jax.vmap(function)(
        jnp.take_along_axis(position, rising, 1), jnp.take_along_axis(in_d, rising, 1)
    )
    return values.sum(axis=0)

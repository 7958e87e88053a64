"""A user's JAX function of one configuration or of two, as an observable."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Rule
from jaxladder.models import Point
from jaxladder.models.functions import Function
from jaxladder.models.outputs import by_output
from jaxladder.observables.base import Estimates, Lagged, Observable, TwoTimes
from jaxladder.observables.sums import STEP, order_free
from jaxladder.observables.tools import bits, rods
from jaxladder.support import costs


def observable_of(function: Function, rule: Rule, lags: tuple[float, ...]) -> Observable:
    """Return the observable that measures a user's function."""
    at_once = Custom(rule, function)
    return LaggedCustom(rule, lags, at_once) if function.lagged else at_once


@dataclass(frozen=True)
class Custom(Observable):
    """The mean of a user's function.

    Sums hold only multiples of 2^-28, and the function's values may be far smaller. So the vector has a **coarse** half
    with the values rounded to that, and a **fine** half with what the rounding left, magnified by 2^28.
    """

    function: Function

    tells_species_apart = True
    time_share = 0.5

    @property
    def name(self) -> str:
        return f"user_{self.function.label}"

    @property
    def size(self) -> int:
        return 2 * self.function.size

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return self.function.axes

    @property
    def pack_size(self) -> costs.PackSize:
        configurations = 2 if self.function.lagged else 1
        for_unpacking = 8 * configurations * self.rule.shape[0]
        return self.rule.size._replace(values=self.function.entries + 4 * self.size + for_unpacking)

    def measure(self, state: Array, rows: Array) -> Array:
        return self.summed([state])

    def summed(self, states: Sequence[Array]) -> Array:
        """Return the vector summed over a pack, given its state at each of the times that the function takes."""

        def vector_of(*arrays: Array) -> Array:
            values = self.function(*arrays)
            coarse = order_free(values)
            fine = order_free((values - coarse) / STEP)
            return jnp.concatenate([coarse, fine])

        if isinstance(self.rule, LatticeRule):
            return _sum_over_lattices(self.rule, states, vector_of, self.size)
        assert isinstance(self.rule, ContinuumRule)
        arrays = [array for state in states for array in _positions_and_lanes(self.rule, state)]
        return jax.vmap(vector_of)(*arrays).sum(axis=0)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        coarse, fine = np.split(means, 2, axis=-1)
        return self.function.variables(coarse + fine * STEP)

    def event_sizes(self, point: Point) -> np.ndarray:
        by_variable = by_output(self.function.outputs, self.function.fingerprint.ranges).values()
        # A value that no probe changed may just change rarely, and then probably by as much as its variable's others.
        ranges = np.concatenate([np.where(own > 0, own, own.max()).ravel() for own in by_variable])
        # The coarse half cannot show a change below its rounding.
        is_coarse = ranges >= STEP
        return np.append(np.where(is_coarse, ranges, 0), np.where(is_coarse, 0, ranges / STEP))


@dataclass(frozen=True)
class LaggedCustom(Lagged):
    """The mean of a user's function of two times, at each lag."""

    at_one_lag: Custom

    tells_species_apart = True

    @property
    def name(self) -> str:
        return self.at_one_lag.name

    @property
    def entries(self) -> int:
        return self.at_one_lag.size

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return super().axes | self.at_one_lag.axes

    @property
    def pack_size(self) -> costs.PackSize:
        return self.at_one_lag.pack_size

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        return self.at_one_lag.summed([times.then, times.now])

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return self.at_one_lag.estimates(self.by_lag(means), self.by_lag(overall), point)

    def event_sizes(self, point: Point) -> np.ndarray:
        return np.tile(self.at_one_lag.event_sizes(point), len(self.lags))


def _sum_over_lattices(
    rule: LatticeRule, states: Sequence[Array], function: Callable[..., Array], size: int
) -> Array:
    """Return the sum over a pack of a function of one occupancy from each state. It gives a vector of that size."""

    def of_word(planes: Array, is_ladder: Array) -> Array:
        cells_by_state = jnp.split(planes.swapaxes(0, 1).astype(jnp.int64), len(states), axis=1)
        values = jax.vmap(function)(*map(rule.table.planes.occupancy, cells_by_state))
        return jnp.where(is_ladder[:, None], values, 0.0).sum(axis=0)

    # The states go side by side, as if they were further planes.
    side_by_side = jnp.concatenate([bits.by_site(rule, state) for state in states], axis=1)
    zero = jnp.zeros(size, jnp.float64)
    is_ladder = jnp.ones(rule.pack, bool)
    return bits.sum_over_words(rule, side_by_side, of_word, zero, is_ladder)


def _positions_and_lanes(rule: ContinuumRule, state: Array) -> tuple[Array, Array]:
    """Return `position` and `in_d` by (ladder, particle). The state must be anchored, and use all its rows."""
    steps = rods.unfolded(state).T
    # The particles that are past the end of the ring have the least positions, and so come first.
    before_end = (steps < rule.ring).sum(axis=1, keepdims=True)
    rising = (jnp.arange(rule.capacity)[None] + before_end) % rule.capacity
    position = (steps % rule.ring).astype(jnp.float64) / rule.unit
    in_d = state.T & 1 == 1
    return jnp.take_along_axis(position, rising, 1), jnp.take_along_axis(in_d, rising, 1)

"""A user's JAX function of one configuration, as an observable."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.models import Point
from jaxladder.models.functions import Function
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.sums import STEP, order_free
from jaxladder.support import costs


@dataclass(frozen=True)
class Custom(Observable):
    """The vector: the values as sums can hold them, then what that rounding left, magnified."""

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
        return self.rule.size._replace(values=self.function.entries + 4 * self.size + 8 * self.rule.shape[0])

    def measure(self, state: Array, rows: Array) -> Array:
        def parts(*configuration: Array) -> Array:
            values = self.function(*configuration).ravel()
            coarse = order_free(values)
            return jnp.concatenate([coarse, order_free((values - coarse) / STEP)])

        return self.rule.sum_over_ladders(state, parts, self.size)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        coarse, fine = np.split(means, 2, axis=-1)
        values = (coarse + fine * STEP).reshape((*means.shape[:-1], *self.function.shape))
        values = np.where(np.isfinite(values), values, np.nan)
        return {self.function.label: values}

    def event_sizes(self, point: Point) -> np.ndarray:
        ranges = self.function.fingerprint.ranges
        # A value that no probe changed may just change rarely, and then probably by as much as the others.
        ranges = np.where(ranges > 0, ranges, ranges.max())
        # The first part of the vector cannot show a change below its rounding.
        is_coarse = ranges >= STEP
        return np.append(ranges * is_coarse, ranges / STEP * ~is_coarse)

"""The fraction of the ladders that have jammed: no move can happen in them, so they never change again."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Parameters
from jaxladder.models import Point
from jaxladder.models.moves import any_of
from jaxladder.models.transitions import Transition
from jaxladder.observables.base import Estimates, Observable


@dataclass(frozen=True)
class Jams(Observable):
    rule: LatticeRule

    time_share = 0.002
    size = 1

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        return self.measure(state, parameters.rows, self.rule.positive_rates(parameters.limits))

    def measure(self, state: Array, rows: Array, positive_rates: Mapping[int, Array] | None = None) -> Array:
        """Count the jammed ladders. A move whose rate is not positive cannot happen; by default all can."""
        rule = self.rule
        read = rule.reader(rule.stagger.undone(state))

        def possible(each: Transition) -> Array:
            allowed = each.allowed(read)[: rule.sites]
            if each.factors is not None:
                allowed = jnp.where(each.factors[:, None] > 0, allowed, 0)
            return jnp.where(positive_rates[each.rate], allowed, 0) if positive_rates else allowed

        moving = jnp.bitwise_or.reduce(any_of(map(possible, rule.table.transitions)), axis=0)
        return lax.population_count(~moving & rule.in_use).sum(dtype=jnp.float64)[None]

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"jammed": means[..., 0]}

    def event_sizes(self, point: Point) -> np.ndarray:
        return np.ones(1)


BY_MODEL = {"gas": Jams}

"""The fraction of the ladders that have jammed: no move can happen in them, so they never change again."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Parameters
from jaxladder.models import Point
from jaxladder.models.moves import any_of
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.tools import bits


@dataclass(frozen=True)
class Jams(Observable):
    """The jammed ladders. The vector has only their number."""

    rule: LatticeRule

    tells_species_apart = True
    time_share = 0.002
    size = 1

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        return self.measure(state, parameters.rows, parameters.limits)

    def measure(self, state: Array, rows: Array, limits: Array | None = None) -> Array:
        """Count the jammed ladders. A move whose rate is not positive cannot happen; without limits, all can."""
        can_happen = bits.possibilities(self.rule, state, limits)
        positive_rates = None if limits is None else self.rule.draws.positive_rates(limits)
        by_move = []
        for move in self.rule.table.transitions:
            by_site = can_happen(move)
            by_move.append(jnp.where(positive_rates[move.rate], by_site, 0) if positive_rates else by_site)
        can_move = jnp.bitwise_or.reduce(any_of(by_move), axis=0)
        return bits.count(~can_move & self.rule.in_use)[None]

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"jammed": means[..., 0]}

    def event_sizes(self, point: Point) -> np.ndarray:
        return np.ones(1)


BY_SPACE = {"lattice": Jams}

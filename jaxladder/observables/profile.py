"""The mean occupancy of each site."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable


@dataclass(frozen=True)
class Profile(Observable):
    """The vector: particles by (site, lane)."""

    rule: LatticeRule

    time_share = 0.1

    @property
    def size(self) -> int:
        return self.rule.sites * self.rule.lanes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return self.rule.axes(self.rule.length)

    def measure(self, state: Array, rows: Array) -> Array:
        counts = lax.population_count(self.rule.stagger.undone(state)[: self.rule.sites])
        return counts.sum(axis=-1, dtype=jnp.uint32).astype(jnp.float64).ravel()

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"profile": means.reshape(*means.shape[:-1], -1, self.rule.lanes).swapaxes(-1, -2)}


BY_MODEL = {"gas": Profile}

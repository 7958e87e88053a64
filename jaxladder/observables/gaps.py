"""The distribution of the distance from a particle to the next one ahead, in whichever lane."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.bins import Bins
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.columns import columns_from


@dataclass(frozen=True)
class Gaps(Observable):
    """The vector: gaps by the bins of g."""

    bins: Bins

    needs_order = True

    @property
    def size(self) -> int:
        return self.bins.count

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"r": self.bins.r}

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"p_gap": means / (point.size[1] * self.rule.bin_widths(self.bins))}

    def event_sizes(self, point: Point) -> np.ndarray:
        # Unusual gaps arise one at a time. None is below 1/2, and a lone particle's is the whole ring.
        can_occur = (self.bins.upper_edges > 0.5) & (point.particles != 1)
        return can_occur.astype(float)


@dataclass(frozen=True)
class LatticeGaps(Gaps):
    rule: LatticeRule

    def measure(self, state: Array, rows: Array) -> Array:
        u, d = self.rule.split(self.rule.continued(state, 0, self.size))
        filled = u | d

        def look_further(searching: Array, distance: Array) -> tuple[Array, Array]:
            there = columns_from(filled, distance, self.rule.length)
            return searching & ~there, lax.population_count(searching & there).sum(dtype=jnp.uint32)

        distances = jnp.arange(1, self.size + 1, dtype=jnp.uint32)
        return lax.scan(look_further, filled[: self.rule.length], distances)[1].astype(jnp.float64)


@dataclass(frozen=True)
class ContinuumGaps(Gaps):
    rule: ContinuumRule

    def measure(self, state: Array, rows: Array) -> Array:
        bins = self.rule.bins_between(state, self.rule.rotated(state, rows, jnp.uint32(1)), self.bins)
        slots = jnp.where(self.rule.in_use(rows), bins, self.size).ravel()
        return jnp.zeros(self.size, jnp.int64).at[slots].add(1, mode="drop").astype(jnp.float64)


BY_MODEL = {"lattice": LatticeGaps, "continuum": ContinuumGaps}

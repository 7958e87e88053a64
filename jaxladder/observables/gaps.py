"""The distribution of the distance from a particle to the next one ahead, in whichever lane."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder import timescales
from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates
from jaxladder.observables.columns import columns_from
from jaxladder.observables.pairs import ContinuumPairs, LatticePairs
from jaxladder.ranges import Bins


@dataclass(frozen=True)
class Gaps:
    """The vector: gaps by the bins of g."""

    rule: LatticeRule | ContinuumRule
    bins: Bins

    name: ClassVar[str] = "gaps"
    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.25

    @property
    def size(self) -> int:
        return self.bins.count

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"r": self._pairs.axes["r"]}

    @property
    def workspace(self) -> float:
        return 48 * self.rule.shape[0] * self.rule.shape[-1]

    def cost(self, point: Point) -> float:
        words = self.rule.shape[0] * self.rule.shape[-1]
        return 3000 + (self.size * (500 + words) if isinstance(self.rule, LatticeRule) else 4 * words)

    def memory(self, point: Point) -> float:
        return timescales.lane_memory(point)

    def measure(self, state: Array, rows: Array) -> Array:
        if isinstance(self.rule, LatticeRule):
            return self._on_lattice(self.rule, state).astype(jnp.float64)
        ahead = self.rule.rotated(state, rows, jnp.uint32(1))
        bins = ContinuumPairs(self.rule, self.size, self.bins.width).bins_between(state, ahead)
        slots = jnp.where(self.rule.in_use(rows), bins, self.size).ravel()
        return jnp.zeros(self.size, jnp.int64).at[slots].add(1, mode="drop").astype(jnp.float64)

    def _on_lattice(self, rule: LatticeRule, state: Array) -> Array:
        u, d = rule.split(rule.continued(state, 0, self.size))
        filled = u | d

        def look_further(searching: Array, distance: Array) -> tuple[Array, Array]:
            there = columns_from(filled, distance, rule.length)
            return searching & ~there, lax.population_count(searching & there).sum(dtype=jnp.uint32)

        distances = jnp.arange(1, self.size + 1, dtype=jnp.uint32)
        return lax.scan(look_further, filled[: rule.length], distances)[1]

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"p_gap": (("r",), means / (point.size[1] * self._pairs.widths))}

    @property
    def _pairs(self) -> LatticePairs | ContinuumPairs:
        if isinstance(self.rule, LatticeRule):
            return LatticePairs(self.rule, self.size)
        return ContinuumPairs(self.rule, self.size, self.bins.width)

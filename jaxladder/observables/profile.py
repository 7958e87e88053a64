"""The density profile: the mean occupancy of each site, or in the continuum the particles per unit length in bins."""

import math
from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.bins import Bins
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

    def event_sizes(self, point: Point) -> np.ndarray:
        return np.ones(self.size)


@dataclass(frozen=True)
class BinnedProfile(Observable):
    """The vector: particles by (lane, bin). The last bin ends with the ring, and may be narrower."""

    rule: ContinuumRule
    bins: Bins

    @property
    def _count(self) -> int:
        return math.ceil(self.rule.length / self.bins.width - 1e-9)

    @property
    def size(self) -> int:
        return 2 * self._count

    @property
    def axes(self) -> dict[str, np.ndarray]:
        edges = np.append(np.arange(self._count) * self.bins.width, self.rule.length)
        return {"lane": np.array(self.rule.lane_names), "x": ((edges[1:] + edges[:-1]) / 2).round(9)}

    def measure(self, state: Array, rows: Array) -> Array:
        rule, entries = self.rule, 2 * (self.rule.unfolded(state) % self.rule.ring)
        bins = jnp.minimum(rule.bins_between(jnp.zeros_like(entries), entries, self.bins), self._count - 1)
        slots = jnp.where(rule.in_use(rows), (state & 1).astype(jnp.int32) * self._count + bins, self.size)
        counts = jnp.zeros(self.size, jnp.int64).at[slots.ravel()]
        return counts.add(1, mode="drop", wrap_negative_indices=False).astype(jnp.float64)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        whole = self.rule.bin_widths(replace(self.bins, r_max=(self._count - 1) * self.bins.width))
        widths = np.append(whole, self.rule.ring / self.rule.unit - whole.sum())
        return {"profile": means.reshape(*means.shape[:-1], 2, -1) / widths}

    def event_sizes(self, point: Point) -> np.ndarray:
        # Particles of one lane are at least 1 apart.
        return np.full(self.size, float(math.ceil(self.bins.width)))


BY_MODEL = {"gas": Profile, "lattice": Profile, "continuum": BinnedProfile}

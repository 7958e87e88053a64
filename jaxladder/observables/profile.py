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
from jaxladder.observables.tools import bits, rods
from jaxladder.results.lanes import profiles


@dataclass(frozen=True)
class LatticeProfile(Observable):
    """A lattice's profile. The vector has the particles by (site, plane)."""

    rule: LatticeRule

    tells_species_apart = True

    @property
    def time_share(self) -> float:
        # Where all sites are alike, the stationary profile is flat, and not worth much time.
        return 0.02 if self.rule.table.sites_are_alike else 0.1

    @property
    def size(self) -> int:
        return self.rule.sites * self.rule.planes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return self.rule.encoding.axes(self.rule.length)

    def measure(self, state: Array, rows: Array) -> Array:
        by_word = lax.population_count(bits.by_site(self.rule, state))
        return by_word.sum(axis=-1, dtype=jnp.uint32).astype(jnp.float64).ravel()

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        by_site_and_plane = means.reshape(*means.shape[:-1], -1, self.rule.planes)
        return profiles(self.rule.table.planes, by_site_and_plane.swapaxes(-1, -2))

    def event_sizes(self, point: Point) -> np.ndarray:
        return np.ones(self.size)


@dataclass(frozen=True)
class ContinuumProfile(Observable):
    """The continuum's profile. The vector has the particles by (lane, bin). The last bin ends with the ring."""

    rule: ContinuumRule
    bins: Bins

    @property
    def _bin_count(self) -> int:
        return math.ceil(self.rule.length / self.bins.width - 1e-9)

    @property
    def size(self) -> int:
        return 2 * self._bin_count

    @property
    def axes(self) -> dict[str, np.ndarray]:
        edges = np.append(np.arange(self._bin_count) * self.bins.width, self.rule.length)
        centres = (edges[1:] + edges[:-1]) / 2
        return {"lane": np.array(self.rule.lane_names), "x": centres.round(9)}

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        on_first_lap = 2 * (rods.unfolded(state) % rule.ring)
        bins = rods.bins_between(rule, jnp.zeros_like(on_first_lap), on_first_lap, self.bins)
        bins = jnp.minimum(bins, self._bin_count - 1)
        lanes = (state & 1).astype(jnp.int32)
        # An unused row gets an entry beyond the vector, which is dropped.
        entries = jnp.where(rods.in_use(rule, rows), lanes * self._bin_count + bins, self.size)
        counts = (
            jnp.zeros(self.size, jnp.int64)
            .at[entries.ravel()]
            .add(1, mode="drop", wrap_negative_indices=False)
        )
        return counts.astype(jnp.float64)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        all_but_last = replace(self.bins, r_max=(self._bin_count - 1) * self.bins.width)
        widths = rods.bin_widths(self.rule, all_but_last)
        widths = np.append(widths, self.rule.ring / self.rule.unit - widths.sum())
        return {"profile": means.reshape(*means.shape[:-1], 2, -1) / widths}

    def event_sizes(self, point: Point) -> np.ndarray:
        # Particles of one lane are at least 1 apart.
        return np.full(self.size, float(math.ceil(self.bins.width)))


BY_SPACE = {"lattice": LatticeProfile, "continuum": ContinuumProfile}

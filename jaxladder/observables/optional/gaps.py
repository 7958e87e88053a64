"""The distribution of gaps. A **gap** is the distance from a particle to the next one ahead, in whichever lane."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import LadderPoint, Point
from jaxladder.models.bins import Bins
from jaxladder.models.moves import any_of
from jaxladder.models.properties import SINGLE_FILE
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.pairs import excluded_pairs
from jaxladder.observables.tools import bits, moments, rods
from jaxladder.observables.tools.columns import columns_from


@dataclass(frozen=True)
class Gaps(Observable):
    """The fraction of the gaps in each bin of g. The vector has their number in each."""

    bins: Bins

    needs = (SINGLE_FILE,)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"r": self.bins.r}


@dataclass(frozen=True)
class LatticeGaps(Gaps):
    """A lattice's gaps. Unless there are always N of them, the vector ends with the number of all gaps."""

    rule: LatticeRule

    @property
    def _has_n_gaps(self) -> bool:
        return self.rule.table.conserves_particles and not self.rule.table.open

    @property
    def size(self) -> int:
        return self.bins.count if self._has_n_gaps else self.bins.count + 1

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        occupied = any_of(rule.split(bits.with_sites_ahead(rule, state, self.bins.count)))
        particles = occupied[: rule.sites]

        def look_further(searching: Array, distance: Array) -> tuple[Array, Array]:
            """Count the particles that find their neighbour at this distance. The others go on searching."""
            there = columns_from(occupied, distance, rule.sites)
            return searching & ~there, lax.population_count(searching & there).sum(dtype=jnp.uint32)

        distances = jnp.arange(1, self.bins.count + 1, dtype=jnp.uint32)
        _, counts = lax.scan(look_further, particles, distances)
        counts = counts.astype(jnp.float64)
        if self._has_n_gaps:
            return counts

        all_gaps = bits.count(particles)
        if rule.table.open:
            # A ladder's last particle has no gap.
            all_gaps -= bits.count(jnp.bitwise_or.reduce(particles, axis=0))
        return jnp.append(counts, all_gaps)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        if self._has_n_gaps:
            return {"p_gap": means / (point.particles or np.nan)}
        return {"p_gap": moments.over_last_entry(means, overall)}

    def event_sizes(self, point: Point) -> np.ndarray:
        # Unusual gaps arise one at a time. A lone particle has none within range.
        sizes = np.zeros(self.size)
        if point.particles != 1:
            sizes[: self.bins.count] = ~excluded_pairs(self.rule, self.bins.count).all(axis=(0, 1))
        return sizes


@dataclass(frozen=True)
class ContinuumGaps(Gaps):
    """The continuum's gaps, whose fraction is given per unit length."""

    rule: ContinuumRule

    @property
    def size(self) -> int:
        return self.bins.count

    def measure(self, state: Array, rows: Array) -> Array:
        rule = self.rule
        next_ahead = rods.rotated(rule, state, rows, 1)
        bins = rods.bins_between(rule, state, next_ahead, self.bins)
        # An unused row gets an entry beyond the vector, which is dropped, as that of a long gap is.
        entries = jnp.where(rods.in_use(rule, rows), bins, self.size).ravel()
        return jnp.zeros(self.size, jnp.int64).at[entries].add(1, mode="drop").astype(jnp.float64)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        _, particles = point.size
        return {"p_gap": means / (particles * rods.bin_widths(self.rule, self.bins))}

    def event_sizes(self, point: Point) -> np.ndarray:
        assert isinstance(point, LadderPoint)
        # Unusual gaps arise one at a time. None is below contact, and a lone particle's is the whole ring.
        can_occur = (self.bins.upper_edges > point.contact) & (point.particles != 1)
        return can_occur.astype(float)


BY_SPACE = {"lattice": LatticeGaps, "continuum": ContinuumGaps}

"""The distribution of cluster sizes.

On a lattice, a particle and the next one ahead belong to one **cluster** if they touch: they could not be one site
closer. In the continuum they do if they are less than the longest step, 1, from touching. A cluster's **leader** is
its foremost particle, which is the only one with room ahead.
"""

from dataclasses import dataclass
from itertools import product

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Parameters
from jaxladder.models import Point
from jaxladder.models.moves import any_of
from jaxladder.models.properties import ONE_SIZE, SINGLE_FILE
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.tools import bits, moments, rods


@dataclass(frozen=True)
class Clusters(Observable):
    """The fraction of the clusters that have each size. The vector has the clusters of 1, 2, ... particles."""

    particles: int

    needs = (SINGLE_FILE, ONE_SIZE)

    @property
    def size(self) -> int:
        return max(1, self.particles)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"cluster_size": np.arange(1, self.size + 1)}

    def _counts(self, is_particle: Array, is_leader: Array) -> Array:
        """Return the vector, from booleans by (ladder, place along the ring).

        Number a ladder's particles from 1 to N. A cluster's size is its leader's number less the previous leader's.
        """
        number = is_particle.cumsum(axis=1, dtype=jnp.int32)
        latest_leader = lax.cummax(jnp.where(is_leader, number, 0), axis=1)
        particles = number[:, -1:]
        last_leader = latest_leader[:, -1:]
        previous_leader = jnp.pad(latest_leader[:, :-1], ((0, 0), (1, 0)))
        # Before the first leader comes the last one, a lap back.
        sizes = number - jnp.where(previous_leader > 0, previous_leader, last_leader - particles)
        # A cluster that goes all round the ring has no leader.
        is_unbroken = (last_leader == 0) & (particles > 0)

        nowhere = self.size
        entries = jnp.hstack(
            [jnp.where(is_leader, sizes - 1, nowhere), jnp.where(is_unbroken, particles - 1, nowhere)]
        )
        return jnp.zeros(self.size, jnp.int64).at[entries.ravel()].add(1, mode="drop").astype(jnp.float64)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"p_cluster": moments.ratio(means, overall, means.sum(axis=-1, keepdims=True), overall.sum())}

    def event_sizes(self, point: Point) -> np.ndarray:
        # Unusual clusters arise one at a time. In a sweep, the vector goes up to the greatest N of all points.
        can_occur = (np.arange(self.size) < point.capacity) & (point.capacity > 1)
        return can_occur.astype(float)


@dataclass(frozen=True)
class LatticeClusters(Clusters):
    rule: LatticeRule

    def measure(self, state: Array, rows: Array) -> Array:
        def of_word(marks: Array) -> Array:
            is_particle, is_leader = marks > 0
            return self._counts(is_particle, is_leader)

        marks = self.rule.join(self._particles_and_leaders(state))
        return bits.sum_over_words(self.rule, marks, of_word, jnp.zeros(self.size, jnp.float64))

    def _particles_and_leaders(self, state: Array) -> tuple[Array, Array]:
        """Return the sites that have a particle, and those that have a leader, each as bits by (site, word)."""
        rule, table = self.rule, self.rule.table
        furthest_touch = table.exclusion_range + 1
        lanes = rule.split(bits.with_sites_ahead(rule, state, furthest_touch))

        def lanes_at(distance: int) -> list[Array]:
            return [lane[distance : distance + rule.sites] for lane in lanes]

        here = lanes_at(0)
        particles = any_of(here)
        leaders = searching = particles
        for distance in range(1, furthest_touch + 1):
            there = lanes_at(distance)
            for lane, other_lane in product(range(rule.lanes), repeat=2):
                if distance == 1 or table.excludes_any_species((0, lane), (distance - 1, other_lane)):
                    leaders &= ~(searching & here[lane] & there[other_lane])
            searching &= ~any_of(there)
        return particles, leaders


@dataclass(frozen=True)
class ContinuumClusters(Clusters):
    rule: ContinuumRule

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        return self.measure(state, parameters.rows, parameters.limits)

    def measure(self, state: Array, rows: Array, limits: Array | None = None) -> Array:
        rule = self.rule
        doubled_room = rods.doubled_room(rule, state, rods.rotated(rule, state, rows, 1), limits)
        is_particle = jnp.broadcast_to(rods.in_use(rule, rows), state.shape)
        is_leader = is_particle & (doubled_room >= 2 * rule.unit)
        return self._counts(is_particle.T, is_leader.T)


BY_SPACE = {"lattice": LatticeClusters, "continuum": ContinuumClusters}

"""The lattice's mobile particles, mobile vacancies and holes.

A particle is mobile if it has an allowed move, and a vacancy if such a move ends on it. A hole is any empty site.
"""

from dataclasses import dataclass, replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder import timescales
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates
from jaxladder.observables.pairs import LatticePairs, pair_function

MOBILITIES = tuple(f"mobile_{kind}_{lane}" for kind in ("particles", "vacancies") for lane in "ud")


@dataclass(frozen=True)
class Mobility:
    """The vector: the counts behind `MOBILITIES`."""

    rule: LatticeRule

    name: ClassVar[str] = "mobility"
    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.1
    size: ClassVar[int] = len(MOBILITIES)

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {}

    @property
    def workspace(self) -> float:
        return 64 * self.rule.length * self.rule.shape[-1]

    def cost(self, point: Point) -> float:
        return 3000 + 6 * self.rule.length * self.rule.shape[-1]

    def memory(self, point: Point) -> float:
        return timescales.lane_memory(point)

    def measure(self, state: Array, rows: Array) -> Array:
        return jnp.concatenate([_by_lane(sites) for sites in _mobile(self.rule, state)])

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {name: ((), means[..., k] / point.size[0]) for k, name in enumerate(MOBILITIES)}


@dataclass(frozen=True)
class VacancyPairs:
    """The vector: pairs of mobile vacancies by (first lane, second lane, r), then their number in each lane."""

    rule: LatticeRule
    bins: int

    name: ClassVar[str] = "vacancy_pairs"
    estimate: ClassVar[str] = "g_vacancy"
    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.5

    @property
    def size(self) -> int:
        return 4 * self.bins + 2

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return self._counter.axes

    @property
    def workspace(self) -> float:
        return self._counter.workspace + Mobility(self.rule).workspace

    def cost(self, point: Point) -> float:
        return 2 * self._counter.cost(point) + Mobility(self.rule).cost(point)

    def memory(self, point: Point) -> float:
        return self._counter.memory(point)

    def measure(self, state: Array, rows: Array) -> Array:
        sites = self._sites(state)
        return jnp.append(self._counter.counts(sites), _by_lane(sites))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {self.estimate: (("pair", "r"), pair_function(means, overall, point.size[0], 1.0))}

    def _sites(self, state: Array) -> Array:
        return _mobile(self.rule, state)[1]

    @property
    def _counter(self) -> LatticePairs:
        """Unlike particles, these sites can be neighbours."""
        return LatticePairs(replace(self.rule, exclusion="on_site"), self.bins)


@dataclass(frozen=True)
class HolePairs(VacancyPairs):
    name: ClassVar[str] = "hole_pairs"
    estimate: ClassVar[str] = "g_hole"

    def _sites(self, state: Array) -> Array:
        # A word's spare bits are empty ladders, which must not count.
        in_use = np.arange(32 * self.rule.shape[-1]) < self.rule.pack
        return ~state & np.packbits(in_use, bitorder="little").view("<u4")[None, None]


def _mobile(rule: LatticeRule, state: Array) -> tuple[Array, Array]:
    """Particles and vacancies, each in the form of a state."""
    u, d = rule.windows(state)
    flips = rule.can_flip(u, d)
    particles, vacancies = [], []
    for own, other, driven in ((u, d, rule.driven[0]), (d, u, rule.driven[1])):
        # Both are indexed by the left end of the bond that the hop crosses.
        forward = rule.can_advance(own, other)
        back = jnp.zeros_like(forward) if driven else rule.can_advance(own[::-1], other[::-1])
        particles.append(flips & own[1] | forward | jnp.roll(back, 1, axis=0))
        vacancies.append(flips & other[1] | back | jnp.roll(forward, 1, axis=0))
    return rule.join(tuple(particles)), rule.join(tuple(vacancies))


def _by_lane(sites: Array) -> Array:
    return lax.population_count(sites).sum(axis=(0, 2), dtype=jnp.uint32).astype(jnp.float64)

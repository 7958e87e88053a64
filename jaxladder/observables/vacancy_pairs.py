"""The pair functions of the lattice's mobile vacancies."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.models import Point
from jaxladder.observables.base import Estimates
from jaxladder.observables.mobility import count_by_lane, mobile_sites
from jaxladder.observables.pairs import LatticePairs, pair_function
from jaxladder.support.variables import variables_of


@dataclass(frozen=True)
class VacancyPairs(LatticePairs):
    """The vector: pairs of `sites` by (first lane, second lane, r), then their number in each lane."""

    @property
    def size(self) -> int:
        return 4 * self.bins.count + 2

    def sites(self, state: Array) -> Array:
        return mobile_sites(self.rule, state)[1]

    def measure(self, state: Array, rows: Array) -> Array:
        sites = self.sites(state)
        return jnp.append(self.counts(sites, apart=False), count_by_lane(sites))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return dict.fromkeys(variables_of(self.name), pair_function(means, overall, point, 1.0))

    def event_sizes(self, point: Point) -> np.ndarray:
        # Exclusion does not keep empty sites apart. The last two entries only normalise the pairs.
        return np.append(np.full(self.size - 2, point.rows), [0.0, 0.0])


BY_MODEL = {"lattice": VacancyPairs}

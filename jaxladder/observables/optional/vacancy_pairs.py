"""The pair functions of a lattice's mobile vacancies, which are the sites that an allowed move would fill."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.rule import Parameters
from jaxladder.models import Point
from jaxladder.models.properties import RING
from jaxladder.observables.base import Estimates
from jaxladder.observables.optional.mobility import mobile_sites
from jaxladder.observables.pairs import LatticePairs, pair_function
from jaxladder.observables.tools import bits
from jaxladder.observables.tools.site_pairs import SitePairs


@dataclass(frozen=True)
class VacancyPairs(LatticePairs):
    """g(r) of some `sites`. The vector has their pairs by (first lane, second lane, r), then each lane's count."""

    expression_rates: tuple[int, ...]

    needs = (RING,)
    tells_species_apart = True

    @property
    def size(self) -> int:
        return self.pair_entries + self.rule.lanes

    def sites(self, state: Array, limits: Array | None) -> Array:
        """Return the sites whose pairs are counted, as bits by (row, lane, word)."""
        _, vacancies = mobile_sites(self.rule, state, limits, self.expression_rates)
        return vacancies

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        return self.measure(state, parameters.rows, parameters.limits)

    def measure(self, state: Array, rows: Array, limits: Array | None = None) -> Array:
        sites = self.sites(state, limits)
        pairs = SitePairs(self.rule, self.bins.count, never_adjacent=False).counts(sites)
        return jnp.append(pairs, bits.count_by_lane(sites))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        (name,) = self.variables(point.lanes)
        return {name: pair_function(means, overall, point, 1.0)}

    def event_sizes(self, point: Point) -> np.ndarray:
        # Exclusion does not keep empty sites apart. The lanes' counts only normalise the pairs.
        return np.append(np.full(self.pair_entries, point.rows), np.zeros(self.rule.lanes))


BY_SPACE = {"lattice": VacancyPairs}

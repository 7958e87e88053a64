"""The pair functions of a lattice's holes, which are all its empty sites."""

from dataclasses import dataclass

from jax import Array

from jaxladder.observables.optional.vacancy_pairs import VacancyPairs


@dataclass(frozen=True)
class HolePairs(VacancyPairs):
    def sites(self, state: Array, limits: Array | None) -> Array:
        return ~self.rule.by_lane(state) & self.rule.in_use[None, None]


BY_SPACE = {"lattice": HolePairs}

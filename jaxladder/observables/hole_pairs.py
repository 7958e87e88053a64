"""The pair functions of all the lattice's empty sites."""

from dataclasses import dataclass

from jax import Array

from jaxladder.observables.vacancy_pairs import VacancyPairs


@dataclass(frozen=True)
class HolePairs(VacancyPairs):
    def sites(self, state: Array) -> Array:
        return ~state & self.rule.in_use[None, None]


BY_MODEL = {"lattice": HolePairs}

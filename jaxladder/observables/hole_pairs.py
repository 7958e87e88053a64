"""The pair functions of all the lattice's empty sites."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from jaxladder.observables.vacancy_pairs import VacancyPairs


@dataclass(frozen=True)
class HolePairs(VacancyPairs):
    def sites(self, state: Array) -> Array:
        # A word's spare bits are empty ladders, which must not count.
        in_use = np.arange(32 * self.rule.shape[-1]) < self.rule.pack
        return ~state & np.packbits(in_use, bitorder="little").view("<u4")[None, None]


BY_MODEL = {"lattice": HolePairs}

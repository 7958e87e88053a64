"""What is averaged over a table's uniform measure. None of it depends on the values of the rates."""

from typing import NamedTuple

import numpy as np

from jaxladder.models.cases import cases_of
from jaxladder.models.table import Table
from jaxladder.models.transitions import Transition
from jaxladder.theory.uniform.ensembles import Lattice, Measure
from jaxladder.theory.uniform.lattices import Ring


class Averages(NamedTuple):
    """The means from which all variables of a result follow."""

    profile: np.ndarray
    """The occupancy by (lane, site). On a ring, one site stands for all."""
    frequencies: np.ndarray
    """How often each move happens at a rate of 1: on the whole lattice, or per column of the infinite ring."""
    pairs: np.ndarray
    """By (m, n, r), the probability that lane m is occupied at some site, and lane n at r sites further on."""
    entropy: float


def averages_over(measure: Measure, r_max: int) -> Averages:
    """Return the means, with the pairs for r from 0 to `r_max`. Open ends, or an `r_max` of 0, give no pairs."""
    table = measure.table

    def weights_on(lattice: Lattice) -> list[np.ndarray]:
        profile = [lattice.weight({(0, lane): True}) for lane in range(len(table.lanes))]
        frequencies = [frequency(lattice, move, table) for move in table.transitions]
        pairs = lattice.pairs(r_max) if r_max and isinstance(lattice, Ring) else np.zeros(0)
        return [np.array(profile), np.array(frequencies), pairs]

    profile, frequencies, pairs = measure.means(weights_on)
    return Averages(profile, frequencies, pairs, measure.entropy(profile.mean()))


def frequency(lattice: Lattice, move: Transition, table: Table) -> complex:
    """Return the weight of the configurations in which a move can happen, summed over the sites with its factors."""
    by_site = sum(lattice.weight(case) for case in cases_of(move))
    if move.factors is None:
        return np.sum(by_site) * (table.length or 1)
    return np.sum(by_site * move.factors)

"""A lattice's mobile particles, whose site an allowed move would empty, and mobile vacancies, which one would fill."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.properties import NO_IDLE_HOP
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.tools import bits
from jaxladder.support.variable_table import Variable, mobility_variables


@dataclass(frozen=True)
class Mobility(Observable):
    """Both per unit length. The vector has the mobile particles in each lane, and then the mobile vacancies."""

    rule: LatticeRule

    needs = (NO_IDLE_HOP,)
    tells_species_apart = True
    time_share = 0.1

    @classmethod
    def variables(cls, lanes: tuple[str, ...]) -> dict[str, Variable]:
        return mobility_variables(lanes)

    @property
    def size(self) -> int:
        return 2 * self.rule.lanes

    def measure(self, state: Array, rows: Array) -> Array:
        particles, vacancies = mobile_sites(self.rule, state)
        return jnp.concatenate([bits.count_by_lane(particles), bits.count_by_lane(vacancies)])

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        length, _ = point.size
        names = self.variables(point.lanes)
        return {name: means[..., entry] / length for entry, name in enumerate(names)}


def mobile_sites(rule: LatticeRule, state: Array) -> tuple[Array, Array]:
    """Return the mobile particles and the mobile vacancies, each as bits by (site, lane, word).

    With species, a particle is also mobile if a move would put another species in its place.
    """
    can_happen = bits.possibilities(rule, state)
    nothing = jnp.zeros((rule.sites, state.shape[-1]), state.dtype)
    particles = [nothing] * rule.lanes
    vacancies = [nothing] * rule.lanes
    lane_of = rule.table.planes.lane_of
    for move in rule.table.transitions:
        by_site_of_move = can_happen(move)
        emptied, filled = ({(x, lane_of(plane)) for x, plane in cells} for cells in move.changes)
        for marks, places in ((particles, emptied), (vacancies, filled - emptied)):
            for column, lane in sorted(places):
                marks[lane] |= jnp.roll(by_site_of_move, column, axis=0)
    return rule.join(tuple(particles)), rule.join(tuple(vacancies))


BY_SPACE = {"lattice": Mobility}

"""A lattice's mobile particles, whose site an allowed move would empty, and mobile vacancies, which one would fill."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Parameters
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.tools import bits
from jaxladder.support.variable_table import Variable, mobility_variables


@dataclass(frozen=True)
class Mobility(Observable):
    """Both per unit length. The vector has the mobile particles in each lane, and then the mobile vacancies."""

    rule: LatticeRule
    expression_rates: tuple[int, ...]

    tells_species_apart = True
    time_share = 0.1

    @classmethod
    def variables(cls, lanes: tuple[str, ...]) -> dict[str, Variable]:
        return mobility_variables(lanes)

    @property
    def size(self) -> int:
        return 2 * self.rule.lanes

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        return self.measure(state, parameters.rows, parameters.limits)

    def measure(self, state: Array, rows: Array, limits: Array | None = None) -> Array:
        particles, vacancies = mobile_sites(self.rule, state, limits, self.expression_rates)
        return jnp.concatenate([bits.count_by_lane(particles), bits.count_by_lane(vacancies)])

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        length, _ = point.size
        names = self.variables(point.lanes)
        return {name: means[..., entry] / length for entry, name in enumerate(names)}


def mobile_sites(
    rule: LatticeRule, state: Array, limits: Array | None, expression_rates: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the mobile particles and the mobile vacancies, each as bits by (site, lane, word).

    A move counts whatever its rate, unless the index of that is among the `expression_rates`. An expression switches
    its move off where it is 0, as a full bias does to one hop. The pack's `limits` show where that is so.

    With species, a particle is also mobile if a move would put another species in its place.
    """
    can_happen = bits.possibilities(rule, state, limits)
    nothing = jnp.zeros((rule.sites, state.shape[-1]), state.dtype)
    particles = [nothing] * rule.lanes
    vacancies = [nothing] * rule.lanes
    lane_of = rule.table.planes.lane_of
    for move in rule.table.transitions:
        by_site_of_move = can_happen(move)
        if limits is not None and move.rate in expression_rates:
            is_switched_on = rule.draws.positive_rates(limits)[move.rate]
            by_site_of_move = jnp.where(is_switched_on, by_site_of_move, 0)
        emptied, filled = ({(x, lane_of(plane)) for x, plane in cells} for cells in move.changes)
        for marks, places in ((particles, emptied), (vacancies, filled - emptied)):
            for column, lane in sorted(places):
                marks[lane] |= jnp.roll(by_site_of_move, column, axis=0)
    return rule.join(tuple(particles)), rule.join(tuple(vacancies))


BY_SPACE = {"lattice": Mobility}

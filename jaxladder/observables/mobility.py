"""The lattice's mobile particles, which have an allowed move, and mobile vacancies, on which such a move ends."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable
from jaxladder.support.variables import variables_of


@dataclass(frozen=True)
class Mobility(Observable):
    """The vector: mobile particles in lanes u and d, then mobile vacancies."""

    rule: LatticeRule

    time_share = 0.1
    size = 4

    def measure(self, state: Array, rows: Array) -> Array:
        return jnp.concatenate([count_by_lane(sites) for sites in mobile_sites(self.rule, state)])

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {name: means[..., k] / point.size[0] for k, name in enumerate(variables_of(self.name))}


BY_MODEL = {"lattice": Mobility}


def mobile_sites(rule: LatticeRule, state: Array) -> tuple[Array, Array]:
    """Particles and vacancies, each in the form of a state."""
    read, (_, lanes, width) = rule.reader(state), state.shape
    found = {was: [jnp.zeros((rule.length, width), state.dtype)] * lanes for was in (True, False)}
    for each in rule.table.transitions:
        for (x, lane), was in each.changes.values.items():
            found[was][lane] |= jnp.roll(each.allowed(read), x, axis=0)
    return rule.join(tuple(found[True])), rule.join(tuple(found[False]))


def count_by_lane(sites: Array) -> Array:
    return lax.population_count(sites).sum(axis=(0, 2), dtype=jnp.uint32).astype(jnp.float64)

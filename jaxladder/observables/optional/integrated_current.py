"""The integrated current: the net number of particles that pass a point, and its mean Q over all points.

Q is the displacement of all particles, divided by L on a ring and by the L - 1 bonds between open ends.
"""

from abc import abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Lagged, TwoTimes
from jaxladder.observables.sums import order_free
from jaxladder.observables.tools import moments, rods
from jaxladder.observables.tools.two_times import sum_over_columns, unwrapped


@dataclass(frozen=True)
class IntegratedCurrent(Lagged):
    """Q and its fluctuations. At one lag, the vector has four entries.

    They are the displacement of all particles and its square, and then the passages and their square, each summed over
    some points.
    """

    entries = 4

    @property
    @abstractmethod
    def span(self) -> float:
        """The length over which Q is a mean."""

    @property
    @abstractmethod
    def points(self) -> int:
        """The number of points at which passages are counted."""

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        divisors = np.tile([self.span, self.span**2, self.points, self.points], len(self.lags))
        q, q_square, passed, passed_square = self.by_entry(means / divisors)
        overall_q, _, overall_passed, _ = self.by_entry(overall / divisors)
        return {
            "Q": q,
            "Q_variance": moments.variance(q, q_square, overall_q),
            "Q_point_variance": moments.variance(passed, passed_square, overall_passed),
        }


@dataclass(frozen=True)
class LatticeCurrent(IntegratedCurrent):
    """A lattice's Q. Where N is fixed its points are all the bonds, and elsewhere only the one in the middle."""

    rule: LatticeRule

    @property
    def span(self) -> float:
        return self.rule.table.bonds

    @property
    def points(self) -> int:
        return self.rule.table.bonds if self.rule.table.conserves_particles else 1

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        if self.rule.table.conserves_particles:
            return sum_over_columns(self.rule, times, _over_all_bonds, self.entries)
        counts = times.passages.reshape(-1, self.rule.pack).astype(jnp.float64)
        over_middle_bond, displacement = counts[:2]
        return _sums(displacement, over_middle_bond)


@dataclass(frozen=True)
class ContinuumCurrent(IntegratedCurrent):
    """The continuum's Q, with a few evenly spaced points."""

    rule: ContinuumRule

    points = 4

    @property
    def span(self) -> float:
        return self.rule.length

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        rule = self.rule
        then, now = unwrapped(rule, times)
        then = jnp.where(rods.in_use(rule, rows), then, 0)
        now = jnp.where(rods.in_use(rule, rows), now, 0)

        passages = []
        for number in range(self.points):
            place = number * rule.ring // self.points
            by_particle = (now - place) // rule.ring - (then - place) // rule.ring
            passages.append(by_particle.sum(axis=0))
        displacement = (now - then).sum(axis=0).astype(jnp.float64) / rule.unit
        return _sums(displacement, jnp.stack(passages).astype(jnp.float64))


def _over_all_bonds(then: Array, now: Array, over_seam: Array) -> Array:
    """Return the vector where N is fixed. What came over the seam and did not stay up to row x has passed beyond x.

    That gives 0 for the rows that join open ends, so they need no care.
    """
    stayed = (now - then).astype(jnp.int32).cumsum(axis=1, dtype=jnp.int32)
    passages = over_seam[:, None].astype(jnp.float64) - stayed.astype(jnp.float64)
    return _sums(passages.sum(axis=1), passages)


def _sums(displacement: Array, passages: Array) -> Array:
    return jnp.stack(
        [displacement.sum(), order_free(displacement**2).sum(), passages.sum(), (passages**2).sum()]
    )


BY_SPACE = {"lattice": LatticeCurrent, "continuum": ContinuumCurrent}

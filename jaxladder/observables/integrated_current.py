"""The integrated current: through a point, and its mean Q over the ring, which is all displacement divided by L."""

from abc import abstractmethod
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Lagged, TwoTimes, variance
from jaxladder.observables.sums import order_free
from jaxladder.observables.two_times import sum_over_columns, unwrapped


@dataclass(frozen=True)
class IntegratedCurrent(Lagged):
    """The vector: all displacement and its square, then the sums over points of the net passages and their square."""

    entries = 4

    @property
    @abstractmethod
    def points(self) -> int:
        """The number of places at which passages are counted."""

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        length, points = point.size[0], self.points
        scales = np.tile([length, length**2, points, points], len(self.lags))
        (q, q_square, passed, passed_square), mean = (
            self.by_entry(each / scales) for each in (means, overall)
        )
        return {
            "Q": q,
            "Q_variance": variance(q, q_square, mean[0]),
            "Q_point_variance": variance(passed, passed_square, mean[2]),
        }


@dataclass(frozen=True)
class LatticeCurrent(IntegratedCurrent):
    rule: LatticeRule

    @property
    def points(self) -> int:
        return self.rule.length

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        return sum_over_columns(self.rule, times, _on_lattice, self.entries)


@dataclass(frozen=True)
class ContinuumCurrent(IntegratedCurrent):
    rule: ContinuumRule

    points = 4  # They are evenly spaced.

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        rule = self.rule
        then, now = (jnp.where(rule.in_use(rows), each, 0) for each in unwrapped(rule, times))
        passages = [
            ((now - point) // rule.ring - (then - point) // rule.ring).sum(axis=0)
            for point in (k * rule.ring // self.points for k in range(self.points))
        ]
        displacement = (now - then).sum(axis=0).astype(jnp.float64) / rule.unit
        return _moments(displacement, jnp.stack(passages).astype(jnp.float64))


BY_MODEL = {"lattice": LatticeCurrent, "continuum": ContinuumCurrent}


def _on_lattice(then: Array, now: Array, passages: Array) -> Array:
    """What came over the seam and did not stay in the columns up to x has passed the bond after x."""
    stayed = (now - then).astype(jnp.int32).cumsum(axis=1, dtype=jnp.int32)
    passages = passages[:, None].astype(jnp.float64) - stayed.astype(jnp.float64)
    return _moments(passages.sum(axis=1), passages)


def _moments(displacement: Array, passages: Array) -> Array:
    return jnp.stack(
        [displacement.sum(), order_free(displacement**2).sum(), passages.sum(), (passages**2).sum()]
    )

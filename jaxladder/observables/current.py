"""The integrated current: through a point, and its mean Q over the ring, which is all displacement divided by L."""

from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import WORD_BITS, LatticeRule
from jaxladder.engine.sums import order_free
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Lagged, Passage, variance
from jaxladder.observables.passages import sum_over_columns, unwrapped

_CONTINUUM_POINTS = 4
"""Evenly spaced. The lattice uses all its bonds."""


@dataclass(frozen=True)
class IntegratedCurrent(Lagged):
    """The vector: all displacement and its square, then the sums over points of the net passages and their square."""

    rule: LatticeRule | ContinuumRule

    name: ClassVar[str] = "integrated_current"

    @property
    def entries(self) -> int:
        return 4

    @property
    def workspace(self) -> float:
        if isinstance(self.rule, LatticeRule):
            return self.rule.length * (60 * min(self.rule.pack, WORD_BITS) + 32 * self.rule.shape[-1])
        return 16 * (2 + _CONTINUUM_POINTS) * self.rule.capacity * self.rule.pack

    def comparison_cost(self) -> float:
        return 10_000 + 6 * self.rule.shape[0] * self.rule.pack

    def compare(self, passage: Passage, rows: Array) -> Array:
        rule = self.rule
        if isinstance(rule, LatticeRule):
            return sum_over_columns(rule, passage, _on_lattice, self.entries)
        then, now = (jnp.where(rule.in_use(rows), each, 0) for each in unwrapped(rule, passage))
        passages = [
            ((now - point) // rule.ring - (then - point) // rule.ring).sum(axis=0)
            for point in (k * rule.ring // _CONTINUUM_POINTS for k in range(_CONTINUUM_POINTS))
        ]
        displacement = (now - then).sum(axis=0).astype(jnp.float64) / rule.unit
        return _moments(displacement, jnp.stack(passages).astype(jnp.float64))

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        length = point.size[0]
        points = _CONTINUUM_POINTS if point.continuous else length
        scales = np.tile([length, length**2, points, points], len(self.lags))
        (q, q_square, passed, passed_square), mean = (
            self.by_entry(each / scales) for each in (means, overall)
        )
        return {
            "Q": (("lag",), q),
            "Q_variance": (("lag",), variance(q, q_square, mean[0])),
            "Q_point_variance": (("lag",), variance(passed, passed_square, mean[2])),
        }


def _on_lattice(then: Array, now: Array, turns: Array) -> Array:
    """What came over the seam and did not stay in the columns up to x has passed the bond after x."""
    stayed = (now - then).astype(jnp.int32).cumsum(axis=1, dtype=jnp.int32)
    passages = turns[:, None].astype(jnp.float64) - stayed.astype(jnp.float64)
    return _moments(passages.sum(axis=1), passages)


def _moments(displacement: Array, passages: Array) -> Array:
    return jnp.stack(
        [displacement.sum(), order_free(displacement**2).sum(), passages.sum(), (passages**2).sum()]
    )

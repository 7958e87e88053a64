"""The number of times that the moves of each name happen within a lag, on the whole lattice."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.events import CountingRule
from jaxladder.models import Point
from jaxladder.models.named_moves import FEW_NAMES, NAMED_MOVES, move_names
from jaxladder.observables.base import Estimates, Lagged, TwoTimes
from jaxladder.observables.tools import moments
from jaxladder.support.move_variables import count_variables
from jaxladder.support.variable_table import Variable


@dataclass(frozen=True)
class Counts(Lagged):
    """The counts and their variances. At one lag, the vector has each name's count, and then each one's square.

    The rule counts the events, as engine/events.py explains.
    """

    rule: CountingRule

    needs = (NAMED_MOVES, FEW_NAMES)

    @classmethod
    def variables_at(cls, point: Point) -> dict[str, Variable]:
        return count_variables(move_names(point))

    @property
    def entries(self) -> int:
        return 2 * len(self.rule.table.move_names)

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        counts = self.rule.counter.events_in(times.passages).astype(jnp.float64)
        return jnp.concatenate([counts.sum(axis=1), (counts**2).sum(axis=1)])

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        counts, squares = np.split(self.by_entry(means), 2)
        overall_counts, _ = np.split(self.by_entry(overall), 2)
        estimates = {}
        for place, name in enumerate(self.rule.table.move_names):
            estimates[f"count_{name}"] = counts[place]
            variance = moments.variance(counts[place], squares[place], overall_counts[place])
            estimates[f"count_{name}_variance"] = variance
        return estimates

    def event_sizes(self, point: Point) -> np.ndarray:
        """Return what a rare event can add. It may be the move itself, or may let that go on for the whole lag."""
        _, greatest_factors = point.factor_ranges
        lags = np.array(self.lags)
        by_name = []
        for name in self.rule.table.move_names:
            moves = self.rule.table.named(name)
            rate = max(point.move_rates[move.rate] * greatest_factors[move.rate] for move in moves)
            expected = rate * lags
            by_name.append(np.where(expected > 0, 1 + expected, 0))
        sizes = np.stack(by_name, axis=1)
        return np.concatenate([sizes, sizes**2], axis=1).ravel()


BY_SPACE = {"lattice": Counts}

"""Errors for what a run saw too seldom to know its scatter.

An error comes from the scatter between blocks. If the event that would change a mean never happened, that scatter is 0,
and yet the mean is not exact. An event that none of M independent samples showed can still have a probability of a
few times 1 / M. So an entry of an observable's vector that is **quiet**, the same in nearly all blocks, gets the error

    2 x (the most that one event can change the entry) / M,

beside its scatter. The chance that the truth lies more than two such errors away is at most exp(-4).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxladder.analysis.errors import weighted_mean
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.stagger import WORD_BITS
from jaxladder.observables.base import Estimates, Observable
from jaxladder.run.phases import Planner
from jaxladder.theory.master.bottlenecks import rates_lie_far_apart

_EVENTS_PER_ERROR = 2
_ENOUGH_BLOCKS = 8
"""If so many blocks stand out from the rest, their scatter is a fair error."""


@dataclass(frozen=True)
class Unseen:
    """The errors for unseen events, of one observable at one point.

    The methods take the vector's `means` by (error bin, time block, entry), and the number of `snapshots` of single
    ladders by (error bin, time block). `span` is the time over which those were taken, and 0 for one moment.
    """

    planner: Planner
    observable: Observable

    def errors_of_entries(self, means: np.ndarray, snapshots: np.ndarray, span: float) -> np.ndarray:
        """Return the error of each entry of the vector. It is 0 for those that are not quiet."""
        is_measured = snapshots > 0
        if not is_measured.any():
            return np.zeros(self.observable.size)
        is_quiet = self._is_quiet(means[is_measured], snapshots[is_measured])
        samples = self._independent_ladders * self._independent_snapshots(snapshots, span)
        return is_quiet * _EVENTS_PER_ERROR * self._event_sizes / samples

    def errors_of_estimates(self, means: np.ndarray, snapshots: np.ndarray, span: float) -> Estimates:
        """Return how far each estimate moves if all entries move by their errors. It is empty if none is quiet.

        The entries count in favour of their estimates, so their shifts add up. One that only normalises has the size 0.
        """
        errors = self.errors_of_entries(means, snapshots, span)
        if not errors.any():
            return {}
        overall = weighted_mean(means, snapshots)
        two_blocks = np.array([[overall, overall + errors]])
        estimates = self.observable.estimates(two_blocks, overall, self.planner.point)
        return {name: abs(values[0, 1] - values[0, 0]) for name, values in estimates.items()}

    def _is_quiet(self, means: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
        """Return whether each entry is quiet. Here the blocks lie along one axis."""
        surplus_counts = abs(means - np.median(means, axis=0)) * snapshots[:, None]
        # A weak bond adds small fractions to a count of allowed moves. They say nothing of the event that adds 1.
        stands_out = surplus_counts >= 0.5 * np.minimum(1, self._event_sizes)
        return stands_out.sum(axis=0) < min(_ENOUGH_BLOCKS, len(means) / 2)

    @cached_property
    def _event_sizes(self) -> np.ndarray:
        point = self.planner.point
        return np.zeros(self.observable.size) if point.is_frozen else self.observable.event_sizes(point)

    @cached_property
    def _independent_ladders(self) -> float:
        """The number of ladders, where those that can share a rare event count as one."""
        rule, point = self.planner.spec.rule, self.planner.point
        # A pack's ladders share their attempts. Each holds its lattice at an offset, but there are only so many.
        sharing = max(1.0, rule.pack / point.rows)
        if isinstance(rule, LatticeRule):
            # The 32 ladders of a machine word share the draw that picks a move, and half of them make it. That
            # matters if the draw is the rare event, or if they share their offset, as with many factors by site.
            word_has_one_offset = rule.staggered and not rule.stagger.per_bit
            if word_has_one_offset or rates_lie_far_apart(point):
                sharing = max(sharing, min(rule.pack, WORD_BITS) / 2)
        return self.planner.options.ladders / sharing

    def _independent_snapshots(self, snapshots: np.ndarray, span: float) -> float:
        """Return how many snapshots of one ladder lie far enough apart to be independent."""
        if not span:
            return 1.0
        memory = max(self.observable.correlation_time(self.planner.point), self.planner.least_relaxation_time)
        taken = max(1.0, snapshots.sum() / self.planner.options.ladders)
        return min(taken, 1 + span / (2 * memory))

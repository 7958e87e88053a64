"""Errors for what a run saw too seldom to know its scatter.

An error comes from the scatter between blocks. If the event that would change a mean never happened, that scatter is 0,
and yet the mean is not exact. An event that none of M independent samples showed can still have a probability of a
few times 1 / M. So an entry of an observable's vector that is **quiet**, the same in nearly all blocks, gets the error

    2 x (the most that one event can change the entry) / M,

beside its scatter. The chance that the truth lies more than two such errors away is at most exp(-4).

For n ladders that are measured for a time t,

    M = (n / m) (1 + t / (2 tau)).

Here m is the number of a pack's ladders that can share a rare event. tau is the longer of the observable's correlation
time and the point's least relaxation time. The second bracket is at most the number of snapshots.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxladder.analysis.errors import weighted_mean
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.rule import Rule
from jaxladder.engine.stagger import WORD_BITS
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Observable
from jaxladder.run.planning.planner import Planner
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

    def errors_of_estimates(
        self, means: np.ndarray, snapshots: np.ndarray, span: float, point: Point | None = None
    ) -> Estimates:
        """Return how far each estimate moves if all entries move by their errors. It is empty if none is quiet.

        The entries count in favour of their estimates, so their shifts add up. One that only normalises has the size 0.
        `point` has the rates at the time of the snapshots, which by default are the model's own.
        """
        errors = self.errors_of_entries(means, snapshots, span)
        if not errors.any():
            return {}
        overall = weighted_mean(means, snapshots)
        # The observable takes the two vectors as if they were two time blocks of one error bin.
        plain_and_shifted = np.array([[overall, overall + errors]])
        estimates = self.observable.estimates(plain_and_shifted, overall, point or self.planner.point)
        return {name: abs(values[0, 1] - values[0, 0]) for name, values in estimates.items()}

    def _is_quiet(self, means: np.ndarray, snapshots: np.ndarray) -> np.ndarray:
        """Return whether each entry is quiet. Here `means` is by (block, entry), and `snapshots` by block."""
        # By how much each block's sum differs from that of a typical block.
        surplus = abs(means - np.median(means, axis=0)) * snapshots[:, None]
        # A weak bond adds small fractions to a count of allowed moves. They say nothing of the event that adds 1.
        stands_out = surplus >= 0.5 * np.minimum(1, self._event_sizes)
        return stands_out.sum(axis=0) < min(_ENOUGH_BLOCKS, len(means) / 2)

    @cached_property
    def _event_sizes(self) -> np.ndarray:
        """The most that one event can change each entry, at any time of the run."""
        if self.planner.point.is_frozen:
            return np.zeros(self.observable.size)
        sizes = [self.observable.event_sizes(point) for point in self.planner.kinds_of_dynamics]
        return np.max(sizes, axis=0)

    @cached_property
    def _independent_ladders(self) -> float:
        """The number of ladders, where those that can share a rare event count as one."""
        rule = self.planner.spec.rule
        # A pack's ladders share their attempts. Each holds its lattice at an offset, but there are only so many.
        sharing_an_offset = max(1.0, rule.pack / self.planner.point.rows)
        sharing_a_draw = max(_ladders_sharing_a_draw(rule, point) for point in self.planner.kinds_of_dynamics)
        return self.planner.options.ladders / max(sharing_an_offset, sharing_a_draw)

    def _independent_snapshots(self, snapshots: np.ndarray, span: float) -> float:
        """Return how many snapshots of one ladder lie far enough apart to be independent."""
        if not span:
            return 1.0
        memory = max(self.observable.correlation_time(self.planner.point), self.planner.least_relaxation_time)
        taken = max(1.0, snapshots.sum() / self.planner.options.ladders)
        return min(taken, 1 + span / (2 * memory))


def _ladders_sharing_a_draw(rule: Rule, point: Point) -> float:
    """Return how many ladders can share a rare event because they share the draw that picks a move.

    On a lattice, the 32 ladders of a machine word share that draw, and half of them make the move. That matters if the
    draw is itself the rare event, or if they share their offset too, as with many factors by site.
    """
    if not isinstance(rule, LatticeRule):
        return 1.0
    word_has_one_offset = rule.staggered and not rule.stagger.per_bit
    if word_has_one_offset or rates_lie_far_apart(point):
        return min(rule.pack, WORD_BITS) / 2
    return 1.0

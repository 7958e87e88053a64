"""Where the cluster equations lead from a start, and whether other starts lead there too.

Newton's method is fast, but it finds any fixed point, and not always the one at the end of the start's path. A model
that is known to be ergodic has only one. Any other is also solved from two **probes**, which are starts far from the
usual one. If all three agree, that is the answer. Otherwise each start's true path is followed.

Probes cost several times as much as the usual start. So a large cluster tries them on a narrower one first, and does
without them if they agree there. If there is no narrower one, it takes only the quicker probe.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxladder.models import GasPoint
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.theory.cluster import solver, starts
from jaxladder.theory.cluster.equations import Equations
from jaxladder.theory.cluster.limits import least_columns
from jaxladder.theory.cluster.rings import splitting_of_rings
from jaxladder.theory.cluster.solver import Solution
from jaxladder.theory.cluster.space import configuration_count, densities_of
from jaxladder.theory.cluster.system import build_system

_SAME = 1e-6
"""The summed difference of the probabilities within which two solutions are one."""
_NEARLY_THERE = 1e-4
"""So close to its end, a path is too short to bend, and Newton's method may finish it."""
_MOST_PROBED_CONFIGURATIONS = 5000
_SEVERAL_ENDS = "the cluster equations end in different states from different starts"

_relax_batch = jax.jit(jax.vmap(solver.relax, in_axes=(None, 0, 0, 0)))
_follow_path = jax.jit(solver.relax_by_rk4)


class EndState(NamedTuple):
    """The state that a start leads to."""

    solution: Solution
    start_dependence: str | None
    """Why another start would lead elsewhere, if that is known."""


class _Followed(NamedTuple):
    """The outcome of following a start's true path."""

    path_end: Solution
    fixed_point: Solution
    """The one that Newton's method finds from there. It is the same unless the path was too slow to follow."""


class EndStates:
    """A solver for points of one table, up to `batch_size` at a time, with shared code. Use it in `eager_x64()`."""

    def __init__(self, equations: Equations, batch_size: int) -> None:
        self._equations = equations
        self._batch_size = batch_size
        self._space = jax.device_get(equations.space)
        self._narrower: EndStates | None = None
        """The solver of a narrower cluster, once one has been needed for the probes."""

    def start_dependence(self, point: GasPoint) -> str | None:
        """Return why the end state depends on the start, if the probes show that it does."""
        return self._solver_for_probes(point)._from_equilibrium(point).start_dependence

    def find(self, points: Sequence[GasPoint], initial: Sequence[np.ndarray]) -> list[EndState]:
        """Return the end state of each point, from its distribution in `initial`."""
        ends = {}
        undecided = []
        for index, point in enumerate(points):
            end = self._by_path_if_needed(point, initial[index])
            if end is None:
                undecided.append(index)
            else:
                ends[index] = end
        if undecided:
            undecided_points = [points[index] for index in undecided]
            undecided_starts = [initial[index] for index in undecided]
            ends.update(zip(undecided, self._by_newton(undecided_points, undecided_starts), strict=True))
        return [ends[index] for index in range(len(points))]

    def _by_path_if_needed(self, point: GasPoint, start: np.ndarray) -> EndState | None:
        """Return the end of the true path if it is clear beforehand that Newton's method alone would not do."""
        reason = point.start_dependence or splitting_of_rings(point)
        if is_empty_or_close_packed(point.table, point.density) or 0 in point.conserved_densities:
            # Most configurations are then impossible, and only RK4 keeps them so.
            return EndState(self._path_end(point, start), reason)
        if not reason:
            return None
        if point.ergodicity_is_known:
            # The reason is then a zero rate, and the path is quick enough to need no help from Newton's method.
            return EndState(self._path_end(point, start), reason)
        return EndState(self._followed(point, start).path_end, reason)

    def _by_newton(self, points: Sequence[GasPoint], initial: Sequence[np.ndarray]) -> list[EndState]:
        """Return the end states by Newton's method, with probes wherever there might be several."""
        if points[0].ergodicity_is_known:
            return [EndState(solution, None) for solution in self._fixed_points(points, initial)]
        if self._narrower_has_one_end(points):
            solutions = self._fixed_points(points, initial)
            if all(solution.converged for solution in solutions):
                return [EndState(solution, None) for solution in solutions]
        return self._with_probes(points, initial)

    def _with_probes(self, points: Sequence[GasPoint], initial: Sequence[np.ndarray]) -> list[EndState]:
        is_small = len(initial[0]) <= _MOST_PROBED_CONFIGURATIONS
        probe_count = 2 if is_small or self._narrower else 1
        starts_by_point = [
            [start, *starts.probes(self._space, point)[:probe_count]]
            for point, start in zip(points, initial, strict=True)
        ]
        # One batch has the usual start of all points, the next their first probe, and so on.
        batches = [self._fixed_points(points, batch) for batch in zip(*starts_by_point, strict=True)]

        ends = []
        for index, point in enumerate(points):
            solutions = [batch[index] for batch in batches]
            if all(solution.converged for solution in solutions) and _agree(solutions):
                ends.append(EndState(solutions[0], None))
            else:
                ends.append(self._by_true_paths(point, starts_by_point[index], solutions))
        return ends

    def _narrower_has_one_end(self, points: Sequence[GasPoint]) -> bool:
        """Return whether a narrower cluster gets the probes, and they agree there at all these points."""
        probed = self._solver_for_probes(points[0])
        if probed is self:
            return False
        ends = map(probed._from_equilibrium, points)
        return all(end.solution.converged and not end.start_dependence for end in ends)

    def _solver_for_probes(self, point: GasPoint) -> "EndStates":
        """Return the solver of the cluster that gets the probes. That is this one, unless it is too large."""
        full_width = self._space.columns.shape[1]
        columns = full_width
        while columns > least_columns(point):
            if configuration_count(columns, point.table.infinite) <= _MOST_PROBED_CONFIGURATIONS:
                break
            columns -= 1
        if columns == full_width:
            return self
        if self._narrower is None:
            self._narrower = EndStates(build_system(point, columns).equations, batch_size=1)
        return self._narrower

    def _from_equilibrium(self, point: GasPoint) -> EndState:
        return self.find([point], [starts.in_equilibrium(self._space, point)])[0]

    def _by_true_paths(
        self, point: GasPoint, all_starts: Sequence[np.ndarray], by_newton: Sequence[Solution]
    ) -> EndState:
        """Decide a point at which Newton's method failed or gave several answers. The usual start is the first."""
        followed = [self._followed(point, start) for start in all_starts]
        path_end = followed[0].path_end
        ends = [outcome.fixed_point for outcome in followed if outcome.fixed_point.converged]
        if not _agree(ends):
            return EndState(path_end, _SEVERAL_ENDS)
        # Where two starts agree the path does not matter, so either's end will do. One alone cannot show that.
        if len(ends) > 1:
            return EndState(ends[0], None)
        converged_by_newton = [solution for solution in by_newton if solution.converged]
        if len(converged_by_newton) > 1 and _agree([*converged_by_newton, *ends]):
            return EndState(converged_by_newton[0], None)
        return EndState(path_end._replace(converged=np.False_), None)

    def _followed(self, point: GasPoint, start: np.ndarray) -> _Followed:
        """Follow the true path from a start as far as the limit on work allows, and go on by Newton's method."""
        path_end = self._path_end(point, start)
        if path_end.converged:
            return _Followed(path_end, path_end)
        (fixed_point,) = self._fixed_points([point], [path_end.p])
        is_near = fixed_point.converged and abs(fixed_point.p - path_end.p).sum() < _NEARLY_THERE
        return _Followed(fixed_point if is_near else path_end, fixed_point)

    def _path_end(self, point: GasPoint, start: np.ndarray) -> Solution:
        rates = np.array(point.move_rates)
        return jax.device_get(_follow_path(self._equations, rates, densities_of(point), start))

    def _fixed_points(self, points: Sequence[GasPoint], initial: Sequence) -> list[Solution]:
        rates = filled_up([point.move_rates for point in points], self._batch_size)
        densities = filled_up([densities_of(point) for point in points], self._batch_size)
        distributions = filled_up(initial, self._batch_size)
        batch = jax.device_get(_relax_batch(self._equations, rates, densities, distributions))
        return [
            Solution(batch.p[row], batch.residual[row], batch.converged[row]) for row in range(len(points))
        ]


def filled_up(rows: Sequence, size: int) -> np.ndarray:
    """Return the rows as an array, in which the last is repeated until there are `size`."""
    repeats = [rows[-1]] * (size - len(rows))
    return np.array([*rows, *repeats], float)


def _agree(solutions: Sequence[Solution]) -> bool:
    return all(abs(other.p - solutions[0].p).sum() < _SAME for other in solutions[1:])

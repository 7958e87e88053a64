"""Where the cluster equations lead from a start, and whether other starts lead there too.

Newton's method is fast, but it finds any fixed point, and not always the one at the end of the start's path. The
paper's ladder has only one. A gas is also solved from two **probes**, which are starts far from the usual one. If all
three agree, that is the answer. Otherwise each start's true path is followed.

Probes cost several times as much as the usual start. So a large cluster tries them on a narrower one first, and does
without them if they agree there. If there is no narrower one, it takes only the quicker probe.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxladder.models import GasPoint, LadderPoint
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.theory.cluster import solver, starts
from jaxladder.theory.cluster.equations import Equations, configuration_count
from jaxladder.theory.cluster.limits import least_columns
from jaxladder.theory.cluster.rings import splitting_of_rings
from jaxladder.theory.cluster.solver import Solution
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
    solution: Solution
    start_dependence: str | None
    """Why another start would lead elsewhere, if that is known."""


class _Followed(NamedTuple):
    path_end: Solution
    fixed_point: Solution
    """The one that Newton's method finds from there. It is the same unless the path was too slow to follow."""


class EndStates:
    """Solves points of one table, up to `batch_size` at a time, which all share compiled code. Use in `eager_x64()`."""

    def __init__(self, equations: Equations, batch_size: int) -> None:
        self._equations, self._batch_size = equations, batch_size
        self._space = jax.device_get(equations.space)
        self._narrower: EndStates | None = None

    def start_dependence(self, point: GasPoint) -> str | None:
        """Return why the end state depends on the start, if the probes show that it does."""
        return self._probed(point)._from_equilibrium(point).start_dependence

    def find(self, points: Sequence[GasPoint], initial: Sequence[np.ndarray]) -> list[EndState]:
        """Return the end state of each point, from its distribution in `initial`."""
        found, open_cases = {}, []
        for index, point in enumerate(points):
            reason = point.start_dependence or splitting_of_rings(point)
            # At the ends of the density most configurations are impossible, and only RK4 keeps them so. The ladder
            # gets here only by a zero rate, and its path is then quick enough to need no help from Newton's method.
            if is_empty_or_close_packed(point.table, point.density) or (
                reason and isinstance(point, LadderPoint)
            ):
                found[index] = EndState(self._path_end(point, initial[index]), reason)
            elif reason:
                found[index] = EndState(self._followed(point, initial[index]).path_end, reason)
            else:
                open_cases.append(index)
        if open_cases:
            solved = self._from_several_starts(
                [points[i] for i in open_cases], [initial[i] for i in open_cases]
            )
            found.update(zip(open_cases, solved, strict=True))
        return [found[index] for index in range(len(points))]

    def _from_several_starts(
        self, points: Sequence[GasPoint], initial: Sequence[np.ndarray]
    ) -> list[EndState]:
        if isinstance(points[0], LadderPoint):
            return [EndState(solution, None) for solution in self._fixed_points(points, initial)]
        if self._narrower_has_one_end(points):
            solutions = self._fixed_points(points, initial)
            if all(each.converged for each in solutions):
                return [EndState(solution, None) for solution in solutions]
        probes = 2 if len(initial[0]) <= _MOST_PROBED_CONFIGURATIONS or self._narrower else 1
        all_starts = [
            [own, *starts.probes(self._space, point)[:probes]]
            for point, own in zip(points, initial, strict=True)
        ]
        by_start = [self._fixed_points(points, alike) for alike in zip(*all_starts, strict=True)]
        found = []
        for point, own_starts, *solutions in zip(points, all_starts, *by_start, strict=True):
            if all(each.converged for each in solutions) and _agree(solutions):
                found.append(EndState(solutions[0], None))
            else:
                found.append(self._by_true_paths(point, own_starts, solutions))
        return found

    def _narrower_has_one_end(self, points: Sequence[GasPoint]) -> bool:
        probed = self._probed(points[0])
        if probed is self:
            return False
        ends = map(probed._from_equilibrium, points)
        return all(end.solution.converged and not end.start_dependence for end in ends)

    def _probed(self, point: GasPoint) -> "EndStates":
        """Return the solver of the cluster that gets the probes. That is this one, unless it is too large."""
        table, own_columns = point.table.infinite, self._space.columns.shape[1]
        columns = own_columns
        while (
            columns > least_columns(point)
            and configuration_count(columns, table) > _MOST_PROBED_CONFIGURATIONS
        ):
            columns -= 1
        if columns == own_columns:
            return self
        self._narrower = self._narrower or EndStates(build_system(point, columns).equations, batch_size=1)
        return self._narrower

    def _from_equilibrium(self, point: GasPoint) -> EndState:
        return self.find([point], [starts.in_equilibrium(self._space, point)])[0]

    def _by_true_paths(
        self, point: GasPoint, own_starts: Sequence[np.ndarray], direct: Sequence[Solution]
    ) -> EndState:
        """Decide a point at which Newton's method, with the results `direct`, failed or gave several answers."""
        path_end, own = self._followed(point, own_starts[0])
        from_probes = [self._followed(point, probe).fixed_point for probe in own_starts[1:]]
        ends = [each for each in (own, *from_probes) if each.converged]
        if not _agree(ends):
            return EndState(path_end, _SEVERAL_ENDS)
        # Where two starts agree the path does not matter, so either's end will do. One alone cannot show that.
        if len(ends) > 1:
            return EndState(ends[0], None)
        converged_directly = [each for each in direct if each.converged]
        if len(converged_directly) > 1 and _agree([*converged_directly, *ends]):
            return EndState(converged_directly[0], None)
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
        density = np.float64(point.density or 0)
        return jax.device_get(_follow_path(self._equations, rates, density, start))

    def _fixed_points(self, points: Sequence[GasPoint], initial: Sequence) -> list[Solution]:
        rates = filled_up([point.move_rates for point in points], self._batch_size)
        densities = filled_up([point.density or 0.0 for point in points], self._batch_size)
        found = jax.device_get(
            _relax_batch(self._equations, rates, densities, filled_up(initial, self._batch_size))
        )
        return [Solution(*row) for row in zip(*found, strict=True)][: len(points)]


def filled_up(rows: Sequence, size: int) -> np.ndarray:
    """Return the rows as an array, in which the last is repeated until there are `size`."""
    return np.array([*rows, *[rows[-1]] * (size - len(rows))], float)


def _agree(solutions: Sequence[Solution]) -> bool:
    return all(abs(each.p - solutions[0].p).sum() < _SAME for each in solutions[1:])

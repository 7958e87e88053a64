"""The fluctuations of the integrated current Q, and of the counts of named moves, in the stationary state.

Weigh each jump by exp(s x its step in Q). The greatest eigenvalue of that **tilted** generator is the generating
function mu(s). For a count, the step is 1 for a move with its name, and 0 for any other.
"""

import math

import numpy as np
from scipy import sparse

from jaxladder.models.named_moves import has_name
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master import elimination, markov
from jaxladder.theory.master.eigenvalues import rightmost
from jaxladder.theory.master.markov import block
from jaxladder.theory.master.process import Process

_ROUNDING = 1e-9


class Fluctuations:
    """The statistics of one process. Its methods work in the process's unit of time, and results convert it."""

    def __init__(
        self, process: Process, p: np.ndarray, closed: np.ndarray, tilt_by: str | None = None
    ) -> None:
        """`p` is the stationary state, or NaN, and `closed` has the indices of the classes on which it lives.

        `tilt_by` is the name whose count is tilted in place of Q.
        """
        self._process = process
        self._p = p
        self._closed = closed
        table = process.space.table
        displacements = np.array([move.displacement for move in process.space.moves])
        self._steps = {"Q": displacements / table.bonds}
        """What each move adds to Q, and to each count."""
        self._steps |= {f"count_{name}": has_name(table, name).astype(float) for name in table.move_names}
        self._tilted_steps = self._steps[f"count_{tilt_by}" if tilt_by else "Q"]

    def statistics(self, tilts: np.ndarray) -> PointResult:
        """Return `cgf`, `Q_variance_rate`, and each `count_<name>_variance_rate`."""
        cgf = np.full(len(tilts), math.nan)
        if not np.isnan(self._p).any():
            cgf = np.array([self._growth(self._tilted(tilt), self._closed) for tilt in tilts])
        values: dict[str, np.ndarray | float] = {"cgf": self._process.unit * cgf}
        for quantity, steps in self._steps.items():
            values[f"{quantity}_variance_rate"] = self._process.unit * self._variance_rate(steps)
        return PointResult(values, {"tilt": tilts})

    def depends_on_start(self, tilts: np.ndarray, cgf: np.ndarray) -> bool:
        """Return whether some start gives a greater mu(s), since staying among transient classes pays off."""
        process = self._process
        if process.is_closed.all() or np.isnan(cgf).any():
            return False
        is_transient = ~process.is_closed[process.component]
        is_alone = process.sizes[process.component] == 1
        for tilt, stationary_growth in zip(tilts, cgf / process.unit, strict=True):
            generator = self._tilted(tilt)
            threshold = stationary_growth + _ROUNDING * (1 + abs(stationary_growth))
            # A component of one class has its diagonal entry as its eigenvalue.
            if (generator.diagonal()[is_transient & is_alone] > threshold).any():
                return True
            # No eigenvalue of a block exceeds the greatest of its rows' sums.
            suspects = np.unique(process.component[is_transient & (generator.sum(axis=1) > threshold)])
            for component in suspects[process.sizes[suspects] > 1]:
                growth = self._growth(generator, process.members(component))
                if math.isnan(growth) or growth > threshold:
                    return True
        return False

    def _tilted(self, tilt: float) -> sparse.csr_array:
        weights = self._process.move_rates * np.exp(tilt * self._tilted_steps)
        return self._process.generator(self._process.space.weighted(weights))

    def _growth(self, generator: sparse.csr_array, classes: np.ndarray) -> float:
        """Return the greatest eigenvalue of a tilted generator on one component."""
        matrix = block(generator, classes)
        sites_differ = not self._process.space.table.sites_are_alike
        growth = rightmost(matrix, np.ones(len(classes)), verify=sites_differ).real
        if math.isnan(growth) and len(classes) <= markov.DENSE_IF_NEEDED:
            # The shift makes the diagonal positive.
            shift = 2 * self._process.escape[classes].max()
            return elimination.perron_root(matrix.toarray() + shift * np.eye(len(classes))) - shift
        return growth

    def _variance_rate(self, steps_by_move: np.ndarray) -> float:
        """Return the second derivative of mu at 0 for a quantity with these steps, by perturbation theory.

        It is the mean rate of the squared steps, plus twice that of each step times the `response`: the excess
        that is still to come from the class at which the step ends.
        """
        if np.isnan(self._p).any():
            return math.nan
        process = self._process
        p = self._p[self._closed]

        def jumps_times(by_move: np.ndarray | float) -> sparse.csr_array:
            return block(process.space.weighted(process.move_rates * by_move), self._closed)

        steps = jumps_times(steps_by_move)
        squared_steps = jumps_times(steps_by_move**2)
        response = markov.accumulated(jumps_times(1), p, steps.sum(axis=1))
        return float(p @ (squared_steps.sum(axis=1) + 2 * steps @ response))

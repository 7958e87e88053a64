"""The stationary results of `exact` at one point, and the doubts about them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxladder.models import GasPoint, LadderPoint
from jaxladder.models.functions import Function
from jaxladder.models.point import start_warnings
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master import markov
from jaxladder.theory.master.averages import Averages, means
from jaxladder.theory.master.details import Details
from jaxladder.theory.master.fluctuations import Fluctuations
from jaxladder.theory.master.process import Process
from jaxladder.theory.master.spectra import slowest_modes
from jaxladder.theory.master.state_space import StateSpace
from jaxladder.theory.sweeps import SolvedPoint

_FAR_APART = 1000
"""A ratio of rates. Within it, the paper's ladder relaxes fast enough for the residual to vouch for the solution."""
_AGREEMENT = 1e-7

_SPLITS = (
    "the model jams or splits: the number of closed components is not 1{where}. "
    "No stationary state is singled out there, and the results are NaN"
)
_CAN_JAM = (
    "the model can jam{where}: it has configurations in which nothing can move. Those that some move leads to "
    "count here. The others are left out, whereas simulate may start in them."
)
_BREAKS_SYMMETRY = (
    "the model splits{where}: it has several stationary states, which are rotations of each other. "
    "The result is their average, and the profile from a given start may differ."
)
_FAILED = "the solver did not converge{where}; see `residual`, and any NaN. Rates closer to each other help."
_UNDETERMINED = (
    "the solver did not converge{where}: its result depends on its first guess, since some configurations are very "
    "rare or are left very slowly. Rates closer to each other help, and so does a lattice with at most "
    f"{markov.DENSE_IF_NEEDED} classes."
)
_CGF_DEPENDS_ON_START = (
    "`cgf` depends on the start{where}. It is given for the stationary state. From configurations that are later "
    "left for good, it is greater at some tilts."
)


class Request(NamedTuple):
    """What a call asks for, besides the usual means."""

    details: bool
    spectrum: bool
    tilts: np.ndarray
    has_times: bool


class SteadyStates:
    """Solves points that differ from `first` only in their rates, and so share its configurations."""

    def __init__(self, first: GasPoint, r_max: int, functions: Sequence[Function], request: Request) -> None:
        self._r_max, self._functions, self._request = r_max, functions, request
        self._is_gas = not isinstance(first, LadderPoint)
        self._space = StateSpace(first.table, first.particles, request.spectrum or self._is_gas)
        self._averages = Averages(self._space, functions)
        self.details = Details(self._space) if request.details else None
        self._components: dict[tuple[bool, ...], tuple[int, np.ndarray, int]] = {}

    def solve(self, point: GasPoint) -> SolvedPoint:
        space, request = self._space, self._request
        count, closed, copies = self._closed_components(point)
        p, residual, rival = self._distribution(point, count, closed)
        usual = means(space, point, p, self._r_max)
        is_determined = rival is None or self._gives_the_same(point, p, usual, rival)

        result = SolvedPoint(usual.values, usual.axes)
        absorbing = int((~space.moving(point.move_rates)).sum())
        result.add(classes=p.size, absorbing_classes=absorbing)
        self._averages.add(result, p)
        has_all_eigenvalues = self._add_eigenvalues(result, point, p, closed)
        is_solved = has_all_eigenvalues and residual < markov.CONVERGED
        result.add(residual=residual, converged=is_solved and is_determined, closed_components=count)
        if self.details and isinstance(point, LadderPoint):
            self.details.add(result, p, point)

        if count != 1:
            exceptions = ["those along t"] if request.has_times else []
            if request.spectrum and not math.isnan(result.values["spectral_gap"]):
                exceptions.append("the spectrum")
            result.doubts.append(_SPLITS + (f", but for {' and '.join(exceptions)}." if exceptions else "."))
            return result
        if point.is_frozen:
            result.doubts += start_warnings(
                [point.start_dependence], "It is an average over the usual starts."
            )
        elif self._is_gas and absorbing:
            result.doubts.append(_CAN_JAM)
        elif copies > 1:
            result.doubts.append(_BREAKS_SYMMETRY)
        if not (is_solved and is_determined):
            result.doubts.append(_FAILED if is_determined else _UNDETERMINED)
        result.doubts += [
            f"{each.label} is NaN{{where}}: on some configuration its function gave NaN, or an infinite value. "
            "Guard it, as with jnp.where."
            for each in self._functions
            if np.isnan(result.values[each.label]).any() and not np.isnan(p).any()
        ]
        return result

    def _closed_components(self, point: GasPoint) -> tuple[int, np.ndarray, int]:
        """Return their number, the indices of their classes, and for a gas how many rotated copies a single one has."""
        acting = tuple(rate > 0 for rate in point.move_rates)
        if acting not in self._components:
            count, is_closed = markov.closed_components(self._space.transitions(np.array(acting, float)))
            closed = np.flatnonzero(is_closed)
            copies = 1
            if count == 0 and point.is_frozen:
                count, closed = 1, np.arange(is_closed.size)
            elif count == 1 and self._is_gas:
                by_move = np.array([acting[move.rate] for move in self._space.moves])
                copies = self._space.rotated_copies(by_move, closed)
            self._components[acting] = count, closed, copies
        return self._components[acting]

    def _distribution(self, point: GasPoint, count: int, closed: np.ndarray) -> markov.Stationary:
        """Return the stationary state over all classes."""
        rotations = self._space.rotations.astype(float)
        if count != 1:
            return markov.Stationary(np.full(rotations.size, math.nan), math.nan)
        if not self._space.moving(point.move_rates).any():
            # An empty or a full lattice stays as it starts, and the usual start weighs all configurations alike.
            return markov.Stationary(rotations / rotations.sum(), 0.0)
        transitions = markov.block(self._space.transitions(np.array(point.move_rates)), closed)
        careful = self._is_gas or point.fastest_rate > _FAR_APART * point.slowest_rate
        found = markov.stationary(transitions, rotations[closed], careful)

        def over_all_classes(p: np.ndarray) -> np.ndarray:
            return np.bincount(closed, p, rotations.size)

        rival = None if found.rival is None else over_all_classes(found.rival)
        return markov.Stationary(over_all_classes(found.p), found.residual, rival)

    def _gives_the_same(self, point: GasPoint, p: np.ndarray, usual: PointResult, rival: np.ndarray) -> bool:
        """Return whether a second solution agrees with p, even in g, which magnifies the errors of a thin lane."""
        if not abs(p - rival).sum() < _AGREEMENT:
            return False
        if "g" not in usual.values:
            return True
        rival_g = means(self._space, point, rival, self._r_max).values["g"]
        tolerance = 10 * _AGREEMENT
        return np.allclose(usual.values["g"], rival_g, rtol=tolerance, atol=tolerance, equal_nan=True)

    def _add_eigenvalues(
        self, result: SolvedPoint, point: GasPoint, p: np.ndarray, closed: np.ndarray
    ) -> bool:
        """Add the spectrum and the current's statistics, where asked for. Return whether none of them is NaN."""
        tilts = self._request.tilts
        if not (self._request.spectrum or tilts.size):
            return True
        process = Process(self._space, point)
        parts = [slowest_modes(process, p)] if self._request.spectrum else []
        if tilts.size:
            fluctuations = Fluctuations(process, p, closed)
            parts.append(fluctuations.statistics(tilts))
            if fluctuations.depends_on_start(tilts, parts[-1].values["cgf"]):
                result.doubts.append(_CGF_DEPENDS_ON_START)
        for part in parts:
            result.values |= part.values
            result.axes |= part.axes
        return not any(np.isnan(values).any() for part in parts for values in part.values.values())

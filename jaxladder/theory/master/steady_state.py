"""The stationary results of `exact` at one point, and the doubts about them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxladder.models import GasPoint
from jaxladder.models.functions import Function
from jaxladder.models.point import start_warnings
from jaxladder.results.dataset import PointResult
from jaxladder.theory.ladder import is_ladder
from jaxladder.theory.master import markov
from jaxladder.theory.master.averages import FunctionMeans, usual_means
from jaxladder.theory.master.details import Details
from jaxladder.theory.master.fluctuations import Fluctuations
from jaxladder.theory.master.lags.request import Lags
from jaxladder.theory.master.lags.solver import AtLags
from jaxladder.theory.master.process import Process
from jaxladder.theory.master.spectra import slowest_modes
from jaxladder.theory.master.state_space import StateSpace
from jaxladder.theory.sweeps import SolvedPoint

_FAR_APART = 1000
"""Within this ratio of rates, a model known to be ergodic relaxes so fast that the residual vouches for a solution."""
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
    tilt_by: str | None = None
    """The name of the moves whose count is tilted, in place of the current."""
    lags: Lags = Lags()


class _ClosedSets(NamedTuple):
    """The sets of classes that the process cannot leave."""

    number: int
    classes: np.ndarray
    """The indices of the classes in them."""
    rotated_copies: int
    """How many separate sets of configurations a single one stands for. It is 1 where ergodicity is known."""


class SteadyStates:
    """A solver for points that differ from `first` only in their rates, and so share its configurations."""

    def __init__(self, first: GasPoint, r_max: int, functions: Sequence[Function], request: Request) -> None:
        self._r_max = r_max
        self._functions = functions
        self._request = request
        # Both momenta and the search for rotated copies need the offsets.
        keeps_offsets = request.spectrum or not first.ergodicity_is_known
        self._space = StateSpace(first.table, first.numbers, keeps_offsets)
        self._function_means = FunctionMeans(self._space, functions)
        self._at_lags = AtLags(first, self._space, request.lags, functions) if request.lags.times else None
        self.details = Details(self._space) if request.details else None
        self._closed_sets_by_zeros: dict[tuple[bool, ...], _ClosedSets] = {}

    def solve(self, point: GasPoint) -> SolvedPoint:
        """Return all that is asked of the point's stationary state. Unless that state is unique, the means are NaN."""
        closed = self._closed_sets(point)
        p, residual, rival = self._distribution(point, closed)
        means = usual_means(self._space, point, p, self._r_max)
        is_determined = rival is None or self._gives_the_same(point, p, means, rival)

        result = SolvedPoint(means.values, means.axes)
        is_absorbing = ~self._space.can_move(point.move_rates)
        result.add(classes=p.size, absorbing_classes=int(is_absorbing.sum()))
        self._function_means.add_to(result, p)
        if self._at_lags:
            self._at_lags.add_to(result, point, p)
        has_all_eigenvalues = self._add_eigenvalues(result, point, p, closed.classes)
        converged = has_all_eigenvalues and residual < markov.CONVERGED and is_determined
        result.add(residual=residual, converged=converged, closed_components=closed.number)
        if self.details and is_ladder(point):
            self.details.add(result, p, point)

        if closed.number != 1:
            result.doubts.append(self._doubt_about_splitting(result))
            return result
        result.doubts += _doubts_about_start(point, closed, can_jam=bool(is_absorbing.any()))
        if not converged:
            result.doubts.append(_FAILED if is_determined else _UNDETERMINED)
        if not np.isnan(p).any():
            result.doubts += self._doubts_about_functions(result)
        return result

    def _closed_sets(self, point: GasPoint) -> _ClosedSets:
        """Return the closed sets, which depend only on which of the rates are 0."""
        is_positive = tuple(rate > 0 for rate in point.move_rates)
        if is_positive not in self._closed_sets_by_zeros:
            self._closed_sets_by_zeros[is_positive] = self._find_closed_sets(
                point, np.array(is_positive, float)
            )
        return self._closed_sets_by_zeros[is_positive]

    def _find_closed_sets(self, point: GasPoint, unit_rates: np.ndarray) -> _ClosedSets:
        space = self._space
        components = markov.closed_components(space.transitions(unit_rates))
        if components.number == 0 and point.is_frozen:
            return _ClosedSets(1, np.arange(space.codes.size), rotated_copies=1)
        classes = np.flatnonzero(components.contains)
        copies = 1
        if components.number == 1 and not point.ergodicity_is_known:
            rate_by_move = unit_rates[[move.rate for move in space.moves]]
            copies = space.rotated_copies(rate_by_move, classes)
        return _ClosedSets(components.number, classes, copies)

    def _distribution(self, point: GasPoint, closed: _ClosedSets) -> markov.Stationary:
        """Return the stationary state over all classes."""
        rotations = self._space.rotations.astype(float)
        if closed.number != 1:
            return markov.Stationary(np.full(rotations.size, math.nan), math.nan)
        if not self._space.can_move(point.move_rates).any():
            # An empty or a full lattice stays as it starts, and the usual start weighs all configurations alike.
            return markov.Stationary(rotations / rotations.sum(), 0.0)
        transitions = markov.block(self._space.transitions(np.array(point.move_rates)), closed.classes)
        careful = not point.ergodicity_is_known or point.fastest_rate > _FAR_APART * point.slowest_rate
        solution = markov.stationary(transitions, rotations[closed.classes], careful)

        def over_all_classes(p: np.ndarray) -> np.ndarray:
            return np.bincount(closed.classes, p, rotations.size)

        rival = None if solution.rival is None else over_all_classes(solution.rival)
        return markov.Stationary(over_all_classes(solution.p), solution.residual, rival)

    def _gives_the_same(self, point: GasPoint, p: np.ndarray, means: PointResult, rival: np.ndarray) -> bool:
        """Return whether a second solution agrees with p, even in g, which magnifies the errors of a thin lane."""
        if not abs(p - rival).sum() < _AGREEMENT:
            return False
        if "g" not in means.values:
            return True
        rival_g = usual_means(self._space, point, rival, self._r_max).values["g"]
        tolerance = 10 * _AGREEMENT
        return np.allclose(means.values["g"], rival_g, rtol=tolerance, atol=tolerance, equal_nan=True)

    def _add_eigenvalues(
        self, result: SolvedPoint, point: GasPoint, p: np.ndarray, closed_classes: np.ndarray
    ) -> bool:
        """Add the spectrum and the current's statistics, where asked for. Return whether none of them is NaN."""
        tilts = self._request.tilts
        if not (self._request.spectrum or tilts.size):
            return True
        process = Process(self._space, point)
        parts = []
        if self._request.spectrum:
            parts.append(slowest_modes(process, p))
        if tilts.size:
            fluctuations = Fluctuations(process, p, closed_classes, self._request.tilt_by)
            statistics = fluctuations.statistics(tilts)
            parts.append(statistics)
            if fluctuations.depends_on_start(tilts, statistics.values["cgf"]):
                result.doubts.append(_CGF_DEPENDS_ON_START)
        for part in parts:
            result.values |= part.values
            result.axes |= part.axes
        return not any(np.isnan(values).any() for part in parts for values in part.values.values())

    def _doubt_about_splitting(self, result: PointResult) -> str:
        still_valid = []
        if self._request.has_times:
            still_valid.append("those along t")
        if self._request.spectrum and not math.isnan(result.values["spectral_gap"]):
            still_valid.append("the spectrum")
        if not still_valid:
            return f"{_SPLITS}."
        return f"{_SPLITS}, but for {' and '.join(still_valid)}."

    def _doubts_about_functions(self, result: PointResult) -> list[str]:
        labels = [output.name for function in self._functions for output in function.outputs]
        return [
            f"{label} is NaN{{where}}: on some configuration its function gave NaN, or an infinite value. "
            "Guard it, as with jnp.where."
            for label in labels
            if np.isnan(result.values[label]).any()
        ]


def _doubts_about_start(point: GasPoint, closed: _ClosedSets, can_jam: bool) -> list[str]:
    """Return a warning if some start would give another result, although there is only one closed set of classes."""
    if point.is_frozen:
        return list(start_warnings([point.start_dependence], "It is an average over the usual starts."))
    if can_jam and not point.leaves_out_jams:
        return [_CAN_JAM]
    if closed.rotated_copies > 1:
        return [_BREAKS_SYMMETRY]
    return []

"""All that `exact` gives at lags, for one point after another.

Waves, bonds and users' functions tell the sites apart. So the process runs on single configurations here, and each
gets its share of its class's stationary probability.
"""

from collections.abc import Sequence

import numpy as np

from jaxladder.models import GasPoint
from jaxladder.models.functions import Function
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master.lags.built_in import BUILT_IN, Paths
from jaxladder.theory.master.lags.chain import Chain
from jaxladder.theory.master.lags.pairs import PairMeans
from jaxladder.theory.master.lags.request import Lags
from jaxladder.theory.master.state_space import StateSpace


class AtLags:
    """A solver for points that differ from `first` only in their rates. `classes` is their stationary state's space."""

    def __init__(
        self, first: GasPoint, classes: StateSpace, lags: Lags, functions: Sequence[Function]
    ) -> None:
        self._classes = classes
        self._lags = np.array(lags.times)
        self._built_in = lags.built_in
        self._functions = [function for function in functions if function.lagged]

        sites_are_alike = classes.table.sites_are_alike
        self._space = StateSpace(first.table.by_site, first.numbers) if sites_are_alike else classes
        self._jumps = self._space.jumps()
        class_codes = classes.layout.class_codes(self._space.codes)
        self._class_of = np.searchsorted(classes.codes, class_codes)
        self._stands_for_class = class_codes == self._space.codes
        self._pair_means = None
        if self._functions:
            occupancy = self._space.layout.occupancy(self._space.codes)
            self._pair_means = PairMeans(occupancy, self._functions, classes.length if sites_are_alike else 1)

    def add_to(self, result: PointResult, point: GasPoint, p: np.ndarray) -> None:
        """Add the variables to a point's result, given its stationary probabilities by class. Those may be NaN."""
        if np.isnan(p).any():
            # With no weight anywhere, there is hardly any work, and the variables still get their shapes.
            found = self._solved(point, np.zeros_like(p), self._lags * 0)
            found.values = {name: np.full_like(value, np.nan) for name, value in found.values.items()}
        else:
            found = self._solved(point, p, self._lags)
        result.values |= found.values
        result.axes |= {"lag": self._lags, **found.axes}

    def _solved(self, point: GasPoint, p: np.ndarray, lags: np.ndarray) -> PointResult:
        jumps = self._jumps
        rate_by_move = np.array([point.move_rates[move.rate] for move in self._space.moves])
        p_by_configuration = (p / self._classes.rotations)[self._class_of]
        chain = Chain(
            jumps.sources, jumps.targets, rate_by_move[jumps.moves] * jumps.factors, p_by_configuration
        )
        paths = Paths(self._space, jumps, chain, point.sites_are_alike)

        found = PointResult()
        for name in self._built_in:
            part = BUILT_IN[name].solve(paths, lags)
            found.values |= part.values
            found.axes |= part.axes
        if self._pair_means:
            p_of_starts = np.where(self._stands_for_class, p[self._class_of], 0)
            found.values |= self._pair_means.variables(chain.transitions, p_of_starts, lags)
        for function in self._functions:
            found.axes |= function.axes
        return found

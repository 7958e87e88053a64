"""One point's Markov process, cut into components.

A **component** is a greatest set of classes that can all reach each other. It is **closed** if nothing leaves it, and
**transient** otherwise. No way leads back into a component once it is left, so the generator is block triangular, and
its eigenvalues are those of all the components' blocks together.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from jaxladder.models import GasPoint
from jaxladder.theory.master.state_space import StateSpace


class Process:
    """Rates are in units of the point's fastest, which is `unit`."""

    def __init__(self, space: StateSpace, point: GasPoint) -> None:
        self.space = space
        self.unit = point.fastest_rate or 1.0
        self.move_rates = np.array([point.move_rates[move.rate] for move in space.moves]) / self.unit
        jumps = self.jumps()
        self.escape = jumps.sum(axis=1)
        """By class: the summed rate of its moves, even of those that lead to one of its rotations."""
        count, self.labels = csgraph.connected_components(jumps, connection="strong")
        self.leaks = np.zeros(len(self.labels))
        """By class: the summed rate of its moves out of its component."""
        if count > 1:
            listed = jumps.tocoo()
            leaves = self.labels[listed.row] != self.labels[listed.col]
            self.leaks += np.bincount(listed.row[leaves], listed.data[leaves], len(self.labels))
        self.sizes = np.bincount(self.labels)
        self.is_closed = np.bincount(self.labels, self.leaks) == 0
        self.can_move = np.bincount(self.labels, self.escape) > 0

    def jumps(self) -> sparse.csr_array:
        """Return the rates from class (row) to class (column)."""
        return self.space.weighted(self.move_rates)

    def generator(self, jumps: sparse.csr_array) -> sparse.csr_array:
        """Return the generator with these jumps, which may be weighted by phases or by a tilt."""
        return jumps - sparse.diags_array(self.escape)

    def members(self, component: int) -> np.ndarray:
        """Return the indices of a component's classes, in rising order."""
        order, ends = self._by_component
        return order[ends[component] - self.sizes[component] : ends[component]]

    @cached_property
    def _by_component(self) -> tuple[np.ndarray, np.ndarray]:
        return np.argsort(self.labels, kind="stable"), np.cumsum(self.sizes)

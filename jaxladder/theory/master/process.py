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
    """The Markov process of one point on a state space. Its rates are in units of the point's fastest, `unit`."""

    def __init__(self, space: StateSpace, point: GasPoint) -> None:
        self.space = space
        self.unit = point.fastest_rate or 1.0
        self.move_rates = np.array([point.move_rates[move.rate] for move in space.moves]) / self.unit
        jumps = self.jumps()
        self.escape = jumps.sum(axis=1)
        """The summed rate of each class's moves, even of those that lead to one of its rotations."""
        count, component = csgraph.connected_components(jumps, connection="strong")
        self.component: np.ndarray = component
        """The component of each class."""
        self.leaks = np.zeros(len(component))
        """The summed rate of each class's moves out of its component."""
        if count > 1:
            listed = jumps.tocoo()
            leaves = component[listed.row] != component[listed.col]
            self.leaks += np.bincount(listed.row[leaves], listed.data[leaves], len(component))

        # These three are by component.
        self.sizes = np.bincount(component)
        self.is_closed = np.bincount(component, self.leaks) == 0
        self.can_move = np.bincount(component, self.escape) > 0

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
        """The classes in the order of their components, and where each component ends among them."""
        return np.argsort(self.component, kind="stable"), np.cumsum(self.sizes)

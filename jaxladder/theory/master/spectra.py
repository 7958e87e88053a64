"""The slowest modes of the master equation, at each momentum.

Matrices act on functions of the configuration. One of momentum q gains exp(iqa) when all particles move by a.
A class is a configuration with its rotations, and a component a set of classes that can all reach each other (see
process.py). Every component in which something can move has modes. Those of a transient one describe how it empties.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from jaxladder.models.bins import wavenumbers
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master import elimination, markov
from jaxladder.theory.master.eigenvalues import FAILED, Matrix, dense_rightmost, rightmost
from jaxladder.theory.master.markov import block
from jaxladder.theory.master.process import Process

# These three decay rates are in units of the fastest move.
_SLOW = 1e-6
"""A slower one is found again by a dense solver, which keeps more digits, if the component is small enough."""
_LEAST_BY_ARNOLDI = 1e-9
_LEAST_BY_DENSE_SOLVER = 1e-13
"""Below these two, a solver leaves fewer than about three digits."""

_TIE = 1e-9
_NO_MODE = complex(-math.inf)


def slowest_modes(process: Process, p: np.ndarray) -> PointResult:
    """Return the spectral gap and, on a uniform ring, the slowest mode at each q.

    `p` is the stationary state, or NaN. All results are NaN if several closed components can move.
    """
    length = process.space.length
    has_momenta = process.space.table.sites_are_alike
    momenta = range(length // 2 + 1 if has_momenta else 1)
    eigenvalues = np.full(len(momenta), FAILED)
    if np.count_nonzero(process.is_closed & process.can_move) <= 1:
        modes = _Modes(process, p)
        eigenvalues = np.array([modes.slowest(k) for k in momenta])
    decay = abs(eigenvalues.real) * process.unit
    result = PointResult({"spectral_gap": decay.min()})
    if has_momenta:
        # A class that only decays has the same rate at every momentum. Rounding must not choose among them.
        first_slowest = np.argmax(decay <= decay.min() * (1 + _TIE))
        result.add(gap_mode=math.nan if np.isnan(decay).any() else float(first_slowest))
        result.add(decay_rate=decay[1:], frequency=eigenvalues.imag[1:] * process.unit)
        result.axes["q"] = wavenumbers(length // 2, length)
    return result


class _Modes:
    """A search for one process's slowest modes, which shares its work between the momenta."""

    def __init__(self, process: Process, p: np.ndarray) -> None:
        self._process = process
        self._space = process.space
        self._p = p
        self._weights: Callable[[int], np.ndarray] = cache(self._find_weights)
        self._least_leaks = np.full(len(process.sizes), math.inf)
        """The least leak of any class in each component."""
        np.minimum.at(self._least_leaks, process.component, process.leaks)

    def slowest(self, k: int) -> complex:
        """Return the rightmost eigenvalue at the momentum 2 pi k / L, but for the 0 of a stationary state at k = 0."""
        process = self._process
        length = self._space.length
        is_real = 2 * k % length == 0
        phases = np.exp(2j * np.pi * k / length * np.arange(length))
        jumps = self._space.weighted(process.move_rates, phases.real if is_real else phases)
        generator = process.generator(jumps)
        # A configuration that repeats round the ring carries only some of the momenta.
        has_momentum = k * self._space.rotations % length == 0

        best = self._slowest_of_single_classes(k, generator, has_momentum)
        larger_components = np.flatnonzero(process.sizes > 1)
        by_rising_leak = larger_components[np.argsort(self._least_leaks[larger_components], kind="stable")]
        for component in by_rising_leak.tolist():
            if self._least_leaks[component] >= -best.real:
                break  # No mode of a component decays more slowly than its classes leak.
            eigenvalue = self._slowest_in(component, k, generator, has_momentum)
            if math.isnan(eigenvalue.real):
                return FAILED
            if eigenvalue.real > best.real:
                best = eigenvalue
        # A real matrix has both signs of a frequency.
        return complex(best.real, abs(best.imag)) if is_real else best

    def _slowest_of_single_classes(
        self, k: int, generator: sparse.csr_array, has_momentum: np.ndarray
    ) -> complex:
        """Return the rightmost eigenvalue of the components that are one class each, whose blocks are numbers."""
        process = self._process
        is_single = (process.sizes[process.component] == 1) & (process.escape > 0)
        if k == 0:
            eigenvalues = -process.leaks[is_single & (process.leaks > 0)]
        else:
            eigenvalues = generator.diagonal()[is_single & has_momentum]
        return complex(eigenvalues[eigenvalues.real.argmax()]) if eigenvalues.size else _NO_MODE

    def _slowest_in(
        self, component: int, k: int, generator: sparse.csr_array, has_momentum: np.ndarray
    ) -> complex:
        """Return the rightmost eigenvalue of one component. `has_momentum` says which classes take part at this k."""
        members = self._process.members(component)
        takes_part = has_momentum[members]
        if not takes_part.any():
            return _NO_MODE
        # Scaled like this, the generator is symmetric under detailed balance, and otherwise as near to it as it gets.
        scale = np.sqrt(self._weights(component)[takes_part])
        matrix: Matrix = sparse.csr_array(block(generator, members[takes_part]) * scale[:, None] / scale)
        if k == 0 and self._process.is_closed[component]:
            matrix = _without_stationary_mode(matrix, scale, 2 * self._process.escape.max())
        start = np.random.default_rng(0).normal(size=len(scale))
        eigenvalue = rightmost(matrix, start, verify=not self._space.table.sites_are_alike)
        if -eigenvalue.real > _SLOW:
            return eigenvalue
        return self._second_look(component, k, matrix, eigenvalue)

    def _second_look(self, component: int, k: int, matrix: Matrix, eigenvalue: complex) -> complex:
        """Return a better value for an eigenvalue that is very slow, or that is NaN because the solver failed."""
        process = self._process
        members = process.members(component)
        fits_dense = len(members) <= markov.DENSE_IF_NEEDED
        if k == 0 and fits_dense:
            return self._by_elimination(component, is_slow=not math.isnan(eigenvalue.real))
        if k and k * self._space.rotated_copies(process.move_rates, members) % self._space.length == 0:
            # This momentum only tells the component's rotated copies apart, which decay just as it does.
            if process.is_closed[component]:
                return 0j
            at_rest = process.generator(process.jumps())
            return self._slowest_in(component, 0, at_rest, np.ones(self._space.codes.size, bool))
        if fits_dense:
            eigenvalue = dense_rightmost(matrix)
        least_decay = _LEAST_BY_DENSE_SOLVER if fits_dense else _LEAST_BY_ARNOLDI
        return eigenvalue if -eigenvalue.real > least_decay else FAILED

    def _by_elimination(self, component: int, is_slow: bool) -> complex:
        """Return the slowest mode at k = 0 with all its digits. In a closed component, it must be known to be slow."""
        members = self._process.members(component)
        rates = block(self._process.jumps(), members).toarray()
        if not self._process.is_closed[component]:
            return complex(-elimination.slowest_loss(rates, self._process.leaks[members]))
        if not is_slow:
            return FAILED
        return elimination.slowest_relaxation(rates, self._weights(component))

    def _find_weights(self, component: int) -> np.ndarray:
        """Return the stationary distribution that the component would have without its leaks, with no entry 0."""
        members = self._process.members(component)
        if len(members) <= markov.DENSE_IF_NEEDED and not self._space.table.sites_are_alike:
            # Where sites differ, probabilities often fall exponentially, and the least of them count here.
            rates = block(self._process.jumps(), members).toarray()
            weights = elimination.stationary(rates, int(np.argmax(self._p[members])))
            return np.fmax(weights, 1e-300)
        weights = self._p[members]
        if not weights.sum() > 0:
            jumps = block(self._process.jumps(), members)
            weights = markov.stationary(jumps, np.ones(len(members)), careful=False).p
        # An iterative solver's smaller probabilities are rounding errors.
        return np.fmax(weights, 1e-14)


def _without_stationary_mode(matrix: Matrix, mode: np.ndarray, shift: float) -> linalg.LinearOperator:
    """Return the matrix with the eigenvalue of its null vector `mode` moved to -shift. All others stay."""
    column = linalg.aslinearoperator(mode[:, None] / np.linalg.norm(mode))
    return linalg.aslinearoperator(matrix) - shift * column @ column.T

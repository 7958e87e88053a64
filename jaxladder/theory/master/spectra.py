"""Eigenvalues of the master equation: the slowest mode at each momentum, and the current's generating function.

Matrices act on functions of the configuration. One of momentum q gains exp(iqa) when all particles move by a.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from jaxladder.models.bins import wavenumbers
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master import markov
from jaxladder.theory.master.state_space import StateSpace

KRYLOV_VECTORS = 40

_MOST_DENSE = 150
_WANTED = 4
"""Asked for one eigenvalue alone, Arnoldi's method can settle on a neighbour of the rightmost."""
_RESTARTS = 3000
_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Spectra:
    """Eigenvalues on the closed component. Where none is singled out, or a solver fails, they are NaN."""

    space: StateSpace
    rates: np.ndarray
    closed: np.ndarray
    p: np.ndarray

    def add_slowest_modes(self, result: PointResult) -> None:
        length = self.space.length
        if not self.space.table.uniform:  # Its modes have no momentum.
            result.add(spectral_gap=max(-self._slowest(0).real, 0) * self._unit)
            return
        eigenvalues = np.array([self._slowest(k) for k in range(length // 2 + 1)])
        decay, frequency = np.maximum(-eigenvalues.real, 0) * self._unit, eigenvalues.imag * self._unit
        result.add(
            spectral_gap=decay.min(), gap_mode=np.nan if np.isnan(decay).any() else float(decay.argmin())
        )
        result.axes["q"] = wavenumbers(length // 2, length)
        result.values |= {"decay_rate": decay[1:], "frequency": frequency[1:]}

    def add_current_statistics(self, result: PointResult, tilts: np.ndarray) -> None:
        generators = (
            self._generator(self.space.weighted(self._rates * np.exp(s * self._steps))) for s in tilts
        )
        values = [self._rightmost(each, np.ones(each.shape[0])).real for each in generators]
        result.axes["tilt"] = tilts
        result.values["cgf"] = self._unit * np.array(values)
        result.add(Q_variance_rate=self._unit * self._variance_rate())

    def _slowest(self, k: int) -> complex:
        length = self.space.length
        # A configuration that repeats round the ring carries only some of the momenta.
        kept = self.closed & (k * self.space.rotations % length == 0)
        real = 2 * k % length == 0
        phases = np.exp(2j * np.pi * k / length * np.arange(length))
        generator = self._generator(self.space.weighted(self._rates, phases.real if real else phases), kept)
        if generator.shape[0] <= (k == 0):
            return complex(-math.inf if self._is_unique else math.nan)
        if k == 0:
            # The stationary state goes to the far end of the spectrum, and all other eigenvalues stay.
            weights, matrix = 2 * self._escape.max() * self.p[kept], generator
            generator = linalg.LinearOperator(matrix.shape, lambda f: matrix @ f - weights @ f, dtype=float)
        found = self._rightmost(generator, np.random.default_rng(0).normal(size=generator.shape[0]))
        # A real matrix has both signs of a frequency.
        return complex(found.real, abs(found.imag)) if real else found

    def _variance_rate(self) -> float:
        """The generating function's second derivative at 0, by perturbation theory."""
        if not self._is_unique:
            return math.nan
        p, generator = self.p[self.closed], self._generator(self.space.weighted(self._rates))
        first, second = (
            self._on(self.space.weighted(self._rates * self._steps**n), self.closed) for n in (1, 2)
        )
        response = markov.accumulated(generator, p, first.sum(axis=1))
        return float(p @ (second.sum(axis=1) + 2 * first @ response))

    def _rightmost(self, matrix: sparse.csr_array | linalg.LinearOperator, start: np.ndarray) -> complex:
        if not self._is_unique:
            return complex(math.nan, math.nan)
        size, found = len(start), np.array([complex(math.nan, math.nan)])
        dense_fits = size <= markov.DENSE_IF_NEEDED
        if size > _MOST_DENSE:
            # ARPACK's tolerance is relative, which an eigenvalue at 0 could never meet.
            raised = linalg.LinearOperator(matrix.shape, lambda f: matrix @ f + f, dtype=matrix.dtype)
            options = {
                "ncv": KRYLOV_VECTORS,
                "maxiter": size // 4 if dense_fits else _RESTARTS,
                "tol": _TOLERANCE,
                "return_eigenvectors": False,
            }
            with suppress(linalg.ArpackError):
                found = linalg.eigs(raised, _WANTED, which="LR", v0=start.astype(matrix.dtype), **options) - 1
        if dense_fits and np.isnan(found).any():
            found = np.linalg.eigvals(matrix @ np.eye(size))
        return complex(found[found.real.argmax()])

    def _generator(self, jumps: sparse.csr_array, kept: np.ndarray | None = None) -> sparse.csr_array:
        return self._on(jumps - sparse.diags_array(self._escape), self.closed if kept is None else kept)

    @staticmethod
    def _on(matrix: sparse.csr_array, kept: np.ndarray) -> sparse.csr_array:
        return matrix if kept.all() else matrix[kept][:, kept]

    @property
    def _is_unique(self) -> bool:
        return not np.isnan(self.p[0])

    @property
    def _unit(self) -> float:
        return self.rates.max() or 1.0

    @cached_property
    def _rates(self) -> np.ndarray:
        """Each move's rate, in units of the greatest."""
        return np.array([self.rates[move.rate] for move in self.space.moves]) / self._unit

    @cached_property
    def _steps(self) -> np.ndarray:
        """What each move adds to Q."""
        return np.array([move.displacement for move in self.space.moves]) / self.space.table.bonds

    @cached_property
    def _escape(self) -> np.ndarray:
        return self.space.weighted(self._rates).sum(axis=1)

"""The structure factor S(q) = <|n(q)|^2> / <N>, where n(q) is the sum over particles of exp(iqx)."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.grid import grid_distance
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point, timescales
from jaxladder.models.bins import wavenumbers
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.sums import order_free
from jaxladder.observables.tools import bits, moments, waves
from jaxladder.support.costs import MOST_MODES_WITHOUT_FFT


@dataclass(frozen=True)
class Structure(Observable):
    """S(q). The vector has |n(q)|^2 at q = 2 pi k / L for k = 1, 2, ..., and where N changes it ends with N."""

    modes: int

    @property
    def size(self) -> int:
        return self.modes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"q": wavenumbers(self.modes, self.rule.length)}

    def correlation_time(self, point: Point) -> float:
        # The shortest wave forgets soonest, and so sets the pace.
        return timescales.wave_correlation_time(point, self.modes)

    def event_sizes(self, point: Point) -> np.ndarray:
        sizes = np.zeros(self.size)
        if point.particles != 1:
            most_particles = point.particles or point.rows * len(point.lanes)
            sizes[: self.modes] = most_particles**2
        return sizes

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        if point.conserves_particles:
            return {"S": means / (point.particles or np.nan)}
        return {"S": moments.over_last_entry(means, overall)}


@dataclass(frozen=True)
class LatticeStructure(Structure):
    rule: LatticeRule

    @property
    def size(self) -> int:
        return self.modes if self.rule.table.conserves_particles else self.modes + 1

    def measure(self, state: Array, rows: Array) -> Array:
        if self.rule.table.conserves_particles:
            return self._powers(state)
        return jnp.append(self._powers(state), bits.count(state))

    def _powers(self, state: Array) -> Array:
        if self.modes <= MOST_MODES_WITHOUT_FFT:
            real, imaginary = waves.few_amplitudes(self.rule, state, self.modes)
            return order_free(real**2 + imaginary**2).sum(axis=(1, 2))

        def by_fft(occupancy: Array) -> Array:
            amplitude = jnp.fft.rfft(bits.particles_by_column(occupancy))[:, 1 : self.modes + 1]
            return order_free(amplitude.real**2 + amplitude.imag**2).sum(axis=0)

        return bits.sum_over_words(self.rule, state, by_fft, jnp.zeros(self.modes, jnp.float64))


@dataclass(frozen=True)
class ContinuumStructure(Structure):
    rule: ContinuumRule

    def measure(self, state: Array, rows: Array) -> Array:
        def power(real: Array, imaginary: Array) -> Array:
            return order_free(real**2 + imaginary**2).sum()

        # The power does not depend on where the ring begins, so positions count from the first particle.
        return waves.by_mode(power, self.rule, grid_distance(state[:1], state), rows, self.modes)


BY_SPACE = {"lattice": LatticeStructure, "continuum": ContinuumStructure}

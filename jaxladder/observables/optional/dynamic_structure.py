"""The dynamic structure factor S(q, t) = <n(q, t) conj(n(q, 0))> / <N>, where n(q) is the sum of exp(iqx)."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.bins import wavenumbers
from jaxladder.models.properties import RING
from jaxladder.observables.base import Estimates, Lagged, TwoTimes
from jaxladder.observables.sums import order_free
from jaxladder.observables.tools import bits, moments, rods, waves
from jaxladder.observables.tools.two_times import sum_over_columns
from jaxladder.support.costs import MOST_MODES_WITHOUT_FFT


@dataclass(frozen=True)
class DynamicStructure(Lagged):
    """S(q, t). At one lag, the vector has the product's real and imaginary part for each mode, and any changing N."""

    modes: int

    needs = (RING,)

    @property
    def entries(self) -> int:
        return 2 * self.modes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return super().axes | {"q": wavenumbers(self.modes, self.rule.length)}

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        values = self._per_particle(means, overall, point)
        mean = self._per_particle(overall, overall, point)
        # To first order, only the part along the mean changes the modulus.
        along_mean = (values * np.exp(-1j * np.angle(mean))).real
        return {"S_real": values.real, "S_imag": values.imag, "S_abs": along_mean}

    def _per_particle(self, vectors: np.ndarray, overall: np.ndarray, point: Point) -> np.ndarray:
        """Return the complex S by (..., lag, mode)."""
        if point.conserves_particles:
            parts = self.by_lag(vectors) / (point.particles or np.nan)
        else:
            parts = moments.over_last_entry(self.by_lag(vectors), self.by_lag(overall))
        return parts[..., 0::2] + 1j * parts[..., 1::2]


@dataclass(frozen=True)
class LatticeDynamicStructure(DynamicStructure):
    """A lattice's S(q, t). A ladder's offset turns n(q) by the same angle at both times, and so drops out."""

    rule: LatticeRule

    @property
    def entries(self) -> int:
        return 2 * self.modes if self.rule.table.conserves_particles else 2 * self.modes + 1

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        if self.rule.table.conserves_particles:
            return self._products(times)
        return jnp.append(self._products(times), bits.count(times.then))

    def _products(self, times: TwoTimes) -> Array:
        rule = self.rule
        if self.modes <= MOST_MODES_WITHOUT_FFT:
            then = waves.few_amplitudes(rule, times.then, self.modes)
            now = waves.few_amplitudes(rule, times.now, self.modes)
            return _product(then, now).sum(axis=(1, 2)).ravel()

        def by_fft(then: Array, now: Array, _passages: Array) -> Array:
            # The transform has exp(-iqx), and so gives the complex conjugate of n(q).
            earlier, later = jnp.fft.rfft(jnp.stack([then, now]))[..., 1 : self.modes + 1]
            return _product((earlier.real, -earlier.imag), (later.real, -later.imag)).sum(axis=0).ravel()

        return sum_over_columns(rule, times, by_fft, 2 * self.modes)


@dataclass(frozen=True)
class ContinuumDynamicStructure(DynamicStructure):
    rule: ContinuumRule

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        # The two times go side by side, as if they were twice as many ladders.
        steps = jnp.hstack([rods.unfolded(times.then), rods.unfolded(times.now)])

        def total(real: Array, imaginary: Array) -> Array:
            real_then, real_now = real.reshape(2, -1)
            imaginary_then, imaginary_now = imaginary.reshape(2, -1)
            return _product((real_then, imaginary_then), (real_now, imaginary_now)).sum(axis=0)

        return waves.by_mode(total, self.rule, steps, rows, self.modes).ravel()


def _product(then: Sequence[Array], now: Sequence[Array]) -> Array:
    """Return now x conj(then), with its real and imaginary part on a last axis. Each is given as those two parts."""
    real_then, imaginary_then = then
    real_now, imaginary_now = now
    real = real_now * real_then + imaginary_now * imaginary_then
    imaginary = imaginary_now * real_then - real_now * imaginary_then
    return order_free(jnp.stack([real, imaginary], axis=-1))


BY_SPACE = {"lattice": LatticeDynamicStructure, "continuum": ContinuumDynamicStructure}

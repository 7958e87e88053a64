"""The dynamic structure factor S(q, t): the mean of n(q, t) conj(n(q, 0)) / N, where n(q) = sum exp(iqx)."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.models import Point
from jaxladder.models.bins import wavenumbers
from jaxladder.observables.base import Estimates, Lagged, TwoTimes
from jaxladder.observables.structure import by_mode, few_amplitudes
from jaxladder.observables.sums import order_free
from jaxladder.observables.two_times import sum_over_columns
from jaxladder.support.costs import MOST_MODES_WITHOUT_FFT


@dataclass(frozen=True)
class DynamicStructure(Lagged):
    """The vector: the real and the imaginary part, for each of the modes k = 1, 2, ..."""

    modes: int

    @property
    def entries(self) -> int:
        return 2 * self.modes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return super().axes | {"q": wavenumbers(self.modes, self.rule.length)}

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        def as_complex(vectors: np.ndarray) -> np.ndarray:
            parts = vectors.reshape(*vectors.shape[:-1], len(self.lags), self.modes, 2) / point.size[1]
            return parts[..., 0] + 1j * parts[..., 1]

        values = as_complex(means)
        # To first order, only the part along the mean changes the modulus.
        along_mean = (values * np.exp(-1j * np.angle(as_complex(overall)))).real
        return {"S_real": values.real, "S_imag": values.imag, "S_abs": along_mean}


@dataclass(frozen=True)
class LatticeDynamicStructure(DynamicStructure):
    rule: LatticeRule

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        rule = self.rule
        if self.modes <= MOST_MODES_WITHOUT_FFT:
            then, now = (few_amplitudes(rule, state, self.modes) for state in (times.then, times.now))
            return _product(then, now).sum(axis=(1, 2)).ravel()

        def by_fft(then: Array, now: Array, _: Array) -> Array:
            # The transform has exp(-iqx).
            earlier, later = jnp.fft.rfft(jnp.stack([then, now]))[..., 1 : self.modes + 1]
            return _product((earlier.real, -earlier.imag), (later.real, -later.imag)).sum(axis=0).ravel()

        return sum_over_columns(rule, times, by_fft, self.entries)


@dataclass(frozen=True)
class ContinuumDynamicStructure(DynamicStructure):
    rule: ContinuumRule

    def compare(self, times: TwoTimes, rows: Array) -> Array:
        rule = self.rule

        def product(*parts: Array) -> Array:
            then, now = zip(*(part.reshape(2, -1) for part in parts), strict=True)
            return _product(then, now).sum(axis=0)

        steps = jnp.hstack([rule.unfolded(times.then), rule.unfolded(times.now)])
        return by_mode(product, rule, steps, rows, self.modes).ravel()


BY_MODEL = {"lattice": LatticeDynamicStructure, "continuum": ContinuumDynamicStructure}


def _product(then: Sequence[Array], now: Sequence[Array]) -> Array:
    """now x conj(then), from their real and imaginary parts. Its own are on a last axis."""
    parts = [now[0] * then[0] + now[1] * then[1], now[1] * then[0] - now[0] * then[1]]
    return order_free(jnp.stack(parts, axis=-1))

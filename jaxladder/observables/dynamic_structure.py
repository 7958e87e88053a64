"""The dynamic structure factor S(q, t): the mean of n(q, t) conj(n(q, 0)) / N, where n(q) = sum exp(iqx)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.sums import order_free
from jaxladder.models import Point
from jaxladder.observables.base import Estimates, Lagged, Passage
from jaxladder.observables.passages import sum_over_columns
from jaxladder.observables.structure import MOST_MODES_WITHOUT_FFT, Structure, by_mode, few_amplitudes


@dataclass(frozen=True)
class DynamicStructure(Lagged):
    """The vector: the real and the imaginary part, for each of the modes k = 1, 2, ..."""

    rule: LatticeRule | ContinuumRule
    modes: int

    name: ClassVar[str] = "dynamic_structure"

    @property
    def entries(self) -> int:
        return 2 * self.modes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return super().axes | self._static.axes

    @property
    def workspace(self) -> float:
        return 2 * self._static.workspace

    def comparison_cost(self) -> float:
        return 10_000 + 2 * self._static.snapshot_cost

    def compare(self, passage: Passage, rows: Array) -> Array:
        rule = self.rule
        if isinstance(rule, ContinuumRule):
            return self._in_continuum(rule, passage, rows)
        if self.modes <= MOST_MODES_WITHOUT_FFT:
            then, now = (few_amplitudes(rule, state, self.modes) for state in (passage.then, passage.now))
            return _product(then, now).sum(axis=(1, 2)).ravel()

        def by_fft(then: Array, now: Array, _: Array) -> Array:
            # The transform has exp(-iqx).
            earlier, later = jnp.fft.rfft(jnp.stack([then, now]))[..., 1 : self.modes + 1]
            return _product((earlier.real, -earlier.imag), (later.real, -later.imag)).sum(axis=0).ravel()

        return sum_over_columns(rule, passage, by_fft, self.entries)

    def _in_continuum(self, rule: ContinuumRule, passage: Passage, rows: Array) -> Array:
        def product(*parts: Array) -> Array:
            then, now = zip(*(order_free(part).sum(axis=1) for part in parts), strict=True)
            return _product(then, now).sum(axis=0)

        steps = jnp.stack([rule.unfolded(passage.then), rule.unfolded(passage.now)])
        return by_mode(product, rule, steps, rule.in_use(rows)[None], self.modes).ravel()

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        def as_complex(vectors: np.ndarray) -> np.ndarray:
            parts = vectors.reshape(*vectors.shape[:-1], len(self.lags), self.modes, 2) / point.size[1]
            return parts[..., 0] + 1j * parts[..., 1]

        values, dims = as_complex(means), ("lag", "q")
        # To first order, only the part along the mean changes the modulus.
        along_mean = (values * np.exp(-1j * np.angle(as_complex(overall)))).real
        return {"S_real": (dims, values.real), "S_imag": (dims, values.imag), "S_abs": (dims, along_mean)}

    @property
    def _static(self) -> Structure:
        return Structure(self.rule, self.modes)


def _product(then: Sequence[Array], now: Sequence[Array]) -> Array:
    """now x conj(then), from their real and imaginary parts. Its own are on a last axis."""
    parts = [now[0] * then[0] + now[1] * then[1], now[1] * then[0] - now[0] * then[1]]
    return order_free(jnp.stack(parts, axis=-1))

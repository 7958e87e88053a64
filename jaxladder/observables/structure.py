"""The structure factor S(q), and its longest waves as a watch on stationarity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder import timescales
from jaxladder.engine.continuum import ContinuumRule, grid_distance
from jaxladder.engine.lattice import WORD_BITS, LatticeRule
from jaxladder.engine.sums import order_free
from jaxladder.models import Point
from jaxladder.observables.base import Estimates
from jaxladder.observables.columns import columns_from, padded, sum_of_blocks
from jaxladder.ranges import wavenumbers
from jaxladder.xla import as_one_kernel

MOST_MODES_WITHOUT_FFT = 4
_BLOCK = 8


@dataclass(frozen=True)
class Structure:
    """The vector: abs(sum exp(iqx))^2 for the modes k = 1, 2, ..."""

    rule: LatticeRule | ContinuumRule
    size: int

    name: ClassVar[str] = "structure"
    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.25

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"q": wavenumbers(self.size, self.rule.length)}

    @property
    def workspace(self) -> float:
        if isinstance(self.rule, LatticeRule):
            return 40 * self.rule.length * min(self.rule.pack, WORD_BITS) + 64 * self.rule.length
        return 80 * self.rule.capacity * self.rule.pack

    def cost(self, point: Point) -> float:
        return self.snapshot_cost

    @property
    def snapshot_cost(self) -> float:
        entries = self.rule.shape[0] * self.rule.pack
        if isinstance(self.rule, LatticeRule):
            return 2000 + entries * (0.12 * self.size if self.size <= MOST_MODES_WITHOUT_FFT else 3)
        return 1000 * self.size + entries * (15 + 3 * self.size)

    def memory(self, point: Point) -> float:
        """Of the shortest wave."""
        return timescales.wave_memory(point, self.size)

    def measure(self, state: Array, rows: Array) -> Array:
        if isinstance(self.rule, LatticeRule):
            return _lattice_power(self.rule, state, self.size)
        return _continuum_power(self.rule, state, rows, self.size)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"S": (("q",), means / point.size[1])}


@dataclass(frozen=True)
class SlowModes(Structure):
    name: ClassVar[str] = "slow_modes"
    watched: ClassVar[bool] = True
    time_share: ClassVar[float] = 0


def _lattice_power(rule: LatticeRule, state: Array, modes: int) -> Array:
    if modes <= MOST_MODES_WITHOUT_FFT:
        real, imaginary = few_amplitudes(rule, state, modes)
        return order_free(real**2 + imaginary**2).sum(axis=(1, 2))

    def power(lanes: Array) -> Array:
        amplitude = jnp.fft.rfft(lanes[0] + lanes[1])[:, 1 : modes + 1]
        return order_free(amplitude.real**2 + amplitude.imag**2).sum(axis=0)

    return rule.sum_over_words(state, power, jnp.zeros(modes, jnp.float64))


def few_amplitudes(rule: LatticeRule, state: Array, modes: int) -> list[Array]:
    """The real and the imaginary part of sum exp(iqx), each by (mode, bit, word)."""
    return jnp.split(as_one_kernel(partial(_lattice_amplitudes, rule, modes), state), 2)


def _lattice_amplitudes(rule: LatticeRule, modes: int, state: Array) -> Array:
    angles = np.outer(np.arange(rule.length), wavenumbers(modes, rule.length))
    waves = padded(jnp.asarray(order_free(np.hstack([np.cos(angles), np.sin(angles)]))), _BLOCK)
    u, d = rule.split(padded(state, _BLOCK))
    planes = [u | d] if rule.exclusion == "full" else [u, d]
    bits = (1 << np.arange(min(rule.pack, WORD_BITS))).astype(np.uint32)[None, :, None]

    def amplitudes(first: Array) -> Array:
        weights = columns_from(waves, first, _BLOCK)[..., None, None]
        terms = [
            jnp.where(words[None, None] & bits != 0, weight, 0.0)
            for plane in planes
            for words, weight in zip(columns_from(plane, first, _BLOCK), weights, strict=True)
        ]
        return sum(terms[1:], terms[0])

    return sum_of_blocks(amplitudes, rule.length, _BLOCK)


def _continuum_power(rule: ContinuumRule, state: Array, particles: Array, modes: int) -> Array:
    def power(real: Array, imaginary: Array) -> Array:
        return order_free(order_free(real).sum(axis=0) ** 2 + order_free(imaginary).sum(axis=0) ** 2).sum()

    return by_mode(power, rule, grid_distance(state[:1], state), rule.in_use(particles), modes)


def by_mode(
    total: Callable[[Array, Array], Array], rule: ContinuumRule, steps: Array, in_use: Array, modes: int
) -> Array:
    """`total` of the real and the imaginary part of exp(iqx), for each mode. `steps` are x on the grid."""
    angle = steps.astype(jnp.float64) * (2 * np.pi / rule.ring)
    cos, sin = (jnp.where(in_use, wave(angle), 0.0) for wave in (jnp.cos, jnp.sin))

    # Each mode's phase factor is the last one's times the first one's.
    def next_mode(factor: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        real, imaginary = factor
        found = total(real, imaginary)
        return (real * cos - imaginary * sin, real * sin + imaginary * cos), found

    return lax.scan(next_mode, (cos, sin), length=modes)[1]

"""The structure factor S(q)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule, grid_distance
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.stagger import WORD_BITS
from jaxladder.models import Point, timescales
from jaxladder.models.bins import wavenumbers
from jaxladder.models.moves import any_of
from jaxladder.observables.base import Estimates, Observable
from jaxladder.observables.columns import columns_from, padded, sum_of_blocks, sum_of_rows
from jaxladder.observables.sums import STEP, in_steps, order_free
from jaxladder.support.costs import MOST_MODES_WITHOUT_FFT
from jaxladder.support.xla import as_one_kernel

_BLOCK = 8


@dataclass(frozen=True)
class Structure(Observable):
    """The vector: abs(sum exp(iqx))^2 for the modes k = 1, 2, ..."""

    modes: int

    @property
    def size(self) -> int:
        return self.modes

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"q": wavenumbers(self.modes, self.rule.length)}

    def correlation_time(self, point: Point) -> float:
        """The shortest wave forgets soonest, and so sets the pace."""
        return timescales.wave_correlation_time(point, self.modes)

    def event_sizes(self, point: Point) -> np.ndarray:
        sizes = np.zeros(self.size)
        if point.particles != 1:
            most_particles = point.particles or point.rows * len(point.lanes)
            sizes[: self.modes] = most_particles**2
        return sizes

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        return {"S": means / (point.size[1] or np.nan)}


@dataclass(frozen=True)
class LatticeStructure(Structure):
    """Where N changes, the vector ends with it."""

    rule: LatticeRule

    @property
    def size(self) -> int:
        return self.modes + (not self.rule.table.conserves_particles)

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        if point.particles is not None:
            return super().estimates(means, overall, point)
        # It is then a ratio of means. To first order, a block's excess of particles lowers it in proportion.
        with np.errstate(divide="ignore", invalid="ignore"):
            return {"S": (means[..., :-1] - overall[:-1] * (means[..., -1:] / overall[-1] - 1)) / overall[-1]}

    def measure(self, state: Array, rows: Array) -> Array:
        if self.rule.table.conserves_particles:
            return self._powers(state)
        return jnp.append(self._powers(state), lax.population_count(state).sum(dtype=jnp.float64))

    def _powers(self, state: Array) -> Array:
        if self.modes <= MOST_MODES_WITHOUT_FFT:
            real, imaginary = few_amplitudes(self.rule, state, self.modes)
            return order_free(real**2 + imaginary**2).sum(axis=(1, 2))

        def power(lanes: Array) -> Array:
            amplitude = jnp.fft.rfft(sum(lanes[1:], lanes[0]))[:, 1 : self.modes + 1]
            return order_free(amplitude.real**2 + amplitude.imag**2).sum(axis=0)

        return self.rule.sum_over_words(state, power, jnp.zeros(self.modes, jnp.float64))


@dataclass(frozen=True)
class ContinuumStructure(Structure):
    rule: ContinuumRule

    def measure(self, state: Array, rows: Array) -> Array:
        def power(real: Array, imaginary: Array) -> Array:
            return order_free(real**2 + imaginary**2).sum()

        return by_mode(power, self.rule, grid_distance(state[:1], state), rows, self.modes)


BY_MODEL = {"lattice": LatticeStructure, "gas": LatticeStructure, "continuum": ContinuumStructure}


def few_amplitudes(rule: LatticeRule, state: Array, modes: int) -> list[Array]:
    """The real and the imaginary part of sum exp(iqx), each by (mode, bit, word)."""
    return jnp.split(as_one_kernel(partial(_lattice_amplitudes, rule, modes), state), 2)


def _lattice_amplitudes(rule: LatticeRule, modes: int, state: Array) -> Array:
    angles = np.outer(np.arange(rule.length), wavenumbers(modes, rule.length))
    waves = padded(jnp.asarray(order_free(np.hstack([np.cos(angles), np.sin(angles)]))), _BLOCK)
    planes = rule.split(padded(state, _BLOCK))
    if all(rule.table.excludes((0, one), (0, other)) for one, other in combinations(range(rule.lanes), 2)):
        planes = (any_of(planes),)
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


def by_mode(
    total: Callable[[Array, Array], Array], rule: ContinuumRule, steps: Array, rows: Array, modes: int
) -> Array:
    """`total` of the real and the imaginary part of each ladder's sum exp(iqx), for each mode.

    `steps` are x on the grid, by (particle, ladder).
    """
    angle = steps.astype(jnp.float64) * (2 * np.pi / rule.ring)
    cos, sin = jnp.cos(angle), jnp.sin(angle)

    # Each mode's phase factor is the last one's times the first one's.
    def next_mode(factor: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        real, imaginary = factor
        # Whole numbers of steps add up exactly, in any order.
        sums = sum_of_rows(lambda read: [in_steps(read(0, k)) for k in range(2)], rows, real, imaginary)
        found = total(*(STEP * each for each in sums))
        return (real * cos - imaginary * sin, real * sin + imaginary * cos), found

    return lax.scan(next_mode, (cos, sin), length=modes)[1]

"""The amplitudes of density waves: n(q) = the sum over particles of exp(iqx), at q = 2 pi k / L for k = 1, 2, ...

Each k is a **mode**. Terms are rounded before they are added, so that no order of adding changes a bit.
"""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.stagger import WORD_BITS
from jaxladder.models.bins import wavenumbers
from jaxladder.models.moves import any_of
from jaxladder.observables.sums import STEP, in_steps, order_free
from jaxladder.observables.tools.columns import columns_from, padded, sum_of_blocks, sum_of_rows
from jaxladder.support.xla import as_one_kernel

_COLUMNS_PER_BLOCK = 8


def few_amplitudes(rule: LatticeRule, state: Array, modes: int) -> list[Array]:
    """Return the real and the imaginary part of n(q), each by (mode, bit, word). For a few modes this beats an FFT."""
    return jnp.split(as_one_kernel(partial(_lattice_amplitudes, rule, modes), state), 2)


def _lattice_amplitudes(rule: LatticeRule, modes: int, state: Array) -> Array:
    """Return the sums of cos(qx) for all modes and then those of sin(qx), by (wave, bit, word)."""
    angles = np.outer(np.arange(rule.length), wavenumbers(modes, rule.length))
    waves = order_free(np.hstack([np.cos(angles), np.sin(angles)]))
    waves = padded(jnp.asarray(waves), _COLUMNS_PER_BLOCK)
    planes = rule.split(padded(state, _COLUMNS_PER_BLOCK))
    if rule.table.is_single_file:
        planes = (any_of(planes),)
    ladder_bits = (1 << np.arange(min(rule.pack, WORD_BITS))).astype(np.uint32)[None, :, None]

    def of_block(first: Array) -> Array:
        waves_here = columns_from(waves, first, _COLUMNS_PER_BLOCK)[..., None, None]
        terms = []
        for plane in planes:
            for words, wave in zip(columns_from(plane, first, _COLUMNS_PER_BLOCK), waves_here, strict=True):
                is_occupied = words[None, None] & ladder_bits != 0
                terms.append(jnp.where(is_occupied, wave, 0.0))
        return sum(terms[1:], terms[0])

    return sum_of_blocks(of_block, rule.length, _COLUMNS_PER_BLOCK)


def by_mode(
    total: Callable[[Array, Array], Array], rule: ContinuumRule, steps: Array, rows: Array, modes: int
) -> Array:
    """Return `total(real, imaginary)` for each mode, where those are the parts of n(q) by ladder in the continuum.

    `steps` are the positions on the grid, by (particle, ladder).
    """
    angle = steps.astype(jnp.float64) * (2 * np.pi / rule.ring)
    cos = jnp.cos(angle)
    sin = jnp.sin(angle)

    def in_whole_steps(read: Callable[[int, int], Array]) -> list[Array]:
        return [in_steps(read(0, 0)), in_steps(read(0, 1))]

    def next_mode(phase: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        real, imaginary = phase
        real_sum, imaginary_sum = sum_of_rows(in_whole_steps, rows, real, imaginary)
        of_this_mode = total(STEP * real_sum, STEP * imaginary_sum)
        # The next mode's exp(iqx) is this one's times the first one's.
        return (real * cos - imaginary * sin, real * sin + imaginary * cos), of_this_mode

    _, totals = lax.scan(next_mode, (cos, sin), length=modes)
    return totals

"""Count the pairs of set bits at each distance round a ring of lattices. This is most of the cost of g(r).

`a & b` of two words marks the pair in 32 ladders at once, so the direct way takes about L x r_max operations for each
word. An FFT takes L log L for each ladder, and wins for small packs at a long range.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxladder.engine.lattice import LatticeRule
from jaxladder.observables.tools import bits
from jaxladder.observables.tools.columns import columns_from, set_bits, sum_of_blocks, widened
from jaxladder.support import costs, xla

_CPU_BLOCK = 14
"""The columns that a CPU counts at once. The ladder's make seven words, which take three counts of bits."""
_LONGEST_GPU_BLOCK = 32
"""XLA splits the count of a much longer block into several kernels, which pass large arrays to each other."""


@dataclass(frozen=True)
class SitePairs:
    """The counter of pairs at the distances from 1 to `distances`, in arrays that have the form of a rule's state."""

    rule: LatticeRule
    distances: int
    never_adjacent: bool
    """Whether two neighbouring sites of a lane are never both set. Their pairs can then share a word."""

    def counts(self, state: Array) -> Array:
        """Return the float64 number of pairs in all ladders, by (first lane, second lane, distance)."""
        size = self.rule.size._replace(values=self.distances)
        if costs.pairs_by_fft(size) < costs.pairs_by_popcount(size):
            return self._by_fft(state)
        on_cpu = partial(xla.as_one_kernel, self._in_short_blocks)
        return xla.by_device(on_cpu, self._in_long_blocks, state).astype(jnp.float64)

    def _in_short_blocks(self, state: Array) -> Array:
        """Count as suits a CPU, which keeps a sum for each word in its cache."""
        of_block = self._block_counter(widened(state), _CPU_BLOCK)
        return sum_of_blocks(of_block, self.rule.length, _CPU_BLOCK).sum(axis=-1, dtype=jnp.int64)

    def _in_long_blocks(self, state: Array) -> Array:
        """Count as suits a GPU, for which moving those sums through memory would take longer than counting."""
        length = self.rule.length
        blocks = math.ceil(length / _LONGEST_GPU_BLOCK)
        block = 2 * math.ceil(length / blocks / 2)
        of_block = self._block_counter(state, block)

        def over_words(first: Array) -> Array:
            return of_block(first).sum(axis=-1, dtype=jnp.uint32).astype(jnp.int64)

        return sum_of_blocks(over_words, length, block)

    def _block_counter(self, state: Array, block: int) -> Callable[[Array], Array]:
        """Return a function that counts the pairs which begin in a block of columns, given the first of them.

        Its result is by (first lane, second lane, distance, word). The length of a block must be even.
        """
        length = self.rule.length
        by_lane = bits.continued(state, 0, self.distances).swapaxes(0, 1)
        to_whole_blocks = ((0, 0), (0, -length % block), (0, 0))
        first_sites = jnp.pad(by_lane[:, :length], to_whole_blocks)
        second_sites = jnp.pad(by_lane[:, 1:], to_whole_blocks)

        def of_block(first: Array) -> Array:
            firsts = columns_from(first_sites, first, block, axis=1)[:, None, :, None]
            seconds = columns_from(second_sites, first, block + self.distances - 1, axis=1)[None]
            pairs = [firsts[:, :, k] & seconds[:, :, k : k + self.distances] for k in range(block)]
            if self.never_adjacent:
                pairs = [even | odd for even, odd in zip(pairs[::2], pairs[1::2], strict=True)]
            return set_bits(pairs)

        return of_block

    def _by_fft(self, state: Array) -> Array:
        """Count by the convolution theorem. In float64 the rounding errors stay far below 1/2, so this is exact too."""
        rule = self.rule

        def cross_spectra(occupancy: Array) -> Array:
            amplitude = jnp.fft.rfft(occupancy)
            return (amplitude.conj()[:, None] * amplitude[None]).sum(axis=2)

        zero = jnp.zeros((rule.lanes, rule.lanes, rule.length // 2 + 1), jnp.complex128)
        spectra = bits.sum_over_words(rule, state, cross_spectra, zero)
        return jnp.round(jnp.fft.irfft(spectra, rule.length)[..., 1 : self.distances + 1])

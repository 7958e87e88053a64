"""The mean of a user's function of two times, as a sum over all pairs of configurations:

    <f(t)> = the sum over C and C' of p(C) P(C', t | C, 0) f(C, C').

Where rotations form classes, only one C of each class is followed in time. The function may tell the rotations of a
pair apart, so it sees all of them.
"""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse

from jaxladder.models.functions import Function
from jaxladder.theory.master import evolution
from jaxladder.theory.master.averages import BATCH_ENTRIES
from jaxladder.theory.scope import eager_x64

STARTS_AT_ONCE = 16
"""So many earlier configurations are followed in time together."""


class PairMeans:
    """An evaluator of such means, which compiles each function once for a list of configurations.

    `occupancy` is that list, by (configuration, lane, site). `rotations` is L if they form classes, and otherwise 1.
    """

    def __init__(self, occupancy: np.ndarray, functions: Sequence[Function], rotations: int) -> None:
        self._occupancy = occupancy
        self._functions = functions
        entries_per_pair = occupancy[0].size + max(function.entries + function.size for function in functions)
        self._batch_size = int(np.clip(BATCH_ENTRIES // entries_per_pair, 1, len(occupancy)))
        self._weighted_sums = [_weighted_sum(function, rotations) for function in functions]

    def variables(
        self, transitions: sparse.csr_array, p_of_starts: np.ndarray, lags: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return the functions' variables, by (lag, their own axes).

        `p_of_starts` has each class's whole probability at one of its configurations, and 0 at the others.
        """
        totals = [np.zeros((len(lags), function.size)) for function in self._functions]
        all_starts = np.flatnonzero(p_of_starts)
        with eager_x64(), np.errstate(invalid="ignore"):
            for first in range(0, len(all_starts), STARTS_AT_ONCE):
                starts = all_starts[first : first + STARTS_AT_ONCE]
                at_origin = np.zeros((len(self._occupancy), len(starts)))
                at_origin[starts, np.arange(len(starts))] = 1
                # By (lag, later configuration, start).
                later = np.array(list(evolution.distributions(transitions, at_origin, lags.tolist())))
                for column, start in enumerate(starts):
                    self._add_pairs(totals, start, p_of_starts[start] * later[..., column])

        variables: dict[str, np.ndarray] = {}
        for function, total in zip(self._functions, totals, strict=True):
            variables |= function.variables(total)
        return variables

    def _add_pairs(self, totals: list[np.ndarray], start: int, weights: np.ndarray) -> None:
        """Add the pairs that begin with one configuration. Their `weights` are by (lag, later configuration)."""
        count = len(self._occupancy)
        for first in range(0, count, self._batch_size):
            # All batches have one shape, so the last is filled up with repeats that weigh nothing.
            places = first + np.arange(self._batch_size)
            after = self._occupancy.take(places, axis=0, mode="clip")
            batch_weights = np.where(places < count, weights.take(places, axis=1, mode="clip"), 0)
            for total, weighted_sum in zip(totals, self._weighted_sums, strict=True):
                total += np.asarray(weighted_sum(self._occupancy[start], after, batch_weights))


def _weighted_sum(
    function: Function, rotations: int
) -> Callable[[np.ndarray, np.ndarray, np.ndarray], Array]:
    """Return a compiled sum of a function over a batch of later configurations, averaged over the pairs' rotations."""

    @jax.jit
    def weighted_sum(before: Array, after: Array, weights: Array) -> Array:
        def add_rotation(shift: Array, total: Array) -> Array:
            earlier, later = (jnp.roll(each, shift, axis=-1).astype(jnp.int64) for each in (before, after))
            return total + jax.vmap(function, in_axes=(None, 0))(earlier, later)

        zero = jnp.zeros((len(after), function.size))
        values = lax.fori_loop(0, rotations, add_rotation, zero) / rotations
        # A function need not be defined on pairs that never occur, as two different configurations at lag 0.
        is_finite = jnp.isfinite(values)
        is_undefined = (weights != 0).astype(float) @ (~is_finite).astype(float) > 0
        return jnp.where(is_undefined, jnp.nan, weights @ jnp.where(is_finite, values, 0))

    return weighted_sum

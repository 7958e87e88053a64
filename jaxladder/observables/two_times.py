"""A pack's ladders at two times, in the forms that lagged observables compare."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.observables.base import TwoTimes


def sum_over_columns(
    rule: LatticeRule, times: TwoTimes, compare: Callable[[Array, Array, Array], Array], entries: int
) -> Array:
    """`compare` takes some ladders' float64 particles by (ladder, column), then and now, and their passages.

    Some of those ladders may be empty.
    """

    def of_word(lanes: Array, passages: Array) -> Array:
        return compare(lanes[0] + lanes[1], lanes[2] + lanes[3], passages)

    both = jnp.concatenate([times.then, times.now], axis=1)
    return rule.sum_over_words(both, of_word, jnp.zeros(entries, jnp.float64), times.passages)


def unwrapped(rule: ContinuumRule, times: TwoTimes) -> tuple[Array, Array]:
    """Positions in grid steps by (particle, ladder), then and now, whose differences are displacements."""
    then, now = (rule.unfolded(state).astype(jnp.int64) for state in (times.then, times.now))
    return then, now + rule.ring * times.passages[None]

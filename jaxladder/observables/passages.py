"""A pack's ladders at two times, in the forms that lagged observables compare."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.observables.base import Passage


def sum_over_columns(
    rule: LatticeRule, passage: Passage, compare: Callable[[Array, Array, Array], Array], entries: int
) -> Array:
    """`compare` takes some ladders' float64 particles by (ladder, column), then and now, and their turns.

    Some of those ladders may be empty.
    """

    def of_word(lanes: Array, turns: Array) -> Array:
        return compare(lanes[0] + lanes[1], lanes[2] + lanes[3], turns)

    both = jnp.concatenate([passage.then, passage.now], axis=1)
    return rule.sum_over_words(both, of_word, jnp.zeros(entries, jnp.float64), passage.turns)


def unwrapped(rule: ContinuumRule, passage: Passage) -> tuple[Array, Array]:
    """Positions in grid steps by (particle, ladder), then and now, whose differences are displacements."""
    then, now = (rule.unfolded(state).astype(jnp.int64) for state in (passage.then, passage.now))
    return then, now + rule.ring * passage.turns[None]

"""A pack's ladders at two times, in the forms that lagged observables compare."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.lattice import LatticeRule
from jaxladder.observables.base import TwoTimes
from jaxladder.observables.tools import bits, rods


def sum_over_columns(
    rule: LatticeRule, times: TwoTimes, compare: Callable[[Array, Array, Array], Array], entries: int
) -> Array:
    """Return the sum over a pack of `compare(then, now, passages)`, which is a vector of so many entries.

    It gets some ladders at a time, of which a few may be empty. `then` and `now` are their float64 particles by
    (ladder, row). `passages` are those over each one's marked bond, which where N is fixed follows its last row.
    """

    def of_word(lanes: Array, passages: Array) -> Array:
        then = bits.particles_by_column(lanes[: rule.lanes])
        now = bits.particles_by_column(lanes[rule.lanes :])
        return compare(then, now, passages)

    both = jnp.concatenate([times.then, times.now], axis=1)
    over_marked_bond = times.passages[: rule.pack]
    return bits.sum_over_words(rule, both, of_word, jnp.zeros(entries, jnp.float64), over_marked_bond)


def unwrapped(rule: ContinuumRule, times: TwoTimes) -> tuple[Array, Array]:
    """Return positions in grid steps by (particle, ladder), then and now, whose differences are displacements."""
    then = rods.unfolded(times.then).astype(jnp.int64)
    now = rods.unfolded(times.now).astype(jnp.int64)
    laps_of_first_particle = times.passages[None]
    return then, now + rule.ring * laps_of_first_particle

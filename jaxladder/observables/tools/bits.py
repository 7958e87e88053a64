"""Look at the cells of a pack of lattices.

A state is by (row, lane, word), and each bit of a word belongs to one ladder. So `a & b` asks of 32 ladders at once
whether two cells are both occupied, and `count` says in how many they are. Bits that hold no ladder are 0.

The rows are not always the sites. With open ends a few empty rows follow the last site, and where sites differ each
ladder is held at an offset of its own. `by_site` and `with_sites_ahead` undo both.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine.lattice import LatticeRule
from jaxladder.engine.stagger import WORD_BITS
from jaxladder.models.moves import Reader
from jaxladder.models.transitions import Transition


def count(words: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return the number of set bits as float64, summed along these axes or by default along all."""
    return lax.population_count(words).sum(axis=axis, dtype=jnp.float64)


def count_by_lane(state: Array) -> Array:
    """Return the number of set bits in each lane of an array by (row, lane, word), as float64."""
    return lax.population_count(state).sum(axis=(0, 2), dtype=jnp.uint32).astype(jnp.float64)


def by_site(rule: LatticeRule, state: Array) -> Array:
    """Return the state by (site, lane, word)."""
    return rule.stagger.undone(state)[: rule.sites]


def with_sites_ahead(rule: LatticeRule, state: Array, ahead: int) -> Array:
    """Return the L columns in order, and up to L more: the ring's first ones again, or empty ones after an open end.

    On a ring, each ladder may begin at another site, which no sum round the ring can tell.
    """
    if rule.table.open:
        return jnp.pad(by_site(rule, state), ((0, ahead), (0, 0), (0, 0)))
    return continued(state, 0, ahead)


def continued(state: Array, before: int, after: int) -> Array:
    """Return the rows with the ring continued at both ends by so many."""
    return jnp.concatenate([state[len(state) - before :], state, state[:after]])


def reader(rule: LatticeRule, state: Array) -> Reader:
    """Return a function that gives a cell as seen from all rows at once, by (row, word), as far as a move looks."""
    before = -rule.reads[0]
    ring = continued(state, before, rule.reads[-1])

    def read(column: int, lane: int) -> Array:
        return ring[before + column : before + column + rule.length, lane]

    return read


def possibilities(rule: LatticeRule, state: Array, limits: Array | None) -> Callable[[Transition], Array]:
    """Return a function that says in which ladders a move can happen, by (site, word). It ignores the move's rate.

    If all sites are alike, each ladder may begin at another site. Swept factors by site need the pack's `limits`,
    which hold them only while their rate is positive.
    """
    read = reader(rule, state if rule.table.sites_are_alike else rule.stagger.undone(state))

    def can_happen(move: Transition) -> Array:
        allowed = move.allowed(read)[: rule.sites]
        if not move.needs.filled:
            allowed &= rule.in_use[None]  # A bit that holds no ladder looks like an empty lattice.
        if move.swept is not None:
            assert limits is not None
            return jnp.where(rule.draws.relative_factors(move, limits)[:, None] > 0, allowed, 0)
        if move.factors is not None:
            return jnp.where(move.factors[:, None] > 0, allowed, 0)
        return allowed

    return can_happen


def sum_over_words(
    rule: LatticeRule, state: Array, measure: Callable[..., Array], zero: Array, *by_ladder: Array
) -> Array:
    """Return the sum of `measure` over the words of a state, which it takes one at a time to bound the memory.

    `measure` gets a word's ladders unpacked, as float64 occupancies by (lane, ladder, row). Ladders beyond the pack's
    last are empty. It also gets those ladders' part of each array in `by_ladder`. `zero` starts the sum.
    """
    ladders = min(rule.pack, WORD_BITS)
    bit = jnp.arange(ladders, dtype=jnp.uint32)[None, :, None]
    extras_by_word = [jnp.pad(array, (0, -rule.pack % ladders)).reshape(-1, ladders) for array in by_ladder]

    def add_word(total: Array, of_word: list[Array]) -> tuple[Array, None]:
        lanes, *extras = of_word
        occupancy = (lanes[:, None] >> bit & 1).astype(jnp.float64)
        return total + measure(occupancy, *extras), None

    lanes_by_word = state[..., : rule.used_words].T
    total, _ = lax.scan(add_word, zero, [lanes_by_word, *extras_by_word])
    return total


def particles_by_column(occupancy: Array) -> Array:
    """Return the sum over the first axis, which is that of the lanes. XLA fuses these additions with what follows."""
    return sum(occupancy[1:], occupancy[0])

"""The parallel schedule: in each round, every row fires whose clock is earlier than all that it conflicts with.

A round has three steps, with barriers between them: who fires, their random words and next clocks, the new state.
XLA splits a step with many inputs into several GPU kernels unless it has a single output, so two lanes share a uint64.
Arrays run over (pack, row, ...), since under vmap each gather would cost further kernels.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxladder.engine import clocks
from jaxladder.engine.rule import Parameters, Planes, Rule, neighbour
from jaxladder.engine.stream import Stream, counters_for, halves, joined, threefry

ROUNDS_PER_BURST = 16
LONGEST_TICK = 64
"""Attempts per row. Twice as many would overflow a clock."""

Entries = tuple[Array, ...]
"""A state as the rounds have it. Converting costs as much as a round, and so is done once per tick."""
# The entries, the clocks, the counters drawn, and the windings.
_Rounds = tuple[Entries, Array, Array, Array | None]


class Constants(NamedTuple):
    """What stays the same through a burst, in the shapes that the rounds need."""

    horizon: Array
    key: list[Array]
    limits: list[Array]
    multipliers: list[Array]
    neighbours: dict[int, tuple[Array, Array]]
    """By offset, where the number of rows is data: each row's neighbour, and whether the seam lies between them."""


def horizon(xp: Any, attempts: Any, rows: Any) -> Any:
    """The clocks' reading at the end of a tick that has this many attempts on average."""
    return xp.rint(attempts / rows.astype(float) * clocks.MEAN_WAIT).astype(xp.uint32)


def unrolled(on_cpu: bool) -> int:
    """Rounds per loop iteration. More spread a GPU's kernels for the loop's own counters; fewer compile sooner."""
    return 2 if on_cpu else 8


def start(rule: Rule, stream: Stream, parameters: Parameters, horizon: Array) -> tuple[Stream, Array]:
    """New clocks. A pack with `horizon` 0 sits this tick out, and draws nothing."""
    capacity = rule.shape[0]
    times = clocks.fresh(rule, jax.vmap(lambda own: own.words(capacity))(stream), parameters.rows[:, None])
    return stream.skip(jnp.where(horizon > 0, counters_for(capacity), 0)), times


def burst(
    rule: Rule,
    unrolled: int,
    begun: Entries,
    stream: Stream,
    times: Array,
    parameters: Parameters,
    horizon: Array,
    windings: Array | None,
) -> tuple[Entries, Stream, Array, Array, Array | None]:
    """Some rounds. Also says which packs have clocks before `horizon`; a pack that had none stays as it is.

    Unless `windings` is None, the rule's are added to it.
    A round cannot work in place. An even number `unrolled` can swap two buffers, where one would copy its result back.
    """
    capacity, own = rule.shape[0], rule.words * rule.shape[-1]
    multipliers = (
        jax.vmap(lambda each: each.words(own))(stream).reshape(-1, rule.words, 1, rule.shape[-1]) | 1
    )
    offsets = [] if rule.fills_all_rows else [offset for offset in rule.reads if offset]
    constants = Constants(
        horizon[:, None],
        list(stream.key.T[..., None]),
        rule.limits_by_row(parameters.limits),
        list(multipliers.swapaxes(0, 1)),
        {offset: _neighbours(capacity, offset, parameters.rows) for offset in offsets},
    )
    constants, per_round = lax.optimization_barrier(constants), counters_for(1 + rule.words) * capacity

    def iterate(_: Array, carry: _Rounds) -> _Rounds:
        entries, times, drawn, windings = carry
        for number in range(unrolled):
            role = lax.optimization_barrier(
                clocks.roles(rule, partial(_shifted, constants, times), constants.horizon)
            )
            times, words = draw(rule, role, times, drawn, number * per_round, constants)
            moved, times = lax.optimization_barrier((_attempt(rule, entries, role, words, constants), times))
            if windings is not None and not rule.anchored:
                first_row = (state_of(rule, tuple(part[:, 0] for part in each)) for each in (entries, moved))
                windings += jnp.where(role[:, -1:] == 1, jax.vmap(rule.windings)(*first_row), 0)
            entries = moved
        return entries, times, drawn + unrolled * per_round, windings

    def waiting(times: Array) -> Array:
        return (times < constants.horizon).any(axis=1)

    first = begun, times, stream.drawn[:, None] + counters_for(own), windings
    entries, later, drawn, windings = lax.fori_loop(0, ROUNDS_PER_BURST // unrolled, iterate, first)
    stream = stream._replace(drawn=jnp.where(waiting(times), drawn[:, 0], stream.drawn))
    if rule.anchored:
        state, moved = state_of(rule, begun), state_of(rule, entries)
        windings = windings if windings is None else windings + rule.windings(state[:, 0], moved[:, 0])
        entries = entries_of(rule, rule.folded(state[:, :1], moved))
    return entries, stream, later, waiting(later), windings


def entries_of(rule: Rule, state: Array) -> Entries:
    return _joined(rule.split(state))


def state_of(rule: Rule, entries: Entries) -> Array:
    return rule.join(_halves(entries))


def draw(
    rule: Rule, role: Array, times: Array, drawn: Array, skipped: int, constants: Constants
) -> tuple[Array, list[Array]]:
    """The next clocks, and for each row the words of the attempt that writes it."""
    capacity = role.shape[1]
    behind = (jnp.maximum(role, 1) - 1).astype(jnp.uint32)
    writer = (lax.broadcasted_iota(jnp.uint32, role.shape, 1) + capacity - behind) % capacity
    counters = [
        drawn + (writer + (skipped + k * capacity)).astype(jnp.uint64)
        for k in range(counters_for(1 + rule.words))
    ]
    wait, *words = (word for each in counters for word in threefry(constants.key, each))
    later = jnp.where(role == 1, times + clocks.waiting_time(wait, clocks.marks_of(rule)), times)
    return lax.optimization_barrier((later, words[: rule.words]))


def _attempt(rule: Rule, entries: Entries, role: Array, words: list[Array], constants: Constants) -> Entries:
    """Each row works out the one attempt that may write it."""
    written = [(role == place)[..., None] for place, _ in enumerate(rule.writes, 1)]

    def seen(array: Array, offset: int) -> Array:
        moved = _shifted(constants, array, offset)
        if offset in constants.neighbours:
            return rule.across_seam(moved, constants.neighbours[offset][1][..., None], offset)
        return moved

    def from_writer(array: Array, offset: int) -> Array:
        row = seen(array, offset)
        for flags, place in zip(written[1:], rule.writes[1:], strict=True):
            row = jnp.where(flags, seen(array, offset - place), row)
        return row

    window = [_halves([from_writer(each, offset) for each in entries]) for offset in rule.reads]
    own = [
        word[..., None] * multiplier for word, multiplier in zip(words, constants.multipliers, strict=True)
    ]
    limits = [from_writer(each, 0) if each.shape[1] > 1 else each for each in constants.limits]
    for flags, planes in zip(written, rule.attempt(window, own, limits), strict=True):
        entries = tuple(jnp.where(flags, new, old) for new, old in zip(_joined(planes), entries, strict=True))
    return entries


def _shifted(constants: Constants, array: Array, offset: int) -> Array:
    """Each row's neighbour in place of the row."""
    if offset not in constants.neighbours:
        return jnp.roll(array, -offset, axis=1) if offset else array
    flat, (index, _) = array.reshape(-1, *array.shape[2:]), constants.neighbours[offset]
    return flat.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _neighbours(capacity: int, offset: int, rows: Array) -> tuple[Array, Array]:
    pack, row = (lax.broadcasted_iota(jnp.uint32, (len(rows), capacity), axis) for axis in (0, 1))
    index, crossed = neighbour(row, offset, rows[:, None])
    return pack * capacity + jnp.minimum(index, capacity - 1), crossed


def _joined(planes: Planes) -> Entries:
    pairs = [planes[first : first + 2] for first in range(0, len(planes), 2)]
    return tuple(joined(*pair) if len(pair) == 2 else pair[0] for pair in pairs)


def _halves(entries: Sequence[Array]) -> Planes:
    return tuple(
        plane for each in entries for plane in ([each] if each.dtype == jnp.uint32 else halves(each))
    )

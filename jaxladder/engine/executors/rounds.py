"""XLA in rounds: many attempts of a pack at once, on any device.

The rule's **reach** is the greatest distance at which one attempt can write a row that another reads or writes.
Attempts that are further apart commute. Give each row a **clock**, which is the number of
its next attempt in the sequence. In a **round**, every row fires whose clock is earlier than all others within reach.
So each attempt comes after all earlier ones that it does not commute with, and the result is that of the serial order.

The attempts are taken in **lots**, each of which is sorted by row to link every attempt to its row's next one.

A round is three GPU kernels, with barriers between them: who fires; their random words and next clocks; the new state.
XLA splits a step with many inputs into several kernels unless it has a single output, so two planes share a uint64.
Arrays run over (pack, row, ...).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.engine import sequence
from jaxladder.engine.executors.base import BatchExecutor, Moving
from jaxladder.engine.rule import Parameters, Planes, Rule, neighbour
from jaxladder.engine.stream import Stream, halves, joined
from jaxladder.support.xla import scope

SWEEPS_PER_LOT = 32
"""A sweep is one attempt for each row. A lot ends with some nearly empty rounds, which longer lots make up for."""
ROUNDS_PER_BURST = 16
"""The rounds between two checks for the end of a lot. For each check, a GPU waits for the host."""

_NEVER = np.uint32(2**32 - 1)
"""The clock of a row that has no attempt left in the lot."""

_ROLES = 16
"""More than the rows that an attempt can write. A clock times this fits 32 bits up to 2^23 rows, which no model has."""

_Paired = tuple[Array, ...]
"""A state's planes, with two in each uint64."""


class _Constants(NamedTuple):
    """What stays the same through all rounds, in the shapes that they need."""

    stream: Stream
    rows: Array
    limits: list[Array]
    multipliers: list[Array]
    neighbours: dict[int, tuple[Array, Array]]
    """By offset, where the number of rows is data: each row's neighbour, and whether the seam lies between them."""


class _Lot(NamedTuple):
    """Consecutive attempts, whose clocks count from the first of them."""

    first: Array
    """The number of that attempt."""
    next_clocks: Array
    """By (pack, an attempt's clock): the clock of the next attempt at the same row."""


class _Progress(NamedTuple):
    """What a round changes."""

    state: _Paired
    passages: Array | None
    clocks: Array


@dataclass(frozen=True)
class Rounds(BatchExecutor):
    """Rounds of attempts that commute, in pure XLA."""

    unrolled: int = 8
    """Rounds per loop iteration. It is even, so that rounds can swap two buffers, and need not copy a result back."""

    name = "xla-rounds"

    def make_batch_attempts(
        self, packs: Moving, parameters: Parameters, attempts: Array
    ) -> tuple[Array, Array | None]:
        rule = self.rule
        constants = _constants(rule, packs.stream, parameters)

        def through_lot(number: Array, carry: tuple[_Paired, Array | None]) -> tuple[_Paired, Array | None]:
            lot, clocks = _linked_lot(rule, constants, number * lot_size(rule), attempts)
            start = _Progress(*carry, clocks)
            with scope("bursts"):
                end = lax.while_loop(_has_attempts_left, partial(self._burst, constants, lot), start)
            return end.state, end.passages

        paired = _paired(rule.split(packs.state.reshape(-1, *rule.shape)))
        lots = (attempts.max() + lot_size(rule) - 1) // lot_size(rule)
        with scope("lots"):
            paired, passages = lax.fori_loop(jnp.uint32(0), lots, through_lot, (paired, packs.passages))
        return rule.join(_planes(paired)).reshape(packs.state.shape), passages

    def _burst(self, constants: _Constants, lot: _Lot, progress: _Progress) -> _Progress:
        def some_rounds(_: Array, progress: _Progress) -> _Progress:
            for _round in range(self.unrolled):
                progress = _after_round(self.rule, constants, lot, progress)
            return progress

        return lax.fori_loop(0, ROUNDS_PER_BURST // self.unrolled, some_rounds, progress)


def lot_size(rule: Rule) -> int:
    return SWEEPS_PER_LOT * rule.shape[0]


def sorted_type(rule: Rule) -> type[np.unsignedinteger]:
    """Return the narrowest type in which an attempt's row and clock can be sorted as one number."""
    greatest = (rule.shape[0] + 1) * lot_size(rule)
    return np.uint32 if greatest < 2**32 else np.uint64


def _constants(rule: Rule, stream: Stream, parameters: Parameters) -> _Constants:
    # A ring of a fixed size is rolled. One whose size is data uses tables of neighbours, which exist only for
    # `rule.reads`. Its rule must therefore read every row within reach, and write only its own.
    assert rule.fills_all_rows or (rule.writes == (0,) and len(rule.reads) == 2 * rule.reach + 1)
    entries = jnp.arange(rule.shape[-1], dtype=jnp.uint32)
    multipliers = jax.vmap(lambda own: sequence.multipliers(rule, own, entries))(stream)
    offsets = [] if rule.fills_all_rows else [offset for offset in rule.reads if offset]
    constants = _Constants(
        Stream(list(stream.key.T[..., None]), stream.drawn[:, None]),
        parameters.rows[:, None],
        rule.limits_by_row(parameters.limits),
        [each[:, None] for each in multipliers],
        {offset: _neighbours(rule.shape[0], offset, parameters.rows) for offset in offsets},
    )
    return lax.optimization_barrier(constants)


def _neighbours(capacity: int, offset: int, rows: Array) -> tuple[Array, Array]:
    """Return each row's neighbour, as an index among the rows of all packs, and whether the seam lies between them."""
    pack = lax.broadcasted_iota(jnp.uint32, (len(rows), capacity), 0)
    row = lax.broadcasted_iota(jnp.uint32, (len(rows), capacity), 1)
    index, crossed = neighbour(row, offset, rows[:, None])
    return pack * capacity + jnp.minimum(index, capacity - 1), crossed


# A lot.


def _linked_lot(rule: Rule, constants: _Constants, first: Array, attempts: Array) -> tuple[_Lot, Array]:
    """Return the lot that begins with attempt number `first`, and each row's first clock in it."""
    capacity = rule.shape[0]
    size = lot_size(rule)
    kind = sorted_type(rule)
    clocks = jnp.arange(size, dtype=jnp.uint32)[None]
    dither = sequence.dither(rule, constants.stream, constants.rows)
    rows, *_ = sequence.attempt_at(rule, constants.stream, first + clocks, constants.rows, dither)
    # What lies beyond a pack's last attempt goes to a row that does not exist.
    rows = jnp.where(first + clocks < attempts[:, None], rows, capacity)

    rows_and_clocks = rows.astype(kind) * size + clocks.astype(kind)
    by_row = lax.sort(rows_and_clocks, dimension=1, is_stable=False)
    rows = (by_row // size).astype(jnp.uint32)
    clocks = (by_row % size).astype(jnp.uint32)

    def linked(rows: Array, clocks: Array) -> tuple[Array, Array]:
        successors = jnp.where(rows[1:] == rows[:-1], clocks[1:], _NEVER)
        next_clocks = jnp.full(size, _NEVER).at[clocks[:-1]].set(successors, unique_indices=True)
        first_clocks = jnp.full(capacity, _NEVER).at[rows].min(clocks, mode="drop")
        return next_clocks, first_clocks

    next_clocks, first_clocks = jax.vmap(linked)(rows, clocks)
    return _Lot(first, next_clocks), first_clocks


def _has_attempts_left(progress: _Progress) -> Array:
    return (progress.clocks < _NEVER).any()


# A round.


def _after_round(rule: Rule, constants: _Constants, lot: _Lot, progress: _Progress) -> _Progress:
    # A single array makes this a single kernel.
    writers = lax.optimization_barrier(_writers(rule, constants, progress.clocks))
    writers_clocks = writers // _ROLES
    roles = writers % _ROLES
    fires = roles == 1

    any_dither = jnp.uint32(0)  # Only an attempt's row depends on it, which is known.
    numbers = lot.first + writers_clocks
    _, *words = sequence.attempt_at(rule, constants.stream, numbers, constants.rows, any_dither)
    next_clocks = jnp.take_along_axis(lot.next_clocks, writers_clocks, axis=1, mode="promise_in_bounds")
    clocks = jnp.where(fires, next_clocks, progress.clocks)
    is_written = [(roles == behind + 1)[..., None] for behind in rule.writes]
    words, clocks, is_written = lax.optimization_barrier((words, clocks, is_written))

    state = _attempted(rule, constants, progress.state, is_written, words)
    state, clocks = lax.optimization_barrier((state, clocks))

    passages = progress.passages
    if passages is not None:
        events = _events(rule, constants, progress.state, words)
        passages += _passages_in_round(rule, progress.state, state, events, fires)
    return _Progress(state, passages, clocks)


def _events(rule: Rule, constants: _Constants, state: _Paired, words: list[Array]) -> list[Array]:
    """Return the counter's `events` for an attempt at each row. They mean something only at the rows that fire."""
    window = [_planes([_shifted(constants, array, offset) for array in state]) for offset in rule.reads]
    own_words = sequence.own_words(rule, [word[..., None] for word in words], constants.multipliers)
    return rule.counter.events(window, own_words, constants.limits)


def _passages_in_round(
    rule: Rule, before: _Paired, after: _Paired, events: list[Array], fires: Array
) -> Array:
    """Return what a round adds to each pack's passages. No two of its attempts write the same row."""
    first_row = rule.counter.first_row

    def written_rows(state: _Paired) -> list[Planes]:
        """Return the rows that an attempt would write, for each row at which it can count."""
        shifted = [[jnp.roll(array, -offset, axis=1) for array in state] for offset in rule.writes]
        return [_planes([array[:, first_row:] for array in arrays]) for arrays in shifted]

    rows = jnp.arange(first_row, rule.shape[0], dtype=jnp.uint32)
    in_one_pack = jax.vmap(rule.counter.found)
    in_all_packs = jax.vmap(in_one_pack, in_axes=(0, 0, 0, None))
    # Where there are events, the first row that can count is row 0.
    by_row = in_all_packs(written_rows(before), written_rows(after), events, rows)
    return jnp.where(fires[:, first_row:, None], by_row, 0).sum(axis=1)


def _writers(rule: Rule, constants: _Constants, clocks: Array) -> Array:
    """Return, for each row, `_ROLES` x the clock of the attempt that writes it in this round + the row's **role**.

    The role is k + 1 if that attempt is k rows behind. A row that stays as it is gets 0 for both.
    """
    within_reach = [offset for offset in range(-rule.reach, rule.reach + 1) if offset]
    writers = jnp.uint32(0)
    for behind in rule.writes:
        own = _shifted(constants, clocks, -behind)
        rivals = [_shifted(constants, clocks, offset - behind) for offset in within_reach]
        # On a short ring a row is its own rival. Two different rows never have the same clock.
        fires = (own < _NEVER) & (own <= reduce(jnp.minimum, rivals))
        writers = jnp.where(fires, own * _ROLES + (behind + 1), writers)
    return writers


def _attempted(
    rule: Rule, constants: _Constants, state: _Paired, is_written: list[Array], words: list[Array]
) -> _Paired:
    """Return the state after a round. Each row works out the one attempt that may write it.

    Entry k of `is_written` says which rows are written by an attempt k rows behind.
    """
    window = []
    for offset in rule.reads:
        paired = [_of_writer(constants, is_written, each, offset) for each in state]
        planes = _planes(paired)
        if offset in constants.neighbours:
            _, crossed = constants.neighbours[offset]
            planes = tuple(rule.across_seam(plane, crossed[..., None], offset) for plane in planes)
        window.append(planes)
    own_words = sequence.own_words(rule, [word[..., None] for word in words], constants.multipliers)
    limits = [
        _of_writer(constants, is_written, each, 0) if each.shape[1] > 1 else each for each in constants.limits
    ]

    for written, planes in zip(is_written, rule.attempt(window, own_words, limits), strict=True):
        state = tuple(jnp.where(written, new, old) for new, old in zip(_paired(planes), state, strict=True))
    return state


def _of_writer(constants: _Constants, is_written: list[Array], array: Array, offset: int) -> Array:
    """Return, in place of each row, the row that lies at this offset from the one whose attempt writes it."""
    found = _shifted(constants, array, offset)
    for behind in range(1, len(is_written)):
        found = jnp.where(is_written[behind], _shifted(constants, array, offset - behind), found)
    return found


def _shifted(constants: _Constants, array: Array, offset: int) -> Array:
    """Return each row's neighbour in place of the row."""
    if offset not in constants.neighbours:
        return jnp.roll(array, -offset, axis=1) if offset else array
    index, _ = constants.neighbours[offset]
    all_rows = array.reshape(-1, *array.shape[2:])
    return all_rows.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _paired(planes: Planes) -> _Paired:
    pairs = [planes[first : first + 2] for first in range(0, len(planes), 2)]
    return tuple(joined(*pair) if len(pair) == 2 else pair[0] for pair in pairs)


def _planes(paired: Sequence[Array]) -> Planes:
    planes: list[Array] = []
    for each in paired:
        planes += halves(each) if each.dtype == jnp.uint64 else [each]
    return tuple(planes)

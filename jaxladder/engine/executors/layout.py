"""The sizes of the resident kernel's blocks and lists, for a rule and a card. They affect the speed alone."""

import math
from typing import NamedTuple

from jaxladder.engine.rule import Rule
from jaxladder.support import costs

_WARP = 32
"""The threads that a card runs in step."""
_CELL_BYTES = 16
"""The most that a thread moves from shared memory with one instruction."""
_ROW_BYTES = 128
"""Shared memory serves so many adjacent bytes at once. A wider slice would gain nothing."""
_PREFERRED_SLICE_BYTES = 32 * 1024
"""Two such blocks fit a T4's multiprocessor, so that one can work while the other waits at its barrier."""
_MOST_THREADS = 512
"""Of a block. Each may then have 128 registers."""
_FULLNESS = 0.8
"""A round has slots for this fraction of the attempts that could be made at once. Few slots then stay vacant."""
_STATES_PER_LIST = 2
"""A longer list saves launches. With this, a run needs no more memory than in XLA's rounds."""
_LEAST_SWEEPS_PER_LIST = 4
_LEAST_ATTEMPTS_PER_LIST = 1024
_MOST_ROUNDS = 1024


class Layout(NamedTuple):
    """The sizes that `list.cuh` describes."""

    rounds: int
    slots: int
    sorters: int
    slice: int
    cell: int

    @property
    def appliers(self) -> int:
        """The threads in a block of `apply_rounds`."""
        return self.slots * self.slice // self.cell


def layout_for(rule: Rule, shared_bytes: int) -> Layout | None:
    """Return the layout for a card whose blocks may have so much shared memory. None if the ring is too long."""
    rows = rule.shape[0]
    width = rule.shape[-1]
    entry_bytes = 4 * rule.planes
    widest_cell = _power_of_two_up_to(_CELL_BYTES / entry_bytes)

    widest_slice = min(_power_of_two_up_to(_ROW_BYTES / entry_bytes), _power_of_two_from(width))
    preferred_slice = _power_of_two_up_to(_PREFERRED_SLICE_BYTES / (rows * entry_bytes))
    entries = min(widest_slice, preferred_slice)
    cell = min(widest_cell, entries)
    cells_per_row = entries // cell

    natural_slots = rows * costs.firing_share(rule.reach)
    threads = math.ceil(_FULLNESS * natural_slots) * cells_per_row
    if threads > _WARP:
        threads = _in_whole_warps(threads)
    slots = threads // cells_per_row
    # In a group that is much larger than a round, many attempts are within reach of each other, and need more passes.
    sorters = _in_whole_warps(natural_slots)

    # The first attempt must find a slot even if all others of its group are quicker.
    least_rounds = math.ceil(sorters / slots)
    rounds = max(least_rounds, min(list_budget(rule) // (slots * slot_bytes(rule)), _MOST_ROUNDS))
    layout = Layout(rounds, slots, sorters, entries, cell)
    fits = max(board_bytes(rule, layout), slice_bytes(rule, layout)) <= shared_bytes
    return layout if fits else None


def slot_bytes(rule: Rule) -> int:
    """Return the size of a `Slot` of `list.cuh`."""
    return 8 * rule.words


def board_bytes(rule: Rule, layout: Layout) -> int:
    """Return the size of the `Board` of `sort.cu`, which ends on a whole word."""
    rows = rule.shape[0]
    return 4 * (rows + layout.rounds + 3 + math.ceil(rows / 2))


def slice_bytes(rule: Rule, layout: Layout) -> int:
    return 4 * rule.shape[0] * rule.planes * layout.slice


def list_budget(rule: Rule) -> int:
    """Return the bytes that a pack's list may take. A small pack gets enough for a few sweeps."""
    state_bytes = 4 * math.prod(rule.shape)
    least_attempts = max(_LEAST_SWEEPS_PER_LIST * rule.shape[0], _LEAST_ATTEMPTS_PER_LIST)
    return max(_STATES_PER_LIST * state_bytes, least_attempts * slot_bytes(rule))


def _in_whole_warps(threads: float) -> int:
    warps = max(1, round(threads / _WARP))
    return min(warps * _WARP, _MOST_THREADS)


def _power_of_two_up_to(bound: float) -> int:
    """Return the greatest power of two that is at most the bound, or 1."""
    return 1 << max(0, int(bound).bit_length() - 1)


def _power_of_two_from(bound: int) -> int:
    return 1 << (bound - 1).bit_length()

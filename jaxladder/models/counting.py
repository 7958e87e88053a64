"""Count a lattice's allowed configurations with given numbers of particles, and draw uniform samples of them.

The **numbers** are those of the table's conserved families (species.py). With one species they are (N,), or () where N
changes. automaton.py and uniform.py deal with that case. With species there are two ways.

- If `forbid` treats all species alike, a sample is one of a single species, whose particles are then shuffled.
- Otherwise a table says in how many ways the rest of the lattice can be filled, and a sample is drawn a column at a
  time. Let W(c, n, s, a) be the number of ways to fill c more columns with the numbers n, if the automaton is in the
  state s and began in the state a. A column with the value v holds the numbers n(v), and leads from s to s(v):

      W(c + 1, n, s, a) = sum over v of W(c, n - n(v), s(v), a)

  W(0, n, s, a) is 1 if all of n is 0 and a walk from a may end in s, and otherwise 0.
  The table has L x (N_1 + 1) x (N_2 + 1) x ... entries for each pair of states, which limits the size of the lattice.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from threading import Lock
from typing import NamedTuple

import numpy as np
import scipy  # Its parts load when they are used, and most commands need none.

from jaxladder.models.automaton import FORBIDDEN, Automaton, census
from jaxladder.models.point import Numbers
from jaxladder.models.table import Table
from jaxladder.models.uniform import uniform_occupancies

MAX_TABLE_ENTRIES = 200_000_000
"""A table of this size takes 1.6 GB, and about a minute."""
_QUICKLY_COUNTED_ENTRIES = 20_000_000

_table_lock = Lock()
"""Threads that draw for the same point wait for one table, and then find it in the cache."""


def log_count(table: Table, numbers: Numbers) -> float:
    """Return ln of the number of configurations, or raise a ValueError if there is none.

    With species, a lattice that is far too large to list its configurations gets only an upper bound.
    """
    assert table.length
    walks = table.automaton
    if not numbers:
        return walks.log_partition(table.length)
    if not table.species:
        return census(walks, table.length, numbers[0]).log_count
    if _table_entries(table, numbers) > _QUICKLY_COUNTED_ENTRIES:
        return walks.log_partition(table.length)
    return _log_count_of_species(table, numbers)


def uniform_cells(table: Table, numbers: Numbers, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return independent samples, as booleans by (sample, plane, site). Species that are not conserved are absent."""
    if not table.species:
        return uniform_occupancies(table, numbers[0], count, rng)
    if table.forbids_all_species_alike:
        return _shuffled(table, numbers, count, rng)
    if _table_entries(table, numbers) > MAX_TABLE_ENTRIES:
        raise ValueError(
            "forbid: it tells the species apart, and this lattice is too large to draw such configurations at random; "
            "use start='even' or start='block', or give a configuration"
        )
    return _column_by_column(table, numbers, count, rng)


def rounded_numbers(wanted: Sequence[float]) -> Numbers:
    """Return whole numbers near these, for a short lattice. No family vanishes, and a full lattice stays so.

    >>> rounded_numbers([3.3, 3.3, 3.4]), rounded_numbers([3, 0.1]), rounded_numbers([1.5] * 4)
    ((3, 3, 4), (2, 1), (1, 1, 2, 2))
    """
    numbers = [max(1, round(number)) if number else 0 for number in wanted]
    total = max(round(sum(wanted)), int(np.count_nonzero(wanted)))
    while sum(numbers) != total:
        # One particle goes to the family that lacks the most, or is taken from the one with the most to spare.
        excess = np.subtract(numbers, wanted)
        if sum(numbers) < total:
            numbers[excess.argmin()] += 1
        else:
            numbers[np.where(np.greater(numbers, 1), excess, -np.inf).argmax()] -= 1
    return tuple(numbers)


def _shuffled(table: Table, numbers: Numbers, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the places of all particles as if they were of one species, and then deal the species out among them."""
    is_occupied = uniform_occupancies(table.without_species, sum(numbers), count, rng)
    hands = []
    for family, number in zip(table.families, numbers, strict=True):
        occupancies = np.array([table.species.index(letter) + 1 for letter in family], np.int8)
        hands.append(rng.choice(occupancies, (count, number)))
    occupancy = np.zeros(is_occupied.shape, np.int8)
    occupancy[is_occupied] = rng.permuted(np.hstack(hands), axis=1).ravel()
    return table.planes.cells(occupancy)


class _Columns(NamedTuple):
    """The values that a column may have, with what each holds."""

    values: np.ndarray
    numbers: np.ndarray
    """By (value, family)."""

    @classmethod
    def of(cls, table: Table, only_conserved: bool) -> "_Columns":
        """Return them for a table. Samples have `only_conserved` species, whereas counts have all."""
        walks = table.automaton
        numbers = table.numbers_in_column
        can_occur = (walks.steps != FORBIDDEN).any(axis=0)
        if only_conserved:
            can_occur &= numbers.sum(axis=1) == walks.particles
        return cls(np.flatnonzero(can_occur), numbers[can_occur])


def _table_entries(table: Table, numbers: Numbers) -> int:
    assert table.length
    walks = table.automaton
    return (
        table.length
        * math.prod(number + 1 for number in numbers)
        * len(walks.steps)
        * len(_first_states(walks))
    )


def _first_states(walks: Automaton) -> np.ndarray:
    return np.flatnonzero(walks.closing.any(axis=1))


def _log_ways(table: Table, numbers: Numbers, columns: _Columns) -> Iterator[np.ndarray]:
    """Yield ln W for c from 0 to L, each by (n_1, n_2, ..., s, a).

    After the states comes one more, from which there is no way. The index `FORBIDDEN` selects it.
    """
    assert table.length
    walks = table.automaton
    may_end = walks.closing[_first_states(walks)].T
    log_ways = np.full([number + 1 for number in numbers] + [len(may_end) + 1, may_end.shape[1]], -np.inf)
    nothing_left = (0,) * len(numbers)
    log_ways[nothing_left][:-1][may_end] = 0
    yield log_ways

    for _ in range(table.length):
        shorter = log_ways
        log_ways = np.full_like(shorter, -np.inf)
        for value, held in zip(*columns, strict=True):
            if (held > numbers).any():
                continue
            with_column = log_ways[tuple(slice(taken, None) for taken in held)][..., :-1, :]
            without_column = shorter[tuple(slice(-taken or None) for taken in held)]
            np.logaddexp(with_column, without_column[..., walks.steps[:, value], :], out=with_column)
        yield log_ways


def _by_first_state(table: Table, numbers: Numbers, whole: np.ndarray) -> np.ndarray:
    """Return ln of the number of configurations whose walk begins in each first state, from ln W for c = L."""
    log_counts = whole[numbers][_first_states(table.automaton)].diagonal()
    if np.isinf(log_counts).all():
        given = dict(zip(table.families, numbers, strict=True))
        raise ValueError(
            f"particles={given}: on length={table.length}, no configuration with those numbers avoids all forbidden "
            "patterns; use others"
        )
    return log_counts


@lru_cache(maxsize=1024)
def _log_count_of_species(table: Table, numbers: Numbers) -> float:
    *_, whole = _log_ways(table, numbers, _Columns.of(table, only_conserved=False))
    return float(scipy.special.logsumexp(_by_first_state(table, numbers, whole)))


@lru_cache(maxsize=1)
def _all_log_ways(table: Table, numbers: Numbers) -> list[np.ndarray]:
    return list(_log_ways(table, numbers, _Columns.of(table, only_conserved=True)))


def _column_by_column(table: Table, numbers: Numbers, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw each column in turn, with a chance in proportion to the ways in which the rest can then be filled."""
    walks = table.automaton
    columns = _Columns.of(table, only_conserved=True)
    with _table_lock:
        *by_columns_left, whole = _all_log_ways(table, numbers)

    log_counts = _by_first_state(table, numbers, whole)
    first = _drawn_index(np.tile(log_counts, (count, 1)), rng)
    state = _first_states(walks)[first]
    missing = np.tile(numbers, (count, 1))
    values_by_site = []
    for log_ways in reversed(by_columns_left):
        # These arrays are by (sample, value of this column).
        next_state = walks.steps[state][:, columns.values]
        then_missing = missing[:, None] - columns.numbers
        index = (*np.moveaxis(then_missing.clip(0), -1, 0), next_state, first[:, None])
        log_weights = np.where((then_missing >= 0).all(axis=-1), log_ways[index], -np.inf)

        chosen = _drawn_index(log_weights, rng)
        values_by_site.append(columns.values[chosen])
        state = next_state[np.arange(count), chosen]
        missing -= columns.numbers[chosen]
    values = np.array(values_by_site, np.uint8).T
    return np.unpackbits(values[:, None], axis=1, count=len(table.planes), bitorder="little").view(bool)


def _drawn_index(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw an index for each row, with chances in proportion to the weights, by the Gumbel-max trick."""
    return (log_weights + rng.gumbel(size=log_weights.shape)).argmax(axis=1)

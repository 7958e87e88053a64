"""Exact uniform samples of a lattice's allowed configurations with N particles.

A configuration is a walk on the graph of automaton.py. Its `Census` gives the weight W(n, a, b) of all ways to fill a
stretch of columns with n particles, from state a to state b. A sample is drawn from the top down:

1. Draw the states at the two ends of the whole lattice, by the number of configurations that have them.
2. Cut the stretch in two. Draw the number m of particles in the left half and the state c at the cut, with a chance in
   proportion to W_left(m, a, c) * W_right(n - m, c, b). Given those, the two halves are independent.
3. Treat each half in the same way, until only single columns are left.
4. For each column, draw one of the values that have its number of particles and lead from its first state to its last.

Each choice is weighted by the number of configurations that agree with it, so all configurations are equally likely.
W has a factor for each particle, to keep it within the range of floats, but all options of a choice share those
factors. Nothing is ever rejected, so this works up to close packing. All stretches of one length, in all samples, are
cut in one step of array operations, and there are only about 2 log2(L) lengths.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np

from jaxladder.models.automaton import Automaton, Census, census
from jaxladder.models.stretches import halves
from jaxladder.models.table import Table

_ENTRIES_AT_ONCE = 2**20
"""Work is split into batches whose arrays have about this many entries, to limit the memory."""

_census_lock = Lock()
"""Threads that draw for the same point wait for one census, and then find it in the cache."""


class _Pieces(NamedTuple):
    """Stretches of equal length whose columns are still to be drawn. Each array has one entry for each piece."""

    start: np.ndarray
    """The index of its first column, with all samples laid end to end."""
    particles: np.ndarray
    first_state: np.ndarray
    last_state: np.ndarray

    @classmethod
    def joined(cls, groups: Sequence["_Pieces"]) -> "_Pieces":
        if len(groups) == 1:
            return groups[0]
        return cls(*[np.concatenate(arrays) for arrays in zip(*groups, strict=True)])


def uniform_occupancies(table: Table, particles: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return `count` independent samples of a gas with one species, as booleans by (sample, lane, site)."""
    assert table.length
    lanes = len(table.lanes)
    with _census_lock:
        graph = table.automaton
        ways = census(graph, table.length, particles)

    batch_size = max(1, _ENTRIES_AT_ONCE // table.length)
    batches = [
        _draw_samples(graph, ways, particles, min(batch_size, count - done), rng)
        for done in range(0, count, batch_size)
    ]
    values = np.concatenate(batches)
    # Bit k of a column's value is its cell in lane k. A byte holds it, since a gas has at most 8 lanes.
    return np.unpackbits(values[:, None], axis=1, count=lanes, bitorder="little").view(bool)


def _draw_samples(
    graph: Automaton, ways: Census, particles: int, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the values of the columns of `count` samples, by (sample, site)."""
    length = max(ways.stretches)
    first_state, last_state = _draw_end_states(ways, count, rng)
    whole_lattices = _Pieces(np.arange(count) * length, np.full(count, particles), first_state, last_state)

    pieces_by_length: defaultdict[int, list[_Pieces]] = defaultdict(list)
    pieces_by_length[length].append(whole_lattices)
    # The longest come first, so that all pieces of a length are there when its turn comes.
    lengths_to_cut = sorted(ways.stretches.keys() - {1}, reverse=True)
    for columns in lengths_to_cut:
        pieces = _Pieces.joined(pieces_by_length.pop(columns))
        left_pieces, right_pieces = _cut_in_two(pieces, columns, ways, rng)
        left_columns, right_columns = halves(columns)
        pieces_by_length[left_columns].append(left_pieces)
        pieces_by_length[right_columns].append(right_pieces)

    single_columns = _Pieces.joined(pieces_by_length.pop(1))
    values = np.empty(count * length, np.uint8)
    values[single_columns.start] = _draw_values(single_columns, graph, rng)
    return values.reshape(count, length)


def _draw_end_states(ways: Census, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the last state of each sample's walk."""
    state_count = len(ways.end_weights)
    chances = ways.end_weights.ravel() / ways.end_weights.sum()
    pair = rng.choice(state_count**2, count, p=chances)
    return np.divmod(pair, state_count)


def _cut_in_two(
    pieces: _Pieces, columns: int, ways: Census, rng: np.random.Generator
) -> tuple[_Pieces, _Pieces]:
    """Draw a cut through the middle of each piece of this length, and return the left and the right halves."""
    left_columns, right_columns = halves(columns)
    left = ways.stretches[left_columns]
    right = ways.stretches[right_columns]

    # The options for a cut are all pairs of a number of particles on the left and a state at the cut.
    state_count = len(ways.end_weights)
    option_count = len(left.weights) * state_count
    weight_index, cut_state = np.divmod(np.arange(option_count), state_count)
    left_particles = left.least_particles + weight_index

    def weights_of_cuts(particles: np.ndarray, first_state: np.ndarray, last_state: np.ndarray) -> np.ndarray:
        left_weights = left.weights[weight_index, first_state, cut_state]
        right_weights = right.at(particles - left_particles, cut_state, last_state)
        return left_weights * right_weights

    chosen = _draw_options(pieces, option_count, weights_of_cuts, rng)
    left_pieces = pieces._replace(particles=left_particles[chosen], last_state=cut_state[chosen])
    right_pieces = pieces._replace(
        start=pieces.start + left_columns,
        particles=pieces.particles - left_pieces.particles,
        first_state=left_pieces.last_state,
    )
    return left_pieces, right_pieces


def _draw_values(single_columns: _Pieces, graph: Automaton, rng: np.random.Generator) -> np.ndarray:
    """Draw a value for each piece of one column. All values that fit are equally likely."""

    def value_fits(particles: np.ndarray, first_state: np.ndarray, last_state: np.ndarray) -> np.ndarray:
        next_state_by_value = graph.steps[first_state[:, 0]]
        return (next_state_by_value == last_state) & (graph.particles == particles)

    return _draw_options(single_columns, len(graph.particles), value_fits, rng)


def _draw_options(
    pieces: _Pieces, option_count: int, weights_of: Callable[..., np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draw one of the options for each piece, with chances in proportion to their weights, and return its index.

    A piece's weights depend only on its **case**: its particles, first state and last state. Few cases differ, so the
    weights are worked out once for each. `weights_of` takes those three as arrays of the shape (cases, 1), and returns
    the weights by (case, option).
    """
    case_arrays = (pieces.particles, pieces.first_state, pieces.last_state)
    # Each case is coded as one integer, which is faster to sort than a triple.
    code_shape = [int(array.max()) + 1 for array in case_arrays]
    codes, case_of_piece = _distinct(np.ravel_multi_index(case_arrays, code_shape))

    # The margin keeps k + fraction from being rounded up to k + 1 in `_options_at`.
    fractions = rng.random(len(case_of_piece)) * (1 - 1e-9)
    chosen = np.empty(len(case_of_piece), int)
    batch_size = max(1, _ENTRIES_AT_ONCE // option_count)
    for first_case in range(0, len(codes), batch_size):
        end_case = first_case + batch_size
        weights = weights_of(*np.unravel_index(codes[first_case:end_case, None], code_shape))
        if len(codes) <= batch_size:
            return _options_at(weights, case_of_piece, fractions)
        in_batch = np.flatnonzero((case_of_piece >= first_case) & (case_of_piece < end_case))
        chosen[in_batch] = _options_at(weights, case_of_piece[in_batch] - first_case, fractions[in_batch])
    return chosen


def _distinct(codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct codes in rising order, and the place of each code among those."""
    if codes.max() > len(codes):
        return np.unique(codes, return_inverse=True)
    # The many short pieces have small codes, and counting those is much faster than sorting them.
    occurs = np.bincount(codes) > 0
    place_by_code = occurs.cumsum() - 1
    return np.flatnonzero(occurs), place_by_code[codes]


def _options_at(weights: np.ndarray, cases: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Return, for each case and fraction, the first option at which that case's cumulative chance passes the fraction.

    `weights` is by (case, option). Each case's cumulative chances rise to 1. Adding k to those of case k makes all of
    them one rising sequence, so that a single search serves all cases.
    """
    case_count, option_count = weights.shape
    cumulative_weights = weights.cumsum(axis=1)
    cumulative_chances = cumulative_weights / cumulative_weights[:, -1:]
    rising = (cumulative_chances + np.arange(case_count)[:, None]).ravel()

    # Most short pieces have only one option, and need no search.
    chosen = weights.argmax(axis=1)[cases]
    has_choice = np.count_nonzero(weights, axis=1) > 1
    free = np.flatnonzero(has_choice[cases])
    free_cases = cases[free]
    places = np.searchsorted(rising, free_cases + fractions[free], side="right")
    chosen[free] = places - free_cases * option_count
    return chosen

"""A Markov process's distribution at later times, where its rates follow a protocol.

The rates are constant within each stretch, so the distribution goes from one stretch to the next by `evolution.py`.
`models/protocol.py` defines the words.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from jaxladder.models import Point
from jaxladder.models.protocol import Moment, Protocol
from jaxladder.theory.master.evolution import LONGEST_SPAN, SETTLED, Evolution
from jaxladder.theory.master.state_space import StateSpace

_MOST_DENSE_STATES = 500
"""Up to this size, the matrices for 1, 2, 4, ... cycles are kept. They take less than 70 MB."""
_MOST_KEPT_TRANSITIONS = 10**7
"""The pieces' sparse matrices are kept for the next cycle if they have no more entries than this in all."""


def distributions(
    space: StateSpace, point: Point, protocol: Protocol, p: np.ndarray, times: Sequence[float]
) -> Iterator[np.ndarray]:
    """Yield the distribution at each of some rising times, from `p` at time 0."""
    process = _SwitchedProcess(space, point, protocol, all_cycles=protocol.moment(times[-1]).cycle)
    now = Moment(cycle=0, piece=0, elapsed=0.0)
    for time in times:
        goal = protocol.moment(time)
        if goal.cycle > now.cycle:
            p = process.to_end_of_cycle(p, now)
            p = process.through_cycles(p, goal.cycle - now.cycle - 1)
            now = Moment(goal.cycle, piece=0, elapsed=0.0)
        p = process.within_cycle(p, now, goal)
        now = goal
        yield p


class _SwitchedProcess:
    """One point's process under a protocol, which is to be followed through `all_cycles` whole cycles."""

    def __init__(self, space: StateSpace, point: Point, protocol: Protocol, all_cycles: int) -> None:
        self._protocol = protocol
        self._states = space.codes.size
        # A matrix for a whole cycle costs at most as much as one cycle for each state.
        self._uses_matrices = self._states <= min(_MOST_DENSE_STATES, all_cycles)
        self._cycle_matrices: list[np.ndarray] = []
        """Entry k advances a distribution by 2^k cycles."""
        self._is_periodic = False
        """Whether the distribution has settled into the one that each cycle brings back."""

        entries = self._states + int(space.move_counts.sum())

        @lru_cache(maxsize=max(1, _MOST_KEPT_TRANSITIONS // entries))
        def evolution_at(rates: tuple[float, ...]) -> Evolution:
            return Evolution(space.transitions(np.array(rates)))

        self._evolution_at = evolution_at
        self._rates = protocol.by_piece(lambda in_piece: in_piece.move_rates, point)

    def _evolution_in(self, piece: int) -> Evolution:
        return self._evolution_at(self._rates[piece])

    def within_cycle(self, p: np.ndarray, now: Moment, goal: Moment) -> np.ndarray:
        """Return the distribution at a later moment of the same cycle. `p` may hold one in each column."""
        for piece in range(now.piece, goal.piece + 1):
            begin = now.elapsed if piece == now.piece else 0.0
            end = goal.elapsed if piece == goal.piece else self._protocol.durations[piece]
            if end > begin and any(self._rates[piece]):
                p, _ = self._evolution_in(piece).after(p, end - begin)
        return p

    def to_end_of_cycle(self, p: np.ndarray, now: Moment) -> np.ndarray:
        """Return the distribution at the end of the cycle that is under way."""
        last_piece = self._protocol.pieces - 1
        return self.within_cycle(p, now, Moment(now.cycle, last_piece, self._protocol.durations[last_piece]))

    def through_cycles(self, p: np.ndarray, cycles: int) -> np.ndarray:
        """Return the distribution after so many whole cycles."""
        if not self._uses_matrices:
            return self._cycle_by_cycle(p, cycles)
        for power in range(cycles.bit_length()):
            if cycles >> power & 1:
                p = self._cycle_matrix(power) @ p
        return p

    def _through_one_cycle(self, p: np.ndarray) -> np.ndarray:
        return self.to_end_of_cycle(p, Moment(cycle=0, piece=0, elapsed=0.0))

    def _cycle_by_cycle(self, p: np.ndarray, cycles: int) -> np.ndarray:
        """Go through the cycles one at a time, until the distribution at their ends has stopped changing."""
        if not cycles or self._is_periodic:
            return p
        events_per_cycle = self._events_per_cycle()
        if not events_per_cycle:
            return p
        # A short cycle changes little even far from the periodic state, so the comparison spans many events.
        earlier = p
        events_since = 0.0
        for _ in range(cycles):
            p = self._through_one_cycle(p)
            events_since += events_per_cycle
            if events_since >= LONGEST_SPAN:
                self._is_periodic = abs(p - earlier).sum() < SETTLED
                if self._is_periodic:
                    break
                earlier = p
                events_since = 0.0
        return p

    def _events_per_cycle(self) -> float:
        """Return the mean number of the uniformisation's events in one cycle."""
        events = 0.0
        for piece, duration in enumerate(self._protocol.durations):
            evolution = self._evolution_in(piece)
            if evolution.can_move:
                events += float(duration) * evolution.event_rate
        return events

    def _cycle_matrix(self, power: int) -> np.ndarray:
        """Return the matrix that advances a distribution by 2^power cycles."""
        matrices = self._cycle_matrices
        if not matrices:
            matrices.append(self._through_one_cycle(np.eye(self._states)))
        while len(matrices) <= power:
            square = matrices[-1] @ matrices[-1]
            square /= square.sum(axis=0)
            square[square < 1e-100] = 0  # Subnormal numbers are slow.
            matrices.append(square)
        return matrices[power]

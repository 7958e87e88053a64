"""The built-in observables that compare two times. Each gives the variables of its file in observables/optional/."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxladder.models.bins import wavenumbers
from jaxladder.models.named_moves import NAMED_MOVES, has_name
from jaxladder.models.properties import FIXED_N, ORDER, RING, Property
from jaxladder.results.dataset import PointResult
from jaxladder.theory.master.lags.chain import Chain
from jaxladder.theory.master.state_space import Jumps, StateSpace


class Paths(NamedTuple):
    """One point's stationary process, on a state space in which each configuration is a class of its own."""

    space: StateSpace
    jumps: Jumps
    chain: Chain
    """Its states are the space's, and its jumps are `jumps`."""
    sites_are_alike: bool
    """Whether the model's own are. Those of the space's table are not."""

    @property
    def particles_by_column(self) -> np.ndarray:
        """The number of particles, by (configuration, column)."""
        return np.count_nonzero(self.space.layout.occupancy(self.space.codes), axis=1)

    def passages(self, bond: int) -> np.ndarray:
        """Return the net number of particles that each jump takes from the column `bond` to the next."""
        length = self.space.length
        by_move_and_site = np.zeros((len(self.space.moves), length))
        for index, move in enumerate(self.space.moves):
            for column, amount in enumerate(move.passages):
                by_move_and_site[index, (bond - column) % length] += amount
        return by_move_and_site[self.jumps.moves, self.jumps.sites]


def dynamic_structure(paths: Paths, lags: np.ndarray) -> PointResult:
    """Return S(q, t) = <n(q, t) conj(n(q, 0))> / <N>, at all q up to pi."""
    length = paths.space.length
    q = wavenumbers(length // 2, length)
    by_column = paths.particles_by_column
    waves = by_column @ np.exp(1j * np.outer(np.arange(length), q))
    particles = paths.chain.p @ by_column.sum(axis=1)
    structure = paths.chain.correlations(waves.conj(), waves, lags) * (1 / particles if particles else np.nan)
    return PointResult(
        {"S_real": structure.real, "S_imag": structure.imag, "S_abs": abs(structure)}, {"q": q}
    )


def tagged(paths: Paths, lags: np.ndarray) -> PointResult:
    """Return the moments of a particle's displacement, from a chain whose states also say which one is tagged.

    The particles have the **ranks** 0 to N - 1 from column 0 on. Each that passes from the last column to the first
    raises all the others' ranks by one.
    """
    configurations, columns = np.nonzero(paths.particles_by_column)
    particles = len(columns) // paths.chain.p.size
    if not particles:
        nothing = np.full(len(lags), np.nan)
        return PointResult({"displacement": nothing, "displacement_variance": nothing})

    # The state of the configuration c and the rank k has the index c N + k. These three are by (jump, rank).
    length = paths.space.length
    ranks = np.arange(particles)
    laps, new_ranks = np.divmod(ranks + paths.passages(length - 1).astype(int)[:, None], particles)
    sources = paths.jumps.sources[:, None] * particles + ranks
    targets = paths.jumps.targets[:, None] * particles + new_ranks
    steps = columns[targets] + laps * length - columns[sources]

    p = paths.chain.p[configurations] / particles
    chain = Chain(sources.ravel(), targets.ravel(), paths.chain.rates.repeat(particles), p)
    mean, variance = chain.moments([steps.ravel()], lags)
    return PointResult({"displacement": mean[:, 0], "displacement_variance": variance[:, 0]})


def integrated_current(paths: Paths, lags: np.ndarray) -> PointResult:
    """Return the moments of Q, and the variance of the passages over a bond."""
    table = paths.space.table
    if paths.sites_are_alike:
        bonds = range(1)
    elif table.conserves_particles:
        bonds = range(table.bonds)
    else:
        middle = paths.space.length // 2
        bonds = range(middle - 1, middle)
    q_by_move = np.array([move.displacement for move in paths.space.moves]) / table.bonds
    of_q = paths.chain.moments([q_by_move[paths.jumps.moves]], lags)
    by_bond = paths.chain.moments(map(paths.passages, bonds), lags)
    values = {
        "Q": of_q.mean[:, 0],
        "Q_variance": of_q.variance[:, 0],
        "Q_point_variance": by_bond.variance.mean(axis=1),
    }
    return PointResult(values)


def counts(paths: Paths, lags: np.ndarray) -> PointResult:
    """Return the moments of the number of events of the moves of each name."""
    table = paths.space.table
    steps_by_name = (has_name(table, name)[paths.jumps.moves].astype(float) for name in table.move_names)
    mean, variance = paths.chain.moments(steps_by_name, lags)
    result = PointResult()
    for place, name in enumerate(table.move_names):
        result.values[f"count_{name}"] = mean[:, place]
        result.values[f"count_{name}_variance"] = variance[:, place]
    return result


class BuiltIn(NamedTuple):
    """How `exact` finds one observable, and the properties without which that has no meaning."""

    solve: Callable[[Paths, np.ndarray], PointResult]
    needs: tuple[Property, ...] = ()


BUILT_IN = {
    "dynamic_structure": BuiltIn(dynamic_structure, (RING,)),
    "tagged": BuiltIn(tagged, (FIXED_N, ORDER)),
    "integrated_current": BuiltIn(integrated_current),
    "counts": BuiltIn(counts, (NAMED_MOVES,)),
}

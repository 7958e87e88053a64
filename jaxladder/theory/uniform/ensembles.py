"""The uniform measure of a table, at a given fugacity, density or number of particles.

In the **grand** measure, an allowed configuration with n particles weighs z^n. z is the **fugacity**, and ln z the
**potential**. On the infinite ring, a density fixes the potential. On a finite lattice with a fixed N, the measure is
the part of a grand one that has n = N.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.linalg import matrix_power
from scipy import optimize
from scipy.sparse import csgraph

from jaxladder.models.automaton import Automaton, automaton
from jaxladder.models.packing import is_empty_or_close_packed
from jaxladder.models.table import Table
from jaxladder.support.checks import refusal
from jaxladder.theory.uniform.lattices import Columns, Ring, Segment, limit_of_powers

_GREATEST_EXPONENT = 250
"""The limit on the logarithm of a column's weight. Long rods need nearly that to pack closely."""
_NEGLIGIBLE = 1e-24
_ROUNDING_PER_COLUMN = 1e-15
_LEAST_SHARE = 1e-7
"""If less of the grand measure than this has N particles, it cannot be told from rounding errors."""
_SAME_DENSITY = 1e-9

Lattice = Ring | Segment


@dataclass(frozen=True)
class Measure:
    """A probability measure on a table's configurations, as a sum of terms, each a product along the lattice."""

    table: Table
    terms: Sequence[tuple[complex, Columns]]
    """Each term's factor, and its weights of the columns. The real parts of the terms add up to the probability."""
    potential: float
    log_partition_per_site: float
    """ln of the sum of z^n over the measure's configurations, divided by the number of sites in all lanes."""

    def means(self, weights_on: Callable[[Lattice], Sequence[np.ndarray]]) -> list[np.ndarray]:
        """Return probabilities, given a function that finds the corresponding weights on the lattice of one term."""
        sums: list[np.ndarray] = []
        sizes: list[np.ndarray] = []
        for factor, columns in self.terms:
            parts = [factor * weight for weight in weights_on(_lattice(self.table, columns))]
            sums = sums or [np.zeros(part.shape) for part in parts]
            sizes = sizes or [np.zeros(part.shape) for part in parts]
            for total, size, part in zip(sums, sizes, parts, strict=True):
                total += part.real
                size += abs(part)
        # Where N alone rules something out, the terms cancel. Their rounding errors must not stay as a probability.
        rounding = _ROUNDING_PER_COLUMN * ((self.table.length or 0) + 100)
        return [np.where(total > rounding * size, total, 0) for total, size in zip(sums, sizes, strict=True)]

    def entropy(self, density: float) -> float:
        """Return the entropy per site, -sum of p ln p over the sites of all lanes, given the measure's density."""
        return max(0.0, self.log_partition_per_site - self.potential * density)


def greatest_potential(table: Table) -> float:
    """Return the potential up to which, with either sign, the products of matrices stay within the range of floats."""
    return _GREATEST_EXPONENT / len(table.lanes)


@lru_cache(maxsize=16)
def walks_of(table: Table) -> Automaton:
    """Return the table's automaton, without the steps that no whole lattice takes.

    Such steps add nothing to any sum, but their weights could outgrow all others until those are lost.
    """
    walks = automaton(len(table.lanes), table.forbidden, table.open)
    if table.open:
        return walks  # It has no such steps.
    _, component = csgraph.connected_components(walks.ways.sum(axis=0), connection="strong")
    is_used = component[walks.steps] == component[:, None]
    return replace(walks, steps=np.where(is_used, walks.steps, -1))


def has_configurations(table: Table) -> bool:
    """Return whether any configuration avoids all forbidden patterns."""
    walks = walks_of(table)
    if table.length is None:
        return bool(walks.ways.any())
    return walks.most_particles(table.length) >= 0


def at_potential(table: Table, potential: float) -> Measure:
    """Return the grand measure."""
    if table.length is None:
        return _on_infinite_ring(table, walks_of(table), potential)
    columns, log_growth = _scaled_columns(table, potential)
    total = _total(table, columns).real
    log_partition_per_column = log_growth + np.log(total) / table.length
    return Measure(table, [(1 / total, columns)], potential, log_partition_per_column / len(table.lanes))


def at_density(table: Table, density: float) -> Measure:
    """Return the measure of the infinite ring at that density."""
    walks = walks_of(table)
    if is_empty_or_close_packed(table, density):
        # No finite potential gives these. Their configurations are all the walks that take only some of the steps.
        only_empty = replace(walks, steps=np.where(walks.particles == 0, walks.steps, -1))
        measure = _on_infinite_ring(table, walks.close_packed() if density else only_empty, potential=0.0)
    else:
        measure = at_potential(table, _potential_for_density(table, density))
    if not math.isclose(_density(measure), density, rel_tol=_SAME_DENSITY):
        raise _no_uniform_state(density)
    return measure


def at_number(table: Table, particles: int) -> Measure:
    """Return the measure of a finite lattice with N particles.

    Give each particle a further factor exp(i a). The grand sum is then a Fourier series in the angle a, whose N-th
    coefficient is the part with N particles. A mean over M equally spaced angles picks that out, together with the
    parts that have N + M, N - M and so on. The potential changes no ratio at fixed N. It is chosen to make N the usual
    number, so that those other parts are negligible even for a small M, and the terms hardly cancel.
    """
    assert table.length
    potential = _potential_for_number(table, particles)
    columns, log_growth = _scaled_columns(table, potential)
    angles = _number_of_angles(table, particles, potential)

    # Beside a move or a pair, some stretch of so many columns is free. An angle that cancels there adds nothing.
    widest = max(2, table.columns[-1] - table.columns[0] + 1)
    free_columns = max(0, (table.length - widest) // 2)
    negligible = _NEGLIGIBLE * matrix_power(columns.step, free_columns)
    terms = []
    for turn in range(angles // 2 + 1):
        phases = np.exp(2j * np.pi * turn / angles * columns.walks.particles)
        phased = Columns(columns.walks, columns.weights * phases)
        if (abs(matrix_power(phased.step, free_columns)) > negligible).any():
            # M is odd, and each angle but the first stands for its complex conjugate too.
            multiplicity = 2 if turn else 1
            factor = multiplicity / angles * np.exp(-2j * np.pi * (turn * particles % angles) / angles)
            terms.append((factor, phased))

    share = sum(factor * _total(table, phased) for factor, phased in terms).real
    if not share > _LEAST_SHARE:
        advice = (
            f"on length={table.length}, no configuration with that many avoids all forbidden patterns, or too few do "
            "to be counted; use another number"
        )
        raise refusal("particles", particles, advice)
    terms = [(factor / share, phased) for factor, phased in terms]
    log_partition_per_column = log_growth + math.log(share) / table.length
    return Measure(table, terms, potential, log_partition_per_column / len(table.lanes))


def _lattice(table: Table, columns: Columns) -> Lattice:
    if table.length is None:
        return Ring.infinite(columns)
    if table.open:
        return Segment(columns, table.length)
    return Ring.finite(columns, table.length)


def _total(table: Table, columns: Columns) -> complex:
    """Return the weight of all configurations of a finite lattice."""
    assert table.length
    return matrix_power(columns.step, table.length)[columns.walks.closing].sum()


def _scaled_columns(table: Table, potential: float) -> tuple[Columns, float]:
    """Return the weights z^n / c for which a finite lattice's configurations add up to about 1, and ln c."""
    assert table.length
    walks = walks_of(table)
    log_growth = walks.log_partition(table.length, potential) / table.length
    return Columns(walks, np.exp(potential * walks.particles - log_growth)), log_growth


def _on_infinite_ring(table: Table, walks: Automaton, potential: float) -> Measure:
    weights = np.exp(potential * walks.particles)
    growth, limit = limit_of_powers(Columns(walks, weights).step)
    if not growth:
        raise _no_uniform_state(0)
    columns = Columns(walks, weights / growth)
    return Measure(table, [(1 / np.trace(limit), columns)], potential, math.log(growth) / len(table.lanes))


def _density(measure: Measure) -> float:
    """Return the density of a measure on a ring."""
    lanes = range(len(measure.table.lanes))
    by_lane = measure.means(lambda ring: [ring.weight({(0, lane): True}) for lane in lanes])
    return float(np.mean(by_lane))


def _potential_for_density(table: Table, density: float) -> float:
    """Return the potential at which the infinite ring has that density, or else the one that comes nearest."""

    def excess(potential: float) -> float:
        return _density(at_potential(table, potential)) - density

    # Extreme potentials are slow to solve, so the range starts narrow.
    greatest = greatest_potential(table)
    for reach in (greatest / 64, greatest / 8, greatest):
        if excess(-reach) <= 0 <= excess(reach):
            return float(optimize.brentq(excess, -reach, reach, xtol=1e-14))
    return -greatest if excess(0) > 0 else greatest


def _potential_for_number(table: Table, particles: int) -> float:
    """Return the potential at which a finite lattice has N particles on average."""
    length = table.length
    assert length
    walks = walks_of(table)
    # An empty or a full lattice would need an infinite potential. It is common enough if the mean comes near.
    mean = np.clip(particles, 0.3, walks.most_particles(length) - 0.3)
    greatest = greatest_potential(table)

    # The slope of ln Z is the mean number of particles, so this function has its minimum there.
    def legendre(potential: float) -> float:
        return walks.log_partition(length, potential) - potential * mean

    return float(optimize.minimize_scalar(legendre, bounds=(-greatest, greatest)).x)


def _number_of_angles(table: Table, particles: int, potential: float) -> int:
    """Return an odd M for which the grand measure hardly ever has a number n that differs from N by M or more.

    For any t > 0, Chernoff's bound says that P(n - N >= M) is at most exp(-t M) times the mean of exp(t (n - N)).
    """
    length = table.length
    assert length
    walks = walks_of(table)
    log_partition = walks.log_partition(length, potential)

    def bound(t: float) -> float:
        log_mean = walks.log_partition(length, potential + t) - log_partition - t * particles
        return (log_mean - math.log(_NEGLIGIBLE)) / abs(t)

    trials = np.geomspace(1e-3, 4, 10)
    above = min(map(bound, trials))
    below = min(map(bound, -trials))
    enough = min(max(above, below), len(table.lanes) * length + 1)
    return 2 * math.ceil(enough / 2) + 1


def _no_uniform_state(density: float) -> ValueError:
    advice = "the forbidden patterns leave no uniform state at it on the infinite ring; use another density"
    return refusal("density", density, advice)

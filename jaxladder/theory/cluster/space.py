"""The allowed configurations of a cluster of n columns, and the marginals of a distribution over them.

A column's **value** has bit k set if plane k (models/planes.py) is filled. A **stem** is a configuration of n - 1
columns. Both configurations and stems are known by their indices. The arrays are made in NumPy, and used in JAX.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.models import GasPoint
from jaxladder.models.automaton import automaton
from jaxladder.models.table import Table

_TINY = 1e-150
"""It keeps a conditional probability finite where its condition never occurs."""


class Side(NamedTuple):
    """The indices with which a cluster is shortened or extended at its left end, or at its right one."""

    stem: Any
    """For each configuration, what is left without its column on this side."""
    overlap: Any
    """For each configuration, the stem that the next column on this side depends on."""
    grown: Any
    """By (stem, value), the configuration with that column added on this side, or one past the last if forbidden."""


class Space(NamedTuple):
    """The allowed configurations of a cluster."""

    columns: Any
    """The values by (configuration, column)."""
    left: Side
    right: Side
    densities: Any
    """The particles per site, by (conserved family, configuration). If none is conserved, one row has all particles."""

    @property
    def planes(self) -> int:
        """The number of planes. A column has 2^planes values."""
        return self.left.grown.shape[1].bit_length() - 1

    @property
    def plane_counts(self) -> Any:
        """The number of particles by (plane, configuration)."""
        return jnp.stack(
            [((self.columns >> plane) & 1).sum(axis=1, dtype=float) for plane in range(self.planes)]
        )


def configuration_count(columns: int, table: Table) -> float:
    """Return the number of allowed configurations of a cluster, without listing them."""
    transfer_matrix = automaton(len(table.planes), table.forbidden, False).ways.sum(axis=0)
    return float(np.linalg.matrix_power(transfer_matrix, columns)[0].sum())


def build_space(columns: int, table: Table) -> Space:
    """Return the configurations of a cluster, in the order of their `codes`."""
    planes = len(table.planes)
    steps = automaton(planes, table.forbidden, False).steps
    # Grow all configurations by a column at a time, each with its state in the automaton of forbidden patterns.
    configurations = np.zeros((1, 0), np.int16)
    states = np.zeros(1, int)
    for _ in range(columns):
        stems = configurations
        parent, value = np.nonzero(steps[states] >= 0)
        states = steps[states[parent], value]
        configurations = np.column_stack([stems[parent], value.astype(np.int16)])

    stem_codes = codes(stems, planes)
    without_last = np.searchsorted(stem_codes, codes(configurations[:, :-1], planes))
    without_first = np.searchsorted(stem_codes, codes(configurations[:, 1:], planes))

    def side(stem: np.ndarray, overlap: np.ndarray, outer_value: np.ndarray) -> Side:
        grown = np.full((len(stems), 2**planes), len(configurations), np.int32)
        grown[stem, outer_value] = np.arange(len(configurations))
        return Side(stem.astype(np.int32), overlap.astype(np.int32), grown)

    left = side(without_first, without_last, configurations[:, 0])
    right = side(without_last, without_first, configurations[:, -1])
    in_column = table.numbers_in_column.T if table.families else table.automaton.particles[None]
    particles = in_column.astype(np.int8)[:, configurations].sum(axis=-1, dtype=float)
    return Space(configurations, left, right, particles / (len(table.lanes) * columns))


def densities_of(point: GasPoint) -> np.ndarray:
    """Return the means that a point prescribes for `Space.densities`. If it conserves no number, that is one 0."""
    return np.array(point.conserved_densities or [0], float)


def codes(configurations: np.ndarray, planes: int) -> np.ndarray:
    """Return one integer for each configuration. Its digits in the base 2^planes are the columns, the first highest."""
    powers = np.arange(configurations.shape[1], dtype=np.int64)[::-1]
    return configurations @ (2**planes) ** powers


def marginal(side: Side, p: Array) -> Array:
    """Return the probabilities `p` by (stem, value of the column on that side)."""
    return take(jnp.append(p, 0.0), side.grown)


def conditional(side: Side, p: Array) -> Array:
    """Return the probability of each value of the column on that side, given the stem, by (stem, value)."""
    joint = marginal(side, p)
    return joint / (joint.sum(axis=1, keepdims=True) + _TINY)


def mismatch(space: Space, p: Array) -> Array:
    """Return each stem's probability at the cluster's left end, less that at the right end. It should be 0."""
    return marginal(space.right, p).sum(axis=1) - marginal(space.left, p).sum(axis=1)


def inconsistency(space: Space, p: Array) -> Array:
    """Return the summed difference between the left and right marginals, plus the error of the norm."""
    return abs(mismatch(space, p)).sum() + abs(p.sum() - 1)


def take(values: Array, indices: Array) -> Array:
    """Return `values[..., indices]`, without the checks of bounds that would slow it down."""
    return values.at[..., indices].get(mode="promise_in_bounds", wrap_negative_indices=False)

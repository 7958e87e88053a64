"""Tests for a lane that has hardly any particles. It adds little to any flow, so the residual says nothing about it.

With species, these tests are made for each plane.
"""

import jax.numpy as jnp
from jax import Array

from jaxladder.theory.cluster.space import Space

SMALLEST = 1e-140
"""The least probability. The solvers divide by probabilities."""
_SETTLED = 1e-6
"""A lane has settled once a step changes its density and its pair function by less than this fraction."""
_THIN = 1e-5
"""A lane with less of the density, which is still falling when all else has converged, empties."""
_GONE = 1e-25
"""A lane with fewer particles per cluster is empty, and its relative changes no longer count."""


def keeps_lanes_positive(space: Space, p: Array, trial: Array) -> Array:
    """Return whether no lane's particles, nor its holes, turn clearly negative on the way from `p` to `trial`."""
    counts = jnp.concatenate([space.plane_counts, space.columns.shape[1] - space.plane_counts])
    return (counts @ trial > -0.05 * (counts @ p) - _GONE).all()


def has_settled(space: Space, before: Array, p: Array) -> Array:
    """Return whether the lanes' densities and pairs have stopped changing, relative to their own size."""
    counts = space.plane_counts
    particles = counts @ p
    gain = counts @ (p - before)

    def pairs(probabilities: Array) -> Array:
        """Return the mean number of pairs of distinct particles in the cluster, by their two lanes."""
        return (counts * probabilities[None]) @ counts.T - jnp.diag(counts @ probabilities)

    # The last term allows for the rounding of `pairs`.
    pair_scale = abs(pairs(p)) + jnp.outer(particles, particles) + 1e-8 * jnp.diag(particles)
    densities_settled = (abs(gain) <= _SETTLED * (particles + _GONE)).all()
    pairs_settled = (abs(pairs(p - before)) <= _SETTLED * (pair_scale + _GONE)).all()
    return densities_settled & pairs_settled


def with_emptied_lanes(space: Space, density: Array, before: Array, p: Array, converged: Array) -> Array:
    """Return the distribution in which a lane that is on its way to being empty has arrived.

    Such a lane never settles, which is why `converged` does not ask for that. `before` is the one a step before `p`.
    """
    counts = space.plane_counts
    particles = counts @ p
    is_thin = particles < _THIN * jnp.where(density > 0, density, 1).min()
    is_falling = counts @ (before - p) > _SETTLED * particles
    lane_empties = converged & ((is_thin & is_falling) | (particles < _GONE))
    configuration_vanishes = (lane_empties[:, None] & (counts > 0)).any(axis=0)
    rest = jnp.where(configuration_vanishes, SMALLEST, p)
    return jnp.where(lane_empties.any(), rest / rest.sum(), p)

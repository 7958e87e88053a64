"""Look at the particles of a pack in the continuum.

A state is by (particle, ladder), in order round the ring. An entry is twice a position in grid steps, plus 1 in lane d
(engine/grid.py). Only the first N rows are in use, since the points of a sweep share one shape.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxladder.engine.continuum import ContinuumRule
from jaxladder.engine.grid import doubled_distance, grid_distance
from jaxladder.models.bins import Bins


def in_use(rule: ContinuumRule, particles: Array) -> Array:
    """Return whether each row holds a particle, by (row, 1)."""
    return (jnp.arange(rule.capacity, dtype=jnp.uint32) < particles)[:, None]


def rotated(
    rule: ContinuumRule, state: Array, particles: Array, offset: int, count: int | None = None
) -> Array:
    """Return rows of which number i holds particle i + `offset`, one lap on if that lies past the last.

    There are `count` rows, or as many as the state has. Those that would lie two laps on mean nothing.
    """
    index = jnp.arange(count or rule.capacity, dtype=jnp.uint32) + jnp.uint32(offset)
    crossed = index >= particles
    rows = state.at[jnp.where(crossed, index - particles, index)].get(mode="clip")
    return rule.across_seam(rows, crossed[:, None], 1)


def unfolded(state: Array) -> Array:
    """Return an anchored state's positions in grid steps. They rise from the first, which is on the first lap."""
    return (state[:1] >> 1) + grid_distance(state[:1], state)


def doubled_room(rule: ContinuumRule, behind: Array, ahead: Array, limits: Any = None) -> Array:
    """Return twice the grid steps by which two neighbours can still approach. Only the paper's rule needs no limits."""
    distance = doubled_distance(behind, ahead)
    in_other_lanes = (behind ^ ahead) & 1 == 1
    return distance - jnp.where(in_other_lanes, 2 * rule.contact_steps(limits), np.uint32(2 * rule.unit))


def bins_between(rule: ContinuumRule, behind: Array, ahead: Array, bins: Bins) -> Array:
    """Return the index of the bin that holds the distance between two entries."""
    steps_per_bin = bins.width * rule.unit
    distance = grid_distance(behind, ahead)
    if steps_per_bin == round(steps_per_bin) < 2**31:  # Many GPUs are 32 or 64 times slower in float64.
        return (distance // np.uint32(steps_per_bin)).astype(jnp.int32)
    return ((distance.astype(jnp.float64) + 0.5) * (1 / steps_per_bin)).astype(jnp.int32)


def bin_widths(rule: ContinuumRule, bins: Bins) -> np.ndarray:
    """Return each bin's true width. The number of grid distances that it holds may differ by one from bin to bin."""
    edges = np.ceil(np.arange(bins.count + 1) * bins.width * rule.unit - 0.5)
    return np.diff(edges) / rule.unit

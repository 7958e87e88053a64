"""The cluster approximation for one size, drive and exclusion: its equations and its observables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.models import PAIR_LANES, Point
from jaxladder.support import checks, machine
from jaxladder.theory.cluster import equations as cluster
from jaxladder.theory.cluster.solver import DIRECT_IF_NEEDED
from jaxladder.theory.moves import dynamics

MAX_COLUMNS = 100
MAX_R = 10_000


class System(NamedTuple):
    equations: cluster.Equations
    hop_patterns: Any
    """By (hop, column, value), on three columns: whether the hop can happen."""
    hop_currents: Any
    """By (hop, lane, rate): the displacement that it makes there, if it goes at that rate."""


def checked_size(columns: Any, r_max: Any, points: Sequence[Point]) -> tuple[int, int]:
    """`columns` and `r_max`, once it is known that they fit in memory."""
    columns = checks.whole("columns", columns, 1, MAX_COLUMNS)
    r_max = max(1, columns - 1) if r_max is None else checks.whole("r_max", r_max, 0, MAX_R)
    for exclusion in dict.fromkeys(point.exclusion for point in points):
        count = cluster.configuration_count(columns, exclusion)
        subject = f"columns={columns} has {count:.2g} configurations"
        machine.require_memory(working_bytes(count, columns), subject, "use fewer columns")
    return columns, r_max


def working_bytes(count: int, columns: int) -> float:
    """For one point: tensors with a few entries per column, and for small systems dense Jacobians."""
    return count * (2500 + 250 * columns) + (32 * count**2 + 3e4 * count if count <= DIRECT_IF_NEEDED else 0)


def build_system(point: Point, columns: int) -> System:
    """Call within `eager_x64()`."""
    moves = dynamics(point)
    equations = cluster.build_equations(cluster.build_space(columns, point.exclusion), moves)
    hops = [move for move in moves if move.shift]
    patterns = np.array([cluster.permitted_values(hop, 0 if hop.shift > 0 else 2, 3) for hop in hops], float)
    currents = np.zeros((len(hops), 2, 3))
    for index, hop in enumerate(hops):
        currents[index, hop.lane, hop.rate] = hop.shift
    return jax.device_put(System(equations, patterns, currents))


def observables(system: System, rates: Array, p: Array, r_max: int) -> dict[str, Array]:
    """Columns beyond the cluster come from the same closure as in the equations."""
    space = system.equations.space
    first = space.columns[:, 0]
    last_given_stem = cluster.conditional(space.right, p)[space.right.stem, space.columns[:, -1]]

    def slide(weight: Array) -> Array:
        """Move the cluster one column on, under a weight that it has gathered."""
        return cluster.marginal(space.left, weight).sum(axis=1)[space.right.stem] * last_given_stem

    def chance(pattern: Array) -> Array:
        return slide(slide(p * pattern[0][first]) * pattern[1][first]) @ pattern[2][first]

    j_u, j_d = jax.vmap(chance)(system.hop_patterns) @ (system.hop_currents @ rates)
    in_lane = jnp.stack([first % 2, first // 2]).astype(float)
    u, d = lanes = in_lane @ p
    found = {"R": u / (u + d), "j_d": j_d, "j_u": j_u, "density_u": u, "density_d": d}
    if not r_max:
        return found

    def further(weights: Array, _: None) -> tuple[Array, Array]:
        weights = jax.vmap(slide)(weights)
        return weights, weights @ in_lane.T / jnp.outer(lanes, lanes)

    g = jnp.moveaxis(lax.scan(further, in_lane * p[None], length=r_max)[1], 0, -1)
    return found | {"g": g[tuple(map(np.array, PAIR_LANES))], "h": g.mean(axis=(0, 1)) - 1}

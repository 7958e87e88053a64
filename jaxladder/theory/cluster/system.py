"""The cluster approximation of one table, with one number of columns: its equations and its observables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.models import GasPoint, Point
from jaxladder.results.dataset import PointResult
from jaxladder.results.lanes import pairs_of
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.theory.cluster import equations as cluster
from jaxladder.theory.cluster import limits
from jaxladder.theory.cluster.solver import NOTHING

MAX_COLUMNS = 100
MAX_R = 10_000


class System(NamedTuple):
    equations: cluster.Equations
    hop_patterns: Any
    """By (hop, column, value): whether the hop can happen."""
    hop_currents: Any
    """By (hop, lane, rate): the displacement that it makes there, if it goes at that rate."""


def checked_size(columns: Any, r_max: Any, points: Sequence[GasPoint]) -> tuple[int, int]:
    """Return `columns` and `r_max`, once it is known that they fit the moves, and in memory."""
    columns = checks.whole("columns", columns, 1, MAX_COLUMNS)
    r_max = max(1, columns - 1) if r_max is None else checks.whole("r_max", r_max, 0, MAX_R)
    possible = limits.possible_columns(points)
    if columns in possible:
        return columns, r_max
    advice = "no cluster that holds the moves is small enough, so use simulate, with a length"
    if possible:
        advice = f"use columns from {possible[0]} to {possible[-1]}"
    if columns < possible.start:
        reason = f"a move with its exclusions spans {possible.start} columns, and must fit the cluster"
        raise refusal("columns", columns, f"{reason}; {advice}")
    for table in dict.fromkeys(point.table.infinite for point in points):
        subject = f"columns={columns} has {cluster.configuration_count(columns, table):.2g} configurations"
        machine.require_memory(limits.needed_bytes(columns, table), subject, advice)
    if columns * len(points[0].lanes) > limits.MAX_CELLS:
        raise refusal("columns", columns, f"a cluster has at most {limits.MAX_CELLS} sites; {advice}")
    return columns, r_max


def build_system(point: GasPoint, columns: int) -> System:
    """Call within `eager_x64()`."""
    table, lanes = point.table.infinite, len(point.lanes)
    equations = cluster.build_equations(cluster.build_space(columns, table), table)
    hops = [(move, case) for move, case in cluster.cases(table) if any(map(move.shift, range(lanes)))]
    width = max((move.columns[-1] - move.columns[0] + 1 for move, _ in hops), default=1)
    patterns, currents = (
        np.zeros((len(hops), width, 2**lanes)),
        np.zeros((len(hops), lanes, len(table.rates))),
    )
    for index, (move, case) in enumerate(hops):
        patterns[index] = cluster.permitted_values(case, -move.columns[0], width, lanes)
        currents[index, :, move.rate] = list(map(move.shift, range(lanes)))
    return jax.device_put(System(equations, patterns, currents))


def observables(system: System, rates: Array, p: Array, r_max: int) -> dict[str, Array]:
    """For `named`. Columns beyond the cluster come from the same closure as in the equations."""
    space = system.equations.space
    first = space.columns[:, 0]
    last_given_stem = cluster.conditional(space.right, p)[space.right.stem, space.columns[:, -1]]

    def slide(weight: Array) -> Array:
        """Move the cluster one column on, under a weight that it has gathered."""
        return cluster.marginal(space.left, weight).sum(axis=1)[space.right.stem] * last_given_stem

    def chance(pattern: Array) -> Array:
        weight = p
        for permits in pattern[:-1]:
            weight = slide(weight * permits[first])
        return weight @ pattern[-1][first]

    currents = jax.vmap(chance)(system.hop_patterns) @ (system.hop_currents @ rates)
    in_lane = jnp.stack([first >> lane & 1 for lane in range(space.lanes)]).astype(float)
    lanes = in_lane @ p
    is_empty = lanes < NOTHING
    found = {
        "lanes": jnp.where(is_empty, 0, lanes),
        "currents": jnp.where(abs(currents) < NOTHING, 0, currents),
    }
    if not r_max:
        return found

    # An empty lane has no g. Dividing by its density would spoil the gradients of all else.
    divisors = jnp.where(is_empty, 1, lanes)
    has_no_g = is_empty[:, None] | is_empty[None, :]

    def further(weights: Array, _: None) -> tuple[Array, Array]:
        weights = jax.vmap(slide)(weights)
        return weights, jnp.where(has_no_g, jnp.nan, weights @ in_lane.T / jnp.outer(divisors, divisors))

    return found | {"pairs": jnp.moveaxis(lax.scan(further, in_lane * p[None], length=r_max)[1], 0, -1)}


def named(point: Point, found: Mapping[str, Any]) -> dict[str, Any]:
    """What `observables` found, with any leading axes, under the names that results have."""
    infinite, (_, firsts, seconds) = (
        point.with_values({"length": None, "particles": None}),
        pairs_of(point.lanes),
    )
    values = infinite.by_lane(found["lanes"], found["currents"])
    if (g := found.get("pairs")) is not None:
        values |= {"g": g[..., np.array(firsts), np.array(seconds), :], "h": g.mean(axis=(-3, -2)) - 1}
    return values | {
        name: found[name] for name in ("residual", "inconsistency", "converged") if name in found
    }


def as_point_result(point: Point, found: Mapping[str, Any]) -> PointResult:
    result = PointResult(named(point, found))
    if "pairs" in found:
        result.axes = {"pair": pairs_of(point.lanes)[0], "r": np.arange(1, found["pairs"].shape[-1] + 1)}
    return result

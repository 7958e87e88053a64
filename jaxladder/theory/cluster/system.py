"""The cluster approximation of one table, with one number of columns: its equations and its observables."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxladder.models import GasPoint, Point
from jaxladder.models.cases import cases_of, permitted_values
from jaxladder.models.named_moves import move_names
from jaxladder.models.transitions import Transition
from jaxladder.results.dataset import PointResult
from jaxladder.results.lanes import pairs_of
from jaxladder.support import checks, machine
from jaxladder.support.checks import refusal
from jaxladder.theory.cluster import limits
from jaxladder.theory.cluster.equations import Equations, build_equations
from jaxladder.theory.cluster.solver import NOTHING
from jaxladder.theory.cluster.space import build_space, conditional, configuration_count, marginal

MAX_COLUMNS = 100
MAX_R = 10_000


class System(NamedTuple):
    """The arrays that a table's cluster approximation needs. A **hop** is a case of a move that carries a current."""

    equations: Equations
    hop_patterns: Any
    """By (hop, column, value), 1 if that value lets the hop happen."""
    hop_currents: Any
    """By (hop, current, rate), what the hop adds to that current of `Table.shifts`, if it goes at that rate."""
    event_patterns: Any
    """As `hop_patterns`, for the cases of the moves that have a name."""
    event_fluxes: Any
    """By (case, name, rate), 1 if the case is of a move with that name and that rate."""
    planes_of_lanes: Any
    """By (lane, plane), 1 if the plane belongs to the lane."""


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
        subject = f"columns={columns} has {configuration_count(columns, table):.2g} configurations"
        machine.require_memory(limits.needed_bytes(columns, table), subject, advice)
    if columns * len(points[0].table.planes) > limits.MAX_CELLS:
        raise refusal(
            "columns", columns, f"a cluster has at most {limits.MAX_CELLS} sites x species; {advice}"
        )
    return columns, r_max


def build_system(point: GasPoint, columns: int) -> System:
    """Return the system of a point's table, on the device. Call it within `eager_x64()`."""
    table = point.table.infinite
    planes = len(table.planes)
    equations = build_equations(build_space(columns, table), table)

    carriers = [move for move in table.transitions if any(table.shifts(move))]
    hops, hop_patterns = _cases(carriers, planes)
    currents = np.zeros((len(hops), len(table.lanes) + len(table.species), len(table.rates)))
    for index, move in enumerate(hops):
        currents[index, :, move.rate] = table.shifts(move)

    events, event_patterns = _cases([move for move in table.transitions if move.name], planes)
    fluxes = np.zeros((len(events), len(table.move_names), len(table.rates)))
    for index, move in enumerate(events):
        fluxes[index, table.move_names.index(move.name), move.rate] = 1
    planes_of_lanes = table.planes.by_lane(np.eye(planes), axis=0)
    return jax.device_put(System(equations, hop_patterns, currents, event_patterns, fluxes, planes_of_lanes))


def _cases(moves: Sequence[Transition], planes: int) -> tuple[list[Transition], np.ndarray]:
    """Return the move of each case of these moves, and by (case, column, value) 1 if that value lets it happen."""
    cases = [(move, case) for move in moves for case in cases_of(move)]
    width = max((move.columns[-1] - move.columns[0] + 1 for move in moves), default=1)
    patterns = np.zeros((len(cases), width, 2**planes))
    for index, (move, case) in enumerate(cases):
        patterns[index] = permitted_values(case, -move.columns[0], width, planes)
    return [move for move, _ in cases], patterns


def observables(system: System, rates: Array, p: Array, r_max: int) -> dict[str, Array]:
    """Return each plane's density as "planes", the "currents", and g by (lane, lane, r - 1) as "pairs".

    If moves have names, "fluxes" has the events of each name per column and unit time.

    These can span more columns than the cluster has. So the cluster slides along the lattice, and each new column comes
    from the same closure as in the equations. Whatever is asked of a column is asked while it is the cluster's first.
    """
    space = system.equations.space
    first_column = space.columns[:, 0]
    last_given_stem = conditional(space.right, p)[space.right.stem, space.columns[:, -1]]

    def slide(weight: Array) -> Array:
        """Return the weight of each configuration one column further on."""
        return marginal(space.left, weight).sum(axis=1)[space.right.stem] * last_given_stem

    def chance(pattern: Array) -> Array:
        weight = p
        for permitted in pattern[:-1]:
            weight = slide(weight * permitted[first_column])
        return weight @ pattern[-1][first_column]

    currents = jax.vmap(chance)(system.hop_patterns) @ (system.hop_currents @ rates)
    cells = jnp.stack([(first_column >> plane) & 1 for plane in range(space.planes)]).astype(float)
    in_planes = cells @ p
    means = {
        "planes": jnp.where(in_planes < NOTHING, 0, in_planes),
        "currents": jnp.where(abs(currents) < NOTHING, 0, currents),
    }
    if len(system.event_patterns):
        fluxes = jax.vmap(chance)(system.event_patterns) @ (system.event_fluxes @ rates)
        means["fluxes"] = jnp.where(fluxes < NOTHING, 0, fluxes)
    if not r_max:
        return means

    occupancy = system.planes_of_lanes @ cells
    densities = occupancy @ p
    is_empty = densities < NOTHING
    # An empty lane has no g. Dividing by its density would spoil the gradients of all else.
    divisors = jnp.where(is_empty, 1, densities)
    has_no_g = is_empty[:, None] | is_empty[None, :]

    def one_site_further(weights: Array, _: None) -> tuple[Array, Array]:
        """Advance the weights, which are by (lane that is occupied at 0, configuration at r), and give g(r)."""
        weights = jax.vmap(slide)(weights)
        g = weights @ occupancy.T / jnp.outer(divisors, divisors)
        return weights, jnp.where(has_no_g, jnp.nan, g)

    _, g_by_r = lax.scan(one_site_further, occupancy * p[None], length=r_max)
    return means | {"pairs": jnp.moveaxis(g_by_r, 0, -1)}


def named(point: Point, means: Mapping[str, Any]) -> dict[str, Any]:
    """Return what `observables` gave under the names that results have. The arrays may have leading axes."""
    on_infinite_ring = point.with_values({"length": None, "particles": None})
    variables = on_infinite_ring.by_lane(means["planes"], means["currents"])
    for place, name in enumerate(move_names(point)):
        # With a length, a flux is that of so many columns, and so compares with those of the other methods.
        variables[f"flux_{name}"] = means["fluxes"][..., place] * (point.length or 1)
    if "pairs" in means:
        g = means["pairs"]
        _, first_lanes, second_lanes = pairs_of(point.lanes)
        variables["g"] = g[..., np.array(first_lanes), np.array(second_lanes), :]
        variables["h"] = g.mean(axis=(-3, -2)) - 1
    if "inconsistency" in means:
        variables["inconsistency"] = means["inconsistency"]
    return variables


def as_point_result(point: Point, means: Mapping[str, Any]) -> PointResult:
    """Return what `observables` gave for one point, with its names and its axes."""
    result = PointResult(named(point, means))
    if "pairs" in means:
        labels, _, _ = pairs_of(point.lanes)
        r_max = means["pairs"].shape[-1]
        result.axes = {"pair": labels, "r": np.arange(1, r_max + 1)}
    return result

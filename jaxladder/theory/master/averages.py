"""Means over a distribution of rotation classes: the usual ones, and those of users' functions."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import entr

from jaxladder.models import Point
from jaxladder.models.functions import Function
from jaxladder.models.named_moves import fluxes
from jaxladder.results.dataset import PointResult
from jaxladder.results.lanes import profiles
from jaxladder.support.variables import usual_observables
from jaxladder.theory import correlations
from jaxladder.theory.master.codes import count_bits
from jaxladder.theory.master.state_space import StateSpace
from jaxladder.theory.scope import eager_x64

BATCH_ENTRIES = 2**20
"""The most values in all intermediate arrays of a batch of configurations, unless one alone has more."""


def usual_means(
    space: StateSpace, point: Point, p: np.ndarray, r_max: int, least_density: float = 1e-100
) -> PointResult:
    """Return the densities, currents, profile, pair functions and entropies, for the probabilities `p` by class.

    A lane whose density is at most `least_density` counts as empty, and has no g.
    """
    planes = space.table.planes
    # S needs the pairs all the way round the ring.
    pairs = _pairs(space, p, space.length // 2 if r_max else 0)
    densities = pairs[..., 0].diagonal()
    flows = space.frequencies(p) * [point.move_rates[move.rate] for move in space.moves]
    result = PointResult(point.by_lane(densities * space.length, _currents(space, flows)))
    result.values |= fluxes(space.table, flows)

    # For a time course, the state space has a table whose sites differ, even where the model's own are alike.
    sites_differ = not space.table.sites_are_alike
    has_profile = sites_differ or "profile" in usual_observables(point.kind)
    if has_profile:
        result.axes |= {"lane": np.array(point.lanes), "site": np.arange(space.length)}
        flat = densities[:, None].repeat(space.length, axis=1)
        by_plane = _profile(space, p) if sites_differ else flat
        result.values |= profiles(planes, by_plane)
    pairs_by_lane = planes.by_lane(planes.by_lane(pairs, axis=0), axis=1)
    correlations.add_lattice_pairs(result, point, pairs_by_lane, r_max, least_density)

    sites = len(point.lanes) * space.length
    entropy = space.rotations @ entr(p / space.rotations) / sites
    moving_configurations = int(space.rotations @ space.can_move(point.move_rates))
    uniform_entropy = math.log(max(1, moving_configurations)) / sites
    result.add(entropy=entropy, entropy_drop=uniform_entropy - entropy)
    return result


def _pairs(space: StateSpace, p: np.ndarray, reach: int) -> np.ndarray:
    """Return the probability that plane m is occupied at x and plane n at x + r, by (m, n, r) up to r = `reach`.

    It is averaged over x.
    """
    planes = range(space.planes)
    pairs = np.zeros((space.planes, space.planes, reach + 1))
    for chunk in space.chunks():
        codes = space.codes[chunk]
        at_x = [space.layout.plane(codes, (0, plane)) for plane in planes]
        for second_plane, r in np.ndindex(pairs.shape[1:]):
            ahead = space.layout.plane(codes, (r, second_plane))
            for first_plane in planes:
                pair_counts = count_bits(at_x[first_plane] & ahead)
                pairs[first_plane, second_plane, r] += (pair_counts * p[chunk]).sum() / space.length
    return pairs


def _currents(space: StateSpace, flows: np.ndarray) -> np.ndarray:
    """Return the current per bond of each lane and species, given how often each move happens per unit time."""
    shifts = [space.table.shifts(move) for move in space.moves]
    return flows @ shifts / space.table.bonds


def _profile(space: StateSpace, p: np.ndarray) -> np.ndarray:
    """Return the mean occupancy by (plane, site), where each class is a single configuration."""
    profile = np.zeros((space.planes, space.length))
    for chunk in space.chunks():
        profile += np.tensordot(p[chunk], space.layout.cells(space.codes[chunk]), 1)
    return profile


class FunctionMeans:
    """An evaluator of the means of users' functions, which compiles each of them once for a state space.

    A function may tell the rotations of a configuration apart. So it sees all of them, which are equally likely.
    """

    def __init__(self, space: StateSpace, functions: Sequence[Function]) -> None:
        """Take those of the `functions` that are of one time."""
        functions = [function for function in functions if not function.lagged]
        self._space = space
        self._functions = functions
        function_entries = max((function.entries for function in functions), default=0)
        entries_per_class = space.planes * space.length + function_entries
        self._batch_size = int(np.clip(BATCH_ENTRIES // entries_per_class, 1, space.codes.size))
        rotations = space.length if space.table.sites_are_alike else 1
        self._weighted_sums = [_weighted_sum(function, rotations) for function in functions]

    def add_to(self, result: PointResult, p: np.ndarray) -> None:
        """Add each function's mean under the probabilities `p` to a result. A mean that is not finite becomes NaN."""
        if not self._functions:
            return
        # A function need not be defined on classes that never occur.
        classes = np.flatnonzero(p != 0)
        totals = [np.zeros(function.size) for function in self._functions]
        with eager_x64(), np.errstate(invalid="ignore"):
            for first in range(0, len(classes), self._batch_size):
                # All batches have one shape, so the last is filled up with repeats that weigh nothing.
                places = first + np.arange(self._batch_size)
                batch = classes.take(places, mode="clip")
                weights = np.where(places < len(classes), p[batch], 0)
                occupancy = self._space.layout.occupancy(self._space.codes[batch])
                for total, weighted_sum in zip(totals, self._weighted_sums, strict=True):
                    total += np.asarray(weighted_sum(occupancy, weights))
        for function, total in zip(self._functions, totals, strict=True):
            result.axes |= function.axes
            result.values |= function.variables(total)


def _weighted_sum(function: Function, rotations: int) -> Callable[[np.ndarray, np.ndarray], Array]:
    """Return a compiled sum of a function over a batch of weighted configurations, averaged over their rotations."""

    @jax.jit
    def weighted_sum(occupancy: Array, weights: Array) -> Array:
        def add_rotation(shift: Array, total: Array) -> Array:
            rotated = jnp.roll(occupancy, shift, axis=-1).astype(jnp.int64)
            return total + jnp.tensordot(weights, jax.vmap(function)(rotated), 1)

        return lax.fori_loop(0, rotations, add_rotation, jnp.zeros(function.size)) / rotations

    return weighted_sum

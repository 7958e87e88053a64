"""Means over a distribution of rotation classes: the usual ones, and those of users' functions."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import entr

from jaxladder.models import LadderPoint, Point
from jaxladder.models.functions import Function
from jaxladder.results.dataset import PointResult
from jaxladder.theory import correlations
from jaxladder.theory.master.state_space import StateSpace, count_bits
from jaxladder.theory.scope import eager_x64

BATCH_ENTRIES = 2**20
"""The most values in all intermediate arrays of a batch of configurations, unless one alone has more."""


def means(space: StateSpace, point: Point, p: np.ndarray, r_max: int, empty: float = 1e-100) -> PointResult:
    """Return the usual means. A lane whose density is at most `empty` has no g."""
    length, lanes, rates, result = space.length, range(space.lanes), point.move_rates, PointResult()
    pairs, profile = np.zeros((space.lanes, space.lanes, length // 2 + 1 if r_max else 1)), np.zeros(1)
    for chunk in space.chunks():
        here = [space.plane(space.codes[chunk], (0, lane)) for lane in lanes]
        for second, r in np.ndindex(pairs.shape[1:]):
            there = space.plane(space.codes[chunk], (r, second))
            pairs[:, second, r] += [(count_bits(plane & there) * p[chunk]).sum() / length for plane in here]
        if not space.table.sites_are_alike:
            profile = profile + np.tensordot(p[chunk], space.occupancy(space.codes[chunk]), 1)

    densities, flows = (
        pairs[..., 0].diagonal(),
        space.frequencies(p) * [rates[move.rate] for move in space.moves],
    )
    currents = flows @ [[move.shift(lane) for lane in lanes] for move in space.moves] / space.table.bonds
    result.add(**point.by_lane(densities * length, currents))
    if not (isinstance(point, LadderPoint) and space.table.sites_are_alike):
        result.axes |= {"lane": np.array(point.lanes), "site": np.arange(length)}
        result.add(
            profile=densities[:, None].repeat(length, axis=1) if space.table.sites_are_alike else profile
        )
    correlations.add_ring(result, point, pairs, r_max, empty)

    entropy = space.rotations @ entr(p / space.rotations) / (space.lanes * length)
    uniform = math.log(max(1, int(space.rotations @ space.moving(rates)))) / (space.lanes * length)
    result.add(entropy=entropy, entropy_drop=uniform - entropy)
    return result


class Averages:
    """A function may tell the rotations of a configuration apart, so it sees all, which are equally likely."""

    def __init__(self, space: StateSpace, functions: Sequence[Function]) -> None:
        self._space, self._functions = space, functions
        entries = space.lanes * space.length + max((each.entries for each in functions), default=0)
        self._batch = int(np.clip(BATCH_ENTRIES // entries, 1, space.codes.size))
        self._sums = [
            _weighted_sum(each, space.length if space.table.sites_are_alike else 1) for each in functions
        ]

    def add(self, result: PointResult, p: np.ndarray) -> None:
        if not self._functions:
            return
        # A function need not be defined on classes that never occur. The last batch is filled up with repeats.
        classes, totals = np.flatnonzero(p != 0), [np.zeros(each.shape) for each in self._functions]
        with eager_x64(), np.errstate(invalid="ignore"):
            for first in range(0, len(classes), self._batch):
                places = first + np.arange(self._batch)
                batch = classes.take(places, mode="clip")
                arguments = (
                    self._space.occupancy(self._space.codes[batch]),
                    p[batch] * (places < len(classes)),
                )
                for total, weighted_sum in zip(totals, self._sums, strict=True):
                    total += np.asarray(weighted_sum(*arguments))
        for function, total in zip(self._functions, totals, strict=True):
            result.axes |= function.axes
            result.values[function.label] = np.where(np.isfinite(total), total, np.nan)


def _weighted_sum(function: Function, rotations: int) -> Callable[[np.ndarray, np.ndarray], Array]:
    @jax.jit
    def weighted_sum(occupancy: Array, weights: Array) -> Array:
        def add_rotation(shift: Array, total: Array) -> Array:
            rotated = jnp.roll(occupancy, shift, axis=-1).astype(jnp.int64)
            return total + jnp.tensordot(weights, jax.vmap(function)(rotated), 1)

        return lax.fori_loop(0, rotations, add_rotation, jnp.zeros(function.shape)) / rotations

    return weighted_sum

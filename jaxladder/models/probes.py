"""Probes: fixed configurations on which a user's function is tried, to get its fingerprint.

A set of probes is a tuple with one array for each variable of a configuration, and the probes lie along the first axis.
On a lattice that is `(occupancy,)`, by (probe, lane, site). In the continuum it is `(position, in_d)`, by (probe,
particle).

Users' files keep fingerprints, so the probes must never change, not even in their last bit.
"""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from jaxladder.models.ladder import LadderPoint
from jaxladder.models.point import Point

FIRST_PROBE_COUNT = 4

Probes = tuple[np.ndarray, ...]


class VariedProbes(NamedTuple):
    """Probes that range widely, and what is known of whether the model can have them."""

    probes: Probes
    is_allowed: np.ndarray
    """Whether each probe is known to obey the model's exclusion."""


def first_probes(point: Point) -> Probes:
    """Return a few configurations of scattered particles, which ignore exclusion."""
    length, particles = point.size
    lanes = len(point.lanes)
    if _has_positions(point):
        random = fixed_uniform(b"jaxladder", (FIRST_PROBE_COUNT, lanes, particles))
        position = np.sort(random[:, 0]) * length
        in_d = random[:, 1] < 0.5
        return position, in_d

    # Each probe numbers its cells in a random order, and fills the first N. Where N changes, it fills half of them.
    cells = lanes * int(length)
    order = fixed_uniform(b"jaxladder", (FIRST_PROBE_COUNT, cells)).argsort(kind="stable")
    occupancy = order < (particles or cells // 2)
    return (_with_species(occupancy.reshape(FIRST_PROBE_COUNT, lanes, -1), point),)


def varied_probes(point: Point, count: int) -> VariedProbes:
    """Return `count` configurations that differ widely, so that most functions take several values on them."""
    # This asks for the kind of model because stored fingerprints do: a ladder and its table as a gas have other probes.
    if isinstance(point, LadderPoint):
        return _from_lane_u_to_lane_d(point, count)
    return _from_empty_to_full(point, count)


def fixed_uniform(name: bytes, shape: tuple[int, ...]) -> np.ndarray:
    """Return numbers that look uniform from 0 to 1. They come from a hash of `name`, so no library can change them."""
    random_bytes = hashlib.shake_128(name).digest(4 * math.prod(shape))
    return (np.frombuffer(random_bytes, "<u4") / 2**32).reshape(shape)


def _with_species(is_occupied: np.ndarray, point: Point) -> np.ndarray:
    """Return occupancies, in which each of these particles is of any of the point's species."""
    if not point.species:
        return is_occupied.astype(np.int64)
    species = fixed_uniform(b"species", is_occupied.shape) * len(point.species)
    return is_occupied * (species.astype(np.int64) + 1)


def _has_positions(point: Point) -> bool:
    """Return whether a configuration lists the particles' positions, as opposed to the sites' occupancies."""
    return "position" in point.configuration


def _from_empty_to_full(point: Point, count: int) -> VariedProbes:
    """Return occupancies whose density rises from 0 to 1. Which of them a gas can reach is not known."""
    length, _ = point.size
    density = np.linspace(0, 1, count)[:, None, None]
    occupancy = fixed_uniform(b"varied", (count, len(point.lanes), int(length))) < density
    return VariedProbes((_with_species(occupancy, point),), is_allowed=np.zeros(count, bool))


def _from_lane_u_to_lane_d(point: LadderPoint, count: int) -> VariedProbes:
    """Return ladders whose share of particles in lane d rises from 0 to 1. Every other one is crowded together."""
    length, particles = point.size
    for_lanes, for_spacing, for_rotation = fixed_uniform(b"varied", (3, count, particles))
    share_in_d = np.linspace(0, 1, count)[:, None]
    in_d = for_lanes < share_in_d

    # A particle keeps the distance `contact` from the one behind it, or more if they are in the same lane.
    follows_in_same_lane = in_d == np.roll(in_d, 1, axis=1)
    least_gaps = np.where(follows_in_same_lane, point.in_lane_distance, point.contact)
    free_length = length - least_gaps.sum(axis=1, keepdims=True)
    is_allowed = free_length[:, 0] >= 0

    # The free length is shared out at random among the gaps. A crowded probe gets only a quarter of it.
    is_crowded = np.arange(count)[:, None] % 2 == 1
    free_length_behind = np.sort(for_spacing) * np.maximum(free_length, 0) / np.where(is_crowded, 4, 1)
    rotation = for_rotation[:, :1] * length
    position = (least_gaps.cumsum(axis=1) + free_length_behind + rotation) % length

    if _has_positions(point):
        order = position.argsort(axis=1, kind="stable")
        sorted_position = np.take_along_axis(position, order, axis=1)
        sorted_in_d = np.take_along_axis(in_d, order, axis=1)
        return VariedProbes((sorted_position, sorted_in_d), is_allowed)

    occupancy = np.zeros((count, 2, int(length)), np.int64)
    occupancy[np.arange(count)[:, None], in_d.astype(int), position.astype(int)] = 1
    return VariedProbes((occupancy,), is_allowed)

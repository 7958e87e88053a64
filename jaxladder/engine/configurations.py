"""Take a user's `start` into a run, and put a run's configurations into its result.

Users give and get a configuration as `occupancy` on the lattice, and as `position` and `in_d` in the continuum. The
engine holds it in an encoding of its own. This file also seeds each point, since the start enters the seed.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxladder.engine import starts as engine_starts
from jaxladder.engine.core import Source
from jaxladder.engine.encoding import Arrays
from jaxladder.engine.rule import Rule
from jaxladder.models import Model, Point, points_of
from jaxladder.models.starts import ARRANGED
from jaxladder.results.dataset import PointResult
from jaxladder.results.starts import configurations, name_of

_BYTES_PER_PARTICLE = 9
"""A float for its position, and a boolean for its lane."""


@dataclass(frozen=True)
class Starts:
    """A user's `start`, checked against each point of a model."""

    by_point: list[Arrays] = field(compare=False, repr=False)
    digest: str
    """What files know it by: its name, or a fingerprint in hexadecimal."""


def checked_starts(model: Model, start: Any) -> Starts | None:
    """Check a user's `start`. Return None if it stands for the usual one, which the engine draws."""
    given = configurations(model, start)
    if not given:
        return None
    fingerprint = hashlib.sha256()
    # Points that differ only in their rates share one copy.
    copies: dict[tuple[object, ...], Arrays] = {}
    by_point = []
    for point, (which_start, arrays) in zip(points_of(model), given, strict=True):
        key = which_start, point.size, point.numbers, point.structure
        if key not in copies:
            # The fingerprint is of the start on the engine's grid, so it does not depend on the user's dtype.
            copies[key], on_grid = engine_starts.checked(point, tuple(arrays))
            for array in on_grid:
                fingerprint.update(array.astype("<i8").tobytes())
        by_point.append(copies[key])
    return Starts(by_point, name_of(start) or fingerprint.hexdigest()[:16])


def source_of(point: Point, index: int, seed: int, starts: Starts | None) -> Source:
    """Return the seed and the start of the point at that place in its sweep."""
    if starts is None:
        return Source(point, np.random.SeedSequence(seed, spawn_key=(index,)), None)
    # The start enters the seed, since a run that starts where another ended must not repeat its random numbers.
    # A name is read as a number in base 36, whose digits are all the letters.
    as_number = int(starts.digest, 36 if starts.digest in ARRANGED else 16)
    return Source(
        point, np.random.SeedSequence([seed, as_number], spawn_key=(index,)), starts.by_point[index]
    )


def add_configurations(
    result: PointResult, rule: Rule, point: Point, states: np.ndarray, leading: dict[str, np.ndarray]
) -> None:
    """Add the configurations of some states to a result, in the form that users get.

    `leading` has the labels of the dimensions that count the configurations, such as `ladder` and `t`.
    """
    result.axes |= leading | rule.encoding.axes(point.rows)
    leading_shape = [len(labels) for labels in leading.values()]
    for name, array in zip(point.configuration, rule.encoding.decode(states, point.rows), strict=True):
        result.values[name] = array.reshape(*leading_shape, *array.shape[1:])


def result_bytes(points: Sequence[Point], count: float) -> float:
    """Return the memory for `count` configurations at each point, with the copies that are made on the way."""
    sizes = {point.rows for point in points}
    lanes = len(points[0].lanes)
    if len(sizes) > 1:
        bytes_per_row = 8 * lanes  # The smaller ones are padded with NaN, so all are floats.
    elif points[0].space == "lattice":
        bytes_per_row = lanes
    else:
        bytes_per_row = _BYTES_PER_PARTICLE
    copies = 3 * len(points) + 2
    return copies * count * max(sizes) * bytes_per_row

"""Configurations as users give and get them: `occupancy` on the lattice, `position` and `in_d` in the continuum."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxladder.engine.core import Source, rule_for
from jaxladder.engine.rule import Arrays, Rule
from jaxladder.models import Model, Point, points_of
from jaxladder.models.starts import ARRANGED
from jaxladder.results.dataset import PointResult
from jaxladder.results.starts import configurations, name_of


@dataclass(frozen=True)
class Starts:
    """A user's `start`, checked against each point of a model."""

    by_point: list[Arrays] = field(compare=False, repr=False)
    digest: str
    """What files know it by: its name, or a fingerprint."""


def checked_starts(model: Model, start: Any) -> Starts | None:
    """None stands for the usual start, which the rule draws."""
    if not (given := configurations(model, start)):
        return None
    points, digest = points_of(model), hashlib.sha256()
    # Points that differ only in their rates share one copy.
    known: dict[tuple[object, ...], Arrays] = {}
    by_point = []
    for point, (place, arrays) in zip(points, given, strict=True):
        key = place, point.size, point.structure
        if key not in known:
            known[key], numbers = rule_for([point], 1, anchored=True).checked(point, *arrays)
            for each in numbers:
                digest.update(each.astype("<i8").tobytes())
        by_point.append(known[key])
    return Starts(by_point, name_of(start) or digest.hexdigest()[:16])


def source_of(point: Point, index: int, seed: int, starts: Starts | None) -> Source:
    """The seed and the start of the point at that place in its sweep.

    The start enters the seed, since a run that starts where another ended must not repeat that one's random numbers.
    """
    entropy = [seed, int(starts.digest, 36 if starts.digest in ARRANGED else 16)] if starts else seed
    return Source(
        point, np.random.SeedSequence(entropy, spawn_key=(index,)), starts.by_point[index] if starts else None
    )


def add_configurations(
    result: PointResult, rule: Rule, point: Point, states: np.ndarray, leading: dict[str, np.ndarray]
) -> None:
    """`leading` has the axes into which the states' ladders are arranged."""
    result.axes |= leading | rule.axes(point.rows)
    for name, array in zip(point.configuration, rule.decode(states, point.rows), strict=True):
        result.values[name] = array.reshape(*map(len, leading.values()), *array.shape[1:])


def result_bytes(points: Sequence[Point], configurations: float) -> float:
    """With the copies made on the way. Sizes that differ are padded with NaN, and so held as floats."""
    sizes = {point.rows for point in points}
    lanes = rule_for(points[:1], 1, True).size.lanes
    per_row = 8 * lanes if len(sizes) > 1 else {"occupancy": lanes, "position": 9}[points[0].configuration[0]]
    return (3 * len(points) + 2) * configurations * max(sizes) * per_row

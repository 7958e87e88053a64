"""The time course of the means after a start. A start tells the sites apart, so rotations form no classes here."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxladder.models import GasPoint, LadderPoint, Model
from jaxladder.models.functions import Function
from jaxladder.models.starts import checked_occupancy, empty_occupancy, usual_start
from jaxladder.results.dataset import PointResult
from jaxladder.results.starts import configurations, name_of
from jaxladder.support import checks
from jaxladder.theory.master.averages import Averages, means
from jaxladder.theory.master.evolution import distributions
from jaxladder.theory.master.state_space import StateSpace

_EMPTY = 1e-12
"""A lower density may be only what was left when the distribution counted as settled."""


@dataclass(frozen=True)
class Course:
    times: tuple[float, ...]
    starts: list[np.ndarray | None]
    """By point: configurations that are equally likely at time 0. None stands for all."""
    label: str
    """The start's name, or a fingerprint."""

    @classmethod
    def checked(cls, model: Model, points: Sequence[GasPoint], start: Any, times: Any) -> "Course":
        times, digest = checks.times("times", times), hashlib.sha256()
        if not (given := configurations(model, start)):
            usual = [
                None if each.particles is not None else empty_occupancy(each.table)[None] for each in points
            ]
            return cls(times, usual, usual_start(points[0]))
        starts: list[Any] = []
        for point, (_, (occupancy,)) in zip(points, given, strict=True):
            starts.append(checked_occupancy(point, point.table, occupancy))
            digest.update(starts[-1].tobytes())
        return cls(times, starts, name_of(start) or digest.hexdigest()[:16])

    def follow(
        self, points: Sequence[GasPoint], indices: Sequence[int], r_max: int, functions: Sequence[Function]
    ) -> Iterator[PointResult]:
        """For the points at these places in the sweep, which differ only in their rates."""
        space = StateSpace(points[indices[0]].table.by_site, points[indices[0]].particles)
        averages = Averages(space, functions)
        for index in indices:
            point, start, found = points[index], self.starts[index], []
            if start is not None:
                weights = np.bincount(space.places(start), minlength=space.codes.size)
            else:
                # As the simulator does, the paper's ladder leaves out the configurations that cannot move.
                weights = space.moving(point.move_rates) | (not isinstance(point, LadderPoint))
            if not weights.any():
                raise ValueError(f"{point.listed_rates}: no configuration can move; use positive rates")
            transitions = space.transitions(np.array(point.move_rates))
            for p in distributions(transitions, weights / weights.sum(), self.times):
                found.append(means(space, point, p, r_max, _EMPTY))
                averages.add(found[-1], p)
            values = {
                f"{name}_t": np.array([each.values[name] for each in found]) for name in found[0].values
            }
            yield PointResult(values, {"t": np.array(self.times), **found[0].axes})

"""The time course of the means after a start. A start tells the sites apart, so rotations form no classes here."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxladder.models import GasPoint, Model
from jaxladder.models.functions import Function
from jaxladder.models.protocol import Protocol, checked_protocol
from jaxladder.models.starts import checked_occupancy, empty_occupancy, usual_start
from jaxladder.results.dataset import PointResult
from jaxladder.results.starts import configurations, name_of
from jaxladder.support import checks
from jaxladder.theory.master import evolution, switching
from jaxladder.theory.master.averages import FunctionMeans, usual_means
from jaxladder.theory.master.codes import count_bits
from jaxladder.theory.master.state_space import StateSpace

_LEAST_DENSITY = 1e-12
"""A lower density may be only what was left when the distribution counted as settled."""


@dataclass(frozen=True)
class Course:
    """A request for the means at some times after a start."""

    times: tuple[float, ...]
    starts: list[np.ndarray | None]
    """For each point, the configurations that are equally likely at time 0. None stands for all."""
    label: str
    """The start's name, or a fingerprint."""
    protocol: Protocol | None
    """How the rates change in time, if they do."""

    @classmethod
    def checked(
        cls, model: Model, points: Sequence[GasPoint], start: Any, times: Any, protocol: Any, period: Any
    ) -> "Course":
        """Return the request that these arguments of `exact` make, or refuse them."""
        times = checks.times("times", times)
        protocol = checked_protocol(points, protocol, period, times[-1])
        given = configurations(model, start)
        if not given:
            usual = [_usual_configurations(point) for point in points]
            return cls(times, usual, usual_start(points[0]), protocol)

        starts: list[np.ndarray | None] = []
        digest = hashlib.sha256()
        for point, (_, (occupancy,)) in zip(points, given, strict=True):
            checked = checked_occupancy(point, point.table, occupancy)
            starts.append(checked)
            digest.update(checked.tobytes())
        return cls(times, starts, name_of(start) or digest.hexdigest()[:16], protocol)

    def follow(
        self, points: Sequence[GasPoint], indices: Sequence[int], r_max: int, functions: Sequence[Function]
    ) -> Iterator[PointResult]:
        """Yield the time course of each point with one of these indices. They must differ only in their rates."""
        first = points[indices[0]]
        space = StateSpace(first.table.by_site, first.numbers)
        function_means = FunctionMeans(space, functions)
        for index in indices:
            point = points[index]
            initial = _initial_distribution(space, point, self.starts[index])
            by_time = []
            for time, p in zip(self.times, self._distributions(space, point, initial), strict=True):
                point_now = self.protocol.point_at(time, point) if self.protocol else point
                means = usual_means(space, point_now, p, r_max, _LEAST_DENSITY)
                function_means.add_to(means, p)
                by_time.append(means)

            course = PointResult(axes={"t": np.array(self.times), **by_time[0].axes})
            for name in by_time[0].values:
                course.values[f"{name}_t"] = np.array([means.values[name] for means in by_time])
            yield course

    def _distributions(self, space: StateSpace, point: GasPoint, initial: np.ndarray) -> Iterator[np.ndarray]:
        if self.protocol:
            return switching.distributions(space, point, self.protocol, initial, self.times)
        return evolution.distributions(space.transitions(np.array(point.move_rates)), initial, self.times)


def _usual_configurations(point: GasPoint) -> np.ndarray | None:
    """Return the empty lattice where no number is fixed, and otherwise None, which stands for all configurations."""
    return empty_occupancy(point.table)[None] if not point.numbers else None


def _initial_distribution(space: StateSpace, point: GasPoint, start: np.ndarray | None) -> np.ndarray:
    if start is not None:
        weights = np.bincount(space.classes_of(start), minlength=space.codes.size)
    elif point.leaves_out_jams:
        weights = space.can_move(point.move_rates) * space.lane_weights(point.lane_potential)
    else:
        # Species that are not conserved are absent at first.
        weights = count_bits(space.codes) == sum(point.numbers)
    if not weights.any():
        raise ValueError(f"{point.listed_rates}: no configuration can move; use positive rates")
    return weights / weights.sum()

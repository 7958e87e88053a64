"""What every observable provides. CONTRIBUTING.md shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
from jax import Array

from jaxladder.engine.rule import Parameters, Rule
from jaxladder.models import Point, timescales
from jaxladder.support import costs

Estimates = dict[str, np.ndarray]
"""By the names in the table of variables: the values by (error bin, time block, own dimensions)."""


@dataclass(frozen=True)
class Observable(ABC):
    """A vector that is summed over snapshots, and the estimates that follow from its mean.

    A subclass may have further fields named `bins`, `modes`, `lags` or `particles`, which the registry fills in.
    Equal observables share compiled code.
    """

    rule: Rule

    needs_order: ClassVar[bool] = False
    """Whether it needs particles that never pass each other."""
    monitored: ClassVar[bool] = False
    """Whether the check of stationarity follows it in time."""
    time_share: ClassVar[float] = 0.25
    """The most time that its snapshots take against the dynamics, unless it is in focus. At 0, one per block."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of the vector."""

    @abstractmethod
    def measure(self, state: Array, rows: Array) -> Array:
        """The float64 vector, summed over the pack's ladders. `rows` says how many rows of `state` are in use."""

    def snapshot(self, state: Array, parameters: Parameters) -> Array:
        """Return the vector of `measure`. An observable that depends on the rates overrides this."""
        return self.measure(state, parameters.rows)

    @abstractmethod
    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        """From the vector's mean per ladder in each block, and over all of them.

        The values must be linear in `means`, so that their weighted mean is the estimate.
        """

    def event_sizes(self, point: Point) -> np.ndarray:
        """Return the most that one rare event can change each entry of a ladder's vector. It is 0 for a constant.

        They set the errors of entries that never varied in a run. By default, an event can change a count at every row.
        """
        return np.full(self.size, float(point.rows))

    def sharpened(self, sums: np.ndarray, snapshots: np.ndarray, point: Point) -> np.ndarray:
        """Sums by (error bin, time block, entry) that have less noise, and in a stationary state the same means."""
        return sums

    def watched(self, means: np.ndarray) -> np.ndarray:
        """The entries that the check of stationarity follows, if it is `monitored`."""
        return means

    @property
    def name(self) -> str:
        """The name of its file, which also names its sums in a checkpoint."""
        return type(self).__module__.rpartition(".")[2]

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """The labels of the estimates' dimensions."""
        return {}

    def correlation_time(self, point: Point) -> float:
        """As `timescales` defines it. Snapshots much closer than this add little."""
        return timescales.lane_correlation_time(point)

    def cost(self, point: Point) -> float:
        """Rough CPU nanoseconds for a snapshot of one pack."""
        return costs.snapshot(self.name, self.rule.kind, self.pack_size)[0]

    @property
    def workspace(self) -> float:
        """Bytes that a snapshot of one pack needs."""
        return costs.snapshot(self.name, self.rule.kind, self.pack_size)[1] + 32 * self.size

    @property
    def pack_size(self) -> costs.PackSize:
        """Its costs grow with the number of distances or wavenumbers, if it has any."""
        return self.rule.size._replace(values=len(self.axes.get("r", self.axes.get("q", ()))))


class TwoTimes(NamedTuple):
    """A pack at its time origin, and at some lag after it."""

    then: Array
    now: Array
    passages: Array
    """Between them, by ladder, as the rule counts them."""


@dataclass(frozen=True)
class Lagged(Observable):
    """An observable that compares two times. Its snapshot is what `compare` found at all lags after one origin."""

    lags: tuple[float, ...]
    """Rising from 0."""

    time_share = 0.5

    @property
    @abstractmethod
    def entries(self) -> int:
        """The length of the vector at one lag."""

    @abstractmethod
    def compare(self, times: TwoTimes, rows: Array) -> Array:
        """The float64 vector at one lag, summed over the pack's ladders."""

    @property
    def size(self) -> int:
        return len(self.lags) * self.entries

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"lag": np.array(self.lags)}

    def cost(self, point: Point) -> float:
        return len(self.lags) * super().cost(point)

    def correlation_time(self, point: Point) -> float:
        return self.lags[-1]

    def event_sizes(self, point: Point) -> np.ndarray:
        """Return zeros. Displacements and waves are exact at lag 0, and vary at the others."""
        return np.zeros(self.size)

    def measure(self, state: Array, rows: Array) -> Array:
        """In place of a state it gets the vectors at all lags."""
        return state.ravel()

    def by_entry(self, vectors: np.ndarray) -> np.ndarray:
        """From (..., size) to (entry, ..., lag)."""
        return np.moveaxis(vectors.reshape(*vectors.shape[:-1], len(self.lags), self.entries), -1, 0)


def lagged_among(observables: Sequence[Observable]) -> dict[int, Lagged]:
    """The lagged ones, by their places in the list."""
    return {k: each for k, each in enumerate(observables) if isinstance(each, Lagged)}


def variance(first: np.ndarray, second: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """<x^2> - <x>^2 for each block, to first order in the distance of its <x> from the overall `mean`."""
    return second - mean * (2 * first - mean)

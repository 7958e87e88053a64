"""What every observable provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from jax import Array

from jaxladder.models import Point

Estimates = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""By name: the estimate's own dimensions, and its value in each (replica, time block)."""


class Observable(Protocol):
    """A vector that is summed over snapshots, and the estimates that follow from its mean. Hashable."""

    watched: ClassVar[bool]
    """Whether the stationarity check follows it in time."""
    time_share: ClassVar[float]
    """The most time that its snapshots take against the dynamics, unless it is in focus. At 0, one per block."""

    @property
    def name(self) -> str:
        """Of its sums in a checkpoint."""

    @property
    def size(self) -> int: ...

    @property
    def axes(self) -> dict[str, np.ndarray]:
        """Coordinates of the estimates' dimensions."""

    @property
    def workspace(self) -> float:
        """Bytes that a snapshot of one pack needs."""

    def cost(self, point: Point) -> float:
        """Rough CPU nanoseconds for a snapshot of one pack."""

    def memory(self, point: Point) -> float:
        """As `timescales` defines it."""

    def measure(self, state: Array, rows: Array) -> Array:
        """The float64 vector, summed over the pack's ladders."""

    def estimates(self, means: np.ndarray, overall: np.ndarray, point: Point) -> Estimates:
        """From the vector's mean per ladder in each block, and over all of them.

        The values must be linear in `means`, so that their weighted mean is the estimate.
        """


class Passage(NamedTuple):
    """A pack at two times."""

    then: Array
    now: Array
    turns: Array
    """Between them, by ladder, as the rule counts them."""


@dataclass(frozen=True)
class Lagged(ABC):
    """An observable that compares two times. Its snapshot is a whole cycle: `compare` at each of the lags."""

    lags: tuple[float, ...]
    """Rising from 0."""

    watched: ClassVar[bool] = False
    time_share: ClassVar[float] = 0.5

    @property
    @abstractmethod
    def entries(self) -> int:
        """Of the vector at one lag."""

    @abstractmethod
    def compare(self, passage: Passage, rows: Array) -> Array:
        """The float64 vector at one lag, summed over the pack's ladders."""

    @abstractmethod
    def comparison_cost(self) -> float: ...

    @property
    def size(self) -> int:
        return len(self.lags) * self.entries

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return {"lag": np.array(self.lags)}

    def cost(self, point: Point) -> float:
        return len(self.lags) * self.comparison_cost()

    def memory(self, point: Point) -> float:
        return self.lags[-1]

    def measure(self, state: Array, rows: Array) -> Array:
        """In place of a state it gets what the cycle found."""
        return state.ravel()

    def by_entry(self, vectors: np.ndarray) -> np.ndarray:
        """From (..., size) to (entry, ..., lag)."""
        return np.moveaxis(vectors.reshape(*vectors.shape[:-1], len(self.lags), self.entries), -1, 0)


def lagged_among(observables: Sequence[Observable]) -> dict[int, Lagged]:
    """By their places."""
    return {k: each for k, each in enumerate(observables) if isinstance(each, Lagged)}


def lags_of(observables: Sequence[Observable]) -> tuple[float, ...]:
    """They all have the same."""
    return next((each.lags for each in lagged_among(observables).values()), ())


def variance(first: np.ndarray, second: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """From the blocks' first and second moments, to first order in their distance from the overall `mean`."""
    return second - mean * (2 * first - mean)

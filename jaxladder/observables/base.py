"""What every observable provides."""

from typing import ClassVar, Protocol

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
